"""A quick look ahead with the ODE on one well-mixed cell: how many individuals and events a run will have."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pestabm import limits
from pestabm.engines import simulate
from pestabm.engines.system import System
from pestabm.errors import InputError
from pestabm.io.documents import Document
from pestabm.scenario.actions import Action
from pestabm.scenario.definition import Scenario
from pestabm.scenario.schema import Arrival
from pestabm.scenario.shapes import AroundTraps, MostInfested

# The default ceiling lies between these, so that chance alone does not reach it and a runaway does so in seconds.
_CEILINGS = {"gillespie": (1e6, 1e8), "agents": (2e5, 5e6)}
_HEADROOM = 10


@dataclass(frozen=True)
class Forecast:
    """For one replicate."""

    reactions: float
    hops: float
    turnover: float  # reactions for each individual over the run
    mean_counts: np.ndarray  # in the whole field, by species
    peak: float
    supplied: float  # individuals placed or released
    ceiling_peak: float  # the peak, or more if the densest start could spread unchecked

    @property
    def events(self) -> float:
        return self.reactions + self.hops

    def ceiling(self, engine: str) -> float:
        if engine not in _CEILINGS:
            return limits.INDIVIDUALS
        lowest, highest = _CEILINGS[engine]
        highest = max(highest, (_HEADROOM if engine == "agents" else 1000) * self.supplied)
        return float(f"{min(max(_HEADROOM * self.ceiling_peak, lowest), highest, limits.INDIVIDUALS):.2g}")


def well_mixed(scenario: Scenario) -> Scenario:
    """The same area as one cell, with every population and action spread evenly over it."""
    if scenario.field.cells == 1 and not scenario.parameters.maps:
        return scenario
    means = scenario.starting_density().sum(axis=1) * scenario.cell_units / scenario.field_units
    tables = {
        key: [_spread(scenario, *pair) for pair in zip(actions, scenario.document.get(key, []), strict=True)]
        for key, actions in (("action", scenario.actions), ("arrival", scenario.arrivals))
    }
    planned = [table for table in tables["action"] if table]
    used = scenario.used_parameters(planned)
    return scenario.set(
        {
            **{f"parameters.{name}": None for name in scenario.file.parameters if name not in used},
            **{f"parameters.{name}": _averaged(scenario, name) for name in scenario.parameters.maps if name in used},
            ".action": planned or None,
            ".field": {"area": scenario.field.area},
            ".initial": dict(zip(scenario.species, means, strict=True)),
            ".arrival": tables["arrival"] or None,
            **dict.fromkeys((".dispersal", ".map_every", ".ceiling", ".optimize", ".variants")),
        }
    )


def _averaged(scenario: Scenario, name: str) -> Document:
    notes = scenario.file.parameters[name].model_dump(
        include={"unit", "meaning", "range", "source"}, exclude_unset=True
    )
    return notes | {"value": float(scenario.parameters.maps[name].mean())}


def _spread(scenario: Scenario, action: Action, written: Document) -> Document | None:
    field, shape = scenario.field, action.table.where
    covered: float = shape.size(len(action.cells)) if isinstance(shape, MostInfested) else len(action.cells)
    table = {key: value for key, value in written.items() if key not in ("where", "spots")}
    if isinstance(shape, AroundTraps):  # as if one trap fired
        covered, table["where"] = min(max(math.pi * shape.radius**2 / field.cell_area, 1), covered), written["where"]
    elif isinstance(action.table, Arrival):
        covered = action.table.spots or covered
    elif "catch" in table:
        traps = int(shape.counts(field).sum())
        return table | {
            "where": "everywhere",
            "catch": {name: swept * traps for name, swept in table["catch"].items()},
            "unit_cost": action.table.unit_cost * traps,
        }
    share = covered / field.cells
    if "density" in table:
        table["density"] *= share
    elif "rate" in table and share < 1:
        table["rate"] = f"{share!r} * ({table['rate']})"
    elif "kill" in table:
        table["effectiveness"] = table.get("effectiveness", 1) * share
    elif "to" in table and share < 0.5:
        return None
    return table


@lru_cache(maxsize=8)  # the jobs that weigh one engine against another share a scenario
def forecast(scenario: Scenario) -> Forecast:
    quick = {".ode": {"tolerance": 1e-4}, ".output_every": scenario.duration / 50}
    mixed = well_mixed(scenario).set(quick)
    totals, reactions, released = _solve(mixed, scenario.file.ceiling)
    ceiling_peak = peak = totals.sum(axis=1).max()
    if scenario.actions or scenario.field.cells > 1:
        densest = dict(zip(scenario.species, scenario.starting_density().max(axis=1), strict=True))
        ceiling_peak = max(peak, _solve(mixed.untreated().set(initial=densest, ceiling=None))[0].sum(axis=1).max())
    mean_counts = totals.mean(axis=0)
    return Forecast(
        reactions=reactions,
        hops=float(mean_counts @ scenario.move_rates) * scenario.duration,
        turnover=reactions / max(float(mean_counts.sum()), 1),
        mean_counts=mean_counts,
        peak=float(peak),
        supplied=float(totals[0].sum()) + released,
        ceiling_peak=float(ceiling_peak),
    )


def _solve(mixed: Scenario, ceiling: float | None = None) -> tuple[np.ndarray, float, float]:
    try:
        arrays = simulate(System(mixed, ceiling), "ode", 0, [0]).replicates
    except InputError:  # the real run may never come to that state; if it does, it will say so itself
        start = mixed.starting_density().T * mixed.cell_units
        return start, float(start.sum()), 0.0
    return arrays["total"][0], float(arrays["events"].sum()), float(arrays["released"].sum())
