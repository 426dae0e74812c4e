"""Sujatha and Udayakumar: the rice stem borer and its egg parasitoid."""

from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np
from scipy.linalg import solve_continuous_are

from pestabm.papers import computing
from pestabm.papers.figure import Figure
from pestabm.scenario.definition import Scenario
from pestabm.scenario.loading import load

_TARGET_LARVAE = 2500


def figures() -> Iterator[Figure]:
    scenario = load("stem_borer")
    p = SimpleNamespace(**scenario.parameters.at(0))
    expected = {
        "EP1": ((0, 0, 0), "saddle"),
        "EP3": ((787.34765, 285.14778, 2921.51261), "stable"),
        "EP2": ((7224.84277, 0, 26808.32196), "saddle"),
    }
    egg = (p.a_2 + p.b_2) / (p.gamma * p.b_2)
    printed_threshold = (p.a_1 + p.b_1) / (1 - (p.a_2 + p.b_2) / p.K)
    parasitized = (p.beta - p.beta * (p.a_2 + p.b_2) / p.K - p.a_1 - p.b_1) / (p.gamma * p.b_2)
    printed = {"EP3": (egg, parasitized, p.b_1 * egg / (p.a_3 + p.b_3))}
    yield from computing.equilibrium_figures(scenario, expected, printed)

    coexistence = computing.stable_state(scenario)
    by_equation_9 = p.b_1 * egg / (p.a_3 - p.b_3)
    yield Figure("stem_borer: EP3's larvae, by equation 9", 2921.51261, coexistence[2], printed=by_equation_9)
    pest, parasitoid, *_ = *computing.critical_values(scenario, "beta", (0.1, 0.2), "exchange"), np.nan, np.nan
    yield Figure("stem_borer: beta above which the pest persists", 0.13566, pest, printed=p.a_1 + p.b_1)
    yield Figure("stem_borer: beta above which the parasitoid persists", 0.14007, parasitoid, printed=printed_threshold)

    treated = computing.with_steady_release(scenario, "parasitized_egg")
    steady = max(computing.critical_values(treated, "u", (1, 100), "exchange"), default=np.nan)
    yield Figure("stem_borer: steady release that eradicates, a day", 43.41, steady, 2)
    yield Figure("stem_borer: weekly pulses that eradicate, mean a day", 43.41, _critical_pulses(scenario), 2)
    yield from _feedback(scenario, coexistence)

    wasps = load("stem_borer_wasps")
    with_wasps = computing.stable_state(wasps)
    found = computing.equilibria(wasps)
    yield Figure("stem_borer_wasps: number of equilibria", len(expected), len(found), 0)
    for name, (state, _) in zip(expected, found, strict=False):
        yield Figure(f"stem_borer_wasps: {name} without its wasps", expected[name][0], state[:3])
    yield Figure("stem_borer: days for cycles to shrink by e", 330, _settling_time(scenario, coexistence), -1)
    yield Figure("stem_borer_wasps: days for cycles to shrink by e", 2300, _settling_time(wasps, with_wasps), -2)


def _critical_pulses(scenario: Scenario) -> float:
    """The growth rate of a rare pest is linear in the size of the pulses, so two runs give its zero."""
    week, rates, growth = 7, (42, 45), []
    for rate in rates:
        pulses = {"kind": "release", "species": "parasitized_egg", "density": rate * week, "every": week}
        start = {"egg": 1e-3, "parasitized_egg": 0, "larva": 0}
        eggs = computing.path(scenario, action=[pulses], initial=start, duration=20 * week, output_every=week)["egg"]
        growth.append(np.log(eggs.iloc[-1] / eggs.iloc[-2]))
    return rates[0] - growth[0] * (rates[1] - rates[0]) / (growth[1] - growth[0])


def _feedback(scenario: Scenario, coexistence: np.ndarray) -> Iterator[Figure]:
    slope = computing.slope_of(scenario)
    eggs = computing.zero_of(lambda eggs: slope(np.append(eggs, _TARGET_LARVAE))[[0, 2]], coexistence[:2])
    target = np.append(eggs, _TARGET_LARVAE)
    yield Figure("stem_borer: feedback target", (673.75, 290.1796, 2500), target, 4)
    yield Figure("stem_borer: steady release at the target, a day", 5.67965, -slope(target)[1])
    released = np.array([[0.0], [1.0], [0.0]])
    gain = solve_continuous_are(computing.jacobian(slope, target), released, 0.01 * np.eye(3), np.eye(1))[1]
    yield Figure("stem_borer: LQR gain, Q = 0.01 I, R = 1", (-0.126515, 0.179818, -0.054527), gain, 6)


def _settling_time(scenario: Scenario, state: np.ndarray) -> float:
    return -1 / np.linalg.eigvals(computing.jacobian(computing.slope_of(scenario), state)).real.max()
