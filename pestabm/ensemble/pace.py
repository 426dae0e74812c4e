"""How long a run takes on this computer, from a second of it.

The forecast knows neither the computer nor the layout of the field, so it is trusted only for work that is surely short.
What is measured is kept in the cache, so that the same command makes the same choice of engine every time.
"""

import hashlib
import platform
from contextlib import closing, suppress
from dataclasses import replace
from time import thread_time
from typing import NamedTuple

import numpy as np
from numba.core.event import install_recorder

from pestabm.engines.compiled.cache import cache_folder
from pestabm.engines.driver import Driver, populate
from pestabm.ensemble.checkpoint import scenario_settings
from pestabm.ensemble.forecast import TYPICAL_CASES, forecast
from pestabm.ensemble.job import Job
from pestabm.errors import InputError
from pestabm.io.files import replacing
from pestabm.scenario.cases import pattern_of
from pestabm.version import VERSION

SHORT_SECONDS = 120.0  # on one core, as all times here are
LONG_SECONDS = 600.0

_PILOT_SECONDS, _MOST_PILOT_SECONDS = 1.0, 4.0
_PILOT_REPLICATES = 32  # of a well-mixed field, where they run side by side
_STRETCHES = 100  # the fewest into which a run is cut
_SLOWEST_EVENT = 10  # times the usual cost in a single run: beyond that, the time went on something other than events
_WIDE_LEEWAY, _MANY_CASES = 4, 48  # where a rare draw may be most of the work, more draws are forecast


class Pilot(NamedTuple):
    """The start of a run: running totals for one replicate, at the end of each stretch."""

    time: np.ndarray
    seconds: np.ndarray
    events: np.ndarray
    peak: np.ndarray  # individuals


class _OverrunError(Exception):
    pass


def is_surely_short(job: Job) -> bool:
    return job.seconds <= SHORT_SECONDS and job.most_seconds <= 2 * LONG_SECONDS


def expected_seconds(job: Job) -> float:
    """For all its replicates."""
    return job.seconds if is_surely_short(job) else measured_seconds(job)


def measured_seconds(job: Job) -> float:
    """For all its replicates. It is measured once on each computer."""
    if job.setup_seconds > _MOST_PILOT_SECONDS:
        return job.seconds
    settings = scenario_settings(job.scenario.set({".seed": None}))
    key = repr([VERSION, platform.node(), job.engine, _side_by_side(job), settings])
    path = cache_folder() / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.seconds"
    with suppress(OSError, ValueError):
        if 0 < (each := float(path.read_text())) < np.inf:
            return job.replicates * each
    each = _seconds_each(job)
    with suppress(OSError, InputError), replacing(path) as unfinished:
        unfinished.write_text(repr(each))
    return job.replicates * each


def _seconds_each(job: Job) -> float:
    """The pilot's own time, and the rest of the run at the pace of its second half."""
    pilot = run_pilot(job)
    if not pilot.seconds[-1]:
        return job.seconds_each
    half = np.flatnonzero(pilot.seconds <= pilot.seconds[-1] / 2)[-1]
    span, seconds, events = (float(values[-1] - values[half]) for values in pilot[:3])
    an_event = job.seconds_an_event
    if 0 < seconds <= _SLOWEST_EVENT * replace(job, replicates=1).seconds_an_event * events:
        an_event = seconds / events
    rest = max(seconds - an_event * events, 0) / span * (job.scenario.duration - pilot.time[-1])
    if an_event:
        rest += an_event * max(_events_each(job, pilot) - pilot.events[-1], 0)
    return float(job.setup_seconds + pilot.seconds[-1] + rest)


def _events_each(job: Job, own: Pilot) -> float:
    """Up to the ceiling. `leap` comes further than the job's own pilot, and unlike the forecast it knows the layout."""
    scenario, duration = job.scenario, job.scenario.duration
    cases = _MANY_CASES if job.forecast.leeway > _WIDE_LEEWAY else TYPICAL_CASES
    usual = job.events_in(forecast(pattern_of(scenario), job.ceiling))
    mean = job.events_in(forecast(scenario, job.ceiling, cases))
    pilots = [own] if own.time[-1] == duration else [own, run_pilot(replace(job, engine="leap"))]
    pilot = max(pilots, key=lambda each: each.time[-1])
    counted = float(np.interp(job.ceiling, pilot.peak, pilot.events))
    if pilot.time[-1] < duration and pilot.peak[-1] < job.ceiling:
        if counted <= usual:
            return mean
        counted += np.diff(pilot.events)[-1] / np.diff(pilot.time)[-1] * (duration - pilot.time[-1])
    return counted + max(mean - usual, 0)


def _side_by_side(job: Job) -> int:
    if job.scenario.field.cells > 1 or job.runs_alone:
        return 1
    return int(min(job.replicates, _PILOT_REPLICATES, job.traits.largest_batch))


def run_pilot(job: Job) -> Pilot:
    """With the central values, on a seed of its own. A fault is left for the real run to report."""
    scenario, size, rows = job.system.scenario, _side_by_side(job), [np.zeros(4)]
    longest = scenario.duration / _STRETCHES
    span = longest / max(job.event_seconds * size, 1)  # a hundredth of a second, by the forecast
    parts = [(stage.shape - 1, list(stage.processes)) for stage in scenario.model.stages if not job.traits.individuals]
    with (
        suppress(InputError, _OverrunError),
        install_recorder("numba:compiler_lock") as compiling,
        closing(populate(job.system, job.engine, 0, range(size))) as population,
    ):
        driver, hops = Driver(population), 0.0

        def stop_if_overdue(share: float) -> None:
            if thread_time() - started > _MOST_PILOT_SECONDS and not compiling.buffer:
                raise _OverrunError

        population.tick = stop_if_overdue
        while driver.now < scenario.duration and rows[-1][1] * size < _PILOT_SECONDS:
            start, before = driver.now, population.totals().mean(axis=0)
            output = scenario.times[np.searchsorted(scenario.times, start + span * 1.001, side="right") - 1]
            compiling.buffer.clear()
            started = thread_time()
            driver.run_until(float(output if output > start else min(start + span, scenario.duration)))
            spent = 0 if compiling.buffer else thread_time() - started
            totals, fired = population.totals().mean(axis=0), population.events().mean(axis=0)
            going = np.isnan(population.runaway_time).mean()
            hops += going * (before + totals) / 2 @ scenario.move_rates * (driver.now - start)
            events = fired.sum() + hops + sum(steps * fired[processes].sum() for steps, processes in parts)
            rows.append(np.array([driver.now, rows[-1][1] + spent / size, events, max(rows[-1][3], totals.sum())]))
            span = span / 2 if spent > _PILOT_SECONDS / 4 and job.seconds_an_event else min(2 * span, longest)
    return Pilot(*np.transpose(rows))
