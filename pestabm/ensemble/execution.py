"""Running jobs: batches go out to the workers, and each is added to its job's recording as it comes back."""

import itertools
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, contextmanager

import numpy as np

from pestabm.engines.recording import Recording
from pestabm.ensemble.checkpoint import Checkpoint, Step, step_name
from pestabm.ensemble.cluster import ClusterWorkers, Scheduler
from pestabm.ensemble.job import Job
from pestabm.ensemble.outcome import Outcome, outcome_of
from pestabm.ensemble.planning import checked_workers, require_engine
from pestabm.ensemble.workers import LocalWorkers, all_cores
from pestabm.errors import STOP_SIGNALS, InputError, MachineError, located

# Called several times a second with the share of the work that is done. It cancels the run by raising.
Progress = Callable[[float], None]

_POLL_SECONDS = 0.1
SHARED_KEYS = ("engine", "replicates", "seed")  # candidates cannot differ in these

# Jobs that are held at once. Each round starts its workers anew, which is little beside this much work.
_ROUND_JOBS = 5000
_ROUND_CELLS = 10_000_000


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
    with pool_for(jobs, checked_workers(workers), scheduler) as pool:
        return execute_on(pool, jobs, progress, checkpoint or Checkpoint())


def execute_on(
    pool: LocalWorkers | ClusterWorkers, jobs: list[Job], progress: Progress | None, checkpoint: Checkpoint
) -> list[Outcome | None]:
    followed = [checkpoint.follow(str(number), job) for number, job in enumerate(jobs)]
    finished = [done for _, done in followed]
    for number, replicates, batch in finished_batches(jobs, finished, pool, progress, checkpoint):
        add_batch(*followed[number], batch, replicates, checkpoint)
    return [
        outcome_of(job, recording) if done.all() else None
        for job, (recording, done) in zip(jobs, followed, strict=True)
    ]


def add_batch(
    recording: Recording, finished: np.ndarray, batch: Recording, replicates: range, checkpoint: Checkpoint
) -> None:
    with _uninterrupted(), checkpoint.adding():
        recording.absorb(batch, replicates.start)
        finished[replicates.start : replicates.stop] = True


def pool_for(jobs: list[Job], workers: int | None, scheduler: "Scheduler | None") -> LocalWorkers | ClusterWorkers:
    return LocalWorkers(workers or all_cores(), jobs) if scheduler is None else ClusterWorkers(scheduler, workers)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C and its like back, so that no batch is half added."""
    held = []
    with ExitStack() as handlers:
        for number in STOP_SIGNALS if threading.current_thread() is threading.main_thread() else ():
            if callable(usual := signal.getsignal(number)):
                handlers.callback(signal.signal, number, usual)
                signal.signal(number, lambda number, frame: held.append(number))
        yield
    if held:
        signal.raise_signal(held[0])


def _batches(finished: np.ndarray, size: int) -> Iterator[range]:
    edges = np.flatnonzero(np.diff(finished, prepend=True, append=True)).tolist()
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        yield from (range(first, min(first + size, stop)) for first in range(start, stop, size))


def finished_batches(
    jobs: list[Job],
    finished: list[np.ndarray],
    pool: LocalWorkers | ClusterWorkers,
    progress: Progress | None,
    checkpoint: Checkpoint,
) -> Iterator[tuple[int, range, Recording]]:
    """Run the replicates that are not `finished`. Yields each batch with its job's position and its replicates."""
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
            try:
                recording = pool.collect(future)
            except MachineError:
                raise
            except InputError as error:
                if jobs[number].optional:
                    continue
                raise InputError(f"{jobs[number].label}: {error}" if jobs[number].label else str(error)) from None
            yield number, batch, recording
        begun = sum(weights[number] * len(batch) * pool.shares[slot] for number, batch, slot in running.values())
        if waiting or running:
            checkpoint.save_if_due()
        if progress:
            progress(min(float(done + begun) / work, 1.0) if waiting or running else 1.0)


def execute_each(
    jobs: Iterable[Job],
    count: int,
    keep: Callable[[Outcome], Step],
    workers: int | None = None,
    progress: Progress | None = None,
    scheduler: "Scheduler | None" = None,
    checkpoint: Checkpoint | None = None,
) -> list[Step]:
    """What `keep` makes of the outcome of each of `count` jobs, in their order."""
    workers, waiting, checkpoint = checked_workers(workers), iter(jobs), checkpoint or Checkpoint()
    kept: list[Step] = []
    for first in waiting:
        size = min(_ROUND_JOBS, max(_ROUND_CELLS // first.scenario.field.cells, 2))
        held = [first, *itertools.islice(waiting, size - 1)]
        for job in held:  # the engine was chosen from a few of them
            with located(job.label or job.scenario.name):
                require_engine(job.scenario, job.engine)
        names = [step_name(number, job.scenario) for number, job in enumerate(held, len(kept))]
        steps = {name: step for name in names if (step := checkpoint.recall(name)) is not None}
        left = {name: job for name, job in zip(names, held, strict=True) if name not in steps}

        def report(share: float, done: int = len(kept) + len(steps), size: int = len(left)) -> None:
            if progress:
                progress((done + share * size) / count)

        with pool_for(list(left.values()), workers, scheduler) as pool:
            steps |= _round(list(left), list(left.values()), keep, pool, report, checkpoint)
        kept += [steps[name] for name in names]
    return kept


def _round(
    names: list[str],
    jobs: list[Job],
    keep: Callable[[Outcome], Step],
    pool: LocalWorkers | ClusterWorkers,
    progress: Progress,
    checkpoint: Checkpoint,
) -> dict[str, Step]:
    finished = [np.zeros(job.replicates, bool) for job in jobs]
    recordings: dict[int, Recording] = {}
    steps = {}

    def hand_over_if_whole(number: int) -> None:
        if finished[number].all():
            step = keep(outcome_of(jobs[number], recordings.pop(number)))
            steps[names[number]] = checkpoint.keep(names[number], step)
            jobs[number].forget_system()

    for number, name in enumerate(names):
        if checkpoint.has_begun(name):
            recordings[number], finished[number] = checkpoint.follow(name, jobs[number])
            hand_over_if_whole(number)
    for number, replicates, batch in finished_batches(jobs, finished, pool, progress, checkpoint):
        if number not in recordings:
            recordings[number], finished[number] = checkpoint.follow(names[number], jobs[number])
        add_batch(recordings[number], finished[number], batch, replicates, checkpoint)
        hand_over_if_whole(number)
    return steps
