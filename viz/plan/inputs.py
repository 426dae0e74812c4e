"""Inputs for times, lists of numbers and names."""

import contextlib
import datetime
import re
from collections.abc import Callable, Sequence
from typing import Any

from pestabm import InputError, Scenario

from ..widgets.inputs import DateInput, Handler, NumberInput, TextInput, read_number
from ..words import date_at, day_in_words, start_of

NARROW, WIDE = "150px", "308px"


def listed(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, list) else [value]


def written(value: Any) -> str:
    return ", ".join(f"{item:.10g}" if isinstance(item, float) else str(item) for item in listed(value))


def words_in(text: str) -> list[str]:
    return re.findall(r"[^,\s]+", text)


def read_time(text: str) -> float | datetime.date:
    """A scenario with a calendar takes dates."""
    if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
        with contextlib.suppress(ValueError):
            return datetime.date.fromisoformat(text)
    return read_number(text)


def read_amount(text: str) -> float | str:
    """A number, or else a formula."""
    return read_number(text) if re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", text) else text


def read_pair(text: str) -> list[float]:
    if len(words := words_in(text)) != 2:
        raise InputError(f"expected two numbers, such as 4, 12; found '{text[:40]}'")
    return [read_number(word) for word in words]


def read_points(text: str) -> list[list[float]]:
    return [read_pair(part.strip()) for part in text.split(";") if part.strip()]


def written_points(points: Sequence[Any]) -> str:
    return "; ".join(map(written, points)) if points and isinstance(points[0], list) else written(list(points))


def Number(label: str, value: float | None, on_value: Handler, unit: str = "", optional: bool = False) -> Any:
    width = (
        f"{7 * len(label + unit) + 50}px" if (optional or len(label) > 19) and len(label + unit) > 15 else NARROW
    )  # an empty box holds its label and unit
    return NumberInput(label, value, on_value, optional, unit=unit, width=width).key(label)


def in_days(scenario: Scenario, time: float | datetime.date) -> float:
    return (time - (start_of(scenario) or time)).days if isinstance(time, datetime.date) else time


def Day(label: str, scenario: Scenario, time: float | datetime.date | None, on_time: Handler) -> Any:
    """A time of a scenario that has a calendar. It is kept in days, so that the plan moves with its season."""

    def take(date: datetime.date | None) -> str | None:
        if date and not 0 <= in_days(scenario, date) <= scenario.duration:
            first, last = (date_at(scenario, time) or date for time in (0, scenario.duration))
            raise InputError(f"the season runs from {day_in_words(first)} to {day_in_words(last)}")
        return on_time(date and in_days(scenario, date))

    return DateInput(label, None if time is None else date_at(scenario, in_days(scenario, time)), take)


def Percent(label: str, share: float | None, on_share: Handler, optional: bool = False) -> Any:
    def take(percent: float | None) -> str | None:
        if percent is not None and not 0 <= percent <= 100:
            raise InputError("expected 0 to 100")
        return on_share(None if percent is None else float(f"{percent / 100:.12g}"))

    return Number(label, None if share is None else 100 * share, take, "%", optional)


def Typed(label: str, text: str, read: Callable[[str], Any], on_value: Handler, **look: str) -> Any:
    """Emptying it gives None."""
    look = {"width": NARROW} | look
    return TextInput(label, text, lambda typed: on_value(read(typed) if typed else None), **look).key(label)
