"""A table of releases, or points on a map with such attributes: dates or times, numbers, and perhaps places."""

import re
from collections.abc import Collection
from dataclasses import replace
from functools import lru_cache

import numpy as np

from pestabm import limits
from pestabm.errors import InputError, did_you_mean
from pestabm.io.places import Geometry, columns
from pestabm.io.places.formats import format_of
from pestabm.io.places.geometry import row_places
from pestabm.io.tables import Reading, Sheet, read_table
from pestabm.io.tables.cells import folded, is_gap, on_lines, shown, tidy
from pestabm.scenario.actions.base import Setting
from pestabm.scenario.actions.timetable import UNPLACED, Timetable
from pestabm.scenario.field.grid import Field
from pestabm.scenario.field.maps import points_on_field, reading
from pestabm.scenario.field.sources import MapFile
from pestabm.wording import plural

CONTINUOUSLY = "continuously"  # opens the `rule` of a schedule's rows that come from a `rate`
_NUMBERS = ("number", "released", "number released", "count", "insects", "quantity", "n")
_NOT_A_COUNT = re.compile(r"\bper\b|/|thousand|million|000|\bk\b", re.IGNORECASE)
_TIME_UNITS = re.compile(r"\b(hour|day|week|month|year)s?\b", re.IGNORECASE)


@lru_cache(maxsize=8)  # a search builds many scenarios on one file
def _sheet(content: bytes, options: str) -> Sheet:
    return read_table(content, Reading.model_validate_json(options), ("date", "time", "number"))


def read_releases(source: MapFile, species: str, setting: Setting, label: str, scale: float) -> Timetable:
    """The rows of `species` that are for the action called `label`. What was assumed or left out goes to the field's notes."""
    field = setting.field
    with reading(source, field) as notes:
        options = source.model_dump_json(include=set(Reading.model_fields), exclude_unset=True)
        content = field.files.read(str(source.file))
        mapped = source.geometry(field.files, "Point") if format_of(content) else None
        if mapped and len(mapped.rows) > len(mapped.sheet):
            raise InputError("one of its features has several points and one number. Give each point its own.")
        if not mapped and source.layer is not None:
            raise InputError("is a table, which has no layers. Choose a workbook's sheet with 'sheet'.")
        sheet = mapped.sheet if mapped else _sheet(content, options)
        column = _number_column(sheet, species)
        if sheet.find("action"):
            sheet = _own_orders(sheet, column, label, setting.labels, notes)
        sheet = _own_species(sheet, species, setting.model.species, notes)
        notes += _schedule_notes(sheet, scale) if sheet.find("action") else []
        timetable = Timetable(
            _times(sheet, setting, notes), _numbers(sheet, column), _places(sheet, mapped, source, field, notes)
        )
        if len(timetable.times) > limits.FIRINGS:
            raise InputError(f"{len(timetable.times):,} times is above the limit of {limits.FIRINGS:,}")
        notes += sheet.notes
    return timetable


def _listed(sheet: Sheet) -> str:
    return ", ".join(sheet.columns[:12])[:200]


def _number_column(sheet: Sheet, species: str) -> str:
    headings = _NUMBERS if species in columns.HEADINGS else (*_NUMBERS, species)
    found = list(dict.fromkeys(filter(None, map(sheet.find, headings))))
    if not found or (len(found) > 1 and not sheet.find("number")):
        raise InputError(f"expected one column 'number', with the insects released; found {_listed(sheet)}")
    if _NOT_A_COUNT.search(found[0]):
        raise InputError(
            f"the column {shown(found[0])} does not seem to count single insects. Head it 'number', and give the "
            "action a 'scale' to multiply it by, such as scale = 1000."
        )
    return found[0]


def _spelling(label: str) -> str:
    return "".join(tidy(label).split()).lstrip("'")  # a leading ' keeps a name from running in a spreadsheet


def _own_orders(sheet: Sheet, column: str, label: str, labels: Collection[str], notes: list[str]) -> Sheet:
    """A schedule lists sprays, rules and readings of traps too, and the releases of the plan's other actions."""
    others = set(map(_spelling, labels)) - {_spelling(label)}
    own = np.array([_spelling(name) not in others for name in sheet.texts("action")])
    if not own.any():
        raise InputError(f"every row is for another action of this plan, and none for {shown(label)}")
    sheet = sheet.rows(own)
    counted = np.array([not is_gap(text) for text in sheet.texts(column)])
    if not counted.any():
        rule = ". A release that follows a rule has to stay a rule" if sheet.find("rule") else ""
        raise InputError(f"no row has a number in {shown(column)}, so there is nothing to release{rule}")
    if not counted.all():
        notes.append(f"Left out {on_lines(sheet.lines[~counted].tolist())}, with no number to release.")
    return sheet.rows(counted)


def _schedule_notes(sheet: Sheet, scale: float) -> list[str]:
    """On the ways in which these rows of a schedule may fail to repeat its plan."""
    notes, names = [], list(dict.fromkeys(sheet.texts("action")))
    if len(names) > 1 and sheet.find("cost"):
        notes.append(
            f"One action releases the rows of {', '.join(map(shown, names[:6]))}, all at its own price, and by its "
            "own 'where' if they have no place. To keep them apart, give the plan an action of each name."
        )
    if scale != 1 and sheet.find("cost"):
        notes.append(f"A schedule's numbers include any 'scale', and this action multiplies them by {scale:g} again.")
    if sheet.find("rule") and any(text.startswith(CONTINUOUSLY) for text in sheet.texts("rule")):
        notes.append("Those that were to be released continuously are let go at once, at the time of their row.")
    return notes


def _own_species(sheet: Sheet, species: str, known: Collection[str], notes: list[str]) -> Sheet:
    if not sheet.find("species"):
        return sheet
    names = sheet.texts("species")
    spellings = set(map(folded, known))
    for row, name in enumerate(names):
        if folded(name) not in spellings:  # to pass over a misspelt row would lose its insects
            raise InputError(
                f"{sheet.place('species', row)}: {shown(name)} is no species of the model. {did_you_mean(name, known)} "
                "Correct it, or remove the column to release every row."
            )
    own = [folded(name) == folded(species) for name in names]
    others = ", ".join(sorted({shown(name) for name, taken in zip(names, own, strict=True) if not taken})[:6])
    if not any(own):
        raise InputError(f"no row is for the species '{species}', only for {others}")
    if others:
        notes.append(f"Only its rows for '{species}' are released by this action, and not those for {others}.")
    return sheet.rows(own)


def _numbers(sheet: Sheet, column: str) -> np.ndarray:
    numbers = sheet.numbers(column)
    if len(bad := np.flatnonzero(~((numbers >= 0) & (numbers <= limits.INDIVIDUALS)))):
        raise InputError(
            f"{sheet.place(column, bad[0])}: expected a number from 0 to {limits.INDIVIDUALS:g}, found "
            f"{shown(sheet.texts(column)[bad[0]])}. Write 0 if none were released."
        )
    return numbers


def _times(sheet: Sheet, setting: Setting, notes: list[str]) -> np.ndarray:
    unit, start = setting.model.time_unit, setting.start
    dated = _date_column(sheet)
    headed = filter(None, map(sheet.find, ("time", "t", unit, plural(unit))))
    timed = next((name for name in headed if name != dated and (not dated or sheet.is_numeric(name))), None)
    if dated and start:
        days = (sheet.dates(dated) - np.datetime64(start)) / np.timedelta64(1, "D")
        _require_in_run(sheet, dated, days, "a date", f"on {start}")
        if timed is None:
            return days
        times = sheet.numbers(timed)
        if (np.floor(times) == np.floor(days)).all():  # the times add the part of the day
            return times
        notes.append(f"{shown(timed)} does not count the days from {start} to each date, so only the dates were used.")
        return days
    if timed:
        if (named := _TIME_UNITS.search(timed)) and plural(named[1].lower()) != plural(unit.lower()):
            raise InputError(f"the column {shown(timed)} is not in the model's {plural(unit)}. Convert it.")
        if dated:
            notes.append(f"The scenario has no [weather] start, so {shown(timed)} was used, and not the dates.")
        times = sheet.numbers(timed)
        _require_in_run(sheet, timed, times, "a time", "at 0")
        return times
    if dated:
        raise InputError("its dates need the date of t = 0. Add a table [weather] with a start, as start = 2024-05-01.")
    raise InputError(f"expected a column 'date', or 'time' in {plural(unit)} from the start; found {_listed(sheet)}")


def _date_column(sheet: Sheet) -> str | None:
    if (named := sheet.find("date")) and not all(map(is_gap, sheet.texts(named))):
        return named
    dated = [name for name in sheet.columns if sheet.columns.count(name) == 1 and sheet.holds_dates(name)]
    dated = [name for name in dated if "date" in folded(name) or not sheet.is_numeric(name)]
    if len(dated) > 1:
        raise InputError(f"several columns hold dates: {', '.join(dated)}. Head that of the releases 'date'.")
    return dated[0] if dated else None


def _require_in_run(sheet: Sheet, column: str, times: np.ndarray, expected: str, start: str) -> None:
    if len(missing := np.flatnonzero(~np.isfinite(times))):
        raise InputError(f"{sheet.place(column, missing[0])}: expected {expected} in every row")
    if len(early := np.flatnonzero(times < 0)):
        raise InputError(
            f"{sheet.place(column, early[0])}: {shown(sheet.texts(column)[early[0]])} is before the run starts, "
            f"{start}. Remove the row, or start the run earlier."
        )


def _places(
    sheet: Sheet, mapped: Geometry | None, source: MapFile, field: Field, notes: list[str]
) -> tuple[np.ndarray, np.ndarray] | None:
    """Each row's cell, and its point in metres from the field's corner."""
    if not (mapped or source.coordinates or columns.coordinate_columns(sheet)):
        return None
    if field.cells == 1:
        notes.append("The field is one well-mixed cell, so its places have no effect.")
        return None
    geometry = (
        replace(mapped, points=mapped.points[sheet.lines - 1])
        if mapped
        else row_places(sheet, source.choice, optional=True)
    )
    placed = np.isfinite(geometry.points).all(axis=1)
    if not placed.all():
        notes.append(f"There is no place on {on_lines(sheet.lines[~placed].tolist())}: the action's 'where' is used.")
    if not placed.any():
        return None
    geometry = replace(geometry, points=geometry.points[placed])
    lines = sheet.lines[placed]
    on_field = points_on_field(geometry, field, notes, lambda point: f"the place on line {lines[point]}")
    cells, points = np.full(len(sheet), UNPLACED), np.full((len(sheet), 2), np.nan)
    cells[placed] = field.cell_of[field.place_of(on_field)]
    points[placed] = on_field
    return cells, points
