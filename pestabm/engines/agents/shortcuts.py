"""A lone death and a lone birth, the commonest events, where no code of the user's has any part in them.

Each does what `Organism.die` or `Organism.give_birth` would, on the same random numbers, in one call in place of four.
`others` are the species that must be present too. `in_full` takes over once an agent of another class has been made.
"""

from collections.abc import Callable

from pestabm.engines.agents.cells import FieldCell
from pestabm.engines.agents.world import World
from pestabm.scenario.actions.base import WILD

Fire = Callable[[FieldCell], bool]  # returns whether it could fire


def plain_death(world: World, species: int, others: list[int], in_full: Fire) -> Fire:
    random, tally, kinds, known = world.random.random, world.grid.tally, world.kinds, len(world.kinds)

    def fire(cell: FieldCell) -> bool:
        if len(kinds) > known:
            return in_full(cell)
        residents = cell._by_species
        for other in others:
            if not residents[other]:
                return False
        if not (kin := residents[species]):
            return False
        place = int(random() * len(kin))
        agent, last = kin[place], kin.pop()
        if last is not agent:
            kin[place], last._place = last, place
        elif not kin:
            cell.empty = not any(residents)
        tally[cell._tally_start + species] -= 1
        agent.alive, agent._cell = False, None
        if world._newcomers.pop(agent, True):
            world.deregister_agent(agent)
        return True

    return fire


def plain_birth(world: World, parent: int, others: list[int], name: str, in_full: Fire) -> Fire:
    """Of one of the species with this `name`."""
    random, tally, kinds, known = world.random.random, world.grid.tally, world.kinds, len(world.kinds)
    kind, species, new = world.classes[name], world.species_index[name], object.__new__

    def fire(cell: FieldCell) -> bool:
        residents = cell._by_species
        for other in others:
            if not residents[other]:
                return False
        if not residents[parent] or len(kinds) > known:
            return in_full(cell)
        random()  # would pick the mother
        kin, child = residents[species], new(kind)
        if not kin:
            cell.empty = False
        child.model, child.pos = world, None
        child.unique_id = world.last_id = world.last_id + 1
        child.species, child.species_index, child.origin = name, species, WILD
        child.born, child.alive = world.now, True
        child._cell, child._place = cell, len(kin)
        world._newcomers[child] = None
        tally[cell._tally_start + species] += 1
        kin.append(child)
        return True

    return fire
