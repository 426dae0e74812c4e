"""Batches on a Dask cluster. A job travels whole with each batch, so the workers need none of the user's files."""

import pickle
import uuid
import warnings
from collections import defaultdict
from concurrent.futures import CancelledError, Future
from contextlib import AbstractContextManager, suppress
from functools import lru_cache
from time import monotonic
from typing import TYPE_CHECKING, Any, TypeAlias

from pestabm.engines.recording import Recording
from pestabm.ensemble.batch import run_batch
from pestabm.ensemble.job import Job
from pestabm.errors import MachineError, require_extra
from pestabm.version import VERSION

if TYPE_CHECKING:
    from distributed import Client

Scheduler: TypeAlias = "str | Client"

_CONNECT_SECONDS = 3
_RECOUNT_SECONDS = 2.0
_REPORT_SECONDS = 1.0
_BATCHES_PER_THREAD = 2  # one runs while the next is on its way


class ClusterError(MachineError):
    """The cluster failed, and not the scenario."""


def is_closed(scheduler: "Scheduler | None") -> bool:
    return getattr(scheduler, "status", "running") != "running"


@lru_cache(maxsize=8)
def _unpacked(job: bytes) -> Job:
    return pickle.loads(job)


def _run_on_worker(version: str, job: bytes, replicates: range, topic: str, slot: int) -> Recording:
    from distributed import get_worker

    if version != VERSION:
        raise ClusterError(f"a worker has pestabm {VERSION} and this computer has {version}. Install the same on both.")
    worker, reported = get_worker(), monotonic()
    task = worker.state.tasks[worker.get_current_task()]

    def tick(share: float) -> None:
        nonlocal reported
        if task.state == "cancelled":  # Dask cannot stop a thread itself
            raise ClusterError("the batch was cancelled")
        if monotonic() - reported > _REPORT_SECONDS:
            reported = monotonic()
            worker.log_event(topic, (slot, float(share)))

    return run_batch(_unpacked(job), replicates, tick)


def _connect(scheduler: Scheduler) -> "Client":
    distributed = require_extra("distributed", "cluster")
    if isinstance(scheduler, distributed.Client):
        if is_closed(scheduler) or scheduler.asynchronous:
            raise ClusterError("scheduler: expected a Client that is open and not asynchronous")
        return scheduler
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise ClusterError(f"scheduler: expected an address such as tcp://host:8786, or a Client, found {scheduler!r}")
    try:
        return distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False, name="pestabm")
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise ClusterError(
            f"no Dask scheduler answers at '{scheduler}' ({error}). "
            "Expected the address that `dask scheduler` prints, such as tcp://host:8786."
        ) from None


class ClusterWorkers(AbstractContextManager["ClusterWorkers"]):
    """Like LocalWorkers. Dask runs a lost worker's batches again. `most` limits the batches that are out at once."""

    def __init__(self, scheduler: Scheduler, most: int | None) -> None:
        self._client = _connect(scheduler)
        self._own_client = self._client is not scheduler
        self._address = scheduler if self._own_client else self._client.scheduler_info()["address"]
        self._executor = self._client.get_executor(pure=False)
        self._most = most
        self._packed: tuple[Job | None, bytes] = None, b""  # a job's batches follow one another
        self._topic = f"pestabm-{uuid.uuid4().hex}"
        self.shares: dict[int, float] = defaultdict(float)
        self._client.subscribe_topic(self._topic, self._note_share)
        self._recount()

    def _note_share(self, event: tuple[float, Any]) -> None:
        slot, share = event[1]
        self.shares[slot] = share

    def _lost(self) -> ClusterError:
        return ClusterError(f"the Dask scheduler at {self._address} was lost, or it cancelled the run")

    def _recount(self) -> None:
        if is_closed(self._client):
            raise self._lost()
        try:
            threads = sum(self._client.nthreads().values())
        except (OSError, RuntimeError, CancelledError):
            raise self._lost() from None
        if not threads:
            warnings.warn(f"The scheduler at {self._address} has no workers. Waiting for one.", stacklevel=1)
        self.count = max(1, min(threads, self._most or threads))
        self._counted = monotonic()

    @property
    def slots(self) -> int:
        """It follows the cluster as workers come and go."""
        if monotonic() - self._counted > _RECOUNT_SECONDS:
            self._recount()
        return min(_BATCHES_PER_THREAD * self.count, self._most or _BATCHES_PER_THREAD * self.count)

    def submit(self, job: Job, replicates: range, slot: int) -> Future[Recording]:
        import cloudpickle  # it can send agent classes that were defined in a script or notebook

        if is_closed(self._client):
            raise self._lost()
        if job is not self._packed[0]:
            self._packed = job, cloudpickle.dumps(job)
        self.shares[slot] = 0
        return self._executor.submit(_run_on_worker, VERSION, self._packed[1], replicates, self._topic, slot)

    def collect(self, future: Future[Recording]) -> Recording:
        from distributed import KilledWorker

        try:
            return future.result()
        except CancelledError:
            raise self._lost() from None
        except KilledWorker:
            raise ClusterError("several workers died on the same batch. They may need more memory.") from None
        except ImportError as error:
            raise ClusterError(f"a worker lacks a library that this run needs: {error}") from None

    def __exit__(self, *exception: object) -> None:
        with suppress(OSError, RuntimeError, CancelledError):  # the scheduler may be gone
            if self._own_client:
                self._client.close(timeout=1)  # the scheduler then cancels its batches
            elif not is_closed(self._client):
                self._executor.shutdown(wait=False)
                self._client.unsubscribe_topic(self._topic)
