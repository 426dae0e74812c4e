"""Regular times that agree to the last bit however they were reached, so that 3 × 0.1 meets 0.3."""

import math

import numpy as np

from pestabm.errors import InputError


def tidy(time: float) -> float:
    return float(f"{time:.13g}")


def regular_times(start: float, every: float, until: float, limit: int) -> np.ndarray:
    """From `start` to `until`, inclusive."""
    steps = (until - start) / every
    if steps > limit:
        raise InputError(f"every {every:g} up to {until:g} gives {steps:,.0f} times, above the limit of {limit:,}")
    times = np.array([tidy(start + step * every) for step in range(math.floor(steps + 1e-9) + 1)])
    return np.minimum(times, until)


def round_interval(longest: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that is at most `longest`."""
    power = 10.0 ** math.floor(math.log10(longest))
    return tidy(max(factor for factor in (1, 2, 5) if factor * power <= longest * (1 + 1e-12)) * power)
