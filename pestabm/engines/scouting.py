"""What a grower sees: the traps' readings, and the cells that an action chooses when it fires."""

from collections.abc import Iterator

import numpy as np

from pestabm.engines.population import Population
from pestabm.scenario.actions import CAUGHT, MOST_CAUGHT, SINCE_CAUGHT, Action
from pestabm.scenario.shapes import AroundTraps, MostInfested

_SLACK = 1e-9


class Scout:
    """`catches` is the recording's (row, reading, station, species), which is NaN where nothing was read."""

    def __init__(self, population: Population, catches: np.ndarray | None) -> None:
        self._population = population
        self._scenario = population.system.scenario
        self._traps = traps = self._scenario.traps
        self._catches = np.empty((population.size, *traps.shape)) if catches is None else catches
        self._so_far = np.zeros((population.size, *traps.shape[1:]))
        self._latest = np.zeros_like(self._so_far)
        self._last_caught = np.full((population.size, len(traps.species)), -np.inf)

    def read(self, number: int, rows: np.ndarray, time: float) -> int:
        """Empty one action's traps. Returns how many there are."""
        traps, population = self._traps, self._population
        stations = np.flatnonzero(traps.action == number)
        reactions = [at for at, owner in enumerate(population.system.trap_of.values()) if owner == number]
        species = [traps.species.index(name) for name in traps.actions[number].species]
        so_far = population.catches(traps.cell[stations])[rows][:, :, reactions]
        own = np.ix_(rows, stations, np.array(species))
        self._latest[own] = np.maximum(so_far - self._so_far[own], 0)
        self._so_far[own] = so_far
        self._catches[:, np.searchsorted(traps.times, time)][own] = self._latest[own]
        any_caught = np.nonzero(self._latest[own].sum(axis=1) >= 1)
        self._last_caught[rows[any_caught[0]], np.take(species, any_caught[1])] = time
        return int(traps.count[stations].sum())

    def seen(self, rows: np.ndarray, times: np.ndarray) -> dict[str, np.ndarray]:
        """The names that traps give to `when`."""
        inputs = {}
        for at, name in enumerate(self._traps.species):
            latest = self._latest[rows, :, at]
            inputs[CAUGHT.format(name)] = latest.sum(axis=1)
            inputs[MOST_CAUGHT.format(name)] = (latest / self._traps.count).max(axis=1)
            inputs[SINCE_CAUGHT.format(name)] = times - self._last_caught[rows, at]
        return inputs

    def targets(self, action: Action, rows: np.ndarray, times: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Positions in `rows`, with the cells that each of them covers. A row that covers none is left out."""
        shape, every = action.table.where, np.arange(len(rows))
        if isinstance(shape, MostInfested):
            species = [self._scenario.species.index(name) for name in action.infesting]
            infestation = self._population.counts[rows][:, species].sum(axis=1)
            yield every, np.array([shape.choose(levels) for levels in infestation])
        elif isinstance(shape, AroundTraps):
            for at in every:
                if len(cells := self._near(self._fired(action, shape, rows[at], times[at]), shape.radius)):
                    yield every[at : at + 1], cells[None]
        else:
            yield every, np.tile(action.cells, (len(rows), 1))

    def _fired(self, action: Action, shape: AroundTraps, row: int, time: float) -> np.ndarray:
        traps = self._traps
        readings = self._latest[row][None]
        if shape.within is not None:
            readings = self._catches[row, (traps.times <= time) & (traps.times >= time - shape.within - _SLACK)]
        caught = np.nansum(readings[:, :, [traps.species.index(name) for name in action.infesting]], axis=2)
        return traps.cell[(caught >= shape.least).any(axis=0)]

    def _near(self, cells: np.ndarray, radius: float) -> np.ndarray:
        field = self._scenario.field
        near = np.zeros(field.cells, bool)
        for centre in field.centres[cells]:
            near |= np.hypot(*(field.centres - centre).T) <= radius + _SLACK * field.cell_size
        return np.flatnonzero(near)
