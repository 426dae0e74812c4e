"""The generated inner loop for a well-mixed field: one event in each lane, with no branch.

The lanes are the columns of one array whose rows are those of a replicate's state. A lane that cannot fire sets its
flag and keeps its state, random stream included, so it draws the same event again once it has been attended to.
That is why output times cannot change a path. The wide and the single loop do the same arithmetic in the same order.
"""

import numpy as np

from pestabm.engines.compiled import state as at
from pestabm.engines.compiled.source import CEILING, CELL_UNITS, DURATION, SystemSource
from pestabm.engines.system import System

LANES = 32
_ROUNDS = 4096
_DRAWS = ("wait", "pick", *(f"from_bits(stream[{word}])" for word in range(4)))
SPARE_ROWS = len(_DRAWS)


def lane_function(system: System, wide: bool) -> str:
    """Source that steps every lane, or just the first, until they need attention. It returns its number of rounds."""
    source = SystemSource(system)
    spare = at.Layout.of(system).width
    source.line("prefer_wide_vectors()", "rounds = 0", "wasted = 0")
    with source.block(f"while rounds < {_ROUNDS} and wasted < {LANES if wide else 1}:"):
        source.line("rounds += 1")
        if wide:  # short loops keep more lanes in the processor's pipeline than one long one
            with source.block(f"for lane in range({LANES}):"):
                _draw(source)
                source.line(*(f"{_row(spare + row)} = {value}" for row, value in enumerate(_DRAWS)))
        with source.block(f"for lane in range({LANES if wide else 1}):"):
            if not wide:
                _draw(source)
            draws = [source.let(_row(spare + row) if wide else value) for row, value in enumerate(_DRAWS)]
            _Step(source, wide).write(draws)
    source.line("return float(rounds)")
    return str(source)


def _row(row: int) -> str:
    return f"x[{row * LANES} + lane]"


def _draw(source: SystemSource) -> None:
    words = ", ".join(f"to_bits({_row(at.STREAM + word)})" for word in range(4))
    source.line(f"wait, drawn = exponential(({words}))", "pick, stream = uniform(drawn)")


class _Step:
    def __init__(self, source: SystemSource, wide: bool) -> None:
        self.source, self.system, self.wide = source, source.system, wide
        self.layout = layout = at.Layout.of(source.system)
        self.counts = [source.let(_row(at.TOTALS + species)) for species in range(layout.species)]
        self.switches = [source.let(_row(row)) for row in range(layout.switches, layout.events)]

    def write(self, draws: list[str]) -> None:
        source = self.source
        source.line(f"wait, pick, time = {draws[0]}, {draws[1]}, {_row(at.TIME)}")
        sums = self._propose_in_window() if self.system.timed else self._propose()
        self._decide()
        for row, word in enumerate(draws[2:], start=at.STREAM):
            source.line(f"{_row(row)} = select(go, {word}, {_row(row)})")
        self._fire(sums)

    def _propose(self) -> list[str]:
        source = self.source
        rates = source.rates(self.counts, self.switches, "time")
        sums = source.running_sums(rates)
        total = sums[-1] if sums else "0.0"
        source.line(
            f"reach = time + wait / (abs({total}) * {source.slots[CELL_UNITS]})",
            f"target = pick * {total}",
            f"reached = select(reach >= {_row(at.STOP)}, {at.REACHED}.0, 0.0)",
            f"reason = select({source.any_bad(rates, total, self.counts)}, {at.BAD_RATE}.0, reached)",
        )
        return sums

    def _propose_in_window(self) -> list[str]:
        """Thinning: propose at the rates' bound over a window that adapts to hold a few proposals."""
        source, duration = self.source, self.source.slots[DURATION]
        source.line(f"window = {_row(at.WINDOW)}", "edge = time + window")
        bound = source.running_sums(source.rates(self.counts, self.switches, source.window("time", "edge")))[-1]
        source.line(
            f"pace = abs({bound}) * {source.slots[CELL_UNITS]}",
            "usable = pace < math.inf",
            "proposed = time + wait / pace",
            "reach = select(usable, min(proposed, edge), time)",
            f"target = select(usable & (proposed < edge), pick * {bound}, math.inf)",
            f"shortest = window <= {at.SHORTEST_WINDOW!r} * {duration}",
            f"longer = select(pace * window < 2.0, min(2.0 * window, {at.LONGEST_WINDOW!r} * {duration}), window)",
            "adapted = select((pace * window < 8.0) | shortest, longer, 0.5 * window)",
        )
        rates = source.rates(self.counts, self.switches, "reach")
        sums = source.running_sums(rates)
        bad = f"{source.any_bad(rates, sums[-1], self.counts)} | (shortest & (not usable))"
        source.line(f"reason = select(reach >= {_row(at.STOP)}, {at.REACHED}.0, select({bad}, {at.BAD_RATE}.0, 0.0))")
        return sums

    def _decide(self) -> None:
        source = self.source
        crowd = source.total(self.counts) + (f" + {_row(at.HELD)}" if len(self.system.delayed) else "")
        source.line(f"before = {_row(at.FLAG)}")
        if self.system.watch.outputs:
            conditions = source.conditions(self.counts, "time")
            source.line(
                f"reason = select({conditions} != {_row(at.WATCHED)}, {at.CHANGED}.0, reason)",
                f"{_row(at.WATCHED)} = select(before == 0.0, {conditions}, {_row(at.WATCHED)})",
            )
        source.line(
            f"reason = select({crowd} > {source.slots[CEILING]}, {at.RUNAWAY}.0, reason)",
            "flag = select(before == 0.0, reason, before)",
            "go = flag == 0.0",
        )
        if self.system.timed:
            source.line(f"time = select((flag == {at.BAD_RATE}.0) & (before == 0.0), reach, time)")
        if not self.wide:  # a lone lane may branch, and then its next event need not wait for this one's time
            with source.block("if not go:"):
                source.line(f"{_row(at.FLAG)}, {_row(at.TIME)} = flag, time", "return float(rounds)")
            source.line("go, flag = True, 0.0")
        if self.system.timed:
            source.line(f"{_row(at.WINDOW)} = select(go, adapted, window)")
        source.line(f"{_row(at.TIME)} = select(go, reach, time)", "target = select(go, target, math.inf)")

    def _fire(self, sums: list[str]) -> None:
        """`below[j]` is 1 if the event is reaction j or an earlier one, so the events' rows hold running sums too."""
        source, system = self.source, self.system
        below = [source.let(f"select(target < {total}, 1.0, 0.0)") for total in sums]
        source.line(*(f"{_row(self.layout.events + reaction)} += {fired}" for reaction, fired in enumerate(below)))
        steps = -np.diff(system.immediate, axis=0, append=0)
        for species, count in enumerate(self.counts):
            terms = [
                source.let(f"{float(step)!r} * {fired}")
                for step, fired in zip(steps[:, species], below, strict=True)
                if step
            ]
            if terms:
                source.line(f"{_row(at.TOTALS + species)} = {count} + {source.total(terms)}")
        for queue, reaction in enumerate(system.delayed):
            earlier = below[reaction - 1] if reaction else "0.0"
            source.line(f"flag = select({below[reaction]} > {earlier}, {at.LAUNCHED + queue}.0, flag)")
        source.line(f"{_row(at.FLAG)} = flag", f"wasted += (flag != 0.0) & (flag != {at.IDLE}.0)")
