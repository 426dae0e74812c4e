"""The question "how many, where and when", and the work that answers it."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import pestabm
from pestabm import InputError, Result, Scenario

from ..ensemble.settings import open_to_any_engine
from ..plan.editor import Table
from ..task import Progress
from ..widgets.display import number
from ..words import reworded

_LOSS = re.compile(r"([\d.e+-]+) \* pest_days / [\d.e+-]+")
_SUPPLY = 20  # times the plan's present size, unless the user says
_RUNS = 100
_WORTH_SHARING = 0.02  # a smaller gain would not repay a crew for counting out unequal lots
_FRESH = 1000  # is added to the seed for the runs that are reported, which no search has seen


@dataclass(frozen=True)
class Question:
    goal: str = "end"
    cut: float = 80  # per cent
    level: float | None = None
    chance: float = 90  # per cent
    release: str = ""
    most: float | None = None
    where: bool = True
    when: bool = True
    engine: str = "automatic"
    runs: int = _RUNS
    seed: int = 1


@dataclass(frozen=True, eq=False)
class Answer:
    """`scenario` is the plan, `result` its runs, and `steps` what the search found on the way."""

    scenario: Scenario
    question: Question
    result: Result
    summary: Any
    searched: bool
    steps: list[str]


def goals(scenario: Scenario) -> dict[str, str]:
    offered = {
        "end": "Cut the pest by the end",
        "season": "Cut it over the whole season",
        "level": "Keep it under a level",
    }
    return offered | {"gone": "Eradicate it"} if scenario.model.counted_pests else {"level": offered["level"]}


def releases(scenario: Scenario) -> dict[str, float]:
    """The size of each release that has one plain number, by its key."""
    tables = enumerate(scenario.document.get("action", []), start=1)
    sizes = (
        (f"action.{count}.{key}", table.get(key)) for count, table in tables for key in ("number", "density", "rate")
    )
    return {key: size for key, size in sizes if isinstance(size, int | float)}


def completed(question: Question, scenario: Scenario) -> Question:
    """With whatever was left open, or does not suit this scenario, filled in."""
    sizes, pest = releases(scenario), (scenario.model.counted_pests or scenario.species)[0]
    release = question.release if question.release in sizes else next(iter(sizes), "")
    level = (
        scenario.damage_thresholds.get(pest) or scenario.starting_density()[scenario.species.index(pest)].mean() or 1
    )
    return replace(
        question,
        goal=question.goal if question.goal in goals(scenario) else next(iter(goals(scenario))),
        level=float(f"{level:.3g}") if question.level is None else question.level,
        release=release,
        most=question.most or float(f"{_SUPPLY * (sizes.get(release) or 1):.2g}"),
    )


def goal_of(question: Question, scenario: Scenario) -> tuple[str, str]:
    """As a formula, and as words that follow "the plan"."""
    model, share = scenario.model, question.cut / 100
    under = f"keeps {scenario.called(model.headline)} under {number(question.level or 0)} {model.density_unit}"
    return {
        "end": (
            f"final_suppression >= {share:g}",
            f"leaves at least {question.cut:g}% fewer pests at the end than no treatment",
        ),
        "season": (f"suppression >= {share:g}", f"cuts the pests of the whole season by at least {question.cut:g}%"),
        "level": (f"peak_{model.headline} <= {question.level}", under),
        "gone": ("eradicated", "eradicates the pest"),
    }[question.goal]


def untreated_loss(scenario: Scenario) -> float | None:
    """If the loss is the app's own formula, in proportion to the pests."""
    found = _LOSS.fullmatch(scenario.file.economics.loss or "")
    return float(found[1]) if found else None


def with_untreated_loss(scenario: Scenario, loss: float, untreated: Result) -> Scenario:
    """So that on average the untreated field loses that much."""
    if not (pest_days := untreated.measures()["pest_days"].mean()) > 0:
        raise InputError("the untreated field has no pests, so they can cause no loss")
    return scenario.set({"economics.loss": f"{loss:.10g} * pest_days / {pest_days:.6g}"})


def can_share(scenario: Scenario, question: Question) -> bool:
    if not question.release.endswith(".number") or scenario.file.agents.exclusive:
        return False
    action = scenario.actions[int(question.release.split(".")[1]) - 1]
    return getattr(action.table.where, "shape", "") == "points" and len(action.cells) > 1


def starts(scenario: Scenario, question: Question) -> list[float]:
    """The plan's own first release, and two later ones on its timetable."""
    table = scenario.actions[int(question.release.split(".")[1]) - 1].table if question.release else None
    if table is None or not table.every:
        return []
    first = table.start or 0
    repeats = (min(table.until or scenario.duration, scenario.duration) - first) / table.every
    return sorted({first + table.every * round(share * repeats) for share in (0, 1 / 4, 1 / 2)})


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
        plan = _searched(plan, question, engine, steps, part)
    result = pestabm.run(plan, *method, companions=True, progress=part(searching, 1))
    kept = {f".{key}": scenario.document.get(key) for key in ("engine", "optimize", "variants")}
    return Answer(plan.set(kept), question, result, result.summary(), search, steps)


def _searched(
    plan: Scenario, question: Question, engine: str | None, steps: list[str], part: Callable[[float, float], Progress]
) -> Scenario:
    """When, then where, then how many. Only the last step needs many runs of each candidate."""
    if not question.release:
        raise InputError("the plan has no release whose size can be found. Add one on the Plan page.")
    action, (formula, _) = question.release.rpartition(".")[0], goal_of(question, plan)
    sizing: Table = {
        "goal": formula,
        "chance": question.chance / 100,
        "smallest": {question.release: [0, question.most]},
    }
    plan = plan.set({".variants": None, ".optimize": None})
    own, firsts = plan, starts(plan, question) if question.when else []
    sharing = question.where and can_share(plan, question)
    if (firsts[1:] or sharing) and not plan.file.agents.exclusive:
        rough = sizing | ({"choose": {f"{action}.start": firsts}} if firsts[1:] else {})
        with suppress(InputError):  # if none will do, the search for the size says so
            likely = pestabm.optimize(
                plan.central().set({".optimize": rough}), "ode", workers=1, progress=part(0.05, 0.15)
            )
            plan = plan.set(likely.to_dict()["settings"])
            best = "pays best" if plan.file.economics.loss else "takes least"
            steps += (
                [f"When: of {len(firsts)} first dates, this one {best} at the likeliest values."] if firsts[1:] else []
            )
    if sharing:
        plan = _shared(plan, question, steps, part(0.15, 0.3))

    def sized(plan: Scenario) -> Any:
        asking = plan.set({".optimize": sizing})
        return pestabm.optimize(asking, engine, question.runs, question.seed, progress=part(0.3, 0.85))

    try:
        try:
            found = sized(plan)
        except InputError:
            if starts(plan, question) == starts(own, question):
                raise
            found, steps[0] = (
                sized(plan.set({f"{action}.start": firsts[0]})),
                "When: a later start was not safe enough.",
            )
    except InputError as error:
        text = (
            reworded(str(error), plan)
            .replace(f"the goal '{formula}'", "your goal")
            .replace("these bounds", "that supply")
        )
        advice = " Raise the supply, lengthen the season, release at more points, or ask for less."
        raise InputError(text + (advice if formula in str(error) else "")) from None
    steps.append("How many: the least for which the runs showed the wanted chance, so it errs on the side of enough.")
    steps += [reworded(note, plan) for note in found.notes if note not in plan.cautions and "still rising" not in note]
    return found.scenario


def _shared(plan: Scenario, question: Question, steps: list[str], progress: Progress) -> Scenario:
    action, at_the_end = (
        question.release.rpartition(".")[0],
        " + ".join(f"final_{it}" for it in plan.model.counted_pests),
    )
    least = at_the_end if question.goal == "end" else "pest_days" if at_the_end else f"peak_{plan.model.headline}"
    found = pestabm.optimize(
        plan.central(), "ode", allocate=action, minimize=least, workers=1, progress=progress
    ).to_dict()
    gain = found["gain"]["mean"] / (found["even_split"]["mean"] or 1)
    if gain < _WORTH_SHARING:
        steps.append("Where: at the likeliest values, no split does clearly better than an even one.")
        return plan.set({f"{action}.where.shares": None})
    steps.append(f"Where: at the likeliest values, these shares leave {gain:.0%} fewer pests than an even split.")
    return plan.set({f"{action}.where.shares": found["shares"]})
