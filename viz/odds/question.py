"""The question "how many, where and when", and the form of its answer."""

import re
from dataclasses import dataclass, replace
from typing import Any

from pestabm import InputError, Result, Scenario

from ..plan.shapes import shape_of
from ..widgets.display import number

_LOSS = re.compile(r"([\d.e+-]+) \* pest_days / [\d.e+-]+")
_RUNS = 100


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
    """By key, the size of each release that has one plain number, and the spacing of each grid of traps."""
    tables = list(enumerate(scenario.document.get("action", []), start=1))
    grids = {
        f"action.{count}.where.spacing": table["where"]["spacing"]
        for count, table in tables
        if table["kind"] == "trap" and shape_of(table)["shape"] == "grid" and table.get("removes", True)
    }
    sizes = (
        (f"action.{count}.{key}", table.get(key)) for count, table in tables for key in ("number", "density", "rate")
    )
    return {key: size for key, size in sizes if isinstance(size, int | float)} | grids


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
    if table is None or not table.every or table.kind == "trap":
        return []
    first = table.start or 0
    repeats = (min(table.until or scenario.duration, scenario.duration) - first) / table.every
    return sorted({first + table.every * round(share * repeats) for share in (0, 1 / 4, 1 / 2)})
