"""Reading field counts from Python."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from pestabm import limits
from pestabm.commands.fit import counts
from pestabm.commands.fit.columns import TIME_HEADINGS, upright
from pestabm.errors import InputError, did_you_mean
from pestabm.io.documents import validate
from pestabm.io.tables import Reading, read_table
from pestabm.io.tables.workbook import sheet_names
from pestabm.io.text import read_bytes

if TYPE_CHECKING:
    import pandas as pd

Data: TypeAlias = "str | Path | bytes | pd.DataFrame | Mapping[str, Sequence[Any]]"


def read_counts(
    data: Data,
    species: Sequence[str],
    *,
    time: str | None = None,
    column: Mapping[str, str] | None = None,
    where: Sequence[str] = (),
    scale: Mapping[str, float] | None = None,
    places: bool = False,
    **reading: Any,
) -> counts.Counts:
    """Return the `Counts` of `species` in `data`: a path, a file's bytes, a DataFrame or a mapping of columns.

    `time` names the column of times or dates, and `column` maps a species to its own. `where` holds conditions on the
    rows, such as "field=north". `scale` maps a species, or "time", to a factor. With `places`, each sample
    keeps its coordinates, if the table has any. `reading` is any of `sheet`,
    `encoding`, `decimal` ("point" or "comma"), `date_order` (such as "dmy") and `header` (the headings' line).
    """
    options, design = validate(Reading, reading), counts.Design(places=places)
    return counts.read_counts(
        file_or_bundled(data),
        species,
        time=time,
        columns=column,
        where=where,
        scale=scale,
        reading=options,
        design=design,
    )


def table_names(data: str | Path | bytes, **reading: Any) -> dict[str, list[str]]:
    """The lists of "sheets" and "columns" in the file `data`, empty if unreadable. `reading` is as for `read_counts`."""
    content = data if isinstance(data, bytes) else read_bytes(Path(file_or_bundled(data)), limits.TABLE_BYTES)
    options, names = validate(Reading, reading), {"sheets": sheet_names(content), "columns": []}
    with suppress(InputError):
        names["columns"] = upright(read_table(content, options, TIME_HEADINGS), None)[0].columns
    return names


def file_or_bundled(data: Any) -> Any:
    """A bundled table stands in for a file of its name that does not exist."""
    if not isinstance(data, str | Path) or Path(data).is_file():
        return data
    bundled = {path.stem: path for path in Path(str(resources.files("pestabm.scenarios"))).glob("*.csv")}
    name = str(data).removesuffix(".csv")
    if name not in bundled and not Path(data).suffix and not Path(data).exists():
        raise InputError(f"'{data}' is not a file or a bundled table. {did_you_mean(name, bundled)}")
    return bundled.get(name, data)
