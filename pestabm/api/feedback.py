"""The plan that holds a pest at a level by linear feedback."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from pestabm.analysis.optimize.feedback import NEAR, Loop, solve_feedback
from pestabm.analysis.wording import number, percent
from pestabm.api.plan import Plan
from pestabm.scenario.definition import Scenario
from pestabm.scenario.question import Question

if TYPE_CHECKING:
    from pestabm.plots.style import Plot


class FeedbackPlan(Plan):
    """The release is max(0, steady_release − gain · (state − target)). The table has a row for each species."""

    method = "feedback"

    def __init__(self, question: Question, loop: Loop, notes: list[str]) -> None:
        super().__init__(loop.plan, loop.measured.value, notes)
        self._question, self._loop, self._integral = question, loop, loop.objective

    def summary(self) -> str:
        loop, model, duration = self._loop, self.scenario.model, self.scenario.duration
        ((held, level),) = self._question.hold.items()
        if loop.settles_at is None:
            outcome = "From this start the loop does not reach that level."
        else:
            outcome = (
                f"From this start {held} stays within {percent(NEAR)} of that level from {model.time_unit} "
                f"{number(loop.settles_at, 3)}{', which is after the run ends' * (loop.settles_at > duration)}."
            )
        return (
            f"To hold {held} at {level:g} {model.density_unit}, release {self._question.release} at max(0, "
            f"{number(loop.regulator.steady)} − gain · (state − target)) {model.density_unit} and {model.time_unit}. "
            f"{outcome} The run releases {number(loop.measured.released)} individuals, and its quadratic cost is "
            f"{number(self.objective)}."
        )

    def table(self) -> pd.DataFrame:
        regulator, density = self._loop.regulator, self._loop.measured.density
        columns = {"target": regulator.target, "gain": regulator.gain, "start": density[0], "final": density[-1]}
        return pd.DataFrame({"species": self.scenario.species, **columns})

    def to_dict(self) -> dict[str, Any]:
        loop, table = self._loop, self.table().set_index("species")
        return super().to_dict() | {
            "target": table["target"].to_dict(),
            "steady_release": loop.regulator.steady,
            "gain": table["gain"].to_dict(),
            "settles_at": loop.settles_at,
            "released": loop.measured.released,
        }

    def plot(self) -> "Plot":
        from pestabm.plots.control import plot_feedback

        loop = self._loop
        target, steady = loop.regulator.target.tolist(), loop.regulator.steady
        return plot_feedback(self.scenario, loop.measured.density, loop.release, target, steady)


def feedback_plan(scenario: Scenario, question: Question) -> FeedbackPlan:
    return FeedbackPlan(question, *solve_feedback(scenario, question))
