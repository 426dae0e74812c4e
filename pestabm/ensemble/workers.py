"""Where batches run: on threads for compiled engines, which let go of Python's lock, and else in processes."""

import os
import shutil
import signal
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil

from pestabm.engines.recording import Recording
from pestabm.ensemble.batch import run_batch
from pestabm.ensemble.job import Job
from pestabm.errors import MachineError

_WORTH_A_PROCESS = 5.0  # seconds of work
_WATCH_SECONDS = 0.2


def all_cores() -> int:
    import loky  # it knows about containers' limits

    return int(loky.cpu_count())


def _run_in_process(job: Job, replicates: range, board: Path, slot: int) -> Recording:
    shares = np.memmap(board, float, "r+")

    def tick(share: float) -> None:
        shares[slot] = share

    return run_batch(job, replicates, tick)


class LocalWorkers(AbstractContextManager["LocalWorkers"]):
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
        slow = [job for job in jobs if job.holds_gil]
        work = sum(job.seconds for job in slow)
        if count > 1 and sum(job.replicates for job in slow) > 1 and work > _WORTH_A_PROCESS:
            self._start_processes()

    def _start_processes(self) -> None:
        import loky  # starts fresh interpreters on every system, and can send them classes defined in a notebook

        if os.name == "posix":
            _start_trackers()
        folder = self._cleanup.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        self._board = Path(folder) / "progress"
        self.shares = np.memmap(self._board, float, "w+", shape=self.slots)
        one_thread = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        pool = loky.ProcessPoolExecutor(self.count, env=one_thread, initializer=_serve, initargs=(os.getpid(), folder))
        self._cleanup.callback(pool.shutdown, kill_workers=True)
        self._processes = pool

    def submit(self, job: Job, replicates: range, slot: int) -> Future[Recording]:
        self.shares[slot] = 0
        if self._processes is not None and job.holds_gil:
            with _noticing_deaths(), _deaf_to_ctrl_c():
                return self._processes.submit(_run_in_process, job, replicates, self._board, slot)

        def tick(share: float) -> None:
            self.shares[slot] = share
            if self._cancelled.is_set():
                raise CancelledError

        return self._threads.submit(run_batch, job, replicates, tick, self._threads_each)

    def collect(self, future: Future[Recording]) -> Recording:
        with _noticing_deaths():
            return future.result()

    def __exit__(self, *exception: object) -> None:
        self._cancelled.set()
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._cleanup.close()


def _start_trackers() -> None:
    """Python and loky each have a process that tidies up after a kill, and then warns that it did. Start them muted.

    Started with the first worker, they would also undo `_deaf_to_ctrl_c`.
    """
    from multiprocessing import resource_tracker

    from loky.backend import resource_tracker as loky_tracker

    asked = "PYTHONWARNINGS" in os.environ
    os.environ.setdefault("PYTHONWARNINGS", "ignore:resource_tracker")
    try:
        resource_tracker.ensure_running()
        loky_tracker.ensure_running()
    finally:
        if not asked:
            os.environ.pop("PYTHONWARNINGS", None)


@contextmanager
def _noticing_deaths() -> Iterator[None]:
    try:
        yield
    except BrokenExecutor:
        raise MachineError(
            "a worker process died. It was killed, perhaps by the system for lack of memory: fewer --workers need less."
        ) from None


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """A worker that starts now inherits this, so Ctrl-C cannot break into its imports."""
    with ExitStack() as mask:
        if hasattr(signal, "pthread_sigmask"):
            usual = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            mask.callback(signal.pthread_sigmask, signal.SIG_SETMASK, usual)
        yield


def _serve(parent: int, folder: str) -> None:
    """Leave Ctrl-C to the parent, and end when it does, busy or idle, however it ends."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_WATCH_SECONDS)
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
