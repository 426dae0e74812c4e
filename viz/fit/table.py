"""The table of counts as the user types it: text in cells, which may be wrong."""

import datetime
from typing import Any, NamedTuple

import pandas as pd
import solara

import pestabm
from pestabm import InputError, Scenario

from ..session import Session
from ..state import lasting
from ..task import message_for
from ..widgets.inputs import read_number

Row = dict[str, str]
TIME, WEIGHT = "time", "row_weight"
MOST_ROWS = 5000
_GAPS = ("", "na", "n/a", "nan", "-")


class Clock(NamedTuple):
    """What the times of a file meant, which the table's plain numbers do not show."""

    start: datetime.date | None = None
    unit: str = ""

    @property
    def dated(self) -> bool:
        return bool(self.start and self.unit)

    def describe(self, usual: str) -> str:
        return f"days from {self.start}" if self.dated else self.unit or usual

    def as_read(self, table: pd.DataFrame) -> pd.DataFrame:
        """With dates again, or with the times under their unit's name."""
        if self.dated:
            return table.assign(**{TIME: [self._date(str(time)) for time in table[TIME]]})
        return table.rename(columns={TIME: self.heading})

    @property
    def heading(self) -> str:
        return TIME if self.dated or self.unit in ("", "day") else self.unit

    def _date(self, text: str) -> str:
        try:
            moment = pd.Timestamp(self.start) + pd.Timedelta(days=read_number(text)).round("s")
        except (InputError, ValueError, OverflowError):
            return text
        return moment.isoformat(" ").removesuffix(" 00:00:00")


def column_keys(scenario: Scenario) -> dict[str, str]:
    """Each species' column. Counts of prey and predators stay in view as another model's pest and enemy."""
    keys = {name: name for name in scenario.species}
    for key, roles in (("prey", ["pest"]), ("predator", ["enemy", "parasitoid"])):
        if key not in keys and (names := scenario.model.with_role(*roles)):
            keys[names[0]] = key
    return keys


def rows_of(table: pd.DataFrame) -> list[Row]:
    return [
        {key: f"{value:.12g}" if value == value else "" for key, value in row.items()}
        for row in table.to_dict("records")
    ]


def _read(row: Row, key: str) -> float | None:
    text = row.get(key, "").strip()
    if text.casefold() in _GAPS:
        return None
    value = read_number(text)
    if value < 0 and key != TIME:
        raise InputError("expected 0 or more. Leave a gap empty")
    return value


def mistakes(rows: list[Row], keys: dict[str, str]) -> dict[str, str]:
    """By "row:column", counting rows from 0."""
    found = {}
    for line, row in enumerate(rows):
        for key in (TIME, *keys.values(), WEIGHT):
            try:
                gap = _read(row, key) is None
                if gap and key == TIME and any(row.get(each, "").strip() for each in keys.values()):
                    raise InputError("these counts need a time")
            except InputError as error:
                found[f"{line}:{key}"] = message_for(error)
    return found


def numbers(rows: list[Row], keys: dict[str, str]) -> pd.DataFrame:
    """The rows that hold a count, in time order, without those that hold a mistake."""
    wrong = {int(place.partition(":")[0]) for place in mistakes(rows, keys)}
    columns = {TIME: TIME, **keys, WEIGHT: WEIGHT}
    cells = [[_read(row, key) for key in columns.values()] for line, row in enumerate(rows) if line not in wrong]
    table = pd.DataFrame(cells, columns=list(columns), dtype=float)
    return table.dropna(how="all", subset=list(keys)).sort_values(TIME, kind="stable")


class CountsTable:
    def __init__(self, session: Session) -> None:
        self.rows = lasting(rows_of(pd.DataFrame(pestabm.load("soybean_natural").document["observations"])))
        self.name = lasting("soybean_counts")
        self.revision = lasting(0)  # the browser's copy gives way only when this changes
        self.clock = lasting(Clock())
        self.replaced: solara.Reactive[tuple[list[Row], str, Clock] | None] = lasting(None)

    def replace(self, rows: list[Row], name: str, clock: Clock | None = None) -> None:
        self.replaced.value = (self.rows.peek(), self.name.peek(), self.clock.peek())
        self.clock.value = clock or Clock()
        self.rows.value, self.name.value = rows or [{} for _ in range(5)], name
        self.revision.value = self.revision.peek() + 1

    def saved(self) -> dict[str, Any]:
        start, unit = self.clock.peek()
        return {"rows": self.rows.peek(), "name": self.name.peek(), "start": start and start.isoformat(), "unit": unit}

    @staticmethod
    def read(saved: dict[str, Any]) -> tuple[list[Row], str, Clock]:
        """The arguments of `replace` that bring a saved table back."""
        rows = [{str(key): str(text) for key, text in row.items()} for row in saved["rows"][:MOST_ROWS]]
        return rows, saved["name"], Clock(saved["start"] and datetime.date.fromisoformat(saved["start"]), saved["unit"])

    def undo(self) -> None:
        if before := self.replaced.peek():
            self.replace(*before)
            self.replaced.value = None

    def edit(self, rows: list[dict[str, Any]]) -> None:
        self.rows.value = [{key: str(text) for key, text in row.items()} for row in rows[:MOST_ROWS]]

    def csv(self, keys: dict[str, str]) -> str:
        """As typed, so that unfinished work is saved too."""
        columns = {TIME: TIME, **keys, WEIGHT: WEIGHT}
        cells = [[row.get(key, "").strip() for key in columns.values()] for row in self.rows.peek()]
        table = pd.DataFrame([line for line in cells if any(line)], columns=list(columns))
        return pestabm.to_csv(self.clock.peek().as_read(table.drop(columns=[] if table[WEIGHT].any() else WEIGHT)))
