"""A well-mixed scenario's pulses as arithmetic on densities, for the solvers that fit and optimize."""

from collections import defaultdict

import numpy as np

from pestabm.errors import InputError
from pestabm.scenario.action_tables import Release, Set, Spray
from pestabm.scenario.definition import Scenario
from pestabm.scenario.shapes import AroundTraps
from pestabm.scenario.trait_checks import refuse_traits


def pulses(scenario: Scenario, remedy: str) -> dict[float, np.ndarray]:
    """At each time, the share of each species that is kept and the density that is then added."""
    refuse_traits(scenario, "this solver")
    species = scenario.species
    found: dict[float, np.ndarray] = defaultdict(lambda: np.outer([1.0, 0.0], np.ones(len(species))))
    for action in (*scenario.arrivals, *scenario.actions):
        table = action.table
        if action.when is not None or isinstance(table.where, AroundTraps):
            subject = "follows the traps" if action.when is None else "has a 'when'"
            raise InputError(f"action '{action.label}' {subject}, so its times are not known beforehand. {remedy}")
        if isinstance(table, Spray) and table.lingering:
            raise InputError(
                f"action '{action.label}' leaves a residue, which this solver lacks. Remove its 'half_life'."
            )
        for time in action.times.tolist():
            for name in action.species:
                pulse = found[time][:, species.index(name)]
                if isinstance(table, Release):
                    pulse[1] += (table.density or (table.number or 0) / scenario.field_units) * table.effectiveness
                elif isinstance(table, Spray):
                    pulse *= 1 - table.kill.get(name, 0) * table.effectiveness
                elif isinstance(table, Set):
                    pulse[:] = 0, table.to[name]
    return dict(found)
