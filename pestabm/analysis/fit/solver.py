"""A well-mixed scenario's ODE, solved for many sets of values at once."""

import functools
from collections.abc import Mapping
from concurrent.futures import Executor

import numpy as np

from pestabm.analysis.fit.integrator import SOLVED, STEP_HEAD, WORK_ROWS, integrate
from pestabm.analysis.pulses import pulses
from pestabm.engines.compiled.cache import address_of_generated
from pestabm.engines.compiled.source import Source
from pestabm.engines.ode.equations import LAST_TRACE
from pestabm.engines.system import ROUNDING, System
from pestabm.errors import InputError
from pestabm.model.arithmetic import on_arrays
from pestabm.model.formula import TIME, Number
from pestabm.model.tape import Tape
from pestabm.scenario.definition import Scenario

_TRACE = 1e-7  # of a species' usual density: below this its error is absolute, not relative
_CANDIDATES_PER_TASK = 128


class Solver:
    """`times` rise and do not repeat. `levels` are the species' usual densities."""

    def __init__(self, scenario: Scenario, times: np.ndarray, levels: np.ndarray, pool: Executor | None = None) -> None:
        if scenario.field.cells > 1 or scenario.move_rates.any():
            raise InputError("a fit needs one closed, well-mixed cell. Give [field] only an 'area'.")
        self._pulses = pulses(scenario, "A fit needs the times at which it was done: use 'at'.")
        self.scenario, self.times, self._levels, self._pool = scenario, times, levels, pool
        self.patience = 1  # multiplies the steps that a candidate may take before it is given up
        self._system = system = System(scenario)
        model = scenario.model
        rates = Tape.of([reaction.rate for reaction in system.reactions], model.formulas)
        self._constants, varying = rates.split([*scenario.species, TIME])
        delayed = [number for number, process in enumerate(model.processes) if process.delay is not None]
        self._delays = Tape.of([model.processes[number].delay or Number(0) for number in delayed], model.formulas)
        self._later = np.maximum(system.change[delayed], 0)
        self._function = address_of_generated(_slope_source(system, varying, len(self._constants.outputs), delayed))
        self._changes = sorted(system.change_times)
        self._plan = self._timetable()

    def __call__(
        self, values: Mapping[str, np.ndarray], count: int, tolerance: float, reach: int | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Densities as (candidate, time, species), NaN where a run failed, and how each run ended.

        `values` holds parameters and starting densities, one for each candidate. `reach` keeps to the first times.
        """
        species = self.scenario.species
        starts = np.tile(self.scenario.starting_density()[:, 0], (count, 1))
        for name in values.keys() & species:
            starts[:, species.index(name)] = values[name]
        constants = np.empty((count, len(self._changes), len(self._constants.outputs)))
        inputs = [self._system.inputs_at(time, values) for time in self._changes]
        for segment, settings in enumerate(inputs):
            for slot, value in enumerate(on_arrays(self._constants, settings)):
                constants[:, segment, slot] = value
        delays = np.empty((count, len(self._later)))
        for slot, value in enumerate(on_arrays(self._delays, inputs[0])):
            delays[:, slot] = value
        times = self.times[:reach]
        plan = tuple(part[: np.searchsorted(self._plan[0], times[-1], "right")] for part in self._plan)
        steps = int(self.patience * (40 + 40 * bool(delays.size) + len(plan[0])) * tolerance**-0.2)
        ceiling = self._system.ceiling / self.scenario.field_units
        limits = (_TRACE * self._levels, ceiling, tolerance, steps, times[-1] * tolerance**0.2 / 10)
        out, fates = np.empty((count, len(times), len(species))), np.empty(count, np.int64)

        def solve(rows: slice) -> None:
            history = np.empty((steps if delays.size else 0, STEP_HEAD + 4 * len(species)))
            scratch = (history, np.zeros((WORK_ROWS, len(species) + len(self._later))), np.empty((len(species),) * 2))
            candidates = (starts[rows], constants[rows], delays[rows])
            integrate(self._function, candidates, self._later, plan, limits, scratch, out[rows], fates[rows])

        tasks = [slice(first, first + _CANDIDATES_PER_TASK) for first in range(0, count, _CANDIDATES_PER_TASK)]
        list(self._pool.map(solve, tasks) if self._pool and len(tasks) > 1 else map(solve, [slice(None)]))
        out[(fates != SOLVED) | ~(delays >= 0).all(axis=1)] = np.nan
        return out, fates

    def _timetable(self) -> tuple[np.ndarray, ...]:
        """Where steps must end. There each density is multiplied, added to and perhaps recorded."""
        scenario = self.scenario
        stops = functools.reduce(np.union1d, [self._changes, list(self._pulses)], self.times)
        kept, added = np.ones((len(stops), len(scenario.species))), np.zeros((len(stops), len(scenario.species)))
        for time, pulse in self._pulses.items():
            kept[np.searchsorted(stops, time)], added[np.searchsorted(stops, time)] = pulse
        records = np.full(len(stops), -1)
        records[np.searchsorted(stops, self.times)] = np.arange(len(self.times))
        return stops, np.searchsorted(self._changes, stops, "right") - 1, records, kept, added


def _slope_source(system: System, rates: Tape, slots: int, delayed: list[int]) -> str:
    """Writes each species' slope without the delayed gains, then the delayed rates. Returns a negative for a bad rate."""
    source, size = Source(), len(system.species)
    densities = [source.let(f"select(x[{at}] < 0.0, 0.0, x[{at}])") for at in range(size)]
    inputs = {f"#{slot}": source.let(f"constants[{slot}]") for slot in range(slots)}
    each = source.evaluate(rates, inputs | dict(zip(system.species, densities, strict=True)) | {TIME: "start"})
    for reaction, species, _ in system.gates:
        share = source.let(f"min({densities[species]} / {LAST_TRACE!r}, 1.0)")
        each[reaction] = source.let(f"select({share} > 0.0, {each[reaction]} * {share}, 0.0)")
    change = system.change.copy()
    change[delayed] = np.minimum(change[delayed], 0)
    for species, column in enumerate(change.T.tolist()):
        terms = [source.let(f"{amount!r} * {rate}") for amount, rate in zip(column, each, strict=True) if amount]
        source.line(f"out[{species}] = {source.total(terms)}")
    source.line(*(f"out[{size + at}] = {each[reaction]}" for at, reaction in enumerate(delayed)))
    lowest = "0.0"
    for rate in each:
        lowest = source.let(f"select({rate} >= {lowest}, {lowest}, select({rate} == {rate}, {rate}, -math.inf))")
    source.line(f"return {lowest} + {ROUNDING!r} * (1.0 + {source.total(densities)})")
    return str(source)
