"""Measuring a run in a process of its own."""

import json
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from time import perf_counter, sleep

import psutil

import pestabm
from pestabm import Scenario


@dataclass(frozen=True)
class Usage:
    gigabytes: float  # the peak resident memory of the process, plus those of its workers
    seconds: float
    fewest: float  # individuals in the field
    most: float


def _peak_bytes(process: psutil.Process) -> int:
    """Linux keeps the peak; elsewhere it has to be caught by sampling."""
    with suppress(OSError, IndexError):
        return 1024 * int(Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0])
    return int(process.memory_info().rss)


def run_apart(scenario: Scenario, engine: str, replicates: int, workers: int = 1) -> Usage:
    if engine != "agents":  # fill the compile cache, or the compiler's time and memory would be measured
        pestabm.run(scenario.set(duration=scenario.duration / 1000), engine, 1, 1, workers=1)
    with tempfile.TemporaryDirectory() as folder:
        request, answer = Path(folder, "request"), Path(folder, "answer")
        request.write_bytes(pickle.dumps((scenario, engine, replicates, workers)))
        child = psutil.Popen([sys.executable, "-m", __name__, request, answer], cwd=Path(__file__).parents[1])
        peaks: dict[int, int] = {}
        while child.poll() is None:
            with suppress(psutil.Error):
                for process in (child, *child.children(recursive=True)):
                    peaks[process.pid] = max(peaks.get(process.pid, 0), _peak_bytes(process))
            sleep(0.1)
        if not answer.exists():
            raise RuntimeError(f"the {engine} run failed")
        own_peak, *figures = json.loads(answer.read_text())
    peaks[child.pid] = max(peaks.get(child.pid, 0), own_peak)
    return Usage(sum(peaks.values()) / 1e9, *figures)


def seconds_in_turn(commands: Sequence[Sequence[str]], repeats: int) -> list[float]:
    """The median time of Python with each list of arguments. They take turns, after a round that fills the caches."""
    seconds: list[list[float]] = [[] for _ in commands]
    for _ in range(repeats + 1):
        for arguments, own in zip(commands, seconds, strict=True):
            with tempfile.TemporaryDirectory() as folder:
                started = perf_counter()
                subprocess.run([sys.executable, *arguments], cwd=folder, check=True, capture_output=True)
                own.append(perf_counter() - started)
    return [median(own[1:]) for own in seconds]


def _answer(request: Path, answer: Path) -> None:
    scenario, engine, replicates, workers = pickle.loads(request.read_bytes())
    run = pestabm.run
    started = perf_counter()
    result = run(scenario, engine, replicates, 1, workers=workers)
    seconds, alive = perf_counter() - started, result.data["total"].values.sum(axis=2)
    if result.runaway.any():
        raise RuntimeError("the run passed its ceiling and stopped early")
    answer.write_text(json.dumps([_peak_bytes(psutil.Process()), seconds, alive.min(), alive.max()]))


if __name__ == "__main__":
    _answer(*map(Path, sys.argv[1:]))
