"""Running a scenario from Python."""

from collections.abc import Mapping
from pathlib import Path

from pestabm.ensemble.checkpoint import CheckpointSource, job_settings, keeping, scenario_settings
from pestabm.ensemble.cluster import Scheduler
from pestabm.ensemble.execution import Progress, execute
from pestabm.ensemble.long_runs import announce
from pestabm.ensemble.planning import companion_jobs, plan_job
from pestabm.results.measures import require_sound_loss
from pestabm.results.result import Result, run_with_companions
from pestabm.scenario.definition import Scenario
from pestabm.scenario.loading import load


def run(
    scenario: Scenario | str | Path,
    engine: str | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    *,
    workers: int | None = None,
    scheduler: "Scheduler | None" = None,
    checkpoint: CheckpointSource = None,
    keep_maps: bool = False,
    companions: bool = False,
    agent_classes: Mapping[str, type] | None = None,
    progress: Progress | None = None,
) -> Result:
    """Run `scenario` (a Scenario, path or bundled name) `replicates` times in `engine`, and return the `Result`.

    The same `seed` gives the same runs. What is not given comes from the scenario, or else from the defaults. `workers`
    is the number of cores, and `scheduler` a Dask scheduler's address or a Client. `checkpoint` is a file that keeps
    finished batches: after an interruption, the same call goes on from it. It is removed on success. `keep_maps` keeps
    each replicate's maps as well as their statistics. `companions` runs the untreated field and the ODE now, not when
    first needed. `agent_classes` gives the agents engine a subclass for a species or role. `progress` is called with
    the share that is done, and may raise to cancel.
    """
    with keeping(checkpoint) as kept:
        scenario = load(scenario)
        require_sound_loss(scenario)
        job = plan_job(scenario, engine, replicates, seed, keep_maps, agent_classes, checkpoint=kept)
        jobs = [job, *companion_jobs(job).values()] if companions else [job]
        announce(jobs, workers, scheduler, stacklevel=2, option=None)
        kept.require_same("run", scenario_settings(scenario) | job_settings(job))
        if companions:
            return run_with_companions(job, workers=workers, progress=progress, scheduler=scheduler, checkpoint=kept)
        (outcome,) = execute([job], workers, progress, scheduler=scheduler, checkpoint=kept)
        return Result(outcome, job, workers=workers, scheduler=scheduler)
