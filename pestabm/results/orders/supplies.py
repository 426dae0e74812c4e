"""What a schedule needs: insects to rear, and money."""

from typing import Any

import numpy as np
import pandas as pd

from pestabm.ensemble.outcome import Outcome
from pestabm.model.arithmetic import on_arrays
from pestabm.model.tape import Tape
from pestabm.results.measures import paths_in_chunks
from pestabm.results.orders.rules import firings_of
from pestabm.results.orders.schedule import SETTING_OUT, Schedule
from pestabm.results.statistics import BAND
from pestabm.scenario.actions.base import Action
from pestabm.scenario.outputs import field_means

HECTARE = 10_000  # m²


def rearing(schedule: Schedule) -> pd.DataFrame:
    """A row for each week and species that is released in it.

    `number` is what the dated orders need, with the mean of what the rules release. `enough` would do in 95% of runs.
    """
    outcome, calendar, rows = schedule.outcome, schedule.calendar, schedule.rows
    weeks = int(schedule.scenario.duration / calendar.span + 1e-9) + 1
    ruled = {rule.action for rule in schedule.rules}
    needs: dict[str, np.ndarray] = {}
    for position, action in enumerate(schedule.scenario.actions):
        if not action.table.releases:
            continue
        need = needs.setdefault(action.species[0], np.zeros((outcome.replicates, weeks)))
        if action.label in ruled and action.rate is not None and _can_be_traced(action):
            need += _traced(outcome, position, np.arange(weeks + 1.0) * calendar.span)
        elif action.label in ruled:
            fired = firings_of(outcome, position)
            np.add.at(need, (fired["replicate"], _weeks(fired["time"], calendar.span)), fired["released"])
        else:
            own = rows[rows["action"] == action.label]
            need += np.bincount(_weeks(own["time"], calendar.span), own["number"], weeks)
    found = [
        (week + 1, week * calendar.span, species, column.mean(), np.quantile(column, BAND[1], method="inverted_cdf"))
        for week in range(weeks)
        for species, need in needs.items()
        if (column := need[:, week]).any()
    ]
    return pd.DataFrame(found, columns=["week", "time", "species", "number", "enough"])


def _weeks(times: "pd.Series[float]", span: float) -> np.ndarray:
    return np.floor(times.to_numpy(float) / span + 1e-9).astype(np.intp)


def _can_be_traced(action: Action) -> bool:
    """Whether the recorded field means tell what a continuous release was at each time."""
    return action.setting.field.cells == 1 and not action.switched


def _traced(outcome: Outcome, position: int, edges: np.ndarray) -> np.ndarray:
    """As (replicate, week). A run keeps only a continuous release's total, so its rate at the outputs divides that."""
    scenario, action = outcome.scenario, outcome.scenario.actions[position]
    tape, weekly = Tape.of(action.formulas, scenario.model.formulas), []
    for times, density, cases in paths_in_chunks(outcome, size=500):
        middles, between = (times[:, 1:] + times[:, :-1]) / 2, (density[:, 1:] + density[:, :-1]) / 2
        rates = np.nan_to_num(on_arrays(tape, field_means(scenario, tape.inputs, middles, between, cases))[0]).clip(0)
        so_far = np.pad(np.cumsum(rates * np.diff(times), axis=1), ((0, 0), (1, 0)))
        weekly += [np.diff(np.interp(edges.clip(*action.dates), *path)) for path in zip(times, so_far, strict=True)]
    totals = np.sum(weekly, axis=1, keepdims=True)
    return np.array(weekly) / np.where(totals > 0, totals, 1) * outcome.data["released"].values[:, [position]]


def rearing_notes(schedule: Schedule) -> list[str]:
    """On the continuous releases that follow a rule."""
    actions, span = {action.label: action for action in schedule.scenario.actions}, schedule.calendar.span_name
    return [
        f"The insects to rear by {span} for '{rule.action}' are estimated from the densities at the output times."
        if _can_be_traced(actions[rule.action])
        else f"The insects to rear by {span} leave out '{rule.action}', which releases {rule.released:,.0f} in all."
        for rule in schedule.rules
        if rule.firings is None and rule.released
    ]


def budget(schedule: Schedule) -> dict[str, Any]:
    scenario, rows = schedule.scenario, schedule.rows
    rules = {rule.action: rule for rule in schedule.rules}
    actions = []
    for action in scenario.actions:
        own, rule = rows[(rows["action"] == action.label) & (rows["rule"] != SETTING_OUT)], rules.get(action.label)
        firings = rule.firings if rule else None if action.rate is not None else own["time"].nunique()
        released = rule.released if rule else float(own["number"].sum())
        actions.append(
            {"action": action.label, "firings": firings, "released": released, "cost": float(own["cost"].sum())}
        )
    cost, hectares = float(rows["cost"].sum()), scenario.field.area / HECTARE
    totals = {"cost": cost, "hectares": hectares, "cost_per_hectare": cost / hectares}
    return {"currency": scenario.file.economics.currency, **totals, "actions": actions}
