"""What each kind of action does to a population."""

import numpy as np

from pestabm.engines.chance import Certainty
from pestabm.engines.population import Population
from pestabm.engines.reactions import decay_rate
from pestabm.scenario.action_tables import Arrival, Release, Set, Spray
from pestabm.scenario.actions import WILD, Action


def place_initial(population: Population) -> None:
    rows, scenario = np.arange(population.size), population.system.scenario
    for (name, placement, cells), density in zip(scenario.placements, scenario.placed_densities, strict=True):
        if placement.number is None:
            numbers = population.chance.round(rows, np.tile(density * scenario.cell_units, (len(rows), 1)))
        else:
            numbers = population.chance.split(rows, placement.number, len(cells))
        population.add(rows, scenario.species.index(name), np.tile(cells, (len(rows), 1)), numbers, WILD)


def bring_in(population: Population, arrival: Action, rows: np.ndarray, chance: Certainty) -> None:
    table, scenario = arrival.table, population.system.scenario
    assert isinstance(table, Arrival)
    cells = chance.spots(rows, arrival.cells, table.spots) if table.spots else np.tile(arrival.cells, (len(rows), 1))
    units = scenario.cell_units * (table.spots or cells.shape[1]) / cells.shape[1]
    numbers = _amounts(chance, rows, table, cells.shape[1], units)
    population.add(rows, scenario.species.index(table.species), cells, numbers, WILD)


def intervene(
    population: Population, number: int, rows: np.ndarray, times: np.ndarray, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Carry an action out in these cells, as (row, cell). Returns the insects released and the cost, for each row."""
    system, chance = population.system, population.chance
    action = system.scenario.actions[number]
    table = action.table
    if isinstance(table, Release):
        numbers = _amounts(chance, rows, table, cells.shape[1], system.scenario.cell_units)
        established = chance.thin(rows, numbers, table.effectiveness)
        population.add(rows, system.species.index(table.species), cells, established, action.label)
        released = numbers.sum(axis=1)
        return released, released * table.unit_cost
    if isinstance(table, Spray):
        for name, kill in table.kill.items():
            population.spray(rows, system.species.index(name), cells, kill * table.effectiveness)
        if table.lingering:
            _add_dose(population.switches[..., system.switched.index(number)], rows, cells, times, decay_rate(table))
    elif isinstance(table, Set):
        for name, density in table.to.items():
            numbers = chance.round(rows, np.full(cells.shape, density * system.scenario.cell_units))
            population.set(rows, system.species.index(name), cells, numbers)
    return np.zeros(len(rows)), np.full(len(rows), cells.shape[1] * system.field.cell_area * table.unit_cost)


def _add_dose(switches: np.ndarray, rows: np.ndarray, cells: np.ndarray, times: np.ndarray, decay: float) -> None:
    old, fresh = switches[rows[:, None], cells], 1 + times[:, None]
    left = np.exp(decay * (old - fresh)) * (old > 0)
    switches[rows[:, None], cells] = fresh + np.log1p(left) / decay


def _amounts(chance: Certainty, rows: np.ndarray, table: Release, cells: int, units: float) -> np.ndarray:
    if table.number is not None:
        return chance.split(rows, table.number, cells)
    return chance.round(rows, np.full((len(rows), cells), (table.density or 0) * units))
