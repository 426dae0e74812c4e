"""The classical Runge–Kutta method of order 4."""

import numpy as np

from pestabm.engines.ode.fixed_step import FixedStep
from pestabm.engines.ode.polynomial import Polynomial

_CHECKED_AT = 0.8  # the cubic obeys the equations at both ends by construction, and hides a late jump in the middle


class RungeKutta(FixedStep):
    """Between steps it gives Hermite's cubic, whose error is of order 4 too."""

    def attempt(self, end: float) -> tuple[Polynomial, np.ndarray]:
        slope, start, state, step = self.equations, self.t, self.y, end - self.t
        first = slope(start, state)
        second = slope(start + step / 2, state + step / 2 * first)
        third = slope(start + step / 2, state + step / 2 * second)
        fourth = slope(end, state + step * third)
        mean = (first + 2 * second + 2 * third + fourth) / 6
        last = slope(end, state + step * mean)
        cubic = [state, first, (3 * mean - 2 * first - last) / step, (first + last - 2 * mean) / step**2]
        solution = Polynomial(start, end, np.array(cubic))
        return solution, self.defect(solution, _CHECKED_AT)
