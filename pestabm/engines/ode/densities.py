"""The `ode` engine's population: a stepper run from one action to the next."""

from collections.abc import Callable, Sequence
from typing import NoReturn

import numpy as np

from pestabm.engines.ode.equations import Equations
from pestabm.engines.ode.fixed_step import RungeKutta
from pestabm.engines.ode.stepper import AdaptiveStepper, Polynomial, StuckError, records_outputs
from pestabm.engines.ode.taylor import Taylor
from pestabm.engines.population import NO_ROWS, Averages, Population
from pestabm.engines.recording import Recording
from pestabm.engines.system import System
from pestabm.errors import InputError

_LOOKS_PER_STEP = 4
_EVEN_STEPS = {"rk4": RungeKutta, "taylor": Taylor}


class Densities(Population):
    """The stepper may run ahead of `_now`; the state at `_now` is read from its last step."""

    def __init__(self, system: System, generators: Sequence[np.random.Generator]) -> None:
        super().__init__(system, Averages(), 1)
        self.counts = np.zeros((1, len(system.species), system.field.cells))
        self.reached = np.zeros((1, system.parts.size, system.field.cells))
        self.waiting = np.zeros((1, len(system.species)))
        self.switches = np.zeros((1, system.field.cells, len(system.switched)))
        self._equations = Equations(system)
        self._stepper = _EVEN_STEPS.get(system.scenario.file.ode.method, AdaptiveStepper)(self._equations)
        self.follows_changes = isinstance(self._stepper, AdaptiveStepper) and not system.watch.outputs
        self.records_outputs = self.follows_changes and records_outputs(self._equations.system)
        self._now, self._state = 0.0, np.zeros(self._equations.size)
        self._solution = Polynomial(0, 0, self._state[None])
        self._changed = True
        self._truths: list[bool] = []

    def restart(self, rows: np.ndarray, times: np.ndarray) -> None:
        self._changed |= bool(len(rows))

    def events(self) -> np.ndarray:
        lowered, fired = self._equations.system, self._state[None, self._equations.events]
        return lowered.by_origin(fired, range(len(lowered.reactions))) * self.system.scenario.field_units

    def catches(self, cells: np.ndarray) -> np.ndarray:
        lowered, known = self._equations.system, self._equations.trap_cells
        caught = lowered.by_origin(self._state[self._equations.caught].reshape(1, len(known), -1), lowered.trap_of)
        return caught[:, np.searchsorted(known, cells)] * self.system.scenario.cell_units

    def advance(self, until: float, recording: Recording) -> tuple[np.ndarray, np.ndarray]:
        if self._now < until and np.isnan(self.runaway_time[0]):
            start = self._now
            if self._changed:
                self._take_changes()
            paused = self._truths[0]
            while self._now < until and not paused:
                paused = self._move_on(until)
            self._publish(start, recording)
            if self._truths[0]:
                self.runaway_time[0] = self._now
            elif paused and self._now < until:
                return np.array([0]), np.array([self._now])
        return NO_ROWS, NO_ROWS

    def _take_changes(self) -> None:
        self._state = self._state.copy()
        system, lowered = self.system, self._equations.system
        (compartments,) = system.parts.compartments(self.counts, self.reached)
        self._state[: self._equations.densities] = compartments.T.ravel() / system.scenario.cell_units
        constants = self.constants if lowered is system else lowered.constants_at(self._now)
        self._stepper.restart(self._now, self._state, constants, self.switches[0])
        self._solution, self._changed = Polynomial(self._now, self._now, self._state[None]), False
        self._truths = self._signals(self._now, self._state)

    def _publish(self, start: float, recording: Recording) -> None:
        scenario, equations, parts = self.system.scenario, self._equations, self.system.parts
        gains = parts.counts(equations.structure.gains) * scenario.field_units
        compartments = equations.density(self._state)[None] * scenario.cell_units
        self.counts[:], self.reached[:] = parts.counts(compartments), parts.reached(compartments)
        self.waiting[0] = np.maximum(self._state[equations.waiting], 0) @ gains
        if self.records_outputs and isinstance(self._stepper, AdaptiveStepper):
            passed = slice(scenario.times.searchsorted(start, "right"), scenario.times.searchsorted(self._now))
            states = self._stepper.outputs[passed]
            summed = states[:, : equations.densities].reshape(len(states), *equations.shape).sum(axis=1)
            recording.replicates["total"][0, passed] = parts.counts(summed) * scenario.cell_units
            recording.replicates["waiting"][0, passed] = states[:, equations.waiting] @ gains

    def _signals(self, time: float, state: np.ndarray) -> list[bool]:
        """What the run has to pause for: the ceiling, and then each part of each watched condition."""
        system, units = self.system, self.system.scenario.cell_units
        runaway = bool(state[: self._equations.densities].sum() * units > system.ceiling)
        if not system.watch.outputs:
            return [runaway]
        totals = system.parts.counts(self._equations.density(state)[None] * units)[0].sum(axis=1)
        return [runaway, *system.watched_truths(totals, time, self.constants)]

    def _move_on(self, until: float) -> bool:
        """Go to the end of the stepper's step or to `until`, or stop early at a signal and return True."""
        if self._solution.end <= self._now:
            try:
                self._solution = self._stepper.step(until)
            except StuckError as stuck:
                self._give_up(stuck)
            self._now = max(self._now, self._solution.start)
            self.tick(self._now / self.system.scenario.duration)
        solution, end = self._solution, min(until, self._solution.end)
        closely = self.system.watch.outputs and end > self._now
        for look in np.linspace(self._now, end, _LOOKS_PER_STEP + 1)[1:].tolist() if closely else [end]:
            state = solution(look)
            if self._signals(look, state) != self._truths:
                self._now = _first(lambda time: self._signals(time, solution(time)) != self._truths, self._now, look)
                self._state = solution(self._now)
                self._truths = self._signals(self._now, self._state)
                return True
            self._now, self._state = look, state
        return False

    def _give_up(self, stuck: StuckError) -> NoReturn:
        """Name a rate that is bad, or turns bad just ahead; otherwise say where the solver stopped."""
        system, duration = self._equations.system, self.system.scenario.duration
        density, constants = self._equations.density(stuck.state), system.constants_at(stuck.time)

        def rates_ahead(ahead: float, slope: np.ndarray | float) -> np.ndarray:
            state = (density + ahead * slope).T.ravel()
            return self._equations.rates(constants, self.switches[0], stuck.time + ahead, state)

        rates = rates_ahead(self._stepper.clock.margin, 0.0)
        if not str(stuck):  # it stopped for a bad rate, perhaps one that has just ended
            for found in (rates, rates_ahead(-self._stepper.clock.margin, 0.0)):
                system.check_rates(found, density, stuck.time, np.maximum(-0.999 * np.nanmin(found, initial=0), 0))
        with np.errstate(all="ignore"):
            slope = system.immediate.T @ rates
            for ahead in (0, 1e-9 * duration, 1e-6 * duration, 1e-3 * duration):
                system.check_rates(np.abs(rates_ahead(ahead, slope) if ahead else rates), density, stuck.time, 0.0)
        state_text = ", ".join(f"{name} = {mean:.6g}" for name, mean in system.by_name(density.mean(axis=1)).items())
        raise InputError(f"the ODE solver cannot get past time {stuck.time:.6g}, where {state_text}. {stuck}") from None


def _first(changed: Callable[[float], bool], before: float, after: float) -> float:
    """The first float in (before, after] at which `changed` holds, by bisection."""
    while before < (middle := (before + after) / 2) < after:
        before, after = (before, middle) if changed(middle) else (middle, after)
    return after
