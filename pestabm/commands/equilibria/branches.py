"""Equilibria along one setting, and the points at which their number or stability changes.

1. Search at many values at once, and pass each find to the neighbouring values as a start, until nothing is new.
2. Wherever two neighbours differ, put more values between them, until the change is pinned down.
3. Name each change from the equilibria on its two sides.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from pestabm.commands.equilibria import newton
from pestabm.commands.equilibria.autonomous import AutonomousODE, Values
from pestabm.commands.equilibria.roots import affordable_starts, cautions, representatives
from pestabm.commands.equilibria.stability import Equilibrium, classify
from pestabm.errors import InputError, located, require_known
from pestabm.scenario.definition import Scenario
from pestabm.scenario.meanings import short_name

Report = Callable[[float], None]
_RELEASE_SIZES = ("number", "density", "rate", "effectiveness", "most")
Slices = dict[float, list[Equilibrium]]
Branch = list[tuple[float, Equilibrium]]
_EVEN_VALUES, _PIECES, _PASSES = 150, 7, 20
_PRECISION = 1e-7  # of a change's position, as a share of it
_MOST_CHANGES, _MOST_BRANCHES = 40, 40


class Axis:
    def __init__(
        self, scenario: Scenario, key: str, between: Sequence[float] | None, progress: Report | None = None
    ) -> None:
        self._progress, self._left = progress, 1.0
        model, parameters = scenario.model, scenario.parameters.described
        self.key = key.removeprefix("parameters.")
        if self.key.startswith("action."):
            size = key.rpartition(".")[2]
            require_known(size, _RELEASE_SIZES, "size of a release")
            units = ["individuals a pulse", model.density_unit, f"{model.density_unit} per {model.time_unit}", ""]
            units.append(units[0])
            self.unit, setting = units[_RELEASE_SIZES.index(size)], self.key
        else:
            sizes = [
                f"action.{number}.{size}"
                for number, table in enumerate(scenario.file.action, start=1)
                for size in _RELEASE_SIZES[:3]
                if getattr(table, size, None) is not None
            ]
            require_known(self.key, [*parameters, *sizes], "parameter")
            if self.key in scenario.parameters.behind(scenario.parameters.formulas) - set(scenario.parameters.formulas):
                raise InputError(f"'{key}' acts through another parameter's formula. Follow that parameter instead.")
            if self.key in model.daily:
                reads = sorted(scenario.parameters.behind([self.key]) - model.daily.keys())
                raise InputError(
                    f"'{key}' is worked out each day. Follow a parameter that its rule reads"
                    f"{': ' if reads else ''}{', '.join(reads)}."
                )
            self.unit, setting = parameters[self.key].unit, f"parameters.{self.key}"
            between = parameters[self.key].range if between is None else between
        if between is None:
            raise InputError(f"'{key}' has no range of its own. Give one with --between LOW HIGH.")
        if len(between) != 2 or not -math.inf < between[0] < between[1] < math.inf:
            raise InputError(f"between: expected two finite numbers, the lower first, found {tuple(between)}")
        self.low, self.high = map(float, between)
        self.name = short_name(scenario, self.key)
        if self.key in parameters:
            scenario = _ready_for(scenario, self.key, np.linspace(self.low, self.high, _EVEN_VALUES))
        if scenario.weather and self.key in scenario.weather.series:  # a scenario cannot set it as well
            self.ode = AutonomousODE(
                scenario.set({setting: None}) if self.key in scenario.file.parameters else scenario
            )
            self._lowest = self.ode.values | {self.key: self.low}
            self.ode.values[self.key] = self.high
        else:
            with located("between"):
                lowest, self.ode = (AutonomousODE(scenario.set({setting: end})) for end in (self.low, self.high))
            self._lowest = lowest.values
        if self._lowest == self.ode.values:
            raise InputError(f"'{key}' does not change the equilibria: only steady or regular releases count.")

    def values(self, positions: np.ndarray) -> Values:
        """A parameter, or a release's mean inflow, is linear in the setting. Daily values are worked out afresh."""
        self._left *= 0.92  # the number of rounds is not known ahead, so each counts for a share of what is left
        if self._progress:
            self._progress(1 - self._left)
        share = (positions - self.low) / (self.high - self.low)
        ends = {name: (self._lowest[name], high) for name, high in self.ode.values.items()}
        values = {name: low if low == high else low + share * (high - low) for name, (low, high) in ends.items()}
        scenario = self.ode.scenario
        if self.key in scenario.parameters.behind(scenario.model.daily):
            daily = self.ode.daily_values({self.key: positions})
            values |= {name: np.broadcast_to(value, positions.shape) for name, value in daily.items()}
        return values


def _ready_for(scenario: Scenario, name: str, values: np.ndarray) -> Scenario:
    """With both directions of each term of its equations that changes sign among these values of a parameter."""
    model = scenario.model.allowing([scenario.parameters.in_cells(scenario.duration, {name: values}) | {name: values}])
    if model is scenario.model:
        return scenario
    return Scenario(scenario.document, model, scenario.name, scenario.attachments)


@dataclass(frozen=True)
class Bifurcation:
    kind: str  # fold, exchange, hopf or end
    value: float
    state: dict[str, float]
    stable_side: str | None  # "below" or "above": where this equilibrium is stable
    exists_side: str | None = None  # for a fold or an end
    period: float | None = None  # of the cycles at a Hopf point
    species: tuple[str, ...] = ()  # those that an exchange lets in


@dataclass(frozen=True)
class Diagram:
    axis: Axis
    branches: list[Branch]
    bifurcations: list[Bifurcation]
    notes: list[str]
    complete: bool  # every change between neighbouring values was pinned down


def follow(axis: Axis) -> Diagram:
    ode, span = axis.ode, axis.high - axis.low
    # The ends and round values are avoided, because equations are often degenerate exactly there.
    even = (np.arange(_EVEN_VALUES) + 0.5**0.5) / _EVEN_VALUES
    shares = np.concatenate([np.geomspace(np.pi * 1e-6, even[0], 12, endpoint=False), even, [1 - np.pi * 1e-6]])
    values, random = axis.low + span * shares, np.random.default_rng(0)
    starts = affordable_starts(ode) // len(values)
    faces = newton.faces(len(ode.species), max(2, min(256, starts)))
    faces = newton.with_life_cycles(ode, faces, axis.values(np.resize(values, newton.SEEDS)))
    each = int(np.clip(starts // len(faces), 1, 6))
    slices: Slices = {}
    _add(axis, slices, {value: newton.scattered(ode, faces, each, random) for value in values.tolist()})
    crowded = _spread(axis, slices)
    while wide := [(low, high) for low, high in _changes(slices) if high - low > _width(axis, low)]:
        if crowded := crowded or len(wide) > _MOST_CHANGES:
            break
        inside = {  # the ends too, where a start from further off may have failed
            value: _states(axis, slices[low] + slices[high])
            for low, high in wide
            for value in np.linspace(low, high, _PIECES + 1).tolist()
        }
        _add(axis, slices, inside)
    found = [each for low, high in _pinned(axis, slices) for each in _name(low, high, slices[low], slices[high])]
    everywhere = [point for points in slices.values() for point in points]
    notes = [
        f"Branches come from a numerical search at {len(slices):,} values. One that exists, or is stable or unstable, "
        f"only between two neighbouring values, at most {span / _EVEN_VALUES:.2g} apart, would be missed.",
        *cautions(ode, everywhere),
    ]
    if crowded:
        notes.append("There are too many equilibria or changes to follow them all. Choose a narrower range.")
    complete = not crowded and not any(point.delay_unsafe for point in everywhere)
    return Diagram(axis, _branches(slices), found, notes, complete)


def _states(axis: Axis, points: list[Equilibrium]) -> np.ndarray:
    return np.array([point.densities for point in points]).reshape(-1, len(axis.ode.species))


def _add(axis: Axis, slices: Slices, starts: dict[float, np.ndarray]) -> list[float]:
    """Solve from these starts, and return the values that gained an equilibrium."""
    positions = np.repeat(list(starts), [len(each) for each in starts.values()])
    reached, states, singular = newton.solve(axis.ode, np.vstack(list(starts.values())), axis.values(positions))
    gained = {}
    for value in starts:
        known, here = slices.setdefault(value, []), positions[reached] == value
        together = np.vstack([_states(axis, known), states[here]])
        flags = np.concatenate([np.array([not point.isolated for point in known], bool), singular[here]])
        kept, isolated = representatives(axis.ode, together, flags)
        if len(kept) > len(known) and all(point.isolated for point in known):
            gained[value] = kept, isolated
    if gained:
        positions = np.repeat(list(gained), [len(kept) for kept, _ in gained.values()])
        kept, isolated = (np.concatenate(parts) for parts in zip(*gained.values(), strict=True))
        points = iter(classify(axis.ode, kept, axis.values(positions), isolated))
        slices |= {value: list(itertools.islice(points, len(kept))) for value, (kept, _) in gained.items()}
    return list(gained)


def _spread(axis: Axis, slices: Slices) -> bool:
    """Returns whether there were too many equilibria to go on."""
    values = fresh = sorted(slices)
    for _ in range(_PASSES):
        if max(map(len, slices.values())) > _MOST_BRANCHES:
            return True
        offers: Slices = defaultdict(list)
        for index, step in itertools.product(map(values.index, fresh), (-8, -1, 1, 8)):
            if 0 <= index + step < len(values) and _census(slices[values[index]]) - _census(
                slices[values[index + step]]
            ):
                offers[values[index + step]] += slices[values[index]]
        if not offers:
            break
        fresh = _add(axis, slices, {value: _states(axis, points) for value, points in offers.items()})
    return False


def _face(point: Equilibrium) -> tuple[bool, ...]:
    return tuple(density > 0 for density in point.state.values())


def _growing(point: Equilibrium) -> int:
    """How many disturbances grow. A delay adds cycle after cycle to an unstable point, so then only none, odd or even."""
    count = int((point.eigenvalues.real > 0).sum())
    if point.delayed:
        return 1 if point.odd else min(2 * count, 2)
    return count


def _census(points: list[Equilibrium]) -> Counter[tuple[tuple[bool, ...], int]]:
    return Counter((_face(point), _growing(point)) for point in points)


def _changes(slices: Slices) -> list[tuple[float, float]]:
    censuses = [(value, _census(slices[value])) for value in sorted(slices)]
    return [(low, high) for (low, below), (high, above) in itertools.pairwise(censuses) if below != above]


def _width(axis: Axis, value: float) -> float:
    return _PRECISION * max(abs(value), 1e-4 * (axis.high - axis.low))


def _pinned(axis: Axis, slices: Slices) -> list[tuple[float, float]]:
    """Rounding can split one change in several, close together; they are joined again."""
    joined: list[tuple[float, float]] = []
    for low, high in _changes(slices):
        if high - low <= _width(axis, low):
            near = joined and low - joined[-1][1] < 100 * _width(axis, low)
            joined.append((joined.pop()[0] if near else low, high))
    return joined


def _gap(first: Equilibrium, second: Equilibrium) -> float:
    one, other = first.densities, second.densities
    return float((np.abs(one - other) / (one + other + np.finfo(float).tiny)).sum())


def _matches(below: list[Equilibrium], above: list[Equilibrium]) -> list[tuple[Equilibrium, Equilibrium]]:
    matches = []
    for face in dict.fromkeys(map(_face, below)):
        ones, others = ([point for point in side if _face(point) == face] for side in (below, above))
        rows, columns = linear_sum_assignment([[_gap(one, other) for other in others] for one in ones])
        matches += [(ones[row], others[column]) for row, column in zip(rows, columns, strict=True)]
    return matches


def _is_stable(point: Equilibrium, across: Equilibrium) -> bool:
    """So near a change, the root that crosses may be rounded to zero. One that is zero on both sides is another."""
    if point.stability == "stable":
        return True
    return len(point.eigenvalues) > 0 and not _growing(point) and bool(across.eigenvalues.real.all())


def _name(low: float, high: float, below: list[Equilibrium], above: list[Equilibrium]) -> list[Bifurcation]:
    value, found, matches = (low + high) / 2, [], _matches(below, above)
    for one, other in matches:
        if _growing(one) != _growing(other) and not (one.delay_unsafe or other.delay_unsafe):
            roots = np.concatenate([one.eigenvalues, other.eigenvalues])
            crossing = min(roots[roots.real > 0], key=np.real, default=0j)
            stable = "below" if _is_stable(one, other) else "above" if _is_stable(other, one) else None
            if crossing.imag and one.odd == other.odd:
                found.append(Bifurcation("hopf", value, one.state, stable, period=2 * np.pi / abs(crossing.imag)))
            else:
                entering = tuple(name for name in one.state if (name in one.invaders) != (name in other.invaders))
                found.append(Bifurcation("exchange", value, one.state, stable, species=entering))
    exchanged = any(each.kind == "exchange" for each in found)
    matched = set(itertools.chain(*matches))
    for side, points in (("below", below), ("above", above)):
        left = [point for point in points if point not in matched]
        while left:
            point = left.pop()
            twin = next((other for other in left if _face(other) == _face(point) and _gap(point, other) < 0.05), point)
            stable = side if "stable" in (point.stability, twin.stability) else None
            if twin is not point:
                left.remove(twin)
                middle = {name: (density + twin.state[name]) / 2 for name, density in point.state.items()}
                if not any(np.allclose([*each.state.values()], [*middle.values()], 1e-3, 0) for each in found):
                    found.append(Bifurcation("fold", value, middle, stable, side))
            elif not exchanged:  # otherwise it has left through the equilibrium whose stability changed
                found.append(Bifurcation("end", value, point.state, stable, side))
    return found


def _branches(slices: Slices) -> list[Branch]:
    branches: list[Branch] = []
    ending_at: dict[Equilibrium, Branch] = {}
    for value in sorted(slices):
        ending_at = {other: ending_at[one] for one, other in _matches(list(ending_at), slices[value])}
        for point in slices[value]:
            if point not in ending_at:
                branches.append(ending_at.setdefault(point, []))
            ending_at[point].append((value, point))
    return branches
