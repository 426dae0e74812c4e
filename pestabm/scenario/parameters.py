"""The values that a scenario's parameters take, as time passes and from cell to cell."""

import bisect
import copy
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from pestabm.errors import InputError, located
from pestabm.io.frozen import Sealable, frozen
from pestabm.model.arithmetic import on_arrays
from pestabm.model.definition import Model, in_order_of_use, reachable, require_usable_name
from pestabm.model.formula import parse_among
from pestabm.model.schema import DAY_LENGTH, DAY_OF_YEAR, WEATHER_UNITS, Parameter
from pestabm.model.tape import Tape
from pestabm.scenario.clock import tidy
from pestabm.scenario.schema import ParameterSetting
from pestabm.scenario.weather import DAY_NAMES
from pestabm.scenario.weather.daily import DailyValues

Steps = tuple[list[float], Any]  # times, and the value that holds from each: a list, or an array by (time, case)
NOTE_KEYS = {"unit", "meaning", "range", "source"}
_DOUBTFUL = ("illustrative", "borrowed")  # marks that outlast a rounding or a rescaling
_TABLE_VALUES = 200_000  # times by cells, that are worked out at once


def is_rounding_of(first: float, second: float) -> bool:
    """Whether they agree to the four digits that tables show. A value that was copied from one is no new knowledge."""
    return math.isclose(first, second, rel_tol=5e-4)


class Parameters(Sealable):
    """The model's defaults, under the scenario's settings and maps, under the weather, under formulas of all those.

    `described` gives each one's `value`, `unit`, `meaning`, `range` and `source`, by name. It, `steps` and `at` give
    field means. `local` names those that differ from cell to cell. The model's [daily] values are among them.
    """

    def __init__(
        self,
        model: Model,
        settings: Mapping[str, ParameterSetting],
        weather: Mapping[str, np.ndarray],
        maps: Mapping[str, np.ndarray],
        duration: float,
    ) -> None:
        self._model, self._duration = model, duration
        self.described = dict(model.parameters)
        self.steps: dict[str, Steps] = {}
        self.maps = dict(maps)
        for name, setting in settings.items():
            with located(f"parameters.{name}"):
                self._apply(name, setting)
        for name, values in weather.items():
            with located("weather"):
                self._take_weather(name, values)
        self._given = {name: parameter.value for name, parameter in self.described.items()}
        self._given_steps = dict(self.steps)
        self._cases = 1
        self.formulas = self._ordered_formulas(settings)
        self.local = set(self.maps)
        self._derive(settings)
        self._require_needs()
        self._daily = DailyValues(model, duration)
        self._daily_tables: dict[tuple[bytes, ...], tuple[np.ndarray, np.ndarray]] = {}
        if model.daily:
            self._add_daily()
        self.described, self.maps, self.steps = map(frozen, (self.described, self.maps, self.steps))
        self.seal()

    def _require_free(self, name: str) -> None:
        require_usable_name(name)
        model = self._model
        if name in model.daily:
            raise InputError(f"'{name}' is worked out each day, in the model's [daily]. Change it there.")
        if name in model.names and name not in (*model.parameters, *model.needs):
            hint = "Set its starting density in [initial]." if name in model.species else "Change it in the model."
            raise InputError(f"'{name}' is a {'species' if name in model.species else 'formula'}. {hint}")

    def _describe(self, name: str, value: float, source: str, setting: ParameterSetting | None = None) -> None:
        notes = setting.model_dump(include=NOTE_KEYS, exclude_defaults=True) if setting else {}
        old = self.described.get(name)
        unchanged = old is not None and old.value == value and name not in (*self.steps, *self.maps)
        if old is not None and old.status in _DOUBTFUL and source == "scenario" and name not in self.maps:
            unchanged = is_rounding_of(old.value, value)  # even if it holds only until the first step
        update = {"value": value, **({} if unchanged else {"source": source}), **notes}
        self.described[name] = (old or Parameter(value=0, unit=WEATHER_UNITS.get(name, ""))).model_copy(update=update)

    def _apply(self, name: str, setting: ParameterSetting) -> None:
        self._require_free(name)
        value = float(self.maps[name].mean()) if name in self.maps else setting.value
        if setting.times and setting.values:
            times, values = [tidy(time) for time in setting.times], list(setting.values)
            if times[0] > 0:
                if name not in self.described:
                    raise InputError("expected times to begin at 0, because the model gives this name no value")
                times, values = [0.0, *times], [self.described[name].value, *values]
            self.steps[name] = (times, values)
            value = values[0]
        if value is not None:
            self._describe(name, value, "scenario", setting)

    def _take_weather(self, name: str, values: np.ndarray) -> None:
        self._require_free(name)
        if name in self.steps or name in self.maps:
            raise InputError(f"a column sets '{name}', and so does [parameters]. Remove one, or rename the column.")
        self.steps[name] = (np.arange(float(len(values))).tolist(), values.tolist())
        self._describe(name, float(values[0]), "weather")

    def _ordered_formulas(self, settings: Mapping[str, ParameterSetting]) -> dict[str, Tape]:
        """In its own formula, a name stands for the value that it would have without that formula."""
        texts = {name: setting.formula for name, setting in settings.items() if setting.formula is not None}
        tapes = {}
        for name, text in texts.items():
            with located(f"parameters.{name}"):
                known = [*self.described, *(other for other in texts if other != name)]
                tapes[name] = Tape.of([parse_among(text, known, "parameter", self._model.daily)], {})
                if daily := [read for read in tapes[name].inputs if read in self._model.daily]:
                    raise InputError(
                        f"'{daily[0]}' is worked out from the parameters. Read it in the model's formulas."
                    )
        with located("parameters"):
            uses = {name: [read for read in tape.inputs if read != name] for name, tape in tapes.items()}
            return {name: tapes[name] for name in in_order_of_use(uses)}

    def _derive(self, settings: Mapping[str, ParameterSetting]) -> None:
        times = sorted({0.0, *self.change_times}) if self.formulas else []
        means = []
        for time in times:
            values = self._before_daily(time, self.maps)
            means.append({name: float(np.mean(values[name])) for name in self.formulas})
            for name, mean in means[-1].items():
                if np.isfinite(mean):
                    continue
                if time < self._duration or len(means) == 1:
                    raise InputError(f"parameters.{name}: the formula is {mean} at time {time:g}")
                means[-1][name] = means[-2][name]  # the day on which the run ends moves no rate
        for name, tape in self.formulas.items():
            if self.local.intersection(tape.inputs):
                self.local.add(name)
            if self.varying.intersection(tape.inputs):
                self.steps[name] = (times, [each[name] for each in means])
            else:
                self.steps.pop(name, None)
            inherited = name in tape.inputs and self.described[name].status in _DOUBTFUL
            source = self.described[name].source if inherited else "scenario"
            self._describe(name, means[0][name], source, settings[name])

    def _require_needs(self) -> None:
        for name in self._model.needs:
            if name not in self.described:
                sources = {DAY_OF_YEAR: "a 'start' date", DAY_LENGTH: "a 'start' date and a 'latitude'"}
                source = sources.get(name, "a 'file' that has that column")
                raise InputError(
                    f"the model reads '{name}', which has no value. Give the scenario a table [weather] with {source}, "
                    f"or give {name} a constant value under [parameters]."
                )

    def _add_daily(self) -> None:
        daily, unit = self._daily, self._model.time_unit
        if unit.casefold() not in DAY_NAMES:
            raise InputError(f"daily: these need a model whose time_unit is 'day', and this one's is '{unit}'")
        table, places = self._daily_table(self.maps)
        means = table @ (np.bincount(places) / len(places))
        for slot, (name, rule) in enumerate(daily.rules.items()):
            if len(bad := np.flatnonzero(~np.isfinite(means[:, slot]))):
                raise InputError(
                    f"daily.{name}: the value is {means[bad[0], slot]} on day {bad[0]}. Keep divisors, and what is "
                    "under a root or a logarithm, above 0 with max(…), and cap what grows with min(…)."
                )
            # Every day is a step, even with no change: at other values of the parameters there may be one.
            self.steps[name] = (np.arange(len(table), dtype=float).tolist(), means[:, slot].tolist())
            start, keys = float(means[0, slot]), rule.table
            self.described[name] = Parameter(value=start, unit=keys.unit, meaning=keys.meaning, source="daily")
            if self.local & self.behind([name]):
                self.local.add(name)

    def _daily_table(self, maps: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """As (day, name, kind of cell), and the kind of each cell. The last few are kept, since each takes a while."""
        read = self.behind(self._daily.inputs)
        names = sorted(maps.keys() & read)
        key = tuple(name.encode() + np.asarray(maps[name], float).tobytes() for name in names)
        if (found := self._daily_tables.get(key)) is None:
            kinds, places = _distinct({name: maps[name] for name in names})
            if self._cases > 1 and any(np.ndim(self._given_steps.get(name, ((), ()))[1]) > 1 for name in read):
                places = np.arange(self._cases)
            table = self._daily.table(lambda times: self._before_daily(times, kinds), int(places.max()) + 1)
            if len(self._daily_tables) > 3:
                self._daily_tables.clear()
            found = self._daily_tables[key] = (table, places)
        return found

    def for_cases(self, steps: Mapping[str, Steps]) -> "Parameters":
        """A copy whose `in_cells` and `everywhere` follow these steps, with a case in place of each cell.

        Beside maps there can be only one case.
        """
        changed, cases = copy.copy(self), max((levels.shape[1] for _, levels in steps.values()), default=1)
        vars(changed).update(_given_steps=self._given_steps | dict(steps), _cases=cases, _daily_tables={})
        return changed

    @property
    def varying(self) -> set[str]:
        return set(self.steps)

    @property
    def change_times(self) -> set[float]:
        return {time for times, _ in self.steps.values() for time in times}

    def behind(self, names: Iterable[str]) -> set[str]:
        """These names, and those that their formulas and daily rules read."""
        found = reachable(names, self._daily.reads)
        for name, tape in reversed(self.formulas.items()):
            found.update(tape.inputs if name in found else ())
        return found

    @property
    def derived(self) -> set[str]:
        """Those that are worked out from others."""
        return {*self.formulas, *self._daily.rules}

    def at(self, time: float) -> dict[str, float]:
        """Each parameter's value by name, as it holds from `time` until the next change."""
        return {name: parameter.value for name, parameter in self.described.items()} | _levels(self.steps, time)

    def in_cells(self, time: Any, maps: Mapping[str, np.ndarray]) -> dict[str, Any]:
        """The same, as arrays where they are local. `maps` is `self.maps`, or the same few cells of each.

        `time` may be a column of times, which gives those that change a row for each.
        """
        values = self._before_daily(time, maps)
        if self._daily.rules:
            table, places = self._daily_table(maps)
            day = np.minimum(time, len(table) - 1).astype(np.intp)
            for slot, name in enumerate(self._daily.rules):
                if name not in maps:
                    values[name] = table[day, slot, places if table.shape[2] > 1 else 0]
        return values

    def everywhere(self) -> Iterator[dict[str, Any]]:
        """Every combination of values that the run meets, in batches that are shaped as `in_cells` shapes them."""
        kinds, places = _distinct(self.maps)
        times = np.array(sorted(time for time in {0.0, *self.change_times} if time < self._duration))
        size = max(_TABLE_VALUES // (int(places.max()) + self._cases), 1)
        for first in range(0, len(times), size):
            yield self.in_cells(times[first : first + size, None], kinds)

    def _before_daily(self, time: Any, maps: Mapping[str, np.ndarray]) -> dict[str, Any]:
        given = self._given | _levels(self._given_steps, time)
        values: dict[str, Any] = {name: np.asarray(value, float)[()] for name, value in given.items()} | dict(maps)
        for name, tape in self.formulas.items():
            (values[name],) = on_arrays(tape, values)
        return values


def _distinct(maps: Mapping[str, np.ndarray]) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The maps' values in each kind of cell, and the kind of each cell."""
    if not maps:
        return {}, np.zeros(1, np.intp)
    kinds, places = np.unique(np.column_stack(np.broadcast_arrays(*maps.values())), axis=0, return_inverse=True)
    return dict(zip(maps, kinds.T, strict=True)), places.ravel()


def _levels(steps: Mapping[str, Steps], time: Any) -> dict[str, Any]:
    if np.ndim(time):
        found = {name: np.searchsorted(times, time, "right") - 1 for name, (times, _) in steps.items()}
        return {
            name: levels[found[name][:, 0]] if getattr(levels, "ndim", 1) > 1 else np.take(levels, found[name])
            for name, (_, levels) in steps.items()
        }
    return {name: levels[bisect.bisect_right(times, time) - 1] for name, (times, levels) in steps.items()}
