"""Where batches run: on threads for compiled engines, which let go of Python's lock, and else in processes."""

import os
import signal
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import numpy as np

from pestabm.engines import simulate
from pestabm.engines.recording import Recording
from pestabm.ensemble.job import Job

_PYTHON_ENGINES = ("ode", "agents")
_WORTH_A_PROCESS = 5.0  # seconds of work


class CancelledError(Exception):
    """Raised inside a batch whose run has ended."""


def all_cores() -> int:
    import loky  # it knows about containers' limits

    return int(loky.cpu_count())


def run_batch(
    job: Job, replicates: range, tick: Callable[[float], None] = lambda share: None, threads: int = 1
) -> Recording:
    options = {**job.options, "threads": threads} if job.engine == "leap" else job.options
    return simulate(job.system, job.engine, job.seed, replicates, keep_maps=job.keep_maps, tick=tick, options=options)


def _run_in_process(job: Job, replicates: range, board: Path, slot: int, parent: int) -> Recording:
    shares = np.memmap(board, float, "r+")

    def tick(share: float) -> None:
        shares[slot] = share
        if os.name == "posix" and os.getppid() != parent:  # the run was killed
            os._exit(1)

    return run_batch(job, replicates, tick)


class LocalWorkers:
    """A batch takes one of `slots` while it runs, and reports how far it has come in `shares`."""

    def __init__(self, count: int, jobs: list[Job]) -> None:
        self.count = count
        self.slots = count
        self.shares = np.zeros(self.slots)
        self._threads_each = max(1, count // min(count, sum(job.replicates for job in jobs) or 1))
        self._cleanup = ExitStack()
        self._cancelled = threading.Event()
        self._threads = ThreadPoolExecutor(count, "pestabm")
        self._processes: Executor | None = None
        slow = [job for job in jobs if job.engine in _PYTHON_ENGINES]
        work = sum(job.replicates * job.seconds_each for job in slow)
        if count > 1 and sum(job.replicates for job in slow) > 1 and work > _WORTH_A_PROCESS:
            self._start_processes()

    def _start_processes(self) -> None:
        import loky  # starts fresh interpreters on every system, and can send them classes defined in a notebook

        folder = self._cleanup.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        self._board = Path(folder) / "progress"
        self.shares = np.memmap(self._board, float, "w+", shape=self.slots)
        one_thread = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        pool = loky.ProcessPoolExecutor(self.count, env=one_thread, initializer=_leave_interrupts_to_the_parent)
        self._cleanup.callback(pool.shutdown, kill_workers=True)
        self._processes = pool

    def submit(self, job: Job, replicates: range, slot: int) -> Future[Recording]:
        self.shares[slot] = 0
        if self._processes is not None and job.engine in _PYTHON_ENGINES:
            return self._processes.submit(_run_in_process, job, replicates, self._board, slot, os.getpid())

        def tick(share: float) -> None:
            self.shares[slot] = share
            if self._cancelled.is_set():
                raise CancelledError

        return self._threads.submit(run_batch, job, replicates, tick, self._threads_each)

    def collect(self, future: Future[Recording]) -> Recording:
        return future.result()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._cancelled.set()
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._cleanup.close()


def _leave_interrupts_to_the_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
