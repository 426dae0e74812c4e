"""`pestabm.sweep`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from pestabm import limits
from pestabm.commands.candidates import fixing, lean, method_of, plan_candidates
from pestabm.commands.findings import Findings
from pestabm.commands.sweep.points import Point, Runs, columns_of, grid_points, in_words, require_variable, scenario_at
from pestabm.commands.sweep.sensitivity import INDEX_NAMES, INDICES, Design
from pestabm.commands.sweep.untreated import runs_with_suppression
from pestabm.ensemble.checkpoint import CheckpointSource, job_settings, keeping, scenario_settings
from pestabm.ensemble.cluster import Scheduler
from pestabm.ensemble.execution import Progress, execute_each
from pestabm.ensemble.job import Job
from pestabm.errors import InputError, require_known
from pestabm.results.labels import measure_name, with_headings
from pestabm.results.measures import measure_names
from pestabm.results.summary import LESS_THAN_ONE
from pestabm.results.suppression import names_against_untreated
from pestabm.scenario.definition import Scenario
from pestabm.scenario.loading import load
from pestabm.scenario.meanings import full_name, settings_in_words, short_name
from pestabm.wording import counted, number

if TYPE_CHECKING:
    from pestabm.results.style import Plot

METHODS = ("grid", *INDICES)


class Sweep(Findings):
    """`measure` is the one that is drawn. The tables hold them all."""

    _stem = "sweep"

    def __init__(self, scenario: Scenario, job: Job, runs: Runs, measure: str | None) -> None:
        self.scenario = scenario
        self.engine, self.replicates, self.seed = job.engine, job.replicates, job.seed
        self.measure = measure or runs.telling_measure(scenario)
        self.method = "grid"
        self.notes = runs.notes(scenario, self.measure) + scenario.cautions
        if scenario.file.optimize or scenario.file.variants:
            self.notes.append("The scenario was run as written, without its [optimize] or [variants] tables.")
        if job.varies and not job.stochastic and self.measure.startswith("eradicated"):
            self.notes.append(LESS_THAN_ONE)
        self._job, self._runs = job, runs
        self._keys = list(runs.keys())

    def table(self) -> pd.DataFrame:
        """A row for each point, with every measure's mean and its 95% confidence interval."""
        return self._runs.table()

    def measures(self) -> pd.DataFrame:
        """A row for each point and replicate."""
        return self._runs.by_replicate()

    def summary(self) -> str:
        """How it was run and what it found, in a few sentences."""
        return f"{counted(len(self._runs.points), 'point')}. {method_of(self._job, self._job.coverage)} {self._verdict()}".strip()

    def _verdict(self) -> str:
        means = pd.DataFrame(self._runs.values[self.measure]).mean(axis=1).dropna()
        if len(means) < 2 or self._runs.is_constant(self.measure):
            return ""
        least, most = (
            f"{number(means[index])}, at {settings_in_words(self.scenario, self._runs.points[index])}"
            for index in (means.idxmin(), means.idxmax())
        )
        name = measure_name(self.scenario, self.measure)
        return f"The {'mean' if self.replicates > 1 else 'measure'} ({name}) runs from {least}, to {most}."

    def _heading(self) -> dict[str, Any]:
        document = {"method": self.method, "keys": self._keys, "measure": self.measure, "engine": self.engine}
        return document | {
            "replicates": self.replicates,
            "seed": self.seed,
            "verdict": self._verdict(),
            "chances_cover": self._job.coverage.names,
            "notes": self.notes,
        }

    def to_dict(self) -> dict[str, Any]:
        return self._heading() | {"points": self.table().to_dict("records")}

    def plot(self, measure: str | None = None) -> "Plot":
        """A figure of `measure`, by default the sweep's own, against the keys."""
        from pestabm.commands.sweep.plot import plot_sweep

        return plot_sweep(
            self.table(), self._keys, self._known(measure), self.scenario, self.replicates, self._job.coverage
        )

    def _known(self, measure: str | None) -> str:
        if measure in names_against_untreated(self.scenario) and measure not in self._runs.values:
            raise InputError(
                f"'{measure}' needs the untreated field, which was not run. Sweep with measure='{measure}'."
            )
        require_known(measure or self.measure, self._runs.values, "measure")
        return measure or self.measure

    def _brief_table(self) -> pd.DataFrame:
        table, ends = self.table(), [f"{self.measure}_low", f"{self.measure}_high"] if self.replicates > 1 else []
        others = [name for name in ("pest_days", "eradicated", "cost", "runaway") if table[name].any()]
        return with_headings(table[list(dict.fromkeys([*self._keys, self.measure, *ends, *others]))], self.scenario)

    def __repr__(self) -> str:
        return "\n".join([self.summary(), self._brief_table().to_string(index=False, max_rows=40), *self.notes])


class Sensitivity(Sweep):
    """A sweep by Sobol's or Morris's method. Its table and plot take a `measure`, and give each key's indices."""

    def __init__(self, scenario: Scenario, job: Job, runs: Runs, measure: str | None, design: Design) -> None:
        super().__init__(scenario, job, runs, measure)
        self.method, self._design = design.method, design
        self._indices = design.indices(runs, self.measure, self.seed)
        self.notes += design.notes(runs, self.measure, measure_name(scenario, self.measure), self._indices)

    def table(self, measure: str | None = None) -> pd.DataFrame:
        """A row for each key, with its indices and their 95% confidence intervals."""
        if measure in (None, self.measure):
            return self._indices.copy()
        return self._design.indices(self._runs, self._known(measure), self.seed)

    def _verdict(self) -> str:
        first, index = self._indices.iloc[0], self._design.ranking
        if pd.isna(first[index]):
            return ""
        value, low, high = (number(first[index + end], 3) for end in ("", "_low", "_high"))
        name, key = measure_name(self.scenario, self.measure), full_name(self.scenario, first["key"])
        return f"What moves {name} most is {key}: its {INDEX_NAMES[index]} is {value} ({low} to {high})."

    def _brief_table(self) -> pd.DataFrame:
        table = self.table()
        table["key"] = [short_name(self.scenario, key) for key in table["key"]]
        ends = {f"{index}_{end}": end for index in INDEX_NAMES for end in ("low", "high")}
        return table.rename(columns={"key": "what varies", **INDEX_NAMES, **ends})

    def to_dict(self) -> dict[str, Any]:
        return self._heading() | {"samples": self._design.samples, "indices": self._indices.to_dict("records")}

    def plot(self, measure: str | None = None) -> "Plot":
        from pestabm.commands.sweep.plot import plot_sensitivity

        return plot_sensitivity(self.table(measure), self._known(measure), self.scenario)


def sweep(
    scenario: Scenario | str | Path,
    vary: Mapping[str, Any] | Iterable[str],
    engine: str | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    *,
    measure: str | None = None,
    method: str = "grid",
    samples: int | None = None,
    workers: int | None = None,
    scheduler: "Scheduler | None" = None,
    checkpoint: CheckpointSource = None,
    progress: Progress | None = None,
) -> Sweep:
    """Run `scenario` at many values of its keys, on one seed. Returns a `Sweep`, or its subclass `Sensitivity`.

    `vary` gives each key its values for the `method` "grid", or its (low, high) for "sobol" and "morris", whose base
    sample size is `samples`. A parameter with None, or in a plain list of names, takes its own range. `measure` is the
    one to draw. `engine`, `replicates`, `seed`, `workers`, `scheduler`, `checkpoint` and `progress` are as for `run`.
    """
    with keeping(checkpoint) as kept:
        scenario = load(scenario)
        require_known(method, METHODS, "method")
        keys = dict(vary) if isinstance(vary, Mapping) else dict.fromkeys([vary] if isinstance(vary, str) else vary)
        require_variable(keys)
        if method == "grid" and samples is not None:
            raise InputError("samples is for --method sobol or morris; a grid runs every combination of the values")
        scenario = fixing(scenario, keys)
        base = scenario.set({".variants": None})
        design = None if method == "grid" else Design(base, keys, method, samples)
        points = design.extremes() if design else grid_points(base, keys)
        count = design.count if design else len(points)
        ends = [scenario_at(base, points[index]) for index in sorted({0, len(points) // 2, len(points) - 1})]
        names = dict.fromkeys(name for end in ends for name in measure_names(end))
        against_untreated = [name for end in ends for name in names_against_untreated(end)]
        if measure is not None:
            require_known(measure, names | dict.fromkeys(against_untreated), "measure")
        pattern = plan_candidates(ends, count, engine, replicates, seed, workers, scheduler, kept)
        asked = {"method": method, "set of values to vary": ["", _axes(points)], "number of points": count}
        kept.require_same("sweep", scenario_settings(scenario) | asked | job_settings(pattern))
        if (values := count * pattern.replicates * len(names)) > limits.OUTPUT_VALUES:
            raise InputError(
                f"the sweep would hold {values:.3g} values, above the limit of {limits.OUTPUT_VALUES:.3g}. "
                "Ask for fewer points or replicates."
            )
        points = design.points(pattern.seed) if design else points

        def job_at(point: Point) -> Job:
            return replace(pattern, scenario=lean(scenario_at(base, point)), label=f"at {in_words(point)}")

        if measure in against_untreated:
            runs = runs_with_suppression(points, job_at, ends, workers, progress, scheduler, kept)
        else:
            columns = execute_each(map(job_at, points), count, columns_of, workers, progress, scheduler, kept)
            runs = Runs.of(points, columns, not pattern.varies)
        if design:
            return Sensitivity(scenario, pattern, runs, measure, design)
        return Sweep(scenario, pattern, runs, measure)


def _axes(points: list[Point]) -> str:
    return "\n".join(f"{key} = {', '.join(dict.fromkeys(repr(point[key]) for point in points))}" for key in points[0])
