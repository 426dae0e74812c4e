"""The points of a sweep, and the measures at each."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pestabm import limits
from pestabm.ensemble.execution import SHARED_KEYS
from pestabm.ensemble.outcome import Outcome
from pestabm.errors import InputError, did_you_mean, located
from pestabm.results.labels import measure_name
from pestabm.results.measures import measures
from pestabm.results.statistics import mean_without_gaps, with_interval
from pestabm.scenario.definition import Scenario
from pestabm.scenario.meanings import settings_in_words
from pestabm.wording import counted

Point = dict[str, Any]


_STEPS_IN_A_RANGE = 10
Columns = dict[str, np.ndarray]  # by measure, a value for each replicate
_FLAT = 1e-6  # a change below this share of a measure is the solver's error
_MOSTLY_NOISE = 0.3


def own_range(scenario: Scenario, key: str) -> list[float]:
    described, name = scenario.parameters.described, key.removeprefix("parameters.")
    span = described[name].range if name in described else None
    if span is None:
        ranged = [name for name, parameter in described.items() if parameter.range]
        raise InputError(f"'{key}' is not a parameter with a range, so it needs values. {did_you_mean(key, ranged)}")
    return sorted(span)


def require_variable(keys: Iterable[str]) -> None:
    names = [key.removeprefix("parameters.") for key in keys]
    if not names:
        raise InputError("expected something to vary, such as --vary action.1.number=100:500:100")
    for key in keys:
        if key.lstrip(".") in SHARED_KEYS:
            raise InputError(f"'{key}' cannot be varied: all points share one engine, seed and number of replicates")
        if key.startswith("parameters.") and key.removeprefix("parameters.") in keys:
            raise InputError(f"'{key}' is varied twice")


def require_few(points: int) -> None:
    if points > limits.CANDIDATES:
        raise InputError(f"this sweep has {points:,} points, above the limit of {limits.CANDIDATES:,}")


def grid_points(scenario: Scenario, vary: Mapping[str, Any]) -> list[Point]:
    """Every combination, the last key changing fastest."""
    axes = {}
    for key, values in vary.items():
        if values is None:
            low, high = own_range(scenario, key)
            values = [float(f"{value:.12g}") for value in np.linspace(low, high, _STEPS_IN_A_RANGE + 1)]
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable) or not len(values := list(values)):
            raise InputError(f"{key}: expected a list of values, found {values!r}")
        plain = [value.tolist() if isinstance(value, np.generic | np.ndarray) else value for value in values]
        axes[key] = list({repr(value): value for value in plain}.values())
    require_few(math.prod(map(len, axes.values())))
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def in_words(point: Point) -> str:
    """With the keys as they were typed, for an error."""
    return ", ".join(f"{key} = {shown(value)}" for key, value in point.items())


def shown(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def scenario_at(scenario: Scenario, point: Point) -> Scenario:
    with located(f"at {in_words(point)}"):
        return scenario.set(point)


def columns_of(outcome: Outcome) -> Columns:
    return {str(name): values.to_numpy() for name, values in measures(outcome).items()}


@dataclass(frozen=True)
class Runs:
    points: list[Point]
    values: dict[str, np.ndarray]  # by measure, as (point, replicate)
    deterministic: bool
    for_means: dict[str, np.ndarray] = field(default_factory=dict)  # in place of values, for a mean's interval

    @classmethod
    def of(cls, points: list[Point], kept: list[Columns], deterministic: bool) -> "Runs":
        """A point may lack a measure: it releases none of that species, or has no such threshold."""
        replicates, values = len(kept[0]["cost"]), {}
        for name in dict.fromkeys(name for columns in kept for name in columns):
            absent = np.full(replicates, 0.0 if name.startswith("released_") else np.nan)
            values[name] = np.array([columns.get(name, absent) for columns in kept])
        return cls(points, values, deterministic)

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
        for name, values in (self.values | self.for_means).items():
            for row, replicates in zip(rows, values, strict=True):
                row |= with_interval(name, replicates, self.deterministic)
        return self.keys().join(pd.DataFrame(rows))

    def by_replicate(self) -> pd.DataFrame:
        points, replicates = self.values["cost"].shape
        keys = self.keys().iloc[np.repeat(np.arange(points), replicates)].reset_index(drop=True)
        columns = {name: values.ravel() for name, values in self.values.items()}
        return keys.assign(replicate=np.tile(np.arange(replicates), points), **columns)

    def means(self, measure: str) -> np.ndarray:
        """By point, skipping gaps."""
        return mean_without_gaps(self.values[measure].T)

    def is_constant(self, measure: str) -> bool:
        means = self.means(measure)
        return bool(np.ptp(means) <= _FLAT * np.abs(means).max())

    def noise_share(self, measure: str) -> float:
        """How much of the variance among the points' means is chance. What a seed does to all points alike is not."""
        values = self.values[measure].astype(float)
        points, replicates = values.shape
        if min(points, replicates) < 2 or self.is_constant(measure):
            return 0.0
        means = self.means(measure)
        values = np.where(np.isnan(values), means[:, None], values)
        residuals = values - means[:, None] - values.mean(axis=0) + means.mean()
        noise = np.square(residuals).sum() / ((points - 1) * (replicates - 1)) / replicates
        return float(np.minimum(noise / means.var(ddof=1), 1.0))

    def telling_measure(self, scenario: Scenario) -> str:
        """Pest-days; if the keys do not move them, the last crop stage that they move, or else any species."""
        species = [*reversed(scenario.model.with_role("crop")), *scenario.species]
        names = ["pest_days", *(f"final_{name}" for name in species if f"final_{name}" in self.values)]
        moved = (name for name in names if not self.is_constant(name) and self.noise_share(name) < _MOSTLY_NOISE)
        return next(moved, names[0] if self.values["pest_days"].any() else names[-1])

    def notes(self, scenario: Scenario, measure: str) -> list[str]:
        name = measure_name(scenario, measure)
        notes, stopped = [], self.values["runaway"].sum(axis=1)
        if stopped.any():
            notes.append(
                f"Runaway outbreaks stopped {counted(int(stopped.sum()), 'run')} at {counted(int((stopped > 0).sum()), 'point')}"
                f", most at {settings_in_words(scenario, self.points[stopped.argmax()])}. They count as not eradicated "
                "and keep their last densities and costs, so the means understate them. The key 'ceiling' sets the limit."
            )
        if len(self.points) > 1 and self.is_constant(measure):
            notes.append(
                f"The measure, {name}, is the same at every point. Choose another --measure, or other keys or values."
            )
        if measure == "eradicated_at":
            notes.append("The time of eradication is the mean of only those runs in which the pest was eradicated.")
        elif (gaps := np.isnan(self.values[measure])).any():
            notes.append(
                f"The measure, {name}, has no value in {gaps.sum():,} of {counted(gaps.size, 'run')}, as when it divides by zero, "
                f"most at {settings_in_words(scenario, self.points[gaps.sum(axis=1).argmax()])}. Its means skip those gaps."
            )
        if not self.deterministic and self.values[measure].shape[1] == 1:
            notes.append(
                "With one stochastic run at each point, chance cannot be told from effect. Raise --replicates."
            )
        return notes
