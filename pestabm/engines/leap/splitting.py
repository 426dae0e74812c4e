"""The field's step: half the reactions, then arrivals, dispersal and development, then the other half (Strang 1968).

Each replicate has its own clock and each block of cells its own random stream, so a replicate does not depend on its
batch or on the number of threads.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from pestabm.engines.compiled.cache import address_of_generated, kernel
from pestabm.engines.compiled.flights import FlightKernels
from pestabm.engines.compiled.source import OWN_SLOTS, ConstantTable, cell_function, vector_function
from pestabm.engines.compiled.vectors import WIDTH, aligned_rows
from pestabm.engines.leap import cell_step
from pestabm.engines.leap.development import develop
from pestabm.engines.leap.movement import LEGS, Hops, fly, hop
from pestabm.engines.leap.pace import MOST_HOPS, StepSize
from pestabm.engines.leap.rules import Rules
from pestabm.engines.leap.waiting import Waiting
from pestabm.engines.population import NO_ROWS, Draws, Population
from pestabm.engines.recording import Recording
from pestabm.engines.system import System
from pestabm.errors import InputError
from pestabm.model.stages import per_individual

_BLOCK = 256 * WIDTH  # cells
_MOST_FLIGHTS = 0.1  # for an individual in one pass, on average


class LeapBatch(Population):
    def __init__(self, system: System, generators: Sequence[np.random.Generator], threads: int = 1) -> None:
        super().__init__(system, Draws(generators), len(generators))
        rows, cells = self.size, system.field.cells
        self._table = np.zeros((rows, cells, len(system.species)))
        self.counts = self._table.transpose(0, 2, 1)
        self._reached = np.zeros((rows, cells, system.parts.size))
        self.reached = self._reached.transpose(0, 2, 1)
        self.switches = np.zeros((rows, cells, len(system.switched)))
        self._waiting = Waiting(system, rows)
        self.waiting = self._waiting.totals
        self._followed = np.array([*system.delayed, *system.trap_of], np.intp)
        self._firings = np.zeros((rows, cells, len(self._followed)))
        self._caught = np.zeros((rows, cells, len(system.trap_of)))
        self._kernels = FlightKernels.of(system.scenario)
        self._blocks = [(first, min(first + _BLOCK, cells)) for first in range(0, cells, _BLOCK)]
        words = np.array([generator.bit_generator.random_raw((len(self._blocks), 4)) for generator in generators])
        self._streams = [words[:, block].copy().view(float) for block in range(len(self._blocks))]
        self._lane_streams = aligned_rows(len(self._blocks), rows, 4)
        for row, generator in enumerate(generators):
            self._lane_streams[:, row] = generator.bit_generator.random_raw((len(self._blocks), 4, WIDTH)).view(float)
        # Padded, so that two threads never write to one cache line.
        self._events = np.zeros((len(self._blocks), rows, len(system.reactions) + 16))
        inputs = OWN_SLOTS + len(system.constant_names) + len(system.switched)
        widest = max(*system.change.shape, inputs, system.parts.shapes.max(), cell_step.PLACES) + 1
        self._scratch = aligned_rows(len(self._blocks), cell_step.SCRATCH_ROWS, widest)
        self._constants = ConstantTable(system)
        self._function = address_of_generated(vector_function(system))
        self._one_cell_function = address_of_generated(cell_function(system, "each")) if system.stages else 0
        fired, changed = np.nonzero(system.immediate)
        self._terms = (
            np.searchsorted(fired, np.arange(len(system.reactions) + 1)).astype(np.uint64),
            changed.astype(np.uint64),
            system.immediate[fired, changed],
        )
        self._moves_parts = bool(system.moves[list(system.parts.spans)].any())
        kinds = np.arange(len(system.species))  # the species of each column that may move
        self._kinds = np.r_[kinds, np.repeat(kinds, system.parts.shapes - 1)] if self._moves_parts else kinds
        self._hops = Hops.of(system.hops[self._kinds], system.field.neighbours, rows)
        self._crowded = _paces_read_densities(system)
        self._develops_first = np.zeros(rows, bool)
        self._pool = ThreadPoolExecutor(threads) if threads > 1 and len(self._blocks) > 1 else None
        self._step_size = StepSize(self, self._table, self._waiting, self._scratch, self._each_block)
        self._is_split = bool(system.moves.any() or len(system.delayed) or system.stages)
        # Unless something must see the state between them, the halves of neighbouring steps run together.
        self._joins_halves = not (system.timed or system.watch.outputs or len(system.delayed))
        self._now, self._reacted = np.zeros(rows), np.zeros(rows)
        self._totals = np.zeros((rows, len(system.species)))  # after the last step

    def restart(self, rows: np.ndarray, times: np.ndarray) -> None:
        self._waiting.ended[rows] = True

    def add(self, rows: np.ndarray, species: int, cells: np.ndarray, numbers: np.ndarray, origin: str) -> None:
        super().add(rows, species, cells, numbers, origin)
        if cells.shape[-1] < self.system.field.cells:
            self._step_size.follow_release(rows[numbers.any(axis=-1)], species)

    def events(self) -> np.ndarray:
        return self._events.sum(axis=0)[:, : len(self.system.reactions)]

    def catches(self, cells: np.ndarray) -> np.ndarray:
        return self._caught[:, cells]

    def totals(self, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        return np.einsum("rcs->rs", self._table[rows])

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)

    def advance(self, until: float, recording: Recording) -> tuple[np.ndarray, np.ndarray]:
        system = self.system
        turnover = cell_step.TURNOVER_WITH_JUMPS if system.jumps_with_density else cell_step.TURNOVER
        constants = self._constants.of(self.constants)
        others = ((system.stage_ended >= 0).nonzero()[0], system.parts.first, int(system.cases is not None))
        rules = Rules(self._function, constants, system.zone, *self._terms, turnover, system.timed, *others)
        rows = self._take_stock(NO_ROWS, until)
        while len(rows):
            self._tick()
            ends = self._now.copy()
            ends[rows] = self._step_size.ends(rules, rows, self._now[rows], until, self._totals)
            self._step(rules, rows, ends, until)
            self._now = ends
            rows = self._take_stock(rows, until)
            if system.watch.outputs and len(rows):  # the driver looks at the conditions after every step
                return rows, ends[rows]
        return NO_ROWS, NO_ROWS

    def _take_stock(self, stepped: np.ndarray, until: float) -> np.ndarray:
        """Returns the rows that have further to go."""
        rows, ceiling = np.empty(self.size, np.intp), float(self.system.ceiling)
        state = (self._table, self.waiting, self._now, self._totals, self.runaway_time)
        return rows[: _take_stock(stepped, ceiling, float(until), *state, rows)]

    def _step(self, rules: Rules, rows: np.ndarray, ends: np.ndarray, until: float) -> None:
        if not self._is_split:
            self._react(rules, rows, ends)
            return
        middles, spans, unstopped = (self._now + ends) / 2, ends - self._now, rows
        self._react(rules, rows, middles)
        if self.system.watch.outputs:
            stopped = middles < (self._now + ends) / 2  # at a threshold
            ends[stopped], unstopped = middles[stopped], rows[~stopped[rows]]
        self._waiting.land(rows, self._table, middles, self._streams[0])
        if self.system.stages:  # taking turns to go first cancels the error of either order
            first = self._develops_first[rows]
            self._develops_first[rows] = ~first & self.system.moves.any()
            self._develop(rules, rows[first], middles, spans)
            self._move(rows, spans)
            self._develop(rules, rows[~first], middles, spans)
        else:
            self._move(rows, spans)
        self._waiting.land(rows, self._table, ends, self._streams[0])
        if len(seen := rows[ends[rows] == until] if self._joins_halves else unstopped):
            self._react(rules, seen, ends)

    def _each_block(self, work: Callable[[int, int, int], Any]) -> list[Any]:
        if len(self._blocks) == 1:
            return [work(0, *self._blocks[0])]

        def run(block: int) -> Any:
            self._tick()
            return work(block, *self._blocks[block])

        return list((self._pool.map if self._pool else map)(run, range(len(self._blocks))))

    def _tick(self) -> None:
        self.tick(self._now[0] / self.system.scenario.duration)

    def _react(self, rules: Rules, rows: np.ndarray, ends: np.ndarray) -> None:
        system, starts = self.system, self._reacted
        for trouble, row, cell, time in self._each_block(
            lambda block, first, last: cell_step.react(
                rules, rows, first, last, starts, ends, self._step_size.bounds, self._table, self._reached, self.switches,
                self._lane_streams[block], self._events[block], self._followed, self._firings, self._scratch[block],
            )
        ):  # fmt: skip
            if trouble == cell_step.BAD_RATE:
                fixed = system.fixed_inputs(self.constants, self.switches[row])
                system.refuse_state(self.counts[row], time, fixed, cell)
            if trouble == cell_step.TOO_STIFF:
                raise InputError(
                    f"at time {time:.6g} some processes are too fast for the leap engine's steps. Use 'ode'."
                )
        self._waiting.add(rows, self._firings, starts, ends)
        starts[rows] = ends[rows]
        if system.trap_of:
            self._caught[rows] += self._firings[rows, :, len(system.delayed) :]

    def _develop(self, rules: Rules, rows: np.ndarray, middles: np.ndarray, spans: np.ndarray) -> None:
        system = self.system
        if not len(rows):
            return
        for row, cell in self._each_block(
            lambda block, first, last: develop(
                rules, self._one_cell_function, system.stage_ended, self._crowded, rows, first, last, middles, spans,
                self._table, self._reached, self.switches, self._streams[block], self._events[block],
                self._scratch[block].reshape(cell_step.SCRATCH_ROWS, -1),
            )
        ):  # fmt: skip
            if row >= 0:
                counts = np.maximum(self.counts[row], (system.parts.shapes > 1)[:, None])
                system.refuse_state(counts, middles[row], system.fixed_inputs(self.constants, self.switches[row]), cell)

    def _move(self, rows: np.ndarray, spans: np.ndarray) -> None:
        parts, table = self.system.parts, self._table
        if self._moves_parts:
            table = np.ascontiguousarray(parts.compartments(self.counts, self.reached).transpose(0, 2, 1))
        self._disperse(table, rows, spans)
        if self.system.flights:
            self._fly(table, rows, spans)
        if self._moves_parts:
            compartments = table.transpose(0, 2, 1)
            self.counts[:], self.reached[:] = parts.counts(compartments), parts.reached(compartments)

    def _disperse(self, table: np.ndarray, rows: np.ndarray, spans: np.ndarray) -> None:
        if not len(self._hops.movers):
            return
        stretches = [(0, LEGS)] if len(self._blocks) == 1 else [(leg, leg + 1) for leg in range(LEGS)]
        is_set = self.system.scenario.file.leap.step  # an automatic step is short enough for one pass
        for some, lengths in _passes(rows, spans, MOST_HOPS / self._hops.rates.max()) if is_set else [(rows, spans)]:
            for legs in stretches:
                self._each_block(partial(self._hop, table, legs, some, lengths))

    def _hop(
        self, table: np.ndarray, legs: tuple[int, int], rows: np.ndarray, spans: np.ndarray, block: int, *cells: int
    ) -> None:
        hop(self._hops, legs, rows, *cells, spans, table, self._lane_streams[block], self._scratch[block])

    def _fly(self, table: np.ndarray, rows: np.ndarray, spans: np.ndarray) -> None:
        """On one thread, since a flight may end in any block."""
        for column, species in enumerate(self._kinds.tolist()):
            if (flights := self.system.flights.get(species)) is None:
                continue
            for some, lengths in _passes(rows, spans, _MOST_FLIGHTS / flights.rate):
                landed = np.zeros(self._table.shape[:2])
                for block, streams in zip(self._blocks, self._streams, strict=True):
                    self._tick()
                    fly(some, *block, table, streams, self._kernels, species, column, lengths * flights.rate, landed)
                table[:, :, column] += landed


@kernel
def _take_stock(
    stepped: np.ndarray,
    ceiling: float,
    until: float,
    counts: np.ndarray,
    waiting: np.ndarray,
    now: np.ndarray,
    totals: np.ndarray,
    runaway_time: np.ndarray,
    going: np.ndarray,
) -> int:
    """Add up the rows that `stepped`, or all if none did, and stop any that the step took past the ceiling.

    Puts those that have further to go in `going`, and returns their number.
    """
    number = 0
    for at in range(len(stepped) or len(now)):
        row, crowd = stepped[at] if len(stepped) else at, 0.0
        for species in range(counts.shape[2]):
            total = 0.0
            for cell in range(counts.shape[1]):
                total += counts[row, cell, species]
            totals[row, species] = total
            crowd += total + waiting[row, species]
        if len(stepped) and crowd > ceiling:
            runaway_time[row] = now[row]
        if now[row] < until and np.isnan(runaway_time[row]):
            going[number], number = row, number + 1
    return number


def _paces_read_densities(system: System) -> bool:
    for stage in system.stages:
        for reaction in stage.processes:
            pace = per_individual(system.reactions[reaction].rate, stage.species, system.formulas)
            if pace is None or set(system.scenario.model.reads(pace)) & set(system.species):
                return True
    return False


def _passes(rows: np.ndarray, spans: np.ndarray, longest: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Cut each row's span into equal passes. Gives the rows that take part in each, and every row's length of pass."""
    passes = np.maximum(np.ceil(spans / longest - 1e-9), 1)
    for done in range(int(passes[rows].max())):
        yield rows[passes[rows] > done], spans / passes
