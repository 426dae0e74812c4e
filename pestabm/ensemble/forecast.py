"""A quick look ahead with the ODE on one well-mixed cell: the individuals, events, time and memory of a run."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from statistics import fmean

import numpy as np

from pestabm import limits
from pestabm.engines.driver import simulate
from pestabm.engines.recording import MAP_SUMS
from pestabm.engines.system import System
from pestabm.errors import InputError
from pestabm.scenario.cases import pattern_of, typical_cases
from pestabm.scenario.definition import Scenario
from pestabm.scenario.mixing import well_mixed

_HEADROOM = 10
_AGENT_BYTES = 700
TYPICAL_CASES = 6


@dataclass(frozen=True)
class Forecast:
    """For one replicate. Over uncertain values, the work is a mean and the numbers are the largest."""

    reactions: float
    steps_in_stages: float  # from one part to the next
    hops: float
    turnover: float  # reactions for each individual over the run
    peak: float
    supplied: float  # individuals placed or released
    ceiling_peak: float  # the peak, or more if the densest start could spread unchecked
    leeway: float  # how many times the work may be: if that start spreads, or with a rare draw

    @property
    def events(self) -> float:
        return self.reactions + self.hops

    def ceiling(self, lowest: float, highest: float, for_each_supplied: float) -> float:
        """So high that chance alone does not reach it, and so low that a runaway does in seconds."""
        highest = max(highest, for_each_supplied * self.supplied)
        return float(f"{min(max(_HEADROOM * self.ceiling_peak, lowest), highest, limits.INDIVIDUALS):.2g}")


@lru_cache(maxsize=8)  # the jobs that weigh one engine against another share a scenario
def forecast(scenario: Scenario, ceiling: float | None = None, cases: int = TYPICAL_CASES) -> Forecast:
    """Up to `ceiling`, or else to the scenario's own. `cases` is how many stand for the uncertain values."""
    quick = {".ode": {"tolerance": 1e-4}, ".output_every": scenario.duration / 50}
    ceiling = ceiling or scenario.file.ceiling
    if not scenario.uncertainty:
        return _forecast(scenario, well_mixed(scenario).set(quick), ceiling)
    sound = _sound_cases(scenario.set(quick), cases)
    each = [_forecast(case, well_mixed(case), ceiling, for_ceiling=False) for case in sound]
    means = {
        name: fmean(getattr(one, name) for one in each) for name in ("reactions", "steps_in_stages", "hops", "turnover")
    }
    most = {name: max(getattr(one, name) for one in each) for name in ("peak", "supplied")}
    # A rare draw may go far beyond any of these, and must not be taken for a runaway.
    events = np.array([one.events for one in each]) + 1
    rare = events.max() ** 2 / np.median(events)  # as far beyond the largest as that is beyond the middle
    return Forecast(**means, **most, ceiling_peak=math.inf, leeway=float(rare / events.mean()))


def _sound_cases(scenario: Scenario, count: int) -> list[Scenario]:
    """One that cannot be built is for the replicate that draws it to report."""
    cases, found = typical_cases(scenario, count), []
    for case in range(len(cases)):
        with suppress(InputError):
            found.append(cases.scenario_of(case))
    return found or [pattern_of(scenario)]


def _forecast(scenario: Scenario, mixed: Scenario, ceiling: float | None, for_ceiling: bool = True) -> Forecast:
    totals, events, released = _solve(mixed, ceiling)
    reactions, stages = float(events.sum()), scenario.model.stages
    ceiling_peak = peak = totals.sum(axis=1).max()
    leeway = 1.0
    if for_ceiling and (scenario.actions or scenario.field.cells > 1):
        densest = dict(zip(scenario.species, scenario.starting_density().max(axis=1), strict=True))
        unchecked = _solve(mixed.untreated().set(initial=densest, ceiling=None))[0]
        ceiling_peak = max(peak, unchecked.sum(axis=1).max())
        leeway = max(unchecked.sum() / max(totals.sum(), 1), 1) if scenario.field.cells > 1 else 1.0
    mean_counts = totals.mean(axis=0)
    return Forecast(
        reactions=reactions,
        steps_in_stages=sum((stage.shape - 1) * float(events[list(stage.processes)].sum()) for stage in stages),
        hops=float(mean_counts @ scenario.move_rates) * scenario.duration,
        turnover=reactions / max(float(mean_counts.sum()), 1),
        peak=float(peak),
        supplied=float(totals[0].sum()) + released,
        ceiling_peak=float(ceiling_peak),
        leeway=float(leeway),
    )


def _solve(mixed: Scenario, ceiling: float | None = None) -> tuple[np.ndarray, np.ndarray, float]:
    try:
        arrays = simulate(System(mixed, ceiling), "ode", 0, [0]).replicates
    except InputError:  # the real run may never come to that state; if it does, it will say so itself
        start = mixed.starting_density().T * mixed.cell_units
        return start, np.r_[np.zeros(len(mixed.model.processes)), start.sum()], 0.0
    return arrays["total"][0], arrays["events"][0], float(arrays["released"].sum())


def working_bytes(scenario: Scenario, agents: float | None) -> float:
    """What one running batch holds."""
    cells, species = scenario.field.cells, len(scenario.species)
    species += sum(stage.shape - 1 for stage in scenario.model.stages)
    own = 8 * cells * (12 * species + 2 * len(scenario.model.processes))
    return own + map_bytes(scenario) + (0 if agents is None else _AGENT_BYTES * agents + 1500 * cells)


def map_bytes(scenario: Scenario) -> float:
    return 6 * len(MAP_SUMS) * len(scenario.map_times) * len(scenario.species) * scenario.field.cells


def describe_time(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 1.5 * length:
            return f"about {seconds / length:,.0f} {unit}"
    return f"about {seconds:.0f} seconds" if seconds >= 1.5 else "a second or less"
