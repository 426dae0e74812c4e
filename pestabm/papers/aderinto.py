"""Aderinto, Issa, Afolabi and Bamigbola (2022): sorghum."""

from collections.abc import Iterator

import numpy as np

from pestabm.papers import computing
from pestabm.papers.figure import Figure, yes_or_no
from pestabm.scenario.loading import load


def figures() -> Iterator[Figure]:
    scenario = load("sorghum")
    p = scenario.parameters.at(0)
    settled = (57.70851, 63.1845, 47.38837, 331.71862, 125, 525)
    yield from computing.equilibrium_figures(scenario, {"equilibrium": (settled, "stable")})

    end = computing.path(scenario, duration=250, output_every=250, ode={"method": "taylor", "step": 0.5}).iloc[-1]
    yield Figure("sorghum: day 250 by the differential transform, restarted", settled, end.to_numpy())
    insects = end["beneficial"] + end["pest"]
    yield Figure("sorghum: level at which the insects settle", 650, insects, printed=f"≤ {p['Lambda_v'] / p['mu_1']:g}")

    harvest, pest = map(scenario.species.index, ("harvest", "pest"))
    harvests = [computing.path(scenario, beta_1=attack)["harvest"].iloc[-1] for attack in (0.1, 0.5, 1)]
    yield Figure("sorghum: more attack gives more harvest", "yes", yes_or_no((np.diff(harvests) > 0).all()))
    without_pests = computing.stable_state(scenario.set(Lambda_v=0, alpha=0))
    yield Figure("sorghum: pests and harvest when Lambda_v = alpha = 0", (0, 0), without_pests[[pest, harvest]])
    pest_free = any(state[pest] == 0 for state, _ in computing.equilibria(scenario.set(Lambda_v=0)))
    yield Figure("sorghum: Lambda_v = 0 alone allows a pest-free equilibrium", "no", yes_or_no(pest_free))
