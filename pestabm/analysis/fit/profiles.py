"""Profile intervals: how far each unknown can be pushed, with the others refitted, before the counts reject it."""

import numpy as np

from pestabm.analysis.fit.landscape import FINE, Landscape

_MOST_ROUNDS = 60
_RESOLUTION = 0.01  # of the distance from the best value


def profile(
    land: Landscape, points: np.ndarray, scores: np.ndarray, limit: float, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The points, best first, seed 2 × unknowns walks: down each coordinate, then up each.

    Returns the farthest point within `limit` of each walk, and the best point that was met.
    """
    best, lowest = points[0], scores[0]
    accepted = points[: max(1, np.searchsorted(scores, limit))]
    walks, axis = np.arange(2 * land.size), np.tile(np.arange(land.size), 2)
    sign, edge = np.repeat([-1.0, 1.0], land.size), np.concatenate([land.low, land.high])
    heading, stride = np.zeros((len(walks), land.size)), np.full(len(walks), 0.2)
    refused = np.zeros(len(walks), bool)
    for remaining in reversed(range(_MOST_ROUNDS + 1)):
        ends = accepted[(accepted[:, axis] * sign).argmax(axis=0)]  # any walk may carry another one farther
        place = ends[walks, axis]
        unsettled = stride > np.maximum(_RESOLUTION * np.abs(place - best[axis]), 1e-6)
        rows = np.flatnonzero((place != edge) & unsettled)
        if not (len(rows) and remaining):
            break
        goal = np.clip(place + sign * stride, land.low[axis], land.high[axis])[rows]
        moved = (goal - place[rows])[:, None]
        others = accepted[random.integers(len(accepted), size=len(rows))]
        starts = np.stack([ends[rows] + heading[rows] * moved, ends[rows], others], axis=1)
        held = np.repeat(np.eye(land.size, dtype=bool)[axis[rows], None], starts.shape[1], axis=1)
        starts = np.where(held, goal[:, None, None], starts).reshape(-1, land.size)
        found, marks = land.descend(starts, 10, FINE, held=held.reshape(starts.shape), enough=limit)
        if marks.min() < lowest:
            best, lowest = found[marks.argmin()], marks.min()
        accepted = np.concatenate([accepted, found[marks <= limit]])
        marks = marks.reshape(len(rows), -1)
        reached = found.reshape(len(rows), -1, land.size)[np.arange(len(rows)), marks.argmin(axis=1)]
        inside = marks.min(axis=1) <= limit
        heading[rows] = np.where(np.isfinite(marks.min(axis=1))[:, None], (reached - ends[rows]) / moved, 0)
        # A refusal may only mean that the stride was too long to refit from, so the walk can pass it later.
        stride[rows] *= np.where(inside, np.where(refused[rows], 0.7, 2), 0.4)
        refused[rows] = ~inside
    return ends, best
