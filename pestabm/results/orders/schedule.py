"""The schedule: a row for each firing and release point that is known beforehand, and one for each rule.

Its numbers are the plan's and not one run's, so chance does not round them. Only what a run has to decide, or draws
from [uncertain], is a mean over the runs.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from pestabm.ensemble.outcome import Outcome
from pestabm.model.arithmetic import on_arrays
from pestabm.model.formula import TIME
from pestabm.model.tape import Tape
from pestabm.results.orders.calendar import Calendar
from pestabm.results.orders.places import Sites, degrees, map_coordinates, why_not_on_earth
from pestabm.results.orders.rules import Rule, firings_of, rule_of
from pestabm.scenario.actions.base import Action
from pestabm.scenario.actions.rehearsal import NeedsTheFieldError, Rehearsal, in_cells
from pestabm.scenario.actions.release_file import CONTINUOUSLY
from pestabm.scenario.clock import tidy
from pestabm.scenario.description import describe_cells
from pestabm.scenario.field.shapes import CHOSEN_LATER, AroundTraps
from pestabm.wording import joined

COLUMNS = ("time", "date", "action", "species", "number", "x", "y", "longitude", "latitude", "cost", "rule")
SETTING_OUT = "set out; they catch from now on"  # the first order for traps, which is no firing
_MOST_ROWS = 200_000  # of one action
_WHEN_AND_WHERE = ("at", "start", "every", "until", "where")
_SLICES = 200  # of each row's span, where a rate reads the time


class Order(NamedTuple):
    """One firing, or one stretch of a continuous release."""

    time: float
    released: float
    cost: float
    efforts: np.ndarray  # by covered cell
    remark: str = ""


class Schedule:
    """`rows` has the table's columns, with places as `east` and `north` in metres from the corner.

    `treated` gives, by label, the cells in which an action ever does something.
    """

    def __init__(self, outcome: Outcome) -> None:
        self.outcome, self.scenario = outcome, outcome.scenario
        self.calendar = Calendar(self.scenario)
        self.rules: list[Rule] = []
        self.notes: list[str] = []
        self.treated: dict[str, np.ndarray] = {}
        parts = [self._rows_of(number, action) for number, action in enumerate(self.scenario.actions)]
        names = ("time", "action", "species", "number", "east", "north", "cost", "rule")
        rows = pd.DataFrame([row for part in parts for row in part], columns=names)
        rows = rows.astype(dict.fromkeys(("time", "number", "east", "north", "cost"), float))
        self.rows = rows.sort_values("time", kind="stable", ignore_index=True)
        self.notes += self._notes()

    @cached_property
    def table(self) -> pd.DataFrame:
        """As schedule.csv has it."""
        field, table = self.scenario.field, self.rows.copy()
        table["date"] = table["time"].map(self.calendar.date)
        placed = table["east"].notna().to_numpy()
        if placed.any():
            points, own = np.unique(table[["east", "north"]].to_numpy()[placed], axis=0, return_inverse=True)
            table.loc[placed, ["x", "y"]] = map_coordinates(field, points)[own.ravel()]
            if not why_not_on_earth(field):
                table.loc[placed, ["longitude", "latitude"]] = degrees(field, points)[own.ravel()]
        known = [name for name in table if (table[name].notna() & (table[name] != "")).any()]
        return table[[name for name in COLUMNS if name in (*known, "time", "action", "species", "cost")]]

    def _rows_of(self, number: int, action: Action) -> list[tuple[object, ...]]:
        species = " and ".join(action.species)
        try:
            orders = self._orders(number, action)
        except NeedsTheFieldError:
            self.rules.append(rule := rule_of(self.outcome, number, self.calendar))
            self.treated[action.label] = action.cells
            return [(np.nan, action.label, species, np.nan, np.nan, np.nan, rule.cost, f"{rule.what} {rule.how_often}")]
        sites = Sites(action, _MOST_ROWS // max(len(orders), 1))
        if sites.too_many:
            self.notes.append(
                f"'{action.label}' has too many points to list each time, so it has a row for each firing."
            )
        rows, treated = list[tuple[object, ...]](), np.zeros(len(action.cells), bool)
        for order in orders:
            treated[: len(order.efforts)] |= order.efforts > 0
            released = order.released if action.table.releases else np.nan
            for (east, north), share in zip(*sites.of(order.time, order.efforts), strict=True):
                amount, cost = tidy(released * share), tidy(order.cost * share)
                rows.append((order.time, action.label, species, amount, east, north, cost, order.remark))
        self.treated[action.label] = action.cells[treated]
        return rows

    def _orders(self, number: int, action: Action) -> list[Order]:
        scenario, where = self.scenario, action.table.where
        read = set(scenario.model.reads(*action.formulas))
        drawn = {
            key: place[2]
            for key, place in scenario.uncertainty.places.items()
            if place[:2] == ("action", str(number + 1))
        }
        if (
            read - {TIME, *scenario.parameters.described}
            or read & scenario.drawn_parameters
            or set(drawn.values()).intersection(_WHEN_AND_WHERE)
            or isinstance(where, AroundTraps)
            or (isinstance(where, CHOSEN_LATER) and read & scenario.parameters.local)
            or action.switched
        ):
            raise NeedsTheFieldError
        orders = list(self._pulses(number, action) if action.rate is None else self._stretches(action))
        if drawn and (np.ptp(self.outcome.data[["released", "cost"]].to_array().values[..., number], axis=1)).any():
            words = joined([scenario.meaning(key) for key in drawn])
            self.notes.append(f"The orders for '{action.label}' are means over runs that draw the {words}.")
        if drawn and action.rate is None:
            means = firings_of(self.outcome, number).groupby("time")[["released", "cost"]].mean()
            return [order._replace(**means.loc[order.time]) if order.time in means.index else order for order in orders]
        # The solver integrates a rate more closely than the slices do.
        settled = action.rate is not None and not (self.outcome.stochastic or self.outcome.runaway.any())
        return self._scaled_to_the_runs(number, orders) if drawn or settled else orders

    def _scaled_to_the_runs(self, number: int, orders: list[Order]) -> list[Order]:
        released, cost = (float(self.outcome.data[name].values[:, number].mean()) for name in ("released", "cost"))
        total = sum(order.released for order in orders) or 1
        shares = [order.released / total for order in orders]
        return [it._replace(released=released * own, cost=cost * own) for it, own in zip(orders, shares, strict=True)]

    def _pulses(self, number: int, action: Action) -> Iterator[Order]:
        parameters, table = self.scenario.parameters, action.table
        remarks = [f"if {table.when}"] if table.when else []
        remarks += [describe_cells(action)] if isinstance(table.where, CHOSEN_LATER) else []
        if number in self.scenario.traps.actions and action.dates[0] not in action.times:
            yield Order(action.dates[0], 0.0, 0.0, np.ones(len(action.cells)), SETTING_OUT)
        for time in self._times(number, action):
            firing = Rehearsal(action, time, parameters.in_cells(time, parameters.maps) if action.amounts else {})
            yield Order(time, float(firing.released[0]), firing.cost, firing.efforts, "; ".join(remarks))

    def _times(self, number: int, action: Action) -> list[float]:
        """A `when` that reads only the calendar and the weather fires alike in every run that reaches the end."""
        if action.when is None:
            return list(action.times.tolist())
        fired, whole = firings_of(self.outcome, number), np.flatnonzero(~self.outcome.runaway)
        runs = fired[fired["replicate"].isin(whole)].groupby("time").size()
        if not len(whole) or (runs != len(whole)).any():
            raise NeedsTheFieldError
        return list(runs.index.tolist())

    def _stretches(self, action: Action) -> Iterator[Order]:
        assert action.rate is not None
        scenario, parameters, step = self.scenario, self.scenario.parameters, self.calendar.step
        tape = Tape.of([action.rate], scenario.model.formulas)
        start, end = action.dates[0], min(action.dates[1], scenario.duration)
        inner = [tidy(index * step) for index in range(math.floor(start / step), math.ceil(end / step))]
        edges = [start, *(time for time in inner if start < time < end), end] if start < end else []
        changes = np.array(sorted(parameters.change_times))
        slices = _SLICES if TIME in tape.inputs else 1
        for first, last in pairwise(edges):
            cuts = [first, *changes[(changes > first) & (changes < last)], last]
            numbers = np.zeros(len(action.cells))
            for low, high in pairwise(cuts):
                inputs = in_cells(parameters.in_cells(low, parameters.maps), tape.inputs, action.cells)
                middles = low + (np.arange(slices)[:, None] + 0.5) / slices * (high - low)
                rates = np.atleast_2d(on_arrays(tape, inputs | {TIME: middles})[0]).clip(0)
                numbers += rates.mean(axis=0) * (high - low) * scenario.cell_units
            remark = f"{CONTINUOUSLY}, until {scenario.model.time_unit} {last:g}"
            yield Order(first, numbers.sum(), numbers.sum() * action.table.unit_cost, numbers, remark)

    def _notes(self) -> list[str]:
        notes, money = [], self.scenario.file.economics.money
        planned, spent = self.rows["cost"].sum(), self.outcome.data["cost"].values.sum(axis=1).mean()
        if self.outcome.runaway.any() and self.rules:
            notes.append("Runaway outbreaks stopped some runs early, so the rules would fire more often than is said.")
        if money(planned) != money(spent) and not math.isclose(planned, spent):
            cause = "were stopped at the ceiling" if self.outcome.runaway.any() else "release whole insects, by chance"
            notes.append(f"The schedule costs {money(planned)}. The runs spent {money(spent)}, because they {cause}.")
        if self.scenario.field.crs and (reason := why_not_on_earth(self.scenario.field)):
            notes.append(f"The schedule has no longitudes or latitudes, and no files for a phone: {reason}")
        return notes
