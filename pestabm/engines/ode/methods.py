"""Choosing a solver, and noticing when it is the wrong one."""

from itertools import combinations_with_replacement

import numpy as np
from scipy.integrate import BDF, LSODA, RK45, OdeSolver

from pestabm.engines.ode.equations import Equations
from pestabm.engines.ode.runge_kutta import RungeKutta
from pestabm.engines.ode.taylor import Taylor
from pestabm.errors import InputError

_DENSE_UNKNOWNS = 60  # up to here LSODA's dense Jacobian is cheap
_WINDOW = 100  # steps between looks at the pace
_STIFF_STEPS = 10_000  # an explicit method that would need this many is taken to be held back by stiffness
_HOPELESS_WINDOWS = 200
_DELAY_STEPS = 100_000
_MOST_STEPS = 1_000_000
_EVEN_STEPS = {"rk4": RungeKutta, "taylor": Taylor}
_DEFAULT_STEPS = 200  # in a run of such a method
_ECHOES = 3  # a jump comes back after each delay, one derivative smoother each time


class Method:
    def __init__(self, equations: Equations) -> None:
        system = equations.system
        self._equations = equations
        self._settings = system.scenario.file.ode
        self._duration = system.scenario.duration
        self._name: str = self._settings.method
        small = equations.densities <= _DENSE_UNKNOWNS
        if self._name == "auto":
            self._name = "lsoda" if small else "explicit"
        self._tolerance = self._settings.tolerance or (1e-10 if small else 1e-7)
        self._longest = min([self._duration / (200 if system.timed else 10), *system.delays[system.delayed]])
        if self._duration / self._longest > _DELAY_STEPS:
            raise InputError(f"a delay of {self._longest:g} is too short for a run of {self._duration:g}. Set it to 0.")
        step, delays = self._settings.step, sorted(set(system.delays[system.delayed].tolist()))
        if step and self._duration / step > _MOST_STEPS:
            raise InputError(
                f"ode.step = {step:g} is too small for a run of {self._duration:g}. "
                f"Make it at least {self._duration / _MOST_STEPS:g}."
            )
        order = self._settings.order if self._name == "taylor" else 4
        if self._name in _EVEN_STEPS:
            self._longest = min([step or self._duration / _DEFAULT_STEPS, *delays])
            self._tolerance = self._settings.tolerance or max(1e-8, 1e-3 * 0.01**order)
        elif step:
            self._longest = min(self._longest, step)
        self.echoes = _echoes(delays, order)
        self._steps, self._window_start, self._steps_needed, self._hopeless = 0, 0.0, 0.0, 0

    def advice(self, finding: str | None) -> str:
        if self._name in _EVEN_STEPS:
            remedy = "Make ode.step smaller, or set" if self._settings.step else "Set"
            return f"{finding or 'A rate may grow without bound there.'} {remedy} ode.method to 'auto'."
        return "A rate may grow without bound there, or switch on and off endlessly: smooth any comparison in it."

    def solver(self, start: float, state: np.ndarray, end: float) -> OdeSolver:
        equations, tolerance = self._equations, self._tolerance
        if self._name in _EVEN_STEPS:
            return _EVEN_STEPS[self._name](equations, start, state, end, self._longest, tolerance)
        floor = np.full(equations.size, tolerance * 1e-4)
        floor[equations.densities :] = tolerance
        if self._name == "stiff":
            floor[equations.densities :] = 1e100  # the tallies are not in the Jacobian, so they must not hold Newton up
            return BDF(equations, start, state, end, self._longest, tolerance, floor, jac=equations.jacobian)
        scheme = LSODA if self._name == "lsoda" else RK45
        with np.errstate(all="ignore"):
            return scheme(equations, start, state, end, max_step=self._longest, rtol=tolerance, atol=floor)

    def stuck(self, solver: OdeSolver) -> bool:
        """Call after each step."""
        self._steps += 1
        if self._steps % _WINDOW == 0:
            covered, self._window_start = solver.t - self._window_start, solver.t
            self._steps_needed = _WINDOW * self._duration / max(covered, 1e-300)
            self._hopeless = self._hopeless + 1 if self._steps_needed > 1e8 else 0
        return self._hopeless > _HOPELESS_WINDOWS

    def wants_another(self, solver: OdeSolver) -> bool:
        held_back = self._steps_needed > max(_STIFF_STEPS, 2 * self._duration / self._longest)
        if held_back and self._name == "explicit" and self._settings.method == "auto":
            self._name = "stiff"
            return True
        return False


def _echoes(delays: list[float], order: int) -> set[float]:
    """The times after a jump at which a method of this order must restart. Later ones are left to its error check."""
    mixed = [parts for count in range(2, _ECHOES + 1) for parts in combinations_with_replacement(delays, count)]
    repeated = {count * delay for delay in delays for count in range(1, max(_ECHOES, order - 1) + 1)}
    return repeated | {sum(parts) for parts in mixed if len(set(parts)) > 1}
