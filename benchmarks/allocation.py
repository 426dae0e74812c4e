"""Where to release, on the berry farm: the whole command, from the search to the runs that confirm it."""

from collections.abc import Iterator
from time import perf_counter, process_time

import pestabm
from benchmarks.timing import SEED, Line
from pestabm.wording import number


def allocation(quick: bool) -> Iterator[Line]:
    farm = pestabm.load("berry_farm_points")
    few = {"shape": "points", "at": [[10, 290], [390, 40]]}
    brief = farm.central().set({"action.1.where": few, "duration": 7})
    pestabm.optimize(brief, "leap", 10, SEED, workers=2)  # which compiles the kernels
    started, working = perf_counter(), process_time()
    found = pestabm.optimize(brief if quick else farm, "leap", 10 if quick else None, SEED, workers=2).to_dict()
    seconds, gain, even = perf_counter() - started, found["gain"], found["even_split"]["mean"]
    measured = (
        f"{seconds:.0f} s ({process_time() - working:.0f} s of processor time); pest-days fall from {number(even)} by "
        f"{number(gain['mean'])} (95% interval {number(gain['low'])} to {number(gain['high'])}, {gain['pairs']} pairs)"
    )
    work = "the shares of 50 release points, berry farm with uncertain values, confirmed in leap, on two cores"
    yield Line(work, measured)
