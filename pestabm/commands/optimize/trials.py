"""Running a candidate plan, and judging each of its runs by formulas over the measures."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pestabm.ensemble.checkpoint import Checkpoint, Step, step_name
from pestabm.ensemble.execution import SHARED_KEYS
from pestabm.ensemble.job import Job
from pestabm.ensemble.outcome import Outcome
from pestabm.ensemble.planning import require_engine
from pestabm.errors import InputError, located, require_known
from pestabm.model.arithmetic import on_arrays
from pestabm.model.formula import parse
from pestabm.model.tape import Tape
from pestabm.results.measures import measure_names, measures, pest_still_rising
from pestabm.results.statistics import CONFIDENCE, mean_interval, proportion_interval
from pestabm.results.suppression import Burdens, burdens, names_against_untreated, suppression, untreated_field
from pestabm.scenario.definition import Scenario

Settings = Mapping[str, Any]
MOST_BENEFIT = "-net_benefit"  # what is made least, where [economics] has a loss


def in_words(settings: Settings) -> str:
    return ", ".join(
        f"{key} = {value:,.6g}" if isinstance(value, int | float) else f"{key} = {value}"
        for key, value in settings.items()
    )


def candidate(scenario: Scenario, settings: Settings) -> Scenario:
    with located(f"optimize, with {in_words(settings)}"):
        if shared := [key for key in settings if key.lstrip(".") in SHARED_KEYS]:
            raise InputError(
                f"'{shared[0]}' cannot be chosen: all candidates share one engine, seed and number of replicates"
            )
        return scenario.set({**settings, ".optimize": None, ".variants": None})


@dataclass(frozen=True, eq=False)
class Trial:
    settings: Settings
    seed: int
    met: np.ndarray  # by replicate
    values: np.ndarray  # of what is to be made least
    runaways: int
    rising: bool  # whether the pest is, at the end
    deterministic: bool
    goal_gaps: int = 0  # runs in which the goal read a measure that had no value
    skipped: Sequence[int] = ()  # the replicates in which what is to be made least did

    @property
    def known(self) -> np.ndarray:
        """The values without the gaps."""
        return np.delete(self.values, list(self.skipped))

    @property
    def is_finite(self) -> bool:
        return bool(len(self.known) and np.isfinite(self.known).all())

    @property
    def mean(self) -> float:
        return float(self.known.mean()) if len(self.known) else math.nan

    @property
    def estimate(self) -> tuple[float, float, float]:
        """The mean, and the ends of its interval."""
        return (self.mean, *mean_interval(self.known)) if len(self.known) else (math.nan, math.nan, math.nan)

    @property
    def share(self) -> float:
        return float(self.met.mean())

    def interval(self, confidence: float = CONFIDENCE) -> tuple[float, float]:
        if self.deterministic:
            return self.share, self.share
        low, high = proportion_interval(int(self.met.sum()), len(self.met), confidence)
        return float(low), float(high)


class Evaluator:
    """`job` gives the engine and the number of runs, and `run` carries one out."""

    def __init__(
        self,
        job: Job,
        goal: str | None,
        minimize: str,
        run: Callable[[Job], Outcome],
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self.job = job
        self._run = run
        self._checkpoint = checkpoint or Checkpoint()
        self._goal = None if goal is None else measures_tape(job.scenario, "goal", goal)
        self._minimize = measures_tape(job.scenario, "minimize", minimize)
        self.trials: dict[tuple[str, int], Trial] = {}
        self._untreated: dict[str, Burdens] = {}
        read = [*self._minimize.inputs, *(self._goal.inputs if self._goal else [])]
        self._needs_untreated = any(name in read for name in names_against_untreated(job.scenario))

    @property
    def ensembles(self) -> int:
        """How many are finished."""
        return len(self.trials) + len(self._untreated)

    def scenario(self, settings: Settings) -> Scenario:
        scenario = candidate(self.job.scenario, settings)
        with located(f"optimize, with {in_words(settings)}"):
            require_engine(scenario, self.job.engine)
        return scenario

    def __call__(self, settings: Settings, seed: int) -> Trial:
        key = (repr(settings), seed)
        if key not in self.trials:
            scenario = self.scenario(settings)
            scenario = scenario.set({".map_every": scenario.duration})
            job = replace(self.job, scenario=scenario, seed=seed, label=in_words(settings))
            untreated = self._untreated_pests(job) if self._needs_untreated else None
            name = step_name(key, scenario)
            evaluated = self._checkpoint.once(name, lambda: self._evaluated(self._run(job), untreated))
            self.trials[key] = Trial(settings, seed, **evaluated, deterministic=not job.varies)
        return self.trials[key]

    def _untreated_pests(self, job: Job) -> Burdens:
        """On the candidate's own seed and parameters."""
        name, scenario = untreated_field(job.scenario)
        name, job = (
            f"{name} on {job.seed}",
            replace(job, scenario=scenario, label=f"the untreated field of {job.label}"),
        )
        if name not in self._untreated:
            self._untreated[name] = self._checkpoint.once(name, lambda: burdens(scenario, measures(self._run(job))))
        return self._untreated[name]

    def _evaluated(self, outcome: Outcome, untreated: Burdens | None) -> Step:
        table = measures(outcome)
        if untreated is not None:
            table = table.assign(**suppression(burdens(outcome.scenario, table), untreated))
        stopped = table["runaway"].to_numpy()
        met, goal_gaps = np.ones(len(table), bool), 0
        if self._goal is not None:
            truths, gaps = values_and_gaps(self._goal, table)
            met, goal_gaps = (truths != 0) & ~stopped & ~gaps, int(gaps.sum())
        values, gaps = values_and_gaps(self._minimize, table)
        return {
            "met": met,
            "values": np.where(gaps, np.nan, values),
            "runaways": int(stopped.sum()),
            "rising": pest_still_rising(outcome),
            "goal_gaps": goal_gaps,
            "skipped": np.flatnonzero(gaps).tolist(),
        }


def measures_tape(scenario: Scenario, key: str, text: str) -> Tape:
    """The formula under this key of [optimize]."""
    names = [*measure_names(scenario), *names_against_untreated(scenario)]
    with located(f"optimize.{key}"):
        tape = Tape.of([parse(text)], {})
        for name in tape.inputs:
            require_known(name, names, "measure")
    return tape


def values_and_gaps(tape: Tape, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """For each run: the formula's value, and whether it read a gap."""
    table = table.fillna({"eradicated_at": np.inf})
    # A candidate may have dropped the release that a measure counts.
    inputs = {name: table[name].to_numpy(float) if name in table else np.float64(0) for name in tape.inputs}
    gaps = table.filter(tape.inputs).isna().any(axis=1).to_numpy(bool)
    return np.broadcast_to(on_arrays(tape, inputs)[0], len(table)), gaps
