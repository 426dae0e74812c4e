"""One firing of a reaction, carried out by calling the agents that it happens to."""

import heapq
import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from pestabm.engines.agents.cell import FieldCell
from pestabm.engines.agents.organisms import Organism
from pestabm.errors import InputError
from pestabm.scenario.actions import WILD

if TYPE_CHECKING:
    from pestabm.engines.agents.model import World

Event = Callable[[FieldCell], bool]  # returns whether it could fire


class WaitingRoom:
    """Individuals in a delay. They are agents of the model, but in no cell."""

    def __init__(self, world: "World") -> None:
        self._world = world
        self._heap: list[tuple[float, int, Organism, FieldCell, str | None]] = []
        self._will_be: dict[Organism, int] = {}
        self._order = itertools.count()
        self.counts = np.zeros(len(world.species_index))

    def admit(self, agent: Organism, delay: float, becomes: str | None = None) -> None:
        cell, agent.cell = agent.cell, None
        if cell is not None:
            species = self._will_be[agent] = self._world.species_index[becomes or agent.species]
            self.counts[species] += 1
            heapq.heappush(self._heap, (self._world.now + delay, next(self._order), agent, cell, becomes))

    def forget(self, agent: Organism) -> None:
        if agent in self._will_be:
            self.counts[self._will_be.pop(agent)] -= 1

    def release_due(self) -> None:
        while self._heap and self._heap[0][0] <= self._world.now:
            _, _, agent, cell, becomes = heapq.heappop(self._heap)
            self.forget(agent)
            if agent.alive:
                agent.cell = cell
                if becomes:
                    agent.change_stage(becomes)


def event_of(world: "World", number: int) -> Event:
    system = world.system
    process, delay = system.reactions[number], float(system.delays[number])
    if len(process.actors) > 1:
        raise InputError(
            f"process.{number + 1}: the agents engine needs to know who '{process.name}' happens to. "
            f'Add actor = "{process.actors[0]}", or another of: {", ".join(process.actors)}.'
        )
    index, random, name, becomes = world.species_index, world.random.random, process.name, process.becomes
    actor_species = index[process.actors[0]] if process.actors else None
    needs = [(index[species], -amount) for species, amount in process.change.items() if amount < 0]
    victims = [species for species, amount in needs for _ in range(amount)]
    actor_is_lost = actor_species in victims
    if actor_species is not None and actor_is_lost:
        victims.remove(actor_species)
    offspring = [] if becomes else [species for species, amount in process.change.items() for _ in range(amount)]
    origin = system.scenario.actions[system.release_of[number]].label if number in system.release_of else WILD

    def fire(cell: FieldCell) -> bool:
        residents = cell._by_species
        for species, amount in needs:
            if len(residents[species]) < amount:
                return False
        actor = None
        if actor_species is not None and (kin := residents[actor_species]):
            actor = kin[int(random() * len(kin))]
        doomed = _others(residents, victims, actor, random) if victims else ()
        for gained in offspring:
            child = world.create(gained, cell, origin) if actor is None else actor.give_birth(gained)
            if delay and child is not None:
                world.waiting_room.admit(child, delay)
        for victim in doomed:
            victim.die(name)
        if actor_is_lost and actor is not None:
            if not becomes:
                actor.die(name)
            elif delay:
                world.waiting_room.admit(actor, delay, becomes)
            else:
                actor.change_stage(becomes)
        return True

    def fire_death(cell: FieldCell) -> bool:
        """This and the next are the commonest events, without the general one's overhead."""
        kin = cell._by_species[needs[0][0]]
        if not kin:
            return False
        kin[int(random() * len(kin))].die(name)
        return True

    def fire_birth(cell: FieldCell) -> bool:
        kin = cell._by_species[actor_species or 0]
        if not kin:
            return fire(cell)
        kin[int(random() * len(kin))].give_birth(offspring[0])
        return True

    if actor_species is None or delay:
        return fire
    amounts = list(process.change.values())
    return fire_death if actor_is_lost and amounts == [-1] else fire_birth if amounts == [1] else fire


def tallied(event: Event, tally: np.ndarray) -> Event:
    """The event, counted by cell."""

    def fire(cell: FieldCell) -> bool:
        fired = event(cell)
        tally[cell.index] += fired
        return fired

    return fire


def _others(
    residents: list[list[Organism]], victims: list[int], actor: Organism | None, random: Callable[[], float]
) -> list[Organism]:
    """Distinct individuals of these species, other than the actor."""
    chosen: dict[Organism, None] = {}
    for species in victims:
        kin = residents[species]
        while (pick := kin[int(random() * len(kin))]) in chosen or pick is actor:
            pass
        chosen[pick] = None
    return list(chosen)
