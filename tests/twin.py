"""Gillespie's direct method in plain Python, on the random stream of the compiled kernels."""

import math
from itertools import accumulate

import numpy as np

WORD = 2**64 - 1


def rotated(word, by):
    return (word << by | word >> 64 - by) & WORD


def uniforms(seed, replicate):
    """xoshiro256+ (Blackman and Vigna); a draw is the middle of one of 2⁵² equal parts of (0, 1)."""
    a, b, c, d = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(replicate,))).random_raw(4).tolist()
    while True:
        yield (((a + d & WORD) >> 12) + 0.5) / 2**52
        c, d = c ^ a, d ^ b
        a, b, c, d = a ^ d, b ^ c, c ^ b << 17 & WORD, rotated(d, 45)


def direct_method(propensities, changes, counts, releases, times, seed, replicate):
    """The counts at `times`. `releases` maps a time to the individuals that it adds to each species."""
    draws, now, path = uniforms(seed, replicate), 0.0, []
    next(draws), next(draws)  # a restart drops the proposed event, and the start is a restart
    wait, pick = -math.log(next(draws)), next(draws)
    for stop in sorted({*times, *releases}):
        while (sums := list(accumulate(propensities(*counts))))[-1] and now + wait / sums[-1] < stop:
            now += wait / sums[-1]
            change = next(change for change, total in zip(changes, sums, strict=True) if pick * sums[-1] < total)
            counts = [count + step for count, step in zip(counts, change, strict=True)]
            wait, pick = -math.log(next(draws)), next(draws)
        if stop in releases:
            now, counts = stop, [count + added for count, added in zip(counts, releases[stop], strict=True)]
            wait, pick = -math.log(next(draws)), next(draws)
        if stop in times:
            path.append(counts)
    return path
