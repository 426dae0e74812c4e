"""Before work starts: refuse what would exhaust memory, and offer a quicker engine for what would take long."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import psutil

from pestabm.ensemble import pace
from pestabm.ensemble.cluster import Scheduler
from pestabm.ensemble.forecast import describe_time, map_bytes, working_bytes
from pestabm.ensemble.job import Job
from pestabm.ensemble.offers import asker
from pestabm.ensemble.planning import checked_workers
from pestabm.ensemble.workers import all_cores
from pestabm.errors import InputError

_VERY_LONG_SECONDS = 3600.0  # is announced even if no engine is quicker
_WORTH_CHANGING = 3  # times as quick
_CLUSTER_CORES = 16  # a guess, for whether to speak at all


def announce(
    jobs: Sequence[Job],
    workers: int | None,
    scheduler: "Scheduler | None",
    stacklevel: int,
    option: str | None = "engine",
) -> str:
    """Warn of a long wait, or at a terminal ask. Returns the engine to use in place of the first job's.

    `option` is that which names the engine; None if it is too late to change it.
    """
    main, workers = jobs[0], checked_workers(workers)
    if scheduler is None:
        require_memory(jobs, workers)
    alike = [job for job in jobs if job.engine == main.engine]
    if not main.can_be_forecast or pace.is_surely_short(_as_slowest(alike)):
        return main.engine
    cores = workers or (all_cores() if scheduler is None else _CLUSTER_CORES)
    wait = _wait(alike, main.engine, cores)
    if wait <= pace.LONG_SECONDS:
        return main.engine
    quicker = _quicker(alike, wait, cores)
    if quicker is None and wait <= _VERY_LONG_SECONDS:
        return main.engine
    news = f"This {main.engine} run will take {describe_time(wait)}{'' if scheduler is None else f' on {cores} cores'}."
    if quicker is None:
        warnings.warn(f"{news} Use fewer replicates or larger cells.", stacklevel=stacklevel + 1)
        return main.engine
    engine, seconds = quicker
    news += f" The {engine} engine would take {describe_time(seconds)}"
    if option and (ask := asker.get()):
        return engine if ask(f"{news} (--{option} {engine}). Use {engine} instead?") else main.engine
    option = option or "engine"
    warnings.warn(f'{news}: use --{option} {engine}, or {option}="{engine}" in Python.', stacklevel=stacklevel + 1)
    return main.engine


def _as_slowest(jobs: Sequence[Job]) -> Job:
    """One job with the replicates of them all."""
    slowest = max(jobs, key=lambda job: job.most_seconds / job.replicates)
    return slowest if len(jobs) == 1 else replace(slowest, replicates=sum(job.replicates for job in jobs))


def _wait(jobs: Sequence[Job], engine: str, cores: int) -> float:
    """The slowest job is measured, and stands for the others in proportion to their forecasts."""
    jobs = [replace(job, engine=engine) for job in jobs]
    slowest = _as_slowest(jobs)
    seconds = pace.expected_seconds(slowest) * min(sum(job.seconds for job in jobs) / slowest.seconds, 1)
    threaded = slowest.traits.takes_threads and slowest.scenario.field.cells > 1
    return seconds / (cores if threaded else min(cores, slowest.replicates))


def _quicker(jobs: Sequence[Job], wait: float, cores: int) -> tuple[str, float] | None:
    """The exact engine if it is quick enough, or else the quickest."""
    main, waits = jobs[0], {}
    if not main.stochastic or any(job.scenario.file.agents.exclusive for job in jobs):
        return None
    for engine in ("gillespie", "leap"):
        if engine != main.engine and (seconds := _wait(jobs, engine, cores)) <= wait / _WORTH_CHANGING:
            waits[engine] = seconds
            if seconds <= pace.SHORT_SECONDS:
                break
    return min(waits.items(), key=lambda pair: pair[1], default=None)


def require_memory(jobs: Sequence[Job], workers: int | None) -> None:
    cores, main = min(workers or psutil.cpu_count() or 1, sum(job.replicates for job in jobs)), jobs[0]
    working = max(working_bytes(job.scenario, job.most_agents) for job in jobs)
    needed = cores * working + 2 * sum(map_bytes(job.scenario) for job in jobs)
    free = psutil.virtual_memory().available
    if needed <= free:
        return
    remedy = "Use fewer workers or cells, or raise map_every."
    if main.traits.individuals and main.scenario.file.agents.exclusive:
        remedy = "Use fewer workers or a smaller field."
    elif main.traits.individuals:
        remedy = "The leap engine fits it, since it keeps only counts: use --engine leap."
    raise InputError(
        f"this {main.engine} run would need about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. "
        + remedy
    )
