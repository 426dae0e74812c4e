"""Running a candidate plan, and judging each of its runs by formulas over the measures."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from pestabm.commands.optimize.sequential import looks
from pestabm.ensemble.checkpoint import Checkpoint, Step, step_name
from pestabm.ensemble.execution import SHARED_KEYS
from pestabm.ensemble.job import Job
from pestabm.ensemble.outcome import Outcome
from pestabm.ensemble.planning import require_engine
from pestabm.errors import InputError, MachineError, located, require_known
from pestabm.model.arithmetic import on_arrays
from pestabm.model.formula import parse
from pestabm.model.tape import Tape
from pestabm.results.measures import measure_names, measures, pest_still_rising
from pestabm.results.statistics import CONFIDENCE, mean_interval, proportion_interval
from pestabm.results.suppression import Burdens, burdens, names_against_untreated, suppression, untreated_field
from pestabm.scenario.definition import Scenario

Settings = Mapping[str, Any]
MOST_BENEFIT = "-net_benefit"  # what is made least, where [economics] has a loss
_WORTH_STOPPING = 0.1  # seconds for all of a candidate's runs, below which looking costs more than it saves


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


@dataclass(eq=False)
class Trial:
    """A candidate's runs so far, of the `runs` that it may have."""

    settings: Settings
    seed: int
    runs: int
    deterministic: bool
    met: np.ndarray = field(default_factory=lambda: np.empty(0, bool))  # by replicate
    values: np.ndarray = field(default_factory=lambda: np.empty(0))  # of what is to be made least
    runaways: int = 0
    rising: bool = False  # whether the pest is, at the end of the latest runs
    goal_gaps: int = 0  # runs in which the goal read a measure that had no value
    skipped: list[int] = field(default_factory=list)  # the replicates in which what is to be made least did

    def add(self, step: Step) -> None:
        self.skipped += [len(self.met) + row for row in step["skipped"]]
        self.met, self.values = np.r_[self.met, step["met"]], np.r_[self.values, step["values"]]
        self.runaways += step["runaways"]
        self.goal_gaps += step["goal_gaps"]
        self.rising = step["rising"]

    @property
    def stopped_early(self) -> bool:
        return len(self.met) < self.runs

    @property
    def known(self) -> np.ndarray:
        """The values without the gaps."""
        return np.delete(self.values, self.skipped)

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

    def interval(self) -> tuple[float, float]:
        """Wider if it stopped early, since it had several looks at which to stop on a streak of luck."""
        if self.deterministic:
            return self.share, self.share
        doubt = (1 - CONFIDENCE) / (len(looks(self.runs)) if self.stopped_early else 1)
        low, high = proportion_interval(int(self.met.sum()), len(self.met), 1 - doubt)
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
        self._whole: dict[str, Outcome] = {}
        self._job_of = lru_cache(maxsize=1)(self._new_job)  # a candidate's looks mostly follow one another
        read = [*self._minimize.inputs, *(self._goal.inputs if self._goal else [])]
        self._needs_untreated = any(name in read for name in names_against_untreated(job.scenario))

    @property
    def ensembles(self) -> int:
        """How many are begun."""
        return len(self.trials) + len(self._untreated) + len(self._whole)

    def scenario(self, settings: Settings) -> Scenario:
        scenario = candidate(self.job.scenario, settings)
        with located(f"optimize, with {in_words(settings)}"):
            require_engine(scenario, self.job.engine)
        return scenario

    def __call__(self, settings: Settings, runs: int = 0) -> Trial:
        """On the search's seed. A new one begins with so many `runs`, or else with those of the first look."""
        seed = self.job.seed
        if (key := (repr(settings), seed)) not in self.trials:
            self.trials[key] = Trial(settings, seed, self.job.replicates, not self.job.varies)
            self.extend(self.trials[key], runs or looks(self.job.replicates)[0])
        return self.trials[key]

    def extend(self, trial: Trial, end: int) -> None:
        """To `end` runs at least."""
        if len(trial.met) >= end:
            return
        job, done = self._job_of(trial), len(trial.met)
        if self._goal is None or job.seconds < _WORTH_STOPPING:
            end = trial.runs
        untreated = self._untreated_pests(job) if self._needs_untreated else None
        part = replace(job, first=done, replicates=end - done)
        name = step_name((repr(trial.settings), done, end), job.scenario)
        trial.add(self._checkpoint.once(name, lambda: self._evaluated(self._run(part), untreated)))

    def confirm(self, settings: Settings, seed: int) -> Trial:
        """All its runs, on another seed."""
        trial = self.trials[repr(settings), seed] = Trial(settings, seed, self.job.replicates, not self.job.varies)
        job, untreated = self._job_of(trial), None
        outcome = self._kept_whole(job)
        if self._needs_untreated:
            plain = self._kept_whole(_untreated_job(job))
            untreated = burdens(plain.scenario, measures(plain))
        trial.add(self._evaluated(outcome, untreated))
        return trial

    def runs_of(self, trial: Trial) -> tuple[Job, Outcome, dict[str, Outcome]]:
        """For the report: the answer's job, its outcome, and its untreated field."""
        job, companions = self._job_of(trial), {}
        outcome = self._kept_whole(job)
        try:
            companions = {"untreated": self._kept_whole(_untreated_job(job))} if job.scenario.actions else {}
        except MachineError:
            raise
        except InputError:  # the answer stands, and the report will tell of this
            pass
        return job, outcome, companions

    def _new_job(self, trial: Trial) -> Job:
        scenario = self.scenario(trial.settings)
        scenario = scenario.set({".map_every": scenario.duration})
        return replace(self.job, scenario=scenario, seed=trial.seed, label=in_words(trial.settings))

    def _kept_whole(self, job: Job) -> Outcome:
        """The checkpoint holds its batches to the end, where a step would hold only the verdicts."""
        name = step_name(f"whole on {job.seed}: {job.label}", job.scenario)
        if name not in self._whole:
            with self._checkpoint.within(name):
                self._whole[name] = self._run(job)
        return self._whole[name]

    def _untreated_pests(self, job: Job) -> Burdens:
        """On the candidate's own parameters."""
        name, scenario = untreated_field(job.scenario)
        if name not in self._untreated:
            self._untreated[name] = self._checkpoint.once(
                name, lambda: burdens(scenario, measures(self._run(_untreated_job(job))))
            )
        return self._untreated[name]

    def _evaluated(self, outcome: Outcome, untreated: Burdens | None) -> Step:
        table = measures(outcome)
        if untreated is not None:  # which has every replicate
            treated = burdens(outcome.scenario, table.set_axis(outcome._numbers).reindex(range(self.job.replicates)))
            table = table.assign(
                **{name: each[outcome._numbers] for name, each in suppression(treated, untreated).items()}
            )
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


def _untreated_job(job: Job) -> Job:
    return replace(job, scenario=job.scenario.untreated(), label=f"the untreated field of {job.label}")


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
