"""The work that answers a question: when, then where, then how many, and then the odds."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import pestabm
from pestabm import InputError, Scenario

from ..ensemble.settings import open_to_any_engine
from ..plan.editor import Table
from ..plan.shapes import shape_of
from ..task import Progress
from ..words import reworded
from .question import (
    Answer,
    Question,
    can_share,
    completed,
    goal_of,
    releases,
    starts,
    untreated_loss,
    with_untreated_loss,
)

_FRESH = 1000  # is added to the seed for the runs that are reported, which no search has seen
_WORTH_SHARING = 0.02  # a smaller gain would not repay a crew for counting out unequal lots
# With no limit on the supply: how many times the plan's size is tried at the likeliest values, and how many times
# that answer under uncertainty.
_ANY_SIZE, _MARGIN = 10_000, 32
_SPACINGS = (2, 1.4, 1, 0.7, 0.5, 0.35)  # times that of the plan's traps


def answer(scenario: Scenario, question: Question, search: bool, progress: Progress) -> Answer:
    """With `search`, the plan is first made to meet the goal. Its odds always come from fresh runs."""
    question, steps = completed(question, scenario), list[str]()
    by_ode = scenario.uncertainty and question.goal != "gone" and not scenario.file.agents.exclusive
    engine = question.engine if question.engine != "automatic" else "ode" if by_ode else None
    plan, method = open_to_any_engine(scenario), (engine, question.runs, question.seed + _FRESH)
    searching = 0.85 if search else 0.3

    def part(first: float, last: float) -> Progress:
        return lambda share: progress(first + (last - first) * share)

    if (loss := untreated_loss(plan)) is not None:
        plan = with_untreated_loss(plan, loss, pestabm.run(plan.untreated(), *method, progress=part(0, 0.05)))
    if search:
        plan = _Search(plan, question, engine, steps, part).run()
    result = pestabm.run(plan, *method, companions=True, progress=part(searching, 1))
    kept = {f".{key}": scenario.document.get(key) for key in ("engine", "optimize", "variants")}
    return Answer(plan.set(kept), question, result, result.summary(), search, steps)


class _Search:
    """Only the last step needs many runs of each candidate. `steps` gains a sentence for each."""

    def __init__(
        self,
        plan: Scenario,
        question: Question,
        engine: str | None,
        steps: list[str],
        part: Callable[[float, float], Progress],
    ) -> None:
        if not question.release:
            raise InputError(
                "the plan has no release, or grid of traps, whose size can be found. Add one on the Plan page."
            )
        self._plan, self._question, self._engine = plan.set({".variants": None, ".optimize": None}), question, engine
        self._steps, self._part, self._key = steps, part, question.release
        self._action, self._goal = ".".join(self._key.split(".")[:2]), goal_of(question, plan)[0]
        self._size = releases(plan)[self._key] or 1

    def run(self) -> Scenario:
        try:
            found = self._spaced() if self._key.endswith("spacing") else self._sized()
        except InputError as error:
            text = reworded(str(error), self._plan).replace(f"the goal '{self._goal}'", "your goal")
            limit = "with that supply" if self._question.most else "by any plan that was tried"
            advice = " Try a longer season, more points, or a lower goal." if self._goal in str(error) else ""
            raise InputError(text.replace("within these bounds", limit) + advice) from None
        notes = [note for note in found.notes if note not in self._plan.cautions and "still rising" not in note]
        self._steps += [reworded(note, self._plan) for note in notes]
        return self._tidied(found.scenario)

    def _many_runs(self, plan: Scenario, keys: Table) -> Any:
        question = self._question
        asking = plan.set({".optimize": {"goal": self._goal, "chance": question.chance / 100, **keys}})
        return pestabm.optimize(asking, self._engine, question.runs, question.seed, progress=self._part(0.3, 0.85))

    def _spaced(self) -> Any:
        spacings = [float(f"{factor * self._size:.3g}") for factor in _SPACINGS]
        priced = (
            self._plan if self._table(self._plan).get("unit_cost") else self._plan.set({f"{self._action}.unit_cost": 1})
        )
        self._steps.append(
            f"How many: the widest of {len(spacings)} spacings for which the runs showed the wanted chance."
        )
        return self._many_runs(priced, {"choose": {self._key: spacings}, "minimize": "cost"})

    def _sized(self) -> Any:
        question, plan, most = self._question, self._plan, self._question.most
        firsts, sharing = starts(plan, question) if question.when else [], question.where and can_share(plan, question)
        if not plan.file.agents.exclusive and (firsts[1:] or sharing or most is None):
            plan = self._at_likeliest(firsts)
        most = most or _MARGIN * max(releases(plan)[self._key], self._size if plan is self._plan else 0) or self._size
        plan, keys = self._shared(plan) if sharing else plan, {"smallest": {self._key: [0, most]}}
        try:
            found = self._many_runs(plan, keys)
        except InputError:
            if starts(plan, question) == starts(self._plan, question):
                raise
            self._steps[0] = "When: a later start was not safe enough."
            found = self._many_runs(plan.set({f"{self._action}.start": firsts[0]}), keys)
        self._steps.append(
            "How many: the least for which the runs showed the wanted chance, so it errs on the side of enough."
        )
        return found

    def _at_likeliest(self, firsts: list[float]) -> Scenario:
        """With the best of these starts, and the size that would do if nothing were uncertain."""
        plan, keys = self._plan, {"choose": {f"{self._action}.start": firsts}} if firsts[1:] else {}
        sizes = {"smallest": {self._key: [0, self._question.most or _ANY_SIZE * self._size]}}
        with suppress(InputError):  # if none will do, the search for the size says so
            asking = plan.central().set({".optimize": {"goal": self._goal, **sizes, **keys}})
            likely = pestabm.optimize(asking, "ode", workers=1, progress=self._part(0.05, 0.15))
            if keys:
                best = "pays best" if plan.file.economics.loss else "takes least"
                self._steps.append(f"When: of {len(firsts)} first dates, this one {best} at the likeliest values.")
            return plan.set(likely.to_dict()["settings"])
        return plan

    def _shared(self, plan: Scenario) -> Scenario:
        at_the_end = " + ".join(f"final_{name}" for name in plan.model.counted_pests)
        least = (
            at_the_end if self._question.goal == "end" else "pest_days" if at_the_end else f"peak_{plan.model.headline}"
        )
        keys = {"allocate": self._action, "minimize": least}
        asking = plan.central().set({".optimize": keys})
        found = pestabm.optimize(asking, "ode", workers=1, progress=self._part(0.15, 0.3)).to_dict()
        gain = found["gain"]["mean"] / (found["even_split"]["mean"] or 1)
        better = (
            f"these shares leave {gain:.0%} fewer pests than" if gain >= _WORTH_SHARING else "no split clearly beats"
        )
        self._steps.append(f"Where: at the likeliest values, {better} an even split.")
        return plan.set({f"{self._action}.where.shares": found["shares"] if gain >= _WORTH_SHARING else None})

    def _table(self, plan: Scenario) -> Table:
        return plan.document["action"][int(self._action.split(".")[1]) - 1]

    def _tidied(self, found: Scenario) -> Scenario:
        """With the user's own price, and a whole number of insects at each point."""
        table, keys = self._table(found), {f"{self._action}.unit_cost": self._table(self._plan).get("unit_cost")}
        if self._key.endswith("number") and (shares := shape_of(table).get("shares")) and table["number"] > 0:
            lots = [math.ceil(table["number"] * share / sum(shares)) for share in shares]
            keys |= {f"{self._action}.where.shares": lots, self._key: sum(lots)}
        return found.set(keys)
