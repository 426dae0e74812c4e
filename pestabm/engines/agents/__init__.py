"""The individual-based engine, on Mesa."""

from collections.abc import Mapping, Sequence

import numpy as np

from pestabm.engines.agents.model import Individuals, World
from pestabm.engines.agents.organisms import Organism
from pestabm.engines.system import System


def populate(
    system: System, generators: Sequence[np.random.Generator], agent_classes: Mapping[str, type[Organism]] | None = None
) -> Individuals:
    (generator,) = generators
    return Individuals(World(system, generator, agent_classes or {}))
