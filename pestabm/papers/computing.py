"""What the papers' figures are computed with: the ode engine, the equilibrium search and the models' own rates."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import root

from pestabm.analysis.equilibria.axis import Axis
from pestabm.analysis.equilibria.branches import follow
from pestabm.analysis.equilibria.search import find_equilibria
from pestabm.engines.system import System
from pestabm.ensemble.execution import execute
from pestabm.ensemble.planning import plan_job
from pestabm.papers.figure import Figure
from pestabm.result import Result
from pestabm.scenario.definition import Scenario

Slope = Callable[[np.ndarray], np.ndarray]


def solve(scenario: Scenario) -> Result:
    job = plan_job(scenario, "ode")
    return Result(execute([job], workers=1)[0], job)


def path(scenario: Scenario, **settings: Any) -> pd.DataFrame:
    return solve(scenario.set(settings)).mean()


def with_steady_release(scenario: Scenario, species: str) -> Scenario:
    return scenario.set(action=[{"kind": "release", "species": species, "rate": "u"}], parameters={"u": 1})


def equilibria(scenario: Scenario) -> list[tuple[np.ndarray, str]]:
    """States and their stability, ordered by the first species, then the second, and so on."""
    points = find_equilibria(scenario).points
    found = [(np.array([point.state[name] for name in scenario.species]), str(point.stability)) for point in points]
    return sorted(found, key=lambda point: point[0].round(8).tolist())


def stable_state(scenario: Scenario) -> np.ndarray:
    """Unless there is exactly one, a state that agrees with nothing."""
    states = [state for state, stability in equilibria(scenario) if stability == "stable"]
    return states[0] if len(states) == 1 else np.full(len(scenario.species), np.nan)


def equilibrium_figures(
    scenario: Scenario,
    expected: Mapping[str, tuple[Sequence[float], str]],
    printed: Mapping[str, Sequence[float]] | None = None,
) -> Iterator[Figure]:
    """`expected` is in the order of `equilibria`. Pairing by order keeps it from choosing what it is compared with."""
    found, model = equilibria(scenario), scenario.model.name
    yield Figure(f"{model}: number of equilibria", len(expected), len(found), 0)
    for name, (state, stability) in zip(expected, found, strict=False):
        yield Figure(f"{model}: {name}", expected[name][0], state, printed=(printed or {}).get(name))
        yield Figure(f"{model}: {name}, stability", expected[name][1], stability)


def slope_of(scenario: Scenario) -> Slope:
    """The right-hand side of the ODE, also at negative densities."""
    system = System(scenario)
    fixed = system.fixed_inputs(system.constants_at(0), np.zeros(0))
    return lambda state: system.rates_at(np.asarray(state, float)[:, None], 0, fixed)[:, 0] @ system.change


def jacobian(slope: Slope, state: np.ndarray) -> np.ndarray:
    """By central differences, which are good to about ten digits."""
    nudges = np.diag(1e-5 * np.maximum(np.abs(state), 1))
    return np.column_stack([(slope(state + nudge) - slope(state - nudge)) / (2 * nudge.max()) for nudge in nudges])


def zero_of(function: Callable[[np.ndarray], Any], guess: Sequence[float] | np.ndarray) -> np.ndarray:
    """Not a number if there is none near the guess."""
    solution = root(function, guess, tol=1e-11)
    return solution.x if np.abs(solution.fun).max() < 1e-8 else np.full(len(guess), np.nan)


def critical_values(scenario: Scenario, parameter: str, between: tuple[float, float], kind: str) -> list[float]:
    """Where the equilibria have a "fold" or an "exchange" of stability, in rising order."""
    return sorted(each.value for each in follow(Axis(scenario, parameter, between)).bifurcations if each.kind == kind)
