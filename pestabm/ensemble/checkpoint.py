"""Finished work in one file, so that a run, sweep, comparison or search that was stopped can be completed.

It holds the settings that decide the numbers, the finished steps by name (a sweep's point, a search's trial), and the
finished batches of the ensembles that are under way.
"""

import base64
import json
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from time import monotonic
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pestabm.engines.recording import Recording
from pestabm.ensemble.job import Job
from pestabm.errors import InputError, MachineError, abridged, file_errors
from pestabm.io.documents import to_toml
from pestabm.io.files import exists, remove_unfinished, replacing
from pestabm.scenario.definition import Scenario
from pestabm.version import VERSION

CheckpointSource: TypeAlias = "str | Path | Checkpoint | None"
Step: TypeAlias = dict[str, Any]  # of arrays, DataFrames and what JSON holds

_LEAST_SECONDS = 2.0  # between writes
_WORK_PER_WRITE = 20  # so writing takes at most a twentieth of the run


class OtherSettingsError(InputError):
    """The checkpoint is of other work."""


def scenario_settings(scenario: Scenario) -> dict[str, Any]:
    return {
        "scenario": [scenario.name, scenario.to_toml()],
        "model": [scenario.model.name, to_toml(scenario.model.document)],
        "data file": ["", "\n".join(f"{name} with checksum {crc:08x}" for name, crc in _checksums(scenario))],
    }


def job_settings(job: Job) -> dict[str, Any]:
    """All that decides a job's numbers, besides its scenario. The workers and the batches do not."""
    classes = job.options.get("agent_classes", {})
    return {
        "engine": job.engine,
        "seed": job.seed,
        "number of replicates": job.replicates,
        "keep_maps setting": job.keep_maps,
        "set of agent classes": {name: kind.__qualname__ for name, kind in classes.items()},
    }


def step_name(label: object, scenario: Scenario) -> str:
    """A candidate may read files that its base scenario does not. If one is edited, the step is done again."""
    return f"{label} {zlib.crc32(repr([scenario.model.document, _checksums(scenario)]).encode()):08x}"


def _checksums(scenario: Scenario) -> list[tuple[str, int]]:
    return sorted((name, zlib.crc32(content)) for name, content in scenario.attachments.used.items())


def _contrast(kept: Any, wanted: Any) -> str:
    """A list holds a name and a text."""
    if not isinstance(kept, list):
        return f"{kept}, not {wanted}"
    if kept[0] != wanted[0]:
        return f"{kept[0]}, not {wanted[0]}"
    old, new = ([line for line in text.splitlines() if not line.startswith("[")] for _, text in (kept, wanted))
    changes = [f"it had {abridged(line.strip())}" for line in old if line not in new][:1]
    changes += [f"this one has {abridged(line.strip())}" for line in new if line not in old][:1]
    return "; ".join(changes) or "its keys or their order differ"


class Checkpoint(AbstractContextManager["Checkpoint"]):
    """As a context, it is written if the block fails and removed if the block succeeds.

    With no `path` it keeps nothing. With `resume` false, a file that is already there is ignored and replaced.
    `on_resuming` is called when kept work is first used.
    """

    def __init__(
        self, path: str | Path | None = None, resume: bool = True, on_resuming: Callable[[], None] | None = None
    ) -> None:
        self.path = None if path is None else Path(path)
        self.holds_work = False  # whether the file does, for these settings
        self._on_resuming = on_resuming
        self._settings: dict[str, Any] = {}
        self._steps: dict[str, Step] = {}
        self._stored: dict[str, dict[str, np.ndarray]] = {}  # ensembles from the file that are not yet taken up
        self._followed: dict[str, tuple[Recording, np.ndarray]] = {}
        self._scope = ""
        self._unsaved = self._was_read = False
        self._due = monotonic() + _LEAST_SECONDS
        if self.path and exists(self.path) and resume:
            self._read(self.path)

    def _read(self, path: Path) -> None:
        with file_errors(), path.open("rb") as stream:
            try:
                with np.lib.npyio.NpzFile(stream) as file:  # checksummed, and no pickles
                    self._settings, self._steps, names = json.loads(file["contents"].tobytes(), object_hook=_decoded)
                    for entry in set(file.files) - {"contents"}:
                        number, _, part = entry.partition(".")
                        self._stored.setdefault(names[int(number)], {})[part] = file[entry]
            except (OSError, EOFError, LookupError, ValueError, TypeError, RuntimeError, zipfile.BadZipFile) as error:
                raise OtherSettingsError(
                    f"{path} is not a whole pestabm checkpoint of this version ({error}). "
                    "Delete it, or choose another place."
                ) from None
        self._was_read = True

    @contextmanager
    def within(self, name: str) -> Iterator[None]:
        """Set the settings, steps and ensembles of one part of the work apart from the rest."""
        outer, self._scope = self._scope, f"{self._scope}{name}: "
        try:
            yield
        finally:
            self._scope = outer

    def seed_for(self, scenarios: Iterable[Scenario], seed: int | None) -> int | None:
        """A seed that would be drawn at random is the one that was drawn before."""
        if seed is not None or any(scenario.file.seed is not None for scenario in scenarios):
            return seed
        return self._settings.get("seed")

    @property
    def engine(self) -> str | None:
        """That of the stopped work. Another computer might choose another."""
        return self._settings.get("engine")

    def require_same(self, command: str, settings: Mapping[str, Any]) -> None:
        """Note these settings. One that the stopped work had not yet come to may be anything."""
        for name, wanted in {"pestabm version": VERSION, "command": command, **settings}.items():
            if (kept := self._settings.setdefault(self._scope + name, wanted)) != wanted:
                raise OtherSettingsError(
                    f"{self.path} is the checkpoint of a run with another {name} ({self._scope}{_contrast(kept, wanted)}). "
                    "Repeat that run's settings, or delete the file, or choose another place."
                )

    def _resuming(self) -> None:
        if not self.holds_work and self._on_resuming:
            self._on_resuming()
        self.holds_work = True

    def recall(self, name: str) -> Step | None:
        if (step := self._steps.get(self._scope + name)) is not None:
            self._resuming()
        return step

    def keep(self, name: str, step: Step) -> Step:
        """The step takes the place of the batches that it was made from."""
        if self.path:
            self._steps[self._scope + name], self._unsaved = step, True
            for key in [key for key in self._followed if f"{key}: ".startswith(f"{self._scope}{name}: ")]:
                del self._followed[key]
            self.save_if_due()
        return step

    def once(self, name: str, work: Callable[[], Step]) -> Step:
        if (step := self.recall(name)) is not None:
            return step
        with self.within(name):
            step = work()
        return self.keep(name, step)

    def has_begun(self, name: str) -> bool:
        return self._scope + name in self._stored

    def follow(self, name: str, job: Job) -> tuple[Recording, np.ndarray]:
        """The job's recording so far, and which replicates it has. Both are saved from now on."""
        recording, finished, key = job.empty_recording(), np.zeros(job.replicates, bool), self._scope + name
        if stored := self._stored.get(key):
            self._resuming()
            finished[:] = stored["finished"]
            for part, values in recording.replicates.items():
                values[finished] = stored[part]
            for part, values in recording.sums.items():
                values[:] = stored[part]
            recording.firings.append(stored["firings"])
            for part, tables in recording.tables.items():
                tables.append(stored[part])
        if self.path:
            self._followed[key] = recording, finished
            self._stored.pop(key, None)
        return recording, finished

    @contextmanager
    def adding(self) -> Iterator[None]:
        """Around a change to a recording. If it fails half way, the last file stands."""
        self._unsaved = False
        yield
        self._unsaved = True

    def abandon(self) -> None:
        """For work that would only fail again. A file that was there before is left alone."""
        if self.holds_work and not self._was_read:
            self._remove()
        self._unsaved = self.holds_work = False

    def save_if_due(self) -> None:
        if monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        """A failure only warns: the work is still whole in memory, and so is the last file."""
        if not (self.path and self._unsaved):
            return
        started = monotonic()
        try:
            with replacing(self.path) as unfinished, unfinished.open("wb") as stream:
                np.savez(stream, **self._arrays())
            self._unsaved, self.holds_work = False, True
        except (InputError, MemoryError) as error:
            cause = error if isinstance(error, InputError) else f"There is too little memory to write {self.path}"
            warnings.warn(f"{cause}. The latest work is not kept.", stacklevel=1)
        self._due = monotonic() + max(_LEAST_SECONDS, _WORK_PER_WRITE * (monotonic() - started))

    def _arrays(self) -> dict[str, Any]:
        ensembles = {key: _finished_parts(*pair) for key, pair in self._followed.items() if pair[1].any()}
        ensembles |= self._stored
        contents = json.dumps([self._settings, self._steps, list(ensembles)], default=_encoded)
        arrays = {"contents": np.frombuffer(contents.encode(), np.uint8)}
        for number, parts in enumerate(ensembles.values()):
            arrays |= {f"{number}.{part}": values for part, values in parts.items()}
        return arrays

    def _remove(self) -> None:
        if self.path:
            with suppress(OSError):
                self.path.unlink()
            remove_unfinished(self.path)

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if error is None:
            self._remove()
        else:
            self.save()


@contextmanager
def keeping(source: CheckpointSource) -> Iterator[Checkpoint]:
    """Around the work of a function that takes `checkpoint`. A Checkpoint is left for its owner to write or remove."""
    borrowed = isinstance(source, Checkpoint)
    checkpoint = source if isinstance(source, Checkpoint) else Checkpoint(source)
    try:
        with file_errors():
            yield checkpoint
    except BaseException as error:
        if isinstance(error, InputError) and not isinstance(error, MachineError):
            checkpoint.abandon()
        if not borrowed:
            checkpoint.save()
            if checkpoint.holds_work:
                error.add_note(f"Finished work is in {checkpoint.path}. Repeat the call to resume.")
        raise
    if not borrowed:
        checkpoint.__exit__(None, None, None)


def _finished_parts(recording: Recording, finished: np.ndarray) -> dict[str, np.ndarray]:
    rows = {name: values[finished] for name, values in recording.replicates.items()}
    tables = {name: recording.table(name) for name in recording.tables}
    return {"finished": finished, "firings": recording.firing_table(), **rows, **recording.sums, **tables}


def _encoded(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return {"<table>": {name: column.to_numpy() for name, column in value.items()}, "index": value.index.name}
    if isinstance(value, np.ndarray):
        return {"<array>": [value.dtype.str, value.shape, base64.b64encode(value.tobytes()).decode()]}
    return value.item()


def _decoded(value: dict[str, Any]) -> Any:
    if "<table>" in value:
        return pd.DataFrame(value["<table>"]).rename_axis(value["index"])
    if "<array>" in value:
        kind, shape, content = value["<array>"]
        return np.frombuffer(base64.b64decode(content), kind).reshape(shape).copy()
    return value
