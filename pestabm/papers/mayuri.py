"""Mayuri and Karunathilaka: fish, pests and beetles in a tank."""

from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np

from pestabm.papers import computing
from pestabm.papers.figure import Figure, yes_or_no
from pestabm.scenario.loading import load


def figures() -> Iterator[Figure]:
    scenario = load("fish_tank")
    p = SimpleNamespace(**scenario.parameters.at(0))
    condition, beetles = p.c * (1 - p.e) - p.m * (1 - p.e + p.n), p.beta / p.gamma
    expected = {
        "beetles alone": ((0, 0, 0, 0.66667), "saddle"),
        "pest-free point": ((0.48, 0, 1.0752, 0.66667), "stable"),
        "fish and beetles": ((0.9, 0, 0, 0.66667), "saddle"),
    }
    printed = {
        "beetles alone": (0, 0, 0, beetles),
        "pest-free point": (p.m * p.n / (p.c - p.m), 0, p.c * p.n * condition / (p.h * (p.c - p.m) ** 2), beetles),
        "fish and beetles": (1 - p.e, 0, 0, beetles),
    }
    yield from computing.equilibrium_figures(scenario, expected, printed)

    few_beetles = scenario.set(beta=0.05)
    pest_free = ", ".join(kind for state, kind in computing.equilibria(few_beetles) if state[1] == 0 and state[2] > 0)
    claimed = "stable" if condition > 0 else "unstable"
    yield Figure("fish_tank: pest-free point at beta = 0.05, stability", "saddle", pest_free, printed=claimed)
    persisting = computing.stable_state(few_beetles)
    yield Figure("fish_tank: the pest persists at beta = 0.05", (0.21622, 0.30522, 0.52362, 0.18554), persisting)

    slope = computing.slope_of(few_beetles)
    others = computing.zero_of(lambda others: np.delete(slope(np.insert(others, 2, 0)), 2), np.delete(persisting, 2))
    grows = others.min() > 0 and slope(np.insert(others, 2, 0))[2] > 1e-6
    yield Figure(
        "fish_tank: infected pests grow at the fourth point, beta = 0.05", "yes", yes_or_no(grows), printed="no"
    )
