"""The points of a sweep."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pestabm import limits
from pestabm.ensemble.candidates import SHARED_KEYS
from pestabm.errors import InputError, did_you_mean, located
from pestabm.scenario.definition import Scenario

Point = dict[str, Any]


_STEPS_IN_A_RANGE = 10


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
    return ", ".join(f"{key} = {shown(value)}" for key, value in point.items())


def shown(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def scenario_at(scenario: Scenario, point: Point) -> Scenario:
    with located(f"at {in_words(point)}"):
        return scenario.set(point)
