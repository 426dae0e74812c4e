"""A scenario's tables turned into values: its field, parameters, times, starting densities and actions."""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import cached_property, partial
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pestabm import limits
from pestabm.errors import InputError, located, require_known
from pestabm.io.attachments import Attachments
from pestabm.io.documents import Document, require_readable_format
from pestabm.io.frozen import Sealable, frozen
from pestabm.model.arithmetic import on_floats
from pestabm.model.definition import Model, reachable
from pestabm.model.formula import TIME, Name, names_in, parse
from pestabm.model.schema import WEATHER_UNITS
from pestabm.model.tape import Tape
from pestabm.scenario.actions.base import Action, Setting
from pestabm.scenario.actions.plan import Traps, catch_names, formulas_written, label_of, resolve_action, trap_readings
from pestabm.scenario.clock import regular_times, round_interval, tidy
from pestabm.scenario.field.dispersal import Dispersal, Flights, flights_on
from pestabm.scenario.field.grid import Field
from pestabm.scenario.field.maps import values_in_cells
from pestabm.scenario.field.shapes import CHOSEN_LATER
from pestabm.scenario.georeference import build_field, with_outline_table
from pestabm.scenario.parameters import Parameters
from pestabm.scenario.schema import ParameterSetting, Placement, ScenarioFile, read_scenario_file
from pestabm.scenario.uncertain_keys import place_of
from pestabm.scenario.uncertainty.distributions import flattened
from pestabm.scenario.uncertainty.unknowns import Uncertainty
from pestabm.scenario.weather import Demand, Weather

_MAP_VALUES = 4_000_000  # the default number of maps keeps one statistic within this many values


def resting_controls(file: ScenarioFile, model: Model) -> dict[str, float]:
    """A control that has no value of its own rests at its lower bound until it is optimized."""
    controls = file.optimize.controls if file.optimize else {}
    return {name: low for name, (low, _) in controls.items() if name not in (*model.parameters, *file.parameters)}


def with_controls(file: ScenarioFile, model: Model) -> dict[str, ParameterSetting]:
    return {name: ParameterSetting(value=low) for name, low in resting_controls(file, model).items()} | file.parameters


def parameter_maps(file: ScenarioFile, field: Field) -> dict[str, np.ndarray]:
    maps = {}
    for name, setting in file.parameters.items():
        if setting.file is not None:
            with located(f"parameters.{name}"):
                maps[name] = values_in_cells(setting, field)
    return maps


def delays_of(model: Model, parameters: Parameters) -> list[float]:
    delays = []
    for process in model.processes:
        tape = Tape.of([], {}) if process.delay is None else Tape.of([process.delay], model.formulas)
        if varying := set(tape.inputs) & (parameters.varying | parameters.local):
            raise InputError(f"parameters.{min(varying)}: sets the delay of '{process.name}', so it must be one number")
        delay = sum(on_floats(tape, parameters.at(0)))
        if not 0 <= delay < math.inf:
            raise InputError(f"parameters: the delay of '{process.name}' is {delay:g}; expected 0 or more")
        delays.append(float(delay))
    return delays


def weather_of(
    file: ScenarioFile, model: Model, attachments: Attachments, duration: float, field: Field
) -> Weather | None:
    if file.weather is None:
        return None
    formulas = {name: _words(setting.formula) for name, setting in file.parameters.items() if setting.formula}
    texts = [*file.agents.factors.values()]
    for table in (*file.action, *file.arrival):
        texts += [table.when or "", table.inflow or "", *table.formulas().values()]
    mentioned = _words(" ".join(texts))
    names = [*model.parameters, *model.needs, *(word for words in formulas.values() for word in words), *mentioned]
    wanted = [
        name for name in dict.fromkeys(names) if name not in (TIME, *model.species, *model.formulas, *model.daily)
    ]
    mentioned += _words(file.optimize.minimize or "") if file.optimize else []
    # A name that the model or the scenario gives a value keeps it, unless that value only stands in for the weather.
    given = {name for name in file.parameters if name not in formulas.get(name, ())}
    given |= {name for name in model.parameters if not model.is_stand_in(name)}
    derivable = [name for name in wanted if name in WEATHER_UNITS and name not in given]
    processes = [formula for process in model.processes for formula in (process.rate, process.delay) if formula]
    daily = [formula for rule in model.daily.values() for formula in (rule.start, rule.formula)]
    watched = [Name(name) for name in (*mentioned, *model.outputs)]
    demand = Demand(
        wanted,
        read=_read(model, model.reads(*processes, *daily, *watched), formulas),
        read_at_end=_read(model, model.reads(*watched), formulas),
        derivable=derivable,
        adjusted=formulas,
        left_to_weather={
            name: model.parameters[name].unit if name in model.parameters else WEATHER_UNITS[name]
            for name in wanted
            if name in WEATHER_UNITS and model.is_stand_in(name)
        },
    )
    with located("weather"):
        return Weather(file.weather, attachments, duration, model.time_unit, demand, field)


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d]\w*", text)


def _read(model: Model, names: Iterable[str], formulas: dict[str, list[str]]) -> set[str]:
    """The names whose given values reach one of `names`. `formulas` are those of [parameters]."""
    reached = reachable(names, formulas)
    # A formula replaces the given value, unless it names itself.
    return {name for name in reached - {TIME, *model.species} if name in formulas.get(name, [name])}


class Placed(NamedTuple):
    species: str
    table: Placement
    cells: np.ndarray


def placements(file: ScenarioFile, model: Model, field: Field) -> list[Placed]:
    placed = []
    for name, species in model.species.items():
        for table in file.initial.get(name, [Placement(density=species.initial)]):
            with located(f"initial.{name}"):
                if isinstance(table.where, CHOSEN_LATER):
                    raise InputError(f"'{table.where.shape}' is for actions; nothing is infested before the start")
                placed.append(Placed(name, table, table.where.cells(field)))
    return placed


def density_of(placed: Placed, field: Field, cell_units: float) -> np.ndarray:
    """In each of its cells."""
    name, table, cells = placed
    with located(f"initial.{name}"):
        if (shares := table.where.cell_shares(field)) is not None:
            return (table.number or 0) * shares / cell_units
    if table.file is None:
        return np.full(len(cells), table.density or (table.number or 0) / len(cells) / cell_units)
    with located(f"initial.{name}"):
        density = values_in_cells(table, field)[cells]
        if len(bad := np.flatnonzero((density < 0) | (density > 1e30))):
            found, (x, y) = density[bad[0]], field.centres[cells[bad[0]]]
            raise InputError(f"{table.file}: expected densities from 0 to 1e30, found {found:g} at [{x:g}, {y:g}]")
    return density


def output_times(file: ScenarioFile, duration: float, default_every: float | None) -> np.ndarray:
    if file.output_times is not None:
        if file.output_every is not None:
            raise InputError("expected either output_every or output_times, not both")
        return np.unique(np.minimum([0, *map(tidy, file.output_times), duration], duration))
    every = file.output_every or default_every or round_interval(duration / 100)
    with located("output_every"):
        return np.union1d(regular_times(0, every, duration, limits.OUTPUT_TIMES), [duration])


def map_times(file: ScenarioFile, duration: float, times: np.ndarray, values_per_map: int) -> np.ndarray:
    if file.map_every is None and file.output_times is not None:
        if len(times) * values_per_map * 4 > limits.OUTPUT_VALUES:
            raise InputError(f"output_times: {len(times)} maps of this field are too many to keep. Set map_every.")
        return times
    if file.map_every is None:
        most = min(120, max(6, _MAP_VALUES // values_per_map))
        return np.union1d(times[:: math.ceil((len(times) - 1) / most)], [duration])
    with located("map_every"):
        most = limits.OUTPUT_VALUES // (4 * values_per_map)
        return np.union1d(regular_times(0, file.map_every, duration, most), [duration])


class Intent(NamedTuple):
    names: frozenset[str] = frozenset()  # in use here or before: a plan's threshold is no slip in its untreated field
    zeroed: frozenset[str] = frozenset()  # keys that a variant, a sweep or `set` made 0, to switch something off

    def with_names_of(self, scenario: "ResolvedScenario") -> "Intent":
        model, file, actions = scenario.model, scenario.file, [*scenario.actions, *scenario.arrivals]
        formulas = [*file.agents.formulas, *(part for action in actions for part in action.formulas)]
        formulas += [part for process in model.processes for part in (process.rate, process.delay) if part]
        names = {*model.outputs, *(name for formula in formulas for name in names_in(formula))}
        names.update(*(process.change for process in model.processes), *(action.species for action in actions))
        names.update(re.findall(r"\w+", (file.optimize and file.optimize.minimize) or ""))
        names.update(file.economics.reads(scenario.parameters.described))
        uses = {name: names_in(formula) for name, formula in model.formulas.items()}
        uses |= {name: [*names_in(rule.start), *names_in(rule.formula)] for name, rule in model.daily.items()}
        return self._replace(names=self.names | scenario.parameters.behind(reachable(names, uses)))

    def with_settings(self, settings: Mapping[str, Any]) -> "Intent":
        zeroed = {
            key.lstrip(".") for key, value in settings.items() if isinstance(value, Real | str) and value in (0, "0")
        }
        return self._replace(zeroed=self.zeroed | zeroed)


class ResolvedScenario(Sealable):
    """The values of a scenario. `Scenario` adds the checks of the whole, and the ways to change and save it."""

    _inherited = Intent()  # from the scenarios from which this one was derived

    def __init__(self, document: Document, model: Model, name: str, attachments: Attachments | None) -> None:
        require_readable_format(document.get("format"))
        if "uncertain" in document:
            document = document | {"uncertain": flattened(document["uncertain"])}
        file = read_scenario_file(document)
        self.document = document = with_outline_table(document)
        self.model = model
        self.name = name
        self.attachments = Attachments([Path()]) if attachments is None else attachments.fork()
        self.title = file.title or model.title
        self.duration = file.duration or model.defaults.duration
        area = model.defaults.area or 100 * model.unit_area
        self.field, completed = build_field(file, self.attachments, area)
        self.file = file.model_copy(update={"field": completed})
        check_size(self)
        self.weather = weather_of(file, model, self.attachments, self.duration, self.field)
        weather = self.weather.series if self.weather else {}
        maps = parameter_maps(file, self.field)
        self.parameters = Parameters(model, with_controls(file, model), weather, maps, self.duration)
        described, years = self.parameters.described, self.weather.years if self.weather else ()
        locate = partial(place_of, document=document, parameters=described)
        reserved = ScenarioFile.model_fields
        self.uncertainty = Uncertainty(file.uncertain, self.attachments, described, reserved, locate, years)
        self.model = model = model.allowing(self.everywhere(), self._drawn_signs())
        for section in ("initial", "dispersal", "damage_threshold"):
            with located(section):
                for species in getattr(file, section):
                    require_known(species, self.species, "species")
        self.times = output_times(file, self.duration, model.defaults.output_every)
        self.map_times = map_times(file, self.duration, self.times, self.field.cells * len(self.species))
        self.placements = placements(file, model, self.field)
        self.placed_densities = [density_of(placed, self.field, self.cell_units) for placed in self.placements]
        catches, readings = catch_names(file.action), trap_readings(file.action, self.duration)
        parameters, start = self.parameters, file.weather.start if file.weather else None
        labels = [label_of(table, number) for number, table in enumerate(file.action, start=1)]
        setting = Setting(
            model, self.field, self.duration, parameters.described, catches, readings, parameters.at, start, labels
        )
        self.actions = [resolve_action(table, number, setting) for number, table in enumerate(file.action, start=1)]
        self.arrivals = [resolve_action(table, number, setting) for number, table in enumerate(file.arrival, start=1)]
        self.traps = Traps(self.actions, self.field)
        self.delays = delays_of(model, self.parameters)

    def everywhere(self) -> Iterator[dict[str, Any]]:
        """As `Parameters.everywhere`, in each year of weather that a replicate may draw."""
        years = self.uncertainty.years
        if not (years and self.weather):
            yield from self.parameters.everywhere()
            return
        for some in ([year] for year in years) if self.parameters.maps else [years]:
            yield from self.parameters.for_cases(self.weather.steps_in(some)).everywhere()

    def _drawn_signs(self) -> dict[str, bool]:
        """For each parameter that follows an uncertain value, whether it is sure not to be negative."""
        uncertainty, parameters, signs = self.uncertainty, self.parameters, {}
        for key, place in uncertainty.places.items():
            if place[0] == "parameters":
                signs[place[1]] = bool(uncertainty.parameter_of(key)) and uncertainty.lowest(key) >= 0
            elif place[0] == "weather" and self.weather:
                signs |= dict.fromkeys(self.weather.series, False)
        return signs | {name: False for name in parameters.derived if signs.keys() & parameters.behind([name]) - {name}}

    @cached_property
    def drawn_parameters(self) -> set[str]:
        """Those that differ between replicates."""
        drawn = {*self._drawn_signs(), *(self.weather.series if self.weather and self.uncertainty.years else ())}
        return {name for name in self.parameters.described if drawn & self.parameters.behind([name])}

    @property
    def species(self) -> list[str]:
        """Their names, in the model's order."""
        return list(self.model.species)

    @property
    def cell_units(self) -> float:
        """Ω: the individuals in a cell at density 1."""
        return self.field.cell_area / self.model.unit_area

    @property
    def field_units(self) -> float:
        return self.field.area / self.model.unit_area

    @cached_property
    def damage_thresholds(self) -> dict[str, float]:
        """The density above which a species does damage, by the name of each that has one."""
        own = {name: species.damage_threshold for name, species in self.model.species.items()}
        return frozen({name: level for name, level in (own | self.file.damage_threshold).items() if level is not None})

    @cached_property
    def dispersal(self) -> list[Dispersal]:
        """By species. Nothing moves in a single cell that it cannot leave."""
        confined = self.field.cells == 1 and self.field.edge != "open"
        return [Dispersal() if confined else self.file.dispersal.get(name, Dispersal()) for name in self.species]

    @cached_property
    def hop_rates(self) -> np.ndarray:
        """For each individual, as (species, direction)."""
        return np.array([table.hop_rates(self.field.cell_size) for table in self.dispersal])

    @cached_property
    def flights(self) -> dict[int, Flights]:
        """By the index of each species that makes them."""
        tables = {species: table.flights for species, table in enumerate(self.dispersal)}
        return {species: flights_on(self.field, table) for species, table in tables.items() if table and table.rate}

    @property
    def flight_rates(self) -> np.ndarray:
        return np.array([table.flights.rate if table.flights else 0.0 for table in self.dispersal])

    @property
    def move_rates(self) -> np.ndarray:
        """Hops and flights together, by species."""
        return self.hop_rates.sum(axis=1) + self.flight_rates

    @cached_property
    def intent(self) -> Intent:
        return self._inherited.with_names_of(self)

    def keyed_actions(self) -> Iterator[tuple[str, Action]]:
        """Each action and arrival with its key, such as "action.1"."""
        for section, actions in (("action", self.actions), ("arrival", self.arrivals)):
            yield from ((f"{section}.{number}", action) for number, action in enumerate(actions, start=1))

    def used_parameters(self, actions: Iterable[Document] | None = None) -> Collection[str]:
        """Those that the model or some formula reads; or would, if the plan had these actions and no question."""
        tables = [*self.document.get("arrival", []), *(self.document.get("action", []) if actions is None else actions)]
        formulas = [parse(text) for table in tables for text in formulas_written(table)]
        with located("agents.factors"):
            formulas += self.file.agents.formulas
        question = self.file.optimize
        if actions is None and question and question.controls and question.minimize:
            with located("optimize.minimize"):
                formulas.append(self.model.parse(question.minimize, self.parameters.described))
        read = [*self.model.reads(*formulas), *self.file.economics.reads(self.parameters.described)]
        return self.parameters.behind([*self.model.parameters, *self.model.needs, *read])

    def starting_density(self) -> np.ndarray:
        """As (species, cell), before any action."""
        density = np.zeros((len(self.species), self.field.cells))
        for (name, _, cells), each in zip(self.placements, self.placed_densities, strict=True):
            density[self.species.index(name), cells] += each
        return density


def check_size(scenario: ResolvedScenario) -> None:
    """Before anything is laid out on the field."""
    file, cells = scenario.file, scenario.field.cells
    tables = [*file.action, *file.arrival]
    if len(tables) > limits.ACTIONS:
        raise InputError(f"action: {len(tables):,} actions and arrivals is above the limit of {limits.ACTIONS:,}")
    layers = len(scenario.species) + len(tables) + len(file.parameters) + sum(map(len, file.initial.values()))
    if cells * layers > limits.LAYERED_CELLS:
        raise InputError(
            f"field: {cells:,} cells for each of {layers:,} species, starting populations, parameters and actions is "
            f"above the limit of {limits.LAYERED_CELLS:,} in all. Use larger cells."
        )
    spans = [min(table.until or scenario.duration, scenario.duration) - (table.start or 0) for table in tables]
    firings = [max(span, 0) / table.every for span, table in zip(spans, tables, strict=True) if table.every]
    total = sum(count for count in firings if count <= limits.FIRINGS)  # a larger one is named later
    if total > limits.ALL_FIRINGS:
        raise InputError(f"action: {total:,.0f} firings in all is above the limit of {limits.ALL_FIRINGS:,}")
