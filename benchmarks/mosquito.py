"""`leap` beside that of an earlier commit, on a year of the tiger mosquito in 500 cells."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.release import RELEASE, ROOT, largest_gap, released_source, run_plan
from benchmarks.timing import Line, disagreement
from pestabm.engines import engine_named

_NOISELESS = 10**6  # times as many insects: chance then moves a total by a few parts in a million

# Dumont and Duprez's equations, for each m². The rates are straight lines through their values at 20 and 30 °C.
_MODEL = """format = 1
species = { aquatic = 0.55, male = 0.45, female = 0.5, sterile = 0 }
parameters = { temp = 25, room = 0.55, beta = 0.9, r = 0.45 }
process = [
    { name = "laying", rate = "phi * female", change = { aquatic = 1 } },
    { name = "aquatic death", rate = "(mu_1 + mu_2 * aquatic) * aquatic", change = { aquatic = -1 } },
    { name = "males emerge", rate = "(1 - r) * gamma * aquatic", change = { aquatic = -1, male = 1 } },
    { name = "fertile mating", rate = "r * gamma * aquatic * q", change = { aquatic = -1, female = 1 } },
    { name = "sterile mating", rate = "r * gamma * aquatic * max(0, 1 - q)", change = { aquatic = -1 } },
    { name = "male death", rate = "mu_M * male", change = { male = -1 } },
    { name = "female death", rate = "mu_F * female", change = { female = -1 } },
    { name = "sterile death", rate = "mu_M * sterile", change = { sterile = -1 } },
]

[formulas]
phi = "4.1957 + 0.67011 * (temp - 20)"
gamma = "0.0694 + 0.00442 * (temp - 20)"
mu_1 = "0.0177 + 0.00293 * (temp - 20)"
mu_M = "0.0676 + 0.00135 * (temp - 20)"
mu_F = "0.0458 - 0.00045 * (temp - 20)"
mu_2 = "r * gamma * phi / (room * mu_F)"
q = "male / (male + beta * sterile)"
"""


def _write(folder: Path, days: int, scale: int) -> None:
    """At a `scale` of 1, about 200 of each kind in a cell. The weather is made up."""
    year, rng = 2 * np.pi * np.arange(days) / 365, np.random.default_rng(1)
    temps, rooms = 25 + 3 * np.sin(year) + rng.normal(0, 1, days), 1.25 + 0.25 * np.sin(year)
    rows = (f"{np.datetime64('2020-01-01') + day},{temps[day]:.1f},{scale * rooms[day]:.3f}" for day in range(days))
    (folder / "weather.csv").write_text("\n".join(["date,temp,room", *rows]))
    (folder / "mosquito.toml").write_text(_MODEL)
    points = [[x, y] for x in range(50, 500, 100) for y in range(50, 400, 100)]
    (folder / "plan.toml").write_text(f"""format = 1
model = "mosquito.toml"
duration = {days}
output_every = 1
map_every = {days}
field = {{ rows = 20, columns = 25, cell_size = 20 }}
weather = {{ file = "weather.csv", start = 2020-01-01 }}
initial = {{ aquatic = {0.75 * scale}, male = {0.55 * scale}, female = {0.5 * scale} }}
dispersal = {{ male = 400, female = 400, sterile = 400 }}

[[action]]
kind = "release"
species = "sterile"
number = {50_000 * scale}
start = 0
every = 7
where = {{ shape = "points", at = {points} }}
""")


def _yearly_gap(runs: np.ndarray, exact: np.ndarray) -> str:
    """Of the species whose mean over the whole run is furthest from the ODE's."""
    gaps = runs.mean(axis=1) / exact.mean(axis=0) - 1
    worst = gaps[:, np.abs(gaps.mean(axis=0)).argmax()]
    return f"{worst.mean():+.2%} ± {worst.std(ddof=1) / np.sqrt(len(worst)):.2%}"


def mosquito(quick: bool) -> Iterator[Line]:
    days, turns, each = (8, 1, 3) if quick else (365, 2, 4)
    with released_source() as old, tempfile.TemporaryDirectory() as name:
        folder, sources = Path(name), (ROOT, old)
        _write(folder, days, 1)
        exact = run_plan(ROOT, folder, "ode", range(1))[1][0]
        seconds: list[list[float]] = [[], []]
        runs: list[list[np.ndarray]] = [[], []]
        for turn in range(turns):  # in turns, so that both meet the same load on the machine
            for side, source in enumerate(sources):
                least, densities = run_plan(source, folder, "leap", range(turn * each, (turn + 1) * each))
                seconds[side].append(least)
                runs[side].extend(densities)
        _write(folder, days, _NOISELESS)
        biases = [largest_gap(run_plan(it, folder, "leap", range(1))[1][0] / _NOISELESS, exact) for it in sources]
    (own_seconds, old_seconds), (own, theirs) = map(min, seconds), map(np.array, runs)
    counts = ", ".join(f"{count:.0f}" for count in 400 * own.mean(axis=(0, 1)))
    yield Line(
        "leap, a four-species mosquito on 20 × 25 cells, a year of daily weather and weekly point releases",
        f"{old_seconds / own_seconds:.1f} × commit {RELEASE}: {own_seconds:.2f} s against {old_seconds:.2f} s "
        f"({counts} in a cell); the year's means are {_yearly_gap(own, exact)} and {_yearly_gap(theirs, exact)} "
        "from the ODE's at most",
        disagreement("leap beside the release", own, theirs),
    )
    allowed = engine_named("leap").step_bias
    yield Line(
        "the same with a million times as many insects, which leaves the steps' bias without chance",
        f"the largest gaps from the ODE are {biases[0]:.3%} and, at commit {RELEASE}, {biases[1]:.3%} of a species' peak",
        [] if biases[0] <= allowed else [f"leap is {biases[0]:.2%} from the ODE, and its steps may add {allowed:.0%}"],
    )
