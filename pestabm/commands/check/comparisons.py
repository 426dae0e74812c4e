"""The three families of comparisons, each a table of gaps and tolerances, and what they add up to."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pestabm.commands.check.design import (
    FALSE_ALARM,
    Design,
    cell_counts,
    enlarged,
    expected_events,
    hidden_reactions,
)
from pestabm.commands.check.noise import linear_noise
from pestabm.engines import engine_named
from pestabm.engines.system import System
from pestabm.ensemble.outcome import Outcome
from pestabm.results.statistics import standard_error
from pestabm.results.summary import small_cells
from pestabm.wording import number

_ODE_ERROR = 1e-5  # of a quantity's largest value
_BURST = 1000
_GAUSSIAN_COUNT, _GAUSSIAN_SPREAD = 30, 0.2
AGREES, FINITE_SIZE, DISAGREES = "agrees", "finite size", "disagrees"


def _limit(comparisons: int, freedom: float = 1e9) -> float:
    """In standard errors, with Bonferroni's allowance for the number of comparisons (Dunn 1961)."""
    return float(-special.stdtrit(freedom, FALSE_ALARM / 2 / max(comparisons, 1)))


def _judged(columns: dict[str, object]) -> pd.DataFrame:
    table = pd.DataFrame(columns)
    return table.assign(passes=table["gap"].abs() <= table["tolerance"])


def _quantities(outcome: Outcome, design: Design) -> np.ndarray:
    """For each replicate, in individuals: every species at every checkpoint, then every reaction's events."""
    totals = outcome.data["total"].values[:, design.checkpoints]
    return np.hstack([totals.reshape(len(totals), -1), outcome.data["events"].values])


def _weights_at_infinity(sizes: Sequence[float]) -> np.ndarray:
    """For the value at 1/size = 0 of the polynomial in 1/size through these sizes."""
    return np.array([np.prod([size / (size - other) for other in sizes if other != size]) for size in sizes])


def compare_means(design: Design, sizes: Sequence[float], runs: Sequence[Outcome]) -> pd.DataFrame:
    """The bias at the three largest sizes, extrapolated to an infinite one (Richardson 1911).

    The tolerance adds the standard error's limit, the difference that dropping the 1/size² term makes, and the
    errors of the ODE's solver and of time stepping.
    """
    scenario, replicates = design.scenario, runs[-1].replicates
    species, reactions = scenario.species, list(design.ode.data["process"].values)
    times = scenario.times[design.checkpoints]
    exact = _quantities(design.ode, design)[0] / scenario.field_units
    scale = np.concatenate(
        [np.tile(design.ode.density.values[0].max(axis=0), len(times)), exact[len(species) * len(times) :]]
    )
    biases, variances = [], []
    for run in runs:
        values, units = _quantities(run, design), run.scenario.field_units
        biases.append(values.mean(axis=0) / units - exact)
        # A rare event may not have been seen at all, so a sample's variance cannot be trusted to be small.
        variances.append(np.maximum(values.var(axis=0, ddof=1), np.minimum(exact * units, 5)) / replicates / units**2)
    curved, straight = _weights_at_infinity(sizes[-3:]), _weights_at_infinity(sizes[-2:])
    gap, error = curved @ biases[-3:], np.sqrt(curved**2 @ variances[-3:])
    truncation = np.abs(gap - straight @ biases[-2:])
    allowance = (_ODE_ERROR + engine_named(runs[-1].engine).step_bias) * scale
    limit = _limit(len(exact), replicates - 1)
    return _judged(
        {
            "quantity": [*species * len(times), *(f"events of '{name}'" for name in reactions)],
            "time": [*np.repeat(times, len(species)), *[scenario.duration] * len(reactions)],
            "ode": exact,
            "scale": scale,
            "bias": biases[-1],
            "bias_error": np.sqrt(variances[-1]),
            "shrinking": np.abs(biases[-2]) - np.abs(biases[-1]) > limit / 2 * np.sqrt(variances[-1] + variances[-2]),
            "gap": gap,
            "standard_error": error,
            "tolerance": limit * error + truncation + allowance,
        }
    )


def compare_rates(design: Design, sizes: Sequence[float], runs: Sequence[Outcome]) -> pd.DataFrame:
    """Each reaction's events against the integral of its rate along the run's own path.

    The two have the same mean at any size, so no finite-size effect can explain a gap here.
    """
    system = System(design.scenario)
    bursts = _bursts(design, system)
    fired, expected, variance = np.zeros((3, len(system.reactions)))
    for size, run in zip(sizes, runs, strict=True):
        counts, events = cell_counts(run), run.data["events"].values
        integrals = expected_events(enlarged(design.scenario, size), counts, design.weights, whole=True)
        usable = ~(bursts & (counts == 0).any(axis=(0, 1, 3))).any(axis=1) & ~run.runaway.any()
        usable[hidden_reactions(system)] = False
        fired += usable * events.sum(axis=0)
        expected += usable * integrals.sum(axis=0)
        variance += (
            usable * run.replicates * np.maximum((events - integrals).var(axis=0, ddof=1), integrals.mean(axis=0))
        )
    seen = np.maximum(expected, fired) > 0
    scale = np.maximum(expected[seen], 1)
    limit = _limit(seen.sum(), 1e9 if runs[-1].replicates < 4 else 4 * runs[-1].replicates)
    allowance = 2 * design.quadrature_error[seen] + engine_named(runs[-1].engine).step_bias
    return _judged(
        {
            "process": design.ode.data["process"].values[seen],
            "events": fired[seen],
            "expected": expected[seen],
            "gap": (fired - expected)[seen] / scale,
            "standard_error": np.sqrt(variance[seen]) / scale,
            "tolerance": (limit * np.sqrt(variance[seen]) + limit**2 / 2) / scale
            + allowance,  # the square is for Poisson's skew
        }
    )


def _bursts(design: Design, system: System) -> np.ndarray:
    """As (reaction, species): whether losing the species makes the reaction too quick for samples to see."""
    density = cell_counts(design.ode)[0].swapaxes(0, 1) / design.scenario.cell_units
    fixed = system.fixed_inputs(system.constants_at(0))
    usual = system.rates_at(density, 0.0, fixed).max(axis=(1, 2), initial=0)
    bursts = np.zeros((len(system.reactions), len(system.species)), bool)
    for species in range(len(system.species)):
        without = density * (np.arange(len(density)) != species)[:, None, None]
        bursts[:, species] = system.rates_at(without, 0.0, fixed).max(axis=(1, 2), initial=0) > _BURST * usual
    return bursts


def compare_variances(design: Design, sizes: Sequence[float], runs: Sequence[Outcome]) -> pd.DataFrame | None:
    """The largest size's variance as a multiple of the linear noise approximation's, where that should hold."""
    predicted = linear_noise(design.scenario, design.scenario.times[design.checkpoints])
    if predicted is None:
        return None
    largest, units = runs[-1], runs[-1].scenario.field_units
    exact = design.ode.density.values[0, design.checkpoints]
    sound = (exact * units > _GAUSSIAN_COUNT) & (predicted * units > _GAUSSIAN_COUNT)
    sound &= predicted / units < (_GAUSSIAN_SPREAD * exact) ** 2
    samples = [run.density.values[:, design.checkpoints][:, sound] for run in runs[-2:]]
    before, ratio = (
        values.var(axis=0, ddof=1) * run.scenario.field_units / predicted[sound]
        for values, run in zip(samples, runs[-2:], strict=True)
    )
    deviations = samples[-1] - samples[-1].mean(axis=0)
    kurtosis = (deviations**4).mean(axis=0) / np.maximum((deviations**2).mean(axis=0) ** 2, 1e-300)
    relative_variance = np.maximum(kurtosis - 1, 2) / (largest.replicates - 1)
    # Wilson and Hilferty (1931): the cube root of a sample variance is close to normal.
    trend = np.abs(np.cbrt(before) - np.cbrt(ratio)) * sizes[-2] / (sizes[-1] - sizes[-2])
    times, species = np.nonzero(sound)
    return _judged(
        {
            "quantity": np.array(design.scenario.species)[species],
            "time": design.scenario.times[design.checkpoints][times],
            "ratio": ratio,
            "standard_error": np.sqrt(relative_variance),
            "gap": np.cbrt(ratio) - (1 - relative_variance / 9),
            "tolerance": _limit(sound.sum()) * np.sqrt(relative_variance) / 3
            + trend
            + 3 * engine_named(largest.engine).step_bias,
        }
    )


class EngineCheck:
    def __init__(self, design: Design, sizes: Sequence[float], runs: Sequence[Outcome]) -> None:
        self.design, self.sizes, self.runs = design, list(sizes), list(runs)
        self.engine = runs[-1].engine
        self.means = compare_means(design, sizes, runs)
        self.rates = compare_rates(design, sizes, runs)
        self.variances = compare_variances(design, sizes, runs)
        self.scale = np.maximum(design.ode.density.values[0].max(axis=0), 1e-300)
        self.effects = self._finite_size_effects()
        self.verdict, self.reason = self._judge()

    def by_size(self) -> pd.DataFrame:
        """Root mean squares over the species and checkpoints, each as a share of the species' largest density."""
        rows = []
        for size, run in zip(self.sizes, self.runs, strict=True):
            values = (run.density.values - self.design.ode.density.values)[:, self.design.checkpoints] / self.scale
            rows.append(
                {
                    "engine": self.engine,
                    "size": size,
                    "individuals": run.data["total"].values.sum(axis=2).mean(),
                    "replicates": run.replicates,
                    "gap": _root_mean_square(values.mean(axis=0)),
                    "standard_error": _root_mean_square(standard_error(values)),
                    "spread": _root_mean_square(values.std(axis=0, ddof=1)),
                    "extinctions": self._extinctions(run),
                    "runaways": int(run.runaway.sum()),
                }
            )
        return pd.DataFrame(rows)

    @property
    def spread_exponent(self) -> float:
        """The power of size by which the spread falls between the two largest; theory says −1/2."""
        smaller, larger = self.by_size()["spread"].to_numpy()[-2:]
        return float(np.log(larger / smaller) / np.log(self.sizes[-1] / self.sizes[-2])) if smaller * larger else np.nan

    def _extinctions(self, run: Outcome) -> int:
        """Runs that lose a species which the ODE keeps, or never gain it. One that is only late to appear is not lost."""
        kept = self.design.ode.density.values[:, 1:] > 1e-9 * self.scale
        present = run.data["total"].values > 0
        seen = np.maximum.accumulate(present, axis=1)
        lost = ~present & (seen | ~seen[:, -1:])
        return int((kept & lost[:, 1:]).any(axis=(1, 2)).sum())

    def _finite_size_effects(self) -> list[str]:
        """Those that are not smooth in 1/size, so that extrapolating cannot remove them."""
        effects = []
        for size, run in list(zip(self.sizes, self.runs, strict=True))[-2:]:
            of = f"of {run.replicates} runs at size {size:g}"
            if lost := self._extinctions(run):
                effects.append(
                    f"extinction: in {lost} {of} a species has no individual at a time when the ODE keeps it"
                )
            if run.runaway.any():
                effects.append(f"runaway outbreaks: {run.runaway.sum()} {of}")
        second = self.runs[-2]
        if small_cells(second.scenario, second.data["total"].values.mean(axis=(0, 1))):
            effects.append(f"small cells: at size {self.sizes[-2]:g} a rate saturates over a handful of individuals")
        if any(action.when is not None or action.infesting for action in self.design.scenario.actions):
            effects.append("an action follows the insects' numbers, so runs differ in when or where it is done")
        return effects

    def _judge(self) -> tuple[str, str]:
        if not self.rates["passes"].all():
            row = next(self.rates[~self.rates["passes"]].itertuples())
            return DISAGREES, (
                f"'{row.process}' fires {row.gap:+.1%} (± {row.standard_error:.1%}) more often than its rate says. "
                "That does not depend on size, so it is a fault."
            )
        failed = self.means[~self.means["passes"]]
        if len(failed):
            worst = failed.loc[(failed["gap"].abs() / failed["tolerance"]).idxmax()]
            finding = (
                f"{worst['quantity']} at time {worst['time']:g} extrapolates to {number(worst['ode'] + worst['gap'])} "
                f"± {number(worst['standard_error'], 2)}, and the ODE gives {number(worst['ode'])}"
            )
            explained = bool(self.effects) or failed["shrinking"].all()
        elif self.variances is not None and not self.variances["passes"].all():
            worst = self.variances[~self.variances["passes"]].iloc[0]
            place = f"{worst['quantity']} at time {worst['time']:g}"
            finding = f"the variance of {place} is {worst['ratio']:.2f} times that of linear noise"
            explained = bool(self.effects)
        else:
            return AGREES, f"Means and event counts extrapolate to the ODE within their errors. {self._power()}"
        if explained:
            return (
                FINITE_SIZE,
                f"At these sizes {finding}, which small numbers explain; try larger ones. {self._power()}",
            )
        return DISAGREES, f"Here {finding}, and no finite-size effect explains it."

    def _power(self) -> str:
        model = self.design.scenario.model
        names = [f"events of '{model.processes[index].name}'" for stage in model.stages for index in stage.processes]
        ends = self.means[self.means["quantity"].isin(names) & (self.means["ode"] > 0)]
        if ends.empty:
            return self._power_over_rates()
        return (
            f"{self._power_over_rates()} Those that end a stage with a shape are compared with the ODE's counts "
            f"instead, with a tolerance of up to {(ends['tolerance'] / ends['ode']).max():.2%}."
        )

    def _power_over_rates(self) -> str:
        if self.rates.empty:
            return "No process's rate could be checked at these sizes."
        least, most = self.rates["tolerance"].min(), self.rates["tolerance"].max()
        rarest = f"{most:.2%}" if most < 1 else "no useful limit"
        return f"Every process checked fires at its rate: to within {least:.2%} for the commonest, and {rarest} for the rarest."

    def to_dict(self) -> dict[str, Any]:
        return {
            "engine": self.engine,
            "verdict": self.verdict,
            "reason": self.reason,
            "finite_size_effects": self.effects,
            "spread_exponent": self.spread_exponent,
            "sizes": self.by_size().drop(columns="engine").to_dict("records"),
            "means": self.means.to_dict("records"),
            "rates": self.rates.to_dict("records"),
            "variances": None if self.variances is None else self.variances.to_dict("records"),
        }


def _root_mean_square(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
