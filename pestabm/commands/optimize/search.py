"""The smallest release, or the best of some choices, that meets a goal in a given share of runs.

1. Every candidate runs on the same seed. It passes if its runs show, with 95% confidence, that the chance is enough.
   Its runs stop as soon as they show that, or no longer can.
2. For each combination of choices, the size is stepped up until it passes, and then narrowed by bisection.
3. The best candidate runs again on a fresh seed, since picking the best of many flatters it. Only those runs are
   reported. If they miss the goal, the search is repeated without that candidate.
"""

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from pestabm import limits
from pestabm.commands.optimize.sequential import ERROR_RATE, SequentialTest, Verdict
from pestabm.commands.optimize.trials import Evaluator, Settings, Trial, in_words
from pestabm.errors import InputError
from pestabm.results.statistics import mean_interval
from pestabm.results.summary import LESS_THAN_ONE
from pestabm.scenario.schema import Question
from pestabm.wording import counted, percent

_RUNGS = (0, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1)  # of the range; rising, because large releases are slow to simulate
_RESOLUTION, _ODE_RESOLUTION = 0.02, 1e-4
_WHOLE_KEYS = ("number", "count", "most")
_CONFIRMATIONS = 3
TRIALS_PER_SIZE = 12  # about


@dataclass(frozen=True)
class Found:
    best: Trial  # on the fresh seed
    finalists: list[Trial]  # one for each combination of choices
    tried: list[Trial]
    too_small: float | None  # the largest size below the answer that is shown not to be enough
    notes: list[str]


def fewest_runs(chance: float) -> int:
    """With fewer, even a goal met in every run would not show this chance."""
    return math.ceil(math.log(ERROR_RATE) / math.log(chance)) if chance > 0 else 1


def combinations(question: Question) -> list[Settings]:
    if (count := math.prod(map(len, question.choose.values()))) > limits.CANDIDATES:
        raise InputError(f"optimize.choose: {count:,} combinations is above the limit of {limits.CANDIDATES:,}")
    return [dict(zip(question.choose, row, strict=True)) for row in itertools.product(*question.choose.values())]


def typical_settings(question: Question) -> list[Settings]:
    """A few candidates that stand for the work of them all."""
    choices = combinations(question)
    ends = [choices[place] for place in sorted({0, len(choices) - 1})]
    return [_sized(question, choice, size) for choice in ends for size in _sizes(question, (0, 1 / 4))]


def _sizes(question: Question, shares: Iterable[float]) -> list[float]:
    """At these shares of the range."""
    return [low + share * (high - low) for low, high in question.smallest.values() for share in shares] or [0]


def _sized(question: Question, choice: Settings, size: float) -> Settings:
    sizes = {
        key: round(size) if key.rpartition(".")[2] in _WHOLE_KEYS else float(f"{size:.6g}") for key in question.smallest
    }
    return {**choice, **sizes}


class Search:
    def __init__(self, question: Question, evaluator: Evaluator) -> None:
        self._question, self._evaluator = question, evaluator
        self._seed, self._deterministic = evaluator.job.seed, not evaluator.job.varies
        self._key = next(iter(question.smallest), "")
        self._choices = combinations(question)
        self._sized = partial(_sized, question)
        self._refuted: list[Trial] = []
        self._require_enough_runs()
        self._test = SequentialTest(evaluator.job.replicates, question.chance)
        for choice in self._choices:  # a bad key or value is refused before any run
            for size in question.smallest.get(self._key, [0]):
                evaluator.scenario(self._sized(choice, size))

    def _require_enough_runs(self) -> None:
        chance, runs = self._question.chance, self._evaluator.job.replicates
        if self._deterministic:
            return
        if self._question.goal and chance == 1:
            raise InputError("optimize.chance: no number of runs can show a certainty. Ask for less, such as 0.99.")
        if runs < (needed := max(fewest_runs(chance), 2) if self._question.goal else 2):
            aim = f"show a chance of {percent(chance)}" if self._question.goal else "tell plans apart"
            raise InputError(f"replicates: {counted(runs, 'run')} cannot {aim}. Ask for {needed} or more.")

    def run(self) -> Found:
        for attempt in range(1, _CONFIRMATIONS + 1):
            finalists = [self._least(choice, self._passes) for choice in self._choices]
            passing = [trial for trial in finalists if self._passes(trial)]
            if not passing:
                raise InputError(" ".join([self._impossible(), *self._gaps_in_search()]))
            for trial in passing if len(passing) > 1 else ():  # their means decide
                self._evaluator.extend(trial, trial.runs)
            chosen = min(passing, key=lambda trial: (np.nan_to_num(trial.mean, nan=np.inf), -trial.share))
            if not len(chosen.known):
                raise InputError(
                    "optimize.minimize: in every run of every candidate it reads a measure that has no value, as when "
                    "an output divides by zero"
                )
            if not chosen.is_finite:
                raise InputError("optimize.minimize: for every candidate, some run gives a value that is not finite")
            fresh = chosen if self._deterministic else self._evaluator.confirm(chosen.settings, self._seed + attempt)
            if fresh.share >= self._question.chance:
                too_small, notes = self._too_small(chosen), self._notes(chosen, fresh, passing)
                return Found(fresh, finalists, self._tried(), too_small, notes)
            self._refuted.append(fresh)
        raise InputError(f"no answer could be confirmed. {self._refutations()} Ask for more replicates.")

    def _tried(self) -> list[Trial]:
        return [trial for trial in self._evaluator.trials.values() if trial.seed == self._seed]

    def _choice_of(self, trial: Trial) -> Settings:
        return {key: value for key, value in trial.settings.items() if key != self._key}

    def _scale(self, size: float) -> float:
        """What a step is small beside. A kill of 98% leaves half the survivors of one of 96%."""
        return min(size, 1 - size) if ".kill." in self._key else abs(size)

    def _just_above(self, trial: Trial) -> float:
        size = trial.settings.get(self._key, 0)
        return size + 2 * _RESOLUTION * self._scale(size)

    def _passes(self, trial: Trial) -> bool:
        refuted = any(
            self._choice_of(other) == self._choice_of(trial)
            and trial.settings.get(self._key, 0) <= self._just_above(other)
            for other in self._refuted
        )
        return not self._question.goal or (not refuted and self._settled(trial, self._test.is_enough))

    def _may_pass(self, trial: Trial) -> bool:
        return not self._question.goal or self._settled(trial, self._test.may_be_enough)

    def _settled(self, trial: Trial, verdict: Verdict) -> bool:
        if self._deterministic:
            return bool(trial.met.all())
        while (found := verdict(trial.met)) is None:
            self._evaluator.extend(trial, self._test.promising_look(trial.met, verdict))
        return found

    def _least(self, choice: Settings, enough: Callable[[Trial], bool]) -> Trial:
        """The trial of the smallest size that is enough; if none is, of the largest."""
        if not self._key:
            return self._evaluator(choice)
        low, high = self._question.smallest[self._key]
        failed = None
        for size in _sizes(self._question, _RUNGS):
            trial = self._evaluator(self._sized(choice, size))
            if enough(trial):
                break
            failed = trial
        resolution = _ODE_RESOLUTION if self._deterministic else _RESOLUTION
        while failed is not None:
            below, above = failed.settings[self._key], trial.settings[self._key]
            middle = self._sized(choice, (below + above) / 2)
            narrow = above - below <= resolution * max(self._scale(above), 1e-3 * (high - low))
            if narrow or middle[self._key] in (below, above):
                break
            # A size between two is seldom clearer than both, and each look has a cost of its own.
            if enough(attempt := self._evaluator(middle, min(len(failed.met), len(trial.met)))):
                trial = attempt
            else:
                failed = attempt
        return trial

    def _too_small(self, chosen: Trial) -> float | None:
        if not self._key:
            return None
        choice = self._choice_of(chosen)
        edge = self._least(choice, self._may_pass).settings[self._key]
        sizes = [trial.settings[self._key] for trial in self._tried() if self._choice_of(trial) == choice]
        return max((size for size in sizes if size < edge), default=None)

    def _impossible(self) -> str:
        question = self._question
        nearest = max(reversed(self._tried()), key=lambda trial: trial.share)
        self._evaluator.extend(nearest, nearest.runs)
        if self._deterministic and question.choose:
            return f"the goal '{question.goal}' cannot be met by any of the {counted(len(self._choices), 'choice')}."
        if self._deterministic:
            return f"the goal '{question.goal}' cannot be met within these bounds, not even with {in_words(nearest.settings)}."
        outcome = f"{nearest.met.sum():,} of {len(nearest.met):,} runs, with {in_words(nearest.settings)}"
        if self._may_pass(nearest):
            return (
                f"no candidate could be shown to meet the goal '{question.goal}' in {percent(question.chance)} of runs. "
                f"The nearest met it in {outcome}. {self._refutations()}Widen the bounds, or ask for more replicates."
            )
        return (
            f"the goal '{question.goal}' cannot be met in {percent(question.chance)} of runs within these bounds. "
            f"The nearest candidate met it in {outcome}."
        )

    def _gaps_in_search(self) -> list[str]:
        tried = self._tried()
        if not (gaps := sum(trial.goal_gaps for trial in tried)):
            return []
        return [
            f"In {gaps:,} of the search's {counted(sum(len(trial.met) for trial in tried), 'run')} the goal read a "
            "measure that had no value, as a ratio has none once its divisor has died out. Such a run misses the goal."
        ]

    def _refutations(self) -> str:
        return "".join(
            f"On a fresh seed, {in_words(trial.settings)} met the goal in only {trial.met.sum():,} of {len(trial.met):,} runs. "
            for trial in self._refuted
        )

    def _notes(self, chosen: Trial, fresh: Trial, passing: list[Trial]) -> list[str]:
        notes = [f"{self._refutations()}The search went on without."] if self._refuted else []
        if self._key and chosen.settings == self._sized(self._choice_of(chosen), self._question.smallest[self._key][0]):
            notes.append(f"The goal is met at the lower bound of {self._key}, so less may be enough.")
        rivals = {
            in_words(self._choice_of(trial)): None
            for trial in self._tried()
            if self._choice_of(trial) != self._choice_of(chosen) and _no_worse(trial, chosen) and self._may_pass(trial)
        }
        if rivals:
            listed = "; ".join(list(rivals)[:4]) + ("; …" if len(rivals) > 4 else "")
            notes.append(
                f"{'These are as good' if self._deterministic else 'The runs cannot rule out that these are as good'}: {listed}."
            )
        if not (self._deterministic or self._evaluator.job.stochastic) and "eradicated" in str(self._question.goal):
            notes.append(LESS_THAN_ONE)
        notes += self._gaps_in_search()
        if fresh.goal_gaps:
            notes.append(
                f"The answer's own runs miss the goal through a gap in {fresh.goal_gaps:,} of {len(fresh.met):,}."
            )
        if any(trial.skipped for trial in (*passing, fresh)):
            notes.append(
                "What is minimized has no value in some runs, as when it divides by zero. Its means skip those gaps: "
                f"{len(fresh.skipped):,} of the answer's {counted(len(fresh.met), 'run')}."
            )
        if fresh.rising:
            notes.append(
                f"The pest is still rising when the run ends, at time {self._evaluator.job.scenario.duration:g}, and nothing is "
                "judged after that. This plan may only put the outbreak off: try a longer duration."
            )
        if runaways := sum(trial.runaways for trial in {*passing, fresh}):
            notes.append(
                f"{counted(runaways, 'run')} of the candidates passed the ceiling and stopped. Such a run misses any "
                "goal, and its measures are understated."
            )
        return notes


def _no_worse(trial: Trial, best: Trial) -> bool:
    if not trial.is_finite:
        return False
    pairs = min(len(trial.met), len(best.met))
    gaps = [row for row in (*trial.skipped, *best.skipped) if row < pairs]
    excess = np.delete(trial.values[:pairs] - best.values[:pairs], gaps)
    return bool(len(excess)) and mean_interval(excess)[0] <= _ODE_RESOLUTION * abs(best.mean)
