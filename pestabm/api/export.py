"""Handing a scenario or a result to other programs."""

from dataclasses import dataclass, field
from pathlib import Path

from pestabm.analysis.export.geotiff import to_geotiffs
from pestabm.analysis.export.sbml import to_sbml
from pestabm.io.files import write_together
from pestabm.result import Result, load_result
from pestabm.scenario.definition import Scenario
from pestabm.scenario.loading import load


@dataclass(frozen=True)
class Export:
    sbml: str = field(repr=False)  # empty for a result
    notes: list[str]  # what the other program may see differently
    geotiffs: dict[str, bytes] = field(default_factory=dict, repr=False)  # by file name; empty for a scenario


def export(
    source: Scenario | Result | str | Path, path: str | Path | None = None, *, overwrite: bool = False
) -> Export:
    """A well-mixed scenario as SBML, or a result's maps as GeoTIFFs. If `path` is given, that file or folder is written."""
    if isinstance(source, str | Path) and (Path(source).suffix == ".nc" or (Path(source) / "result.nc").is_file()):
        source = load_result(source)
    if isinstance(source, Result):
        files, notes = to_geotiffs(source)
        if path is not None:
            write_together(Path(path), files, overwrite)
        return Export("", notes, files)
    exported = Export(*to_sbml(load(source)))
    if path is not None:
        write_together(Path(path).parent, {Path(path).name: exported.sbml.encode()}, overwrite)
    return exported
