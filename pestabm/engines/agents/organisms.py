"""The agents. The engine decides who an event happens to and calls one of their methods, which does the rest."""

import heapq
from collections import defaultdict
from typing import Any, ClassVar

import numpy as np
from mesa.discrete_space import CellAgent

from pestabm.engines.agents.cells import FieldCell, FieldGrid
from pestabm.engines.agents.registry import LazyModel
from pestabm.engines.system import System
from pestabm.errors import InputError, require_known
from pestabm.scenario.actions.base import WILD


class _NoCounters(defaultdict[Any, Any]):
    """Stands in for Mesa 3.3's table of id counters, which never lets go of a model. The model gives the ids."""

    def __missing__(self, model: Any) -> Any:
        return iter([None])


class Event:
    """One firing of a process, as one of the agents in it sees it.

    `process` is its name, and `actor` the agent that it happens by, if any. `others` holds the other agents that it
    would take; for one of those, the actor comes first. After `Organism.act`, `happened` says whether all agreed, and
    `offspring` holds the newborn.
    """

    def __init__(self, firing: Any, place: int) -> None:
        self._firing, self._place = firing, place
        self.process: str = firing.process
        self.actor: Organism | None = firing.actor
        self.others: list[Organism] = firing.agents[:place] + firing.agents[place + 1 :]

    @property
    def happened(self) -> bool:
        return bool(self._firing.happened)

    @property
    def offspring(self) -> "list[Organism]":
        return list(self._firing.offspring)

    def __repr__(self) -> str:
        return f"<Event '{self.process}' with {len(self.others)} other(s)>"


class Organism(CellAgent):
    """One individual of the named `species` in `model`. `origin` is the name of its release, or "wild".

    `cell` is where it stands, and None while it waits out a delay. Subclasses pass all four arguments on.
    """

    _ids = _NoCounters()
    _datasets: ClassVar[set[str]] = set()  # Mesa 3.5 lists here the data sets that follow this class
    _mixed: ClassVar[bool] = False  # whether another base class waits for its constructor to be called
    model: "Habitat"
    resistance_alleles = 0  # its copies of the allele of [agents.resistance]
    _cell: FieldCell | None  # a default here would keep Python 3.11 from its quick way to the attribute
    _place: int  # in its cell's list
    _entered = 0.0  # when it last changed stage or came out of a delay
    _stay = 0  # numbers its present stay in a stage that has a shape

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        cls._mixed = cls.__mro__[cls.__mro__.index(Organism) :] != Organism.__mro__

    def __init__(self, model: "Habitat", species: str, cell: FieldCell | None, origin: str = WILD) -> None:
        if model.deferring and not (self._mixed or self._datasets):
            # All that Mesa's own constructors do, at a third of their cost.
            self.model, self.pos = model, None
            self.unique_id = model.last_id = model.last_id + 1
            model._newcomers[self] = None
        else:
            require_known(species, model.species_index, "species")
            model.require_enterable(cell)
            self._kept_id = getattr(self, "unique_id", 0)  # it has one already at a change of stage
            self.species, self.origin, self.born, self.alive = species, origin, model.now, True  # for Mesa's observers
            self._cell = None
            super().__init__(model)
        self.species = species
        self.species_index = model.species_index[species]
        self.origin = origin
        self.born = model.now
        self.alive = True
        self._cell = cell  # as `self.cell = cell`, which costs three more calls
        if cell is not None:
            cell.add_agent(self)
        if type(self) is not model.classes[species]:
            model.kinds.add((species, type(self)))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.unique_id}: {self.species}>"

    @property
    def cell(self) -> FieldCell | None:
        """Where it stands. Setting it while the agent waits out a delay sets where it will come out."""
        return getattr(self, "_cell", None)  # a subclass may ask before it has called __init__

    @cell.setter
    def cell(self, new: FieldCell | None) -> None:
        old, waiting = self.cell, self.model.waiting_room.cell_of
        if new is None:
            self._stay = 0
            if old is not None:
                old.remove_agent(self)
                self._cell = None
            return
        self.model.require_enterable(new)
        if not self.alive:
            raise InputError(f"{self!r} has died, so it cannot enter a cell. Look at its 'alive' first.")
        if self in waiting:
            waiting[self] = new
        elif old is None:
            self._cell = new
            new.add_agent(self)
        elif old is not new:
            old.hand_over(self, new)

    @property
    def age(self) -> float:
        """The time since its birth, its release or the start of the run."""
        return self.model.now - self.born

    @property
    def position(self) -> tuple[float, float] | None:
        """The centre of its cell as (x, y), in metres east and north; None while it waits out a delay."""
        if self.cell is None:
            return None
        column, row = self.cell.coordinate
        return (column + 0.5) * self.model.field.cell_size, (row + 0.5) * self.model.field.cell_size

    def act(self, event: Event) -> None:
        """Let the `event` go on. It is called before any part of it happens, on the actor and then on those it takes.

        A subclass that returns without calling this stops the event, and nothing happens to anyone.
        """
        event._firing.ask(event._place + 1)

    def move(self, destination: FieldCell | None) -> None:
        """Move to the cell `destination`. If that is None, it leaves an open field and dies."""
        if destination is None:
            self.die("left the field")
        elif (cell := self._cell) is not None:
            cell.hand_over(self, destination)

    def give_birth(self, species: str) -> "Organism | None":
        """Return one wild offspring of the named `species`, in this cell. A subclass may return None for no birth."""
        model = self.model
        if (cell := self._cell) is None:
            raise InputError(f"{self!r} is in no cell, so it cannot give birth. It has died, or waits out a delay.")
        return model.classes[species](model, species, cell)

    def change_stage(self, species: str) -> None:
        """Become the named `species` and take its class, as the same object with the same id, age and origin."""
        new_class, cell = self.model.classes[species], self._cell
        if cell is not None:
            cell.remove_agent(self)
            self._cell = None
        elif not self.alive:
            raise InputError(f"{self!r} has died, so it cannot change stage. Look at its 'alive' first.")
        if new_class is not type(self):
            for name in self._datasets:
                self.model.data_registry[name].remove_agent(self)
            kept = dict(vars(self))
            self.model.deregister_agent(self)
            self.__class__ = new_class
            new_class.__init__(self, self.model, species, None, self.origin)  # for attributes that only it has
            self.__dict__.update(kept)
        self.species, self.species_index = species, self.model.species_index[species]
        self._entered, self._stay, self._cell = self.model.now, 0, cell
        if cell is not None:
            cell.add_agent(self)

    def be_sprayed(self, kill: float) -> None:
        """Die of a spray with the chance `kill`, from 0 to 1."""
        if self.random.random() < kill:
            self.die("spray")

    def die(self, cause: str) -> None:
        """Leave the model. `cause` is a process's name, "spray", "set" or "left the field"."""
        self.remove()

    def remove(self) -> None:
        if not self.alive:
            return
        self.alive = False
        if (cell := self._cell) is None:
            self.model.waiting_room.forget(self)
        else:
            cell.remove_agent(self)
            self._cell = None
        if self._datasets:
            super().remove()
        elif self.model._newcomers.pop(self, True):  # most die before Mesa has heard of them
            self.model.deregister_agent(self)


_PLAIN_METHODS = {name: getattr(Organism, name) for name in dir(Organism)}


class Plant(Organism):
    """A crop plant: the class of the role `crop`."""


class FertileInsect(Organism):
    """A fertile pest: the class of the role `pest`."""


class SterileInsect(Organism):
    """A sterile insect: the class of the role `sterile`."""


class NaturalEnemy(Organism):
    """A natural enemy: the class of the role `enemy`."""


class Egg(Organism):
    """An egg: the class of the role `egg`."""


class Parasitoid(Organism):
    """A parasitoid: the class of the role `parasitoid`."""


CLASS_OF_ROLE: dict[str, type[Organism]] = {
    "crop": Plant,
    "pest": FertileInsect,
    "sterile": SterileInsect,
    "enemy": NaturalEnemy,
    "egg": Egg,
    "parasitoid": Parasitoid,
    "other": Organism,
}


class WaitingRoom:
    """Individuals in a delay. They are agents of the model, but in no cell."""

    def __init__(self, world: "Habitat") -> None:
        self._world = world
        self._heap: list[tuple[float, int, Organism, str | None]] = []
        self.will_be: dict[Organism, int] = {}
        self.cell_of: dict[Organism, FieldCell] = {}
        self._admitted = 0
        self.counts = np.zeros(len(world.species_index))

    def admit(self, agent: Organism, delay: float, becomes: str | None = None) -> None:
        cell, agent.cell = agent.cell, None
        if cell is not None:
            self._admitted += 1
            species = self.will_be[agent] = self._world.species_index[becomes or agent.species]
            self.counts[species] += 1
            self.cell_of[agent] = cell
            heapq.heappush(self._heap, (self._world.now + delay, self._admitted, agent, becomes))

    def forget(self, agent: Organism) -> None:
        if agent in self.will_be:
            self.counts[self.will_be.pop(agent)] -= 1
            del self.cell_of[agent]

    def first_to_reach(self, most: list[float], end: float) -> float:
        """The time by which so many of some species will have come out; or `end`, if that is sooner."""
        heap, left = self._heap, list(most)
        frontier = [(heap[0][0], 0)] if heap else []  # walks the heap in order without changing it
        while frontier and frontier[0][0] < end:
            due, place = heapq.heappop(frontier)
            if (species := self.will_be.get(heap[place][2])) is not None:
                left[species] -= 1
                if left[species] <= 0:
                    return due
            for child in range(2 * place + 1, min(2 * place + 3, len(heap))):
                heapq.heappush(frontier, (heap[child][0], child))
        return end

    def release_due(self) -> None:
        world, now = self._world, self._world.now
        while self._heap and self._heap[0][0] <= now:
            world.now, _, agent, becomes = heapq.heappop(self._heap)
            cell = self.cell_of.get(agent)
            self.forget(agent)
            if agent.alive:
                agent.cell, agent._entered = cell, world.now
                if becomes:
                    agent.change_stage(becomes)
        world.now = now


class Habitat(LazyModel):
    """What an organism and the records of it know of their model. `now` is the scenario's time."""

    classes: dict[str, type[Organism]]  # by species
    grid: FieldGrid
    kinds: set[tuple[str, type[Organism]]]  # each species with every class that its agents have had

    def __init__(self, system: System, rng: Any) -> None:
        super().__init__(rng=np.random.default_rng(rng))
        self.random.seed(int(self.rng.integers(2**63)))  # Mesa's own seed has only 31 bits
        self.system, self.field, self.now = system, system.field, 0.0
        self.species_index = {name: index for index, name in enumerate(system.species)}
        self.waiting_room = WaitingRoom(self)

    @property
    def cells(self) -> list[FieldCell]:
        """In the order of the field's arrays."""
        return self.grid.inside

    @property
    def counts(self) -> np.ndarray:
        """As (species, cell), kept by the cells."""
        return self.grid.counts

    def overrides(self, species: str, *methods: str) -> bool:
        """Whether some agent of the species may have one of these methods of its own."""
        kinds = [kind for name, kind in self.kinds if name == species]
        return any(getattr(kind, method) is not _PLAIN_METHODS[method] for kind in kinds for method in methods)

    def require_enterable(self, cell: Any) -> None:
        if cell is not None and getattr(cell, "grid", None) is not self.grid:
            raise InputError(f"expected a cell of this model's own grid, such as model.grid[0, 0], found {cell!r:.60}")
        if cell is not None and not cell._by_species:
            raise cell._refusal()

    def create(self, species: str, cell: FieldCell | None, origin: str = WILD) -> Organism:
        """Add and return an agent of the named `species` in `cell`. `origin` is its release's name, or "wild"."""
        if species not in self.classes:
            require_known(species, self.classes, "species")
        return self.classes[species](self, species, cell, origin)
