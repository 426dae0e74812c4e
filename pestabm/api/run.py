"""Running a scenario from Python."""

from collections.abc import Mapping
from pathlib import Path

from pestabm.ensemble.execution import Progress, execute
from pestabm.ensemble.job import plan_job
from pestabm.result import Result
from pestabm.scenario.definition import Scenario
from pestabm.scenario.loading import load


def run(
    scenario: Scenario | str | Path,
    engine: str | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    *,
    workers: int | None = None,
    keep_maps: bool = False,
    agent_classes: Mapping[str, type] | None = None,
    progress: Progress | None = None,
) -> Result:
    """Run a scenario. What is not given comes from the scenario, or else from the defaults.

    `keep_maps` keeps each replicate's maps as well as their statistics. `agent_classes` gives the agents engine a
    subclass for a species or role. `progress` is called with the share that is done, and may raise to cancel.
    """
    job = plan_job(load(scenario), engine, replicates, seed, keep_maps, agent_classes)
    (outcome,) = execute([job], workers, progress)
    return Result(outcome, job, workers=workers)
