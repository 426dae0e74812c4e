"""Poisson and binomial numbers for a vector of cells, by the rules of `draws`.

`streams` is four rows, with a random stream in each lane. A lane's stream moves on only when that lane draws, so its
numbers never depend on the replicates that the other lanes hold.
"""

import math
from typing import NamedTuple

from pestabm.engines.compiled.cache import helper
from pestabm.engines.compiled.primitives import from_bits, select, to_bits
from pestabm.engines.compiled.streams import Stream, Word, as_uniform, load_stream, next_bits
from pestabm.engines.compiled.vectors import Mask, Rows, Vector, filled, look_up, multiply_add, ones_in, some
from pestabm.engines.leap.draws import EXACT_BELOW, NORMAL, NORMAL_BITS, RECIPROCAL

_WHOLE = 2.0**52  # added to a whole number, this leaves it in the lowest bits
_WHOLE_BITS = Word(0x4330000000000000)
_LOG_2 = math.log(2)
_SPARE_BITS = 12  # the lowest of a word, which `as_uniform` leaves out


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
    if not some(~drawing):
        streams[0], streams[1], streams[2], streams[3] = from_bits(a), from_bits(b), from_bits(c), from_bits(d)
        return bits
    streams[0], streams[1] = select(drawing, from_bits(a), streams[0]), select(drawing, from_bits(b), streams[1])
    streams[2], streams[3] = select(drawing, from_bits(c), streams[2]), select(drawing, from_bits(d), streams[3])
    return bits


@helper
def uniforms(streams: Rows, drawing: Mask) -> Vector:
    return as_uniform(_bits(streams, drawing))


@helper
def _exp_series(x: Vector) -> Vector:
    """Taylor's, to the tenth power. Taking the terms in pairs keeps the chain of dependent operations short."""
    x2 = x * x
    x4 = x2 * x2
    low = multiply_add(x2, multiply_add(x, 1 / 6, 1 / 2), x + 1)
    middle = multiply_add(x2, multiply_add(x, 1 / 5040, 1 / 720), multiply_add(x, 1 / 120, 1 / 24))
    high = multiply_add(x2, 1 / 3628800, multiply_add(x, 1 / 362880, 1 / 40320))
    return multiply_add(x4, multiply_add(x4, high, middle), low)


@helper
def _exp(value: Vector) -> Vector:
    """Between −700 and 0, to 1e-9. It errs upwards, so that a law's chances never add up to less than 1."""
    doublings = value * (1 / _LOG_2)
    if not some(doublings <= -1):
        return _exp_series(value)
    doublings = math.ceil(doublings)
    scale = from_bits(to_bits(doublings + (_WHOLE + 1023)) << Word(52))
    return _exp_series(multiply_add(doublings, -_LOG_2, value)) * scale


@helper
def _skewed(mean: Vector, variance: Vector, skew: float, bits: Vector) -> Vector:
    z, dither = look_up(NORMAL, bits >> Word(64 - NORMAL_BITS)), as_uniform(bits << Word(NORMAL_BITS))
    return max(math.floor(mean + math.sqrt(variance - 1 / 6) * z + (skew * (1 / 6)) * (z * z - 1) + dither), 0.0)


@helper
def _by_inversion(log_none: Vector, growth: Vector, fall: float, draw: Vector) -> Vector:
    chance, count = _exp(log_none), filled(0.0)
    for first in range(0, len(RECIPROCAL), 2):
        for reciprocal in (RECIPROCAL[first], RECIPROCAL[first + 1]):  # asking after every term would cost more
            count += draw > chance
            draw -= chance
            chance *= growth * reciprocal
            if fall:
                growth = max(growth - fall, 0.0)
        if not some(draw > chance):
            break
    return count


@helper
def poissons(mean: Vector, streams: Rows) -> tuple[Vector, Vector]:
    """Also gives a coarse uniform number, independent of the first, for rounding at random."""
    bits, large = _bits(streams, mean > 0), mean >= EXACT_BELOW
    draw, count = as_uniform(bits), filled(0.0)
    if some(~large & (draw > 1 - mean)):
        rare = select(large, 0.0, mean)
        count = _by_inversion(-rare, rare, 0.0, draw)
    if some(large):
        count = select(large, _skewed(mean, mean, 1.0, bits), count)
    return count, as_uniform(bits << Word(64 - _SPARE_BITS)) + 0.5 / 2**_SPARE_BITS


@helper
def binomials(trials: Vector, chance: Chance, streams: Rows) -> Vector:
    """Every lane's stream moves on, so all must be of one replicate."""
    bits, mean, hits = _bits(streams, filled(True)), trials * chance.rare, filled(0.0)
    if chance.share == 0.5:  # each of a word's bits is a trial
        large = trials > 64
        unused = to_bits(_WHOLE + 64 - min(max(trials, 1.0), 64.0)) ^ _WHOLE_BITS
        hits = from_bits(ones_in(bits >> unused) | _WHOLE_BITS) - _WHOLE
    else:
        draw, large = as_uniform(bits), mean >= EXACT_BELOW
        if some(~large & (draw > 1 - mean)):
            few = select(large, 0.0, trials)
            hits = _by_inversion(few * chance.log_miss, few * chance.odds, chance.odds, draw)
    if some(large):
        hits = select(large, _skewed(mean, mean * (1 - chance.rare), 1 - 2 * chance.rare, bits), hits)
    hits = min(hits, trials)
    return hits if chance.share <= 0.5 else trials - hits
