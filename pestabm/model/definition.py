"""The checked model: species, parameters and processes."""

import graphlib
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pestabm import limits
from pestabm.errors import InputError, located, require_known
from pestabm.io import display
from pestabm.io.attachments import Attachments
from pestabm.io.documents import Document, document_from, read_document, require_readable_format, validate
from pestabm.io.frozen import Sealable, frozen
from pestabm.io.mistakes import explaining_mistakes
from pestabm.model.arithmetic import never_negative, on_arrays
from pestabm.model.curves import curve_formula
from pestabm.model.equations import Splitter
from pestabm.model.formula import KEYWORDS, TIME, Formula, is_name, names_in, parse_among
from pestabm.model.process import Process
from pestabm.model.schema import WEATHER_UNITS, Curve, Daily, ModelFile, ProcessTable
from pestabm.model.stages import Stage
from pestabm.model.tape import Tape

PEST_ROLES = ("pest", "egg")
_RESULT_COLUMNS = ("replicate", "time")


class DailyRule(NamedTuple):
    table: Daily
    start: Formula
    formula: Formula  # the next value, or what is summed


class Model(Sealable):
    """The `species` (by name) and the processes that change their numbers, with a `title` and a `time_unit`."""

    def __init__(self, document: Document, name: str = "model", reversible: Collection[int] = ()) -> None:
        """`reversible` are the terms of [equations] that can be negative, beyond those that are at the model's values."""
        with explaining_mistakes(document, ModelFile.model_fields):
            self._read(document, name)
            self._read_processes(reversible)
        for part in ("document", "species", "parameters", "formulas", "processes"):
            setattr(self, part, frozen(getattr(self, part)))
        self.seal()

    def __deepcopy__(self, memo: dict) -> "Model":
        return self

    def _read(self, document: Document, name: str) -> None:
        require_readable_format(document.get("format"))
        if "model" in document and "species" not in document:
            raise InputError(f"is a scenario, and a model is needed here. Its own model is '{document['model']}'.")
        file = validate(ModelFile, document)
        self.document = document
        self.name = name
        self.title = file.title or name
        self.description = file.description
        self.time_unit = file.time_unit
        self.unit_area = file.unit_area
        self.species = file.species
        self.parameters = file.parameters
        self.defaults = file.defaults
        self.outputs = file.outputs
        self.file = file
        self.names = _distinct_names(file)
        self.needs: list[str] = []  # the weather that it reads and gives no value
        self.curves: dict[str, tuple[Curve, Formula]] = {}  # each with its argument
        self.formulas = self._ordered_formulas()  # the outputs too
        self.daily = {name: self._daily_rule(name, table) for name, table in file.daily.items()}

    def _read_processes(self, reversible: Collection[int]) -> None:
        self.processes: list[Process] = []
        mistakes = []
        for number, table in enumerate(self.file.process, start=1):
            try:
                self.processes.append(self._process(table, f"process.{number}"))
            except InputError as error:
                mistakes.append(str(error))
        if mistakes:
            raise InputError("\n  ".join(mistakes[:5]))
        splitter = Splitter(self.species, self.formulas)
        flows = splitter.flows({name: self._equation(name, text) for name, text in self.file.equations.items()})
        self.terms = [flow.term.size for flow in flows]
        usual = dict.fromkeys(self.names, 1.0) | {name: each.value for name, each in self.parameters.items()}
        self.reversible = {*reversible, *self._signed_terms(usual, {})}
        self.tables = list(self.file.process)  # with those that the equations became
        for table, rate, signed_rate in splitter.lowered(flows, self.reversible):
            process = self._process(table, f"equations.{next(iter(table.change))}")
            self.processes.append(replace(process, rate=rate, signed_rate=signed_rate))
            self.tables.append(table)
        if len(self.tables) > limits.PROCESSES:
            raise InputError(f"equations: {len(self.tables)} processes is above the limit of {limits.PROCESSES}")
        self.stages = self._stages()

    def __repr__(self) -> str:
        return f"<Model {self.name}: {', '.join(self.species)}>"

    def _repr_html_(self) -> str:
        species = [(name, each.role, f"{each.initial:g}", each.meaning) for name, each in self.species.items()]
        values = [
            (name, f"{each.value:g}", each.unit, each.meaning, each.source) for name, each in self.parameters.items()
        ]
        return display.card(
            self.title,
            display.text(self.file.description),
            display.table(["Species", "Role", f"At the start, {self.density_unit}", "Meaning"], species),
            display.table(*self.process_table),
            display.folded("Parameters", display.table(["Name", "Value", "Unit", "Meaning", "Source"], values)),
            display.folded("Formulas", display.table(["Name", "Formula"], self.definitions.items())),
            display.folded("References", display.text("\n".join(self.file.references))),
        )

    @property
    def process_table(self) -> tuple[list[str], list[tuple[str, str, str]]]:
        """Its headings, and its rows."""
        return ["Process", "Rate", "Change"], [(each.name, each.rate, each.describe_change()) for each in self.tables]

    @property
    def density_unit(self) -> str:
        """In words, such as "per m²"."""
        known: dict[float, str] = {1: "m²", 10_000: "ha", 1_000_000: "km²"}
        return f"per {known.get(self.unit_area, f'{self.unit_area:g} m²')}"

    def with_role(self, *roles: str) -> list[str]:
        """The names of the species that have any of these `roles`, such as "pest"."""
        return [name for name, species in self.species.items() if species.role in roles]

    @property
    def counted_pests(self) -> list[str]:
        """The species that pest-days count: eggs only if there is no later stage."""
        return self.with_role("pest") or self.with_role("egg")

    @property
    def headline(self) -> str:
        """What a result speaks of first: the output that adds up the counted pests, or else the first of them.

        A mosquito's fertile females alone would overstate what sterile males achieve, since the others still bite.
        """
        pests = self.counted_pests
        for name, output in self.outputs.items():
            if len(pests) > 1 and sorted(term.strip() for term in output.formula.split("+")) == sorted(pests):
                return name
        return (pests or list(self.species))[0]

    @property
    def definitions(self) -> dict[str, str]:
        """The text of each formula, curve, daily value and output, by name."""
        texts = {name: str(entry) for name, entry in self.file.formulas.items()}
        for name, table in self.file.daily.items():
            days = f"the last {table.days} days" if table.days else "the days so far"
            rule = f"the sum of {table.sum} over {days}" if table.next is None else f"each midnight {table.next}"
            texts[name] = f"{table.start} at the start, then {rule}"
        return texts | {name: output.formula for name, output in self.outputs.items()}

    def parse(self, text: str, also: Iterable[str] = ()) -> Formula:
        """Parse a formula that may use the model's names, `t`, `pi`, and the names in `also`."""
        return parse_among(text, [*self.names, *also, TIME])

    def reads(self, *formulas: Formula) -> list[str]:
        """The species, parameters, daily values and `t` that these formulas read, through sub-formulas too."""
        return Tape.of(formulas, self.formulas).inputs

    def is_stand_in(self, name: str) -> bool:
        """Whether the model leaves this name to the weather, if there is any."""
        return name in self.needs or (name in self.parameters and self.parameters[name].status == "weather")

    def allowing(self, values: Iterable[Mapping[str, Any]], drawn: Mapping[str, bool] | None = None) -> "Model":
        """The model, or a copy in which no term of its equations stops a run at any of these parameters' values.

        Of the `drawn` ones it is known only whether they are sure not to be negative.
        """
        signed = {index for each in values for index in self._signed_terms(each, drawn or {})} if self.terms else set()
        return self if signed <= self.reversible else Model(self.document, self.name, signed | self.reversible)

    def _signed_terms(self, values: Mapping[str, Any], drawn: Mapping[str, bool]) -> list[int]:
        if not self.terms:
            return []
        constants, varying = Tape.of(self.terms, self.formulas).split([*self.species, TIME, *drawn])
        found = on_arrays(constants, {name: np.asarray(values[name], float) for name in constants.inputs})
        signs = {f"#{slot}": not np.any(value < 0) for slot, value in enumerate(found)}
        safe = never_negative(varying, dict.fromkeys(varying.inputs, True) | signs | dict(drawn))
        return [index for index, is_safe in enumerate(safe) if not is_safe]

    def _own_formula(self, text: str, may_read_outputs: bool = False) -> Formula:
        formula = parse_among(text, [*self.names, TIME], unlisted=WEATHER_UNITS)
        for name in names_in(formula):
            if name in self.outputs and not may_read_outputs:
                raise InputError(f"'{name}' is an output, which describes the whole field. Move it to [formulas].")
            if name in WEATHER_UNITS and name not in self.names:
                self.needs.append(name)
                self.names.append(name)
        return formula

    def _ordered_formulas(self) -> dict[str, Formula]:
        formulas = {}
        for name, entry in self.file.formulas.items():
            with located(f"formulas.{name}"):
                if isinstance(entry, str):
                    formulas[name] = self._own_formula(entry)
                else:
                    self.curves[name] = (entry, self._own_formula(entry.of))
                    formulas[name] = curve_formula(*self.curves[name])
        for name, output in self.outputs.items():
            with located(f"outputs.{name}"):
                formulas[name] = self._own_formula(output.formula, may_read_outputs=True)
        with located("formulas"):
            order = in_order_of_use({name: names_in(formula) for name, formula in formulas.items()})
        return {name: formulas[name] for name in order}

    def _daily_rule(self, name: str, table: Daily) -> DailyRule:
        formulas = []
        for key in ("start", "sum" if table.next is None else "next"):
            with located(f"daily.{name}.{key}"):
                formulas.append(self._own_formula(getattr(table, key)))
                for read in self.reads(formulas[-1]):
                    if read in self.species:
                        raise InputError(
                            f"a daily value follows the weather, and cannot read the species '{read}'. "
                            "Make it a species, with processes of its own."
                        )
                    if key == "start" and read in self.file.daily:
                        raise InputError(f"'{read}' has no value yet. Use numbers and parameters.")
        return DailyRule(table, *formulas)

    def _equation(self, species: str, text: str) -> Formula:
        with located("equations"):
            require_known(species, self.species, "species")
        with located(f"equations.{species}"):
            return self._own_formula(text)

    def _stages(self) -> list[Stage]:
        ends: dict[str, list[int]] = {}
        for index, (table, process) in enumerate(zip(self.tables, self.processes, strict=True)):
            if table.shape is not None:
                with located(f"process.{index + 1}.shape"):
                    _require_end_of_stage(process)
                    ends.setdefault(process.actors[0], []).append(index)
                    if (other := self.tables[ends[process.actors[0]][0]]).shape != table.shape:
                        raise InputError(
                            f"'{other.name}' ends the same stage with shape {other.shape}, and they share one clock. "
                            "Give both the same shape, or give none to the one that can happen at any age."
                        )
        shapes = {name: self.tables[indices[0]].shape or 1 for name, indices in ends.items()}
        stages = [Stage(name, shapes[name], tuple(ends[name])) for name in self.species if shapes.get(name, 1) > 1]
        if sum(stage.shape for stage in stages) > limits.PARTS:
            raise InputError(f"process: the stages' shapes add up to more than the limit of {limits.PARTS:,}")
        for process in self.processes:
            lost = [stage for stage in stages if process.change.get(stage.species, 0) < 0]
            if any(process.change[stage.species] < -1 for stage in lost):
                raise InputError(
                    f"'{process.name}' takes several at once from a stage that has a shape. "
                    "Take one, and multiply the rate."
                )
            if math.prod(stage.shape for stage in lost) > limits.PARTS:
                raise InputError(
                    f"'{process.name}' takes from several stages, whose shapes multiply to more than "
                    f"{limits.PARTS:,}. Lower them, or write a process for each."
                )
        return stages

    def _process(self, table: ProcessTable, key: str) -> Process:
        if any(table.name == earlier.name for earlier in self.processes):
            raise InputError(f"{key}.name: '{table.name}' is used twice. Each process needs its own name.")
        with located(f"{key}.rate"):
            rate = self._own_formula(table.rate)
        with located(f"{key}.change"):
            for name in table.change:
                require_known(name, self.species, "species")
        with located(f"{key}.actor"):
            if table.actor is not None:
                require_known(table.actor, self.species, "species")
        change = {name: amount for name, amount in table.change.items() if amount}
        gained = [name for name, amount in change.items() if amount > 0]
        with located(f"{key}.delay"):
            delay = None if table.delay is None else self._delay(table.delay, gained)
        actors = [table.actor] if table.actor else _possible_actors(change, self.reads(rate))
        turns = table.becomes and len(actors) == 1 and change.get(actors[0], 0) < 0
        becomes = gained[0] if turns and sum(change[name] for name in gained) == 1 else None
        return Process(table.name, rate, change, delay, tuple(actors), becomes)

    def _delay(self, text: str, gained: list[str]) -> Formula:
        delay = self.parse(text)
        for name in self.reads(delay):
            if name not in self.parameters:
                raise InputError(f"a delay is fixed, so it may use parameters and numbers but not '{name}'")
        if not gained:
            raise InputError("only gains are delayed, and this process has none")
        return delay


def in_order_of_use(uses: Mapping[str, Iterable[str]]) -> list[str]:
    """The keys, each after those that it uses."""
    try:
        return [name for name in graphlib.TopologicalSorter(uses).static_order() if name in uses]
    except graphlib.CycleError as error:
        raise InputError(f"these use each other in a circle: {' → '.join(error.args[1])}") from None


def reachable(names: Iterable[str], uses: Mapping[str, Iterable[str]]) -> set[str]:
    """These names, those that they use, and so on."""
    found = set(names)
    while further := {used for name in found for used in uses.get(name, ())} - found:
        found |= further
    return found


def _require_end_of_stage(process: Process) -> None:
    if process.delay is not None:
        raise InputError("a delay has a fixed length. For a varying one, make those that wait a species with a shape.")
    if not process.ends_stage:
        raise InputError(
            "a shape is for a process that ends a stage: it takes away one individual, as { egg = -1, larva = 1 } does"
        )


def _possible_actors(change: dict[str, int], read: Collection[str]) -> list[str]:
    return [name for name, amount in change.items() if amount < 0] or [name for name in change if name in read]


def require_usable_name(name: str) -> None:
    if not is_name(name) or name == TIME:
        raise InputError(
            f"'{name}' cannot be a name. Use letters, digits and _, not starting with a digit; "
            f"{', '.join((TIME, *KEYWORDS))} are taken."
        )


def _distinct_names(file: ModelFile) -> list[str]:
    section_of: dict[str, str] = {}
    for section in ("species", "parameters", "formulas", "daily", "outputs"):
        for name in getattr(file, section):
            with located(section):
                require_usable_name(name)
                if name in section_of:
                    raise InputError(f"'{name}' is already in [{section_of[name]}]")
                if section in ("species", "outputs") and name in _RESULT_COLUMNS:
                    kind = "a species" if section == "species" else "an output"
                    raise InputError(f"'{name}' cannot be {kind}, because results have a column of that name")
            section_of[name] = section
    return list(section_of)


def packaged_files(package: str) -> dict[str, Path]:
    """The TOML files that ship in a package, by name."""
    return {path.stem: path for path in sorted(Path(str(resources.files(package))).glob("*.toml"))}


def builtin_models() -> dict[str, Path]:
    return packaged_files("pestabm.library")


def load_model(name_or_path: str | Path, folder: Path = Path()) -> Model:
    """A built-in model by name, or a model file by its path from `folder`."""
    path = builtin_models().get(str(name_or_path), folder / name_or_path)
    if not path.suffix and not path.exists():
        require_known(str(name_or_path), builtin_models(), "model")
    with located(str(path)):
        return Model(read_document(path), path.stem)


def attached_model(reference: str, files: Attachments) -> Model:
    """The model that a scenario names. If the scenario was not read from a folder, neither is its model."""
    if files.folders or reference in builtin_models():
        folder = next((folder for folder in files.folders if (folder / reference).is_file()), None)
        return load_model(reference, folder or next(iter(files.folders), Path()))
    with located(reference):
        content = files.fork().read(reference)
        return Model(document_from(content, reference), Path(reference).stem)
