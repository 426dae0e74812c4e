"""What is to be made least, and its derivative by the densities along a run."""

from collections.abc import Mapping

import numpy as np

from pestabm.ensemble.outcome import Outcome
from pestabm.errors import InputError
from pestabm.model.arithmetic import on_arrays
from pestabm.results.goals import measures_tape, values_and_gaps
from pestabm.results.loss import LOSS_AVERTED, NET_BENEFIT
from pestabm.results.measures import measures, path_measures
from pestabm.results.suppression import FINAL_SUPPRESSION, SUPPRESSION, burdens, suppression, suppression_names
from pestabm.scenario.cases import Cases
from pestabm.scenario.definition import Scenario

_NUDGE = 1e-6  # of a value, for a finite difference
_SMALLEST = 1e-9


class Criterion:
    """The formula `minimize`."""

    def __init__(self, scenario: Scenario, text: str) -> None:
        self.text, self.tape = text, measures_tape(scenario, "minimize", text)
        if priced := {LOSS_AVERTED, NET_BENEFIT}.intersection(self.tape.inputs):
            raise InputError(
                f"optimize.minimize: 'allocate' cannot read {min(priced)}. Use 'loss + cost', which ranks alike."
            )
        self.suppressions = [name for name in suppression_names(scenario.model) if name in self.tape.inputs]

    def of_runs(self, outcome: Outcome, untreated: Outcome | None) -> np.ndarray:
        """By replicate, with NaN for a gap."""
        table = measures(outcome)
        if untreated is not None:
            left, usual = burdens(outcome.scenario, table), burdens(untreated.scenario, measures(untreated))
            table = table.assign(**suppression(left, usual))
        values, gaps = values_and_gaps(self.tape, table)
        return np.where(gaps, np.nan, values)


class PathCriterion:
    """The same for one ODE run, given as its `times` and its field means (point, species).

    `fixed` holds the measures that the shares cannot change, and `untreated` those of the untreated field.
    """

    def __init__(
        self,
        criterion: Criterion,
        scenario: Scenario,
        times: np.ndarray,
        fixed: Mapping[str, float],
        untreated: Mapping[str, float],
    ) -> None:
        self._tape, self._scenario, self._times, self._fixed = criterion.tape, scenario, times, fixed
        finals = [f"final_{name}" for name in scenario.model.counted_pests]
        counted = {SUPPRESSION: ["pest_days"], FINAL_SUPPRESSION: finals}
        self._counted = {name: counted[name] for name in criterion.suppressions}
        self._usual = {name: sum(untreated[part] for part in parts) for name, parts in self._counted.items()}
        read = [part for name in self._tape.inputs if name not in fixed for part in self._counted.get(name, [name])]
        self._read = list(dict.fromkeys(read))

    @property
    def is_complete(self) -> bool:
        """Whether the field means give every measure that it reads."""
        return set(self._read) <= set(self._measures(self._times[None], np.ones((1, len(self._times), self._species))))

    @property
    def _species(self) -> int:
        return len(self._scenario.species)

    def _measures(self, times: np.ndarray, density: np.ndarray) -> dict[str, np.ndarray]:
        return path_measures(self._scenario, times, density, Cases(self._scenario, len(times), {}, None))

    def __call__(self, density: np.ndarray) -> tuple[float, np.ndarray]:
        """The value, and its derivative by each of these densities."""
        found = self._measures(self._times[None], density[None])
        values = np.array([found[name][0] for name in self._read])
        nudges = _NUDGE * np.maximum(np.abs(values), _SMALLEST)
        rows = values + np.vstack([np.zeros(len(values)), np.diag(nudges)])
        inputs: dict[str, np.ndarray] = dict(zip(self._read, rows.T, strict=True))
        for name, parts in self._counted.items():
            inputs[name] = 1 - np.sum([inputs[part] for part in parts], axis=0) / (self._usual[name] or np.nan)
        inputs |= {name: np.asarray(value, float) for name, value in self._fixed.items()}
        results = np.broadcast_to(on_arrays(self._tape, inputs)[0], len(rows))
        slopes = np.zeros(density.shape)
        if np.isnan(values).any() or not np.isfinite(results).all():
            return np.nan, slopes
        for name, weight in zip(self._read, (results[1:] - results[0]) / nudges, strict=True):
            slopes += weight * self._slopes_of(name, density)
        return float(results[0]), slopes

    def _slopes_of(self, measure: str, density: np.ndarray) -> np.ndarray:
        scenario, slopes, spans = self._scenario, np.zeros(density.shape), np.diff(self._times)
        if measure == "pest_days":
            pests = [scenario.species.index(name) for name in scenario.model.counted_pests]
            slopes[:, pests] = np.convolve(spans, [0.5, 0.5])[:, None]
        elif (name := measure.removeprefix("days_above_")) != measure:
            column = scenario.species.index(name)
            excess = density[:, column] - scenario.damage_thresholds[name]
            for at in np.flatnonzero((excess[:-1] > 0) != (excess[1:] > 0)):  # only the crossings move
                ends = np.abs(excess[at : at + 2])
                slopes[at : at + 2, column] += spans[at] * ends[::-1] / ends.sum() ** 2
        else:  # a peak or a final value, which reads a single point
            kind, _, name = measure.partition("_")
            point = len(density) - 1
            if kind == "peak":
                point = int(np.nanargmax(self._at_points(name, self._times, density)))
            nudges = _NUDGE * np.maximum(density[point], _SMALLEST)
            rows = density[point] + np.vstack([np.zeros(self._species), np.diag(nudges)])
            values = self._at_points(name, np.full(len(rows), self._times[point]), rows)
            slopes[point] = np.nan_to_num((values[1:] - values[0]) / nudges)
        return slopes

    def _at_points(self, name: str, times: np.ndarray, density: np.ndarray) -> np.ndarray:
        """A species or an output, as the final value of runs that each have one point."""
        return self._measures(times[:, None], density[:, None])[f"final_{name}"]
