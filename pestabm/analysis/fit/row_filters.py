"""Filters such as 'trt=Control' or 'date>=2001-06-01' that choose a table's rows."""

import operator
import re

import numpy as np

from pestabm.errors import InputError
from pestabm.io.tables import Sheet, dates, numerals
from pestabm.io.tables.cells import is_gap, tidy

_FILTER = re.compile(r"([^<>=!]+)(<=|>=|!=|==|=|<|>)(.*)", re.DOTALL)
_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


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
        raise InputError(f"expected a number written as 1234.5, found '{text}'")
    return next(iter(found.values()))
