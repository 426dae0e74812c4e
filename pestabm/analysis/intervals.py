"""A measure's column of replicates as a mean and a 95% confidence interval."""

import math

import numpy as np

from pestabm.analysis.statistics import chance, mean_interval


def with_interval(name: str, values: np.ndarray, certain: bool) -> dict[str, float]:
    """One stochastic run has no interval. Missing values, as `eradicated_at` has, are left out."""
    if values.dtype == bool:
        share = chance(values, certain)
        return interval_columns(name, (share["probability"], share["low"], share["high"]))
    values = values[~np.isnan(values)]
    mean = float(values.mean()) if len(values) else math.nan
    known = len(values) > 1 or (certain and len(values) == 1)
    return interval_columns(name, (mean, *(mean_interval(values) if known else (math.nan, math.nan))))


def interval_columns(name: str, figures: tuple[float, ...]) -> dict[str, float]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), figures, strict=True))
