"""The approximate stochastic engine, whose cost does not grow with the number of individuals."""

from collections.abc import Sequence

import numpy as np

from pestabm.engines.leap.stepping import LeapBatch
from pestabm.engines.system import System


def populate(system: System, generators: Sequence[np.random.Generator], threads: int = 1) -> LeapBatch:
    return LeapBatch(system, generators, threads)
