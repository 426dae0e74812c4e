"""The found shares beside an even split, in pairs of runs that the search never saw."""

from dataclasses import dataclass, replace

import numpy as np

from pestabm.commands.optimize.allocation.criterion import Criterion
from pestabm.ensemble.checkpoint import Checkpoint
from pestabm.ensemble.cluster import Scheduler
from pestabm.ensemble.execution import Progress, execute
from pestabm.ensemble.job import Job
from pestabm.ensemble.outcome import Outcome
from pestabm.ensemble.planning import plan_job
from pestabm.errors import InputError
from pestabm.results.measures import pest_still_rising
from pestabm.results.statistics import mean_interval
from pestabm.scenario.definition import Scenario

_USUAL_PAIRS, _FEWEST_PAIRS = 100, 10
_MAPS = 24  # over the run, whose mean is drawn


@dataclass(frozen=True)
class Confirmation:
    job: Job
    even: np.ndarray  # what is minimized, in each pair that has no gap
    found: np.ndarray
    runaways: int
    rising: bool
    outcome: Outcome  # of the shares
    pests: list[np.ndarray]  # the mean map (y, x) of the counted pests: with the even split, and with the shares

    @property
    def gain(self) -> tuple[float, float, float]:
        """The mean of the paired differences, and the ends of its interval."""
        differences = self.even - self.found
        return (float(differences.mean()), *mean_interval(differences))

    @property
    def is_fair(self) -> bool:
        """The pairs that have a gap or were stopped may be the very ones in which one split fails."""
        return self.job.varies and len(self.even) == self.job.replicates and not self.runaways

    @property
    def confirmed(self) -> bool:
        return self.is_fair and self.gain[1] > 0


def confirming_job(
    scenario: Scenario, engine: str | None, replicates: int | None, seed: int | None, checkpoint: Checkpoint
) -> Job:
    """A scenario that names `ode` is confirmed with single events all the same, unless the caller asks for `ode`."""
    if scenario.file.engine == "ode":
        scenario = scenario.set({".engine": None})
    if replicates is None:
        replicates = max(scenario.file.replicates or _USUAL_PAIRS, _FEWEST_PAIRS)
    job = plan_job(scenario, engine, replicates, seed, ensembles=2, checkpoint=checkpoint)
    if job.varies and job.replicates < _FEWEST_PAIRS:
        raise InputError(f"replicates: {job.replicates} is too few to confirm a gain. Ask for {_FEWEST_PAIRS} or more.")
    return job


def confirm(
    job: Job,
    splits: dict[str, Scenario],
    criterion: Criterion,
    workers: int | None,
    scheduler: "Scheduler | None",
    progress: Progress | None,
    checkpoint: Checkpoint,
) -> Confirmation:
    """`splits` are by name: the even one, and then any better one. Run i of each draws the same values and weather."""
    scenarios = splits | ({"the untreated field": job.scenario.untreated()} if criterion.suppressions else {})
    maps = {".map_every": job.scenario.file.map_every or job.scenario.duration / _MAPS}
    jobs = [replace(job, scenario=scenario.set(maps), label=name) for name, scenario in scenarios.items()]
    outcomes = execute(jobs, workers, progress, scheduler=scheduler, checkpoint=checkpoint)
    pair = outcomes[0], outcomes[len(splits) - 1]
    even, found = (criterion.of_runs(each, outcomes[-1] if criterion.suppressions else None) for each in pair)
    known = np.isfinite(even) & np.isfinite(found)
    if known.sum() < min(2, job.replicates):
        raise InputError(
            f"optimize.minimize: '{criterion.text}' has no finite value in the {job.engine} runs, as when a ratio "
            "divides by zero. Choose a measure that always has one, such as pest_days."
        )
    runaways = sum(int(each.runaway.sum()) for each in outcomes)
    maps_of_pests = [_mean_map(each) for each in pair]
    return Confirmation(job, even[known], found[known], runaways, pest_still_rising(pair[1]), pair[1], maps_of_pests)


def mapped_species(scenario: Scenario) -> list[str]:
    return list(scenario.model.counted_pests or scenario.species[:1])


def _mean_map(outcome: Outcome) -> np.ndarray:
    scenario = outcome.scenario
    maps = outcome.data["map_mean"].sel(species=mapped_species(scenario)).values.sum(axis=1)
    return np.trapezoid(maps, scenario.map_times, axis=0) / np.ptp(scenario.map_times)
