"""Running a scenario from Python."""

from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path

from pestabm.ensemble.checkpoint import Checkpoint
from pestabm.ensemble.cluster import Scheduler
from pestabm.ensemble.companions import companion_jobs
from pestabm.ensemble.execution import Progress, execute, warn_if_long
from pestabm.ensemble.planning import plan_job
from pestabm.result import Result, run_with_companions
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
    checkpoint: str | Path | None = None,
    keep_maps: bool = False,
    companions: bool = False,
    agent_classes: Mapping[str, type] | None = None,
    progress: Progress | None = None,
) -> Result:
    """Run a scenario. What is not given comes from the scenario, or else from the defaults.

    `keep_maps` keeps each replicate's maps as well as their statistics. `agent_classes` gives the agents engine a
    subclass for a species or role. `progress` is called with the share that is done, and may raise to cancel.
    `scheduler` is a Dask scheduler's address or a Client. `checkpoint` is a file that keeps finished batches: after an
    interruption, the same call goes on from it. It is removed on success. `companions` runs the untreated field and the
    ODE now, under the same `progress`, and not when a summary or figure first needs them.
    """
    scenario = load(scenario)
    kept = None if checkpoint is None else Checkpoint(checkpoint)
    seed = kept.seed_for(scenario, seed) if kept else seed
    job = plan_job(scenario, engine, replicates, seed, keep_maps, agent_classes)
    jobs = [job, *companion_jobs(job).values()] if companions else [job]
    warn_if_long(jobs, workers, scheduler, stacklevel=2)
    try:
        with kept or nullcontext():
            if companions:
                return run_with_companions(
                    job, workers=workers, progress=progress, scheduler=scheduler, checkpoint=kept
                )
            (outcome,) = execute([job], workers, progress, scheduler=scheduler, checkpoint=kept)
    except KeyboardInterrupt as interrupt:
        if kept and kept.holds_work:
            interrupt.add_note(f"Finished batches are in {kept.path}. Repeat the call to resume.")
        raise
    return Result(outcome, job, workers=workers, scheduler=scheduler)
