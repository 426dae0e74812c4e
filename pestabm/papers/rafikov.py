"""Rafikov and Verdi (1999): the soybean caterpillar."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from pestabm.papers import computing
from pestabm.papers.figure import Figure, yes_or_no
from pestabm.scenario.definition import Scenario
from pestabm.scenario.loading import load

_MEASURES = ("peak prey", "peak predator", "period, days", "day the prey pass 20")
_PRINTED_BIOLOGICAL = (418, 62, 54, 48)


@dataclass(frozen=True)
class _Run:
    scenario: Scenario
    expected: tuple[float, ...]  # in the order of _MEASURES, as are the next two
    decimals: tuple[int, ...]
    printed: tuple[float, ...]


def figures() -> Iterator[Figure]:
    natural, biological = load("soybean_natural"), load("soybean_biological")
    runs = {
        "natural": _Run(natural, (119.19, 19.26, 34.00), (2, 2, 2), (119, 19, 34)),
        "chemical": _Run(load("soybean_chemical"), (765.8, 111.2, 81.84, 41.11), (1, 1, 2, 2), (614, 87, 68, 43)),
        "biological": _Run(biological, (401.9, 59.9, 52.62, 46.65), (1, 1, 2, 2), _PRINTED_BIOLOGICAL),
        # Lotka and Volterra's conserved quantity puts this peak at 417.47, just short of rounding to the printed 418.
        "biological from (0.4, 10)": _Run(
            biological.set({"action.1.to.prey": 0.4}), (417.5, 62, 54, 48), (1, 0, 0, 0), _PRINTED_BIOLOGICAL
        ),
    }
    for name, run in runs.items():
        computed = _cycle(run.scenario)
        for at, expected in enumerate(run.expected):
            yield Figure(f"{name}: {_MEASURES[at]}", expected, computed[at], run.decimals[at], run.printed[at])

    peak, _, _, day = _cycle(biological.set({"action.1.at": 0, "action.1.to.predator": 16}))
    yield Figure(f"biological on day 0: {_MEASURES[0]}", 411.6, peak, 1)
    yield Figure(f"biological on day 0: {_MEASURES[3]}", 26, day, 0)
    yield from _scores(natural)
    yield from _limit_cycle(load("murray"))


def _curve(series: pd.Series) -> CubicSpline:
    return CubicSpline(series.index, series.to_numpy(), extrapolate=False)


def _peak_times(curve: CubicSpline) -> np.ndarray:
    turns = curve.derivative().roots()
    return turns[curve(turns, 2) < 0]


def _cycle(scenario: Scenario) -> list[float]:
    """The measures of the cycle that follows the treatment, if there is one."""
    result = computing.solve(scenario.set(duration=160))
    after = result.mean().loc[max(result.actions()["time"], default=0) :]
    prey, predator = _curve(after["prey"]), _curve(after["predator"])
    first, second, *_ = *_peak_times(prey), np.nan, np.nan
    crossing = min(prey.solve(scenario.damage_thresholds["prey"]), default=np.nan)
    return [float(prey(first)), max(predator(_peak_times(predator)), default=np.nan), second - first, crossing]


def _scores(scenario: Scenario) -> Iterator[Figure]:
    counts = pd.DataFrame(scenario.file.observations).set_index("time")
    errors = counts - computing.path(scenario, duration=counts.index[-1], output_every=1).loc[counts.index]
    relative = (errors / counts).abs().to_numpy().sum() / len(counts)
    yield Figure("the paper's estimate: relative score (9)", 0.2795, relative, 4)
    yield Figure("the paper's estimate: sum of squares (8)", 234.3, (errors**2).to_numpy().sum(), 1)


def _limit_cycle(scenario: Scenario) -> Iterator[Figure]:
    inside = ", ".join(kind for state, kind in computing.equilibria(scenario) if state.min() > 1e-3)
    yield Figure("murray: coexistence, stability", "unstable", inside)
    late = computing.path(scenario, duration=250, output_every=0.2)["prey"].loc[180:]
    prey = _curve(late)
    peaks = prey(_peak_times(prey))
    repeats = len(peaks) > 2 and np.ptp(peaks) < 1e-3 * np.ptp(late)
    yield Figure("murray: settles on a cycle", "yes", yes_or_no(repeats))
