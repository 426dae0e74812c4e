"""The measures at each point of a sweep."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pestabm.analysis.intervals import with_interval
from pestabm.analysis.measures import measures
from pestabm.analysis.sweep.points import Point, in_words
from pestabm.analysis.wording import counted
from pestabm.ensemble.outcome import Outcome
from pestabm.scenario.definition import Scenario

Columns = dict[str, np.ndarray]  # by measure, a value for each replicate

_FLAT = 1e-6  # a change below this share of a measure is the solver's error
_MOSTLY_NOISE = 0.3


def columns_of(outcome: Outcome) -> Columns:
    return {str(name): values.to_numpy() for name, values in measures(outcome).items()}


@dataclass(frozen=True)
class Runs:
    points: list[Point]
    values: dict[str, np.ndarray]  # by measure, as (point, replicate)
    certain: bool  # the runs are deterministic

    @classmethod
    def of(cls, points: list[Point], kept: list[Columns], certain: bool) -> "Runs":
        """A point may lack a measure: it releases none of that species, or has no such threshold."""
        replicates, values = len(kept[0]["cost"]), {}
        for name in dict.fromkeys(name for columns in kept for name in columns):
            absent = np.full(replicates, 0.0 if name.startswith("released_") else np.nan)
            values[name] = np.array([columns.get(name, absent) for columns in kept])
        return cls(points, values, certain)

    def keys(self) -> pd.DataFrame:
        """A parameter that is named like another column takes its full key."""
        rows = [
            {
                f"parameters.{key}" if key in (*self.values, "replicate") else key: (
                    value if isinstance(value, int | float) else str(value)
                )
                for key, value in point.items()
            }
            for point in self.points
        ]
        return pd.DataFrame(rows)

    def table(self) -> pd.DataFrame:
        rows: list[dict[str, float]] = [{} for _ in self.points]
        for name, values in self.values.items():
            for row, replicates in zip(rows, values, strict=True):
                row |= with_interval(name, replicates, self.certain)
        return self.keys().join(pd.DataFrame(rows))

    def by_replicate(self) -> pd.DataFrame:
        points, replicates = self.values["cost"].shape
        keys = self.keys().iloc[np.repeat(np.arange(points), replicates)].reset_index(drop=True)
        columns = {name: values.ravel() for name, values in self.values.items()}
        return keys.assign(replicate=np.tile(np.arange(replicates), points), **columns)

    def is_constant(self, measure: str) -> bool:
        means = self.values[measure].mean(axis=1)
        return bool(np.ptp(means) <= _FLAT * np.abs(means).max())

    def noise_share(self, measure: str) -> float:
        """How much of the variance among the points' means is chance. What a seed does to all points alike is not."""
        values = self.values[measure].astype(float)
        points, replicates = values.shape
        if min(points, replicates) < 2 or self.is_constant(measure):
            return 0.0
        means = values.mean(axis=1)
        residuals = values - means[:, None] - values.mean(axis=0) + means.mean()
        noise = np.square(residuals).sum() / ((points - 1) * (replicates - 1)) / replicates
        return float(np.minimum(noise / means.var(ddof=1), 1.0))

    def telling_measure(self, scenario: Scenario) -> str:
        """Pest-days; if the keys do not move them, the last crop stage that they move, or else any species."""
        species = [*reversed(scenario.model.with_role("crop")), *scenario.species]
        names = ["pest_days", *(f"final_{name}" for name in species if f"final_{name}" in self.values)]
        moved = (name for name in names if not self.is_constant(name) and self.noise_share(name) < _MOSTLY_NOISE)
        return next(moved, names[0] if self.values["pest_days"].any() else names[-1])

    def notes(self, measure: str) -> list[str]:
        notes, stopped = [], self.values["runaway"].sum(axis=1)
        if stopped.any():
            notes.append(
                f"Runaway outbreaks stopped {counted(int(stopped.sum()), 'run')} at {counted(int((stopped > 0).sum()), 'point')}"
                f", most at {in_words(self.points[stopped.argmax()])}. They count as not eradicated and keep their last "
                "densities and costs, so the means understate them. The key 'ceiling' sets the limit."
            )
        if len(self.points) > 1 and self.is_constant(measure):
            notes.append(f"{measure} is the same at every point. Choose another --measure, or other keys or values.")
        if measure == "eradicated_at":
            notes.append("eradicated_at is the mean of only those runs in which the pest was eradicated.")
        if not self.certain and self.values[measure].shape[1] == 1:
            notes.append(
                "With one stochastic run at each point, chance cannot be told from effect. Raise --replicates."
            )
        return notes
