"""The misfit as a function of the unknowns, and the way down it from many points at once."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor

import numpy as np

from pestabm.commands.fit.criteria import Criterion
from pestabm.commands.fit.prediction import Prediction
from pestabm.commands.fit.unknowns import Unknown
from pestabm.scenario.definition import Scenario

ROUGH, FINE, FINAL = 1e-4, 1e-6, 1e-10  # the integrator's tolerance while exploring, comparing and reporting
_LINEAR_BELOW = 1e-3  # of an unknown's usual size
_NUDGE = 1e-5
_LONGEST_MOVE = 2.0
_DAMPINGS = np.array([0.1, 1.0, 10.0])
_MOST_VALUES = 4_000_000  # in one batch of residuals
_CHEAP_WORK, _MANY_UNKNOWNS, _LEAST_BREADTH = 400, 5, 1 / 40
_WITH_PRIORS = 0.1


class LossFunction:
    """A point's coordinates are asinh(value / scale): logarithmic, yet able to reach zero and pass it.

    The dispersion, if the criterion has one, is the last unknown. `breadth` is the share of the full search that is
    called for: less with few unknowns, with priors, and where each solution is costly.
    """

    def __init__(
        self, scenario: Scenario, criterion: Criterion, unknowns: Sequence[Unknown], pool: Executor | None
    ) -> None:
        self.criterion, self.unknowns, self.size = criterion, unknowns, len(unknowns)
        self.on_batch: Callable[[], None] = lambda: None
        self.prediction = prediction = Prediction(scenario, criterion, unknowns, pool)
        few = ((self.size - criterion.has_dispersion) / _MANY_UNKNOWNS) ** 2
        narrowed = _WITH_PRIORS if any(each.prior for each in unknowns) else 1
        self.breadth = max(min(few, 1) * min(_CHEAP_WORK / prediction.work, 1) * narrowed, _LEAST_BREADTH)
        rows = np.array([(each.low, each.high, each.usual) for each in unknowns]).reshape(-1, 3)
        self._low, self._high, usual = rows.T
        width = self._high - self._low
        # Counts far above the model's own densities call for far smaller rates of meeting.
        crowding = max(1, prediction.largest.max() / (10 * prediction.starts.max())) if prediction.starts.any() else 1
        self._scale = _LINEAR_BELOW * np.where(usual != 0, np.minimum(np.abs(usual), width), width) / crowding
        self.low, self.high = np.arcsinh(self._low / self._scale), np.arcsinh(self._high / self._scale)
        self.usual = self.points(usual)

    def values(self, points: np.ndarray) -> np.ndarray:
        inside = np.clip(self._scale * np.sinh(points), self._low, self._high)
        return np.where(points <= self.low, self._low, np.where(points >= self.high, self._high, inside))

    def points(self, values: np.ndarray) -> np.ndarray:
        return np.clip(np.arcsinh(values / self._scale), self.low, self.high)

    def expected(self, points: np.ndarray, tolerance: float, reach: int | None = None) -> np.ndarray:
        """The counts at the first `reach` times, along a new last axis."""
        self.on_batch()
        count = int(np.prod(points.shape[:-1]))
        columns = self.values(points).reshape(count, self.size).T
        named = {each.name: column for each, column in zip(self.unknowns, columns, strict=True)}
        expected = self.prediction(named, count, tolerance, reach)
        return expected.reshape(*points.shape[:-1], expected.shape[-1])

    def dispersions(self, points: np.ndarray) -> np.ndarray | None:
        return self.values(points)[..., -1] if self.criterion.has_dispersion else None

    def residuals(self, points: np.ndarray, tolerance: float, reach: int | None = None) -> np.ndarray:
        return self.criterion.residuals(self.expected(points, tolerance, reach), self.dispersions(points))

    def slopes(self, points: np.ndarray, residuals: np.ndarray, tolerance: float, reach: int | None) -> np.ndarray:
        """How fast each residual falls, as (point, unknown, residual)."""
        nudges = np.where(points + _NUDGE > self.high, -_NUDGE, _NUDGE)[:, :, None]
        nudged = self.residuals(points[:, None] + nudges * np.eye(self.size), tolerance, reach)
        return np.nan_to_num((residuals[:, None] - nudged) / nudges, posinf=0, neginf=0)

    def linearised(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Residuals r and slopes J, weighted so that a move d scores about |r − d J|²."""
        residuals = self.residuals(point[None], FINE)
        weight, sizes = self.criterion.weight, np.abs(residuals[0])
        if self.criterion.power == 1:
            weight = weight**2 / max(float(np.mean(weight * sizes)), 1e-300)
        return residuals[0] * np.sqrt(weight), self.slopes(point[None], residuals, FINE, None)[0] * np.sqrt(weight)

    def scores(self, points: np.ndarray, tolerance: float, reach: int | None = None) -> np.ndarray:
        parts = [self.residuals(points[rows], tolerance, reach) for rows in self._batches(len(points), 1)]
        return np.concatenate([self.criterion.score(part) for part in parts])

    def descend(
        self,
        points: np.ndarray,
        steps: int,
        tolerance: float,
        *,
        reach: int | None = None,
        held: np.ndarray | None = None,
        enough: float = 0.0,
        slight: float = 0.0,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The method of Levenberg (1944) and Marquardt (1963) within the bounds. Returns the points and their scores.

        `held` marks coordinates that stay as they are. A point rests once it stops gaining, or scores `enough`, or a
        lightly damped step gains less than `slight`.
        """
        points, scores = np.clip(points, self.low, self.high), np.empty(len(points))
        held = np.zeros(points.shape, bool) if held is None else held
        for rows in self._batches(len(points), self.size + len(_DAMPINGS)):
            scores[rows] = self._descend(points[rows], held[rows], steps, tolerance, reach, enough, slight)
        return points, scores

    def _batches(self, count: int, runs_each: int) -> list[slice]:
        length = max(1, _MOST_VALUES // (runs_each * self.criterion.size))
        return [slice(first, first + length) for first in range(0, count, length)]

    def _descend(
        self,
        points: np.ndarray,
        held: np.ndarray,
        steps: int,
        tolerance: float,
        reach: int | None,
        enough: float,
        slight: float,
    ) -> np.ndarray:
        residuals = self.residuals(points, tolerance, reach)
        scores = self.criterion.score(residuals)
        damping, stalls = np.full(len(points), 0.03), np.zeros(len(points))
        for _ in range(steps):
            rows = np.flatnonzero((stalls < 3) & (scores < np.inf) & (scores > max(enough, self.criterion.least)))
            if not len(rows):
                break
            here = points[rows]
            slopes = self.slopes(here, residuals[rows], tolerance, reach) * ~held[rows, :, None]
            dampings = damping[rows, None] * _DAMPINGS
            moves = self._moves(here, slopes, residuals[rows], scores[rows], dampings)
            tried = np.clip(here[:, None] + moves * ~held[rows, None], self.low, self.high)
            outcomes = self.residuals(tried, tolerance, reach)
            losses = self.criterion.score(outcomes)
            pick = np.arange(len(rows)), losses.argmin(axis=1)
            gained = losses[pick] < scores[rows]
            stalls[rows] = np.where(losses[pick] < scores[rows] * (1 - max(10 * tolerance, 1e-7)), 0, stalls[rows] + 1)
            stalls[rows[gained & (scores[rows] - losses[pick] < slight) & (dampings[pick] < 0.01)]] = 3
            damping[rows] = np.clip(np.where(gained, dampings[pick] / 2, damping[rows] * 300), 1e-9, 1e9)
            better = rows[gained]
            points[better], residuals[better] = tried[pick][gained], outcomes[pick][gained]
            scores[better] = losses[pick][gained]
        return scores

    def _moves(
        self, points: np.ndarray, slopes: np.ndarray, residuals: np.ndarray, scores: np.ndarray, dampings: np.ndarray
    ) -> np.ndarray:
        """The best damped moves if the model were linear, as (point, damping, unknown).

        Absolute values are met by reweighted squares (Schlossmacher 1973). A coordinate stops at its bound.
        """
        power, identity = self.criterion.power, np.eye(self.size)
        weight = (self.criterion.weight[: residuals.shape[1]] / scores[:, None])[:, None]
        slopes, residuals = slopes[:, None], residuals[:, None]
        below, above = (self.low - points)[:, None], (self.high - points)[:, None]
        moves = np.zeros((*dampings.shape, self.size))
        pinned = np.zeros(moves.shape, bool)
        for blur in [0.0] * 3 if power == 2 else 0.5 ** np.arange(1, 13, 1.5):
            pull = weight
            if power == 1:
                left = np.abs(residuals - (moves[:, :, None] @ slopes)[:, :, 0])
                pull = weight / (left + blur / (weight * weight.shape[-1]))
            weighted = slopes * pull[:, :, None]
            curvature, downhill = weighted @ slopes.swapaxes(2, 3), (weighted @ residuals[..., None])[..., 0]
            # Damping in proportion keeps the matrix solvable when the slopes are huge.
            ridge = dampings[..., None] + 1e-12 * np.trace(curvature, axis1=2, axis2=3)[..., None]
            matrix = np.where(pinned[..., None], identity, curvature + ridge[..., None] * identity)
            moves = np.linalg.solve(matrix, np.where(pinned, moves, downhill)[..., None])[..., 0]
            pinned |= (moves < below) | (moves > above)
            moves = np.clip(moves, below, above)
        return moves / np.maximum(np.abs(moves).max(axis=2, keepdims=True) / _LONGEST_MOVE, 1)
