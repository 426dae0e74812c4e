"""Timing a simulator, and checking that two of them agree."""

from collections.abc import Callable
from dataclasses import dataclass, field
from time import perf_counter

import numpy as np
from scipy import stats

from pestabm import Scenario
from pestabm.engines.driver import Driver, replicate_generator, simulate
from pestabm.engines.system import System

SEED = 1
_FALSE_ALARM = 1e-4  # the chance that one comparison of two correct simulators fails

Simulator = Callable[[int], np.ndarray]  # runs that many replicates; gives individuals as (replicate, time, species)


@dataclass(frozen=True)
class Timing:
    seconds: float  # for one replicate
    totals: np.ndarray
    events: float = 0.0  # in one replicate, hops included


@dataclass(frozen=True)
class Line:
    work: str
    measured: str
    disagreements: list[str] = field(default_factory=list)


def timed(simulator: Simulator, replicates: int) -> Timing:
    simulator(1)
    started = perf_counter()
    totals = simulator(replicates)
    return Timing((perf_counter() - started) / replicates, totals)


def ours(scenario: Scenario, engine: str, replicates: int, batch: int | None = None) -> Timing:
    """On one core, in batches of `batch`, after a short run has compiled the kernels."""
    batch = batch or replicates
    simulate(System(scenario.set(duration=scenario.duration / 1000)), engine, SEED, range(batch))
    system, started = System(scenario), perf_counter()
    runs = [simulate(system, engine, SEED, range(first, first + batch)) for first in range(0, replicates, batch)]
    seconds = perf_counter() - started
    totals, events = (np.concatenate([run.replicates[key] for run in runs]) for key in ("total", "events"))
    return Timing(seconds / len(totals), totals, events.sum() / len(totals) + _hops(scenario, totals))


def our_agents(scenario: Scenario, replicates: int) -> Timing:
    """Without the time to build the grid and the first agents, as for the plain model."""
    from pestabm.engines.agents.individuals import populate

    seconds, totals = 0.0, []
    for replicate in range(replicates):
        population = populate(System(scenario), [replicate_generator(SEED, replicate)])
        driver, started = Driver(population), perf_counter()
        driver.run_until(scenario.duration)
        seconds += perf_counter() - started
        totals.append(driver.recording().replicates["total"][0])
        population.close()
    return Timing(seconds / replicates, np.array(totals))


def _hops(scenario: Scenario, totals: np.ndarray) -> float:
    """The expected number on a field that wraps."""
    return float(np.trapezoid(totals.mean(axis=0) @ scenario.hop_rates.sum(axis=1), scenario.times))


def disagreement(name: str, totals: np.ndarray, reference: np.ndarray, bias: float = 0.0) -> list[str]:
    """Compare the means at four times, by pooled standard errors. `bias` is the share that a time step may add."""
    times = np.unique(np.linspace(0, totals.shape[1] - 1, 5).round().astype(int))[1:]
    samples = totals[:, times], reference[:, times]
    freedom = len(totals) + len(reference) - 2
    variance = sum(len(sample) * sample.var(axis=0) for sample in samples) / freedom
    error = np.sqrt(variance * (1 / len(totals) + 1 / len(reference)))
    found, expected = (sample.mean(axis=0) for sample in samples)
    allowed = stats.t.isf(_FALSE_ALARM / 2 / found.size, freedom) * error + bias * expected
    return [
        f"{name}: species {species + 1} at output {times[at]} has mean {found[at, species]:,.1f}, "
        f"expected {expected[at, species]:,.1f} ± {allowed[at, species]:,.1f}"
        for at, species in np.argwhere(~(np.abs(found - expected) <= allowed))
    ]
