"""The direct method (Gillespie 1977) for a well-mixed field, with replicates side by side in vector lanes.

The lanes are the columns of one array whose rows are those of a replicate's state. A lane that cannot fire sets its
flag and keeps its state, random stream included, so it draws the same event again once it has been attended to.
That is why output times cannot change a path. The wide and the single loop do the same arithmetic in the same order.
A lane that finishes takes the next replicate of the batch. Where replicates have drawn different values, the last rows
hold each lane's constants, and then their reciprocals.

An event in a stage that has a shape draws its individual by rank, the most developed first. A process that ends the
stage is offered at the rate of the steps from part to part, and happens only if that individual is in the last one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pestabm.engines.compiled.cache import address_of_generated, helper, kernel
from pestabm.engines.compiled.primitives import invoke
from pestabm.engines.compiled.source import CEILING, CELL_UNITS, DURATION, SystemSource
from pestabm.engines.compiled.streams import load_stream, next_bits, store_stream
from pestabm.engines.gillespie import slots
from pestabm.engines.gillespie.slots import CompiledBatch, Layout, Queues, has_room, land, launch, soonest
from pestabm.engines.gillespie.spatial import GridBatch
from pestabm.engines.recording import Recording
from pestabm.engines.system import System

LANES = 32
_ROUNDS = 4096
_FEW_LANES = 6  # below this many, stepping them one by one is quicker than stepping all
_EVENTS_PER_CALL = 4_000_000


def _rank_draws(system: System) -> dict[int, int]:
    """For each stage, which draw picks its individual. Stages share one, unless an event takes from both."""
    draws: dict[int, int] = {}
    for species in system.parts.spans:
        taking = system.change[system.change[:, species] < 0]
        taken = {draw for other, draw in draws.items() if (taking[:, other] < 0).any()}
        draws[species] = min(set(range(len(draws) + 1)) - taken)
    return draws


def _draws(system: System) -> list[str]:
    """What a step draws before it knows whether it can go: it leaves these in the rows after the state."""
    ranks = [f"rank{draw}" for draw in sorted(set(_rank_draws(system).values()))]
    return ["wait", "pick", *ranks]


def _own_constants(system: System) -> int:
    return 0 if system.cases is None else len(system.constant_names)


def lane_function(system: System, wide: bool) -> str:
    """Source that steps every lane, or just the first, until they need attention. It returns its number of rounds."""
    source = SystemSource(system)
    spare, drawn = Layout.of(system).width, _draws(system)
    unused = _row(spare + len(drawn))  # the rounds in which the lane drew and could not fire
    source.line("prefer_wide_vectors()", "rounds = 0", "wasted = 0")
    with source.block(f"while rounds < {_ROUNDS} and wasted < {LANES if wide else 1}:"):
        source.line("rounds += 1")
        if wide:  # short loops keep more lanes in the processor's pipeline than one long one
            with source.block(f"for lane in range({LANES}):"):
                _draw(source)
                source.line(*(f"{_row(spare + row)} = {value}" for row, value in enumerate(drawn)))
                _keep_stream(source)
            with source.block(f"for lane in range({LANES}):"):
                source.line(f"{_row(spare)} = -log({_row(spare)})")
        with source.block(f"for lane in range({LANES if wide else 1}):"):
            if not wide:
                _draw(source)
                source.line("wait = -log(wait)")
            draws = [source.let(_row(spare + row) if wide else value) for row, value in enumerate(drawn)]
            if own := _own_constants(system):
                rows = [_row(spare + len(drawn) + 1 + row) for row in range(2 * own)]
                source.read_constants(rows[:own], rows[own:])
            _Step(source, wide).write(draws)
            if wide:
                source.line(f"{unused} += select(go, 0.0, 1.0)")
            else:
                _keep_stream(source)
    if wide:  # winding a stream back now and then is cheaper than guarding it at every event
        with source.block(f"for lane in range({LANES}):"):
            with source.block(f"if {unused} > 0.0 and {_row(slots.FLAG)} != {slots.IDLE}.0:"):
                source.line(f"stream = wound_back({_stream()}, {len(drawn)} * int({unused}))")
                _keep_stream(source)
            source.line(f"{unused} = 0.0")
    source.line("return float(rounds)")
    return str(source)


def _row(row: int) -> str:
    return f"x[{row * LANES} + lane]"


def _stream() -> str:
    return f"({', '.join(f'to_bits({_row(slots.STREAM + word)})' for word in range(4))})"


def _draw(source: SystemSource) -> None:
    source.line(f"stream = {_stream()}", *(f"{name}, stream = uniform(stream)" for name in _draws(source.system)))


def _keep_stream(source: SystemSource) -> None:
    source.line(*(f"{_row(slots.STREAM + word)} = from_bits(stream[{word}])" for word in range(4)))


class _Step:
    def __init__(self, source: SystemSource, wide: bool) -> None:
        self.source, self.system, self.wide = source, source.system, wide
        self.layout = layout = Layout.of(source.system)
        self.counts = [source.let(_row(slots.TOTALS + species)) for species in range(layout.species)]
        self.switches = [source.let(_row(row)) for row in range(layout.switches, layout.events)]

    def write(self, draws: list[str]) -> None:
        source = self.source
        source.line(f"wait, pick, time = {draws[0]}, {draws[1]}, {_row(slots.TIME)}")
        sums = self._propose_in_window() if self.system.timed else self._propose()
        self._decide()
        self._fire(sums, draws[2:])

    def _propose(self) -> list[str]:
        source = self.source
        rates = source.rates(self.counts, self.switches, "time")
        sums = source.running_sums(rates)
        total = sums[-1] if sums else "0.0"
        source.line(
            f"reach = time + wait / (abs({total}) * {source.slots[CELL_UNITS]})",
            f"target = pick * {total}",
            f"reached = select(reach >= {_row(slots.STOP)}, {slots.REACHED}.0, 0.0)",
            f"reason = select({source.any_bad(rates, total, self.counts)}, {slots.BAD_RATE}.0, reached)",
        )
        return sums

    def _propose_in_window(self) -> list[str]:
        """Thinning (Lewis and Shedler 1979): propose at the rates' bound over a window that holds a few proposals."""
        source, duration = self.source, self.source.slots[DURATION]
        source.line(f"window = {_row(slots.WINDOW)}", "edge = time + window")
        bound = source.running_sums(source.rates(self.counts, self.switches, source.window("time", "edge")))[-1]
        source.line(
            f"pace = abs({bound}) * {source.slots[CELL_UNITS]}",
            "usable = pace < math.inf",
            "proposed = time + wait / pace",
            "reach = select(usable, min(proposed, edge), time)",
            f"target = select(usable & (proposed < edge), pick * {bound}, math.inf)",
            f"shortest = window <= {slots.SHORTEST_WINDOW!r} * {duration}",
            f"longer = select(pace * window < 2.0, min(2.0 * window, {slots.LONGEST_WINDOW!r} * {duration}), window)",
            "adapted = select((pace * window < 8.0) | shortest, longer, 0.5 * window)",
        )
        rates = source.rates(self.counts, self.switches, "reach")
        sums = source.running_sums(rates)
        bad = f"{source.any_bad(rates, sums[-1], self.counts)} | (shortest & (not usable))"
        source.line(
            f"reason = select(reach >= {_row(slots.STOP)}, {slots.REACHED}.0, select({bad}, {slots.BAD_RATE}.0, 0.0))"
        )
        return sums

    def _decide(self) -> None:
        source = self.source
        crowd = source.total(self.counts) + (f" + {_row(slots.HELD)}" if len(self.system.delayed) else "")
        source.line(f"before = {_row(slots.FLAG)}")
        if self.system.watch.outputs:
            conditions = source.conditions(self.counts, "time")
            source.line(
                f"reason = select({conditions} != {_row(slots.WATCHED)}, {slots.CHANGED}.0, reason)",
                f"{_row(slots.WATCHED)} = select(before == 0.0, {conditions}, {_row(slots.WATCHED)})",
            )
        source.line(
            f"reason = select({crowd} > {source.slots[CEILING]}, {slots.RUNAWAY}.0, reason)",
            "flag = select(before == 0.0, reason, before)",
            "go = flag == 0.0",
        )
        if self.system.timed:
            source.line(f"time = select((flag == {slots.BAD_RATE}.0) & (before == 0.0), reach, time)")
        if not self.wide:  # a lone lane may branch, and then its next event need not wait for this one's time
            with source.block("if not go:"):
                source.line(f"{_row(slots.FLAG)}, {_row(slots.TIME)} = flag, time", "return float(rounds)")
            source.line("go, flag = True, 0.0")
        if self.system.timed:
            source.line(f"{_row(slots.WINDOW)} = select(go, adapted, window)")
        source.line(f"{_row(slots.TIME)} = select(go, reach, time)", "target = select(go, target, math.inf)")

    def _develop(self, below: list[str], ranks: list[str]) -> list[str]:
        """Move the drawn individual on by a part, or out of its stage. Returns `below`, as 0 if it only moved on."""
        source, system, moved_on = self.source, self.system, []

        def any_of(chosen: np.ndarray) -> str:
            steps = -np.diff(chosen.astype(float), append=0)
            pairs = zip(steps.tolist(), below, strict=True)
            return source.total([source.let(f"{step!r} * {fired}") for step, fired in pairs if step])

        for species, draw in _rank_draws(system).items():
            span, count = system.parts.spans[species], self.counts[species]
            rows = [_row(self.layout.reached + part) for part in range(span.start, span.stop)]
            reached, rank = [source.let(row) for row in rows], source.let(f"{ranks[draw]} * {count}")
            within = [source.let(f"{rank} < {number}") for number in reached]
            step = source.let(f"select({within[-1]}, 0.0, {any_of(system.stage_ended == species)})")
            gone = source.let(f"{step} - {any_of(system.change[:, species] < 0)}")
            for part, row in enumerate(rows):
                arrives = source.let(f"select({within[part - 1]}, {step}, 0.0)") if part else step
                source.line(f"{row} = {reached[part]} + select({within[part]}, {gone}, {arrives})")
            moved_on.append(step)
        quiet = source.total(moved_on)
        return [source.let(f"select({quiet} == 0.0, {fired}, 0.0)") for fired in below]

    def _fire(self, sums: list[str], ranks: list[str]) -> None:
        """`below[j]` is 1 if the event is reaction j or an earlier one, so the events' rows hold running sums too."""
        source, system = self.source, self.system
        below = [source.let(f"select(target < {total}, 1.0, 0.0)") for total in sums]
        if system.stages:
            below = self._develop(below, ranks)
        source.line(*(f"{_row(self.layout.events + reaction)} += {fired}" for reaction, fired in enumerate(below)))
        steps = -np.diff(system.immediate, axis=0, append=0)
        for species, count in enumerate(self.counts):
            terms = [
                source.let(f"{float(step)!r} * {fired}")
                for step, fired in zip(steps[:, species], below, strict=True)
                if step
            ]
            if terms:
                source.line(f"{_row(slots.TOTALS + species)} = {count} + {source.total(terms)}")
        for queue, reaction in enumerate(system.delayed):
            earlier = below[reaction - 1] if reaction else "0.0"
            source.line(f"flag = select({below[reaction]} > {earlier}, {slots.LAUNCHED + queue}.0, flag)")
        source.line(f"{_row(slots.FLAG)} = flag", f"wasted += (flag != 0.0) & (flag != {slots.IDLE}.0)")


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
        self.counts = self.state[:, slots.TOTALS : self.layout.waiting, None]
        self.reached = self.state[:, self.layout.reached :, None]
        self.switches = self.state[:, None, self.layout.switches : self.layout.events]
        self._single = address_of_generated(lane_function(system, wide=False))
        self._wide = address_of_generated(lane_function(system, wide=True)) if self.size >= _FEW_LANES else 0
        size = (self.layout.width + len(_draws(system)) + 1 + 2 * _own_constants(system)) * LANES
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
        own = np.empty((self.size, 0))
        if self.system.cases is not None:
            with np.errstate(all="ignore"):
                own = np.hstack([self.constants, 1 / self.constants])
        _run(
            self._wide, self._single, self.constant_table, own, self._lanes, self._owners,
            self.state, self.layout, self.queues, outputs, self.until,
        )  # fmt: skip


@helper
def _discard_draws(lane: np.ndarray) -> None:
    """The draws that proposed an event beyond the stop are known to be large, so they cannot be used again."""
    store_stream(lane, slots.STREAM, next_bits(next_bits(load_stream(lane, slots.STREAM))[1])[1])


@helper
def _attend(lane: np.ndarray, row: int, layout: Layout, queues: Queues, outputs: Outputs, until: float) -> bool:
    """Deal with a lane's flag, and set its next stop. Returns whether it runs on."""
    flag, upcoming = lane[slots.FLAG], outputs.upcoming[row]
    if flag >= slots.LAUNCHED:
        launch(queues, row, int(flag) - slots.LAUNCHED, lane[slots.TIME], 0, 1.0, lane, layout)
    elif flag == slots.REACHED:
        due, queue = soonest(queues, row)
        if due <= lane[slots.STOP]:
            land(queues, row, queue, lane, layout)
            lane[slots.TIME], lane[slots.STALE] = due, 1
        elif lane[slots.STOP] < until:
            for species in range(layout.species):
                outputs.total[row, upcoming, species] = lane[slots.TOTALS + species]
                outputs.waiting[row, upcoming, species] = lane[layout.waiting + species]
            outputs.upcoming[row] = upcoming = upcoming + 1
        else:
            return False
    elif flag != slots.RUNNING:
        return False
    if lane[slots.STALE]:
        _discard_draws(lane)
        lane[slots.STALE] = 0
    lane[slots.STOP] = min(until, outputs.times[upcoming], soonest(queues, row)[0])
    lane[slots.FLAG] = slots.RUNNING if has_room(queues, row, 1) else slots.QUEUE_FULL
    return lane[slots.FLAG] == slots.RUNNING


@helper
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for place in range(min(len(source), len(target))):
        target[place] = source[place]


@kernel
def _run(
    wide: int,
    single: int,
    constants: np.ndarray,
    own: np.ndarray,
    lanes: np.ndarray,
    owners: np.ndarray,
    state: np.ndarray,
    layout: Layout,
    queues: Queues,
    outputs: Outputs,
    until: float,
) -> None:
    for lane in range(LANES):
        owners[lane], lanes[slots.FLAG, lane] = -1, slots.IDLE
    next_row, budget = 0, float(_EVENTS_PER_CALL)
    while True:
        live = 0
        for lane in range(LANES):
            while lanes[slots.FLAG, lane] != slots.RUNNING:
                if owners[lane] < 0:
                    while next_row < len(state) and state[next_row, slots.FLAG] != slots.RUNNING:
                        next_row += 1
                    if next_row == len(state):
                        break
                    owners[lane], next_row = next_row, next_row + 1
                    _copy(state[owners[lane]], lanes[:, lane])
                    _copy(own[owners[lane]], lanes[len(lanes) - own.shape[1] :, lane])
                if not _attend(lanes[:, lane], owners[lane], layout, queues, outputs, until):
                    _copy(lanes[:, lane], state[owners[lane]])
                    owners[lane], lanes[slots.FLAG, lane] = -1, slots.IDLE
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


def populate(system: System, generators: Sequence[np.random.Generator]) -> CompiledBatch:
    well_mixed = system.field.cells == 1 and not system.moves.any()
    return LaneBatch(system, generators) if well_mixed else GridBatch(system, generators)
