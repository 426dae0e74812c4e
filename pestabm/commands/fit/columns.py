"""Which of a table's rows to keep, and which of its columns hold the times and each species' counts."""

import operator
import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from pestabm.errors import InputError, located
from pestabm.io.places.columns import find_axes
from pestabm.io.tables import Sheet, dates, numerals
from pestabm.io.tables.cells import folded, is_gap, tidy, without_unit
from pestabm.io.tables.values import is_value
from pestabm.wording import comma_advice

TIME_HEADINGS = (
    "time", "t", "day", "days", "date", "dates", "week", "weeks", "month", "months", "year", "years", "hour", "hours",
    "doy", "day of year", "julian day", "datetime", "timestamp", "sample date", "sampling date", "generation",
)  # fmt: skip
DAYS_IN = {"hour": 1 / 24, "day": 1, "week": 7, "month": 365.25 / 12, "year": 365.25}
DAY_OF_YEAR = "day of year"
_SHORT_UNITS = {"h": "hour", "hr": "hour", "d": "day", "wk": "week", "yr": "year"}
_SITE_HEADINGS = ("site", "variant", "treatment")
_FILTER = re.compile(r"([^<>=!]+)(<=|>=|!=|==|=|<|>)(.*)", re.DOTALL)
_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def time_unit(text: str) -> str:
    """The unit that a heading such as 'Years' or 'time (weeks)' names, or else nothing."""
    if re.search(r"dayof(the)?year|julian|ordinal|^(doy|yday|yearday)$", without_unit(text)):
        return DAY_OF_YEAR
    words = (word.removesuffix("s") for word in re.findall(r"[a-z]+", text.casefold()))
    return next((unit for word in words if (unit := _SHORT_UNITS.get(word, word)) in DAYS_IN), "")


def upright(sheet: Sheet, time: str | None) -> tuple[Sheet, str | None]:
    """The sheet with time running down it, and the time's name if that is known."""
    first, *rest = sheet.columns
    headings = set(map(folded, [time] if time else TIME_HEADINGS))
    header_is_series = 2 * sum(map(is_value, rest)) > len(rest)
    timed_line = first not in rest and not headings.isdisjoint(map(without_unit, set(sheet.texts(first))))
    if not header_is_series and not (rest and timed_line and headings.isdisjoint(map(without_unit, sheet.columns))):
        return sheet, time
    sheet.notes.append("Each line was read as one series, named in its first cell.")
    if time is None and not timed_line and without_unit(first) not in headings:
        sheet.notes.append("The header was taken to hold the times.")
        time = first
    return sheet.transposed(), time


def time_column(sheet: Sheet, time: str | None) -> str:
    if time is not None:
        return sheet.column(time)
    headings = set(map(folded, TIME_HEADINGS))
    found = [name for name in sheet.columns if without_unit(name) in headings]
    if len(found) > 1 and len(set(found)) > 1:
        raise InputError(f"several columns may hold the time: {', '.join(found)}. Choose one with --time COLUMN.")
    if not found:
        found = [name for name in sheet.columns if sheet.columns.count(name) == 1 and sheet.holds_dates(name)]
        if len(found) != 1:
            raise InputError(
                f"no column is headed time, day, date or week. Name it with --time COLUMN. {sheet.offer('day', sheet.columns)}"
            )
        sheet.notes.append(f"The time was taken from '{found[0]}', the only column of dates.")
    return found[0]


def site_column(sheet: Sheet, site: str | None, names: Collection[str]) -> str | None:
    if site is not None:
        with located("--site"):
            return sheet.column(site)
    for column in filter(None, map(sheet.find, _SITE_HEADINGS if names else ())):
        if {name.casefold() for name in names} & set(map(_key, sheet.texts(column))):
            sheet.notes.append(f"The column '{column}' was taken to name each sample's site.")
            return column
    return None


def place_columns(sheet: Sheet, wanted: Mapping[str, str], looked_for: bool) -> list[str]:
    """Unless both are needed for species, which a model may call x and y."""
    found = find_axes(sheet) if looked_for else None
    if found is None:
        return []
    axes, species = {without_unit(found.east), without_unit(found.north)}, set(wanted.values())
    return [] if axes <= species and not any(map(sheet.find, species - axes)) else [found.east, found.north]


def species_columns(
    sheet: Sheet, taken: Sequence[str], species: Sequence[str], given: Mapping[str, str]
) -> dict[str, str]:
    chosen = {name: sheet.column(column) for name, column in given.items()}
    for name in species:
        spellings = [name, *(plural for plural in (f"{name}s", f"{name}es", f"{name}e") if plural not in species)]
        column = None if name in chosen else next(filter(None, map(sheet.find, spellings)), None)
        if column and column not in (*taken, *chosen.values()):
            chosen[name] = column
            if folded(column) != folded(name):
                sheet.notes.append(f"The column '{column}' was taken for {name}.")
    if not chosen:
        others = [name for name in sheet.columns if name not in taken]
        raise InputError(
            f"no column is named after a species of the model ({', '.join(species)}). Pair them with "
            f"--column SPECIES=COLUMN; in a long layout, COLUMN is the species' name in the file. "
            f"{sheet.offer(species[0], others) if others and species else ''}"
        )
    for name, column in chosen.items():
        if [*taken, *chosen.values()].count(column) > 1:
            raise InputError(f"the column '{column}' is given for {name} and is already in use. Give each its own.")
    return {name: chosen[name] for name in species if name in chosen}


def matching(sheet: Sheet, condition: str) -> tuple[str, np.ndarray]:
    """The column that the condition names, and which rows meet it. A gap meets only '!='."""
    parts = _FILTER.fullmatch(condition)
    if not parts:
        raise InputError("expected COLUMN=VALUE, or one of != < <= > >= in place of =")
    column, sign, text = sheet.column(parts[1].strip()), parts[2], _unquoted(parts[3])
    if sign in _ORDERINGS:
        if sheet.holds_dates(column):
            return column, _ORDERINGS[sign](_days(sheet, column), _date(text))
        if not sheet.is_numeric(column):
            raise InputError(f"{sign} needs numbers or dates, and '{column}' holds text. Use = or !=.")
        return column, _ORDERINGS[sign](sheet.numbers(column), _number(text))
    cells = [_key(cell) for cell in sheet.texts(column)]
    mask = np.zeros(len(sheet), bool)
    for value in [text] if _key(text) in cells and not sheet.is_numeric(column) else map(_unquoted, text.split(",")):
        found = np.array([cell == _key(value) for cell in cells], bool)
        if sheet.holds_dates(column) and (_is_plain_date(value) or not found.any()):
            found = _days(sheet, column) == _date(value)
        elif numerals.readings(value) and all(numerals.readings(cell) or is_gap(cell) for cell in cells):
            found = sheet.numbers(column) == _number(value)
        if not found.any():
            offer = sheet.offer(value, list(dict.fromkeys(sheet.texts(column))))
            raise InputError(f"no row has '{value}' in the column '{column}'. {offer}")
        mask |= found
    return column, ~mask if sign == "!=" else mask


def _key(text: str) -> str:
    return " ".join(text.casefold().split())


def _unquoted(text: str) -> str:
    text = tidy(text)
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text


def _days(sheet: Sheet, column: str) -> np.ndarray:
    return sheet.dates(column).astype("datetime64[D]")


def _is_plain_date(text: str) -> bool:
    return len(set(dates.readings(text).values())) == 1


def _date(text: str) -> np.datetime64:
    if not _is_plain_date(text):
        raise InputError(f"expected a date written as 2024-04-30, found '{text}'")
    return np.datetime64(next(iter(dates.readings(text).values())).date())


def _number(text: str) -> float:
    found = numerals.readings(text)
    if not found or ("," in text and len(set(found.values())) > 1):
        advice = f". {comma_advice(text)}" if found else ""
        raise InputError(f"expected a number written as 1234.5, found '{text}'{advice}")
    return next(iter(found.values()))
