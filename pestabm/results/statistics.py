"""Estimates with their uncertainty."""

import math
import re

import numpy as np
from scipy import special

CONFIDENCE = 0.95
BAND = (0.05, 0.95)  # the middle 90% of the replicates
# Measures that end at 0, and at 1. With few runs, Student's interval would reach beyond that.
_SHARES = re.compile(r"damaged_area_.+|resistance")
_AMOUNTS = re.compile(
    rf"(peak|final(?!_suppression$)|days_above|released|caught)_.+|pest_days|eradicated_at|released|cost|loss|{_SHARES.pattern}"
)


def proportion_interval(
    hits: np.ndarray | int, trials: int, confidence: float = CONFIDENCE
) -> tuple[np.ndarray, np.ndarray]:
    """Clopper and Pearson's (1934) exact interval."""
    tail, hits = (1 - confidence) / 2, np.asarray(hits)
    low = np.where(hits > 0, special.betaincinv(np.maximum(hits, 1), trials - hits + 1, tail), 0.0)
    high = np.where(hits < trials, special.betaincinv(hits + 1, np.maximum(trials - hits, 1), 1 - tail), 1.0)
    return low, high


def standard_error(values: np.ndarray) -> np.ndarray:
    """Of the mean over the first axis."""
    return values.std(axis=0, ddof=1) / np.sqrt(len(values))


def mean_interval(values: np.ndarray) -> tuple[float, float]:
    """Student's (1908) interval for the mean. A single value has no error."""
    mean = float(values.mean())
    if len(values) < 2 or not np.isfinite(mean):
        return mean, mean
    margin = float(special.stdtrit(len(values) - 1, (1 + CONFIDENCE) / 2) * standard_error(values))
    return mean - margin, mean + margin


def mean_without_gaps(values: np.ndarray) -> np.ndarray:
    """Over the first axis, and NaN where there are only gaps."""
    known = ~np.isnan(values)
    return np.where(known, values, 0).sum(axis=0) / np.where(known.any(axis=0), known.sum(axis=0), np.nan)


def band_without_gaps(values: np.ndarray) -> np.ndarray:
    """Its two ends, over the first axis."""
    if not np.isnan(values).any():
        return np.quantile(values, BAND, axis=0)
    empty = np.isnan(values).all(axis=0)
    return np.where(empty, np.nan, np.nanquantile(np.where(empty, 0, values), BAND, axis=0))


def estimate(values: np.ndarray) -> dict[str, float | None]:
    """The mean with its standard error, and the band of the replicates. Any `gaps` are counted and left out."""
    if gaps := int(np.isnan(values).sum()):
        return estimate(values[~np.isnan(values)]) | {"gaps": gaps}
    if len(values) < 2:
        return {"mean": float(values[0]) if len(values) else None, "standard_error": None, "low": None, "high": None}
    low, high = np.quantile(values, BAND).tolist()
    return {"mean": float(values.mean()), "standard_error": float(standard_error(values)), "low": low, "high": high}


def chance(hits: np.ndarray, deterministic: bool) -> dict[str, float]:
    """A share of the replicates with its confidence interval. A deterministic run has no interval."""
    count, trials = int(hits.sum()), len(hits)
    low, high = (count / trials,) * 2 if deterministic else proportion_interval(count, trials)
    return {"probability": count / trials, "low": float(low), "high": float(high), "count": count, "of": trials}


def with_interval(name: str, values: np.ndarray, deterministic: bool) -> dict[str, float]:
    """One stochastic run has no interval. Missing values, as `eradicated_at` has, are left out."""
    if values.dtype == bool:
        share = chance(values, deterministic)
        return interval_columns(name, (share["probability"], share["low"], share["high"]))
    values = values[~np.isnan(values)]
    mean = float(values.mean()) if len(values) else math.nan
    known = len(values) > 1 or (deterministic and len(values) == 1)
    low, high = mean_interval(values) if known else (math.nan, math.nan)
    if known and _AMOUNTS.fullmatch(name) and values.min() >= 0:  # an output or a loss may be written to be negative
        low, high = max(low, 0.0), min(high, 1.0 if _SHARES.fullmatch(name) else math.inf)
    return interval_columns(name, (mean, low, high))


def interval_columns(name: str, figures: tuple[float, ...]) -> dict[str, float]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), figures, strict=True))
