"""A model's [daily] values, worked out for the whole run before it starts."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from pestabm import limits
from pestabm.errors import InputError
from pestabm.model.arithmetic import on_arrays, on_floats
from pestabm.model.definition import Model
from pestabm.model.formula import TIME
from pestabm.model.tape import Tape


class DailyValues:
    """Each holds for a day. At midnight all take their next values together, from those of the day that has ended."""

    def __init__(self, model: Model, duration: float) -> None:
        self.rules, self.days = model.daily, math.floor(duration + 1e-9) + 1
        self._starts = Tape.of([rule.start for rule in self.rules.values()], model.formulas)
        updates = Tape.of([rule.formula for rule in self.rules.values()], model.formulas)
        self._ahead, self._updates = updates.split(self.rules)  # the first can be worked out for all days at once
        reads = {name: model.reads(rule.start, rule.formula) for name, rule in self.rules.items()}
        self.reads = {name: set(read) - {TIME} for name, read in reads.items()}
        self.inputs = set().union(*self.reads.values()) - set(self.rules)

    def table(self, given: Callable[[np.ndarray], Mapping[str, Any]], places: int) -> np.ndarray:
        """As (day, name, place). `given` takes a column of times, and gives the parameters as `in_cells` does."""
        if self.days * len(self.rules) * places > limits.DAILY_VALUES:
            raise InputError(
                f"daily: {self.days:,} days in {places:,} kinds of cell is above the limit of {limits.DAILY_VALUES:,} "
                "values. Shorten the run, or round the maps to fewer levels."
            )
        times = np.arange(float(self.days))[:, None]
        values = {**given(times), TIME: times}
        first = {name: np.broadcast_to(values[name], (self.days, places))[0] for name in (*self.inputs, TIME)}
        starts, ahead = np.empty((len(self.rules), places)), np.empty((self.days, len(self._ahead.outputs), places))
        for slot, start in enumerate(on_arrays(self._starts, first)):
            starts[slot] = start
        for slot, rows in enumerate(on_arrays(self._ahead, values)):
            ahead[:, slot] = rows
        windows = tuple((name, rule.table.days if rule.table.next is None else 0) for name, rule in self.rules.items())
        stepped = _remembered if places == 1 else _day_by_day
        return stepped(self._updates, windows, ahead.shape, starts.tobytes(), ahead.tobytes()).copy()


def _day_by_day(
    updates: Tape, windows: tuple[tuple[str, int | None], ...], shape: tuple[int, ...], starts: bytes, known: bytes
) -> np.ndarray:
    """`known` holds what was worked out ahead, in that `shape`. A window is 0 for a rule that is no sum."""
    (days, slots, places), ahead = shape, np.frombuffer(known).reshape(shape)
    table, added = np.empty((2, days, len(windows), places))
    table[0] = np.frombuffer(starts).reshape(table[0].shape)
    names = [*(f"#{slot}" for slot in range(slots)), *(name for name, _ in windows)]
    for day in range(days - 1):
        today = dict(zip(names, [*ahead[day], *table[day]], strict=True))
        if places > 1:
            following = on_arrays(updates, today)
        else:
            following = on_floats(updates, {name: float(value[0]) for name, value in today.items()})
        for slot, ((_, window), value) in enumerate(zip(windows, following, strict=True)):
            added[day, slot] = value
            if window is None:
                value = table[day, slot] + value
            elif window:  # summed afresh, so that a dry spell gives exactly 0
                before_the_run = table[0, slot] * max(1 - (day + 1) / window, 0)
                value = before_the_run + added[max(day + 1 - window, 0) : day + 1, slot].sum(axis=0)
            table[day + 1, slot] = value
    return table


_remembered = lru_cache(maxsize=32)(_day_by_day)  # runs that draw values mostly share a few years of weather
