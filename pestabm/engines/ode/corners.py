"""Noticing that a step passes a place where a rate is not smooth."""

from typing import Any

import numpy as np

from pestabm.engines.ode.equations import LAST_TRACE, Equations
from pestabm.engines.ode.polynomial import Polynomial
from pestabm.model.arithmetic import on_arrays
from pestabm.model.formula import COMPARISONS, TIME
from pestabm.model.tape import Tape

_BETWEEN_OPERANDS = ("min", "max", *COMPARISONS.values())
_AT_ZERO = ("abs", "sqrt", "pow", "div", "not", "and", "or")


class Corners:
    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        steps = list(equations.system.rates.steps)
        sides = []  # the steps whose sign says which side of a corner the state is on
        for operation, first, second in equations.system.rates.steps:
            if operation in _BETWEEN_OPERANDS:
                sides.append(len(steps))
                steps.append(("sub", first, second))
            elif operation in _AT_ZERO:
                sides += [first, second] if second is not None and operation in ("and", "or") else [first]
        self._tape = Tape(tuple(steps), ()).select(sides)
        self._gated = sorted({species for _, species, _ in equations.system.gates})

    def within(self, solution: Polynomial) -> bool:
        times = np.linspace(solution.t_old, solution.t, 3)
        return self._passes([(time, solution(time)) for time in times])

    def just_ahead(self, solution: Polynomial) -> bool:
        """A trial stage may reach a corner that the step does not, and a root bends sharply on the way to zero."""
        start, state = solution.t_old, solution.coefficients[0]
        ahead = state + 2 * (solution.t - start) * solution.coefficients[1]
        return self._passes([(start, state), (solution.t, ahead)])

    def _passes(self, path: list[tuple[float, np.ndarray]]) -> bool:
        if not (self._tape.outputs or self._gated):
            return False
        first, *later = (self._sides(time, state) for time, state in path)
        return any((first * sides <= 0)[first != sides].any() for sides in later)  # NaN is on neither side

    def _sides(self, time: float, state: np.ndarray) -> np.ndarray:
        equations, time = self._equations, self._equations.inside(time)
        sides = self._sides_at(time, state, equations.fixed)
        for delay in equations.system.delays[equations.system.delayed]:
            if time >= delay and equations.history:
                stretch = equations.stretch_at(time - delay)
                sides += self._sides_at(time - delay, stretch.solution(time - delay), stretch.fixed)
        return np.sign(np.hstack(sides))

    def _sides_at(self, time: float, state: np.ndarray, fixed: dict[str, Any]) -> list[np.ndarray]:
        equations = self._equations
        inputs = {**fixed, TIME: time, **dict(zip(equations.system.species, equations.density(state), strict=True))}
        gated = state[: equations.densities].reshape(equations.shape)[self._gated]
        return [np.ravel(value) for value in (*on_arrays(self._tape, inputs), gated, gated - LAST_TRACE)]
