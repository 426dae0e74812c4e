"""Running many candidates while holding only a few: each outcome is handed over as soon as it is whole."""

import itertools
from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from pestabm.engines.recording import Recording
from pestabm.ensemble.cluster import ClusterError, ClusterWorkers, Scheduler
from pestabm.ensemble.execution import Progress, checked_workers, completed_batches, pool_for
from pestabm.ensemble.job import Job
from pestabm.ensemble.outcome import Outcome, outcome_of
from pestabm.ensemble.workers import LocalWorkers
from pestabm.errors import InputError, located
from pestabm.scenario.trait_checks import require_engine

Kept = TypeVar("Kept")

SHARED_KEYS = ("engine", "replicates", "seed")  # candidates cannot differ in these

# Jobs that are held at once. Each round starts its workers anew, which is little beside this much work.
_ROUND_JOBS = 5000
_ROUND_CELLS = 10_000_000


def execute_each(
    jobs: Iterable[Job],
    count: int,
    keep: Callable[[Outcome], Kept],
    workers: int | None = None,
    progress: Progress | None = None,
    scheduler: "Scheduler | None" = None,
) -> list[Kept]:
    """What `keep` makes of the outcome of each of `count` jobs, in their order."""
    workers, waiting = checked_workers(workers), iter(jobs)
    kept: list[Kept] = []
    for first in waiting:
        size = min(_ROUND_JOBS, max(_ROUND_CELLS // first.scenario.field.cells, 2))
        held = [first, *itertools.islice(waiting, size - 1)]
        for job in held:  # the engine was chosen from a few of them
            with located(job.label or job.scenario.name):
                require_engine(job.scenario, job.engine)

        def report(share: float, done: int = len(kept), size: int = len(held)) -> None:
            if progress:
                progress((done + share * size) / count)

        pool = pool_for(held, workers, scheduler)
        with pool:
            kept += _round(held, keep, pool, report)
    return kept


def _round(
    jobs: list[Job], keep: Callable[[Outcome], Kept], pool: LocalWorkers | ClusterWorkers, progress: Progress
) -> list[Kept]:
    finished = [np.zeros(job.replicates, bool) for job in jobs]
    recordings: dict[int, Recording] = {}
    kept = {}
    for number, replicates, future in completed_batches(jobs, finished, pool, progress):
        job = jobs[number]
        try:
            batch = pool.collect(future)
        except ClusterError:
            raise
        except InputError as error:
            raise InputError(f"{job.label}: {error}") from None
        if number not in recordings:
            recordings[number] = job.empty_recording()
        recordings[number].absorb(batch, replicates.start)
        finished[number][replicates.start : replicates.stop] = True
        if finished[number].all():
            kept[number] = keep(outcome_of(job, recordings.pop(number)))
            job.forget_system()
    return [kept[number] for number in range(len(jobs))]
