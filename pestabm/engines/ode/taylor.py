"""The differential transform method: the solution's Taylor series, restarted at each step."""

from typing import Any

import numpy as np

from pestabm.engines.ode.equations import LAST_TRACE
from pestabm.engines.ode.fixed_step import LARGEST_ERROR
from pestabm.engines.ode.polynomial import Polynomial
from pestabm.engines.ode.runge_kutta import RungeKutta
from pestabm.engines.ode.series import Expansion, Series
from pestabm.model.formula import TIME

_SMALLEST_PIECE = 1 / 256  # of a step


class Taylor(RungeKutta):
    """Where the series converges over almost no time, as beside a root of zero, Runge–Kutta takes the first pieces."""

    _expanded_at: float | None = None

    def attempt(self, end: float) -> tuple[Polynomial, np.ndarray]:
        if end - self.t < _SMALLEST_PIECE * self.full_step:
            return super().attempt(end)
        if self._expanded_at != self.t:
            self._expanded_at, self._coefficients = self.t, self._transform()
        solution = Polynomial(self.t, end, self._coefficients)
        # The defect grows as the power `order` of time, and the error is its integral.
        return solution, self.defect(solution, 1) / len(self._coefficients)

    def lacks_a_series(self, end: float) -> bool:
        singular = any(step[0] in ("div", "log", "sqrt", "pow") for step in self.equations.system.rates.steps)
        return singular and bool(self.relative_errors(*super().attempt(end)).max() <= LARGEST_ERROR)

    def _transform(self) -> np.ndarray:
        """Coefficient k of the slope gives coefficient k + 1 of the state."""
        equations, system = self.equations, self.equations.system
        order, cells = system.scenario.file.ode.order, equations.shape[1]
        time = equations.inside(self.t)
        expansion = Expansion(order + 1, cells)
        state = np.zeros((order + 1, equations.size))
        state[0] = self.y
        rates = self._rates(expansion, time, state, equations.fixed)
        arriving = [self._arriving(expansion, time, reaction, len(state)) for reaction in system.delayed.tolist()]
        for power in range(order):
            if power:
                expansion.extend(power)
            now, earlier = (np.array([rate[power] for rate in some]).reshape(-1, cells) for some in (rates, arriving))
            state[power + 1] = equations.slope(state[power], now, earlier) / (power + 1)
        return state

    def _arriving(self, expansion: Expansion, time: float, reaction: int, terms: int) -> Series:
        equations = self.equations
        past = time - equations.system.delays[reaction]
        if past < 0 or not equations.history:
            return expansion.constant(0.0)
        stretch = equations.stretch_at(past + 1e-13 * time)  # rounding must not pick the step that has just ended
        assert isinstance(stretch.solution, Polynomial)
        state = stretch.solution.about(past, terms)
        state[0] = np.maximum(state[0], 0)
        return self._rates(expansion, past, state, stretch.fixed)[reaction]

    def _rates(self, expansion: Expansion, time: float, state: np.ndarray, fixed: dict[str, Any]) -> list[Series]:
        """The densities are views of `state`, so they see each coefficient that it gains."""
        system, arithmetic = self.equations.system, expansion.arithmetic
        densities = np.split(state[:, : self.equations.densities], len(system.species), axis=1)
        inputs = {name: expansion.constant(value) for name, value in {**fixed, TIME: time}.items()}
        inputs[TIME][1] = 1
        rates = system.rates.evaluate(inputs | dict(zip(system.species, densities, strict=True)), arithmetic)
        for reaction, species, _ in system.gates:
            traces = arithmetic["mul"](densities[species], expansion.constant(1 / LAST_TRACE))
            rates[reaction] = arithmetic["gate"](arithmetic["min"](traces, expansion.constant(1.0)), rates[reaction])
        return rates
