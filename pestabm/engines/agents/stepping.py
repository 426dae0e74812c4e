"""One time step: draw how many events happen in every cell at once, then call only the agents concerned.

A step is half the hops, the reactions, and the other half of the hops. Hops are exact. Reactions take the two stages
of the weak trapezoidal method, so the bias of a mean falls with the square of the step (Anderson and
Mattingly 2011). Rates are always read from the agents present, and an event needs those that its rate depends on.
"""

from collections.abc import Iterable, Iterator
from operator import itemgetter
from typing import Any

import numpy as np

from pestabm.engines.agents.development import Development, hazards_of
from pestabm.engines.agents.events import aimed_event_of, event_of, tallied
from pestabm.engines.agents.hopping import Hopper
from pestabm.engines.agents.step_size import SMALL_POPULATION, StepSize
from pestabm.engines.agents.world import World


class Stepper:
    def __init__(self, world: World) -> None:
        self._world = world
        self._system = system = world.system
        self.caught = np.zeros((system.field.cells, len(system.trap_of)))
        self._hazards = hazards_of(world)
        self._prepare_events()
        self._hopper = Hopper(world)  # after the hazards, which give the cells other lists
        self._step_size = StepSize(world, self._hazards)
        self._fixed: dict[str, Any] = {}
        self.fired = [0] * len(system.reactions)

    def _prepare_events(self) -> None:
        world, system = self._world, self._system
        self._events = [event_of(world, number) for number in range(len(system.reactions))]
        for slot, reaction in enumerate(system.trap_of):
            self._events[reaction] = tallied(self._events[reaction], self.caught[:, slot])
        self._aimed = {number: aimed_event_of(world, number) for hazard in self._hazards for number in hazard.reactions}
        self._prepared_for: tuple[int, ...] | None = self._onlookers()

    def _onlookers(self) -> tuple[int, ...]:
        """It changes with whatever decides who may see an event."""
        world = self._world
        return world.deferring, *(len(kind._datasets) for _, kind in world.kinds)

    def __getstate__(self) -> dict[str, Any]:
        """The events are closures, which a copy would share."""
        return vars(self) | {"_events": [], "_aimed": {}, "_prepared_for": None}

    def restart(self, constants: np.ndarray, switches: np.ndarray) -> None:
        self._fixed = self._system.fixed_inputs(constants, switches)
        self._step_size.restart(constants, switches, self._fixed)
        for hazard in self._hazards:
            hazard.restart(self._step_size.longest)

    def spread_through_stages(self) -> None:
        for hazard in self._hazards:
            if isinstance(hazard, Development):
                hazard.spread()

    def step(self, until: float) -> None:
        world = self._world
        if self._prepared_for != self._onlookers():
            self._prepare_events()
        rates = self._propensities()
        end = self._step_size.end(rates, until)
        middle = (world.now + end) / 2
        if self._hopper.movers:
            self._hopper.hop_until(middle)
            rates = self._propensities()
        if self._react(rates, middle, self._draw_personal(rates, middle, second_half=False)):
            midway = self._propensities()
            self._react(np.maximum(2 * midway - rates, 0), end, self._draw_personal(midway, end, second_half=True))
        self._hopper.hop_until(world.now)

    def _propensities(self) -> np.ndarray:
        return self._system.propensities(self._world.counts, self._step_size.just_after_now(), self._fixed)

    def _draw_personal(self, rates: np.ndarray, end: float, second_half: bool) -> list[Any]:
        """The events that are drawn for each individual, as (time, reaction, agent, its species), the last first."""
        drawn = [event for hazard in self._hazards for event in hazard.draw(rates, end, second_half)]
        return sorted(drawn, key=itemgetter(0), reverse=True)

    def _fire_personal(self, personal: list[Any], until: float) -> None:
        world = self._world
        while personal and personal[-1][0] <= until:
            world.now, reaction, agent, species = personal.pop()
            if agent._cell is not None and agent.species_index == species:
                self.fired[reaction] += self._aimed[reaction](agent._cell, agent)

    def _react(self, rates: np.ndarray, end: float, personal: list[Any]) -> bool:
        """Returns whether it came to `end`. It stops at an event that may bring a species to a threshold."""
        world, whole = self._world, True
        start, span = world.now, end - world.now
        expected = rates * span
        for reaction in self._aimed:
            expected[reaction] = 0
        if expected.size and expected.max() > SMALL_POPULATION:  # more than could fire anyway only wastes time
            arriving = self._step_size.gains.T @ np.minimum(expected, 4 * world.counts.sum(axis=0) + 40)
            self._step_size.within_reach(expected, 4 * (world.counts + arriving) + 40)
            np.minimum(expected, 2 * self._system.ceiling, out=expected)
        drawn = world.rng.poisson(expected.ravel())
        if len(happening := drawn.nonzero()[0]):
            order = np.repeat(happening, drawn[happening])
            world.rng.shuffle(order)
            reactions, cells = np.divmod(order, expected.shape[1])
            times = start + span * np.sort(world.rng.random(len(order)))
            if (last := self._step_size.last_event(reactions)) is not None:
                reactions, cells, times = reactions[: last + 1], cells[: last + 1], times[: last + 1]
                end, whole = float(times[-1]), False
            events, fired, field_cells = self._events, self.fired, world.cells
            timetable = zip(reactions.tolist(), cells.tolist(), times.tolist(), strict=True)
            for reaction, cell, world.now in self._among(timetable, personal) if personal else timetable:
                fired[reaction] += events[reaction](field_cells[cell])
        self._fire_personal(personal, end)
        world.now = end
        world.waiting_room.release_due()
        return whole

    def _among(self, timetable: Iterable[tuple[int, int, float]], personal: list[Any]) -> Iterator[Any]:
        """The timetable, with the personal events carried out in their turn."""
        for entry in timetable:
            if personal and personal[-1][0] <= entry[2]:
                self._fire_personal(personal, entry[2])
            yield entry
