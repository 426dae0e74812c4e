"""Finished batches in one file, so that a run that was stopped can be completed."""

import glob
import json
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import monotonic
from typing import Any, Self

import numpy as np

from pestabm.engines.recording import Recording
from pestabm.ensemble.job import Job
from pestabm.errors import InputError
from pestabm.io.documents import to_toml
from pestabm.io.files import replacing
from pestabm.scenario.definition import Scenario
from pestabm.version import VERSION

CHECKPOINT_FILE = "checkpoint.npz"
_LEAST_SECONDS = 2.0  # between writes
_WORK_PER_WRITE = 20  # so writing takes at most a twentieth of the run


def _identity(job: Job) -> dict[str, Any]:
    """All that decides a job's numbers. The workers and the batches do not."""
    classes = job.options.get("agent_classes", {})
    return {
        "pestabm version": VERSION,
        "scenario": [job.scenario.name, job.scenario.to_toml()],
        "model": [job.scenario.model.name, to_toml(job.scenario.model.document)],
        "data file": {name: zlib.crc32(content) for name, content in job.scenario.attachments.used.items()},
        "engine": job.engine,
        "seed": job.seed,
        "number of replicates": job.replicates,
        "keep_maps setting": job.keep_maps,
        "set of agent classes": {name: kind.__qualname__ for name, kind in classes.items()},
    }


def _contrast(kept: Any, wanted: Any) -> str:
    if not isinstance(kept, list):
        return f"{kept}, not {wanted}"
    if kept[0] != wanted[0]:
        return f"{kept[0]}, not {wanted[0]}"
    old, new = ([line for line in text.splitlines() if not line.startswith("[")] for _, text in (kept, wanted))
    changes = [f"it had {line.strip()}" for line in old if line not in new][:1]
    changes += [f"this one has {line.strip()}" for line in new if line not in old][:1]
    return "; ".join(changes) or "its keys differ"


class Checkpoint:
    """As a context, it is written if the block fails and removed if the block succeeds.

    With `resume` false, a file that is already there is ignored and replaced.
    """

    def __init__(self, path: str | Path, resume: bool = True) -> None:
        self.path = Path(path)
        self._kept: list[dict[str, Any]] = []
        self._jobs: list[Job] = []
        self._recordings: list[Recording] = []
        self._finished: list[np.ndarray] = []
        self._saved = 0  # replicates in the file, over all jobs
        self._due = monotonic() + _LEAST_SECONDS
        if resume and self.path.exists():
            with self._reading() as file:
                self._kept = json.loads(str(file["jobs"]))
                self._seed = int(self._kept[0]["seed"])

    @contextmanager
    def _reading(self) -> Iterator[Any]:
        try:
            with self.path.open("rb") as stream, np.lib.npyio.NpzFile(stream) as file:  # checksummed, and no pickles
                yield file
        except (OSError, EOFError, LookupError, ValueError, TypeError, RuntimeError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{self.path} is not a whole pestabm checkpoint ({error}). Delete it, or choose another place."
            ) from None

    @property
    def holds_work(self) -> bool:
        return self._saved > 0

    def seed_for(self, scenario: Scenario, seed: int | None) -> int | None:
        """A seed that would be drawn at random is the one that the stopped run drew."""
        return self._seed if self._kept and seed is None and scenario.file.seed is None else seed

    def require_same(self, jobs: list[Job]) -> None:
        for kept, job in zip(self._kept, jobs, strict=False):
            for name, wanted in _identity(job).items():
                if kept.get(name) != wanted:
                    raise InputError(
                        f"{self.path} is the checkpoint of a run with another {name} ({_contrast(kept.get(name), wanted)}). "
                        "Repeat that run's settings, or delete the file, or choose another place."
                    )

    def follow(self, jobs: list[Job], recordings: list[Recording], finished: list[np.ndarray]) -> None:
        """Fill these empty recordings from the file, and save them from now on."""
        self.require_same(jobs)
        if self._kept:
            with self._reading() as file:
                for number, (recording, done) in enumerate(zip(recordings, finished, strict=True)):
                    if f"{number}.finished" in file:
                        done[:] = file[f"{number}.finished"]
                        for name, values in recording.replicates.items():
                            values[done] = file[f"{number}.{name}"]
                        for name, values in recording.sums.items():
                            values[:] = file[f"{number}.{name}"]
                        recording.firings.append(file[f"{number}.firings"])
                        for name, tables in recording.tables.items():
                            tables.append(file[f"{number}.{name}"])
        self._jobs, self._recordings, self._finished = jobs, recordings, finished
        self._saved = self._count()

    def stop_following(self) -> None:
        """For a run that would only fail again."""
        self._finished, self._saved = [], 0

    def _count(self) -> int:
        return sum(int(done.sum()) for done in self._finished)

    def save_if_due(self) -> None:
        if monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        """A failure only warns: the run is still whole in memory, and so is the last file."""
        count, started = self._count(), monotonic()
        if count <= self._saved:
            return
        arrays: dict[str, Any] = {"jobs": json.dumps([_identity(job) for job in self._jobs])}
        for number, (recording, done) in enumerate(zip(self._recordings, self._finished, strict=True)):
            if done.any():
                rows = {name: values[done] for name, values in recording.replicates.items()}
                parts = {"finished": done, "firings": recording.firing_table(), **rows, **recording.sums}
                parts |= {name: recording.table(name) for name in recording.tables}
                arrays |= {f"{number}.{name}": values for name, values in parts.items()}
        try:
            with replacing(self.path) as unfinished, unfinished.open("wb") as stream:
                np.savez(stream, **arrays)
            self._saved = count
        except InputError as error:
            warnings.warn(f"{error}. The latest batches are not kept.", stacklevel=1)
        self._due = monotonic() + max(_LEAST_SECONDS, _WORK_PER_WRITE * (monotonic() - started))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if error is not None:
            self.save()
            return
        torn = self.path.parent.glob(f".{glob.escape(self.path.name)}.*.unfinished")  # left by a kill in mid-write
        for path in (self.path, *torn):
            with suppress(OSError):
                path.unlink()
