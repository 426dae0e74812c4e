"""The exact stochastic engine: vector lanes for a well-mixed field, composition and rejection on a grid."""

from collections.abc import Sequence

import numpy as np

from pestabm.engines.gillespie.grid import GridBatch
from pestabm.engines.gillespie.lanes import LaneBatch
from pestabm.engines.population import Population
from pestabm.engines.system import System


def populate(system: System, generators: Sequence[np.random.Generator]) -> Population:
    well_mixed = system.field.cells == 1 and not system.moves.any()
    return LaneBatch(system, generators) if well_mixed else GridBatch(system, generators)
