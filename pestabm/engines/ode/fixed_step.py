"""What `rk4` and `taylor` share: even steps, each checked by putting its polynomial back into the equations.

A step that the user chose is taken as it is, or refused. It is cut into pieces only where no step would keep the
order: at a corner or jump in a rate, and where a series does not exist. The default step is cut wherever it is too long.
"""

import math

import numpy as np
from scipy.integrate import OdeSolver

from pestabm.engines.ode.corners import Corners
from pestabm.engines.ode.equations import LAST_TRACE, Equations
from pestabm.engines.ode.polynomial import Polynomial

LARGEST_ERROR = 1e-3  # in one step, as a share of a species' density
_SHORTEST_PIECE = 1e-13  # of the run
_MOST_PIECES, _PIECES_PER_CELL = 1000, 50  # in one step; each cell may pass a corner at a time of its own


class FixedStep(OdeSolver):
    t: float
    y: np.ndarray

    def __init__(
        self, equations: Equations, start: float, state: np.ndarray, end: float, step: float, tolerance: float
    ) -> None:
        super().__init__(equations, start, state, end, vectorized=False)
        self.equations = equations
        self.full_step = step
        self._tolerance = tolerance
        self._chosen = equations.system.scenario.file.ode.step is not None
        self._shortest = _SHORTEST_PIECE * equations.system.scenario.duration
        self._corners = Corners(equations)
        self._start, self._steps, self._pieces, self._piece = start, 0, 0, step
        self._peaks = equations.density(state).max(axis=1)
        self._absent = self._peaks == 0

    def attempt(self, end: float) -> tuple[Polynomial, np.ndarray]:
        """The solution from `t` to `end`, and an estimate of its error in each unknown."""
        raise NotImplementedError

    def lacks_a_series(self, end: float) -> bool:
        """Whether a failed attempt is the method's fault rather than the step's."""
        return False

    def defect(self, solution: Polynomial, share: float) -> np.ndarray:
        """How far the polynomial is from obeying the equations at this share of its step, times the step."""
        span = solution.t - solution.t_old
        time = solution.t_old + share * span
        return span * np.abs(solution.slope(time) - self.equations(time, solution(time)))

    def relative_errors(self, solution: Polynomial, error: np.ndarray) -> np.ndarray:
        """For each species; infinite where the step gave no number."""
        equations = self.equations
        reached = solution(solution.t)
        size = np.maximum(equations.density(self.y), equations.density(reached)).max(axis=1)
        errors = equations.density(error).max(axis=1) / (size + 1e-3 * self._peaks + LAST_TRACE)
        return errors if np.isfinite(errors.sum() + reached.sum()) else np.full(len(errors), np.inf)

    def _step_impl(self) -> tuple[bool, str | None]:
        self._clear_traces()
        target = self._start + (self._steps + 1) * self.full_step
        if target > self.t_bound - 1e-9 * self.full_step:
            target = self.t_bound
        while True:
            end = self.t + (target - self.t) / max(math.ceil((target - self.t) / self._piece - 1e-6), 1)
            end = target if target - end < self._shortest / 4 else end
            solution, error = self.attempt(end)
            errors = self.relative_errors(solution, error)
            if errors.max() <= self._tolerance:
                break
            if end - self.t <= self._shortest:
                if errors.max() < np.inf:
                    break
                return False, None
            if self._chosen and not self._pieces and not self._corners.within(solution):
                if errors.max() <= LARGEST_ERROR:
                    break
                # Any error is large beside a species that starts from nothing.
                at_fault = errors[~self._absent].max(initial=0) > LARGEST_ERROR
                if at_fault and not (self._corners.just_ahead(solution) or self.lacks_a_series(end)):
                    return False, self._too_large(errors)
            self._piece, self._pieces = (end - self.t) / 2, self._pieces or 1
        if errors.max() < self._tolerance / 16:
            self._piece = min(2 * self._piece, self.full_step)
        self.t, self.y, self._solution = end, solution(end), solution
        self._peaks = np.maximum(self._peaks, self.equations.density(self.y).max(axis=1))
        self._steps, self._pieces = (self._steps + 1, 0) if end == target else (self._steps, self._pieces + 1)
        if self._chosen and end == target:
            self._piece = self.full_step
        if self._pieces > _MOST_PIECES + _PIECES_PER_CELL * self.equations.shape[1]:
            return False, "The equations are stiff there, or a rate switches on and off endlessly."
        return True, None

    def _dense_output_impl(self) -> Polynomial:
        return self._solution

    def _clear_traces(self) -> None:
        """A steady loss takes the last trace of a species far faster than any step could follow."""
        equations = self.equations
        self.y = np.concatenate([equations.density(self.y).ravel(), self.y[equations.densities :]])
        if equations.system.gates and (traces := (self.y > 0) & (self.y < LAST_TRACE)).any():
            traces[equations.densities :] = False
            self.y[traces & (self.y + self.full_step * equations(self.t, self.y) < 0)] = 0

    def _too_large(self, errors: np.ndarray) -> str:
        name = self.equations.system.species[int(np.where(self._absent, 0, errors).argmax())]
        return f"A step of {self.full_step:g} is too large: it would put '{name}' out by more than {LARGEST_ERROR:.1%}."
