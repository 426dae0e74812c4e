"""Which days a plan covers, given the weather record and the counts."""

import datetime
import functools
from typing import NamedTuple

import pestabm
from pestabm import InputError, Scenario

from ..pest.known import PESTS
from ..plan.editor import Table, changed

_DAY = datetime.timedelta(1)
_FRESH = 60 * _DAY  # counts that end no longer ago than this are of the season to be treated
_LEAD = 7 * _DAY  # before a first release can be made
_LONGEST, _AHEAD = 365, 180  # days


class Span(NamedTuple):
    first: datetime.date
    last: datetime.date


def on_dates(scenario: Scenario, start: datetime.date, days: float, weather: Table | None = None) -> Scenario:
    """In the recorded weather of those days; or, if the record lacks them, in that of the same days of other years."""
    table = changed(scenario.document.get("weather", {}) if weather is None else weather, start=start, years=None)
    try:
        return scenario.set({".weather": table, ".duration": days})
    except InputError:
        if "file" not in table:
            raise
        return scenario.set({".weather": table | {"years": "all"}, ".duration": days})


def usual_days(scenario: Scenario) -> float:
    """Of a season of this pest, whatever an earlier record has cut it to."""
    pest = PESTS.get(scenario.document["model"])
    return min(_example_days(pest.example), _LONGEST) if pest else _AHEAD


@functools.cache
def _example_days(name: str) -> float:
    return pestabm.load(name).duration


def _next_anniversary(date: datetime.date, after: datetime.date) -> datetime.date:
    """The first on or after that day."""
    day = min(date.day, 28) if date.month == 2 else date.day
    return next(it for year in (after.year, after.year + 1) if (it := datetime.date(year, date.month, day)) >= after)


def in_coming_season(
    scenario: Scenario, weather: Table | None, record: Span | None, counted: Span | None, today: datetime.date
) -> Scenario:
    """Fresh counts are carried on from. Otherwise it is their time of year, or the scenario's, when that next comes."""
    wanted = usual_days(scenario)
    if counted:
        usual = counted.first
    elif scenario.file.weather:
        usual = scenario.file.weather.start
    else:
        usual = record.first if record else today
    room = (record.last - _next_anniversary(usual, record.first)).days if record else _LONGEST + _AHEAD
    if record and not counted and room < wanted / 2:
        usual, room = record.first, (record.last - record.first).days
    if counted and today - counted.last <= _FRESH:
        wait = (max(today, counted.last) + _LEAD - counted.first).days
        if room > wait + _LEAD.days:
            return on_dates(_starting(scenario, wait), counted.first, min(wait + _AHEAD, room), weather)
    start = _next_anniversary(usual, max(today, counted.last) + _DAY if counted else today)
    days = max(min(wanted, room), 1)
    return on_dates(_starting(scenario, 0), start, days, weather)


def _starting(scenario: Scenario, day: int) -> Scenario:
    """With its repeated actions from that day on."""
    actions = scenario.document.get("action", [])
    return scenario.set(
        {".action": [changed(it, start=day, until=None) if "every" in it else it for it in actions] or None}
    )
