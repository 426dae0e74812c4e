"""The data of one run, labelled, and its NetCDF file. docs/reference/results.md lists the variables."""

import io
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr

from pestabm.engines import engines
from pestabm.engines.recording import TABLES, Recording
from pestabm.ensemble.coverage import Ensemble
from pestabm.ensemble.job import Job
from pestabm.errors import InputError, located
from pestabm.io.attachments import Attachments
from pestabm.io.documents import FORMAT, parse_document, require_readable_format, to_toml
from pestabm.model.definition import PEST_ROLES, Model
from pestabm.scenario.cases import Cases, drawn_cases
from pestabm.scenario.definition import Scenario
from pestabm.scenario.outputs import output_values
from pestabm.version import VERSION

MAIN = ""  # the name of the outcome at the root of a file
_SERIES = ("replicate", "time", "species")
_OUTPUTS = ("replicate", "time", "output")
_METRES = {"units": "m"}
_MAP = ("map_time", "species", "y", "x")


@dataclass(eq=False, repr=False)
class Outcome(Ensemble):
    scenario: Scenario
    data: xr.Dataset

    @property
    def engine(self) -> str:
        return str(self.data.attrs["engine"])

    @property
    def stochastic(self) -> bool:
        """Whether single events happened by chance."""
        return self.engine not in engines() or engines()[self.engine].stochastic

    @property
    def _numbers(self) -> range:
        """Of its replicates, on which their draws depend."""
        first = int(self.data.attrs.get("first_replicate", 0))
        return range(first, first + self.replicates)

    @cached_property
    def cases(self) -> Cases:
        """What the replicates drew."""
        return drawn_cases(self.scenario, self.seed, self._numbers)

    @property
    def seed(self) -> int:
        return int(self.data.attrs["seed"])

    @property
    def replicates(self) -> int:
        return self.data.sizes["replicate"]

    @property
    def spatial(self) -> bool:
        return "map_mean" in self.data

    @property
    def density(self) -> xr.DataArray:
        """Field-mean densities, as (replicate, time, species)."""
        density = self.data["total"] / self.scenario.field_units
        return density.rename("density").assign_attrs(units=self.scenario.model.density_unit)

    @property
    def outputs(self) -> xr.DataArray:
        """The model's [outputs], as (replicate, time, output). A gap is NaN."""
        if "outputs" in self.data:
            return self.data["outputs"]
        return self.data["total"].isel(species=[]).rename("outputs").rename(species="output")

    @property
    def runaway(self) -> np.ndarray:
        """For each replicate, whether it passed the ceiling and was stopped."""
        return ~np.isnan(self.data["runaway_time"].values)

    @property
    def eradicated(self) -> xr.DataArray:
        """As (replicate, time): whether no pest or egg is left, in the field or in a delay."""
        pests = self.scenario.model.with_role(*PEST_ROLES)
        left = (self.data["total"] + self.data["waiting"]).sel(species=pests).sum("species")
        stopped = self.data["time"] >= self.data["runaway_time"]
        return ((left < 1) & ~stopped & bool(pests)).rename("eradicated")


def outcome_of(job: Job, recording: Recording) -> Outcome:
    scenario, arrays = job.scenario, recording.replicates
    species, model = len(scenario.species), scenario.model
    firings = recording.firing_table()
    individuals, density = {"units": "individuals"}, {"units": model.density_unit}
    variables: dict[str, Any] = {
        "total": (_SERIES, arrays["total"], individuals),
        "waiting": (_SERIES, arrays["waiting"], individuals),
        "events": (("replicate", "process"), arrays["events"]),
        "released": (("replicate", "action"), arrays["released"], individuals),
        "cost": (("replicate", "action"), arrays["cost"]),
        "runaway_time": ("replicate", arrays["runaway_time"]),
        "firing_replicate": ("firing", firings[:, 0].astype(np.int64)),
        "firing_time": ("firing", firings[:, 1]),
        "firing_action": ("firing", firings[:, 2].astype(np.int64)),
        "firing_released": ("firing", firings[:, 3], individuals),
        "firing_cost": ("firing", firings[:, 4]),
        "firing_before": (("firing", "species"), firings[:, 5 : 5 + species], individuals),
        "firing_after": (("firing", "species"), firings[:, 5 + species :], individuals),
    }
    coordinates: dict[str, Any] = {
        "replicate": np.arange(job.replicates),
        "time": ("time", scenario.times, {"unit": model.time_unit}),  # "units" would have readers decode it as a date
        "species": np.array(scenario.species, object),
        "process": np.array([reaction.name for reaction in job.system.reactions], str),
        "action": np.array([action.label for action in scenario.actions], str),
    }
    cases = drawn_cases(scenario, job.seed, range(job.first, job.first + job.replicates))
    if drawn := cases.columns():
        coordinates["uncertain"] = np.array(list(drawn), object)
        variables["draws"] = (("replicate", "uncertain"), np.column_stack(list(drawn.values())).astype(float))
    if model.outputs:
        coordinates["output"] = np.array(list(model.outputs), object)
        means = arrays["total"] / scenario.field_units
        variables["outputs"] = (_OUTPUTS, output_values(scenario, scenario.times, means, cases))
    if recording.sums:
        field = scenario.field
        coordinates |= {"map_time": scenario.map_times, "y": ("y", field.y, _METRES), "x": ("x", field.x, _METRES)}
        for name, values in _map_statistics(recording, job).items():
            units = density if name in ("map_mean", "map_sd") else {}
            variables[name] = (_MAP, field.on_grid(values), units)
        if "damaged_cells" in arrays:
            variables["damaged_cells"] = (_SERIES, arrays["damaged_cells"])
        if "maps" in arrays:
            maps = field.on_grid(arrays["maps"])
            variables["maps"] = (("replicate", *_MAP), maps / scenario.cell_units, density)
    if "catches" in arrays:
        traps = scenario.traps
        x, y = scenario.field.centres[traps.cell].T
        coordinates |= {
            "reading": traps.times,
            "trapped": np.array(traps.species, object),
            "trap": np.arange(len(traps)),
        }
        variables |= {
            "catches": (("replicate", "reading", "trap", "trapped"), arrays["catches"], individuals),
            "alive_at_reading": (("replicate", "reading", "species"), arrays["alive"], individuals),
            "trap_action": ("trap", traps.action),
            "trap_count": ("trap", traps.count),
            "trap_x": ("trap", x, _METRES),
            "trap_y": ("trap", y, _METRES),
        }
    if "genotypes" in arrays:
        genotypes = arrays["genotypes"]
        alleles = 2 * genotypes.sum(axis=2)
        coordinates["alleles"] = np.arange(3)
        variables["genotypes"] = (("replicate", "time", "alleles"), genotypes, individuals)
        variables["resistance"] = (("replicate", "time"), genotypes @ np.arange(3) / np.where(alleles, alleles, np.nan))
    for name in recording.tables:
        columns = zip(TABLES[name], recording.table(name).T, strict=True)
        variables |= {f"{name}_{column}": (name, values) for column, values in columns}
    attributes = {"engine": job.engine, "seed": str(job.seed), "ceiling": job.ceiling, "pestabm_version": VERSION}
    if job.first:
        attributes["first_replicate"] = job.first
    if classes := job.options.get("agent_classes"):
        attributes["agent_classes"] = ", ".join(f"{name}: {kind.__qualname__}" for name, kind in classes.items())
    return Outcome(scenario, xr.Dataset(variables, coordinates, attributes))


def _map_statistics(recording: Recording, job: Job) -> dict[str, np.ndarray]:
    sums, replicates, units = recording.sums, job.replicates, job.scenario.cell_units
    mean = sums["sum"] / replicates
    spread = np.empty(mean.shape, np.float32)
    for frame in range(len(mean)):  # one at a time, since a landscape's maps are large
        squares = sums["squares"][frame] - sums["sum"][frame] * mean[frame]
        spread[frame] = np.sqrt(np.maximum(squares, 0) / max(replicates - 1, 1)) / units
    mean /= units
    return {
        "map_mean": mean,
        "map_sd": spread,
        "map_present": np.divide(sums["present"], replicates, dtype=np.float32),
        "map_damaging": np.divide(sums["damaging"], replicates, dtype=np.float32),
    }


@contextmanager
def _apart_from_dask() -> Iterator[None]:
    """xarray asks Dask for its scheduler even when no array is Dask's, and fails if the user's Client has closed."""
    dask = sys.modules.get("dask")
    with nullcontext() if dask is None else dask.config.set(scheduler="synchronous"):
        yield


@_apart_from_dask()
def netcdf_bytes(outcomes: Mapping[str, Outcome]) -> bytes:
    """MAIN goes to the root of the file, and each of the others to a group."""
    content = io.BytesIO()  # HDF5 does not survive a full disk, so it writes to memory
    for position, (group, outcome) in enumerate(outcomes.items()):
        scenario = outcome.scenario
        data = outcome.data.assign_attrs(
            format=FORMAT,
            name=scenario.name,
            scenario=scenario.to_toml(),
            model_name=scenario.model.name,
            model=to_toml(scenario.model.document),
        )
        for number, (name, attached) in enumerate(scenario.attachments.used.items()):
            data[f"file_{number}"] = (f"file_{number}_byte", np.frombuffer(attached, np.uint8), {"file": name})
        packed = {name: {"zlib": True, "complevel": 1} for name, values in data.items() if values.size > 100_000}
        data.to_netcdf(content, mode="a" if position else "w", group=group or None, engine="h5netcdf", encoding=packed)
    return content.getvalue()


@_apart_from_dask()
def load_outcomes(path: Path) -> dict[str, Outcome]:
    with located(str(path)):
        if not path.is_file():
            raise InputError("there is no such file")
        try:
            with h5netcdf.File(path) as file:
                version, groups = file.attrs["format"], list(file.groups)
            require_readable_format(int(version))
            return {group: _load_group(path, group) for group in (MAIN, *groups)}
        except InputError:
            raise
        except (OSError, KeyError, ValueError) as error:
            raise InputError(f"is not a whole pestabm result ({error})") from None


def _load_group(path: Path, group: str) -> Outcome:
    data = xr.load_dataset(path, engine="h5netcdf", group=group or None, decode_times=False, decode_timedelta=False)
    attributes = data.attrs
    model = Model(parse_document(attributes.pop("model")), attributes.pop("model_name"))
    stored = [name for name, values in data.items() if "file" in values.attrs]
    files = Attachments((), {data[name].attrs["file"]: data[name].values.tobytes() for name in stored})
    scenario = Scenario(parse_document(attributes.pop("scenario")), model, attributes.pop("name"), files)
    del attributes["format"]
    return Outcome(scenario, data.drop_vars(stored).drop_encoding())
