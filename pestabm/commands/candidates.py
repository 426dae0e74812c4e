"""What `compare` and `sweep` share: one engine, seed and number of runs for many scenarios."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from pestabm.engines import engine_named
from pestabm.ensemble.checkpoint import Checkpoint
from pestabm.ensemble.cluster import Scheduler
from pestabm.ensemble.coverage import Coverage
from pestabm.ensemble.execution import Progress
from pestabm.ensemble.job import Job
from pestabm.ensemble.long_runs import announce
from pestabm.ensemble.planning import plan_job
from pestabm.scenario.definition import Scenario
from pestabm.scenario.uncertain_keys import places_named
from pestabm.scenario.uncertainty.distributions import FIXED
from pestabm.wording import counted


def plan_candidates(
    samples: Sequence[Scenario],
    count: int,
    engine: str | None,
    replicates: int | None,
    seed: int | None,
    workers: int | None,
    scheduler: "Scheduler | None",
    checkpoint: Checkpoint,
) -> Job:
    """The pattern for `count` jobs, of which `samples` are typical. The first sample to name a setting decides it."""

    def named(key: str, given: Any) -> Any:
        return next((one for one in (given, *(getattr(each.file, key) for each in samples)) if one is not None), None)

    if engine is None and any(each.file.agents.exclusive for each in samples):
        engine = "agents"
    engine, seed = named("engine", engine), named("seed", checkpoint.seed_for(samples, seed))
    if not (engine and engine_named(engine).individuals):  # there, a number meant for a faster engine does not apply
        replicates = named("replicates", replicates)
    first, *others = samples = [lean(scenario) for scenario in samples]
    chosen = plan_job(first, engine, replicates, seed, ensembles=count, typical=samples, checkpoint=checkpoint)
    jobs = [chosen, *(plan_job(each, chosen.engine, replicates, chosen.seed, ensembles=count) for each in others)]
    if drawing := next((job for job in jobs if job.scenario.uncertainty), None):  # then `ode` too runs them all
        chosen = replace(chosen, scenario=drawing.scenario, replicates=drawing.replicates)
    return announced(chosen, samples, count, workers, scheduler)


def announced(
    pattern: Job,
    samples: Sequence[Scenario],
    count: int,
    workers: int | None,
    scheduler: "Scheduler | None",
    others: Sequence[Job] = (),
) -> Job:
    """With the engine that the user settles on, once told of any long wait for `count` jobs like `samples`."""
    each = math.ceil(pattern.replicates * count / len(samples))
    jobs = [replace(pattern, scenario=scenario, replicates=each) for scenario in samples]
    return replace(pattern, engine=announce([*jobs, *others], workers, scheduler, stacklevel=4))


def lean(scenario: Scenario) -> Scenario:
    """Without the maps, which no measure reads."""
    unasked = scenario.field.cells > 1 and scenario.file.map_every is None
    return scenario.set({".map_every": scenario.duration}) if unasked else scenario


def method_of(job: Job, coverage: Coverage) -> str:
    if not job.varies:
        return f"Deterministic runs ({job.engine})."
    return (
        f"{counted(job.replicates, 'run')} each of the {job.engine} engine, all on seed {job.seed}. {coverage.sentence}"
    )


def fixing(scenario: Scenario, keys: Iterable[str]) -> Scenario:
    """With those of these keys that are uncertain no longer drawn, since a command will give them values."""
    uncertainty = scenario.uncertainty
    named = places_named(dict.fromkeys(keys, 0), scenario.document, scenario.parameters.described)
    fixed = {uncertainty.written[key]: FIXED for key, place in uncertainty.places.items() if place in named}
    return scenario.set({".uncertain": scenario.document["uncertain"] | fixed}) if fixed else scenario


def part_of(progress: Progress | None, start: float, width: float) -> Progress | None:
    """For the stretch of the work from `start`, as shares of the whole."""
    return None if progress is None else lambda share: progress(start + width * share)
