"""Poisson and binomial numbers for a vector of cells, by the rules of `draws`.

`streams` is four rows, with a random stream in each lane. A lane's stream moves on only when that lane draws, so its
numbers never depend on what the other lanes hold.
"""

import math
from typing import NamedTuple

from pestabm.engines.compiled.cache import helper, subroutine
from pestabm.engines.compiled.primitives import from_bits, select, to_bits
from pestabm.engines.compiled.streams import Stream, Word, as_uniform, load_stream, next_bits
from pestabm.engines.compiled.vectors import Mask, Rows, Vector, filled, look_up, multiply_add, ones_in, some
from pestabm.engines.leap.draws import EXACT_BELOW, NORMAL, NORMAL_BITS, RECIPROCAL

_WHOLE = 2.0**52  # added to a whole number, this leaves it in the lowest bits
_WHOLE_BITS = Word(0x4330000000000000)
_LOG_2 = math.log(2)
_TAYLOR = tuple(1 / math.factorial(power) for power in range(11))


class Chance(NamedTuple):
    """A binomial's share, with what is worth working out once."""

    share: float
    rare: float
    odds: float
    log_miss: float


@helper
def chance_of(share: float) -> Chance:
    rare = min(share, 1 - share)
    return Chance(share, rare, rare / (1 - rare), math.log1p(-rare))


@helper
def lane_stream(streams: Rows, lane: int) -> Stream:
    return to_bits(streams[0, lane]), to_bits(streams[1, lane]), to_bits(streams[2, lane]), to_bits(streams[3, lane])


@helper
def store_lane_stream(streams: Rows, lane: int, stream: Stream) -> None:
    for word in range(4):
        streams[word, lane] = from_bits(stream[word])


@helper
def _bits(streams: Rows, drawing: Mask) -> Vector:
    bits, (a, b, c, d) = next_bits(load_stream(streams, 0))
    streams[0], streams[1] = select(drawing, from_bits(a), streams[0]), select(drawing, from_bits(b), streams[1])
    streams[2], streams[3] = select(drawing, from_bits(c), streams[2]), select(drawing, from_bits(d), streams[3])
    return bits


@helper
def uniforms(streams: Rows, drawing: Mask) -> Vector:
    return as_uniform(_bits(streams, drawing))


@helper
def _exp(value: Vector) -> Vector:
    """Between −700 and 0, to 1e-9. It errs upwards, so that a law's chances never add up to less than 1."""
    rounded = math.ceil(value * (1 / _LOG_2))
    x = multiply_add(rounded, -_LOG_2, value)
    series = multiply_add(x, _TAYLOR[10], _TAYLOR[9])
    for power in range(8, -1, -1):
        series = multiply_add(series, x, _TAYLOR[power])
    return series * from_bits(to_bits(rounded + (_WHOLE + 1023)) << Word(52))


@helper
def _skewed(mean: Vector, variance: Vector, skew: float, bits: Vector) -> Vector:
    z, dither = look_up(NORMAL, bits >> Word(64 - NORMAL_BITS)), as_uniform(bits << Word(NORMAL_BITS))
    return max(math.floor(mean + math.sqrt(variance - 1 / 6) * z + (skew * (1 / 6)) * (z * z - 1) + dither), 0.0)


@helper
def _by_inversion(log_none: Vector, growth: Vector, fall: float, draw: Vector) -> Vector:
    """Lanes whose `draw` is 0 give 0."""
    chance, count = _exp(log_none), filled(0.0)
    for reciprocal in RECIPROCAL:
        further = draw > chance
        if not some(further):
            break
        count += further
        draw -= chance
        chance *= growth * reciprocal
        if fall:
            growth = max(growth - fall, 0.0)
    return count


@helper
def poissons(mean: Vector, streams: Rows) -> Vector:
    bits, large = _bits(streams, mean > 0), mean >= EXACT_BELOW
    draw, count = as_uniform(bits), filled(0.0)
    small = ~large & (draw > 1 - mean)
    if some(small):
        rare = select(small, mean, 0.0)
        count = _by_inversion(-rare, rare, 0.0, select(small, draw, 0.0))
    return select(large, _skewed(mean, mean, 1.0, bits), count) if some(large) else count


@subroutine
def binomials(trials: Vector, chance: Chance, streams: Rows) -> Vector:
    bits, mean, hits = _bits(streams, trials > 0), trials * chance.rare, filled(0.0)
    if chance.share == 0.5:  # each of a word's bits is a trial
        large = trials > 64
        unused = to_bits(_WHOLE + 64 - min(max(trials, 1.0), 64.0)) ^ _WHOLE_BITS
        hits = from_bits(ones_in(bits >> unused) | _WHOLE_BITS) - _WHOLE
    else:
        draw, large = as_uniform(bits), mean >= EXACT_BELOW
        small = ~large & (draw > 1 - mean)
        if some(small):
            few = select(small, trials, 0.0)
            hits = _by_inversion(few * chance.log_miss, few * chance.odds, chance.odds, select(small, draw, 0.0))
    if some(large):
        hits = select(large, _skewed(mean, mean * (1 - chance.rare), 1 - 2 * chance.rare, bits), hits)
    hits = min(hits, trials)
    return hits if chance.share <= 0.5 else trials - hits
