"""Going downhill within bounds, from one start."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, minimize

from pestabm.analysis.optimize.shooting import Shooting

_ROUNDS = 6
_ITERATIONS = 500  # in a round
_SETTLED = 1e-7  # of the objective: a step that gains no more than this is no gain
_FIRST_STEP = 0.05  # of the bounds' span: a longer one would leap out of the start's own valley
_WALL = 1e3  # stands for any higher or infinite value, from which the line search could not back away
_PROBES = 10.0 ** -np.arange(10)


@dataclass(frozen=True)
class End:
    shares: np.ndarray  # of the way from each control's lower bound to its upper
    value: float
    converged: bool


def descend(shooting: Shooting, low: np.ndarray, high: np.ndarray, shares: np.ndarray, tick: Callable[[], None]) -> End:
    """L-BFGS-B can stall and call that success, so an end counts only if no step down the gradient gains either."""
    span = high - low

    def scaled(point: np.ndarray, size: float, stretch: float) -> tuple[float, np.ndarray]:
        tick()
        value, gradient = shooting.with_gradient(low + span * point / stretch)
        if not (value / size < _WALL and np.isfinite(value) and np.isfinite(gradient).all()):
            return _WALL, np.zeros(len(point))
        return value / size, gradient * span / size / stretch

    value, gradient = shooting.with_gradient(low + span * shares)
    negligible = 1e-6 * abs(value)
    for _ in range(_ROUNDS):
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            break
        size = abs(value) or 1.0
        stretch = max(float(np.sqrt(np.abs(gradient * span).max() / size / _FIRST_STEP)), 1.0)
        options = {"maxiter": _ITERATIONS, "ftol": 1e-10, "gtol": 1e-9 / stretch, "maxcor": 20, "maxls": 40}
        found = minimize(
            scaled, shares * stretch, (size, stretch), "L-BFGS-B", jac=True, bounds=Bounds(0, stretch), options=options
        )
        shares = found.x / stretch
        value, gradient = shooting.with_gradient(low + span * shares)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            break
        downhill = -gradient * span * np.where(gradient > 0, shares > 0, shares < 1)
        probes = [np.clip(shares + step * downhill / (np.abs(downhill).max() or 1), 0, 1) for step in _PROBES]
        values = np.array([shooting.value(low + span * probe) for probe in probes])
        if not np.isfinite(values[-3:]).all():  # it stopped at the edge of a blow-up, not in a hollow
            break
        best = int(np.where(np.isfinite(values), values, np.inf).argmin())
        gain, scale = value - values[best], max(abs(value), negligible)
        if gain <= _SETTLED * scale and found.nit < _ITERATIONS and size <= 100 * (scale or 1):
            return End(shares, value, True)
        if gain > 0:
            shares, value = probes[best], float(values[best])
    return End(shares, value, False)
