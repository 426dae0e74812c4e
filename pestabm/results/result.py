"""What `run` returns."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from pestabm.ensemble.cluster import is_closed
from pestabm.ensemble.execution import execute_allowing_failures
from pestabm.ensemble.job import Job
from pestabm.ensemble.long_runs import announce
from pestabm.ensemble.outcome import MAIN, Outcome, load_outcomes, netcdf_bytes
from pestabm.ensemble.planning import companion_jobs
from pestabm.errors import InputError, require_known
from pestabm.io import display
from pestabm.io.files import refuse_to_overwrite, to_csv, to_json, write_together
from pestabm.io.shared_folders import REPORT, names_in_folder
from pestabm.model.definition import PEST_ROLES
from pestabm.results import records
from pestabm.results.measures import measures, never_infested
from pestabm.results.orders.handover import order_files
from pestabm.results.orders.schedule import Schedule
from pestabm.results.records import catch_table, declarations
from pestabm.results.statistics import mean_without_gaps
from pestabm.results.summary import Summary, cautions
from pestabm.scenario.definition import Scenario
from pestabm.wording import counted

if TYPE_CHECKING:
    from pestabm.results.style import Plot

PLOT_KINDS = ("series", "resistance", "maps", "risk", "traps", "recaptures", "weather", "eradication", "phase")
_SECONDS_TO_DISPLAY = 5  # the longest that showing a result may spend on further runs
Companions = Mapping[str, Outcome | None]  # None for one that failed


class Result(Outcome):
    """`data` is the whole xarray Dataset. The untreated field and the ODE are run when they are first needed."""

    def __init__(
        self, outcome: Outcome, job: Job | None = None, companions: Companions | None = None, **workers: Any
    ) -> None:
        super().__init__(outcome.scenario, outcome.data)
        self._job = job or Job(self.scenario, self.engine, self.replicates, self.seed)
        self._companions: dict[str, Result | None] = {
            name: None if other is None else Result(other) for name, other in (companions or {}).items()
        }
        self._workers = workers

    def __repr__(self) -> str:
        return f"<Result of {self.scenario.name}: {self.engine}, {self.replicates} replicate(s), seed {self.seed}>"

    def _repr_html_(self) -> str:
        from pestabm.results.series_plots import plot_series

        missing = [job for name, job in companion_jobs(self._job).items() if name not in self._companions]
        if sum(job.seconds for job in missing) <= _SECONDS_TO_DISPLAY:
            return self.summary()._repr_html_(display.picture(self.plot().to_bytes("png", 100), "Over time"))
        return display.card(
            self.scenario.title,
            display.text(f"{counted(self.replicates, 'run')} of the {self.engine} engine, seed {self.seed}."),
            display.picture(plot_series(self).to_bytes("png", 100), "Over time"),
            display.frame(self.measures().mean().rename_axis("measure").reset_index(name="mean"), 100),
            display.text("summary() runs the untreated field too, and gives a verdict."),
            display.notes(cautions(self, self)),
        )

    def _companion(self, name: str) -> "Result | None":
        if name not in self._companions:
            job = companion_jobs(self._job).get(name)
            if is_closed(self._workers.get("scheduler")):  # this computer gives the same numbers
                self._workers = {}
            if job and not job.optional:
                announce([job], self._workers.get("workers"), self._workers.get("scheduler"), 4, option=None)
            outcome = job and execute_allowing_failures([job], **self._workers)[0]
            self._companions[name] = Result(outcome, job) if isinstance(outcome, Outcome) else None
        return self._companions[name]

    @property
    def untreated(self) -> "Result":
        """The same field, engine and seed with no actions."""
        return self._companion("untreated") or self

    def series(self) -> pd.DataFrame:
        """Field-mean densities and the model's outputs, with a row for each replicate and time."""
        values, times = np.concatenate([self.density.values, self.outputs.values], axis=2), self.scenario.times
        table = pd.DataFrame(values.reshape(-1, values.shape[2]), columns=self._series_names)
        table.insert(0, "time", np.tile(times, self.replicates))
        table.insert(0, "replicate", np.repeat(np.arange(self.replicates), len(times)))
        return table

    def mean(self) -> pd.DataFrame:
        """The ensemble's mean densities and outputs, by time. An output's mean skips its gaps."""
        index = pd.Index(self.scenario.times, name="time")
        means = np.hstack([self.density.values.mean(axis=0), mean_without_gaps(self.outputs.values)])
        return pd.DataFrame(means, index, self._series_names)

    @property
    def _series_names(self) -> list[str]:
        return [*self.scenario.species, *self.scenario.model.outputs]

    def maps(self) -> xr.DataArray:
        """Mean densities as (map_time, species, y, x)."""
        if not self.spatial:
            raise InputError("this field is one well-mixed cell, so it has no maps")
        return self.data["map_mean"]

    def actions(self) -> pd.DataFrame:
        """Every time that an action fired."""
        columns = ("replicate", "time", "action", "released", "cost")
        table = pd.DataFrame({name: self.data[f"firing_{name}"].values for name in columns})
        return table.assign(action=self.data["action"].values[table["action"]])

    def schedule(self) -> pd.DataFrame:
        """The orders of schedule.csv: a row for each firing and release point, and one for each rule."""
        return Schedule(self).table

    def catches(self) -> pd.DataFrame:
        """What each trap held at each reading."""
        return catch_table(self)

    def declarations(self) -> pd.DataFrame:
        """How often each length of spell without a catch would wrongly declare the pest eradicated."""
        return declarations(self)

    def life_histories(self) -> pd.DataFrame:
        """A row for each individual of the sample that `sample` under [agents] asks for."""
        return records.life_histories(self)

    def tracks(self) -> pd.DataFrame:
        """Every move and change of stage of the same individuals."""
        return records.tracks(self)

    def recaptures(self) -> pd.DataFrame:
        """Those alive and those caught, for each firing of a release, by time since release and distance."""
        return records.recaptures(self)

    def measures(self) -> pd.DataFrame:
        """Peaks, final densities, eradication and cost, with a row for each replicate."""
        return measures(self)

    def draws(self) -> pd.DataFrame:
        """The uncertain values and the year of weather that each replicate drew. With `every`, the mean over the run."""
        return pd.DataFrame(self.cases.columns(), pd.RangeIndex(self.replicates, name="replicate"))

    def summary(self) -> Summary:
        """The verdict, the main measures beside the untreated field's, and cautions."""
        return Summary(self, self.untreated)

    def plot(self, kind: str = "series", **options: Any) -> "Plot":
        """The figure of this `kind`, one of `PLOT_KINDS`. "maps" and "risk" take `times`, and "phase" two `species`."""
        from pestabm.results import map_plots, record_plots, series_plots

        require_known(kind, PLOT_KINDS, "plot")
        if kind == "risk":
            return map_plots.plot_risk(self, **options)
        if kind == "traps":
            return record_plots.plot_traps(self, **options)
        if kind == "weather":
            return series_plots.plot_weather(self.scenario, **options)
        if kind == "recaptures":
            return record_plots.plot_recaptures(self, **options)
        untreated = self._companion("untreated")
        if kind == "resistance":
            return record_plots.plot_resistance(self, untreated, **options)
        if kind == "maps":
            return map_plots.plot_maps(self, untreated, **options)
        if kind == "eradication":
            return series_plots.plot_eradication(self, untreated, **options)
        draw = series_plots.plot_series if kind == "series" else series_plots.plot_phase
        return draw(self, untreated, self._companion("ode"), **options)

    def plots(self) -> dict[str, "Plot"]:
        """Every figure that suits this result, by kind."""
        chancy = self.replicates > 1 and bool(self.scenario.model.with_role(*PEST_ROLES))
        suits = {
            "maps": self.spatial,
            "risk": self.spatial and chancy,
            "eradication": chancy and not never_infested(self),
            "traps": "catches" in self.data,
            "resistance": "resistance" in self.data,
            "recaptures": bool(self.data.sizes.get("cohort")),
            "weather": bool(self.scenario.weather and self.scenario.weather.series),
        }
        return {kind: self.plot(kind) for kind in PLOT_KINDS if suits.get(kind, True)}

    def animate(self, path: str | Path, *, overwrite: bool = False) -> Path:
        """Save the maps to `path` as GIF or WebP, replacing a file only with `overwrite`. Returns the path."""
        from pestabm.results.map_plots import save_animation

        refuse_to_overwrite(Path(path), overwrite)
        save_animation(self, Path(path))
        return Path(path)

    def report(self, opening: Sequence[str] = ()) -> str:
        """The report, as HTML. It begins with any paragraphs of your own in `opening`."""
        from pestabm.results.report import render_report

        return render_report(self, self.summary(), self.plots(), opening)

    def save(self, path: str | Path, *, overwrite: bool = False) -> Path:
        """Write to `path`, replacing files only with `overwrite`, and return it.

        A name that ends in .nc gets the data alone. A folder also gets the tables, summary, report and orders.
        """
        path = Path(path)
        if path.suffix != ".nc":
            return save_folder(self, path, overwrite)
        write_together(path.parent, {path.name: self._netcdf()}, overwrite)
        return path

    def _netcdf(self) -> bytes:
        if "agent_classes" in self._job.options:  # the file cannot hold them, so this run could not be made later
            self._companion("untreated")
        companions = {name: result for name, result in self._companions.items() if result is not None}
        return netcdf_bytes({MAIN: self, **companions})


def _tables_of(scenario: Scenario) -> list[str]:
    """The methods of Result whose tables this scenario has."""
    agents = scenario.file.agents
    asked = {"catches": len(scenario.traps), "life_histories": agents.sample, "tracks": agents.sample}
    return ["series", *(name for name, wanted in (asked | {"recaptures": agents.recaptures}).items() if wanted)]


def result_files(scenario: Scenario) -> list[str]:
    drawn = ["drawn.csv"] if scenario.uncertainty else []  # not draws.csv, which may be the scenario's own input
    orders = order_files(scenario) if scenario.actions else []
    return [*(f"{name}.csv" for name in _tables_of(scenario)), *drawn, "summary.json", REPORT, "result.nc", *orders]


def save_folder(result: Result, folder: Path, overwrite: bool) -> Path:
    from pestabm.results.report import render_report

    summary = result.summary()
    tables = [to_csv(getattr(result, name)()) for name in _tables_of(result.scenario)]
    tables += [to_csv(result.draws().reset_index())] if result.scenario.uncertainty else []
    texts = [*tables, to_json(summary.to_dict()), render_report(result, summary, result.plots())]
    contents = [*map(str.encode, texts), result._netcdf(), *(summary.orders.files().values() if summary.orders else ())]
    names = names_in_folder(folder, "run", result_files(result.scenario))
    write_together(folder, dict(zip(names, contents, strict=True)), overwrite)
    return folder


def run_with_companions(job: Job, **execution: Any) -> Result:
    """Run a job together with what its report needs, so that they share the workers."""
    companions = companion_jobs(job)
    main, *others = execute_allowing_failures([job, *companions.values()], **execution)
    assert main is not None
    return Result(main, job, dict(zip(companions, others, strict=True)))


def load_result(path: str | Path) -> Result:
    """Return the `Result` saved at `path`: a result.nc, or the folder that holds one."""
    path = Path(path)
    outcomes = load_outcomes(path / "result.nc" if path.is_dir() else path)
    return Result(outcomes.pop(MAIN), companions=outcomes)
