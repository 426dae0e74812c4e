"""Naik (2024): logistic growth; crop, pest and enemy; sterile insects."""

from collections.abc import Iterator
from math import exp, sqrt
from types import SimpleNamespace

import numpy as np

from pestabm.papers import computing
from pestabm.papers.figure import Figure, yes_or_no
from pestabm.scenario.definition import Scenario
from pestabm.scenario.loading import load


def figures() -> Iterator[Figure]:
    yield _logistic(load("logistic"))
    yield from _crop_equilibria(load("crop_pest_enemy"))
    yield from _crop_errors(load("crop_pest_enemy"))
    yield from _sterile_insect(load("sterile_insect"))


def _logistic(scenario: Scenario) -> Figure:
    p, day = SimpleNamespace(**scenario.parameters.at(0)), 15
    population = computing.path(scenario, duration=day)["population"]
    exact = p.K / (1 + (p.K / population.iloc[0] - 1) * exp(-p.r * day))
    return Figure(f"logistic: day {day}, against the closed form", exact, population.iloc[-1], printed=exact)


def _printed_enemy(p: SimpleNamespace, sign: int, crop: bool) -> float:
    """The paper's enemy density where the pest's has this sign: C1 and C2 with the crop, E3 and E4 without."""
    mu, gap, k_1 = sqrt(p.mu), sqrt(p.gamma - p.mu), p.K_1 * crop
    feeding = mu * k_1 * p.alpha_1 * p.alpha_2 * p.alpha_3 + gap * p.r_1 * (p.r_2 + k_1 * p.alpha_3)
    top = p.gamma * p.alpha_2 * (-sign * mu * p.r_1 * p.r_2 * p.alpha_2 + p.K_2 * feeding)
    return top / (p.m * mu * gap**2 * p.K_2 * p.r_1)


def _printed_point(p: SimpleNamespace, sign: int, crop: bool) -> np.ndarray:
    pest = sign * p.alpha_2 * sqrt(p.mu / (p.gamma - p.mu))
    return np.array([crop * p.K_1 * (1 - p.alpha_1 * pest / p.r_1), pest, _printed_enemy(p, sign, crop)])


def _crop_equilibria(scenario: Scenario) -> Iterator[Figure]:
    p = SimpleNamespace(**scenario.parameters.at(0))
    expected = {
        "E0": ((0, 0, 0), "saddle"),
        "E4": ((0, 4.89898, 4.26805), "saddle"),
        "E1": ((0, 20, 0), "saddle"),
        "E5": ((51.21951, 26.82927, 0), "saddle"),
        "E7": ((91.09276, 4.89898, 7.70083), "stable"),
        "E2": ((100, 0, 0), "saddle"),
    }
    printed = {"E4": _printed_point(p, 1, False).tolist(), "E7": _printed_point(p, 1, True).tolist()}
    return computing.equilibrium_figures(scenario, expected, printed)


def _crop_errors(scenario: Scenario) -> Iterator[Figure]:
    p, slope = SimpleNamespace(**scenario.parameters.at(0)), computing.slope_of(scenario)
    wrong = _printed_point(p, 1, True)
    yield Figure("crop_pest_enemy: the printed formula C2", 8.37216, wrong[2])
    at_rest = yes_or_no(np.abs(slope(wrong)).max() < 1e-6)
    yield Figure("crop_pest_enemy: the printed E7 is an equilibrium", "no", at_rest, printed="yes")
    for name, crop in (("E3", False), ("E6", True)):
        printed = _printed_point(p, -1, crop)
        corrected = printed * [1, 1, -1]
        computed = computing.zero_of(slope, corrected.round())  # the search itself lists no negative densities
        yield Figure(f"crop_pest_enemy: {name}, the enemy's sign corrected", corrected, computed, printed=printed)

    points = [state for state, _ in computing.equilibria(scenario)]
    crop_of_e5 = [state[0] for state in points if state[0] > 0 and state[1] > 0 and state[2] == 0]
    derived = (p.r_1 - p.alpha_1 * p.K_2) * p.r_1 * p.K_1 / (p.alpha_1 * p.alpha_3 * p.K_1 * p.K_2 + p.r_1 * p.r_2)
    yield Figure("crop_pest_enemy: E5's crop, as derived", 51.21951, max(crop_of_e5, default=np.nan), printed=derived)

    state = computing.stable_state(scenario)
    entry = -p.m * state[1] / (p.alpha_2**2 + state[1] ** 2)
    computed = computing.jacobian(slope, state)[1, 2]
    yield Figure("crop_pest_enemy: Jacobian (2, 3) at E7", entry * state[1], computed, printed=entry)

    bound = sum(k * (r + p.mu) ** 2 / (4 * r) for r, k in ((p.r_1, p.K_1), (p.r_2, p.K_2))) / p.mu
    for case, m, holds in (("gamma ≤ m", p.m, "yes"), ("gamma > m = 0.02", 0.02, "no")):
        within = yes_or_no(computing.path(scenario, m=m).sum(axis=1).max() <= bound)
        yield Figure(f"crop_pest_enemy: total stays under L/τ, {case}", holds, within, printed="yes")


def _sterile_insect(scenario: Scenario) -> Iterator[Figure]:
    expected = {
        "bare field": ((0, 0, 0, 0), "saddle"),
        "outbreak": ((16.10909, 25.02387, 0, 0), "stable"),
        "Allee threshold": ((24.89754, 0.40845, 0, 0), "saddle"),
        "pest-free": ((25, 0, 0, 0), "stable"),
    }
    yield from computing.equilibrium_figures(scenario, expected)
    folds = computing.critical_values(computing.with_steady_release(scenario, "sterile"), "u", (0, 2), "fold")
    yield Figure("sterile_insect: steady release that eradicates, per m² a day", 0.906, max(folds, default=np.nan), 3)
    untreated = computing.solve(scenario.set(duration=60, output_every=0.05)).measures()["pest_days"][0]
    yield Figure("sterile_insect: ∫ fertile over 60 days, untreated", 1162.0, untreated, 1)
