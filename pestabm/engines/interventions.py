"""What each kind of action does to a population."""

import numpy as np

from pestabm.engines.population import Population
from pestabm.scenario.actions import WILD, Action
from pestabm.scenario.schema import Placement, Release, Spray
from pestabm.scenario.shapes import MostInfested


def place_initial(population: Population) -> None:
    rows = np.arange(population.size)
    for name, placement, cells in population.system.scenario.placements:
        numbers = _amounts(population, rows, placement, len(cells))
        population.add(rows, population.system.species.index(name), np.tile(cells, (len(rows), 1)), numbers, WILD)


def intervene(population: Population, action: Action, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Carry the action out. Returns the insects released and the cost, for each row."""
    table, system, chance = action.table, population.system, population.chance
    cells = _covered(population, action, rows)
    if isinstance(table, Release):
        numbers = _amounts(population, rows, table, cells.shape[1])
        established = chance.thin(rows, numbers, table.effectiveness)
        population.add(rows, system.species.index(table.species), cells, established, action.label)
        released = numbers.sum(axis=1)
        return released, released * table.unit_cost
    if isinstance(table, Spray):
        for name, kill in table.kill.items():
            population.spray(rows, system.species.index(name), cells, kill * table.effectiveness)
    else:
        for name, density in table.to.items():
            numbers = chance.round(rows, np.full(cells.shape, density * system.scenario.cell_units))
            population.set(rows, system.species.index(name), cells, numbers)
    return np.zeros(len(rows)), np.full(len(rows), cells.shape[1] * system.field.cell_area * table.unit_cost)


def _amounts(population: Population, rows: np.ndarray, table: Release | Placement, cells: int) -> np.ndarray:
    if table.number is not None:
        return population.chance.split(rows, table.number, cells)
    each = (table.density or 0) * population.system.scenario.cell_units
    return population.chance.round(rows, np.full((len(rows), cells), each))


def _covered(population: Population, action: Action, rows: np.ndarray) -> np.ndarray:
    shape = action.table.where
    if not isinstance(shape, MostInfested):
        return np.tile(action.cells, (len(rows), 1))
    species = [population.system.species.index(name) for name in action.infesting]
    infestation = population.counts[rows][:, species].sum(axis=1)[:, action.cells]
    return np.array([action.cells[shape.choose(levels)] for levels in infestation])
