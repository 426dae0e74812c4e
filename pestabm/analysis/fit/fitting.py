"""Fitting one scenario to counts."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field

import numpy as np

from pestabm.analysis.fit.criteria import Criterion
from pestabm.analysis.fit.landscape import FINAL, FINE, Landscape
from pestabm.analysis.fit.profiles import profile
from pestabm.analysis.fit.search import failure, search
from pestabm.analysis.fit.solver import Solver
from pestabm.analysis.fit.unknowns import Unknown, counts_of
from pestabm.analysis.wording import counted, number, percent
from pestabm.errors import InputError
from pestabm.scenario.definition import Scenario

_CURVE_POINTS = 600
_LOOSE_FACTOR = 10  # an interval whose ends differ by more does not pin its unknown
_FAR_ABOVE = 5  # times the largest count
_RESTARTS = 3


@dataclass(frozen=True)
class Estimate:
    value: float
    interval: tuple[float | None, float | None]  # None where it reaches the bound
    bounds: tuple[float, float]

    @property
    def on_bound(self) -> bool:
        return self.value in self.bounds

    @property
    def pinned(self) -> bool:
        low, high = self.interval
        return low is not None and high is not None and not 0 < low * _LOOSE_FACTOR < high


@dataclass
class Fit:
    """One model's best values. `estimates` holds those that were free; `rank` is by AICc, 1 being best."""

    model: str
    score: float
    scenario: Scenario
    estimates: dict[str, Estimate]
    aic: float
    aicc: float | None
    warnings: list[str]
    curve: tuple[np.ndarray, np.ndarray] = field(repr=False)  # times, and densities as (time, species)
    rank: int = 1

    @property
    def parameters(self) -> dict[str, float]:
        return self.scenario.parameters.at(0)

    @property
    def initial(self) -> dict[str, float]:
        return dict(zip(self.scenario.species, self.scenario.starting_density()[:, 0].tolist(), strict=True))


def with_values(scenario: Scenario, values: Mapping[str, float], source: str) -> Scenario:
    """A copy with these parameters and starting densities."""
    settings: dict[str, object] = {}
    for name, value in values.items():
        if name in scenario.species:
            settings[f"initial.{name}"] = float(value)
        elif name in scenario.parameters.described:
            own = scenario.file.parameters.get(name)
            kept = own.model_dump(include={"unit", "meaning", "range"}, exclude_defaults=True) if own else {}
            settings[f"parameters.{name}"] = {"value": float(value), **kept, "source": source}
    return scenario.set(settings)


def fit_one(
    label: str,
    scenario: Scenario,
    criterion: Criterion,
    unknowns: Sequence[Unknown],
    seed: int,
    pool: Executor | None,
    progress: Callable[[float], None],
) -> Fit:
    _require_enough(criterion, len(unknowns))
    land, share = Landscape(scenario, criterion, unknowns, pool), [0.0]
    land.pulse = lambda: progress(share[0])
    best, ends = np.empty(0), np.empty((0, 0))
    if unknowns:
        random = np.random.default_rng(seed)
        points, scores = search(land, random, lambda done: share.insert(0, 0.7 * done))
        share.insert(0, 0.7)
        best, ends = _settle(land, points, scores, random)
    land.solver.patience *= 100
    score = float(land.scores(best[None], FINAL)[0])
    if score == np.inf:
        raise failure(land)
    values, reached = land.values(best).tolist(), land.values(ends).tolist()
    estimates = {}
    for at, each in enumerate(unknowns):
        low, high = min(reached[at][at], values[at]), max(reached[at + land.size][at], values[at])
        interval = (None if low == each.low else low, None if high == each.high else high)
        estimates[each.name] = Estimate(values[at], interval, (each.low, each.high))
    fitted = with_values(scenario, {name: each.value for name, each in estimates.items()}, "fitted")
    times = np.union1d(np.linspace(0, criterion.times[-1], _CURVE_POINTS), criterion.times)
    solver = Solver(fitted, times, land.levels)
    solver.patience = land.solver.patience
    densities = solver({}, 1, FINE)[0][0]
    warnings = _warnings(fitted, estimates, criterion, score, densities.max(axis=0) / land.levels)
    aic, aicc = criterion.penalised(score, land.size)
    return Fit(label, score, fitted, estimates, aic, aicc, warnings, (times, densities))


def _require_enough(criterion: Criterion, unknowns: int) -> None:
    if criterion.size <= unknowns:
        zeros = f", after leaving out {counted(criterion.zeros_left_out, 'zero')}" * bool(criterion.zeros_left_out)
        raise InputError(
            f"too few data points: {counted(criterion.size, 'count')}{zeros} for {counted(unknowns, 'unknown')}. "
            f"At least {unknowns + 1} are needed. Add counts, or fix some parameters or starting densities."
        )
    if len(criterion.times) < 2:
        raise InputError("too few data points: every count is from one time, so they show no change to fit")


def _settle(
    land: Landscape, points: np.ndarray, scores: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The best point and its profiles' ends. A profile that stumbles on a better valley starts them again."""
    for _ in range(_RESTARTS):
        points[:1], scores[:1] = land.descend(points[:1], 60, FINE / 100)
        limit = land.criterion.tolerated(scores[0], land.size)
        ends, met = profile(land, points, scores, limit, random)
        found, marks = land.descend(np.concatenate([points[:1], met[None], ends]), 40, FINE)
        better = marks.min() < 0.998 * marks[0] - land.criterion.least
        if not better:
            break
        points, scores = np.concatenate([found, points]), np.concatenate([marks, scores])
        order = np.argsort(scores, kind="stable")
        points, scores = points[order], scores[order]
    return _onto_bounds(land, points[0]), ends


def _onto_bounds(land: Landscape, point: np.ndarray) -> np.ndarray:
    """A descent slows as it nears a bound. Finish the journey wherever that costs nothing."""
    edge = np.where(point - land.low < land.high - point, land.low, land.high)
    for at in np.flatnonzero((np.abs(point - edge) < 1) & (point != edge)):
        moved = np.where(np.arange(land.size) == at, edge, point)
        found, marks = land.descend(moved[None], 20, FINE / 100, held=(moved == edge)[None])
        if marks[0] <= land.scores(point[None], FINE / 100)[0] * (1 + 1e-6):
            point = found[0]
    return point


def _warnings(
    scenario: Scenario, estimates: Mapping[str, Estimate], criterion: Criterion, score: float, peaks: np.ndarray
) -> list[str]:
    named = {f"{'starting ' * (name in scenario.species)}{name}": each for name, each in estimates.items()}
    warnings = []
    if loose := [name for name, each in named.items() if not each.pinned]:
        warnings.append(
            f"The counts cannot pin {', '.join(loose)}: values up to a bound, or {_LOOSE_FACTOR} times apart, fit about "
            "as well. Add counts, or fix what you know."
        )
    if edges := [f"{name} = {number(each.value)}" for name, each in named.items() if each.on_bound]:
        warnings.append(f"The fit ends on a bound, at {', '.join(edges)}. There the bound decides, not the counts.")
    if score > max(criterion.flat_score() * 0.8, criterion.least):
        warnings.append("The fit is little or no better than a level line through each species' counts.")
    for name, peak in zip(scenario.species, peaks.tolist(), strict=True):
        if counts_of(criterion, name).any() and peak > _FAR_ABOVE:
            warnings.append(
                f"Between counts, {name} reaches {number(peak, 2)} times its largest count. Check the plot."
            )
        if counts_of(criterion, name).any() and peak < 1 / _FAR_ABOVE:
            remedy = "'relative' favours small counts" if criterion.power == 1 else "a greater weight may help"
            warnings.append(
                f"The fit misses the peak of {name}, reaching {percent(peak)} of its largest count: {remedy}."
            )
    return warnings
