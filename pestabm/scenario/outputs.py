"""The times at which totals and maps are recorded."""

import math

import numpy as np

from pestabm import limits
from pestabm.errors import InputError, located
from pestabm.scenario.clock import regular_times, round_interval, tidy
from pestabm.scenario.schema import ScenarioFile

_MAP_VALUES = 4_000_000  # the default number of maps keeps one statistic within this many values


def output_times(file: ScenarioFile, duration: float, default_every: float | None) -> np.ndarray:
    if file.output_times is not None:
        if file.output_every is not None:
            raise InputError("expected either output_every or output_times, not both")
        return np.unique(np.minimum([0, *map(tidy, file.output_times), duration], duration))
    every = file.output_every or default_every or round_interval(duration / 100)
    with located("output_every"):
        return np.union1d(regular_times(0, every, duration, limits.OUTPUT_TIMES), [duration])


def map_times(file: ScenarioFile, duration: float, times: np.ndarray, values_per_map: int) -> np.ndarray:
    if file.map_every is None and file.output_times is not None:
        if len(times) * values_per_map * 4 > limits.OUTPUT_VALUES:
            raise InputError(f"output_times: {len(times)} maps of this field are too many to keep. Set map_every.")
        return times
    if file.map_every is None:
        most = min(120, max(6, _MAP_VALUES // values_per_map))
        return np.union1d(times[:: math.ceil((len(times) - 1) / most)], [duration])
    with located("map_every"):
        most = limits.OUTPUT_VALUES // (4 * values_per_map)
        return np.union1d(regular_times(0, file.map_every, duration, most), [duration])
