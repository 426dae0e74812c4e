"""The agents. The engine decides who an event happens to and calls one of their methods, which does the rest."""

from typing import TYPE_CHECKING, Any, ClassVar

from mesa.discrete_space import CellAgent

from pestabm.engines.agents.cell import FieldCell
from pestabm.engines.agents.registry import IdCounters
from pestabm.scenario.actions import WILD

if TYPE_CHECKING:
    from pestabm.engines.agents.model import World


class Organism(CellAgent):
    """One individual. While it waits out a delay its `cell` is None."""

    _ids = IdCounters()
    _datasets: ClassVar[set[str]] = set()  # Mesa 3.5 lists here the data sets that follow this class
    _mixed: ClassVar[bool] = False  # whether another base class waits for its constructor to be called
    model: "World"
    resistance_alleles = 0  # its copies of the allele of [agents.resistance]
    _entered = 0.0  # when it last changed stage or came out of a delay

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        cls._mixed = cls.__mro__[cls.__mro__.index(Organism) :] != Organism.__mro__

    def __init__(self, model: "World", species: str, cell: FieldCell | None, origin: str = WILD) -> None:
        if self._mixed or self._datasets:
            super().__init__(model)
        else:  # all that Mesa's own constructors do, at a third of their cost
            self.model, self.unique_id, self.pos = model, next(model._id_counter), None
            model._newcomers[self] = None
        self.species = species
        self.species_index = model.species_index[species]
        self.origin = origin  # "wild", or the name of the release that brought it
        self.born = model.now
        self.alive = True
        self._mesa_cell = cell  # as `self.cell = cell`, which costs three more calls
        if cell is not None:
            cell.add_agent(self)

    @property
    def age(self) -> float:
        """The time since its birth, its release or the start of the run."""
        return self.model.now - self.born

    @property
    def position(self) -> tuple[float, float] | None:
        """The centre of its cell, in metres east and north."""
        if self.cell is None:
            return None
        column, row = self.cell.coordinate
        return (column + 0.5) * self.model.field.cell_size, (row + 0.5) * self.model.field.cell_size

    def move(self, destination: FieldCell | None) -> None:
        """Hop to a neighbouring cell, or out of an open field if `destination` is None."""
        if destination is None:
            self.die("left the field")
        elif (cell := self._mesa_cell) is not None:
            cell.hand_over(self, destination)

    def give_birth(self, species: str) -> "Organism | None":
        model = self.model
        return model.classes[species](model, species, self._mesa_cell)

    def change_stage(self, species: str) -> None:
        """Become another species and take its class, as the same object with the same id, age and origin."""
        cell, self.cell = self._mesa_cell, None
        new_class = self.model.classes[species]
        if new_class is not type(self):
            kept = dict(vars(self))
            self.model.deregister_agent(self)
            self.__class__ = new_class
            new_class.__init__(self, self.model, species, None, self.origin)  # for attributes that only it has
            self.__dict__.update(kept)
        self.species, self.species_index = species, self.model.species_index[species]
        self._entered = self.model.now
        self.cell = cell

    def be_sprayed(self, kill: float) -> None:
        if self.random.random() < kill:
            self.die("spray")

    def die(self, cause: str) -> None:
        """`cause` is a process's name, "spray", "set" or "left the field"."""
        self.remove()

    def remove(self) -> None:
        if not self.alive:
            return
        self.alive = False
        if (cell := self._mesa_cell) is None:
            self.model.waiting_room.forget(self)
        else:
            cell.remove_agent(self)
            self._mesa_cell = None
        if self._datasets:
            super().remove()
        else:
            self.model.deregister_agent(self)


class Plant(Organism):
    """Role `crop`."""


class FertileInsect(Organism):
    """Role `pest`."""


class SterileInsect(Organism):
    """Role `sterile`."""


class NaturalEnemy(Organism):
    """Role `enemy`."""


class Egg(Organism):
    """Role `egg`."""


class Parasitoid(Organism):
    """Role `parasitoid`."""


CLASS_OF_ROLE: dict[str, type[Organism]] = {
    "crop": Plant,
    "pest": FertileInsect,
    "sterile": SterileInsect,
    "enemy": NaturalEnemy,
    "egg": Egg,
    "parasitoid": Parasitoid,
    "other": Organism,
}
