"""`pestabm.fit`."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pestabm.commands.findings import Advice, file_names
from pestabm.commands.fit.brief import brief_of
from pestabm.commands.fit.calendar import Timed, has_own_clock, on_clock
from pestabm.commands.fit.counts import Design, read_counts
from pestabm.commands.fit.criteria import Criterion, Weights
from pestabm.commands.fit.fitting import Fit, FitProblem, fit_each
from pestabm.commands.fit.forecast import HoldOut, last_fitted_time
from pestabm.commands.fit.likelihoods import CRITERIA, Poisson
from pestabm.commands.fit.posterior import DRAWS_FILE, priors_of
from pestabm.commands.fit.reading import Data, file_or_bundled
from pestabm.commands.fit.sites import site_names
from pestabm.commands.fit.survey import density_notes
from pestabm.commands.fit.unknowns import Choices
from pestabm.ensemble.execution import checked_workers
from pestabm.ensemble.planning import require_whole
from pestabm.errors import InputError, located, require_known
from pestabm.io.documents import read_document, validate
from pestabm.io.shared_folders import REPORT
from pestabm.io.tables import Reading
from pestabm.model.definition import builtin_models
from pestabm.results.brief import Brief
from pestabm.results.statistics import CONFIDENCE
from pestabm.results.summary import signed_rates
from pestabm.scenario.actions.base import CAUGHT
from pestabm.scenario.definition import Scenario
from pestabm.scenario.loading import load
from pestabm.wording import counted

if TYPE_CHECKING:
    from pestabm.results.style import Plot

Models = Scenario | str | Path | Sequence[Scenario | str | Path]
_PAIR = {"prey", "predator"}  # "all" is every built-in model of just these species
_BEST = "fitted"
_REPORTED = ("model", "score", "parameters", "initial", "aic", "aicc", "rank")
_DETAIL = ("low", "high", "fitted", "pinned", "on_bound")
_NOT_FITTED = (None, None, False, False, False)


class Fits(Advice):
    """`fits` are in order of score, and `best` is the first. `failed` says why a model could not be fitted."""

    _stem = "fit"

    def __init__(
        self,
        fits: list[Fit],
        failed: dict[str, str],
        notes: list[str],
        timed: Mapping[str, Timed],
        criterion: Criterion,
        seed: int,
    ) -> None:
        self.fits, self.best, self.failed, self.notes = fits, fits[0], failed, notes
        self._counts = {label: each.counts for label, each in timed.items()}
        self.criterion, self.counts = criterion.name, self._counts[self.best.model]
        self._used = criterion.size
        self._about = {
            "counts_used": criterion.size,
            "zeros_left_out": criterion.zeros_left_out,
            "time_origin": timed[self.best.model].origin,
            "start_date": self.counts.start and self.counts.start.isoformat(),
            "seed": seed,
        }

    def table(self) -> pd.DataFrame:
        """One row for each parameter and starting density of each model. An open end of an interval is empty."""
        rows = []
        for each in self.fits:
            for kind, values in (("parameter", each.parameters), ("initial", each.initial)):
                for name, value in values.items():
                    found = each.estimates.get(name)
                    detail = [*found.interval, True, found.pinned, found.on_bound] if found else _NOT_FITTED
                    rows.append([each.model, each.score, each.aicc, each.rank, kind, name, value, *detail])
        heads = ["model", "score", "aicc", "rank", "kind", "name", "value", *_DETAIL]
        return pd.DataFrame(rows, columns=heads).astype(dict.fromkeys(["aicc", "low", "high"], float))

    def to_dict(self) -> dict[str, Any]:
        fits = [
            {
                **{key: getattr(each, key) for key in _REPORTED},
                "time_unit": each.scenario.model.time_unit,
                "unknowns": len(each.estimates),
                "intervals": {name: list(found.interval) for name, found in each.estimates.items()},
                "bounds": {name: list(found.bounds) for name, found in each.estimates.items()},
                "not_pinned": [name for name, found in each.estimates.items() if not found.pinned],
                "on_bound": [name for name, found in each.estimates.items() if found.on_bound],
                "warnings": each.warnings,
                **(
                    {"dispersion": it.value, "dispersion_interval": list(it.interval)}
                    if (it := each.dispersion)
                    else {}
                ),
                **{key: getattr(each, key) for key in ("sampler", "hold_out") if getattr(each, key)},
            }
            for each in self.fits
        ]
        about = {"criterion": self.criterion, "confidence": CONFIDENCE, **self._about}
        return {"fits": fits, "failed": self.failed, **about, "notes": self.notes}

    def plot(self) -> "Plot":
        from pestabm.commands.fit.band_plot import plot_bands
        from pestabm.commands.fit.plot import plot_fits

        if self.best.bands:
            return plot_bands(self.best, self.criterion)
        return plot_fits(self.fits, self.counts, self.criterion)

    def graphs(self, model: str | None = None) -> "dict[str, Plot]":
        """The figures of `model`, by default the best, by title: each species, "all species" and "the cycle"."""
        from pestabm.commands.fit.plot import plot_graphs

        by_name = {each.model: each for each in self.fits}
        require_known(model or self.best.model, by_name, "fitted model")
        fit = by_name[model or self.best.model]
        return plot_graphs(fit, self._counts[fit.model], self.criterion)

    def _brief(self) -> Brief:
        return brief_of(self.fits, self.criterion, self._used, f"{_BEST}.toml")

    def _cautions(self) -> list[str]:
        warnings = [f"{each.model}: {warning}" for each in self.fits for warning in each.warnings]
        return [*warnings, *(f"{model}: {reason}" for model, reason in self.failed.items()), *self.notes]

    def _files(self) -> dict[str, bytes]:
        name = f"{_BEST}.toml"
        files = super()._files() | self.best.scenario.files(name)
        if self.best.draws is not None and (saved := f"{_BEST}.{DRAWS_FILE}") in files:
            files[DRAWS_FILE] = files.pop(saved)
            files[name] = files[name].replace(f'"{saved}"'.encode(), f'"{DRAWS_FILE}"'.encode())
        if len(self.fits) + len(self.failed) > 1:
            for each in self.fits:
                files |= each.scenario.files(f"{each.model}.toml")
        return files


def saved_names(labels: Sequence[str], posterior: bool) -> list[str]:
    scenarios = [f"{label}.toml" for label in [_BEST, *(labels if len(labels) > 1 else [])]]
    return [*file_names(Fits._stem), REPORT, *scenarios, *([DRAWS_FILE] if posterior else [])]


def scenarios_to_fit(model: Models) -> dict[str, Scenario]:
    """By a label that can name a file."""
    sources: list[Scenario | str | Path] = []
    for each in [model] if isinstance(model, Scenario | str | Path) else model:
        if each == "all":
            sources += [name for name, path in builtin_models().items() if set(read_document(path)["species"]) == _PAIR]
        else:
            sources.append(each)
    if not sources:
        raise InputError("model: expected at least one model, or 'all'")
    labelled: dict[str, Scenario] = {}
    for scenario in map(load, dict.fromkeys(sources)):
        taken = {label.casefold() for label in ([*labelled, _BEST] if len(sources) > 1 else labelled)}
        labels = (f"{scenario.name}_{number}" if number > 1 else scenario.name for number in itertools.count(1))
        labelled[next(label for label in labels if label.casefold() not in taken)] = scenario
    return labelled


def fit(
    data: Data,
    model: Models = "all",
    criterion: str = "squares",
    *,
    weight: Weights | None = None,
    bound: Mapping[str, Sequence[float]] | None = None,
    fix: Mapping[str, float] | None = None,
    free: Sequence[str] | None = None,
    effort: str | None = None,
    site: str | None = None,
    hold_out: HoldOut | None = None,
    posterior: bool = False,
    time: str | None = None,
    column: Mapping[str, str] | None = None,
    where: Sequence[str] = (),
    scale: Mapping[str, float] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    header: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Fits:
    """Fit parameters and starting densities to the counts in `data`, with no starting guess. Returns the `Fits`.

    A column may also count one of the model's [outputs], or the catches of the scenario's traps.
    `model` is one or several models or scenarios, or "all" the prey and predator models. `criterion` is "squares",
    "relative", "poisson", "negative_binomial" or "lognormal". `weight` maps a species to a number, or to one for each
    row in time order. `bound` maps a name, or any key of `Scenario.set`, to (low, high) and `fix` to a value; a
    species' name means its starting density. With `free`, only those names and the bounded ones are fitted.
    `effort` and `site` name columns. Counts after the time or date `hold_out` are forecast, not fitted. `posterior`
    samples the values, with the scenario's [uncertain] as their prior. `data`, and `time` to `header`, are as for
    `read_counts`; `workers` and `progress` as for `run`. Without `seed`, the same call gives the same fit.
    """
    require_known(criterion, CRITERIA, "criterion")
    seed, workers = require_whole("seed", 0 if seed is None else seed, 0), checked_workers(workers)
    scenarios, kind, scale = scenarios_to_fit(model), CRITERIA[criterion], scale or {}
    choices = Choices(bound or {}, fix or {}, [free] if isinstance(free, str) else free)
    choices.check(list(scenarios.values()))
    if issubclass(kind, Poisson) and (scaled := set(scale) - {"time", "effort"}):
        raise InputError(
            f"--scale {min(scaled)}: '{criterion}' needs the numbers that were counted. Give the size of a sample, in "
            "the model's unit of area, as --scale effort=SIZE."
        )
    species, others = _shared_series(list(scenarios.values()))
    layout = {"sheet": sheet, "encoding": encoding, "decimal": decimal, "date_order": date_order, "header": header}
    counts = read_counts(
        file_or_bundled(data),
        [*species, *others],
        time=time,
        columns=column,
        where=where,
        scale=scale,
        reading=validate(Reading, layout),
        design=_design(list(scenarios.values()), effort, site),
    )
    priors = {label: priors_of(each) if posterior else {} for label, each in scenarios.items()}
    starts_given = (
        free is not None
        or any(priors.values())
        or any(name.startswith("initial.") for name in (*choices.bounds, *choices.fixed))
    )
    own_clock, problems, notes = has_own_clock(scenarios.values(), choices.fixed, starts_given), {}, []
    for label, scenario in scenarios.items():
        notes += signed_rates(scenario)
        with located(label):
            timed = on_clock(scenario, counts, own_clock)
        last = np.inf if hold_out is None else last_fitted_time(timed, hold_out, scale.get("time", 1))
        fitted, later = (kind(timed.counts, weight or {}, (timed.counts.time > last) == held) for held in (False, True))
        if hold_out is not None and not later.size:
            raise InputError(f"--hold-out: '{criterion}' can score none of the counts after {hold_out}")
        own = choices.with_priors(scenario, priors[label])
        problems[label] = FitProblem(timed, fitted, later if later.size else None, own, posterior)
    fits, failed, remarks = fit_each(problems, seed, workers, progress or (lambda share: None))
    measure, timed_by_label = problems[fits[0].model].criterion, {label: it.timed for label, it in problems.items()}
    notes += _notes_on_counts(fits[0].scenario, measure, species)
    return Fits(fits, failed, [*remarks, *notes], timed_by_label, measure, seed)


def _notes_on_counts(scenario: Scenario, criterion: Criterion, species: Sequence[str]) -> list[str]:
    counts, notes = criterion.table, []
    if criterion.zeros_left_out and not criterion.is_likelihood:
        notes.append(f"Left out {counted(criterion.zeros_left_out, 'zero count')}, which 'relative' cannot score.")
    seen = {*counts.values, *(each.species for each in counts.catches.values())}
    if unseen := [name for name in species if name not in seen]:
        notes.append(f"Not counted, so only inferred through the model: {', '.join(unseen)}.")
    if not criterion.is_likelihood and (criterion.counts == criterion.counts.round()).all():
        notes.append(
            f"These are whole numbers. If they are counts of insects, the intervals of '{criterion.name}' can mislead: "
            "use --criterion negative_binomial, or poisson."
        )
    return notes + density_notes(scenario, counts, isinstance(criterion, Poisson))


def _design(scenarios: Sequence[Scenario], effort: str | None, site: str | None) -> Design:
    # Without variants, only "treated" shows that a column of sites was written for this scenario.
    variants = [name for each in scenarios for name in (site_names(each) if each.file.variants else ["treated"])]
    return Design(effort, site, variants, any(each.field.cells > 1 or len(each.traps) for each in scenarios))


def _shared_series(scenarios: Sequence[Scenario]) -> tuple[list[str], list[str]]:
    """The species of them all, and the other names that each has as a species, an output or a catch."""
    series = [[*each.species, *each.model.outputs, *map(CAUGHT.format, each.traps.species)] for each in scenarios]
    shared = [name for name in dict.fromkeys(series[0]) if all(name in names for names in series)]
    if not shared:
        raise InputError("these models have no species in common, so they cannot be scored on the same counts")
    species = [name for name in shared if all(name in each.species for each in scenarios)]
    return species, [name for name in shared if name not in species]
