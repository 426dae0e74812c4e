"""Actions that only the field can decide: each in words, with how often it fired."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pestabm.ensemble.outcome import Outcome
from pestabm.results.orders.calendar import Calendar
from pestabm.results.statistics import BAND
from pestabm.scenario.description import describe_action
from pestabm.wording import counted, joined, number

_MOST_LISTED = 6


@dataclass(frozen=True)
class Rule:
    """`firings`, `released` and `cost` are means over the runs. A continuous release has no firings."""

    action: str
    what: str
    how_often: str
    firings: float | None
    released: float
    cost: float


def firings_of(outcome: Outcome, action: int) -> pd.DataFrame:
    """Of the action at this position, and whether each did anything."""
    data = outcome.data
    own = data["firing_action"].values == action
    table = pd.DataFrame(
        {name: data[f"firing_{name}"].values[own] for name in ("replicate", "time", "released", "cost")}
    )
    changed = (data["firing_before"].values[own] != data["firing_after"].values[own]).any(axis=1)
    if outcome.scenario.actions[action].table.releases:  # in `ode`, a formula seldom comes to exactly none
        return table.assign(did_something=table["released"] >= 1)
    return table.assign(did_something=changed | (table["cost"] > 0))


def rule_of(outcome: Outcome, position: int, calendar: Calendar) -> Rule:
    scenario, action = outcome.scenario, outcome.scenario.actions[position]
    order = describe_action(action, scenario)
    what = f"{order[0].upper()}{order[1:]}."
    prefix = ("action", str(position + 1))
    if drawn := [scenario.meaning(key) for key, place in scenario.uncertainty.places.items() if place[:2] == prefix]:
        what += f" Each run draws the {joined(drawn)}."
    released, cost = (outcome.data[name].values[:, position] for name in ("released", "cost"))
    sentences, firings = [], None
    if action.rate is None:
        fired = firings_of(outcome, position)
        fired = fired[fired["did_something"]] if action.amounts else fired  # a formula may come to nothing
        counts = np.bincount(fired["replicate"], minlength=outcome.replicates)
        sentences, firings = [_how_often(counts, fired["time"].tolist(), calendar)], float(counts.mean())
    if action.table.releases and (released.any() or not sentences):
        sentences.append(f"In all it released {_spread(released)}.")
    return Rule(action.label, what, " ".join(sentences), firings, float(released.mean()), float(cost.mean()))


def _how_often(counts: np.ndarray, times: list[float], calendar: Calendar) -> str:
    if not times:
        return "It never fired."
    if len(counts) > 1:
        often = "once in each" if (counts == 1).all() else _spread(counts, " times")
        return f"It fired in {np.count_nonzero(counts):,} of {len(counts):,} runs, {often}."
    moments = [calendar.in_words(time) for time in times]
    listed = ", ".join(moments) if len(times) <= _MOST_LISTED else f"from {moments[0]} to {moments[-1]}"
    return f"In this run it fired {counted(len(times), 'time')}: {listed}."


def _spread(values: np.ndarray, unit: str = "") -> str:
    if np.ptp(values) == 0:
        return f"{number(values[0])}{unit}"
    low, high = np.quantile(values, BAND, method="inverted_cdf" if unit else "linear")  # firings are whole
    return f"{number(values.mean(), 3)}{unit} on average ({number(low, 3)} to {number(high, 3)} in 90% of all runs)"
