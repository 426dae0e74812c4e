"""Settling what the user left open about a run."""

import math
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

from pestabm import limits
from pestabm.engines import engine_named
from pestabm.engines.recording import TABLES
from pestabm.ensemble import pace
from pestabm.ensemble.checkpoint import Checkpoint
from pestabm.ensemble.forecast import describe_time
from pestabm.ensemble.job import Job
from pestabm.errors import InputError
from pestabm.scenario.cases import pattern_of
from pestabm.scenario.checks import refuse_misspelt_actions
from pestabm.scenario.definition import Scenario

_DEFAULT_REPLICATES = 100
_WORTH_EXACTNESS = 3  # times as slow as leap, unless that is long
_BEYOND_DOUBT = 100  # times as slow as leap by the forecast, which is never so far out
_ODE_OVERLAY_CELLS = 10_000  # on more, the ODE would take longer than the run that it is drawn beside


def require_whole(name: str, value: Any, lowest: int, highest: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not lowest <= int(value) <= highest:
        span = f"of {lowest} or more" if highest == math.inf else f"from {lowest} to {highest:,.0f}"
        raise InputError(f"{name}: expected a whole number {span}, found {value!r}")
    return int(value)


def checked_workers(workers: int | None) -> int | None:
    return None if workers is None else require_whole("workers", workers, 1, 1024)


def plan_job(
    scenario: Scenario,
    engine: str | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    keep_maps: bool = False,
    agent_classes: Mapping[str, type] | None = None,
    ensembles: int = 1,
    typical: Sequence[Scenario] = (),
    checkpoint: Checkpoint | None = None,
) -> Job:
    """Settle what the caller left open, from the scenario or else by default.

    `ensembles` is how many like this one the caller will run, and `typical` are some of their scenarios. Both bear on
    the choice of engine. What was left open stays as it was for the work in `checkpoint`.
    """
    file = scenario.file
    pattern_of(scenario)  # which refuses a distribution that reaches too far
    engine = engine or ("agents" if agent_classes else file.engine)
    remarks = []
    if engine is None and file.agents.exclusive:
        engine, remarks = "agents", [f"Engine: agents, because no other has {', '.join(file.agents.exclusive)}."]
    individuals = engine is not None and engine_named(engine).individuals
    if engine is not None:
        require_engine(scenario, engine)
    if ensembles == 1:  # among several plans, one may well lack an action and have another of a like name
        refuse_misspelt_actions(scenario)
    if agent_classes and not individuals:
        raise InputError(f"agent_classes are for the agents engine, not '{engine}'")
    if replicates is None and individuals:
        replicates = (file.replicates if file.engine in (None, engine) else None) or 1
    elif replicates is None:
        replicates = file.replicates or _DEFAULT_REPLICATES
    replicates = require_whole("replicates", replicates, 1, limits.REPLICATES)
    if checkpoint:
        engine, seed = engine or checkpoint.engine, checkpoint.seed_for([scenario], seed)
    if engine is None:
        engine, remarks = _choose_engine(typical or [scenario], replicates * ensembles)
    if seed is None:
        seed = secrets.randbelow(10**9) if file.seed is None else file.seed
    options = {"agent_classes": agent_classes} if agent_classes else {}
    replicates = replicates if engine_named(engine).stochastic or scenario.uncertainty else 1
    job = Job(scenario, engine, replicates, require_whole("seed", seed, 0), keep_maps, options, remarks)
    _require_room(job)
    return job


def require_engine(scenario: Scenario, engine: str) -> None:
    if scenario.model.stages and not engine_named(engine).stages:
        raise InputError(f"the stage '{scenario.model.stages[0].species}' has a shape, which {engine} would ignore")
    if (keys := scenario.file.agents.exclusive) and not engine_named(engine).individuals:
        raise InputError(
            f"{', '.join(keys)}: only the agents engine has individuals, and {engine} would ignore this. "
            "Use --engine agents, or remove it."
        )


def _choose_engine(scenarios: Sequence[Scenario], replicates: int) -> tuple[str, list[str]]:
    """For the slowest of them, or of their untreated fields, where an outbreak may be many times the work."""
    untreated = {each.to_toml(): each for each in (plan.untreated() for plan in scenarios if plan.actions)}
    jobs = [Job(each, "gillespie", replicates, 0) for each in scenarios]
    jobs += [Job(each, "gillespie", replicates, 0, label="untreated ") for each in untreated.values()]
    exact = max(jobs, key=lambda job: (job.seconds > pace.SHORT_SECONDS, job.most_seconds))
    leap, runs = replace(exact, engine="leap"), f"{replicates:,} {exact.label}runs"
    hopeless = exact.seconds > max(pace.SHORT_SECONDS, _BEYOND_DOUBT * leap.seconds)
    seconds = exact.seconds if hopeless else pace.expected_seconds(exact)
    if hopeless or pace.is_surely_short(exact):
        runs += f" of some {exact.forecast.events:.2g} events each"
    time = f"{describe_time(seconds)} of one core"
    # The forecast's word stands unless it is far out, so that few choices depend on the computer.
    if seconds <= (pace.LONG_SECONDS if exact.seconds <= pace.SHORT_SECONDS else 0):
        return "gillespie", [f"Engine: gillespie, because it is exact and {runs} need only {time}."]
    if not hopeless:
        allowed = _WORTH_EXACTNESS if seconds <= pace.LONG_SECONDS else 1
        if seconds <= allowed * (leaping := pace.measured_seconds(leap)):
            reason = f"{runs} need {time}, where leap needs {describe_time(leaping)}"
            return "gillespie", [f"Engine: gillespie, because it is exact and {reason}."]
    return "leap", [f"Engine: leap, because {runs} would take gillespie {time}. --engine overrides this."]


def _require_room(job: Job) -> None:
    scenario = job.scenario
    series = job.replicates * len(scenario.times) * (len(scenario.species) + len(scenario.model.outputs))
    series += job.replicates * math.prod(scenario.traps.shape)
    series += job.replicates * 3 * len(scenario.times) if scenario.file.agents.resistance else 0
    series += job.replicates * scenario.file.agents.sample * (len(TABLES["life"]) + len(TABLES["track"]))
    frames = job.replicates * len(scenario.map_times) if job.keep_maps else 0
    maps = frames * len(scenario.species) * scenario.field.cells
    if series + maps > limits.OUTPUT_VALUES:
        raise InputError(
            f"the result would hold {series + maps:.3g} values, above the limit of {limits.OUTPUT_VALUES:.3g}. "
            f"Ask for fewer replicates, or raise {'map_every' if maps > series else 'output_every'}."
        )


def companion_jobs(job: Job) -> dict[str, Job]:
    """The runs that the summary and the report set beside this one."""
    jobs = {}
    if job.scenario.actions:
        untreated = job.scenario.untreated()
        jobs["untreated"] = replace(job, scenario=untreated, keep_maps=False, label="the untreated field")
    if job.engine != "ode" and job.scenario.field.cells <= _ODE_OVERLAY_CELLS:
        # A rate can be sound for whole individuals and not for fractions, and that must not spoil the run.
        plain = job.scenario.set({".agents": None}) if job.scenario.file.agents.exclusive else job.scenario
        jobs["ode"] = Job(plain.central(), "ode", 1, job.seed, optional=True)
    return jobs
