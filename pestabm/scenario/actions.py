"""Actions resolved against a model and a field: what they do, where and when."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from pestabm import limits
from pestabm.errors import InputError, located, require_known
from pestabm.model.definition import PEST_ROLES, Model
from pestabm.model.formula import TIME, Formula, Name, Number, call
from pestabm.scenario.clock import regular_times, tidy
from pestabm.scenario.field import Field
from pestabm.scenario.schema import Release, Set, Spray
from pestabm.scenario.shapes import MostInfested

WILD = "wild"  # the origin of an individual that was not released
_CHECKS_OF_A_SWITCH = 1000  # over the run, for a continuous release whose `when` has no `every`


@dataclass(frozen=True, eq=False)
class Action:
    table: Release | Spray | Set
    label: str
    cells: np.ndarray
    times: np.ndarray  # when it fires, or when `when` is checked
    when: Formula | None
    watched: bool  # fires the instant `when` turns true
    rate: Formula | None  # of a continuous release
    infesting: tuple[str, ...]  # the species that rank cells, for `most_infested`

    @property
    def species(self) -> list[str]:
        table = self.table
        if isinstance(table, Release):
            return [table.species]
        return list(table.kill if isinstance(table, Spray) else table.to)

    @property
    def switched(self) -> bool:
        return self.rate is not None and self.when is not None

    def runs_at(self, time: float) -> bool:
        """Whether a continuous release is within its dates just after `time`."""
        return (self.table.start or 0) <= time and (self.table.until is None or time < self.table.until)


def resolve_action(
    table: Release | Spray | Set, number: int, model: Model, field: Field, duration: float, names: Collection[str]
) -> Action:
    key = f"action.{number}"
    rate_text = table.rate if isinstance(table, Release) else None
    with located(f"{key}.rate"):
        rate = None if rate_text is None else model.parse(rate_text, names)
    with located(f"{key}.when"):
        when = None if table.when is None else model.parse(table.when, names)
    with located(f"{key}.where"):
        cells = table.where.cells(field)
        infesting = _infesting(table.where, model, rate) if isinstance(table.where, MostInfested) else ()
    watched = when is not None and rate is None and table.at is None and table.every is None
    if when is not None and watched:
        when = _within_dates(when, table.start, table.until)
    with located(f"{key}.every"):
        times = np.empty(0) if watched or (rate is not None and when is None) else _schedule(table, duration, rate)
    subject = f" {table.species}" if isinstance(table, Release) else ""
    action = Action(
        table, table.name or f"{number}: {table.kind}{subject}", cells, times, when, watched, rate, infesting
    )
    with located(f"{key}.{ {'release': 'species', 'spray': 'kill', 'set': 'to'}[table.kind] }"):
        for name in action.species:
            require_known(name, model.species, "species")
    return action


def _schedule(table: Release | Spray | Set, duration: float, rate: Formula | None) -> np.ndarray:
    every = table.every or (None if rate is None else duration / _CHECKS_OF_A_SWITCH)
    if every is not None:
        until = duration if table.until is None else min(table.until, duration)
        return regular_times(table.start or 0, every, until, limits.FIRINGS)
    times = np.sort([tidy(time) for time in table.at or [table.start or 0]])
    if len(set(times)) < len(times):
        raise InputError("'at' lists one time twice")
    return np.minimum(times[times <= tidy(duration)], duration)


def _within_dates(when: Formula, start: float | None, until: float | None) -> Formula:
    for comparison, bound in (("ge", start), ("le", until)):
        if bound is not None:
            when = call("and", when, call(comparison, Name(TIME), Number(bound)))
    return when


def _infesting(shape: MostInfested, model: Model, rate: Formula | None) -> tuple[str, ...]:
    if rate is not None:
        raise InputError("a continuous release stays in one place. Make its 'rate' depend on the local pest instead.")
    names = shape.species or model.with_role(*PEST_ROLES)
    if not names:
        raise InputError("the model has no species of role 'pest' or 'egg', so this shape needs 'species'")
    for name in names:
        require_known(name, model.species, "species")
    return tuple(names)
