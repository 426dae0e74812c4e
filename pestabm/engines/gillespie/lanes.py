"""Well-mixed replicates side by side in vector lanes. A lane that finishes takes the next replicate of the batch."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pestabm.engines.compiled import state as at
from pestabm.engines.compiled.batch import CompiledBatch
from pestabm.engines.compiled.cache import address_of_generated, helper, kernel
from pestabm.engines.compiled.primitives import invoke
from pestabm.engines.compiled.state import Layout, Queues, has_room, land, launch, soonest
from pestabm.engines.compiled.streams import load_stream, next_bits, store_stream
from pestabm.engines.gillespie.lane_source import LANES, SPARE_ROWS, lane_function
from pestabm.engines.recording import Recording
from pestabm.engines.system import System

_FEW_LANES = 6  # below this many, stepping them one by one is quicker than stepping all
_EVENTS_PER_CALL = 4_000_000


class Outputs(NamedTuple):
    times: np.ndarray
    upcoming: np.ndarray  # (row): the index of the next one
    total: np.ndarray
    waiting: np.ndarray


class LaneBatch(CompiledBatch):
    records_outputs = True
    exact_pauses = True

    def __init__(self, system: System, generators: Sequence[np.random.Generator]) -> None:
        super().__init__(system, generators)
        self.counts = self.state[:, at.TOTALS : self.layout.waiting, None]
        self.switches = self.state[:, None, self.layout.switches : self.layout.events]
        self._single = address_of_generated(lane_function(system, wide=False))
        self._wide = address_of_generated(lane_function(system, wide=True)) if self.size >= _FEW_LANES else 0
        size = (self.layout.width + SPARE_ROWS) * LANES
        buffer = np.zeros(size + 8)
        aligned = buffer[-buffer.ctypes.data % 64 // 8 :]
        self._lanes = aligned[:size].reshape(-1, LANES)
        self._owners = np.empty(LANES, np.int64)
        self._upcoming = np.zeros(self.size, np.int64)

    def events(self) -> np.ndarray:
        return np.diff(super().events(), axis=1, prepend=0)

    def catches(self, cells: np.ndarray) -> np.ndarray:
        return self.events()[:, None, list(self.system.trap_of)]

    def advance(self, until: float, recording: Recording) -> tuple[np.ndarray, np.ndarray]:
        if until > self.until:  # the driver has recorded everything up to its last stop
            self._upcoming[:] = np.searchsorted(self.system.scenario.times, self.until, side="right")
        return super().advance(until, recording)

    def _run_a_while(self, recording: Recording) -> None:
        arrays = recording.replicates
        outputs = Outputs(self.system.scenario.times, self._upcoming, arrays["total"], arrays["waiting"])
        _run(
            self._wide, self._single, self.constant_table, self._lanes, self._owners,
            self.state, self.layout, self.queues, outputs, self.until,
        )  # fmt: skip


@helper
def _discard_draws(lane: np.ndarray) -> None:
    """The draws that proposed an event beyond the stop are known to be large, so they cannot be used again."""
    store_stream(lane, at.STREAM, next_bits(next_bits(load_stream(lane, at.STREAM))[1])[1])


@helper
def _attend(lane: np.ndarray, row: int, layout: Layout, queues: Queues, outputs: Outputs, until: float) -> bool:
    """Deal with a lane's flag, and set its next stop. Returns whether it runs on."""
    flag, upcoming = lane[at.FLAG], outputs.upcoming[row]
    if flag >= at.LAUNCHED:
        launch(queues, row, int(flag) - at.LAUNCHED, lane[at.TIME], 0, 1.0, lane, layout)
    elif flag == at.REACHED:
        due, queue = soonest(queues, row)
        if due <= lane[at.STOP]:
            land(queues, row, queue, lane, layout)
            lane[at.TIME], lane[at.STALE] = due, 1
        elif lane[at.STOP] < until:
            for species in range(layout.species):
                outputs.total[row, upcoming, species] = lane[at.TOTALS + species]
                outputs.waiting[row, upcoming, species] = lane[layout.waiting + species]
            outputs.upcoming[row] = upcoming = upcoming + 1
        else:
            return False
    elif flag != at.RUNNING:
        return False
    if lane[at.STALE]:
        _discard_draws(lane)
        lane[at.STALE] = 0
    lane[at.STOP] = min(until, outputs.times[upcoming], soonest(queues, row)[0])
    lane[at.FLAG] = at.RUNNING if has_room(queues, row, 1) else at.QUEUE_FULL
    return lane[at.FLAG] == at.RUNNING


@helper
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for place in range(min(len(source), len(target))):
        target[place] = source[place]


@kernel
def _run(
    wide: int,
    single: int,
    constants: np.ndarray,
    lanes: np.ndarray,
    owners: np.ndarray,
    state: np.ndarray,
    layout: Layout,
    queues: Queues,
    outputs: Outputs,
    until: float,
) -> None:
    for lane in range(LANES):
        owners[lane], lanes[at.FLAG, lane] = -1, at.IDLE
    next_row, budget = 0, float(_EVENTS_PER_CALL)
    while True:
        live = 0
        for lane in range(LANES):
            while lanes[at.FLAG, lane] != at.RUNNING:
                if owners[lane] < 0:
                    while next_row < len(state) and state[next_row, at.FLAG] != at.RUNNING:
                        next_row += 1
                    if next_row == len(state):
                        break
                    owners[lane], next_row = next_row, next_row + 1
                    _copy(state[owners[lane]], lanes[:, lane])
                if not _attend(lanes[:, lane], owners[lane], layout, queues, outputs, until):
                    _copy(lanes[:, lane], state[owners[lane]])
                    owners[lane], lanes[at.FLAG, lane] = -1, at.IDLE
            live += owners[lane] >= 0
        if live == 0 or budget <= 0:
            break
        if live >= _FEW_LANES:
            budget -= LANES * invoke(wide, lanes.ctypes.data, constants.ctypes.data, 0, 0.0, 0.0, 0)
        else:
            for lane in range(LANES):
                if owners[lane] >= 0:
                    budget -= 2 * invoke(single, lanes[0, lane:].ctypes.data, constants.ctypes.data, 0, 0.0, 0.0, 0)
    for lane in range(LANES):
        if owners[lane] >= 0:
            _copy(lanes[:, lane], state[owners[lane]])
