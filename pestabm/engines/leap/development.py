"""One step of development in the stages that have a shape, at a cost that does not grow with their numbers.

In each cell:
1. read each stage's pace, at the counts that are expected in the middle of the step;
2. move each individual on by a Poisson number of parts, which is exact at a steady pace;
3. choose an outcome for each that passed the last part;
4. give those that thereby began another stage half a step of it.
"""

import math
from typing import NamedTuple

import numpy as np

from pestabm.engines.compiled.cache import helper, kernel, subroutine
from pestabm.engines.compiled.primitives import invoke
from pestabm.engines.compiled.streams import Stream, load_stream, store_stream, uniform
from pestabm.engines.leap.draws import binomial
from pestabm.engines.leap.rules import Rules, constants_of

_ONE_BY_ONE = 10  # so few are quicker to draw singly


class Work(NamedTuple):
    propensities: int  # the address of the generated function for one cell
    stage_ended: np.ndarray  # (reaction)
    counts: np.ndarray  # the cell's own
    reached: np.ndarray
    fired: np.ndarray
    probe: np.ndarray  # by species
    pace: np.ndarray  # stages completed by an individual in unit time
    gained: np.ndarray
    rates: np.ndarray  # by reaction
    beyond: np.ndarray  # by parts moved: the chance of moving more
    landed: np.ndarray  # by part, and one more for those that finish


@helper
def _shape(rules: Rules, species: int) -> int:
    return rules.first_part[species + 1] - rules.first_part[species] + 1


@helper
def _read_paces(rules: Rules, work: Work, constants: int, switches: int, time: float) -> bool:
    """1. At `probe`, with at least one in each stage, since some may come. Returns whether the rates are sound."""
    for species in range(len(work.counts)):
        work.pace[species] = 0.0
        work.probe[species] = max(work.probe[species], 1.0 if _shape(rules, species) > 1 else 0.0)
    total = invoke(work.propensities, work.probe.ctypes.data, constants, switches, time, time, work.rates.ctypes.data)
    for reaction in rules.shaped:
        species = work.stage_ended[reaction]
        work.rates[reaction] /= work.probe[species]
        work.pace[species] += work.rates[reaction]
    return total >= 0


@helper
def _look_ahead(rules: Rules, work: Work, span: float) -> None:
    for reaction in rules.shaped:
        species = work.stage_ended[reaction]
        in_last_part = work.reached[rules.first_part[species + 1] - 1]
        ending = span * _shape(rules, species) * work.rates[reaction] * in_last_part
        for term in range(rules.first_term[reaction], rules.first_term[reaction + 1]):
            work.probe[rules.term_species[term]] += ending * rules.term_change[term]


@helper
def _prepare(work: Work, shape: int, mean: float) -> None:
    chance, beyond = math.exp(-mean), 1.0
    for moved in range(shape):
        beyond = work.beyond[moved] = max(beyond - chance, 0.0)
        chance *= mean / (moved + 1)
    for part in range(shape + 1):
        work.landed[part] = 0.0


@subroutine
def _move_on(work: Work, shape: int, part: int, number: float, stream: Stream) -> Stream:
    """2. Add to `landed` where so many from this part end the step."""
    moved, reaching = 0, 1.0
    while number > _ONE_BY_ONE and part + moved < shape:
        further, stream = binomial(number, work.beyond[moved] / reaching, stream)
        work.landed[part + moved] += number - further
        number, reaching, moved = further, work.beyond[moved], moved + 1
    if part + moved == shape:
        work.landed[shape] += number
        return stream
    for _ in range(int(number)):
        draw, stream = uniform(stream)
        own = moved
        while part + own < shape and draw * reaching < work.beyond[own]:
            own += 1
        work.landed[part + own] += 1
    return stream


@subroutine
def _settle(rules: Rules, work: Work, species: int, gains: np.ndarray, stream: Stream) -> Stream:
    """3. Add `landed` to the parts, and end the stage for those that finished."""
    shape, further = _shape(rules, species), 0.0
    for part in range(shape - 1, 0, -1):
        further += work.landed[part]
        work.reached[rules.first_part[species] + part - 1] += further
    finished = work.landed[shape]
    work.counts[species] -= finished
    pace = work.pace[species]
    for reaction in rules.shaped:
        if work.stage_ended[reaction] == species and finished > 0 and work.rates[reaction] > 0:
            rest = pace - work.rates[reaction]
            firings, stream = binomial(
                finished, work.rates[reaction] / pace if rest > 1e-12 * work.pace[species] else 1.0, stream
            )
            finished, pace = finished - firings, rest
            work.fired[reaction] += firings
            for term in range(rules.first_term[reaction], rules.first_term[reaction + 1]):
                gains[rules.term_species[term]] += firings * max(rules.term_change[term], 0.0)
    return stream


@helper
def _develop_cell(rules: Rules, work: Work, span: float, stream: Stream) -> Stream:
    for species in range(len(work.counts)):
        work.gained[species] = 0.0
    for species in range(len(work.counts)):
        shape, first, number = _shape(rules, species), rules.first_part[species], work.counts[species]
        if shape > 1 and number > 0:
            _prepare(work, shape, shape * work.pace[species] * span)
            for part in range(shape):
                further = 0.0
                if part < shape - 1:
                    further, work.reached[first + part] = work.reached[first + part], 0.0
                if number > further:
                    stream = _move_on(work, shape, part, number - further, stream)
                number = further
            stream = _settle(rules, work, species, work.gained, stream)
    for species in range(len(work.counts)):  # 4
        shape = _shape(rules, species)
        work.counts[species] += work.gained[species]
        if shape > 1 and work.gained[species] > 0:
            _prepare(work, shape, shape * work.pace[species] * span / 2)
            stream = _move_on(work, shape, 0, work.gained[species], stream)
            stream = _settle(rules, work, species, work.counts, stream)
    return stream


@kernel
def develop(
    rules: Rules,
    propensities: int,
    stage_ended: np.ndarray,
    crowded: bool,
    rows: np.ndarray,
    first: int,
    last: int,
    middles: np.ndarray,
    spans: np.ndarray,
    counts: np.ndarray,
    reached: np.ndarray,
    switches: np.ndarray,
    streams: np.ndarray,
    events: np.ndarray,
    scratch: np.ndarray,
) -> tuple[int, int]:
    """For one block of cells. Returns the row and cell of a bad rate, or −1. `crowded`: a pace reads a density."""
    for row in rows:
        stream = load_stream(streams[row], 0)
        for cell in range(first, last):
            work = Work(
                propensities, stage_ended, counts[row, cell], reached[row, cell], events[row],
                scratch[0], scratch[1], scratch[2], scratch[3], scratch[4], scratch[5],
            )  # fmt: skip
            developing = 0.0
            for species in range(len(work.counts)):
                work.probe[species] = work.counts[species]
                developing += work.counts[species] * (_shape(rules, species) > 1)
            if developing == 0:
                continue
            constants = rules.constants[constants_of(rules, row, cell)].ctypes.data
            flags = switches[row, cell].ctypes.data
            sound = _read_paces(rules, work, constants, flags, middles[row])
            if sound and crowded:
                _look_ahead(rules, work, spans[row] / 2)
                _read_paces(rules, work, constants, flags, middles[row])
            for reaction in rules.shaped:
                if not 0 <= work.rates[reaction] < np.inf:
                    return row, cell
            stream = _develop_cell(rules, work, spans[row], stream)
        store_stream(streams[row], 0, stream)
    return -1, -1
