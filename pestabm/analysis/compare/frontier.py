"""Cost against effect: dominance, the frontier, and the uncertainty of both. Arrays are by (replicate, plan)."""

import math

import numpy as np
from scipy import special

from pestabm.analysis.statistics import CONFIDENCE

FRONTIER, DOMINATED, EXTENDED = "frontier", "dominated", "extendedly dominated"
_RESAMPLES = 1000


def frontier(cost: np.ndarray, effect: np.ndarray) -> tuple[list[str], list[int | None]]:
    """From each plan's mean: its status and, on the frontier, the next cheaper plan there.

    A plan is dominated if another does at least as well on both counts and better on one. It is extendedly dominated
    if it lies above the line between two others. Plans that tie share their status.
    """
    points = list(zip(cost.tolist(), effect.tolist(), strict=True))
    status, hull = dict.fromkeys(points, DOMINATED), list[tuple[float, float]]()
    for point in sorted(status, key=lambda point: (point[0], -point[1])):
        if hull and point[1] <= hull[-1][1]:
            continue
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) > _slope(hull[-1], point) * (1 + 1e-9):
            status[hull.pop()] = EXTENDED
        hull.append(point)
        status[point] = FRONTIER
    before = dict(zip(hull[1:], map(points.index, hull), strict=False))
    return [status[point] for point in points], [before.get(point) for point in points]


def _slope(cheaper: tuple[float, float], dearer: tuple[float, float]) -> float:
    return (dearer[0] - cheaper[0]) / (dearer[1] - cheaper[1])


def chance_dominated(cost: np.ndarray, effect: np.ndarray, seed: int) -> np.ndarray:
    """The share of bootstrap samples in which each plan is off the frontier. All plans share each sample's replicates."""
    generator, replicates = np.random.default_rng(seed), len(cost)
    off = np.zeros(cost.shape[1])
    for _ in range(_RESAMPLES):
        rows = generator.integers(replicates, size=replicates)
        off += np.array(frontier(cost[rows].mean(axis=0), effect[rows].mean(axis=0))[0]) != FRONTIER
    return off / _RESAMPLES


def cost_ratio(cost: np.ndarray, effect: np.ndarray) -> tuple[float, float, float]:
    """Mean cost over mean effect with Fieller's interval, which has no upper end if the effect may be nil.

    What does no good has no ratio, since a negative one would read as a bargain.
    """
    paid, gained, replicates = float(cost.mean()), float(effect.mean()), len(cost)
    if gained <= 0:
        return math.nan, math.nan, math.nan
    ratio = paid / gained
    if replicates < 2:
        return ratio, ratio, ratio
    spread = np.cov(cost, effect) / replicates * special.stdtrit(replicates - 1, (1 + CONFIDENCE) / 2) ** 2
    a, b, c = gained**2 - spread[1, 1], paid * gained - spread[0, 1], paid**2 - spread[0, 0]
    root = math.sqrt(max(b * b - a * c, 0))
    low = c / (b + root) if c > 0 and b + root > 0 else 0.0
    return ratio, min(low, ratio), max((b + root) / a, ratio) if a > 0 else math.inf
