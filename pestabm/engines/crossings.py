"""The times at which a comparison that reads only the clock changes its answer, such as `t >= 10`."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from pestabm.engines.system import System
from pestabm.model.arithmetic import on_arrays
from pestabm.model.formula import TIME
from pestabm.model.tape import Tape

_SCAN_POINTS = 20_000
_MIXED_CHECKS = 1000


def first_change(changed: Callable[[float], bool], before: float, after: float) -> float:
    """The first float in (before, after] at which `changed` holds, by bisection."""
    while before < (middle := (before + after) / 2) < after:
        before, after = (before, middle) if changed(middle) else (middle, after)
    return after


def clock_crossings(system: System, tape: Tape) -> set[float]:
    reads_clock = tape.depends_on([TIME])
    reads_state = tape.depends_on([*system.species, *system.switch_names])
    clocks = [tape.select([at]) for at in tape.comparisons if reads_clock[at] and not reads_state[at]]
    duration = system.scenario.duration
    found: set[float] = set()
    for start, end in pairwise(sorted({*system.change_times, duration}) if clocks else []):
        constants = dict(zip(system.constant_names, system.constants_at(start)[0], strict=True))
        times = np.linspace(start, end, 2 + int(_SCAN_POINTS * (end - start) / duration))
        for clock in clocks:
            found.update(_flips(clock, constants, times))
    return found


def _flips(clock: Tape, constants: dict[str, float], times: np.ndarray) -> list[float]:
    def truth(time: float | np.ndarray) -> np.ndarray:
        return on_arrays(clock, {**constants, TIME: time})[0]

    def flip_after(before: float, after: float) -> float:
        return first_change(lambda time: bool(truth(time) != truth(before)), before, after)

    return [flip_after(float(times[at]), float(times[at + 1])) for at in np.flatnonzero(np.diff(truth(times)))]


def watch_times(system: System) -> set[float]:
    """When a watched condition may turn true with no event. One that compares the clock with a density is polled."""
    reads_clock, reads_state = system.watch.depends_on([TIME]), system.watch.depends_on(system.species)
    mixed = any(reads_clock[at] and reads_state[at] for at in system.watch.comparisons)
    polls = np.linspace(0, system.scenario.duration, _MIXED_CHECKS + 1).tolist() if mixed else []
    return {*polls, *clock_crossings(system, system.watch)}
