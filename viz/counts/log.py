"""A table of counts, read for one scenario."""

import datetime
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import pestabm
from pestabm import InputError, Scenario

from ..pest.known import pest_of
from ..place.season import Span
from ..words import start_of

_OF_A_CATCH = re.compile(r"count|catch|caught|captur|total|number|adult|^n$", re.IGNORECASE)
_READING = ("time", "sheet", "encoding", "decimal", "date_order", "header")
_IDLE = 3  # usual intervals, after which a trap is taken not to have stood all the while


@dataclass(frozen=True, eq=False)
class Log:
    """`table` has `time` in days from `start`, any two `axes`, and a column for each of `species`."""

    table: pd.DataFrame
    start: datetime.date | None
    species: list[str]
    axes: list[str]
    pairs: dict[str, str]  # the species of each of the file's columns, where that is known
    catches: bool  # or else densities
    notes: list[str]

    @property
    def interval(self) -> float:
        """The usual time between two readings of one trap."""
        visits = self.table.drop_duplicates(["time", *self.axes])
        gaps = (visits.groupby(self.axes) if self.axes else visits)["time"].diff().dropna()
        return float(gaps.median()) if len(gaps) else 7.0

    @property
    def span(self) -> Span | None:
        """From when the traps were set."""
        if self.start is None:
            return None
        lead, last = np.ceil(self.interval) if self.catches else 0, self.table["time"].max() // 1
        return Span(self.start - datetime.timedelta(float(lead)), self.start + datetime.timedelta(float(last)))

    @property
    def places(self) -> bytes:
        """As a file of points."""
        return self.table[self.axes].drop_duplicates().to_csv(index=False).encode()

    def on_clock(self, start: datetime.date | None) -> pd.DataFrame:
        """With days from that date. A row with no count marks when each trap was set."""
        shift = (self.start - start).days if self.start and start else 0
        table = self.table.assign(time=self.table["time"] + shift)
        if not self.catches:
            return table
        if self.start is None and table["time"].min() <= 0:
            table["time"] += self.interval - table["time"].min()
        visits = table[["time", *self.axes]].drop_duplicates()
        since = (visits.groupby(self.axes) if self.axes else visits)["time"].diff()
        settings = visits[~(since <= _IDLE * self.interval)].assign(time=lambda rows: rows["time"] - self.interval)
        return pd.concat([table, settings[settings["time"] > 0]]).sort_values("time", kind="stable")


def read_log(content: bytes, scenario: Scenario, columns: Sequence[str], options: Mapping[str, Any]) -> Log:
    """`options` are those of the file's card. `columns` could hold counts."""
    reading = {key: options[key] for key in _READING if key in options}
    reading["where"] = [part.strip() for part in options.get("where", "").split(";") if part.strip()]
    pairs = options.get("column")
    if pairs == {}:
        raise InputError("choose below what one of its columns counts")

    def read(species: Sequence[str], column: Mapping[str, str] | None) -> Any:
        return pestabm.read_counts(content, species, column=column, places=True, **reading)

    found: list[Any] = []
    if pairs is None:
        pairs = _named_columns(scenario, columns)
        if not pairs:
            with suppress(InputError):  # a long layout names the species down a column
                found = [read(scenario.species, None)]
        pairs = pairs or ({} if found else dict.fromkeys(_likely_columns(columns), pest_of(scenario).trapped))
    found = found or [read(list(some), some) for some in _one_of_each(pairs)]
    counts = min(found, key=lambda each: each.start or datetime.date.min)
    later = [(each.start - counts.start).days if each.start else 0 for each in found]
    tables = [each.table().assign(time=each.time + days) for each, days in zip(found, later, strict=True)]
    table = pd.concat(tables).sort_values("time", kind="stable", ignore_index=True)
    unwanted = ("Time counts", "The times in", *(["Columns not used"] if found[1:] else []))
    notes = [note for note in counts.notes if not note.startswith(unwanted)]
    notes += ["Columns that count the same are taken as one trap each."] if found[1:] else []
    if counts.start is None:
        if counts.unit == "day of year" and (start := start_of(scenario)):
            raise InputError(f"its times are days of the year. Give them as dates, such as {start}.")
        table["time"] *= {"week": 7}.get(counts.unit, 1)
        notes.append(
            f"It has no dates, so its times were taken as {counts.unit or 'day'}s from the start of the season."
        )
    axes = [] if counts.places is None else ["longitude", "latitude"] if counts.places.crs else ["x", "y"]
    table = table.rename(columns=dict(zip(("x", "y"), axes, strict=False)))
    if axes and table.duplicated(["time", *axes]).any():
        notes.append(
            "Some rows have the same place and date, and are taken as traps that stand side by side. If they are of "
            "different sexes or species, keep one under 'Keep rows where'."
        )
    return Log(
        table,
        counts.start,
        [name for name in table if name in scenario.species and name not in axes],
        axes,
        pairs,
        options.get("sample") != "density",
        notes,
    )


def counted_as(scenario: Scenario, species: str) -> str:
    """A trap log's word for it: nobody counts "females that mated fertilely"."""
    word = {name: word for word, name in pest_of(scenario).headings.items()}.get(species, species)
    return f"{word}s" if word in ("male", "female") else scenario.called(species)


def _named_columns(scenario: Scenario, columns: Sequence[str]) -> dict[str, str]:
    names = {name.casefold(): name for name in scenario.species} | pest_of(scenario).headings
    words = {column: re.sub(r" *\(.*", "", column).strip().casefold() for column in columns}
    found = {column: names.get(word) or names.get(word.removesuffix("s")) for column, word in words.items()}
    return {column: name for column, name in found.items() if name}


def _likely_columns(columns: Sequence[str]) -> Sequence[str]:
    """The one that holds the catch; or all, if they are headed alike, as Bay 1 and Bay 2 are."""
    if len({re.sub(r"[ _#]*(\d+|\b[A-Z])$", "", column) for column in columns}) == 1:
        return columns
    if len(likely := [column for column in columns if _OF_A_CATCH.search(column)]) != 1:
        raise InputError("choose below what each of its columns counts" if columns else "it has no column of numbers")
    return likely


def _one_of_each(pairs: Mapping[str, str]) -> list[dict[str, str]]:
    """The columns in groups that have one for each species, by species."""
    groups: list[dict[str, str]] = []
    for column, species in pairs.items():
        if (group := next((each for each in groups if species not in each), None)) is None:
            groups.append(group := {})
        group[species] = column
    return groups
