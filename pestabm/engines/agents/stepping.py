"""One time step: draw how many events happen in every cell at once, then call only the agents concerned.

A step is half the hops, the reactions, and the other half of the hops. Hops are exact. Reactions take the two stages
of Anderson and Mattingly's weak trapezoidal method, so the bias of a mean falls with the square of the step where
counts are large, and with the step itself where they are near zero. Rates are always read from the agents present.
"""

from collections.abc import Iterable, Iterator
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from pestabm.engines.agents.events import aimed_event_of, event_of, tallied
from pestabm.engines.agents.hazards import hazards_of
from pestabm.engines.agents.searching import acceptance

if TYPE_CHECKING:
    from pestabm.engines.agents.model import World

_TURNOVER = 0.05  # the largest share of a species that is lost, or gained, in one automatic step
_HOPS = 0.5  # the most hops that an individual makes on average in one
_FEWEST_STEPS, _FEWEST_TIMED_STEPS = 20, 500
_FEWEST_AGEING_STEPS = 100  # a hazard that rises with age gives no warning
_SHORTEST_STEP = 1e-13  # of the run: the clock must still move
_SMALL_POPULATION = 10


class Stepper:
    def __init__(self, world: "World") -> None:
        self._world = world
        self._system = system = world.system
        self._events = [event_of(world, number) for number in range(len(system.reactions))]
        self.caught = np.zeros((system.field.cells, len(system.trap_of)))
        for slot, reaction in enumerate(system.trap_of):
            self._events[reaction] = tallied(self._events[reaction], self.caught[:, slot])
        self._losses, self._gains = np.maximum(-system.change, 0), np.maximum(system.change, 0)
        self._most_firings = [(reaction, species) for reaction, species in zip(*np.nonzero(self._losses), strict=True)]
        self._movers = np.flatnonzero(system.moves).tolist()
        self._destinations: list[Any] = [*world.cells, None]  # OUTSIDE is −1, which finds the None
        self._exits = system.field.neighbours.tolist() if self._movers else []
        self._hazards = hazards_of(world)
        self._aimed = {hazard.reaction: aimed_event_of(world, hazard.reaction) for hazard in self._hazards}
        self._searches = {
            world.species_index[name]: (
                [world.species_index[prey] for prey in search.sought(system.scenario.model)],
                search.strength,
            )
            for name, search in system.scenario.file.agents.search.items()
        }
        duration = system.scenario.duration
        self._fixed_step = system.scenario.file.agents.step
        self._shortest = duration * _SHORTEST_STEP
        self._longest = min(
            duration / (_FEWEST_TIMED_STEPS if system.timed or system.watch.outputs else _FEWEST_STEPS),
            *(system.delays[system.delayed] / 4),
            *(_HOPS / system.moves[self._movers]),
            duration / _FEWEST_AGEING_STEPS if self._hazards else np.inf,
        )
        self._fixed: dict[str, Any] = {}
        self.fired = [0] * len(system.reactions)

    def restart(self, fixed: dict[str, Any]) -> None:
        self._fixed = fixed
        for hazard in self._hazards:
            hazard.restart(self._longest)

    def step(self, until: float) -> None:
        world = self._world
        start = world.now
        rates = self._propensities()
        steps = np.ceil((until - start) / (self._fixed_step or self._automatic_step(rates)) - 1e-9)
        end = until if steps <= 1 else start + (until - start) / steps
        half = (end - start) / 2
        if self._movers:
            self._hop(half)
            rates = self._propensities()
        self._react(rates, start + half, self._draw_personal(rates, start + half, second_half=False))
        midway = self._propensities()
        self._react(np.maximum(2 * midway - rates, 0), end, self._draw_personal(midway, end, second_half=True))
        self._hop(half)

    def _propensities(self) -> np.ndarray:
        # Just after `now`, because a rate such as `t > 10` has its step there.
        return self._system.propensities(self._world.counts, np.nextafter(self._world.now, np.inf), self._fixed)

    def _automatic_step(self, rates: np.ndarray) -> float:
        """From rates over the whole field, in which a cell counts for no more than it could lose in the step itself."""
        counts = self._world.counts
        totals = counts.sum(axis=1)
        step = self._longest
        if self._hazards:
            rates = rates.copy()
            for hazard in self._hazards:
                rates[hazard.reaction] *= hazard.mean_factor
        while True:
            possible = self._within_reach(rates.copy(), counts / step) if counts.shape[1] > 1 else rates
            events = possible.sum(axis=1)
            turnover = np.maximum(
                events @ self._losses / np.maximum(totals, 1), events @ self._gains / (totals + _SMALL_POPULATION)
            ).max()
            tried, step = step, max(min(_TURNOVER / turnover if turnover else np.inf, step), self._shortest)
            if step > tried / 2 or counts.shape[1] == 1:
                return step

    def _within_reach(self, values: np.ndarray, limits: np.ndarray) -> np.ndarray:
        for reaction, species in self._most_firings:
            np.minimum(values[reaction], limits[species], out=values[reaction])
        return values

    def _draw_personal(self, rates: np.ndarray, end: float, second_half: bool) -> list[Any]:
        """The events that are drawn for each individual, as (time, reaction, agent, its species), the last first."""
        drawn = [
            (time, hazard.reaction, agent, hazard.species)
            for hazard in self._hazards
            for time, agent in hazard.draw(hazard.rate_each(rates, second_half), end)
        ]
        return sorted(drawn, key=itemgetter(0), reverse=True)

    def _fire_personal(self, personal: list[Any], until: float) -> None:
        world = self._world
        while personal and personal[-1][0] <= until:
            world.now, reaction, agent, species = personal.pop()
            if agent._mesa_cell is not None and agent.species_index == species:
                self.fired[reaction] += self._aimed[reaction](agent._mesa_cell, agent)

    def _react(self, rates: np.ndarray, end: float, personal: list[Any]) -> None:
        world = self._world
        start, span = world.now, end - world.now
        expected = rates * span
        for reaction in self._aimed:
            expected[reaction] = 0
        if expected.size and expected.max() > _SMALL_POPULATION:  # more than could fire anyway only wastes time
            arriving = self._gains.T @ np.minimum(expected, 4 * world.counts.sum(axis=0) + 40)
            self._within_reach(expected, 4 * (world.counts + arriving) + 40)
            np.minimum(expected, 2 * self._system.ceiling, out=expected)
        drawn = world.rng.poisson(expected.ravel())
        if len(happening := drawn.nonzero()[0]):
            order = np.repeat(happening, drawn[happening])
            world.rng.shuffle(order)
            reactions, cells = np.divmod(order, expected.shape[1])
            times = start + span * np.sort(world.rng.random(len(order)))
            events, fired, field_cells = self._events, self.fired, world.cells
            timetable = zip(reactions.tolist(), cells.tolist(), times.tolist(), strict=True)
            for reaction, cell, world.now in self._among(timetable, personal) if personal else timetable:
                fired[reaction] += events[reaction](field_cells[cell])
        self._fire_personal(personal, end)
        world.now = end
        world.waiting_room.release_due()

    def _among(self, timetable: Iterable[tuple[int, int, float]], personal: list[Any]) -> Iterator[Any]:
        """The timetable, with the personal events carried out in their turn."""
        for entry in timetable:
            self._fire_personal(personal, entry[2])
            yield entry

    def _search(self, species: int, span: float) -> None:
        world, hops = self._world, self._system.hops[species]
        if not (movers := self._draw_movers(species, 2 * hops.sum() * span)):
            return
        prey, strength = self._searches[species]
        chances = acceptance(world.counts[prey].sum(axis=0), world.field.neighbours, strength)
        directions, draws = self._choose(hops, len(movers)).tolist(), world.rng.random(len(movers)).tolist()
        for agent, direction, draw in zip(movers, directions, draws, strict=True):
            cell = agent._mesa_cell
            if cell is not None and draw < chances[cell.index, direction]:
                reached = self._exits[cell.index][direction]
                if reached != cell.index:
                    agent.move(self._destinations[reached])

    def _hop(self, span: float) -> None:
        world, system = self._world, self._system
        cells, exits = self._destinations, self._exits
        for species in self._movers:
            hops = system.hops[species]
            if species in self._searches:
                self._search(species, span)
            elif movers := self._draw_movers(species, hops.sum() * span):
                for agent, direction in zip(movers, self._choose(hops, len(movers)).tolist(), strict=True):
                    if (cell := agent._mesa_cell) is not None and (
                        reached := exits[cell.index][direction]
                    ) != cell.index:
                        agent.move(cells[reached])
            flights = system.scenario.flights.get(species)
            if flights and (movers := self._draw_movers(species, flights.rate * span)):
                for agent, offset in zip(
                    movers, flights.offsets[self._choose(flights.shares, len(movers))], strict=True
                ):
                    if (cell := agent._mesa_cell) is not None:
                        (reached,) = world.field.landing(np.array([cell.index]), *offset)
                        if reached != cell.index:
                            agent.move(cells[reached])

    def _draw_movers(self, species: int, each: float) -> list[Any]:
        """Each move goes to an individual drawn with replacement, which gives each a Poisson number of them."""
        world, counts = self._world, self._world.counts[species]
        ends = counts.cumsum()
        number = world.rng.poisson(ends[-1] * each)
        if not number:
            return []
        picks = np.sort(world.rng.integers(ends[-1], size=number))
        homes = np.searchsorted(ends, picks, side="right")
        places, cells = picks - ends[homes] + counts[homes], world.cells
        return [
            cells[home]._by_species[species][place] for home, place in zip(homes.tolist(), places.tolist(), strict=True)
        ]

    def _choose(self, weights: np.ndarray, number: int) -> np.ndarray:
        chosen = np.searchsorted(weights.cumsum() / weights.sum(), self._world.rng.random(number), side="right")
        return np.minimum(chosen, len(weights) - 1)
