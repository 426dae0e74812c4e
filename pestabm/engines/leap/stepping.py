"""The field's step: half the reactions, then arrivals and dispersal, then the other half (Strang's splitting).

Its length depends on the scenario alone, and each block of cells has its own random stream, so a replicate does not
depend on its batch or on the number of threads.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from pestabm.engines.chance import Chance
from pestabm.engines.compiled.batch import ConstantTable
from pestabm.engines.compiled.cache import address_of_generated
from pestabm.engines.compiled.flights import Airways
from pestabm.engines.compiled.source import cell_function
from pestabm.engines.leap import reactions
from pestabm.engines.leap.dispersal import exchange, fly
from pestabm.engines.leap.waiting import Waiting
from pestabm.engines.population import NO_ROWS, Population
from pestabm.engines.recording import Recording
from pestabm.engines.system import System
from pestabm.errors import InputError

_BLOCK = 4096  # cells
_MOST_HOPS = 0.8  # for an individual in one pass, on average
_MOST_FLIGHTS = 0.1
_NOTHING = np.empty((0, 0, 0, 0))


def field_step(system: System) -> float:
    scenario = system.scenario
    if scenario.file.leap.step:
        return min([scenario.file.leap.step, *system.delays[system.delayed]])
    longest = scenario.duration / (500 if system.timed or system.watch.outputs else 50)
    if not system.moves.any() and not len(system.delayed):
        return longest
    density = scenario.starting_density() + 1 / scenario.cell_units
    rates = system.rates_at(
        density, 0.0, system.fixed_inputs(system.constants_at(0), np.ones((1, len(system.switched))))
    )
    turnover = np.maximum(-system.change, 0).T @ np.nan_to_num(rates.sum(axis=1)) / density.sum(axis=1)
    quickest = max(turnover.max() / (0.2 if len(system.delayed) else 0.5), system.moves.max() / _MOST_HOPS, 1 / longest)
    return min([max(1 / quickest, scenario.duration / 5000), *system.delays[system.delayed] / 4])


class LeapBatch(Population):
    def __init__(self, system: System, generators: Sequence[np.random.Generator], threads: int) -> None:
        super().__init__(system, Chance(generators), len(generators))
        rows, cells = self.size, system.field.cells
        self._table = np.zeros((rows, cells, len(system.species)))
        self.counts = self._table.transpose(0, 2, 1)
        self.switches = np.zeros((rows, cells, len(system.switched)))
        self._waiting = Waiting(system, self.chance, rows)
        self.waiting = self._waiting.totals
        self._followed = np.array([*system.delayed, *system.trap_of], np.intp)
        self._firings = np.zeros((rows, cells, len(self._followed)))
        self._caught = np.zeros((rows, cells, len(system.trap_of)))
        self._airways = Airways.of(system.scenario)
        self._blocks = [(first, min(first + _BLOCK, cells)) for first in range(0, cells, _BLOCK)]
        words = np.array([generator.bit_generator.random_raw((len(self._blocks), 4)) for generator in generators])
        self._streams = [words[:, block].copy().view(float) for block in range(len(self._blocks))]
        # Padded, so that two threads never write to one cache line.
        self._events = np.zeros((len(self._blocks), rows, len(system.reactions) + 16))
        self._scratch = np.zeros((len(self._blocks), reactions.SCRATCH_ROWS, max(system.change.shape) + 16))
        self._constants = ConstantTable(system)
        self._function = address_of_generated(cell_function(system, "each"))
        fired, changed = np.nonzero(system.immediate)
        self._terms = (
            np.searchsorted(fired, np.arange(len(system.reactions) + 1)).astype(np.uint64),
            changed.astype(np.uint64),
            system.immediate[fired, changed],
        )
        self._movers = np.flatnonzero(system.hops.any(axis=1))
        self._in_transit = np.zeros((2, rows, cells, len(self._movers), 4))
        self._pool = ThreadPoolExecutor(threads) if threads > 1 and len(self._blocks) > 1 else None
        self._longest = field_step(system)
        self._now = self._reacted = 0.0

    def restart(self, rows: np.ndarray, times: np.ndarray) -> None:
        """Every step reads the counts and constants afresh."""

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
        while self._now < until and len(rows := np.flatnonzero(np.isnan(self.runaway_time))):
            start, steps = self._now, math.ceil((until - self._now) / self._longest - 1e-9)
            end = until if steps <= 1 else start + (until - start) / steps
            self._step(rows, start, end, end == until)
            self._now = end
            self.runaway_time[rows[(self.totals() + self.waiting).sum(axis=1)[rows] > self.system.ceiling]] = end
            if self.system.watch.outputs and end < until:  # the driver looks at the conditions after every step
                rows = np.flatnonzero(np.isnan(self.runaway_time))
                return rows, np.full(len(rows), end)
        return NO_ROWS, NO_ROWS

    def _step(self, rows: np.ndarray, start: float, end: float, last: bool) -> None:
        if not self.system.moves.any() and not len(self.system.delayed):
            self._react(rows, start, end)
            return
        middle = (start + end) / 2
        self._react(rows, self._reacted, middle)
        self._waiting.land(rows, self._table, middle)
        self._disperse(rows, end - start)
        self._fly(rows, end - start)
        self._waiting.land(rows, self._table, end)
        # Unless something must see the state here, this half runs together with the first of the next step.
        self._reacted = end if last or self.system.watch.outputs or len(self.system.delayed) else middle
        if self._reacted == end:
            self._react(rows, middle, end)

    def _each_block(self, work: Callable[[int, int, int], Any]) -> list[Any]:
        def run(block: int) -> Any:
            self.tick(self._now / self.system.scenario.duration)
            return work(block, *self._blocks[block])

        return list((self._pool.map if self._pool else map)(run, range(len(self._blocks))))

    def _react(self, rows: np.ndarray, start: float, end: float) -> None:
        system = self.system
        rules = reactions.Rules(self._function, self._constants.of(self.constants), system.zone, *self._terms)
        for trouble, row, cell, time in self._each_block(
            lambda block, first, last: reactions.react(
                rules, rows, first, last, start, end - start, self._table, self.switches, self._streams[block],
                self._events[block], self._followed, self._firings, self._scratch[block],
            )
        ):  # fmt: skip
            if trouble == reactions.BAD_RATE:
                fixed = system.fixed_inputs(self.constants, self.switches[row])
                system.refuse_state(self.counts[row], time + 1e-9 * (end - time), fixed, cell)
            if trouble == reactions.TOO_STIFF:
                raise InputError(
                    f"at time {time:.6g} some processes are too fast for the leap engine's steps. Use 'ode'."
                )
        self._waiting.add(rows, self._firings, start, end)
        if system.trap_of:
            self._caught[rows] += self._firings[rows, :, len(system.delayed) :]

    def _disperse(self, rows: np.ndarray, span: float) -> None:
        """An individual hops twice with chance λ²/2 and once with λ − λ², which is Poisson's law to second order."""
        hops = self.system.hops[self._movers]
        if not len(hops):
            return
        across, along = hops[:, :2].sum(axis=1), hops[:, 2:].sum(axis=1)
        splits = np.column_stack(
            [across / (across + along), hops[:, 0] / np.maximum(across, 1e-300), hops[:, 2] / np.maximum(along, 1e-300)]
        )
        passes = math.ceil(span * (across + along).max() / _MOST_HOPS - 1e-9) or 1
        mean = span * (across + along) / passes
        first, second = self._in_transit
        for _ in range(passes):
            self._exchange(rows, splits, mean - mean**2 / 2, _NOTHING, first)
            self._exchange(rows, splits, mean / (2 - mean), first, second)
            self._exchange(rows, splits, mean, second, _NOTHING)

    def _fly(self, rows: np.ndarray, span: float) -> None:
        """On one thread, since a flight may end in any block."""
        for species, flights in self.system.scenario.flights.items():
            passes = math.ceil(span * flights.rate / _MOST_FLIGHTS)
            for _ in range(passes):
                landed = np.zeros(self._table.shape[:2])
                for block, streams in zip(self._blocks, self._streams, strict=True):
                    self.tick(self._now / self.system.scenario.duration)
                    fly(
                        rows, *block, self._table, streams, self._airways, species, span * flights.rate / passes, landed
                    )
                self._table[:, :, species] += landed

    def _exchange(
        self, rows: np.ndarray, splits: np.ndarray, shares: np.ndarray, received: np.ndarray, sent: np.ndarray
    ) -> None:
        neighbours = self.system.field.neighbours
        self._each_block(
            lambda block, first, last: exchange(
                rows,
                first,
                last,
                self._table,
                self._streams[block],
                neighbours,
                self._movers,
                splits,
                shares,
                received,
                sent,
            )
        )
