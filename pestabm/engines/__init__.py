"""The engines. Each is a `Population` that moves a batch of replicates through time; `Driver` acts and records."""

import importlib
from collections.abc import Mapping, Sequence
from typing import get_args

import numpy as np

from pestabm.engines.driver import Driver
from pestabm.engines.population import Population, Tick
from pestabm.engines.recording import Recording
from pestabm.engines.system import System
from pestabm.scenario.schema import EngineName

ENGINES = get_args(EngineName)


def replicate_generator(seed: int, replicate: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(replicate,)))


def populate(
    system: System,
    engine: str,
    seed: int,
    replicates: Sequence[int],
    tick: Tick | None = None,
    options: Mapping[str, object] | None = None,
) -> Population:
    module = importlib.import_module(f"pestabm.engines.{engine}")  # each pulls in a slow library of its own
    generators = [replicate_generator(seed, replicate) for replicate in replicates]
    population: Population = module.populate(system, generators, **(options or {}))
    population.tick = tick or population.tick
    return population


def simulate(
    system: System,
    engine: str,
    seed: int,
    replicates: Sequence[int],
    *,
    keep_maps: bool = False,
    tick: Tick = lambda share: None,
    options: Mapping[str, object] | None = None,
) -> Recording:
    """Run a batch of replicates from start to finish."""
    population = populate(system, engine, seed, replicates, tick, options)
    try:
        driver = Driver(population, keep_maps)
        driver.run_until(system.scenario.duration)
        return driver.recording()
    finally:
        population.close()
