"""Stepping the equations from one action to the next."""

from collections.abc import Callable
from typing import NoReturn

import numpy as np
from scipy.integrate import OdeSolver

from pestabm.engines.chance import Certainty
from pestabm.engines.crossings import clock_crossings, first_change
from pestabm.engines.ode.equations import Equations, Stretch
from pestabm.engines.ode.methods import Method
from pestabm.engines.population import NO_ROWS, Population
from pestabm.engines.recording import Recording
from pestabm.engines.system import System
from pestabm.errors import InputError

_LOOKS_PER_STEP = 4
_SOLVER_ERROR = 1e-6  # of a rate's largest value: how far below zero the solver's own error may take it


class Densities(Population):
    """The solver runs ahead of `_now`; the state at `_now` is read from its last step."""

    def __init__(self, system: System) -> None:
        super().__init__(system, Certainty(), 1)
        self.counts = np.zeros((1, len(system.species), system.field.cells))
        self.waiting = np.zeros((1, len(system.species)))
        self.switches = np.zeros((1, system.field.cells, len(system.switched)))
        self._equations = Equations(system)
        self._method = Method(self._equations)
        self._state = np.zeros(self._equations.size)
        self._now = 0.0
        self._solver: OdeSolver | None = None
        self._solution: Callable[[float], np.ndarray] = lambda time: self._state
        self._changed = True
        self._truths: list[bool] = []
        self._largest_rates = np.zeros((len(system.reactions), 1))
        actions = (*system.scenario.actions, *system.scenario.arrivals)
        certain = [time for action in actions if action.when is None for time in action.times.tolist()]
        self._breaks = {*system.change_times, *clock_crossings(system, system.rates), *certain}

    def restart(self, rows: np.ndarray, times: np.ndarray) -> None:
        self._changed |= bool(len(rows))

    def events(self) -> np.ndarray:
        return self._state[None, self._equations.events] * self.system.scenario.field_units

    def catches(self, cells: np.ndarray) -> np.ndarray:
        known = self._equations.trap_cells
        caught = self._state[self._equations.caught].reshape(1, len(known), -1)
        return caught[:, np.searchsorted(known, cells)] * self.system.scenario.cell_units

    def advance(self, until: float, recording: Recording) -> tuple[np.ndarray, np.ndarray]:
        if self._now < until and np.isnan(self.runaway_time[0]):
            if self._changed:
                self._take_changes()
            paused = False
            while self._now < until and not paused:
                paused = self._move_on(until)
            self._publish()
            if self._exceeds_ceiling(self._state):
                self.runaway_time[0] = self._now
            elif paused and self._now < until:
                return np.array([0]), np.array([self._now])
        return NO_ROWS, NO_ROWS

    def _take_changes(self) -> None:
        system, equations = self.system, self._equations
        self._state = self._state.copy()
        self._state[: equations.densities] = self.counts.ravel() / system.scenario.cell_units
        equations.fixed = system.fixed_inputs(self.constants, self.switches[0])
        self._breaks |= {self._now + echo for echo in self._method.echoes}
        self._solver, self._changed = None, False
        self._truths = self._signals(self._now, self._state)

    def _publish(self) -> None:
        system, equations = self.system, self._equations
        self.counts[0] = equations.density(self._state) * system.scenario.cell_units
        held = np.maximum(self._state[equations.waiting], 0) * system.scenario.field_units
        self.waiting[0] = held @ system.later[system.delayed]

    def _exceeds_ceiling(self, state: np.ndarray) -> bool:
        return bool(state[: self._equations.densities].sum() * self.system.scenario.cell_units > self.system.ceiling)

    def _signals(self, time: float, state: np.ndarray) -> list[bool]:
        """What the run has to pause for."""
        if not self.system.watch.outputs:
            return [self._exceeds_ceiling(state)]
        totals = (self._equations.density(state) * self.system.scenario.cell_units).sum(axis=1)
        return [self._exceeds_ceiling(state), *self.system.watched_truths(totals, time, self.constants)]

    def _move_on(self, until: float) -> bool:
        """Go to the end of the solver's step or to `until`, or stop early at a signal and return True."""
        if self._exceeds_ceiling(self._state):
            return True
        if self._solver is None or self._solver.t <= self._now:
            self._step()
        end = min(until, self._solver.t if self._solver else self._next_break())
        looks = np.linspace(self._now, end, _LOOKS_PER_STEP + 1)[1:].tolist() if self.system.watch.outputs else [end]
        for look in looks:
            state = self._solution(look)
            if self._signals(look, state) != self._truths:
                self._now = first_change(
                    lambda time: self._signals(time, self._solution(time)) != self._truths, self._now, look
                )
                self._state = self._solution(self._now)
                self._truths = self._signals(self._now, self._state)
                return True
            self._now, self._state = look, state
        if self._solver is not None and self._now == self._solver.t:
            self._check_rates()
        return False

    def _next_break(self) -> float:
        return min([self.system.scenario.duration, *(time for time in self._breaks if time > self._now)])

    def _step(self) -> None:
        equations = self._equations
        if self._solver is None or self._solver.status == "finished" or self._method.wants_another(self._solver):
            end = self._next_break()
            equations.begin(self._now, end)
            self._check_rates()
            if end - self._now < 1e-12 * self.system.scenario.duration:  # too short for a solver, and for any change
                self._solver, self._solution = None, lambda time: self._state
                return
            self._solver = self._method.solver(self._now, self._state, end)
        with np.errstate(all="ignore"):
            finding = self._solver.step()
        if self._solver.status == "failed" or not np.isfinite(self._solver.y).all() or self._method.stuck(self._solver):
            self._give_up(finding)
        self._solution = self._solver.dense_output()
        if len(self.system.delayed):
            equations.history.append(Stretch(self._now, self._solution, equations.fixed))
            while len(equations.history) > 1 and equations.history[1].start < self._now - self.system.delays.max():
                del equations.history[0]
        self.tick(self._now / self.system.scenario.duration)

    def _check_rates(self) -> None:
        equations = self._equations
        rates = equations.rates(equations.inside(self._now), self._state, equations.fixed)
        if rates.size:
            self._largest_rates = np.fmax(self._largest_rates, rates.max(axis=1, keepdims=True))
            if not (rates.min() >= 0 and rates.max() < np.inf):
                density = equations.density(self._state)
                slack = _SOLVER_ERROR * self._largest_rates + 1e-9 * (1e-3 + density.sum(axis=0))
                self.system.check_rates(rates, density, self._now, slack)

    def _give_up(self, finding: str | None) -> NoReturn:
        """Name a rate that turns bad just ahead, if one does; otherwise say where the solver stopped."""
        equations, duration = self._equations, self.system.scenario.duration
        with np.errstate(all="ignore"):
            slope = equations(self._now, self._state)
            for ahead in (1e-9 * duration, 1e-6 * duration, 1e-3 * duration):
                state = self._state + ahead * slope
                rates = equations.rates(self._now + ahead, state, equations.fixed)
                self.system.check_rates(np.abs(rates), equations.density(state), self._now, np.zeros(1))
        means = equations.density(self._state).mean(axis=1)
        state_text = ", ".join(f"{name} = {mean:.6g}" for name, mean in zip(self.system.species, means, strict=True))
        raise InputError(
            f"the ODE solver cannot get past time {self._now:.6g}, where {state_text}. {self._method.advice(finding)}"
        )
