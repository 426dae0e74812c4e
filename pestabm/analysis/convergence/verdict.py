"""One engine's comparisons, and what they add up to."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pestabm.analysis.cautions import small_cells
from pestabm.analysis.convergence.comparisons import compare_means, compare_rates, compare_variances
from pestabm.analysis.convergence.design import Design
from pestabm.analysis.statistics import standard_error
from pestabm.analysis.wording import number
from pestabm.ensemble.outcome import Outcome

AGREES, FINITE_SIZE, DISAGREES = "agrees", "finite size", "disagrees"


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
        """Runs that lose a species which the ODE keeps."""
        return int(
            ((run.data["total"].values[:, 1:] == 0) & (self.design.ode.density.values[:, 1:] > 1e-9 * self.scale))
            .any(axis=(1, 2))
            .sum()
        )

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
            effects.append("chance decides when or where an action fires, and that fades only as 1/√size")
        return effects

    def _judge(self) -> tuple[str, str]:
        for row in self.rates[~self.rates["passes"]].itertuples():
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
