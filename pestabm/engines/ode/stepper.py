"""What the `ode` engine asks of a method, and the adaptive solver in that form."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from pestabm.engines.compiled.cache import address_of_generated
from pestabm.engines.ode import adaptive
from pestabm.engines.ode.equations import Equations, with_room
from pestabm.engines.ode.right_hand_side import watch_source
from pestabm.engines.ode.rosenbrock import Jacobian
from pestabm.engines.system import System
from pestabm.engines.timing import Clock
from pestabm.errors import InputError

_FEW_DENSITIES = 60  # up to here the default tolerance is finer
_DELAY_STEPS = 100_000
_MOST_STEPS = 1_000_000
_HOPELESS_STEPS = 1e8  # in a whole run, at the pace of the last _PATIENCE steps
_PATIENCE = 20_000
_WORK_PER_CALL = 500_000  # steps times unknowns
_TABLE_VALUES = 4_000_000  # of the constants that are held at once
_METHODS = {"auto": adaptive.AUTOMATIC, "explicit": adaptive.EXPLICIT, "stiff": adaptive.IMPLICIT}


@dataclass(frozen=True)
class Polynomial:
    """The solution within one step. Row k of `coefficients` multiplies the k-th power of the share of the step."""

    start: float
    end: float
    coefficients: np.ndarray

    def __call__(self, time: float) -> np.ndarray:
        share = (time - self.start) / (self.end - self.start) if self.end > self.start else 0.0
        return share ** np.arange(len(self.coefficients)) @ self.coefficients

    def slope(self, time: float) -> np.ndarray:
        length, powers = self.end - self.start, np.arange(len(self.coefficients))
        return powers[1:] * ((time - self.start) / length) ** powers[:-1] @ self.coefficients[1:] / length


class StuckError(Exception):
    """The method cannot go on from this time and state. The message gives advice."""

    def __init__(self, time: float, state: np.ndarray, advice: str) -> None:
        super().__init__(advice)
        self.time, self.state = time, state


class Stepper(ABC):
    def __init__(self, equations: Equations) -> None:
        self.equations, self.system = equations, equations.system
        self.settings, self.duration = self.system.scenario.file.ode, self.system.scenario.duration
        self.clock = Clock(self.system, self.system.rates)
        for delay in equations.delays[equations.delays > 0]:
            if self.duration / delay > _DELAY_STEPS:
                raise InputError(f"a delay of {delay:g} is too short for a run of {self.duration:g}. Set it to 0.")
        if self.settings.step and self.duration / self.settings.step > _MOST_STEPS:
            raise InputError(
                f"ode.step = {self.settings.step:g} is too small for a run of {self.duration:g}. "
                f"Make it at least {self.duration / _MOST_STEPS:g}."
            )

    @abstractmethod
    def restart(self, time: float, state: np.ndarray, constants: np.ndarray, switches: np.ndarray) -> None:
        """Go on from here, which may lie within the last step."""

    @abstractmethod
    def step(self, until: float) -> Polynomial:
        """Go some way towards `until`, or past it. Nothing that a `when` waits for happens before the result starts."""


def adaptive_settings(equations: Equations) -> adaptive.Settings:
    system, scenario, settings = equations.system, equations.system.scenario, equations.system.scenario.file.ode
    floors = np.ones(equations.size)
    floors[: equations.densities] = 1e-4
    return adaptive.Settings(
        settings.tolerance or (1e-10 if equations.densities <= _FEW_DENSITIES else 1e-7),
        floors,
        _METHODS[settings.method],
        min(scenario.duration / 10, settings.step or np.inf),
        0.0,
        system.ceiling / scenario.cell_units,
        address_of_generated(watch_source(system)) if system.watch.outputs else 0,
        Clock(system, system.rates).program,
        max(_WORK_PER_CALL // equations.size, 5),
    )


def records_outputs(system: System) -> bool:
    """Whether the solver keeps the outputs that it passes, which spares a return to Python at each."""
    scenario, cells = system.scenario, system.field.cells
    fits = len(scenario.times) * len(system.species) * cells <= _TABLE_VALUES
    return cells == 1 or (fits and not scenario.damage_thresholds)  # damaged cells are counted at each output


def timetable_of(system: System) -> tuple[np.ndarray, adaptive.Timetable]:
    """With the times at which the constants change."""
    changes, outputs = np.array(sorted(system.change_times)), system.scenario.times
    times = np.union1d(changes, outputs)
    records = np.full(len(times), -1)
    if records_outputs(system):
        records[np.searchsorted(times, outputs)] = np.arange(len(outputs))
    segments = np.searchsorted(changes, times, "right") - 1
    return changes, adaptive.Timetable(times, segments, records)


class AdaptiveStepper(Stepper):
    """It follows the changes of the constants by itself. It may keep the `outputs` that it passes."""

    def __init__(self, equations: Equations) -> None:
        super().__init__(equations)
        system, scenario = self.system, self.system.scenario
        self._settings = adaptive_settings(equations)
        self._changes, self._timetable = timetable_of(system)
        self._segments = self._timetable.segments
        self.outputs = np.empty((len(scenario.times) if records_outputs(system) else 0, equations.caught.start))
        self._progress, self._state = np.zeros(adaptive.PROGRESS), np.zeros(equations.size)
        self._progress[[adaptive.WANTED, adaptive.STIFF]] = 1e-3 * self.duration, self.settings.method == "stiff"
        self._scratch = equations.scratch(history=16)
        self._jacobian: Jacobian | None = equations.jacobian() if self.settings.method == "stiff" else None
        self._load_constants()
        self._slow_steps = 0

    def _load_constants(self) -> None:
        """From now on, for as many changes as fit."""
        system, first = self.system, np.searchsorted(self._changes, self._progress[adaptive.NOW], "right") - 1
        last = first + max(_TABLE_VALUES // (system.zones * (len(system.constant_names) + 1)), 1)
        constants = system.constants_over(self._changes[first:last])
        self._known = (self._changes[first], self._changes[last] if last < len(self._changes) else self.duration)
        self._timetable = self._timetable._replace(segments=self._segments - first)
        self._progress[adaptive.ROUGHNESS] = 0
        solution = (self._progress, self._state, constants, self.equations.delays, self.outputs, np.zeros((), np.int64))
        self._batch = adaptive.Batch(*(part[None] for part in solution))

    def restart(self, time: float, state: np.ndarray, constants: np.ndarray, switches: np.ndarray) -> None:
        self._progress[adaptive.NOW], self._progress[adaptive.ROUGHNESS] = time, 0
        self._state[:], self._scratch.switches[:] = state, switches

    def step(self, until: float) -> Polynomial:
        equations, progress = self.equations, self._progress
        start = progress[adaptive.NOW]
        if not self._known[0] <= start < self._known[1]:
            self._load_constants()
        arguments = (self._settings, self._timetable, self._batch, self._scratch, self._jacobian)
        adaptive.integrate(equations.structure, *arguments, float(min(until, self._known[1])))
        if equations.interruption:
            raise equations.interruption
        fate, now = self._batch.fates[0], float(progress[adaptive.NOW])
        if fate == adaptive.SIGNAL:
            return Polynomial(float(progress[adaptive.BEFORE]), now, self._scratch.work[adaptive.POLYNOMIAL :].copy())
        if fate == adaptive.HISTORY_FULL:
            oldest = now - 2 * equations.delays.max()  # an action may yet go back by a step
            self._scratch, progress[adaptive.KEPT] = with_room(self._scratch, int(progress[adaptive.KEPT]), oldest)
        elif fate == adaptive.NEEDS_JACOBIAN:
            self._jacobian = equations.jacobian()
        if fate in (adaptive.HISTORY_FULL, adaptive.OUT_OF_STEPS):
            steps = self._settings.steps if fate == adaptive.OUT_OF_STEPS else len(self._scratch.past_steps) // 4
            slow = steps * self.duration > _HOPELESS_STEPS * (now - start)
            self._slow_steps = self._slow_steps + steps if slow else 0
        if fate in (adaptive.BAD_RATE, adaptive.STUCK) or self._slow_steps > _PATIENCE:
            advice = "A rate may grow without bound there, or switch on and off endlessly: smooth any comparison in it."
            raise StuckError(now, self._state, "" if fate == adaptive.BAD_RATE else advice)
        return Polynomial(now, now, self._state[None].copy())
