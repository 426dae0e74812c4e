"""Running jobs: batches go out to the workers, and each is added to its job's recording as it comes back."""

import itertools
import signal
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager

import numpy as np

from pestabm.engines.recording import Recording
from pestabm.ensemble.checkpoint import Checkpoint
from pestabm.ensemble.cluster import ClusterError, ClusterWorkers, Scheduler
from pestabm.ensemble.job import Job
from pestabm.ensemble.outcome import Outcome, outcome_of
from pestabm.ensemble.planning import preflight, require_whole
from pestabm.ensemble.workers import LocalWorkers, all_cores
from pestabm.errors import InputError

# Called several times a second with the share of the work that is done. It cancels the run by raising.
Progress = Callable[[float], None]

_POLL_SECONDS = 0.1


def execute(
    jobs: list[Job],
    workers: int | None = None,
    progress: Progress | None = None,
    *,
    scheduler: "Scheduler | None" = None,
    checkpoint: Checkpoint | None = None,
) -> list[Outcome]:
    outcomes = execute_allowing_failures(jobs, workers, progress, scheduler=scheduler, checkpoint=checkpoint)
    return [outcome for outcome in outcomes if outcome is not None]


def execute_allowing_failures(
    jobs: list[Job],
    workers: int | None = None,
    progress: Progress | None = None,
    *,
    scheduler: "Scheduler | None" = None,
    checkpoint: Checkpoint | None = None,
) -> list[Outcome | None]:
    """An optional job that meets bad input gives None. Call it inside `with checkpoint`, which does the last write."""
    workers = checked_workers(workers)
    recordings = [job.empty_recording() for job in jobs]
    finished = [np.zeros(job.replicates, bool) for job in jobs]
    if checkpoint:
        checkpoint.follow(jobs, recordings, finished)

    def poll(share: float) -> None:
        if checkpoint and share < 1:
            checkpoint.save_if_due()
        if progress:
            progress(share)

    pool = pool_for(jobs, workers, scheduler)
    with pool:
        for number, replicates, future in completed_batches(jobs, finished, pool, poll):
            job = jobs[number]
            try:
                batch = pool.collect(future)
            except ClusterError:
                raise
            except InputError as error:
                if job.optional:
                    continue
                if checkpoint:
                    checkpoint.stop_following()
                raise InputError(f"{job.label}: {error}" if job.label else str(error)) from None
            with _uninterrupted():
                recordings[number].absorb(batch, replicates.start)
                finished[number][replicates.start : replicates.stop] = True
    return [outcome_of(job, recordings[at]) if finished[at].all() else None for at, job in enumerate(jobs)]


def pool_for(jobs: list[Job], workers: int | None, scheduler: "Scheduler | None") -> LocalWorkers | ClusterWorkers:
    return LocalWorkers(workers or all_cores(), jobs) if scheduler is None else ClusterWorkers(scheduler, workers)


def warn_if_long(jobs: list[Job], workers: int | None, scheduler: "Scheduler | None", stacklevel: int) -> None:
    """Or refuse what would exhaust memory. Only this computer is known, so a cluster's run always passes."""
    for warning in preflight(jobs, checked_workers(workers)) if scheduler is None else ():
        warnings.warn(warning, stacklevel=stacklevel + 1)


def checked_workers(workers: int | None) -> int | None:
    return None if workers is None else require_whole("workers", workers, 1, 1024)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back: a batch that was half added would be counted twice on resuming."""
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return
    held = []
    signal.signal(signal.SIGINT, lambda *arguments: held.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
    if held:
        usual(*held[0])


def _batches(finished: np.ndarray, size: int) -> Iterator[range]:
    edges = np.flatnonzero(np.diff(finished, prepend=True, append=True)).tolist()
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        yield from (range(first, min(first + size, stop)) for first in range(start, stop, size))


def completed_batches(
    jobs: list[Job], finished: list[np.ndarray], pool: LocalWorkers | ClusterWorkers, progress: Progress
) -> Iterator[tuple[int, range, Future[Recording]]]:
    weights = [job.seconds_each for job in jobs]
    waiting = deque(
        (number, batch)
        for number, job in enumerate(jobs)
        for batch in _batches(finished[number], job.batch_size(pool.count))
    )
    work, done = sum(weights[number] * len(batch) for number, batch in waiting), 0.0
    running: dict[Future[Recording], tuple[int, range, int]] = {}
    while waiting or running:
        taken = {slot for _, _, slot in running.values()}
        free = (slot for slot in itertools.count() if slot not in taken)
        for slot in itertools.islice(free, max(0, min(pool.slots - len(running), len(waiting)))):
            number, batch = waiting.popleft()
            running[pool.submit(jobs[number], batch, slot)] = (number, batch, slot)
        for future in wait(running, _POLL_SECONDS, FIRST_COMPLETED).done:
            number, batch, _ = running.pop(future)
            done += weights[number] * len(batch)
            yield number, batch, future
        begun = sum(weights[number] * len(batch) * pool.shares[slot] for number, batch, slot in running.values())
        progress(min(float(done + begun) / work, 1.0) if waiting or running else 1.0)
