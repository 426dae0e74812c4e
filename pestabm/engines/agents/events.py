"""One firing of a reaction, carried out by calling the agents that it happens to."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from pestabm.engines.agents.cells import FieldCell
from pestabm.engines.agents.consent import Proposal
from pestabm.engines.agents.organisms import Organism
from pestabm.engines.agents.shortcuts import Fire, plain_birth, plain_death
from pestabm.engines.agents.world import World
from pestabm.errors import InputError
from pestabm.scenario.actions.base import WILD

_EVENT_METHODS = ("act", "give_birth", "change_stage", "die")  # by which an agent may refuse an event, or a part of one


class AimedFire(Protocol):
    """An event that can be told who it happens to."""

    def __call__(self, cell: FieldCell, actor: Organism | None = None) -> bool: ...


def aimed_event_of(world: World, number: int) -> AimedFire:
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
    # Events are drawn for a whole step, within which the last one that the rate depends on may have died.
    needs += [(species, 1) for species in np.flatnonzero(system.needs[number]).tolist() if species not in victims]
    actor_is_lost = actor_species in victims
    if actor_species is not None and actor_is_lost:
        victims.remove(actor_species)
    offspring = [] if becomes else [species for species, amount in process.change.items() for _ in range(amount)]
    origin = system.scenario.actions[system.release_of[number]].label if number in system.release_of else WILD
    heirs = _heirs(world, number)
    conceive = world.genes.conception(number) if world.genes and heirs else None
    shape = system.scenario.file.agents.stage_shapes.get(name)

    def wait() -> float:
        return world.random.gammavariate(shape, delay / shape) if shape else delay

    asks = _has_a_say(world, number)
    indivisible = bool(victims) or number in system.trap_of  # what concerns the actor alone, it may do in part

    def fire(cell: FieldCell, actor: Organism | None = None, agreed: Proposal | None = None) -> bool:
        if agreed is None:
            residents = cell._by_species
            for species, amount in needs:
                if len(residents[species]) < amount:
                    return False
            if actor is None and actor_species is not None and (kin := residents[actor_species]):
                actor = kin[int(random() * len(kin))]
            doomed: Sequence[Organism] = _others(residents, victims, actor, random) if victims else ()
            if asks:
                proposal = Proposal(world, name, cell, actor, doomed, indivisible, fire)
                proposal.ask(0)
                return proposal.happened
        else:
            doomed = agreed.victims
        for gained in offspring:
            copies = 0
            if conceive and gained in heirs:
                if (conceived := conceive(actor, cell)) is None:
                    continue
                copies = conceived
            child = world.create(gained, cell, origin) if actor is None else actor.give_birth(gained)
            if agreed:
                agreed.born(child)
            if copies and child is not None:
                child.resistance_alleles = copies
            if delay and child is not None:
                world.waiting_room.admit(child, wait())
            if agreed and actor is not None and actor._cell is None:  # its own method has ended its life
                break
        for victim in doomed:
            victim.die(name)
            if agreed:
                agreed.lost(victim)
        if actor_is_lost and actor is not None:
            if not becomes or (conceive and not _endow(actor, conceive(actor, cell))):
                actor.die(name)
            elif delay:
                world.waiting_room.admit(actor, wait(), becomes)
            else:
                actor.change_stage(becomes)
            if agreed:
                agreed.lost(actor)
        return True

    return fire


def _has_a_say(world: World, number: int) -> bool:
    process = world.system.reactions[number]
    lost = [species for species, amount in process.change.items() if amount < 0]
    return any(world.overrides(species, *_EVENT_METHODS) for species in (*process.actors, *lost))


def event_of(world: World, number: int) -> Fire:
    system, fire = world.system, aimed_event_of(world, number)
    process, random = system.reactions[number], world.random.random
    if not process.actors or system.delays[number] or _heirs(world, number):
        return fire
    actor = process.actors[0]
    species, gained = world.species_index[actor], next(iter(process.change), "")
    spray = system.scenario.actions[system.residue_of[number]] if number in system.residue_of else None
    others = [other for other in np.flatnonzero(system.needs[number]).tolist() if other != species]
    susceptibility = world.genes.susceptibility(spray, actor) if world.genes else None

    def fire_resisted(cell: FieldCell) -> bool:
        kin = cell._by_species[species]
        if not kin or not susceptibility:
            return False
        agent = kin[int(random() * len(kin))]
        return random() < susceptibility[agent.resistance_alleles] and fire(cell, agent)

    def fire_noting_marks(cell: FieldCell) -> bool:
        kin = cell._by_species[species]
        if not kin or not world.marks:
            return fire(cell)
        agent = kin[int(random() * len(kin))]
        if caught := fire(cell, agent):
            world.marks.catch(agent, cell.index)
        return caught

    if susceptibility:
        return fire_resisted
    if world.marks and number in system.trap_of:
        return fire_noting_marks
    if process.change == {actor: -1} and world.is_plain(actor):
        return plain_death(world, species, others, fire)
    if [*process.change.values()] == [1] and world.is_plain(actor) and world.is_plain(gained):
        return plain_birth(world, species, others, gained, fire)
    return fire


def _heirs(world: World, number: int) -> list[str]:
    """The species whose newcomers need genes from this reaction. A carrier that changes stage keeps its own."""
    process, carriers = world.system.reactions[number], world.genes.carriers if world.genes else []
    if process.becomes and process.actors[0] in carriers:
        return []
    return [name for name in carriers if process.change.get(name, 0) > 0]


def _endow(agent: Organism, copies: int | None) -> bool:
    """For a host that turns into a carrier. Returns whether it lives."""
    agent.resistance_alleles = copies or 0
    return copies is not None


def tallied(event: Fire, tally: np.ndarray) -> Fire:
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
