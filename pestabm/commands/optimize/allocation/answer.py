"""The plan that says where to release."""

from dataclasses import asdict, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pestabm.commands.candidates import announced, part_of
from pestabm.commands.optimize.allocation.confirming import Confirmation, confirm, confirming_job
from pestabm.commands.optimize.allocation.criterion import Criterion
from pestabm.commands.optimize.allocation.itinerary import responding
from pestabm.commands.optimize.allocation.points import ReleasePoints, release_points
from pestabm.commands.optimize.allocation.solving import Solved, solve
from pestabm.commands.optimize.plan import Plan
from pestabm.ensemble.checkpoint import Checkpoint, job_settings
from pestabm.ensemble.cluster import Scheduler
from pestabm.ensemble.execution import Progress
from pestabm.ensemble.planning import checked_workers
from pestabm.ensemble.workers import all_cores
from pestabm.errors import InputError
from pestabm.results.measures import DAMAGED_AREA
from pestabm.results.result import Result
from pestabm.results.statistics import mean_interval
from pestabm.scenario.checks import refuse_traits
from pestabm.scenario.definition import Scenario
from pestabm.scenario.schema import Question
from pestabm.wording import counted, joined, number, percent

if TYPE_CHECKING:
    from pestabm.results.style import Plot

_NOT_CONFIRMED = "No gain over an even split is confirmed"
_SEARCHING = 0.5  # its share of the progress bar
_STEPWISE = ("eradicated", "runaway", DAMAGED_AREA)  # how the names begin of measures that change in jumps


class AllocationPlan(Plan):
    """`shares` are by point, and `confirmed` says whether fresh runs bore out a gain. The table has a row a point."""

    method = "allocation"

    def __init__(
        self, scenario: Scenario, points: ReleasePoints, criterion: Criterion, solved: Solved, runs: Confirmation
    ) -> None:
        self._points, self._criterion, self._solved, self._runs = points, criterion, solved, runs
        self.shares, self.confirmed = points.by_point(solved.shares / solved.shares.sum()), runs.confirmed
        super().__init__(scenario, float(runs.found.mean()), [])
        self.notes = [*self._search_notes(), *self._run_notes()]

    @cached_property
    def _result(self) -> Result:
        outcome = self._runs.outcome
        return Result(outcome, replace(self._runs.job, scenario=outcome.scenario), **self._workers)

    def _odds(self) -> list[str]:
        runs = self._runs
        if self._solved.is_even:
            return []
        return [
            f"The shares beat an even split in {np.sum(runs.found < runs.even):,} of {len(runs.even):,} fresh pairs of runs."
        ]

    def _answer(self) -> str:
        runs, name, label, points = self._runs, self._criterion.text, self._points.label, len(self.shares)
        job, even, found = runs.job, number(runs.even.mean()), number(self.objective)
        if self._solved.is_even:
            where = (
                f"averages {found} in {counted(len(runs.even), f'{job.engine} run')}" if job.varies else f"is {found}"
            )
            text = f"Split '{label}' evenly among its {points} points: no split was found that does better in the ODE."
            return f"{text} Then {name} {where}. {job.coverage.sentence}".strip()
        largest = int(self.shares.argmax())
        advice = (
            f"'{label}' at {np.count_nonzero(self.shares)} of its {points} points, with the largest share, "
            f"{percent(self.shares[largest])}, at point {largest + 1}."
        )
        if not job.varies:
            return (
                f"Release {advice} In the ODE {name} is then {found}, against {even} with an even split. "
                "That gain is not confirmed, since no runs with chance in them were made."
            )
        gain, low, high = runs.gain
        share = f", or {percent(gain / runs.even.mean())}" if self.confirmed and runs.found.min() >= 0 else ""
        figures = (
            f"In {len(runs.even):,} fresh pairs of {job.engine} runs {name} averages {found}, against {even} with an "
            f"even split: a gain of {number(gain)} (95% interval {number(low)} to {number(high)}){share}. "
            f"The shares did better in {np.sum(runs.found < runs.even):,} of the pairs. {job.coverage.sentence}"
        )
        if self.confirmed:
            return f"Release {advice} Fresh runs confirm the gain. {figures}"
        verdict = "Keep the even split: it did better in fresh runs" if runs.is_fair and high < 0 else _NOT_CONFIRMED
        return f"{verdict}. The best in the ODE was to release {advice} {figures}"

    def _search_notes(self) -> list[str]:
        solved, points, criterion, notes = self._solved, self._points, self._criterion, []
        if self._runs.job.varies and not solved.is_even:
            over = f", as the mean over {solved.cases} typical draws of what is uncertain" if solved.cases > 1 else ""
            notes.append(
                f"The shares were found in the ODE{over}. There {criterion.text} is {number(solved.value)}, against "
                f"{number(solved.even_value)} with an even split."
            )
        if not solved.finished:
            notes.append(
                f"The search reached its limit of work after {counted(solved.descents, 'starting split')}, so a better "
                "split may exist. Fewer points or larger cells let it try more."
            )
        jumping = [action.label for action in responding(self.scenario)]
        jumping += [name for name in criterion.tape.inputs if name.startswith(_STEPWISE)]
        if jumping:
            notes.append(
                f"Through {joined([repr(name) for name in jumping])}, a small change of the shares can make the outcome "
                "jump, so the search may have missed a better split."
            )
        if points.sites < len(self.shares):
            notes.append(
                f"The {len(self.shares)} points lie in {points.sites} cells. Points in one cell divide its share "
                "equally, and the even split gives each cell the same."
            )
        return notes

    def _run_notes(self) -> list[str]:
        runs, notes = self._runs, []
        if gaps := runs.job.replicates - len(runs.even):
            notes.append(
                f"{self._criterion.text} has no value in {gaps:,} of the {runs.job.replicates:,} pairs of runs, as when "
                "it divides by zero. The figures leave those pairs out, so no gain can be confirmed."
            )
        if runs.runaways:
            notes.append(
                f"{counted(runs.runaways, 'run')} passed the ceiling and stopped. Their measures are understated, so "
                "no gain can be confirmed."
            )
        if runs.rising:
            notes.append("The pest is still rising when the run ends, and nothing is judged after that.")
        return notes

    def table(self) -> pd.DataFrame:
        x, y = self._points.places.T
        return pd.DataFrame({"point": np.arange(len(x)) + 1, "x": x, "y": y, "share": self.shares})

    def to_dict(self) -> dict[str, Any]:
        runs, solved = self._runs, self._solved

        def figures(values: np.ndarray) -> dict[str, float | None]:
            low, high = mean_interval(values) if runs.job.varies else (None, None)
            return {"mean": float(values.mean()), "low": low, "high": high}

        return super().to_dict() | {
            "allocate": f"action.{self._points.index + 1}",
            "shares": self.shares.tolist(),
            "minimized": {"formula": self._criterion.text, **figures(runs.found)},
            "even_split": figures(runs.even),
            "gain": figures(runs.even - runs.found) | {"confirmed": self.confirmed, "pairs": len(runs.even)},
            "engine": runs.job.engine,
            "replicates": runs.job.replicates,
            "seed": runs.job.seed,
            "chances_cover": runs.job.coverage.names,
            "solver": {key: value for key, value in asdict(solved).items() if key != "shares"},
        }

    def plot(self) -> "Plot":
        from pestabm.commands.optimize.allocation.plot import plot_allocation

        return plot_allocation(self._points, self._solved, self._runs, self._criterion.text)


def allocation_plan(
    scenario: Scenario,
    question: Question,
    engine: str | None,
    replicates: int | None,
    seed: int | None,
    workers: int | None,
    scheduler: "Scheduler | None",
    progress: Progress | None,
    checkpoint: Checkpoint,
) -> AllocationPlan:
    refuse_traits(scenario, "the ODE, in which 'allocate' searches,")
    points = release_points(scenario, question.allocate or "")
    if question.minimize is None and not scenario.model.counted_pests:
        raise InputError("optimize: no species of this model is a pest, so 'allocate' needs 'minimize'")
    criterion = Criterion(scenario, question.minimize or "pest_days")
    scenario = scenario.set({".optimize": None, ".variants": None})
    job = confirming_job(scenario, engine, replicates, seed, checkpoint)
    job = announced(job, [job.scenario, job.scenario, job.scenario.untreated()], 3, workers, scheduler)
    checkpoint.require_same("optimize", job_settings(job))

    def poll(share: float) -> None:
        if progress:
            progress(_SEARCHING * share)

    plain, threads = scenario.set({".agents": None}), checked_workers(workers) or all_cores()
    solved = Solved(**checkpoint.once("shares", lambda: asdict(solve(plain, points, criterion, threads, poll))))
    plan = points.sharing(scenario, solved.shares)
    splits = {"the even split": points.sharing(scenario, points.even)} | ({} if solved.is_even else {"the plan": plan})
    confirming = part_of(progress, _SEARCHING, 1 - _SEARCHING)
    runs = confirm(job, splits, criterion, workers, scheduler, confirming, checkpoint)
    return AllocationPlan(plan, points, criterion, solved, runs)
