"""A checked scenario."""

import math
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from pestabm import limits
from pestabm.errors import InputError, did_you_mean, located, require_known
from pestabm.io.documents import Document, require_readable_format, validate
from pestabm.io.files import write_together
from pestabm.model.arithmetic import on_floats
from pestabm.model.definition import Model, builtin_models, load_model
from pestabm.model.tape import Tape
from pestabm.scenario.actions import WILD, resolve_action
from pestabm.scenario.clock import regular_times, round_interval, tidy
from pestabm.scenario.field import DIRECTIONS, Field
from pestabm.scenario.overrides import overridden
from pestabm.scenario.parameters import Parameters
from pestabm.scenario.schema import ParameterSetting, Placement, ScenarioFile
from pestabm.scenario.shapes import MostInfested

_MAP_VALUES = 4_000_000  # the default number of maps keeps one statistic within this many values


def _with_controls(file: ScenarioFile, model: Model) -> dict[str, ParameterSetting]:
    """A control that has no value of its own rests at its lower bound until it is optimized."""
    controls = file.optimize.controls if file.optimize else {}
    resting = {name: ParameterSetting(value=low) for name, (low, _) in controls.items() if name not in model.parameters}
    return resting | file.parameters


class Scenario:
    """A model on a field, with a plan of actions. It never changes: `set` returns a changed copy."""

    def __init__(self, document: Document, model: Model, name: str = "scenario") -> None:
        require_readable_format(document.get("format"))
        file = validate(ScenarioFile, document)
        self.document = document
        self.file = file
        self.model = model
        self.name = name
        self.title = file.title or model.title
        self.duration = file.duration or model.defaults.duration
        self.field = Field.of(file.field, model.defaults.area or 100 * model.unit_area)
        self.parameters = Parameters(model, _with_controls(file, model))
        self._check_species_keys()
        self.times = self._output_times()
        self.map_times = self._map_times()
        self.placements = self._placements()
        self.actions = [
            resolve_action(table, number, model, self.field, self.duration, self.parameters.described)
            for number, table in enumerate(file.action, start=1)
        ]
        self.delays = self._delays()
        self._check_actions()
        self._check_ceiling()
        self._check_observations()

    def __repr__(self) -> str:
        return f"<Scenario {self.name}: {self.model.name} on {self.field.describe()}, {len(self.actions)} action(s)>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Scenario, (self.document, self.model, self.name)

    @property
    def species(self) -> list[str]:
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
        own = {name: species.damage_threshold for name, species in self.model.species.items()}
        return {name: level for name, level in (own | self.file.damage_threshold).items() if level is not None}

    @cached_property
    def hop_rates(self) -> np.ndarray:
        """For each individual, as (species, direction)."""
        diffusion = np.array([self.file.dispersal.get(name, 0.0) for name in self.species])
        confined = self.field.cells == 1 and self.field.edge != "open"
        return np.outer(diffusion * (not confined) / self.field.cell_area, np.ones(len(DIRECTIONS)))

    def starting_density(self) -> np.ndarray:
        """As (species, cell), before any action."""
        density = np.zeros((len(self.species), self.field.cells))
        for name, placement, cells in self.placements:
            each = placement.density or (placement.number or 0) / len(cells) / self.cell_units
            density[self.species.index(name), cells] += each
        return density

    def set(self, settings: Mapping[str, Any] | None = None, /, **named: Any) -> "Scenario":
        """A copy with keys changed, as by `--set`: `scenario.set({"action.1.number": 500}, r_h=10)`."""
        document = overridden(self.document, {**(settings or {}), **named}, self.parameters.described)
        same_model = document.get("model") == self.document["model"]
        return Scenario(document, self.model if same_model else load_model(str(document.get("model"))), self.name)

    def with_actions(self, actions: list[Document]) -> "Scenario":
        """A copy with other actions, and without the parameters, question and variants that went with the old ones."""
        formulas = [str(action[key]) for action in actions for key in ("rate", "when") if key in action]
        used = self.model.reads(*(self.model.parse(text, self.parameters.described) for text in formulas))
        spare = [name for name in self.file.parameters if name not in (*self.model.parameters, *used)]
        dropped = [".optimize", ".variants", *(f"parameters.{name}" for name in spare)]
        return self.set({".action": actions or None, **dict.fromkeys(dropped)})

    def untreated(self) -> "Scenario":
        """The same field with no actions."""
        return self.with_actions([])

    def to_toml(self) -> str:
        return tomli_w.dumps(self.document)

    def files(self, name: str) -> dict[str, bytes]:
        """The scenario as a file of this name, and what must lie beside it for it to run anywhere."""
        document, files = self.document, {}
        reference = document["model"]
        if reference not in builtin_models() or load_model(reference).document != self.model.document:
            document = document | {"model": f"{Path(name).stem}.model.toml"}
            files[document["model"]] = tomli_w.dumps(self.model.document).encode()
        return files | {name: tomli_w.dumps(document).encode()}

    def save(self, path: str | Path, *, overwrite: bool = False) -> Path:
        """Write the scenario. A model that is not built in is written beside it."""
        path = Path(path)
        write_together(path.parent, self.files(path.name), overwrite)
        return path

    def _check_species_keys(self) -> None:
        for section in ("initial", "dispersal", "damage_threshold"):
            with located(section):
                for name in getattr(self.file, section):
                    require_known(name, self.species, "species")

    def _output_times(self) -> np.ndarray:
        if self.file.output_times is not None:
            if self.file.output_every is not None:
                raise InputError("expected either output_every or output_times, not both")
            return np.unique(np.minimum([0, *map(tidy, self.file.output_times), self.duration], self.duration))
        every = self.file.output_every or self.model.defaults.output_every or round_interval(self.duration / 100)
        with located("output_every"):
            return np.union1d(regular_times(0, every, self.duration, limits.OUTPUT_TIMES), [self.duration])

    def _map_times(self) -> np.ndarray:
        values_per_map = self.field.cells * len(self.species)
        if self.file.map_every is None and self.file.output_times is not None:
            if len(self.times) * values_per_map * 4 > limits.OUTPUT_VALUES:
                raise InputError(
                    f"output_times: {len(self.times)} maps of this field are too many to keep. Set map_every."
                )
            return self.times
        if self.file.map_every is None:
            most = min(120, max(6, _MAP_VALUES // values_per_map))
            return np.union1d(self.times[:: math.ceil((len(self.times) - 1) / most)], [self.duration])
        with located("map_every"):
            most = limits.OUTPUT_VALUES // (4 * values_per_map)
            return np.union1d(regular_times(0, self.file.map_every, self.duration, most), [self.duration])

    def _placements(self) -> list[tuple[str, Placement, np.ndarray]]:
        placed = []
        for name, species in self.model.species.items():
            for placement in self.file.initial.get(name, [Placement(density=species.initial)]):
                with located(f"initial.{name}"):
                    if isinstance(placement.where, MostInfested):
                        raise InputError("'most_infested' is for actions; nothing is infested before the start")
                    cells = placement.where.cells(self.field)
                    self._check_countable(placement.number, placement.density, len(cells))
                placed.append((name, placement, cells))
        return placed

    def _check_countable(self, number: float | None, density: float | None, cells: int) -> None:
        individuals = number or (density or 0) * self.cell_units * cells
        if individuals > limits.INDIVIDUALS:
            raise InputError(f"{individuals:.3g} individuals is above the limit of {limits.INDIVIDUALS:g}")

    def _delays(self) -> list[float]:
        delays = []
        for process in self.model.processes:
            tape = Tape.of([] if process.delay is None else [process.delay], self.model.formulas)
            for name in set(tape.inputs) & self.parameters.varying:
                raise InputError(f"parameters.{name}: sets the delay of '{process.name}', so it must be one number")
            delay = sum(on_floats(tape, self.parameters.at(0)))
            if not 0 <= delay < math.inf:
                raise InputError(f"parameters: the delay of '{process.name}' is {delay:g}; expected 0 or more")
            delays.append(float(delay))
        return delays

    def _check_actions(self) -> None:
        formulas = [formula for action in self.actions for formula in (action.rate, action.when) if formula is not None]
        question = self.file.optimize
        if question and question.controls and question.minimize:
            with located("optimize.minimize"):
                formulas.append(self.model.parse(question.minimize, self.parameters.described))
        used = self.model.reads(*formulas)
        for name in self.file.parameters:
            if name not in self.model.parameters and name not in used:
                raise InputError(
                    f"parameters.{name}: the model has no such parameter, and no formula in this file uses it. "
                    + did_you_mean(name, self.model.parameters)
                )
        if sum(action.watched for action in self.actions) > limits.CONDITIONS:
            raise InputError(f"action: more than {limits.CONDITIONS} actions have 'when' without a schedule")
        taken = [WILD, *(action.label for action in self.actions), *(process.name for process in self.model.processes)]
        for number, action in enumerate(self.actions, start=1):
            table = action.table
            with located(f"action.{number}"):
                if taken.count(action.label) > 1:
                    raise InputError(
                        f"the name '{action.label}' is taken, by another action, a process or the wild insects"
                    )
                if table.kind == "release":
                    self._check_countable(table.number, table.density, len(action.cells))
                elif table.kind == "set":
                    self._check_countable(None, max(table.to.values()), len(action.cells))

    def _check_ceiling(self) -> None:
        start = self.starting_density().sum() * self.cell_units if self.file.ceiling else 0
        if self.file.ceiling and start > self.file.ceiling:
            raise InputError(f"ceiling: expected more than the {start:,.0f} individuals that the field starts with")

    def _check_observations(self) -> None:
        observations = self.file.observations
        with located("observations"):
            for name, values in observations.items():
                require_known(name, ["time", *self.species], "species")
                if len(values) != len(observations.get("time", [])):
                    raise InputError(f"expected a list 'time' as long as the list '{name}'")
