"""The reactions in each cell over a span of time, in local steps of the cell's own length.

A reaction that changes a scarce species is exact, since that is where eradication is decided. The others leap.
In one local step:
1. read the rates, and make the step short enough that no abundant species turns over by much;
2. predict the abundant species at the step's middle and end, by Kutta's third-order rule;
3. with those held at the middle, fire the exact reactions one by one, and integrate the rates of the others;
4. draw each of the others from its Poisson law, and correct it for the feedback of that noise within the step.
"""

from typing import NamedTuple

import numpy as np

from pestabm.engines.compiled.cache import helper, kernel
from pestabm.engines.compiled.primitives import invoke
from pestabm.engines.compiled.source import CEILING
from pestabm.engines.compiled.streams import Stream, exponential, load_stream, store_stream, uniform
from pestabm.engines.leap.draws import poisson

SOUND, BAD_RATE, TOO_STIFF = range(3)
SCRATCH_ROWS = 10

_SCARCE = 32
_TURNOVER = 0.2
_CORRECTED_ABOVE = 6  # expected events; with fewer, a correction could take the number below zero
_MOST_STEPS = 2_000_000


class Rules(NamedTuple):
    propensities: int  # the generated function's address
    constants: np.ndarray
    zone: np.ndarray
    first_term: np.ndarray  # (reaction + 1): where each one's changes begin in the next two
    term_species: np.ndarray
    term_change: np.ndarray


class Work(NamedTuple):
    function: int
    constants: int
    switches: int
    counts: np.ndarray  # the cell's own
    held: np.ndarray  # by species
    trial: np.ndarray
    drift: np.ndarray
    losses: np.ndarray
    start: np.ndarray  # by reaction
    middle: np.ndarray
    current: np.ndarray
    leaps: np.ndarray  # 1 for a reaction that leaps, 0 for an exact one
    expected: np.ndarray
    drawn: np.ndarray


@helper
def _rates(work: Work, counts: np.ndarray, time: float, out: np.ndarray) -> float:
    return invoke(work.function, counts.ctypes.data, work.constants, work.switches, time, time, out.ctypes.data)


@helper
def _add(rules: Rules, reaction: int, firings: float, counts: np.ndarray) -> None:
    for term in range(rules.first_term[reaction], rules.first_term[reaction + 1]):
        counts[rules.term_species[term]] += firings * rules.term_change[term]


@helper
def _plan(rules: Rules, work: Work, longest: float) -> float:
    """1. Sets `leaps` and `drift`, and returns the step."""
    for species in range(len(work.counts)):
        work.drift[species] = work.losses[species] = 0.0
    for reaction in range(len(rules.first_term) - 1):
        leaps = True
        for term in range(rules.first_term[reaction], rules.first_term[reaction + 1]):
            leaps &= work.counts[rules.term_species[term]] >= _SCARCE * abs(rules.term_change[term])
        work.leaps[reaction] = leaps
        for term in range(rules.first_term[reaction], rules.first_term[reaction + 1]):
            flow = leaps * work.start[reaction] * rules.term_change[term]
            work.drift[rules.term_species[term]] += flow
            work.losses[rules.term_species[term]] -= min(flow, 0.0)
    quickest = 0.0
    for species in range(len(work.counts)):
        quickest = max(
            quickest, (work.losses[species] + max(work.drift[species], 0.0)) / max(work.counts[species], 1.0)
        )
    return longest / max(np.ceil(longest * quickest * (1 / _TURNOVER)), 1.0)


@helper
def _predict(rules: Rules, work: Work, time: float, step: float) -> None:
    """2. Sets `held` and `middle`, and leaves in `drawn` what Simpson's rule adds to the midpoint rule."""
    reactions = len(rules.first_term) - 1
    for species in range(len(work.counts)):
        work.held[species] = work.counts[species] + 0.5 * step * work.drift[species]
        work.trial[species] = work.counts[species] - step * work.drift[species]
    sound = _rates(work, work.held, time + 0.5 * step, work.middle) >= 0
    for reaction in range(reactions):
        _add(rules, reaction, 2 * step * work.leaps[reaction] * work.middle[reaction], work.trial)
    # Just inside the step, because a rate such as `t < 10` may end with it.
    sound = sound and _rates(work, work.trial, time + (1 - 1e-9) * step, work.current) >= 0
    for reaction in range(reactions):
        if not sound:  # only a real state may stop the run
            work.middle[reaction] = work.current[reaction] = work.start[reaction]
        work.drawn[reaction] = (
            step * (1 / 6) * (work.start[reaction] - 2 * work.middle[reaction] + work.current[reaction])
        )
        work.current[reaction], work.expected[reaction] = work.middle[reaction], 0.0
    if not sound:
        for species in range(len(work.counts)):
            work.held[species] = work.counts[species]


@helper
def _fire_exactly(
    rules: Rules, work: Work, time: float, step: float, fired: np.ndarray, stream: Stream
) -> tuple[float, Stream]:
    """3. Returns the time covered: less than the step if the plan no longer suits the cell."""
    reactions, covered = len(rules.first_term) - 1, 0.0
    for _ in range(4 * _SCARCE):
        total = 0.0
        for reaction in range(reactions):
            total += (1 - work.leaps[reaction]) * work.current[reaction]
        wait = np.inf
        if total > 0:
            wait, stream = exponential(stream)
            wait /= total
        for reaction in range(reactions):
            work.expected[reaction] += min(wait, step - covered) * work.current[reaction]
        if wait >= step - covered:
            return step, stream
        covered += wait
        pick, stream = uniform(stream)
        chosen, running = 0, 0.0
        for reaction in range(reactions - 1):
            running += (1 - work.leaps[reaction]) * work.current[reaction]
            chosen += running <= pick * total
        if _affordable(rules, chosen, 1.0, work.counts):
            fired[chosen] += 1
            _add(rules, chosen, 1.0, work.counts)
            _add(rules, chosen, 1.0, work.held)
        suits = _rates(work, work.held, time + 0.5 * step, work.current) >= 0
        for reaction in range(reactions):
            suits &= (
                work.leaps[reaction] * (work.current[reaction] - 2 * work.middle[reaction]) * step < _TURNOVER * _SCARCE
            )
        if not suits:
            break
    return covered, stream


@helper
def _affordable(rules: Rules, reaction: int, firings: float, counts: np.ndarray) -> float:
    for term in range(rules.first_term[reaction], rules.first_term[reaction + 1]):
        if counts[rules.term_species[term]] + firings * rules.term_change[term] < 0:
            firings = np.floor(counts[rules.term_species[term]] / -rules.term_change[term])
    return firings


@helper
def _leap(rules: Rules, work: Work, time: float, step: float, whole: bool, fired: np.ndarray, stream: Stream) -> Stream:
    """4. Without the correction, a variance would be too large by about the turnover."""
    reactions, corrected = len(rules.first_term) - 1, False
    for reaction in range(reactions):
        mean = max(work.leaps[reaction] * (work.expected[reaction] + whole * work.drawn[reaction]), 0.0)
        work.expected[reaction], work.drawn[reaction] = mean, 0.0
        if mean > 0:
            work.drawn[reaction], stream = poisson(mean, stream)
            _add(rules, reaction, work.drawn[reaction] - mean, work.held)
            corrected |= mean > _CORRECTED_ABOVE
    corrected = corrected and whole and _rates(work, work.held, time + 0.5 * step, work.middle) >= 0
    for reaction in range(reactions):
        firings = work.drawn[reaction]
        if corrected and work.expected[reaction] > _CORRECTED_ABOVE:
            dither, stream = uniform(stream)
            firings = max(
                firings + np.floor(0.5 * step * (work.middle[reaction] - work.current[reaction]) + dither), 0.0
            )
        if firings > 0:
            firings = _affordable(rules, reaction, firings, work.counts)
            fired[reaction] += firings
            _add(rules, reaction, firings, work.counts)
    return stream


@helper
def _run_cell(
    rules: Rules, work: Work, start: float, span: float, fired: np.ndarray, stream: Stream
) -> tuple[int, float, Stream]:
    left, ceiling = span, rules.constants[0, CEILING]
    for _ in range(_MOST_STEPS):
        time = start + (span - left)
        if not _rates(work, work.counts, time + 1e-9 * left, work.start) >= 0:
            return BAD_RATE, time, stream
        step = _plan(rules, work, left)
        _predict(rules, work, time, step)
        covered, stream = _fire_exactly(rules, work, time, step, fired, stream)
        stream = _leap(rules, work, time, step, covered == step, fired, stream)
        left -= covered
        crowd = 0.0
        for count in work.counts:
            crowd += count
        if left <= 0 or crowd > ceiling:
            return SOUND, time, stream
    return TOO_STIFF, time, stream


@kernel
def react(
    rules: Rules,
    rows: np.ndarray,
    first: int,
    last: int,
    start: float,
    span: float,
    counts: np.ndarray,
    switches: np.ndarray,
    streams: np.ndarray,
    events: np.ndarray,
    followed: np.ndarray,
    firings: np.ndarray,
    scratch: np.ndarray,
) -> tuple[int, int, int, float]:
    """For one block of cells. Returns SOUND, or a trouble with its row, cell and time.

    `firings` gets how often each `followed` reaction fired in each cell.
    """
    for row in rows:
        stream, fired = load_stream(streams[row], 0), events[row]
        for cell in range(first, last):
            work = Work(
                rules.propensities, rules.constants[rules.zone[cell]].ctypes.data, switches[row, cell].ctypes.data,
                counts[row, cell], scratch[0], scratch[1], scratch[2], scratch[3], scratch[4], scratch[5], scratch[6],
                scratch[7], scratch[8], scratch[9],
            )  # fmt: skip
            for slot in range(len(followed)):
                firings[row, cell, slot] = -fired[followed[slot]]
            trouble, time, stream = _run_cell(rules, work, start, span, fired, stream)
            if trouble != SOUND:
                return trouble, row, cell, time
            for slot in range(len(followed)):
                firings[row, cell, slot] += fired[followed[slot]]
        store_stream(streams[row], 0, stream)
    return SOUND, 0, 0, 0.0
