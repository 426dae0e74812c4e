"""Variance-based indices (Sobol 2001; Saltelli et al. 2010) and elementary effects (Morris 1991), through SALib."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pestabm.commands.sweep.points import Point, Runs, in_words, own_range, require_few
from pestabm.ensemble.planning import require_whole
from pestabm.errors import InputError
from pestabm.results.statistics import CONFIDENCE
from pestabm.scenario.definition import Scenario
from pestabm.wording import percent

# For each method, our columns by SALib's names. The first is the one that ranks the keys.
INDICES = {
    "sobol": {"ST": "total", "S1": "first_order"},
    "morris": {"mu_star": "mu_star", "mu": "mu", "sigma": "sigma"},
}
INDEX_NAMES = {
    "total": "share of the variance with interactions",
    "first_order": "share of the variance alone",
    "mu_star": "mean size of effect",
    "mu": "mean effect",
    "sigma": "spread of effect",
}
_USUAL_SAMPLES = {"sobol": 128, "morris": 20}
_RESAMPLES = 500
_NOISY = 0.1  # as a share of the variance
_VAGUE = 0.25  # half an interval, as a share of the largest index


class Design:
    """Where to run a scenario, with each key uniform between its bounds."""

    def __init__(self, scenario: Scenario, vary: Mapping[str, Any], method: str, samples: int | None) -> None:
        self.method = method
        self.bounds = {
            key: _bounds(key, own_range(scenario, key) if span is None else span) for key, span in vary.items()
        }
        self.samples = require_whole("samples", _USUAL_SAMPLES[method] if samples is None else samples, 4)
        if method == "sobol" and self.samples & (self.samples - 1):
            raise InputError(f"samples: Sobol's sequence needs a power of 2, such as {2 ** self.samples.bit_length()}")
        self.count = self.samples * (len(vary) + (2 if method == "sobol" else 1))
        require_few(self.count)

    def _problem(self) -> dict[str, Any]:
        return {"num_vars": len(self.bounds), "names": list(self.bounds), "bounds": list(self.bounds.values())}

    def extremes(self) -> list[Point]:
        return [{key: span[end] for key, span in self.bounds.items()} for end in (0, 1)]

    def points(self, seed: int) -> list[Point]:
        from SALib.sample import morris, sobol

        if self.method == "sobol":
            rows = sobol.sample(self._problem(), self.samples, calc_second_order=False, seed=seed)
        else:
            rows = morris.sample(self._problem(), self.samples, seed=seed)
        return [dict(zip(self.bounds, row, strict=True)) for row in rows.tolist()]

    def indices(self, runs: Runs, measure: str, seed: int) -> pd.DataFrame:
        """A row for each key, the most influential first. A constant measure has no indices."""
        from SALib.analyze import morris, sobol

        # Runs that were never eradicated are the slowest, so skipping them would mislead.
        means = runs.values[measure].mean(axis=1) if measure == "eradicated_at" else runs.means(measure)
        if np.isnan(means).any():
            where = in_words(runs.points[np.isnan(means).argmax()])
            raise InputError(f"{measure} has no value in some runs, as at {where}. Choose another --measure.")
        # SALib takes the seed 0 for none.
        settings = {"num_resamples": _RESAMPLES, "conf_level": CONFIDENCE, "seed": seed + 1}
        if runs.is_constant(measure):
            names = [*INDICES[self.method], "ST_conf", "S1_conf", "mu_star_conf"]
            found = dict.fromkeys(names, np.full(len(self.bounds), np.nan))
        elif self.method == "sobol":
            found = sobol.analyze(self._problem(), means, calc_second_order=False, **settings)
        else:
            rows = np.array([list(point.values()) for point in runs.points])
            found = morris.analyze(self._problem(), rows, means, **settings)
        table = pd.DataFrame([[key, *span] for key, span in self.bounds.items()], columns=["key", "from", "to"])
        for theirs, ours in INDICES[self.method].items():
            table[ours] = index = np.asarray(found[theirs], float)
            if f"{theirs}_conf" in found:
                margin = np.asarray(found[f"{theirs}_conf"], float)
                table[f"{ours}_low"], table[f"{ours}_high"] = index - margin, index + margin
        if "mu_star" in table:
            table["mu_star_low"] = table["mu_star_low"].clip(lower=0)
        return table.sort_values(self.ranking, ascending=False, kind="stable", ignore_index=True)

    @property
    def ranking(self) -> str:
        return next(iter(INDICES[self.method].values()))

    def notes(self, runs: Runs, measure: str, name: str, indices: pd.DataFrame) -> list[str]:
        notes, noise = [], runs.noise_share(measure)
        if noise > _NOISY:
            notes.append(
                f"Chance among the replicates makes {percent(noise)} of the variance of mean {name}, and passes for "
                "an effect of the keys. Raise --replicates, or use --engine ode."
            )
        index = indices[self.ranking]
        if (indices[f"{self.ranking}_high"] - index).max() > _VAGUE * index.max():
            notes.append(f"The intervals are wide with {self.samples} samples. Four times as many would halve them.")
        return notes


def _bounds(key: str, span: Any) -> list[float]:
    ends = list(span) if isinstance(span, list | tuple | np.ndarray) else []
    if len(ends) != 2 or not all(isinstance(end, Real) and math.isfinite(end) for end in ends) or ends[0] >= ends[1]:
        raise InputError(f"{key}: expected a lower and a higher bound, found {span!r}")
    return [float(end) for end in ends]
