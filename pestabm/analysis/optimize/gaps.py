"""How far a plan's runs fall from the ODE."""

import numpy as np
import pandas as pd

from pestabm.analysis.measures import measures
from pestabm.analysis.optimize.objective import Objective
from pestabm.analysis.statistics import chance, mean_interval
from pestabm.ensemble.outcome import Outcome
from pestabm.scenario.clock import tidy
from pestabm.scenario.definition import Scenario

_LOOKS = 600
_MOST_VALUES = 20_000_000


def closely_watched(scenario: Scenario, objective: Objective | None, replicates: int) -> Scenario:
    """With output times close enough to integrate over, and at every change of a parameter."""
    looks = min(_LOOKS, max(_MOST_VALUES // (replicates * len(scenario.species)), 1))
    changes = (objective.tallied(scenario) if objective else scenario).parameters.change_times
    times = {tidy(time) for time in (*np.linspace(0, scenario.duration, looks + 1), *changes)}
    inside = sorted(time for time in times if time < tidy(scenario.duration))
    return scenario.set({".output_times": inside, ".map_every": scenario.duration})


def gaps(runs: Outcome, ode: Outcome, objective: Objective | None) -> pd.DataFrame:
    """A row for each measure. The ODE is certain, so a gap's interval is the mean's, shifted."""
    model = runs.scenario.model
    pests = model.counted_pests
    names = ["pest_days", *(f"{kind}_{name}" for name in pests for kind in ("peak", "final")), "eradicated"]
    names = [*(names if pests else [f"final_{name}" for name in model.species]), "released", "cost"]
    found, expected = measures(runs)[names], measures(ode)[names]
    if objective:
        found.insert(0, "objective", objective.along(runs))
        expected.insert(0, "objective", objective.along(ode))
    rows, certain = [], runs.engine == "ode"
    for name in found:
        values, reference = found[name].to_numpy(float), float(expected[name].iloc[0])
        if name == "eradicated":
            share = chance(values, certain)
            low, high = share["low"], share["high"]
        else:
            low, high = mean_interval(values) if certain or len(values) > 1 else (np.nan, np.nan)
        mean = float(values.mean())
        rows.append([name, reference, mean, low, high, mean - reference, low - reference, high - reference])
    return pd.DataFrame(rows, columns=["measure", "ode", "replay", "low", "high", "gap", "gap_low", "gap_high"])
