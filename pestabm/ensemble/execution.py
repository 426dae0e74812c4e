"""Running jobs: batches go out to the workers, and each is added to its job's recording as it comes back."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import nullcontext

import numpy as np

from pestabm.engines.recording import Recording
from pestabm.ensemble.job import Job, require_whole
from pestabm.ensemble.outcome import Outcome, outcome_of
from pestabm.ensemble.workers import LocalWorkers, all_cores
from pestabm.errors import InputError, located

# Called several times a second with the share of the work that is done. It cancels the run by raising.
Progress = Callable[[float], None]

_POLL_SECONDS = 0.1


def execute(jobs: list[Job], workers: int | None = None, progress: Progress | None = None) -> list[Outcome]:
    return [outcome for outcome in execute_allowing_failures(jobs, workers, progress) if outcome is not None]


def execute_allowing_failures(
    jobs: list[Job], workers: int | None = None, progress: Progress | None = None
) -> list[Outcome | None]:
    """An optional job that meets bad input gives None."""
    count = all_cores() if workers is None else require_whole("workers", workers, 1, 1024)
    recordings = [job.empty_recording() for job in jobs]
    finished = [np.zeros(job.replicates, bool) for job in jobs]
    with LocalWorkers(count, jobs) as pool:
        for number, replicates, future in _completed_batches(jobs, finished, pool, progress):
            job = jobs[number]
            if job.optional and isinstance(future.exception(), InputError):
                continue
            with located(job.label) if job.label else nullcontext():
                recordings[number].absorb(future.result(), replicates.start)
            finished[number][replicates.start : replicates.stop] = True
    return [outcome_of(job, recordings[at]) if finished[at].all() else None for at, job in enumerate(jobs)]


def _batches(finished: np.ndarray, size: int) -> Iterator[range]:
    edges = np.flatnonzero(np.diff(finished, prepend=True, append=True)).tolist()
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        yield from (range(first, min(first + size, stop)) for first in range(start, stop, size))


def _completed_batches(
    jobs: list[Job], finished: list[np.ndarray], pool: LocalWorkers, progress: Progress | None
) -> Iterator[tuple[int, range, Future[Recording]]]:
    weights = [job.seconds_each for job in jobs]
    waiting = deque(
        (number, batch)
        for number, job in enumerate(jobs)
        for batch in _batches(finished[number], job.batch_size(pool.count))
    )
    work, done = sum(weights[number] * len(batch) for number, batch in waiting), 0.0
    free = list(range(pool.slots))
    running: dict[Future[Recording], tuple[int, range, int]] = {}
    while waiting or running:
        while waiting and free:
            (number, batch), slot = waiting.popleft(), free.pop()
            running[pool.submit(jobs[number], batch, slot)] = (number, batch, slot)
        for future in wait(running, _POLL_SECONDS, FIRST_COMPLETED).done:
            number, batch, slot = running.pop(future)
            free.append(slot)
            done += weights[number] * len(batch)
            yield number, batch, future
        if progress:
            begun = sum(weights[number] * len(batch) * pool.shares[slot] for number, batch, slot in running.values())
            progress(min(float(done + begun) / work, 1.0))
