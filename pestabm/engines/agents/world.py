"""The Mesa model that holds the agents."""

from collections.abc import Mapping
from typing import Any

from pestabm.engines.agents.cells import FieldCell, FieldGrid
from pestabm.engines.agents.genes import Genes
from pestabm.engines.agents.organisms import CLASS_OF_ROLE, Habitat, Organism
from pestabm.engines.agents.records import Marks, Sample, WatchedCell
from pestabm.engines.system import System
from pestabm.errors import InputError, located, require_known

_LIFE_METHODS = ("__new__", "__init__", "__setattr__", "act", "give_birth", "change_stage", "die", "remove")


class World(Habitat):
    """A grid, the agents on it, their genes and the records of them."""

    def __init__(self, system: System, rng: Any, agent_classes: Mapping[str, type[Organism]]) -> None:
        super().__init__(system, rng)
        self.classes = _classes_by_species(system, agent_classes)
        self.kinds = set(self.classes.items())
        settings = system.scenario.file.agents
        self.genes = Genes(self, settings.resistance) if settings.resistance else None
        self.sample = Sample(self, settings.sample) if settings.sample else None
        self.marks = Marks(self) if settings.recaptures else None
        self.grid = FieldGrid(system.field, system.species, WatchedCell if self.sample else FieldCell, self.random)
        for cell in self.cells:
            if self.sample and isinstance(cell, WatchedCell):
                cell.sample = self.sample

    def is_plain(self, species: str) -> bool:
        """Whether its agents come and go with nothing to see it: no method of the user's, no sample, no observer."""
        watched = self.sample or not self.deferring or any(kind._datasets or kind._mixed for _, kind in self.kinds)
        return not (watched or self.overrides(species, *_LIFE_METHODS))


def _classes_by_species(system: System, chosen: Mapping[str, type[Organism]]) -> dict[str, type[Organism]]:
    roles = [species.role for species in system.scenario.model.species.values()]
    with located("agent_classes"):
        for name, agent_class in chosen.items():
            require_known(name, dict.fromkeys([*system.species, *roles]), "species or role")
            if not (isinstance(agent_class, type) and issubclass(agent_class, Organism)):
                raise InputError(f"expected a subclass of pestabm.agents.Organism for '{name}'")
    by_role = {**CLASS_OF_ROLE, **{role: kind for role, kind in chosen.items() if role not in system.species}}
    return {name: chosen.get(name, by_role[species.role]) for name, species in system.scenario.model.species.items()}
