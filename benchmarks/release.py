"""This version beside an earlier commit, each timed in a process of its own on the same files."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

RELEASE = "2ec411c"
ROOT = Path(__file__).parents[1]
_PROGRAM = """
import json, sys, time
import pestabm
scenario, engine, seconds, densities = pestabm.load("plan.toml"), sys.argv[1], [], []
pestabm.run(scenario.set(duration=2, map_every=None), engine, 1, 0, workers=1)  # imports and compiling are not timed
for seed in map(int, sys.argv[2:]):
    started = time.perf_counter()
    result = pestabm.run(scenario, engine, 1, seed, workers=1)
    seconds.append(time.perf_counter() - started)
    densities.append(result.density.values[0].tolist())
print(json.dumps([min(seconds), densities]))
"""


@contextmanager
def released_source() -> Iterator[Path]:
    archive = subprocess.run(["git", "archive", RELEASE, "pestabm"], cwd=ROOT, capture_output=True, check=True).stdout
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)


def run_plan(source: Path, folder: Path, engine: str, seeds: range) -> tuple[float, np.ndarray]:
    """Run the folder's plan.toml once for each seed. Gives the least seconds, and densities as (run, time, species)."""
    command = [sys.executable, "-c", _PROGRAM, engine, *map(str, seeds)]
    environment = {**os.environ, "PYTHONPATH": str(source)}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=True)
    seconds, densities = json.loads(done.stdout)
    return seconds, np.array(densities)


def largest_gap(densities: np.ndarray, exact: np.ndarray) -> float:
    """As a share of a species' peak. Both are (time, species)."""
    return float((np.abs(densities - exact) / np.maximum(exact.max(axis=0), 1e-300)).max())


def _write(folder: Path, days: int, cells: int, tolerance: float) -> None:
    """sterile_insect, whose births follow a made-up record of daily temperatures."""
    season = 24 + 4 * np.sin(2 * np.pi * np.arange(days) / 365) + np.random.default_rng(1).normal(0, 2, days)
    rows = (f"{np.datetime64('2020-01-01') + day},{temp:.1f}" for day, temp in enumerate(season))
    (folder / "weather.csv").write_text("\n".join(["date,temp", *rows]))
    lines = ["format = 1", 'model = "sterile_insect"', f"duration = {days}", "output_every = 1"]
    lines += ['weather = { file = "weather.csv", start = 2020-01-01 }', 'parameters = { r_h = "r_h * temp / 24" }']
    lines.append('action = [{ kind = "release", species = "sterile", rate = "0.05" }]')
    lines.append(f"ode = {{ tolerance = {tolerance} }}")
    if cells > 1:
        lines += [f"map_every = {days}", f"field = {{ rows = {cells // 25}, columns = 25, cell_size = 2 }}"]
        lines.append('initial = { fertile = { density = 5, where = { shape = "border", sides = "west" } } }')
        lines.append("dispersal = { fertile = 1, sterile = 1, enemy = 2 }")
    (folder / "plan.toml").write_text("\n".join(lines))


def ode_beside_release(days: int, cells: int) -> list[tuple[float, float]]:
    """Seconds and error, for this version and for the release. Our tolerance is halved until we are as accurate.

    The error is the largest gap from our solution at a tolerance of 1e-13, as a share of a species' peak.
    """
    with released_source() as old, tempfile.TemporaryDirectory() as folder:
        default = 1e-10 if cells == 1 else 1e-7
        _write(Path(folder), days, cells, 1e-13)
        exact = run_plan(ROOT, Path(folder), "ode", range(1))[1][0]

        def measured(source: Path, tolerance: float, repeats: int) -> tuple[float, float]:
            _write(Path(folder), days, cells, tolerance)
            seconds, densities = run_plan(source, Path(folder), "ode", range(repeats))
            return seconds, largest_gap(densities[0], exact)

        theirs = measured(old, default, 3)
        for finer in (1, 2, 4, 8, 16, 32, 64):
            if (ours := measured(ROOT, default / finer, 5))[1] <= theirs[1]:
                break
    return [ours, theirs]
