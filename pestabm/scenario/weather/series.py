"""The weather of a run: a value for each of its days, in each year that it may draw."""

import calendar
import datetime
import math
from collections.abc import Collection, Sequence

import numpy as np

from pestabm.errors import InputError, located
from pestabm.io.attachments import Attachments
from pestabm.model.schema import DAY_LENGTH, DAY_OF_YEAR, TEMP
from pestabm.scenario.field.grid import Field
from pestabm.scenario.weather.choice import Choice, Demand
from pestabm.scenario.weather.daylight import day_length, days_of_year, latitude_of
from pestabm.scenario.weather.degree_days import DAILY_DEGREE_DAYS, DEGREE_DAYS
from pestabm.scenario.weather.record import Record, date_of, record_of
from pestabm.scenario.weather.season import Season
from pestabm.scenario.weather.sources import Sources
from pestabm.scenario.weather.table import WeatherTable

DAY_NAMES = ("day", "days", "d")
_LONGEST_RUN = 4e6  # days: no calendar goes further


class Weather:
    """`series` has a value for each day of the run, for those of the wanted names that the file has.

    `years` holds the series of each year that a replicate may draw, and `series` is that of the `year` nearest the start.
    """

    def __init__(
        self, table: WeatherTable, files: Attachments, duration: float, time_unit: str, demand: Demand, field: Field
    ) -> None:
        if time_unit.casefold() not in DAY_NAMES:
            raise InputError(f"dates need a model whose time_unit is 'day', and this one's is '{time_unit}'")
        self._table, self._demand, self._duration = table, demand, duration
        self.year = table.start.year
        self.years: dict[int, dict[str, np.ndarray]] = {}
        self.series: dict[str, np.ndarray] = {}
        self.notes: list[str] = []
        names = [name for name in demand.derivable if name in (DAY_OF_YEAR, DAY_LENGTH)]
        self._latitude = table.latitude
        if self._latitude is None and DAY_LENGTH in names and table.file is None:
            self._latitude = latitude_of(field)
        if table.file is not None:
            self._read_file(table.file, files, field)
        self._add_calendar([name for name in names if name not in self.series])

    def steps_in(self, years: Sequence[int]) -> dict[str, tuple[list[float], np.ndarray]]:
        """By name, the days and the values on them as (day, one of these years)."""
        tables = {name: np.column_stack([self.years[year][name] for year in years]) for name in self.years[self.year]}
        return {name: (np.arange(float(len(table))).tolist(), table) for name, table in tables.items()}

    def _length(self, name: str) -> int:
        """In days."""
        if name in self._demand.read_at_end:
            return math.floor(self._duration + 1e-9) + 1
        return math.ceil(self._duration - 1e-9)

    def _add_calendar(self, names: Collection[str]) -> None:
        if self._table.latitude is not None and DAY_LENGTH not in names:
            self.notes.append(
                "weather.latitude: this has no effect, because nothing reads the day_length that it gives."
            )
        for name in names if 1e-9 < self._duration <= _LONGEST_RUN else ():
            days = days_of_year(self._table.start, self._length(name))
            if name == DAY_OF_YEAR:
                self.series[name] = days
            elif self._latitude is not None:
                self.series[name] = day_length(days, self._latitude)
        for series in self.years.values():  # every year has the calendar of `start`
            series |= {name: self.series[name] for name in names if name in self.series}

    def _read_file(self, file: str, files: Attachments, field: Field) -> None:
        table, demand = self._table, self._demand
        extremes = (table.degree_days.low, table.degree_days.high) if table.degree_days else ()
        with located(file):
            record = record_of(
                files.read(file), table, (*demand.wanted, *table.columns.values(), *filter(None, extremes))
            )
            season = None if table.years else Season(record, table.start, self._duration, table.fill_gaps)
            sources = Sources(record, table)
            choice = Choice(record, sources, table, demand)
            if season:
                self.series = self._series(season, choice)
            else:
                self._read_years(record, choice)
            if self._latitude is None and DAY_LENGTH in demand.derivable and DAY_LENGTH not in self.series:
                self._latitude = latitude_of(field)
                if self._latitude is None and record.latitude is not None:
                    self._latitude = record.latitude
                    sources.told[DAY_LENGTH] = f"{DAY_LENGTH} follows its latitude, {record.latitude:g}"
            told = "; ".join([*sources.told.values(), *record.remarks])
            provider = record.product[0] if sources.told else record.layout.provider
        reading = [f"Read as {provider}: {told}." if provider else f"As read, {told}."] if told else []
        self.notes = [
            f"{file}: {note}" for note in dict.fromkeys([*reading, *record.sheet.notes, *self.notes, *choice.notes])
        ]
        if DAY_LENGTH not in sources.told and not any(name in demand.read for name in self.series):
            self.notes.append(
                f"{file} has no effect: no rate or action reads any of its columns "
                f"({', '.join(record.sheet.columns)}). Name one in a formula, or give it to a parameter with 'columns'."
            )

    def _series(self, season: Season, choice: Choice) -> dict[str, np.ndarray]:
        series = {
            name: season.daily(source).values
            for name, source in choice.sources.items()
            if not (name == TEMP and choice.halfway)
        }
        if choice.halfway:
            series[TEMP] = season.halfway(*choice.halfway, choice.sources.get(TEMP))
        if table := self._table.degree_days:
            series[DAILY_DEGREE_DAYS] = season.degree_days(*choice.extremes, table)
        series = {name: values[: self._length(name)] for name, values in series.items()}
        if table:
            series[DEGREE_DAYS] = np.concatenate([[0], np.cumsum(series[DAILY_DEGREE_DAYS][: season.length])])
        self.notes += season.notes
        return series

    def _read_years(self, record: Record, choice: Choice) -> None:
        table, first, last = self._table, date_of(record.first), date_of(record.last)
        if not record.has_years:
            raise InputError("years: the record's dates have no year. Add a column 'year', or leave out 'years'.")
        listed, gaps = isinstance(table.years, list), []
        for year in sorted(table.years) if isinstance(table.years, list) else range(first.year, last.year + 1):
            start = _same_day_in(year, table.start)
            if not listed and (start < first or self._duration - 1e-9 > (last - start).days + 1):
                continue
            try:
                self.years[year] = self._series(Season(record, start, self._duration, table.fill_gaps), choice)
            except InputError as error:
                if listed:
                    raise InputError(f"years: in {year}, {error}") from None
                gaps.append(f"The year {year} is left out: {error}")
        if not self.years:
            raise InputError(
                f"years: the record, from {first} to {last}, has no year in which a run of {self._duration:g} days can "
                f"start on {table.start.day} {table.start:%B}. {' '.join(gaps[:1])}".strip()
            )
        self.notes += gaps
        if len(self.years) == 1 and not listed:
            self.notes.append(f"Only {min(self.years)} covers the whole run, so every replicate has the same weather.")
        self.year = min(self.years, key=lambda year: abs(year - table.start.year))
        self.series = dict(self.years[self.year])


def _same_day_in(year: int, date: datetime.date) -> datetime.date:
    lacks_it = (date.month, date.day) == (2, 29) and not calendar.isleap(year)
    return datetime.date(year, date.month, 28 if lacks_it else date.day)
