"""Poisson, binomial and hypergeometric numbers: exact for a small mean, and else from a normal with the right moments.

The skew is added by the expansion of Cornish and Fisher (1938).
"""

import math

import numpy as np
from scipy import special

from pestabm.engines.compiled.cache import helper, subroutine
from pestabm.engines.compiled.primitives import count_ones
from pestabm.engines.compiled.streams import Stream, Word, next_bits, uniform

EXACT_BELOW = 12.0
_LONGEST_PRODUCT, _LARGEST_URN = 24, 1e8  # beyond the second, log-gamma loses too many digits
NORMAL_BITS = 10
NORMAL = special.ndtri((np.arange(2**NORMAL_BITS) + 0.5) / 2**NORMAL_BITS)
NORMAL /= NORMAL.std()
RECIPROCAL = 1 / np.arange(1.0, 129.0)


@helper
def _skewed(mean: float, variance: float, skew: float, stream: Stream) -> tuple[float, Stream]:
    """Rounding at random keeps the mean, and adds a variance of 1/6, which is allowed for."""
    bits, stream = next_bits(stream)
    z = NORMAL[bits >> Word(64 - NORMAL_BITS)]
    dither = np.int64(bits & Word(0xFFFFFFFF)) * 2.0**-32
    return max(np.floor(mean + math.sqrt(variance - 1 / 6) * z + skew * (z * z - 1) * (1 / 6) + dither), 0.0), stream


@helper
def _by_inversion(chance: float, growth: float, fall: float, draw: float) -> float:
    """For a law in which P(k + 1) = P(k) (growth − k fall) / (k + 1), from P(0) = `chance`."""
    count = 0
    while draw > chance and count < len(RECIPROCAL):
        draw -= chance
        chance *= (growth - count * fall) * RECIPROCAL[count]
        count += 1
    return float(count)


@helper
def binomial(trials: float, share: float, stream: Stream) -> tuple[float, Stream]:
    if trials == 0:
        return 0.0, stream
    if share == 0.5 and trials <= 64:
        bits, stream = next_bits(stream)
        return float(count_ones(bits >> Word(64 - int(trials)))), stream
    rare = min(share, 1 - share)
    mean = trials * rare
    if mean >= EXACT_BELOW:
        hits, stream = _skewed(mean, mean * (1 - rare), 1 - 2 * rare, stream)
    else:
        draw, stream = uniform(stream)
        odds = rare / (1 - rare)
        hits = (
            0.0 if draw <= 1 - mean else _by_inversion(math.exp(trials * math.log1p(-rare)), trials * odds, odds, draw)
        )
    hits = min(hits, trials)
    return (hits if share <= 0.5 else trials - hits), stream


@helper
def _rare_matches(fewer: float, more: float, total: float, stream: Stream) -> tuple[float, Stream]:
    """The overlap of two random sets, of at most half the total each."""
    mean = fewer * more / total
    if mean >= EXACT_BELOW:
        variance = mean * (1 - fewer / total) * (total - more) / (total - 1)
        return _skewed(mean, variance, (1 - 2 * fewer / total) * (total - 2 * more) / (total - 2), stream)
    if total > _LARGEST_URN:
        return binomial(fewer, more / total, stream)
    draw, stream = uniform(stream)
    if draw <= 1 - mean:
        return 0.0, stream
    rest, chance, count = total - fewer - more, 1.0, 0.0
    if fewer > _LONGEST_PRODUCT:
        logs = math.lgamma(rest + fewer + 1) + math.lgamma(rest + more + 1)
        chance = math.exp(logs - math.lgamma(rest + 1) - math.lgamma(total + 1))
    else:
        for taken in range(int(fewer)):
            chance *= (total - more - taken) / (total - taken)
    while draw > chance and count < fewer:
        draw -= chance
        chance *= (fewer - count) * (more - count) / ((count + 1) * (rest + count + 1))
        count += 1
    return count, stream


@subroutine
def hypergeometric(some: float, total: float, chosen: float, stream: Stream) -> tuple[float, Stream]:
    """How many of `some` are among so many `chosen` at random from the `total`."""
    marked, drawn, hits = min(some, total - some), min(chosen, total - chosen), 0.0
    if marked > 0 and drawn > 0:
        hits, stream = _rare_matches(min(marked, drawn), max(marked, drawn), total, stream)
        hits = min(hits, marked, drawn)
    if drawn < chosen:
        hits = marked - hits
    return (chosen - hits if marked < some else hits), stream
