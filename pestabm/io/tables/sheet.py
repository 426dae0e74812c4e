"""A table with named columns, whose cells are read as numbers or dates on request."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pestabm import limits
from pestabm.errors import InputError, did_you_mean
from pestabm.io.tables import dates, numerals
from pestabm.io.tables.cells import AS_FOUND, Page, Reading, Row, as_cell, folded, is_gap, shown, without_unit
from pestabm.io.tables.values import Conventions, Place

if TYPE_CHECKING:
    import pandas as pd

COUNT_HEADINGS = ("count", "counts", "value", "density", "abundance", "number", "n", "total", "individuals")


@dataclass(frozen=True)
class _Column:
    name: str
    cells: list[str]
    lines: list[int]  # each cell's own, since reshaping brings several lines into one row
    whole: list[str]  # with the rows that were filtered out
    heading: str = ""  # the header cell itself, which a transposed table reads as a value

    def mostly(self, test: Callable[[str], object]) -> bool:
        filled = [cell for cell in self.cells if not is_gap(cell)]
        return bool(filled) and 2 * sum(bool(test(cell)) for cell in filled) >= len(filled)

    @cached_property
    def has_dates(self) -> bool:
        return self.mostly(dates.readings)

    @cached_property
    def has_numbers(self) -> bool:
        return self.mostly(numerals.readings)

    def only(self, rows: list[int]) -> "_Column":
        return replace(self, cells=[self.cells[row] for row in rows], lines=[self.lines[row] for row in rows])


class Sheet:
    def __init__(self, columns: list[_Column], lines: list[int], conventions: Conventions, header: int) -> None:
        self._columns, self._conventions, self._header = columns, conventions, header
        self.columns = [column.name for column in columns]
        self.lines = np.array(lines, int)
        self.notes = conventions.page.notes  # grows as columns are read, and is shared with sheets made from this one
        self.title, self.units = conventions.page.title, conventions.page.units

    @classmethod
    def from_columns(
        cls, names: Sequence[str], cells: Sequence[list[str]], lines: list[int], conventions: Conventions, header: int
    ) -> "Sheet":
        columns = [
            _Column(" ".join(name.split()) or f"column {number}", column, lines, column, name)
            for number, (name, column) in enumerate(zip(names, cells, strict=True), 1)
            if name or any(column)
        ]
        return cls(columns, lines, conventions, header)

    @classmethod
    def from_frame(cls, frame: "pd.DataFrame", reading: Reading = AS_FOUND) -> "Sheet":
        """A named or dated index counts as a column. Lines count the rows from 1."""
        if frame.empty:
            raise InputError("the table is empty")
        meaningful = any(frame.index.names) or frame.index.dtype.kind == "M"
        if meaningful and not set(frame.index.names) & set(frame.columns):
            frame = frame.reset_index()
        columns = [[as_cell(value) for value in column] for _, column in frame.items()]
        lines = list(range(1, len(frame) + 1))
        page = Page([Row(line, list(cells)) for line, *cells in zip(lines, *columns, strict=True)], ",")
        return cls.from_columns([*map(as_cell, frame.columns)], columns, lines, Conventions(page, reading), 0)

    @classmethod
    def from_records(cls, records: Sequence[Mapping[str, object]]) -> "Sheet":
        """A row for each, with the first record's keys as columns."""
        columns = [[as_cell(record.get(name)) for record in records] for name in records[0]]
        lines = list(range(1, len(records) + 1))
        return cls.from_columns(list(records[0]), columns, lines, Conventions(Page([], ","), AS_FOUND), 0)

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, name: str) -> str | None:
        """The column of this name, whatever its case and spaces, and with or without a unit in brackets."""
        for spelling, wanted in ((str, name), (folded, folded(name)), (without_unit, folded(name))):
            matches = [column for column in self.columns if spelling(column) == wanted]
            if len(matches) > 1:
                raise InputError(
                    f"{len(matches)} columns are named {shown(name)} ({', '.join(matches[:6])}). Give each its own name."
                )
            if matches:
                return matches[0]
        return None

    def column(self, name: str) -> str:
        found = self.find(name)
        if found is None:
            raise InputError(f"there is no column {shown(name)}. {self.offer(name, self.columns)}")
        return found

    def offer(self, name: str, valid: Sequence[str]) -> str:
        """The nearest of `valid`, and a word on the encoding when that may be why `name` is not among them."""
        advice = "" if "".join([name, *valid]).isascii() else self._conventions.page.encoding_advice
        return did_you_mean(name, [text[:60] for text in valid]) + advice

    def texts(self, name: str) -> list[str]:
        """As written, so that a treatment called 'NA' stays one."""
        return [str(cell) for cell in self._get(name).cells]

    def numbers(self, name: str) -> np.ndarray:
        column = self._get(name)
        return self._conventions.numbers(column.cells, column.whole, _place(column))

    def dates(self, name: str, respelled: Sequence[str] | None = None) -> np.ndarray:
        """`respelled` is read in place of the column's cells."""
        column = self._get(name)
        cells, whole = (column.cells, column.whole) if respelled is None else (respelled, respelled)
        return self._conventions.dates(cells, whole, _place(column))

    def is_numeric(self, name: str) -> bool:
        """By at least half of its cells, so that a typing error is refused by `numbers` and hides no column."""
        return self._get(name).has_numbers

    def holds_dates(self, name: str) -> bool:
        """A spreadsheet's day numbers count only under a heading that says 'date'."""
        return self._get(name).has_dates or (
            "date" in folded(name)
            and self._get(name).mostly(lambda cell: any(map(dates.from_serial, numerals.readings(cell).values())))
        )

    def place(self, name: str, row: int) -> str:
        """Where a cell is in the file, for a message."""
        return _place(self._get(name))(row)

    def rows(self, mask: Sequence[bool] | np.ndarray) -> "Sheet":
        kept = np.flatnonzero(mask).tolist()
        columns = [column.only(kept) for column in self._columns]
        return Sheet(columns, self.lines[kept].tolist(), self._conventions, self._header)

    def widened(self, name_column: str, value_column: str, by: Sequence[str] | None = None) -> "Sheet":
        """A long layout with one column for each name. Rows that agree in `by` (or in all else) become one.

        When a name comes again with the same `by`, it starts a further row: nothing is summed or overwritten.
        """
        names, values = self._get(name_column), self._get(value_column)
        others = [column for column in self._columns if column is not names and column is not values]
        keys = others if by is None else [self._get(name) for name in by]
        seen: Counter[tuple[str, ...]] = Counter()
        firsts: dict[tuple[str | int, ...], int] = {}
        spellings: dict[str, str] = {}
        sources: dict[str, dict[int, int]] = {}
        for row, name in enumerate(names.cells):
            if not name:
                if is_gap(values.cells[row]):
                    continue
                raise InputError(
                    f"{_place(names)(row)}: is empty, so {shown(values.cells[row])} has no name. Fill it in."
                )
            name = spellings.setdefault(folded(name), name)
            key = tuple(column.cells[row] for column in keys)
            seen[name, *key] += 1
            sources.setdefault(name, {})[firsts.setdefault((seen[name, *key], *key), row)] = row
        kept = list(firsts.values())
        if len(kept) * len(sources) > limits.TABLE_CELLS:
            raise InputError(f"column {shown(names.name)} holds {len(sources):,} names, too many for a long layout")
        columns = [column.only(kept) for column in keys]
        for name, source in sources.items():
            cells = [values.cells[source[row]] if row in source else "" for row in kept]
            columns.append(_Column(name, cells, [values.lines[source.get(row, row)] for row in kept], values.whole))
        return Sheet(columns, self.lines[kept].tolist(), self._conventions, self._header)

    def transposed(self) -> "Sheet":
        """For a table whose first column holds the names, and whose header is its first series."""
        first, *rest = self._columns
        series = [(first.name, self._header, [column.heading for column in rest])]
        series += [(name, first.lines[row], [c.cells[row] for c in rest]) for row, name in enumerate(first.cells)]
        columns = [_Column(name or f"line {line}", cells, [line] * len(rest), cells) for name, line, cells in series]
        return Sheet(columns, [self._header] * len(rest), self._conventions, self._header)

    def _get(self, name: str) -> _Column:
        return self._columns[self.columns.index(self.column(name))]


def _place(column: _Column) -> Place:
    return lambda row: f"line {column.lines[row]}, column {shown(column.name)}"


def wide(sheet: Sheet, time: str, wanted: Collection[str], about: Collection[str] = ()) -> Sheet:
    """The sheet with a column for each of the `wanted` species or quantities, if it has them down one column.

    The columns `about` a sample hold neither names nor values.
    """
    if any(sheet.find(name) not in (None, time, *about) for name in wanted):
        return sheet
    labels = set(map(folded, wanted))
    others = [name for name in sheet.columns if name != time and sheet.columns.count(name) == 1]
    free = [name for name in others if name not in about]
    naming = [name for name in free if labels.intersection(map(without_unit, set(sheet.texts(name))))]
    if not naming:
        return sheet
    if len(naming) > 1:
        raise InputError(f"several columns hold these names: {', '.join(naming)}. Delete or reword all but one.")
    others.remove(naming[0])
    free.remove(naming[0])
    counts = [name for name in free if without_unit(name) in COUNT_HEADINGS]
    counts = counts or [name for name in free if sheet.is_numeric(name)]
    if len(counts) != 1:
        raise InputError(
            f"the column '{naming[0]}' holds the names, but it is not clear which holds their values "
            f"({', '.join(counts) or 'none has numbers'}). Head that column, and no other, 'count'."
        )
    sheet.notes.append(f"Read as a long layout, with names in '{naming[0]}' and their values in '{counts[0]}'.")
    return sheet.widened(naming[0], counts[0], [time, *(name for name in others if name != counts[0])])
