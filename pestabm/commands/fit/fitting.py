"""Fitting one scenario to counts, and ranking several."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pestabm.commands.compare.verdict import shared_notes
from pestabm.commands.fit import doubts, forecast, posterior
from pestabm.commands.fit.calendar import Timed
from pestabm.commands.fit.counts import Counts
from pestabm.commands.fit.criteria import Criterion
from pestabm.commands.fit.estimates import Estimate, Minima, Optimum, find_minima, find_optimum
from pestabm.commands.fit.prediction import Solver
from pestabm.commands.fit.resting import at_rest
from pestabm.commands.fit.sampling import Sample, sample_posterior
from pestabm.commands.fit.score import FINE, LossFunction
from pestabm.commands.fit.unknowns import (
    DISPERSION,
    Choices,
    Unknown,
    bounds_note,
    choose_unknowns,
    key_of,
    with_values,
)
from pestabm.ensemble.workers import all_cores
from pestabm.errors import InputError, located
from pestabm.scenario.definition import Scenario
from pestabm.scenario.meanings import short_name
from pestabm.scenario.outputs import output_values
from pestabm.scenario.provenance import cautions_after_fit
from pestabm.wording import counted, percent

_CURVE_POINTS = 600
_CLOSE_AICC = 2  # a smaller gap is no evidence for either model
_OF_THE_SAMPLER = ("converged", "r_hat", "effective_draws", "steps")
_BAND_DRAWS, _BAND_VALUES = 1000, 20_000_000


@dataclass
class Fit:
    """One model's best values. `estimates` holds those that were free; `rank` is by AICc, 1 being best.

    `draws` is the posterior's table, `sampler` says how its sampling went, and `hold_out` scores the forecast.
    """

    model: str
    score: float
    scenario: Scenario
    estimates: dict[str, Estimate]
    aic: float
    aicc: float | None
    warnings: list[str]
    counts: Counts = field(repr=False)
    curve: tuple[np.ndarray, np.ndarray] = field(repr=False)  # times, and densities as (time, species)
    bands: list[forecast.Band] = field(repr=False)
    dispersion: Estimate | None = None
    draws: pd.DataFrame | None = field(default=None, repr=False)
    sampler: dict[str, Any] | None = None
    hold_out: dict[str, Any] | None = None
    rank: int = 1

    @property
    def curves(self) -> dict[str, np.ndarray]:
        """Each species and output by name, at the times of `curve`."""
        return _curves(self.scenario, *self.curve)

    @property
    def parameters(self) -> dict[str, float]:
        """With any other key that was fitted."""
        return self.scenario.parameters.at(0) | {name: it.value for name, it in self.estimates.items() if "." in name}

    @property
    def initial(self) -> dict[str, float]:
        """Means over the field."""
        return dict(zip(self.scenario.species, self.scenario.starting_density().mean(axis=1).tolist(), strict=True))


def _curves(scenario: Scenario, times: np.ndarray, densities: np.ndarray) -> dict[str, np.ndarray]:
    columns = np.hstack([densities, output_values(scenario, times, densities[None])[0]])
    return dict(zip([*scenario.species, *scenario.model.outputs], columns.T, strict=True))


@dataclass(frozen=True)
class FitProblem:
    """`criterion` scores the counts that are fitted, and `held_out` the later ones."""

    timed: Timed
    criterion: Criterion
    held_out: Criterion | None
    choices: Choices
    wants_posterior: bool


class _Fitting:
    """One scenario's fit, step by step. `notes` and `warnings` grow as it goes."""

    def __init__(self, problem: FitProblem) -> None:
        self.problem, self.criterion, choices = problem, problem.criterion, problem.choices
        scenario = problem.timed.scenario
        if clashes := [name for name in choices.fixed if scenario.weather and name in scenario.weather.series]:
            raise InputError(f"the weather sets '{clashes[0]}', so it cannot be fixed. Rename its column.")
        fixed = {key_of(scenario, name): value for name, value in choices.fixed.items()}
        self._earlier = scenario.file.posterior
        self._were_at_rest = self._earlier.at_rest if self._earlier else []
        self._given_starts = {*fixed, *(name for name in scenario.file.initial if name not in self._were_at_rest)}
        scenario, _ = posterior.no_longer_uncertain(posterior.before_posterior(scenario), fixed)
        self.scenario = with_values(scenario, fixed)
        self.unknowns = choose_unknowns(self.scenario, self.criterion, choices)
        self.notes: list[str] = []
        self.warnings: doubts.Warnings = {}
        self._at_rest: list[str] = []

    def __call__(self, label: str, seed: int, pool: Executor | None, progress: Callable[[float], None]) -> Fit:
        problem, criterion = self.problem, self.criterion
        _require_enough(criterion, len(self.unknowns))
        self._random, self._pool, self._progress, self._done = np.random.default_rng(seed), pool, progress, 0.0
        samples = problem.wants_posterior or problem.held_out is not None
        best, futile = self._best(0.2 if samples else 0.7)
        sample = sample_posterior(best, self._random, lambda done: self._reach(0.2 + 0.8 * done)) if samples else None
        estimates, score, unknowns = best.estimates, best.score, best.loss.unknowns
        if sample and problem.wants_posterior:
            estimates, score = posterior.posterior_estimates(best, sample) if unknowns else (estimates, score)
            self.warnings |= doubts.about_posterior(self.scenario, best, estimates)
        else:
            self.warnings |= doubts.about_estimates(self.scenario, best, futile)
        settings = posterior.settings_of(unknowns, {name: each.value for name, each in estimates.items()})
        fitted = with_values(self.scenario, settings, "fitted")
        curve = _curve(fitted, best)
        bands, held = self._forecast(best, sample)
        # Beyond the last fitted count the curve is a forecast, which is judged by itself.
        so_far = (part[curve[0] <= criterion.times[-1]] for part in curve) if held else curve
        general = [*doubts.about_fit(best, _curves(fitted, *so_far)), *problem.timed.warnings]
        general += (doubts.about_sampler(sample) if sample else []) + (forecast.forecast_warnings(held) if held else [])
        fitted, draws, remarks = self._with_uncertainty(fitted, best, sample if problem.wants_posterior else None)
        self.warnings |= {text: list(estimates) for text in (*general, *remarks)}
        fitted = self._with_cautions(fitted, unknowns)
        about = {key: getattr(sample, key) for key in _OF_THE_SAMPLER} if sample else None
        free = {name: each for name, each in estimates.items() if name != DISPERSION}
        aic, aicc = criterion.penalised(best.score, len(unknowns))
        fit = Fit(
            label,
            criterion.reported(score),
            fitted,
            free,
            aic,
            aicc,
            list(self.warnings),
            criterion.table,
            curve,
            bands,
        )
        return replace(fit, dispersion=estimates.get(DISPERSION), draws=draws, sampler=about, hold_out=held)

    def _reach(self, share: float) -> None:
        self._done = max(self._done, share)

    def _loss(self, scenario: Scenario, unknowns: Sequence[Unknown]) -> LossFunction:
        loss = LossFunction(scenario, self.criterion, unknowns, self._pool)
        loss.on_batch = lambda: self._progress(self._done)
        return loss

    def _best(self, share: float) -> tuple[Optimum, set[str]]:
        searched = None if self.problem.choices.only is None else self._choose_starts(share / 2)
        begun = self._done
        return find_optimum(
            lambda unknowns: self._loss(self.scenario, unknowns),
            self.unknowns,
            self._random,
            lambda done: self._reach(begun + (share - begun) * done),
            searched,
        )

    def _choose_starts(self, share: float) -> Minima | None:
        """Where only some values are fitted, starts that nobody gave are put at rest, if that fits clearly better."""
        values = {each.key: each.usual for each in self.unknowns if each.key}
        chosen = found = None
        for _ in range(2):  # the balance depends on the values that are fitted
            resting = at_rest(self.scenario, self.criterion, self.unknowns, self._given_starts, values)
            if resting is None or len(resting[1]) >= self.criterion.size:
                break
            scenario, unknowns, followers = resting
            found = find_minima(
                self._loss(scenario, unknowns), self._random, found, lambda done: self._reach(share * done / 2)
            )
            values = posterior.settings_of(
                unknowns, dict(zip([it.name for it in unknowns], found.values[0], strict=True))
            )
        if found and not self._were_at_rest:
            with suppress(InputError):  # if only the start at rest can be solved
                chosen = find_minima(
                    self._loss(self.scenario, self.unknowns),
                    self._random,
                    progress=lambda done: self._reach(share * (1 + done) / 2),
                )
        if found and not (chosen and chosen.score <= self.criterion.tolerated(found.score, found.loss.size)):
            self.scenario, self.unknowns, self._at_rest, chosen = scenario, unknowns, followers, found
            self.notes.append(
                f"Not counted, so started at rest, in balance with what was counted: {', '.join(followers)}. "
                "To start them otherwise, give them under [initial]."
            )
        keys = {*(each.key for each in self.unknowns), *self._at_rest}
        starts = zip(self.scenario.species, self.scenario.starting_density().mean(axis=1), strict=True)
        if kept := [
            f"{name} {start:.4g}" for name, start in starts if start and name not in (*keys, *self._given_starts)
        ]:
            self.notes.append(f"These start as the model has them, unless named with --free: {', '.join(kept)}.")
        return chosen

    def _forecast(self, best: Optimum, sample: Sample | None) -> tuple[list[forecast.Band], dict[str, Any] | None]:
        criterion, later, loss = self.criterion, self.problem.held_out, best.loss
        if sample is None and criterion.table.of_whole_field:
            return [], None
        every = type(criterion)(criterion.table, criterion.weights)
        whole = LossFunction(self.scenario, every, loss.unknowns, self._pool) if later else loss
        whole.prediction.patience = loss.prediction.patience
        count = int(np.clip(_BAND_VALUES // every.size, 100, _BAND_DRAWS))
        if sample:
            points = sample.points[:count]
            expected = whole.expected(whole.points(loss.values(points)), FINE)
        else:
            points = np.tile(loss.points(best.accepted[:1]), (count, 1))
            expected = np.tile(loss.expected(points[:1], FINE), (count, 1))
        noise = criterion.draw_noise(expected[:, : criterion.size], loss.dispersions(points), self._random)
        if (failed := np.isnan(expected).any(axis=1)).all():
            raise InputError("--hold-out: the fitted model blows up, or cannot be followed, before the last count")
        if failed.any():
            text = f"In {percent(failed.mean())} of the draws the model blows up before the last count. The band leaves them out."
            self.warnings[text] = list(best.estimates)
        expected, noise = expected[~failed], noise[~failed]
        simulated, rest = every.simulate(expected, noise, self._random), slice(criterion.size, None)
        held = forecast.judged(criterion, later, expected[:, rest], noise, simulated[:, rest]) if later else None
        return forecast.bands(every, simulated), held

    def _with_uncertainty(
        self, fitted: Scenario, best: Optimum, sample: Sample | None
    ) -> tuple[Scenario, pd.DataFrame | None, list[str]]:
        """The scenario with its [uncertain] brought up to date; the posterior's draws; and warnings."""
        criterion, earlier, unknowns, warnings = self.criterion, self._earlier, best.loss.unknowns, []
        if earlier:
            self.notes.append(
                "The fit started again from the prior of the earlier one, so that no count is used twice."
            )
            if criterion.size < earlier.counts or criterion.times[0] > earlier.first_count:
                warnings.append(
                    f"The earlier fit had {counted(earlier.counts, 'count')} from time {earlier.first_count:g}, and "
                    "those that this table lacks are no longer used. Give all the counts so far in one table."
                )
        if unfitted := [
            short_name(fitted, key)
            for key in fitted.uncertainty.keys
            if key_of(fitted, key) not in {it.key for it in unknowns}
        ]:
            self.notes.append(f"Still uncertain, but held at one value during the fit: {', '.join(unfitted)}.")
        if sample is None:
            fitted_keys = {each.key for each in unknowns}
            ranged = [key for key in self.scenario.uncertainty.keys if key_of(fitted, key) in fitted_keys]
            if ranged and self.problem.held_out is not None:
                warnings.append(
                    f"The forecast and its band did not use the ranges in [uncertain] of "
                    f"{', '.join(short_name(fitted, key) for key in ranged)}: any value within the bounds was taken as "
                    "equally likely beforehand. Add --posterior to start from those ranges."
                )
            pinned = [each for each in unknowns if best.estimates[each.name].pinned]
            keys = {key for each in pinned for key in (each.key, *each.followers)}
            remaining, settled = posterior.no_longer_uncertain(self.scenario, keys)
            fitted = fitted.set({".uncertain": remaining.document.get("uncertain")})
            if settled := [short_name(fitted, key) for key in settled]:
                warnings.append(
                    f"The best values of {', '.join(settled)} have replaced their ranges in [uncertain], so chances "
                    "leave out the doubt about them. Fit with --posterior to keep it."
                )
            return fitted, None, warnings
        if even := [
            doubts.called(fitted, each.name) for each in unknowns if each.prior is None and each.name != DISPERSION
        ]:
            self.notes.append(
                f"Not in [uncertain], so any value within the bounds was equally likely beforehand: {', '.join(even)}."
            )
        record = {"counts": criterion.size, "first_count": float(criterion.times[0])}
        record |= {"time_origin": float(self.problem.timed.origin)} if not fitted.file.weather else {}
        draws = posterior.draws_table(fitted, best, sample)
        resting = {"at_rest": self._at_rest} if self._at_rest else {}
        return posterior.with_draws(fitted, draws, unknowns, record | resting), draws, warnings

    def _with_cautions(self, fitted: Scenario, unknowns: Sequence[Unknown]) -> Scenario:
        keys = {each.name: each.key for each in unknowns if each.key}
        concerned = {text: [keys[name] for name in names if name in keys] for text, names in self.warnings.items()}
        fitted = fitted.set({".cautions": cautions_after_fit(fitted, keys.values(), concerned) or None})
        self.notes += bounds_note(unknowns, fitted.species)
        self.notes += [note for note in fitted.cautions if not note.endswith(tuple(self.warnings))]
        return fitted


def _curve(fitted: Scenario, best: Optimum) -> tuple[np.ndarray, np.ndarray]:
    counted_at = best.loss.criterion.table.time
    times = np.union1d(np.linspace(0, counted_at[-1], _CURVE_POINTS), counted_at)
    solver = Solver(fitted, times, best.loss.prediction.levels)
    solver.patience = best.loss.prediction.patience
    return times, solver({}, 1, FINE)[0][0]


def _require_enough(criterion: Criterion, unknowns: int) -> None:
    if criterion.size <= unknowns:
        zeros = f", after leaving out {counted(criterion.zeros_left_out, 'zero')}" if criterion.zeros_left_out else ""
        raise InputError(
            f"too few data points: {counted(criterion.size, 'count')}{zeros} for {counted(unknowns, 'unknown')}. "
            f"At least {unknowns + 1} are needed. Add counts, or fix some parameters or starting densities."
        )
    if len(criterion.times) < 2:
        raise InputError("too few data points: every count is from one time, so they show no change to fit")


def fit_each(
    problems: Mapping[str, FitProblem], seed: int, workers: int | None, progress: Callable[[float], None]
) -> tuple[list[Fit], dict[str, str], list[str]]:
    """The fits, best score first; why each other model could not be fitted; and notes."""
    prepared = {}
    for label, problem in problems.items():
        with located(label):
            prepared[label] = _Fitting(problem)
    fits, failed, remarks = [], {}, {}
    workers = workers or all_cores()
    with ThreadPoolExecutor(workers) if workers > 1 else nullcontext() as pool:
        for done, (label, fitting) in enumerate(prepared.items()):

            def report(share: float, done: int = done) -> None:
                progress((done + share) / len(prepared))

            try:
                fits.append(fitting(label, seed, pool, report))
                remarks[label] = [*fitting.criterion.table.notes, *fitting.notes]
            except InputError as error:
                failed[label] = str(error)
    if not fits:
        raise InputError("\n".join(f"{label}: {reason}" for label, reason in failed.items()))
    progress(1.0)
    fits.sort(key=lambda fit: fit.score)
    notes = shared_notes({label: list(dict.fromkeys(texts)) for label, texts in remarks.items()})
    notes += [f"{label} is left out: {reason}" for label, reason in failed.items()]
    return fits, failed, [*notes, *_rank(fits, problems[fits[0].model].criterion.size)]


def _rank(fits: Sequence[Fit], size: int) -> list[str]:
    """AICc's penalty grows without limit as the unknowns use up the counts, so models past that point come last."""
    ranked = sorted(fits, key=lambda fit: (fit.aicc is None, fit.aic if fit.aicc is None else fit.aicc))
    for rank, fit in enumerate(ranked, start=1):
        fit.rank = rank
    if len(fits) == 1:
        return []
    notes, first = [], ranked[0]
    if first.aicc is None:
        return [f"{counted(size, 'count')} are too few for AICc. The rank is by AIC, which favours large models here."]
    if unjudged := [fit.model for fit in ranked if fit.aicc is None]:
        notes.append(
            f"{counted(size, 'count')} are too few for an AICc of {', '.join(unjudged)}: with so many unknowns, a low "
            "score may only follow the noise. Such models rank last."
        )
    if first is not fits[0]:
        notes.append(
            f"{fits[0].model} has the best score, but allowing for the number of unknowns, {first.model} ranks first."
        )
    if rivals := [fit.model for fit in ranked[1:] if fit.aicc is not None and fit.aicc - first.aicc < _CLOSE_AICC]:
        notes.append(
            f"The counts do not tell {first.model} from {', '.join(rivals)}: AICc differs by under {_CLOSE_AICC}."
        )
    return notes
