"""Movement: hops to a neighbouring cell, searching and long flights.

Hops are most of what happens on a grid. Where no code of the user's would see them one by one, they are made in bulk,
with the very same result.
"""

from itertools import compress
from typing import Any

import numpy as np

from pestabm.engines.agents.world import World
from pestabm.engines.population import NO_ROWS
from pestabm.scenario.field.grid import OUTSIDE

_WORTH_BULK = 40  # hops


def acceptance(prey: np.ndarray, neighbours: np.ndarray, strength: float) -> np.ndarray:
    """The chance that a hop is made, as (cell, direction), when hops are offered at twice their usual rate.

    It is w' / (w + w') for a cell's appeal w = (1 + prey) ^ strength. That rule (Barker 1965) obeys detailed balance,
    so searchers settle in proportion to w. The land beyond an open edge appeals as much as the cell beside it.
    """
    appeal = strength * np.log1p(prey)
    gain = np.where(neighbours == OUTSIDE, 0, appeal[neighbours] - appeal[:, None])
    return (1 + np.tanh(gain / 2)) / 2


class Hopper:
    def __init__(self, world: World) -> None:
        self._world, system = world, world.system
        self.movers = np.flatnonzero(system.moves).tolist()  # the species
        self._destinations: list[Any] = [*world.cells, None]  # OUTSIDE is −1, which finds the None
        self._exits = system.field.neighbours.tolist() if self.movers else []
        self._residents = {species: [cell.residents(species) for cell in world.cells] for species in self.movers}
        self._searches = {world.species_index[name]: each for name, each in system.scenario.file.agents.search.items()}
        self._hopped = 0.0  # the time up to which the hops have been made

    def hop_until(self, time: float) -> None:
        system, span = self._world.system, max(time - self._hopped, 0)
        self._hopped = max(time, self._hopped)
        for species in self.movers:
            (self._search if species in self._searches else self._hop)(species, span)
            if species in system.scenario.flights:
                self._fly(species, span)

    def _hop(self, species: int, span: float) -> None:
        hops, exits, cells = self._world.system.hops[species], self._exits, self._destinations
        movers, homes, again = self._draw_movers(species, hops.sum() * span)
        if not movers:
            return
        directions = self._choose(hops, len(movers))
        if len(movers) >= _WORTH_BULK and self._is_unobserved(species):
            self._hop_in_bulk(species, movers, homes, again, directions)
            return
        for agent, direction in zip(movers, directions.tolist(), strict=True):
            cell = agent._cell
            if cell is not None and (reached := exits[cell.index][direction]) != cell.index:
                agent.move(cells[reached])

    def _is_unobserved(self, species: int) -> bool:
        world, name = self._world, self._world.system.species[species]
        if world.sample or world.overrides(name, "move"):
            return False
        return world.field.edge != "open" or world.is_plain(name)

    def _hop_in_bulk(
        self, species: int, movers: list[Any], homes: np.ndarray, again: np.ndarray, directions: np.ndarray
    ) -> None:
        """`FieldCell.hand_over` for them all. The counts are put right at the end."""
        world, residents, cells = self._world, self._residents[species], self._destinations
        neighbours, counts = world.field.neighbours, world.counts[species]
        reached = neighbours[homes, directions]
        while len(again):  # one that was drawn again goes on from where it came to
            homes[again] = start = reached[again - 1]
            reached[again] = np.where(start == OUTSIDE, OUTSIDE, neighbours[start, directions[again]])
            again = again[1:][np.diff(again) == 1]
        made = (reached != homes) & (homes != OUTSIDE)
        if not made.all():
            movers, homes, reached = list(compress(movers, made.tolist())), homes[made], reached[made]
        inside, before = reached != OUTSIDE, counts.copy()
        for agent, home, goal in zip(movers, homes.tolist(), reached.tolist(), strict=True):
            if goal < 0:
                agent.move(None)
                continue
            kin, new_kin = residents[home], residents[goal]
            last = kin.pop()
            if last is not agent:
                last._place = place = agent._place
                kin[place] = last
            agent._place = len(new_kin)
            agent._cell = cells[goal]
            new_kin.append(agent)
        gained, lost = (np.bincount(ends[inside], minlength=len(counts)) for ends in (reached, homes))
        counts += gained - lost
        for index in np.flatnonzero((gained + lost > 0) & (before * counts == 0)).tolist():
            cells[index].empty = not any(cells[index]._by_species)

    def _search(self, species: int, span: float) -> None:
        world, hops = self._world, self._world.system.hops[species]
        if not (movers := self._draw_movers(species, 2 * hops.sum() * span)[0]):
            return
        search = self._searches[species]
        prey = [world.species_index[name] for name in search.sought(world.system.scenario.model)]
        chances = acceptance(world.counts[prey].sum(axis=0), world.field.neighbours, search.strength)
        directions, draws = self._choose(hops, len(movers)).tolist(), world.rng.random(len(movers)).tolist()
        for agent, direction, draw in zip(movers, directions, draws, strict=True):
            cell = agent._cell
            if cell is not None and draw < chances[cell.index, direction]:
                reached = self._exits[cell.index][direction]
                if reached != cell.index:
                    agent.move(self._destinations[reached])

    def _fly(self, species: int, span: float) -> None:
        world, flights = self._world, self._world.system.scenario.flights[species]
        if not (movers := self._draw_movers(species, flights.rate * span)[0]):
            return
        for agent, offset in zip(movers, flights.offsets[self._choose(flights.shares, len(movers))], strict=True):
            if (cell := agent._cell) is not None:
                (reached,) = world.field.landing(np.array([cell.index]), *offset)
                if reached != cell.index:
                    agent.move(self._destinations[reached])

    def _draw_movers(self, species: int, each: float) -> tuple[list[Any], np.ndarray, np.ndarray]:
        """Each move goes to an individual drawn with replacement, which gives each a Poisson number of them.

        Returns them, their cells, and the places in the list of those that are the same as the one before.
        """
        world, counts = self._world, self._world.counts[species]
        ends = counts.cumsum()
        number = world.rng.poisson(ends[-1] * each)
        if not number:
            return [], NO_ROWS, NO_ROWS
        picks = np.sort(world.rng.integers(ends[-1], size=number))
        homes = ends.searchsorted(picks, side="right")
        places, residents = picks - ends[homes] + counts[homes], self._residents[species]
        movers = [residents[home][place] for home, place in zip(homes.tolist(), places.tolist(), strict=True)]
        return movers, homes, (picks[1:] == picks[:-1]).nonzero()[0] + 1

    def _choose(self, weights: np.ndarray, number: int) -> np.ndarray:
        chosen = np.searchsorted(weights.cumsum() / weights.sum(), self._world.rng.random(number), side="right")
        return np.minimum(chosen, len(weights) - 1)
