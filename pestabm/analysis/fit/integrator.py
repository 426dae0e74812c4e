"""A compiled adaptive integrator that solves one model for a whole population of candidates.

Steps are Dormand and Prince's 5(4) until stability limits them, and then Hairer and Wanner's Rosenbrock method RODAS.
Delayed gains read the past from a cubic through each step.
"""

import math
from typing import Any

import numpy as np

from pestabm.engines.compiled.cache import helper, kernel
from pestabm.engines.compiled.primitives import invoke

SOLVED, BLEW_UP, BAD_RATE, OUT_OF_STEPS = range(4)
# Rows of the work array, after the seven stages. A row is as long as the species and delays together.
_STATE, _TRIAL, _SLOPE, _DRIFT, _PAST, _PAST_RATES, _PIVOTS, WORK_ROWS = range(7, 15)
STEP_HEAD = 3  # a row of history: start, length, segment; then state and slope at either end
_STIFF_STEPS = 8


def _square(*rows: list[float]) -> np.ndarray:
    return np.array([[*row, *[0.0] * (7 - len(row))] for row in rows])


_EXPLICIT = _square(
    [],
    [1 / 5],
    [3 / 40, 9 / 40],
    [44 / 45, -56 / 15, 32 / 9],
    [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
    [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
    [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
)
_LAST = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895]
_IMPLICIT = _square(
    [],
    [1.544],
    [0.9466785280815826, 0.2557011698983284],
    [3.314825187068521, 2.896124015972201, 0.9986419139977817],
    _LAST,
    [*_LAST, 1],
    [*_LAST, 1, 1],
)
_COUPLING = _square(
    [],
    [-5.6688],
    [-2.430093356833875, -0.2063599157091915],
    [-0.1073529058151375, -9.594562251023355, -20.47028614809616],
    [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616],
    [8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054],
)
_DRIFT_SHARES = np.array([0.25, -0.1043, 0.1035, -0.0362, 0, 0])
# Each by method: explicit, then implicit.
_WEIGHTS = np.array([_EXPLICIT, _IMPLICIT])
_NODES = _square([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1], [0, 0.386, 0.21, 0.63, 1, 1, 1])
_ERRORS = _square([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40], [0, 0, 0, 0, 0, 1])


@helper
def _slope(run: Any, time: float, now: float, segment: int, kept: int, source: int, target: int) -> bool:
    """From one row of the work array to another, in the step that begins `now`. False if a rate is negative."""
    function, constants, delays, later, history, work = run
    size, rows, width = later.shape[1], work.ctypes.data, 8 * work.shape[1]
    first, apart = constants.ctypes.data, 8 * constants.shape[1]
    lowest = invoke(function, rows + source * width, first + segment * apart, 0, time, time, rows + target * width)
    for delayed in range(len(delays)):
        rate = work[target, size + delayed] if delays[delayed] == 0 else 0.0
        if 0 < delays[delayed] <= now:
            past, low, high = time - delays[delayed], 0, kept
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if history[middle, 0] <= past else (low, middle)
            length = history[low, 1]
            share = (past - history[low, 0]) / length
            for species in range(size):
                at = STEP_HEAD + 4 * species
                rise = history[low, at + 2] - history[low, at]
                bend = (1 - share) * (length * history[low, at + 1] - rise) + share * (
                    rise - length * history[low, at + 3]
                )
                work[_PAST, species] = history[low, at] + share * (rise + (1 - share) * bend)
            then = first + int(history[low, 2]) * apart
            invoke(function, rows + _PAST * width, then, 0, past, past, rows + _PAST_RATES * width)
            rate = work[_PAST_RATES, size + delayed]
        for species in range(size):
            work[target, species] += later[delayed, species] * rate
    return bool(lowest >= 0)


@helper
def _factor(matrix: np.ndarray, work: np.ndarray) -> None:
    size = len(matrix)
    for column in range(size):
        pivot = column
        for row in range(column + 1, size):
            if abs(matrix[row, column]) > abs(matrix[pivot, column]):
                pivot = row
        work[_PIVOTS, column] = pivot
        for at in range(column, size):
            matrix[column, at], matrix[pivot, at] = matrix[pivot, at], matrix[column, at]
        for row in range(column + 1, size):
            matrix[row, column] /= matrix[column, column]
            for at in range(column + 1, size):
                matrix[row, at] -= matrix[row, column] * matrix[column, at]


@helper
def _substitute(matrix: np.ndarray, work: np.ndarray, stage: int) -> None:
    size = len(matrix)
    for column in range(size):
        pivot = int(work[_PIVOTS, column])
        work[stage, column], work[stage, pivot] = work[stage, pivot], work[stage, column]
        for row in range(column + 1, size):
            work[stage, row] -= matrix[row, column] * work[stage, column]
    for row in range(size - 1, -1, -1):
        for at in range(row + 1, size):
            work[stage, row] -= matrix[row, at] * work[stage, at]
        work[stage, row] /= matrix[row, row]


@helper
def _step(run: Any, matrix: np.ndarray, now: float, step: float, segment: int, kept: int, stiff: int) -> bool:
    """Leaves the new state in the trial row, and its slope in the last stage."""
    work, size, sound = run[5], len(matrix), True
    for moved in range((size + 1) * stiff):  # each species, then time
        nudge = 1e-7 * (max(abs(work[_STATE, moved]), 1e-12) if moved < size else step)
        for species in range(size):
            work[_TRIAL, species] = work[_STATE, species] + nudge * (species == moved)
        _slope(run, now + nudge * (moved == size), now, segment, kept, _TRIAL, _DRIFT)
        for species in range(size):
            work[_DRIFT, species] = (work[_DRIFT, species] - work[_SLOPE, species]) / nudge
            if moved < size:
                matrix[species, moved] = 4 / step * (species == moved) - work[_DRIFT, species]
    if stiff:
        _factor(matrix, work)
    for stage in range(7):
        for species in range(size):
            change = 0.0
            for earlier in range(stage):
                change += _WEIGHTS[stiff, stage, earlier] * work[earlier, species]
            work[_TRIAL, species] = work[_STATE, species] + (change if stiff else step * change)
            work[stage, species] = work[_SLOPE, species]
        if stage:
            sound = _slope(run, now + _NODES[stiff, stage] * step, now, segment, kept, _TRIAL, stage)
        if stiff and stage < 6:
            for species in range(size):
                work[stage, species] += step * _DRIFT_SHARES[stage] * work[_DRIFT, species]
                for earlier in range(stage):
                    work[stage, species] += _COUPLING[stage, earlier] / step * work[earlier, species]
            _substitute(matrix, work, stage)
    return sound


@helper
def _judge(work: np.ndarray, floors: np.ndarray, step: float, stiff: int) -> tuple[float, bool]:
    """The step's relative error, and whether an explicit step is near the edge of stability."""
    worst = slopes = states = 0.0
    for species in range(len(floors)):
        error = gap = 0.0
        for stage in range(7):
            error += _ERRORS[stiff, stage] * work[stage, species]
            gap += (_EXPLICIT[6, stage] - _EXPLICIT[5, stage]) * work[stage, species]
        level = floors[species] + max(abs(work[_STATE, species]), abs(work[_TRIAL, species]))
        worst += (error / level) ** 2
        slopes += ((work[6, species] - work[5, species]) / level) ** 2
        states += (gap / level) ** 2
    return math.sqrt(worst) * (1.0 if stiff else step), slopes > 4 * states


@helper
def _solve(run: Any, plan: Any, limits: Any, matrix: np.ndarray, out: np.ndarray) -> int:
    delays, history, work = run[2], run[4], run[5]
    stops, segments, records, kept_shares, additions = plan
    floors, ceiling, tolerance, steps_left, longest_blind = limits
    size, now, wanted, kept, strained, segment, fresh = len(matrix), 0.0, 1e-3 * stops[-1], 0, 0, 0, False
    for stop in range(len(stops)):
        while now < stops[stop]:
            if not fresh and not _slope(run, now, now, segment, kept, _STATE, _SLOPE):
                return BAD_RATE
            fresh, end, stiff = True, stops[stop], int(strained >= _STIFF_STEPS)
            for delay in delays:
                if delay > 0:  # a step longer than the delay has to guess at its own past
                    wanted = min(wanted, max(delay, min(longest_blind, now)))
                    end = min(end, delay) if now < delay else end
            step = min(wanted, end - now)
            sound = _step(run, matrix, now, step, segment, kept, stiff)
            error, at_edge = _judge(work, floors, step, stiff)
            steps_left -= 1
            if steps_left < 0:
                return OUT_OF_STEPS
            if not error <= tolerance:
                wanted = step * (max(0.2, 0.8 * (tolerance / error) ** 0.25) if error < math.inf else 0.2)
                if now + wanted == now:
                    return BLEW_UP
                continue
            if not sound:
                return BAD_RATE
            for species in range(size):
                if not work[_TRIAL, species] < ceiling:
                    return BLEW_UP
                if len(delays):
                    at = STEP_HEAD + 4 * species
                    history[kept, at], history[kept, at + 1] = work[_STATE, species], work[_SLOPE, species]
                    history[kept, at + 2], history[kept, at + 3] = work[_TRIAL, species], work[6, species]
                work[_STATE, species], work[_SLOPE, species] = work[_TRIAL, species], work[6, species]
            if len(delays):
                history[kept, 0], history[kept, 1], history[kept, 2] = now, step, segment
                kept += 1
            strained += at_edge and not stiff
            wanted = max(step * min(5.0, 0.85 * (tolerance / error) ** 0.2), wanted if step < wanted else 0.0)
            now = end if step == end - now else now + step
            fresh = now < end
        segment = segments[stop]
        for species in range(size):
            work[_STATE, species] = work[_STATE, species] * kept_shares[stop, species] + additions[stop, species]
            if records[stop] >= 0:
                out[records[stop], species] = max(work[_STATE, species], 0.0)
    return SOLVED


@kernel
def integrate(
    function: int, candidates: Any, later: np.ndarray, plan: Any, limits: Any, scratch: Any, out: Any, fates: Any
) -> None:
    """Fill `out` as (candidate, record, species), and `fates` with how each run ended."""
    starts, constants, delays = candidates
    history, work, matrix = scratch
    for row in range(len(starts)):
        for species in range(len(matrix)):
            work[_STATE, species] = starts[row, species]
        fates[row] = _solve(
            (function, constants[row], delays[row], later, history, work), plan, limits, matrix, out[row]
        )
