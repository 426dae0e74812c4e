"""A comparison in words."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pestabm.commands.compare.effects import AVERAGE, AVERTED, BACKFIRES, Course, is_priced
from pestabm.ensemble.coverage import Coverage
from pestabm.results.loss import LOSS, NET_BENEFIT
from pestabm.results.measures import DAMAGED_AREA, still_rising
from pestabm.results.summary import LESS_THAN_ONE, STILL_RISING, mating_range
from pestabm.wording import number, plural


def leaders(summary: pd.DataFrame) -> dict[str, list[str]]:
    """For each measure on which the plans differ, the plan with the best mean, or those that tie for it."""
    above = [name for name in summary if name.startswith(("days_above_", DAMAGED_AREA)) and f"{name}_low" in summary]
    signs = {
        NET_BENEFIT: -1,
        AVERTED: -1,
        "crop_saved": -1,
        "peak_pest": 1,
        **dict.fromkeys(above, 1),
        "eradicated": -1,
        "objective": 1,
    }
    found = {}
    for name, sign in signs.items():
        if name in summary and summary[name].nunique() > 1:
            values = sign * summary[name]
            found[name] = summary["plan"][np.isclose(values, values.min(), rtol=1e-9, atol=0)].tolist()
    return found


def verdict(summary: pd.DataFrame, untreated: set[str], time_unit: str) -> str:
    plans, unit = summary[~summary["plan"].isin(untreated)], f"pest-{time_unit}"
    unsure = plans[(plans[f"{AVERTED}_low"] < 0) & (plans[f"{AVERTED}_high"] > 0)]
    helpful, harmful = plans[(plans[AVERTED] > 0) & ~plans[BACKFIRES]], plans[plans[AVERTED] < 0]
    harmful = harmful.drop(unsure.index, errors="ignore")
    sound = " without backfiring" if plans[BACKFIRES].any() else ""
    if helpful.empty:
        lines = [f"No plan averts any {plural(unit)}{sound}."]
    else:
        most = helpful.loc[helpful[AVERTED].idxmax()]
        lines = [f"'{most['plan']}' averts the most {plural(unit)}{sound}, {number(most[AVERTED])}."]
        if AVERAGE in summary:
            best = helpful.loc[helpful[AVERAGE].idxmin()]
            lines.append(f"'{best['plan']}' costs least for each {unit} averted, {number(best[AVERAGE], 3)}.")
    if len(harmful):
        lines.append(f"More {plural(unit)} than with no treatment: {listed(harmful['plan'].tolist())}.")
    if sound:
        lines.append(
            f"Backfiring, with a higher peak than untreated: {listed(plans['plan'][plans[BACKFIRES]].tolist())}."
        )
    if len(unsure):
        lines.append(
            f"These runs cannot tell whether any {plural(unit)} are averted by {listed(unsure['plan'].tolist())}."
        )
    return " ".join(lines)


def listed(names: list[str]) -> str:
    return ", ".join(f"'{name}'" for name in names)


def shared_notes(notes: Mapping[str, list[str]]) -> list[str]:
    """Each note once, after the plans that it concerns unless that is all of them."""
    owners: dict[str, list[str]] = {}
    for name, texts in notes.items():
        for text in texts:
            owners.setdefault(text, []).append(name)
    return [text if len(names) == len(notes) else f"{listed(names)}: {text}" for text, names in owners.items()]


def comparison_notes(courses: Mapping[str, Course], coverage: Coverage) -> list[str]:
    notes = []
    free = [name for name, course in courses.items() if not all(one.table.has_price for one in course.scenario.actions)]
    if not is_priced(courses):
        merit = "the loss" if any(LOSS in course.measures for course in courses.values()) else "pest-days"
        notes.append(
            f"No action has a unit_cost, so there is no cost-effectiveness. Plans are ranked by {merit} averted."
        )
    elif free:
        notes.append(f"{listed(free)}: an action with no unit_cost counts as free, which flatters the plan.")
    if any(course.measures["runaway"].any() for course in courses.values()):
        notes.append(
            "Where a plan's runs were stopped as runaway outbreaks, it is worse than its figures say; "
            "where untreated runs were, the plans avert more than theirs say."
        )
    if rising := [
        name
        for name, course in courses.items()
        if course.scenario.actions and still_rising(course.scenario.times, course.pest[0])
    ]:
        notes.append(
            f"The pest is still rising at the end under {listed(rising)}. The outbreak may only be put off, and a "
            "longer duration may rank them lower."
        )
    first = next(iter(courses.values()))
    if coverage.names and len(first.measures) == 1:
        notes.append("One stochastic run gives no intervals, and its ranking may be chance. Raise --replicates.")
    if coverage.names and any(course.measures["eradicated"].any() for course in courses.values()):
        notes.append(mating_range(first.scenario) if coverage.events else LESS_THAN_ONE)
    # This caution counts the parameters, so each plan with its own would repeat it in other words.
    illustrative = [note for course in courses.values() for note in course.notes if note.startswith("Illustrative")]
    told = {*illustrative, STILL_RISING}
    own = {name: [note for note in course.notes if note not in told] for name, course in courses.items()}
    return notes + shared_notes(own) + illustrative[:1]
