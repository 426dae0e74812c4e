"""Outcomes in a NetCDF file, each with the scenario, model and data files that made it."""

import io
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path

import h5netcdf
import numpy as np
import xarray as xr

from pestabm.ensemble.outcome import Outcome
from pestabm.errors import InputError, located
from pestabm.io.attachments import Attachments
from pestabm.io.documents import FORMAT, parse_document, require_readable_format, to_toml
from pestabm.model.definition import Model
from pestabm.scenario.definition import Scenario

MAIN = ""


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
