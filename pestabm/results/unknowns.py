"""How much of an outcome's spread each uncertain value explains, and so what to measure next.

A share is the first-order index, Var(E[outcome | value]) / Var(outcome): what knowing that one value would take away.
It is read from the runs at hand, as the adjusted R² of a smooth curve through them (Strong, Oakley and Brennan 2014).
A value counts only if it beats the best that any gets when the outcomes are shuffled (Westfall and Young 1993).
"""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from pestabm.ensemble.outcome import Outcome
from pestabm.results.labels import measure_name
from pestabm.results.statistics import CONFIDENCE
from pestabm.results.suppression import SUPPRESSION
from pestabm.scenario.description import describe_unknowns
from pestabm.scenario.meanings import full_name, short_name
from pestabm.scenario.uncertainty.unknowns import WEATHER_YEAR
from pestabm.wording import joined

FEWEST_RUNS = 20
_FEWEST_OF_EACH = 10  # runs that eradicate and that do not
_MOST_RUNS = 4000
_SHUFFLES, _RESAMPLES = 399, 200
_RUNS_PER_KNOT, _MOST_KNOTS = 25, 12
_FLAT = 1e-6  # a spread below this share of the outcome is the solver's error


@dataclass(frozen=True)
class Share:
    key: str
    share: float
    low: float
    high: float
    clear: bool  # whether it stands out from noise
    leads: bool  # whether it is clear, and the runs cannot tell it from the largest


def shares_of_spread(draws: dict[str, np.ndarray], outcome: np.ndarray) -> list[Share]:
    """The largest first. Empty if the outcome has no spread."""
    outcome, generator = outcome[:_MOST_RUNS].astype(float), np.random.default_rng(0)
    known = np.flatnonzero(np.isfinite(outcome))
    outcome = outcome[known]
    if len(known) < FEWEST_RUNS or np.ptp(outcome) <= _FLAT * np.abs(outcome).max():
        return []
    runs, outcome = len(outcome), outcome / np.abs(outcome).max()
    curves = [_curves(values[known], named=key == WEATHER_YEAR) for key, values in draws.items()]

    def explained(outcomes: np.ndarray, rows: Any = slice(None)) -> np.ndarray:
        return np.array([_explained(each[rows], outcomes) for each in curves])

    found = explained(outcome[:, None])[:, 0]
    shuffled = explained(generator.permuted(np.tile(outcome, (_SHUFFLES, 1)), axis=1).T).max(axis=0)
    clear = (1 + (shuffled >= found[:, None] - 1e-12).sum(axis=1)) / (1 + _SHUFFLES) <= 1 - CONFIDENCE
    again = np.hstack(
        [explained(outcome[rows, None], rows) for rows in generator.integers(runs, size=(_RESAMPLES, runs))]
    )
    again += (found - again.mean(axis=1))[:, None]  # repeated runs flatter a curve
    lows, highs = np.quantile(again, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2], axis=1)
    leads = clear & ((again >= again[found.argmax()]).mean(axis=1) > 1 - CONFIDENCE)
    shares = map(Share, draws, *np.clip([found, lows, highs], 0, 1).tolist(), clear.tolist(), leads.tolist())
    return sorted(shares, key=lambda each: -each.share)


def _curves(values: np.ndarray, named: bool) -> np.ndarray:
    """As (run, curve): a level for each year; or else the value itself, and straight pieces through its ranks."""
    if named:
        return (values[:, None] == np.unique(values)).astype(float)
    ranks = pd.Series(values).rank(pct=True).to_numpy()
    knots = np.linspace(0, 1, min(2 + len(values) // _RUNS_PER_KNOT, _MOST_KNOTS))
    pieces = np.maximum(1 - np.abs(ranks[:, None] - knots) / knots[1], 0)
    return np.column_stack([pieces, (values - values.mean()) / (values.std() or 1)])


def _explained(curves: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
    """The adjusted R² for each column of `outcomes`."""
    weights, _, rank, _ = np.linalg.lstsq(curves, outcomes, rcond=1e-9)
    runs, spread = len(curves), outcomes.var(axis=0, ddof=1)
    if runs - rank < 2:
        return np.zeros(len(spread))
    left = np.square(outcomes - curves @ weights).sum(axis=0) / (runs - rank)
    return np.where(spread > 0, 1 - left / np.where(spread > 0, spread, 1), 0.0)


class Unknowns:
    """`shares` are by measure: the pest over the run, the plan's suppression of it, and eradication if in doubt."""

    def __init__(self, outcome: Outcome, measures: pd.DataFrame) -> None:
        self._outcome, model = outcome, outcome.scenario.model
        main = "pest_days" if model.counted_pests else f"final_{outcome.scenario.species[0]}"
        self.labels = {main: measure_name(outcome.scenario, main)}
        if SUPPRESSION in measures:
            self.labels[SUPPRESSION] = SUPPRESSION
        if min(measures["eradicated"].sum(), (~measures["eradicated"]).sum()) >= _FEWEST_OF_EACH:
            self.labels["eradicated"] = "eradication"
        draws = outcome.cases.columns()
        names = self.labels if draws and outcome.replicates >= FEWEST_RUNS else ()
        self.shares = {name: found for name in names if (found := shares_of_spread(draws, measures[name].to_numpy()))}

    @property
    def heads(self) -> list[str]:
        return ["Unknown", "Drawn", *(f"Share of the spread: {self.labels[name]}" for name in self.shares)]

    @property
    def rows(self) -> list[list[str]]:
        """Those that stand out first, by their shares, and the rest as the file has them."""
        described = describe_unknowns(self._outcome.scenario)
        by_key = [{each.key: each for each in shares} for shares in self.shares.values()]
        ranked = [each.key for shares in self.shares.values() for each in shares if each.clear]
        return [
            [full_name(self._outcome.scenario, key), described[key], *(_in_words(shares[key]) for shares in by_key)]
            for key in dict.fromkeys([*ranked, *described])
        ]

    @property
    def verdict(self) -> str:
        scenario = self._outcome.scenario
        uncertainty, runs = scenario.uncertainty, self._outcome.replicates
        if not uncertainty:
            return ""
        if runs < FEWEST_RUNS:
            return f"It takes {FEWEST_RUNS} replicates or more to tell which unknown matters."
        if not self.shares:
            return f"The unknowns make no difference to the {next(iter(self.labels.values()))}."
        sentences, worth = [], []
        for name, shares in self.shares.items():
            leaders, label = [each for each in shares if each.leads], self.labels[name]
            names = joined([short_name(scenario, each.key) for each in leaders])
            if not leaders:
                sentences.append(f"In {runs:,} runs no unknown stands out from noise for {label}.")
            elif len(leaders) == 1:
                sentences.append(f"The spread in {label} depends most on {names} ({leaders[0].share:.0%} of it).")
            else:
                sentences.append(f"The spread in {label} depends most on {names}, which {runs:,} runs cannot rank.")
            # Next year's weather, and the spells to come, cannot be measured beforehand.
            measurable = [it for it in shares if it.clear and it.key != WEATHER_YEAR and not uncertainty.every(it.key)]
            worth += [each.key for each in measurable if each.leads] or [each.key for each in measurable[:1]]
        if worth:
            sentences.append(
                f"What to measure next: {joined([full_name(scenario, key) for key in dict.fromkeys(worth)])}."
            )
        return " ".join(sentences)

    def to_dict(self) -> dict[str, Any]:
        shares = {name: [asdict(each) for each in found] for name, found in self.shares.items()}
        return {"drawn": describe_unknowns(self._outcome.scenario), "shares": shares, "verdict": self.verdict}


def _in_words(each: Share) -> str:
    return f"{each.share:.0%} ({each.low:.0%} to {each.high:.0%})" if each.clear else "too small to tell"
