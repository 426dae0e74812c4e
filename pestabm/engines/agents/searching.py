"""Hops that lean towards prey."""

import numpy as np

from pestabm.scenario.field import OUTSIDE


def acceptance(prey: np.ndarray, neighbours: np.ndarray, strength: float) -> np.ndarray:
    """The chance that a hop is made, as (cell, direction), when hops are offered at twice their usual rate.

    It is w' / (w + w') for a cell's appeal w = (1 + prey) ^ strength. That is Barker's rule: it obeys detailed balance,
    so searchers settle in proportion to w. The land beyond an open edge appeals as much as the cell beside it.
    """
    appeal = strength * np.log1p(prey)
    gain = np.where(neighbours == OUTSIDE, 0, appeal[neighbours] - appeal[:, None])
    return (1 + np.tanh(gain / 2)) / 2
