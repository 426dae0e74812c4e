"""Field counts: the times of the samples, and each observed species' density at them."""

import datetime
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pestabm import limits
from pestabm.commands.fit.columns import (
    TIME_HEADINGS,
    matching,
    place_columns,
    site_column,
    species_columns,
    time_column,
    time_unit,
    upright,
)
from pestabm.errors import InputError, located, require_known
from pestabm.io.places.geometry import Choice, Geometry, row_places
from pestabm.io.places.logs import names_traps
from pestabm.io.tables import Reading, Sheet, read_table, wide
from pestabm.io.tables.cells import AS_FOUND, is_gap, on_lines, shown, tidy, without_unit
from pestabm.io.text import read_bytes

if TYPE_CHECKING:
    import pandas as pd

DATED_NOTE = "Time counts days from"
EVERY_CELL = -1


@dataclass(frozen=True)
class Catches:
    """For each row, the number of the trap's action, and the time at which the trap was last emptied."""

    species: str
    action: np.ndarray
    since: np.ndarray


@dataclass(frozen=True)
class Counts:
    time: np.ndarray  # rising, with one entry for each sample, so times may repeat
    values: dict[str, np.ndarray]  # only the observed species; NaN for gaps
    start: datetime.date | None  # the date of time 0, when the file has dates
    notes: list[str]
    unit: str  # of the times, if the table tells it and they were not scaled
    lines: np.ndarray
    headings: list[str]
    effort: np.ndarray | None = None
    sites: np.ndarray | None = None
    places: Geometry | None = None
    cells: np.ndarray | None = None  # of the places, and `catches` by name: see `survey.surveyed`
    catches: dict[str, Catches] = field(default_factory=dict)

    def table(self) -> "pd.DataFrame":
        import pandas as pd

        places = {} if self.places is None else dict(zip(("x", "y"), self.places.points.T, strict=True))
        about = {"site": self.sites, **places, "effort": self.effort}
        return pd.DataFrame({"time": self.time, **{k: v for k, v in about.items() if v is not None}, **self.values})

    @property
    def of_whole_field(self) -> bool:
        """Whether every count tells of the mean density of one field."""
        return self.sites is None and self.places is None and not self.catches

    @cached_property
    def densities(self) -> dict[str, np.ndarray]:
        """The counts for one unit of effort, if they are `of_whole_field`."""
        return {name: counts / self.exposure(name) for name, counts in self.values.items() if self.of_whole_field}

    def exposure(self, name: str) -> np.ndarray:
        """What each count would be in proportion to, if the density never changed."""
        effort = np.ones(len(self.time)) if self.effort is None else self.effort
        return effort * (self.time - self.catches[name].since) if name in self.catches else effort

    def site_rows(self) -> dict[str, np.ndarray]:
        sites = np.full(len(self.time), "") if self.sites is None else self.sites
        return {name: np.flatnonzero(sites == name) for name in dict.fromkeys(sites.tolist())}


@dataclass(frozen=True)
class Design:
    """What to read besides times and counts."""

    effort: str | None = None
    site: str | None = None
    site_names: Collection[str] = ()  # without `site`, a column that holds one of these gives the sites
    places: bool = False  # if the table has them


def read_counts(
    data: "str | Path | bytes | pd.DataFrame | Mapping[str, Sequence[Any]]",
    species: Sequence[str],
    *,
    time: str | None = None,
    columns: Mapping[str, str] | None = None,
    where: Sequence[str] = (),
    scale: Mapping[str, float] | None = None,
    reading: Reading = AS_FOUND,
    design: Design = Design(),
) -> Counts:
    """Read counts from a file's path or content, a DataFrame or a mapping of columns. See docs/reference/tables.md."""
    columns, scale = columns or {}, scale or {}
    if isinstance(data, str | Path):
        with located(str(data)):
            content = read_bytes(Path(data), limits.TABLE_BYTES)
            options = {"time": time, "columns": columns, "where": where, "scale": scale, "design": design}
            return read_counts(content, species, reading=reading, **options)  # type: ignore[arg-type]
    for name in columns:
        with located("--column"):
            require_known(name, species, "species")
    wanted = {name: columns.get(name, name) for name in species}
    if isinstance(data, bytes):
        sheet = read_table(data, reading, [*wanted.values(), *([time] if time else TIME_HEADINGS)])
    else:
        sheet = Sheet.from_frame(_frame(data), reading)
    sheet, time = upright(sheet, time)
    sheet, filtered = _filtered(sheet, [where] if isinstance(where, str) else where)
    time = time_column(sheet, time)
    with located("--effort"):
        effort = None if design.effort is None else sheet.column(design.effort)
    site, axes = site_column(sheet, design.site, design.site_names), place_columns(sheet, wanted, design.places)
    about = [time, *filter(None, (effort, site)), *axes]
    sheet = wide(sheet, time, wanted.values(), about)
    chosen = species_columns(sheet, about, species, columns)
    _check_scale(scale, [*chosen, "effort"])
    values = _densities(sheet, chosen, scale)
    efforts = _efforts(sheet, effort, values, None if "effort" in chosen else scale.get("effort"))
    kept = _sampled(sheet, values, [time, *axes] if design.places else [])
    sheet, values = sheet.rows(kept), {name: series[kept] for name, series in values.items()}
    times, start = _times(sheet, time, scale.get("time"))
    unused = [name for name in sheet.columns if name not in (*about, *chosen.values())]
    if idle := [name for name in unused if name not in filtered and not (axes and names_traps(name))]:
        sheet.notes.append(f"Columns not used: {', '.join(idle[:30])}{', …' if len(idle) > 30 else ''}.")
    if not (site or axes):
        _note_pooling(sheet, times, unused)
    order = np.argsort(times, kind="stable")
    unit = "day" if start else time_unit(time)
    if scale.get("time", 1) != 1 or (not start and "time" in scale):
        unit = ""
    return Counts(
        times[order],
        {name: series[order] for name, series in values.items()},
        start,
        sheet.notes,
        unit,
        sheet.lines[order],
        sheet.columns,
        None if efforts is None else efforts[kept][order],
        None if site is None else _sites(sheet, site)[order],
        _places(sheet, order) if axes else None,
    )


def _frame(data: Any) -> "pd.DataFrame":
    import pandas as pd

    if isinstance(data, pd.DataFrame):
        return data
    if not isinstance(data, Mapping):
        raise InputError(f"expected a file's path, a DataFrame or a mapping of columns, found {type(data).__name__}")
    try:
        return pd.DataFrame(dict(data))
    except (ValueError, TypeError):
        raise InputError("expected a list for each column, all of one length") from None


def _filtered(sheet: Sheet, where: Sequence[str]) -> tuple[Sheet, set[str]]:
    """The rows that meet every condition, and the columns that the conditions name."""
    total, named = len(sheet), set()
    for condition in where:
        with located(f"--where '{condition}'"):
            column, mask = matching(sheet, condition)
            if not mask.any():
                raise InputError("leaves no rows")
        sheet = sheet.rows(mask)
        named.add(column)
    if where:
        sheet.notes.append(f"Kept {len(sheet):,} of {total:,} rows, where {' and '.join(where)}.")
    return sheet, named


def _check_scale(scale: Mapping[str, float], observed: list[str]) -> None:
    with located("--scale"):
        for name, factor in scale.items():
            require_known(name, ["time", *observed], "series")
            if not isinstance(factor, int | float | np.number) or not 1e-30 <= factor <= 1e30:
                raise InputError(f"{name}: expected a factor above 0 (from 1e-30 to 1e30), found {factor!r}")


def _first(rows: np.ndarray) -> int | None:
    return int(rows.argmax()) if rows.any() else None


def _scaled(sheet: Sheet, column: str, factor: float) -> np.ndarray:
    numbers = sheet.numbers(column)
    if (row := _first(np.abs(numbers) > 1e100)) is not None:
        raise InputError(f"{sheet.place(column, row)}: {numbers[row]:g} is too large. Correct it.")
    return numbers * factor


def _densities(sheet: Sheet, chosen: Mapping[str, str], scale: Mapping[str, float]) -> dict[str, np.ndarray]:
    values = {}
    for name, column in chosen.items():
        series = _scaled(sheet, column, scale.get(name, 1))
        if (row := _first(series < 0)) is not None:
            raise InputError(
                f"{sheet.place(column, row)}: the count {sheet.texts(column)[row]} is negative. "
                "Correct it, or leave the cell empty if it marks a gap."
            )
        if np.isnan(series).all():
            sheet.notes.append(f"The column '{column}' has no counts, so {name} is taken as not observed.")
        else:
            values[name] = series
    if not values:
        raise InputError(f"there are no counts in {', '.join(chosen.values())}: every cell is a gap")
    return values


def _efforts(
    sheet: Sheet, column: str | None, values: dict[str, np.ndarray], factor: float | None
) -> np.ndarray | None:
    """A sample that took no effort and found nothing becomes a gap in `values`."""
    if column is None:
        return None if factor is None else np.full(len(sheet), float(factor))
    efforts, counts = _scaled(sheet, column, factor or 1), np.column_stack(list(values.values()))
    idle = (efforts == 0) & ~(counts > 0).any(axis=1)
    if (row := _first(~(efforts > 0) & ~idle & ~np.isnan(counts).all(axis=1))) is not None:
        raise InputError(
            f"{sheet.place(column, row)}: this sample has a count, so it needs an effort above 0; found "
            f"{shown(sheet.texts(column)[row])}. Fill it in, or delete the row."
        )
    for series in values.values():
        series[idle] = np.nan
    if all(np.isnan(series).all() for series in values.values()):
        raise InputError(f"every effort in '{column}' is 0")
    return np.where(efforts > 0, efforts, 1)


def _sampled(sheet: Sheet, values: dict[str, np.ndarray], of_reading: Sequence[str]) -> np.ndarray:
    """The rows that hold a count; or that fill the columns `of_reading`, as a trap is emptied even if its catch is lost."""
    counted = np.logical_or.reduce([~np.isnan(series) for series in values.values()])
    if not counted.all():
        sheet.notes.append(f"Left out samples with no count, on {on_lines(sheet.lines[~counted].tolist())}.")
    if not of_reading:
        return counted
    return counted | ~np.any([list(map(is_gap, sheet.texts(column))) for column in of_reading], axis=0)


def _sites(sheet: Sheet, column: str) -> np.ndarray:
    names = np.array([tidy(text) for text in sheet.texts(column)])
    if (row := _first(names == "")) is not None:
        raise InputError(f"{sheet.place(column, row)}: this sample has no site. Fill it in, or delete the row.")
    return names


def _places(sheet: Sheet, order: np.ndarray) -> Geometry:
    places = row_places(sheet, Choice())
    return Geometry(places.points[order], (), places.crs, sheet, order)


def _times(sheet: Sheet, column: str, factor: float | None) -> tuple[np.ndarray, datetime.date | None]:
    dated = sheet.holds_dates(column)
    if not dated and re.search("date|datum|fecha", without_unit(column)):
        # 17.05 under such a heading is a date without its year, to be refused as one.
        dated = not sheet.is_numeric(column) or any(re.fullmatch(r"\d\d?\.\d\d", cell) for cell in sheet.texts(column))
    read = sheet.dates(column) if dated else _scaled(sheet, column, factor or 1)
    if (row := _first(np.isnan(read))) is not None:
        raise InputError(
            f"{sheet.place(column, row)}: this sample has counts and no time. Fill it in, or delete the row."
        )
    if dated:
        start = read.min().astype("datetime64[D]")
        sheet.notes.append(f"{DATED_NOTE} {start}{f', times {factor:g}' if factor else ''}.")
        return (read - start) / np.timedelta64(1, "D") * (factor or 1), start.item()
    if factor is None and "week" in column.casefold():
        sheet.notes.append(f"The times in '{column}' were used as they are. For a model in days, give --scale time=7.")
    return read, None


def _note_pooling(sheet: Sheet, times: np.ndarray, unused: list[str]) -> None:
    distinct = len(np.unique(times))
    if distinct == len(times):
        return
    # A column that marks groups has few values, and differs between samples of one time.
    groups = {}
    for name in unused:
        if sheet.columns.count(name) == 1:
            texts = sheet.texts(name)
            if len(set(zip(times, texts, strict=True))) > distinct and len(set(texts)) <= math.ceil(len(times) / 2):
                groups[name] = texts
    names = sorted(groups, key=lambda name: (sheet.is_numeric(name), len(set(groups[name]))))[:5]
    advice = ""
    if names:
        advice = (
            f' They differ in {", ".join(names)}; choose one group with --where "{names[0]}={groups[names[0]][0]}".'
        )
    sheet.notes.append(f"Times repeat: {len(times):,} samples at {distinct:,} times are pooled as replicates.{advice}")
