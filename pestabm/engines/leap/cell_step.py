"""The reactions in each cell over a span of time, in local steps of the cell's own length.

A reaction that changes a scarce species is exact, since that is where eradication is decided. The others leap
(Gillespie 2001; the division into two sets follows Cao, Gillespie and Petzold 2005).
In one local step:
1. read the rates, and make the step short enough that no abundant species turns over by much;
2. predict the abundant species at the step's middle and end, by Kutta's third-order rule, and shorten the step if the
   rates change much on the way;
3. with those held at the middle, fire the exact reactions one by one, and integrate the rates of the others;
4. draw each of the others from its Poisson law, and correct it for the feedback of that noise within the step.

The processes that end a stage with a shape are left to `development`. The others only take individuals out of its parts.

`WIDTH` cells take their steps together, one to each lane of a vector, and may be of different replicates. A mask says in
which lanes something happens; the others may hold anything, even NaN.
"""

import math
from typing import NamedTuple

import numpy as np

from pestabm.engines.compiled.cache import helper, kernel, subroutine
from pestabm.engines.compiled.primitives import count_ones, from_bits, select, to_bits
from pestabm.engines.compiled.source import CEILING
from pestabm.engines.compiled.streams import Word, log
from pestabm.engines.compiled.vectors import WIDTH, Mask, Rows, Vector, filled, lane_bits, rows_of, some
from pestabm.engines.leap.draws import binomial, hypergeometric
from pestabm.engines.leap.rules import Cells, Rules, cells_in, load_cell, read_rates, terms_of
from pestabm.engines.leap.vector_draws import lane_stream, poissons, store_lane_stream, uniforms

SOUND, BAD_RATE, TOO_STIFF, _BUSY, _IDLE = range(5)
SCRATCH_ROWS = 26
SCARCE = 32
TURNOVER, TURNOVER_WITH_JUMPS = 0.2, 0.05  # the second is for rates that compare a density with something

# The most that a rate may change, and bend, within a step: in firings, as a share of a species that it changes.
_SWING, _BEND = 0.15, 0.015
_MOST_EXACT = 4 * SCARCE  # events in one step
_CORRECTED_ABOVE = 6  # expected events; with fewer, a correction could take the number below zero
_MOST_STEPS = 2_000_000
_INSIDE = 1e-9  # of a step: rates are read this far within it, because one such as `t < 10` may end with it
# What each lane is at. Its row is −1 before the first, and its turn counts through the cells of one row after another.
_ROW, _CELL, _TURN, _START, _SPAN, _LEFT, _STEPS, _STATUS, PLACES = range(9)


class Work(NamedTuple):
    kinds: int
    reactions: int
    cells: Cells
    counts: Rows  # those of `cells`
    places: Rows  # see _ROW
    streams: Rows
    low: Rows  # by species: one that has these bounds changes event by event, and stops there
    high: Rows
    held: Rows
    trial: Rows
    drift: Rows
    losses: Rows
    per_head: Rows  # 1 / count
    probe: Rows  # with one of each that may arrive
    developed: Rows  # those beyond the first part of their stage
    start: Rows  # by reaction
    middle: Rows
    current: Rows
    leaps: Rows  # 1 for a reaction that leaps, 0 for an exact one
    impact: Rows  # the largest share of a species that one firing changes
    expected: Rows
    drawn: Rows
    dither: Rows
    fired: Rows
    probed_start: Rows
    probed_end: Rows


@helper
def _work(kinds: int, reactions: int, scratch: np.ndarray) -> Work:
    cells = cells_in(scratch)
    return Work(
        kinds, reactions, cells, cells.counts, rows_of(scratch[4]), rows_of(scratch[5]), rows_of(scratch[6]),
        rows_of(scratch[7]), rows_of(scratch[8]), rows_of(scratch[9]), rows_of(scratch[10]), rows_of(scratch[11]),
        rows_of(scratch[12]), rows_of(scratch[13]), rows_of(scratch[14]), rows_of(scratch[15]), rows_of(scratch[16]),
        rows_of(scratch[17]), rows_of(scratch[18]), rows_of(scratch[19]), rows_of(scratch[20]), rows_of(scratch[21]),
        rows_of(scratch[22]), rows_of(scratch[23]), rows_of(scratch[24]), rows_of(scratch[25]),
    )  # fmt: skip


@helper
def _rates(rules: Rules, work: Work, counts: Rows, time: Vector, out: Rows) -> Mask:
    sound = read_rates(rules, work.cells, counts, time, out)
    for reaction in rules.shaped:
        out[reaction] = 0.0
    return sound


@helper
def _add(rules: Rules, reaction: int, firings: Vector, counts: Rows) -> None:
    for term in terms_of(rules, reaction):
        counts[rules.term_species[term]] += firings * rules.term_change[term]


@helper
def _plan(rules: Rules, work: Work, longest: Vector) -> tuple[Vector, Mask]:
    """1. Sets `leaps` and `drift`. Returns the step, and where some reaction is exact."""
    for species in range(work.kinds):
        work.drift[species] = work.losses[species] = 0.0
        work.per_head[species] = 1 / max(work.counts[species], 1.0)
        work.probe[species] = select(work.high[species] == np.inf, work.counts[species], 0.0)
    least_margin = filled(np.inf)
    for reaction in range(work.reactions):
        margin, impact = filled(np.inf), filled(0.0)
        for term in terms_of(rules, reaction):
            species, size = rules.term_species[term], abs(rules.term_change[term])
            margin = min(margin, work.probe[species] - SCARCE * size)
            impact = max(impact, size * work.per_head[species])
        leaps = select(margin >= 0, 1.0, 0.0)
        work.leaps[reaction], work.impact[reaction] = leaps, impact
        least_margin = min(least_margin, margin)
        rate = leaps * work.start[reaction]
        for term in terms_of(rules, reaction):
            species, change = rules.term_species[term], rules.term_change[term]
            work.drift[species] += rate * change
            if change < 0:
                work.losses[species] -= rate * change
    quickest = filled(0.0)
    for species in range(work.kinds):
        quickest = max(quickest, (work.losses[species] + max(work.drift[species], 0.0)) * work.per_head[species])
    return longest / max(math.ceil(longest * quickest * (1 / rules.turnover)), 1.0), least_margin < 0


@helper
def _predict(rules: Rules, work: Work, time: Vector, step: Vector) -> Mask:
    """2. Sets `held` and `middle`, and `trial` and `current` for the step's end. Returns where those rates are sound."""
    for species in range(work.kinds):
        work.held[species] = work.counts[species] + 0.5 * step * work.drift[species]
        work.trial[species] = work.counts[species] - step * work.drift[species]
    sound = _rates(rules, work, work.held, time + 0.5 * step, work.middle)
    for reaction in range(work.reactions):
        _add(rules, reaction, 2 * step * work.leaps[reaction] * work.middle[reaction], work.trial)
    return sound & _rates(rules, work, work.trial, time + (1 - _INSIDE) * step, work.current)


@helper
def _excess(rules: Rules, work: Work, time: Vector, step: Vector, any_exact: Mask) -> Vector:
    """2. How far the rates' change within the step is beyond what is allowed. It grows with the square of the step."""
    worst, swings = filled(0.0), filled(0.0)
    for reaction in range(work.reactions):
        first, last = work.start[reaction], work.current[reaction]
        swing, bend = abs(last - first), abs(first - 2 * work.middle[reaction] + last)
        firings = max(work.leaps[reaction] * swing * (1 / _SWING), bend * (1 / _BEND))
        worst, swings = max(worst, firings * work.impact[reaction]), swings + swing
    lagging = any_exact & ((swings > 0) | rules.timed)
    if some(lagging):
        return max(step * worst, select(lagging, _lag_of_scarce(rules, work, time, step, lagging), 0.0))
    return step * worst


@helper
def _lag_of_scarce(rules: Rules, work: Work, time: Vector, step: Vector, lagging: Mask) -> Vector:
    """Exact reactions take the middle's rates throughout, so a short-lived species ends the step half a step behind."""
    absent = filled(False)
    for species in range(work.kinds):
        work.probe[species], work.losses[species] = work.counts[species], 0.0
    for reaction in range(work.reactions):
        possible = lagging & (work.start[reaction] + work.current[reaction] > 0)
        for term in terms_of(rules, reaction):
            species = rules.term_species[term]
            arrives = possible & (work.counts[species] == 0)
            work.probe[species] = select(arrives, 1.0, work.probe[species])
            absent |= arrives
    if some(absent):
        _rates(rules, work, work.probe, time + _INSIDE * step, work.probed_start)
        for species in range(work.kinds):
            work.probe[species] += work.trial[species] - work.counts[species]
        _rates(rules, work, work.probe, time + (1 - _INSIDE) * step, work.probed_end)
    change = events = lifetimes = filled(0.0)
    for reaction in range(work.reactions):
        first = select(absent, work.probed_start[reaction], work.start[reaction])
        last = select(absent, work.probed_end[reaction], work.current[reaction])
        counted = (work.leaps[reaction] == 0) & (first + last > 0) & (first + last < np.inf)
        if some(counted):
            larger = select(counted, max(first, last), 0.0)
            change = max(change, select(counted, abs(last - first) / larger, 0.0))
            events += select(counted, work.middle[reaction], 0.0)
            for term in terms_of(rules, reaction):
                work.losses[rules.term_species[term]] -= larger * min(rules.term_change[term], 0.0)
    for species in range(work.kinds):
        lifetimes = max(lifetimes, step * work.losses[species] * work.per_head[species])
    cut_short = min(step * events * (2 / _MOST_EXACT), change * 100)  # such a step never reaches its middle
    return max(change * min(lifetimes, 6.0) * 10, cut_short * cut_short)


@helper
def _hold_at_middle(work: Work, step: Vector, sound: Mask) -> None:
    """2. Leaves in `drawn` what Simpson's rule adds to the midpoint rule. Only a real state may stop the run."""
    for reaction in range(work.reactions):
        first = work.start[reaction]
        middle, last = select(sound, work.middle[reaction], first), select(sound, work.current[reaction], first)
        work.drawn[reaction] = step * (1 / 6) * (first - 2 * middle + last)
        work.middle[reaction] = work.current[reaction] = middle
        work.expected[reaction] = 0.0
    for species in range(work.kinds):
        work.held[species] = select(sound, work.held[species], work.counts[species])


@helper
def _within_bounds(work: Work) -> Mask:
    within = filled(True)
    for species in range(work.kinds):
        within &= (work.low[species] < work.counts[species]) & (work.counts[species] < work.high[species])
    return within


@helper
def _lose_one(rules: Rules, work: Work, reaction: int, firing: Mask) -> None:
    for term in terms_of(rules, reaction):
        species = rules.term_species[term]
        exposed = firing & (work.developed[species] > 0)
        if rules.term_change[term] < 0 and some(exposed):
            rank = uniforms(work.streams, exposed) * work.counts[species]
            work.developed[species] -= exposed & (rank < work.developed[species])


@subroutine
def _lose_many(rules: Rules, work: Work) -> None:
    """After the firings in `drawn`. Half of the step's newcomers were there to share in its losses."""
    for species in range(work.kinds):
        work.drift[species] = work.losses[species] = 0.0
    for reaction in range(work.reactions):
        for term in terms_of(rules, reaction):
            moved = work.drawn[reaction] * rules.term_change[term]
            work.drift[rules.term_species[term]] += max(moved, 0.0)
            work.losses[rules.term_species[term]] -= min(moved, 0.0)
    for species in range(work.kinds):
        for lane in range(WIDTH if some((work.developed[species] > 0) & (work.losses[species] > 0)) else 0):
            developed, losses = work.developed[species, lane], work.losses[species, lane]
            if developed > 0 and losses > 0:
                late, stream = binomial(work.drift[species, lane], 0.5, lane_stream(work.streams, lane))
                early = work.counts[species, lane] - late
                work.developed[species, lane], stream = hypergeometric(
                    developed, early + losses, max(early, 0.0), stream
                )
                store_lane_stream(work.streams, lane, stream)


@helper
def _thin_parts(rules: Rules, work: Work, lane: int, reached: np.ndarray) -> None:
    """Share the losses from `developed` among the parts."""
    stream = lane_stream(work.streams, lane)
    for species in range(work.kinds):
        first, last = rules.first_part[species], rules.first_part[species + 1]
        if first < last and reached[first] > work.developed[species, lane]:
            before, reached[first] = reached[first], work.developed[species, lane]
            for part in range(first + 1, last):
                further = reached[part]
                reached[part], stream = hypergeometric(further, before, reached[part - 1], stream)
                before = further
    store_lane_stream(work.streams, lane, stream)


@helper
def _fire_exactly(rules: Rules, work: Work, time: Vector, step: Vector, going: Mask) -> Vector:
    """3. Returns the time covered: less than the step if the plan no longer suits the cell."""
    covered = filled(0.0)
    for _ in range(_MOST_EXACT):
        total = filled(0.0)
        for reaction in range(work.reactions):
            total += (1 - work.leaps[reaction]) * work.current[reaction]
        wait, waiting = filled(np.inf), going & (total > 0)
        if some(waiting):
            wait = select(waiting, -log(uniforms(work.streams, waiting)) / total, wait)
        stretch = min(wait, step - covered)
        for reaction in range(work.reactions):
            work.expected[reaction] += select(going, stretch * work.current[reaction], 0.0)
        fires = going & (wait < step - covered)
        covered, going = select(fires, covered + wait, select(going, step, covered)), fires
        if not some(going):
            break
        _fire_one(rules, work, uniforms(work.streams, going) * total, going)
        sound, surge = _rates(rules, work, work.held, time + 0.5 * step, work.probed_end), filled(0.0)
        for reaction in range(work.reactions):
            work.current[reaction] = select(going, work.probed_end[reaction], work.current[reaction])
            surge = max(surge, work.leaps[reaction] * (work.current[reaction] - 2 * work.middle[reaction]))
        going &= sound & (surge * step < TURNOVER * SCARCE) & _within_bounds(work)
        if not some(going):
            break
    return covered


@helper
def _fire_one(rules: Rules, work: Work, target: Vector, unchosen: Mask) -> None:
    """The exact reaction at which their running sum passes `target`."""
    running = filled(0.0)
    for reaction in range(work.reactions):
        running += (1 - work.leaps[reaction]) * work.current[reaction]
        chosen = unchosen & (running > target)
        if some(chosen):
            unchosen &= ~chosen
            firings = _affordable(rules, reaction, select(chosen, 1.0, 0.0), work.counts)
            work.fired[reaction] += firings
            if len(rules.shaped):
                _lose_one(rules, work, reaction, firings > 0)
            _add(rules, reaction, firings, work.counts)
            _add(rules, reaction, firings, work.held)


@helper
def _affordable(rules: Rules, reaction: int, firings: Vector, counts: Rows) -> Vector:
    for term in terms_of(rules, reaction):
        count, change = counts[rules.term_species[term]], rules.term_change[term]
        short = count + firings * change < 0
        if some(short):
            firings = select(short, math.floor(count / -change), firings)
    return firings


@helper
def _leap(rules: Rules, work: Work, time: Vector, step: Vector, whole: Mask) -> None:
    """4. Without the correction, a variance would be too large by about the turnover."""
    simpson, largest = select(whole, 1.0, 0.0), filled(0.0)
    for reaction in range(work.reactions):
        mean = max(0.0, work.leaps[reaction] * (work.expected[reaction] + simpson * work.drawn[reaction]))  # not NaN
        work.expected[reaction], work.drawn[reaction] = mean, 0.0
        if some(mean > 0):
            drawn, work.dither[reaction] = poissons(mean, work.streams)
            work.drawn[reaction] = drawn
            _add(rules, reaction, drawn - mean, work.held)
            largest = max(largest, mean)
    corrected = whole & (largest > _CORRECTED_ABOVE)
    if some(corrected):
        corrected &= _rates(rules, work, work.held, time + 0.5 * step, work.middle)
    for reaction in range(work.reactions):
        firings, adjusted = work.drawn[reaction], corrected & (work.expected[reaction] > _CORRECTED_ABOVE)
        if some(adjusted):
            feedback = 0.5 * step * (work.middle[reaction] - work.current[reaction])
            rounded = math.floor(feedback + work.dither[reaction])
            firings = select(adjusted, max(firings + rounded, 0.0), firings)
        work.drawn[reaction] = firings = _affordable(rules, reaction, firings, work.counts)
        work.fired[reaction] += firings
        _add(rules, reaction, firings, work.counts)
    if len(rules.shaped):
        _lose_many(rules, work)


@helper
def _local_step(rules: Rules, work: Work) -> None:
    """For each busy lane. Its status becomes SOUND if that was its last, or else a trouble."""
    status, left, span = work.places[_STATUS], work.places[_LEFT], work.places[_SPAN]
    status = select((status == _BUSY) & ~_within_bounds(work), SOUND, status)
    time = work.places[_START] + (span - left)
    just_after = max(time + _INSIDE * left, from_bits(to_bits(time) + Word(1)))
    status = select((status == _BUSY) & ~_rates(rules, work, work.counts, just_after, work.start), BAD_RATE, status)
    live = status == _BUSY
    step, any_exact = _plan(rules, work, left)
    while True:
        sound = _predict(rules, work, time, step)
        excess = _excess(rules, work, time, step, live & sound & any_exact)
        too_long = live & sound & (excess > 1) & (step >= _INSIDE * span)
        if not some(too_long):
            break
        step = select(too_long, step * max(0.8 / math.sqrt(excess), 0.1), step)
    _hold_at_middle(work, step, sound)
    covered = _fire_exactly(rules, work, time, step, live)
    _leap(rules, work, time, step, live & (covered == step))
    crowd = filled(0.0)
    for species in range(work.kinds):
        crowd += work.counts[species]
    done = live & ((left <= covered) | (crowd > rules.constants[0, CEILING]))
    work.places[_LEFT] = select(done, 0.0, left - covered)
    work.places[_STEPS] += 1.0
    work.places[_STATUS] = select(done, SOUND, select(live & (work.places[_STEPS] >= _MOST_STEPS), TOO_STIFF, status))


@helper
def _leave_row(work: Work, lane: int, first: int, streams: np.ndarray, events: np.ndarray) -> None:
    """Hand back the lane's stream, and what it has fired."""
    row, own = int(work.places[_ROW, lane]), (int(work.places[_CELL, lane]) - first) % WIDTH
    if row >= 0:
        for word in range(4):
            streams[row, word, own] = work.streams[word, lane]
        for reaction in range(work.reactions):
            events[row, reaction] += work.fired[reaction, lane]
            work.fired[reaction, lane] = 0.0
    work.places[_ROW, lane] = -1


@kernel
def react(
    rules: Rules,
    rows: np.ndarray,
    first: int,
    last: int,
    starts: np.ndarray,
    ends: np.ndarray,
    bounds: np.ndarray,
    counts: np.ndarray,
    reached: np.ndarray,
    switches: np.ndarray,
    streams: np.ndarray,
    events: np.ndarray,
    followed: np.ndarray,
    firings: np.ndarray,
    scratch: np.ndarray,
) -> tuple[int, int, int, float]:
    """For one block of cells. Returns SOUND, or a trouble with its row, cell and time.

    `starts` and `ends` are by row, and an end is brought forward where a count reaches its bounds, which only a field
    of one cell may have. `firings` gets how often each `followed` reaction fired in each cell. Each lane takes every
    `WIDTH`th cell, at its own pace, and so has one of a row's `streams` to itself.
    """
    work, cells = _work(counts.shape[2], len(rules.first_term) - 1, scratch), last - first
    places, busy = work.places, WIDTH
    places[_ROW], places[_STATUS] = -1.0, SOUND
    for lane in range(WIDTH):
        places[_TURN, lane] = lane
    for reaction in range(work.reactions):
        work.fired[reaction] = 0.0
    while True:
        free = lane_bits(places[_STATUS] < _BUSY)
        while free:
            lane, free = count_ones(Word((free & -free) - 1)), free & (free - 1)
            row, cell, turn = int(places[_ROW, lane]), int(places[_CELL, lane]), int(places[_TURN, lane])
            if row >= 0:
                for species in range(work.kinds):
                    counts[row, cell, species] = work.counts[species, lane]
                if places[_STATUS, lane] != SOUND:
                    return int(places[_STATUS, lane]), row, cell, ends[row] - (1 - _INSIDE) * places[_LEFT, lane]
                if len(rules.shaped):
                    _thin_parts(rules, work, lane, reached[row, cell])
                if places[_LEFT, lane]:
                    ends[row] -= places[_LEFT, lane]
                for slot in range(len(followed)):
                    firings[row, cell, slot] += work.fired[followed[slot], lane]
            if row < 0 or cell + WIDTH >= last:
                _leave_row(work, lane, first, streams, events)
                if turn >= len(rows) * cells:
                    places[_STATUS, lane], busy = _IDLE, busy - 1
                    continue
                row, cell = rows[turn // cells], first + turn % cells
                places[_ROW, lane], places[_START, lane], places[_SPAN, lane] = (
                    row,
                    starts[row],
                    ends[row] - starts[row],
                )
                for word in range(4):
                    work.streams[word, lane] = streams[row, word, (cell - first) % WIDTH]
                for species in range(work.kinds):
                    work.low[species, lane], work.high[species, lane] = bounds[row, 0, species], bounds[row, 1, species]
            else:
                cell += WIDTH
            places[_CELL, lane], places[_TURN, lane], places[_STATUS, lane] = cell, turn + WIDTH, _BUSY
            places[_LEFT, lane], places[_STEPS, lane] = places[_SPAN, lane], 0.0
            load_cell(rules, work.cells, lane, row, cell, counts, switches)
            for slot in range(len(followed)):
                firings[row, cell, slot] = -work.fired[followed[slot], lane]
            for species in range(work.kinds if len(rules.shaped) else 0):
                part = rules.first_part[species]
                has_parts = part < rules.first_part[species + 1]
                work.developed[species, lane] = reached[row, cell, part] if has_parts else 0.0
        if not busy:
            return SOUND, 0, 0, 0.0
        _local_step(rules, work)
