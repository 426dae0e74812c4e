"""Where a scenario's traps stand, and the names under which `when` sees their catches."""

from collections.abc import Iterable

import numpy as np

from pestabm.scenario.action_tables import AnyAction, Trap
from pestabm.scenario.actions import CAUGHT, MOST_CAUGHT, SINCE_CAUGHT, Action
from pestabm.scenario.field import Field


def catch_names(tables: Iterable[AnyAction]) -> list[str]:
    species = dict.fromkeys(name for table in tables if isinstance(table, Trap) for name in table.catch)
    return [pattern.format(name) for name in species for pattern in (CAUGHT, MOST_CAUGHT, SINCE_CAUGHT)]


class Traps:
    """A station is the traps of one action in one cell, which are read together."""

    def __init__(self, actions: list[Action], field: Field) -> None:
        self.actions = {number: action for number, action in enumerate(actions) if isinstance(action.table, Trap)}
        stations = [
            (number, cell, count)
            for number, action in self.actions.items()
            for cell, count in zip(action.cells, action.table.where.counts(field), strict=True)
        ]
        self.action, self.cell, self.count = np.array(stations, np.intp).reshape(-1, 3).T
        self.species = list(dict.fromkeys(name for action in self.actions.values() for name in action.species))
        self.times = np.array(sorted({time for action in self.actions.values() for time in action.times.tolist()}))

    def __len__(self) -> int:
        return len(self.cell)

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of one replicate's catches."""
        return len(self.times), len(self), len(self.species)
