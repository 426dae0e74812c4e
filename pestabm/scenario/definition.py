"""The public `Scenario`: checked as a whole, with the ways to change and save it."""

import re
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from pestabm.engines import Engine, engine_named, register
from pestabm.errors import located
from pestabm.io import display
from pestabm.io.attachments import Attachments, files_named_in, plain_names, with_files_renamed
from pestabm.io.documents import Document, to_toml
from pestabm.io.files import write_together
from pestabm.io.frozen import frozen
from pestabm.io.mistakes import explaining_mistakes
from pestabm.model.definition import Model, attached_model, builtin_models, load_model
from pestabm.scenario.actions.base import KINDS, ActionTable
from pestabm.scenario.cautions import key_cautions
from pestabm.scenario.checks import check_whole
from pestabm.scenario.description import input_tables
from pestabm.scenario.field.land import Land, land_of
from pestabm.scenario.georeference import keeping_field
from pestabm.scenario.meanings import meaning, species_name
from pestabm.scenario.overrides import overridden, written_at
from pestabm.scenario.parameters import NOTE_KEYS
from pestabm.scenario.provenance import provenance_cautions
from pestabm.scenario.resolved import ResolvedScenario, resting_controls
from pestabm.scenario.schema import ScenarioFile
from pestabm.scenario.uncertain_keys import full_path, keeping_uncertain
from pestabm.wording import plural


class Scenario(ResolvedScenario):
    """A model on a field, with a plan of actions. It never changes: `set` returns a changed copy.

    Get one from `load`. It has a `name`, `title`, `duration`, output `times`, `model`, `field` and `parameters`, and
    `document` holds the file's keys as a read-only dictionary.
    """

    def __init__(
        self, document: Document, model: Model, name: str = "scenario", attachments: Attachments | None = None
    ) -> None:
        with explaining_mistakes(document, ScenarioFile.model_fields, model.names):
            super().__init__(document, model, name, attachments)
            check_whole(self)
        for part in ("document", "actions", "arrivals"):
            setattr(self, part, frozen(getattr(self, part)))
        self.seal()

    def __repr__(self) -> str:
        return f"<Scenario {self.name}: {self.model.name} on {self.field.describe()}, {len(self.actions)} action(s)>"

    def _repr_html_(self) -> str:
        tables = {name: display.table(*table) for name, table in input_tables(self).items()}
        parameters = display.folded("Parameters", tables.pop("parameters"))
        setting = f"{self.model.title} · {self.field.describe()} · {self.duration:g} {plural(self.model.time_unit)}"
        about = display.text(f"{setting}\n{self.file.description}")
        return display.card(self.title, about, *tables.values(), parameters, display.notes(self.cautions))

    def __reduce__(self) -> tuple[Any, ...]:
        files = Attachments((), self.attachments.used)
        # The classes go first, so that another process learns of any kind or engine that was added from outside.
        kinds = {table.kind: type(table) for table in self.file.action}
        added = (kinds, self.file.engine and engine_named(self.file.engine))
        return _unpickle, (*added, self.document, self.model, self.name, files), {"_inherited": self._inherited}

    @cached_property
    def cautions(self) -> list[str]:
        """What every answer that rests on this scenario must pass on to its reader."""
        read = self.field.notes + (self.weather.notes if self.weather else [])
        return [*read, *self.uncertainty.notes, *key_cautions(self), *provenance_cautions(self)]

    def set(self, settings: Mapping[str, Any] | None = None, /, **named: Any) -> "Scenario":
        """A copy with the `--set` keys in `settings` and `named` changed: `set({"action.1.number": 500}, r_h=10)`."""
        settings = {**(settings or {}), **named}
        described = self.parameters.described
        document = overridden(self.document, settings, described)
        document = keeping_field(document, self.document, self.file.field)
        document = keeping_uncertain(
            document, self.document, settings, self.uncertainty, described, self.model.parameters
        )
        model = self.model
        if document.get("model") != self.document["model"]:
            with located("model"):
                model = attached_model(str(document.get("model")), self.attachments)
        changed = Scenario(document, model, self.name, self.attachments)
        vars(changed)["_inherited"] = self.intent.with_settings(settings)
        return changed

    def called(self, name: str) -> str:
        """A species or an output in words, such as "sterile males"."""
        if name in self.model.species:
            return species_name(self.model, name)
        return re.split("[,;:]", self.model.outputs[name].meaning)[0] or name.replace("_", " ")

    def with_files(self, files: Mapping[str, bytes]) -> "Scenario":
        """A copy whose keys may name these files too, by `set`. It never reads the disk."""
        return Scenario(self.document, self.model, self.name, Attachments((), self._attachments_used() | dict(files)))

    def _attachments_used(self) -> dict[str, bytes]:
        """Those of the variants too."""
        attachments = self.attachments.fork()
        for named in (*self.attachments.used, *files_named_in(self.file.variants)):
            attachments.find(named)
        return attachments.used

    @cached_property
    def land(self) -> Land | None:
        """The kinds of land, if some map has `classes`."""
        maps = [*self.file.parameters.values(), *(placed.table for placed in self.placements)]
        return next((land_of(each, self.field) for each in maps if each.classes), None)

    def meaning(self, key: str) -> str:
        """What a `key` of `set` means, such as "sterile males in each release" for "action.1.number"."""
        with located(key):
            return meaning(self, key)

    def central(self) -> "Scenario":
        """A copy with nothing uncertain: each such value at its median, and the weather of the year nearest its start."""
        return self.with_values(self.uncertainty.medians()) if self.uncertainty else self

    def with_values(self, values: Mapping[str, Any], year: int | None = None) -> "Scenario":
        """A copy in which each uncertain key has its value, or a parameter its table of steps."""
        settings: Document = {".uncertain": None}
        for key, value in values.items():
            if name := self.uncertainty.parameter_of(key):
                notes = self.parameters.described[name].model_dump(include=NOTE_KEYS, exclude_defaults=True)
                settings[f".parameters.{name}"] = notes | (value if isinstance(value, dict) else {"value": value})
            else:
                path = full_path(self.uncertainty.places[key], self.document)
                settings[".".join(("", *path))] = round(value) if key in self.whole_keys else value
        if self.weather and self.uncertainty.years:
            settings[".weather.years"] = [self.weather.year if year is None else year]
        return self.set(settings)

    @cached_property
    def whole_keys(self) -> list[str]:
        """The uncertain keys that take only whole numbers."""
        places = {key: place for key, place in self.uncertainty.places.items() if place[0] != "parameters"}
        read = self.file.model_dump(include={place[0] for place in places.values()})
        return [key for key, place in places.items() if type(written_at(read, place)) is int]

    def with_actions(self, actions: list[Document]) -> "Scenario":
        """A copy with these [[action]] tables, less the parameters, question and variants that served the old ones."""
        return self.set(self.settings_for_actions(actions))

    def settings_for_actions(self, actions: list[Document]) -> Document:
        used = self.used_parameters(actions)
        spare = {f"parameters.{name}": None for name in self.file.parameters if name not in used}
        resting = resting_controls(self.file, self.model)
        kept = {f"parameters.{name}": low for name, low in resting.items() if name in used}
        return {".action": actions or None, ".optimize": None, ".variants": None, **spare, **kept}

    def untreated(self) -> "Scenario":
        """A copy with no actions."""
        return self.with_actions([])

    def to_toml(self) -> str:
        """The text of the scenario's file."""
        return to_toml(self.document)

    def files(self, name: str) -> dict[str, bytes]:
        """The bytes, by file name, of the scenario as a file called `name` and of all that must lie beside it."""
        used = self._attachments_used()
        names = plain_names(used, f"{Path(name).stem}.")
        document = with_files_renamed(self.document, names)
        files = {names[reference]: content for reference, content in used.items()}
        reference = document["model"]
        if reference not in builtin_models() or load_model(reference).document != self.model.document:
            document = document | {"model": f"{Path(name).stem}.model.toml"}
            files[document["model"]] = to_toml(self.model.document).encode()
        return files | {name: to_toml(document).encode()}

    def save(self, path: str | Path, *, overwrite: bool = False) -> Path:
        """Write it to `path`, with its own model and data beside it, and return `path`. `overwrite` replaces files."""
        path = Path(path)
        write_together(path.parent, self.files(path.name), overwrite)
        return path


def _unpickle(kinds: dict[str, type[ActionTable]], engine: Engine | None, *arguments: Any) -> Scenario:
    KINDS.update(kinds)
    if engine:
        register(engine)
    return Scenario(*arguments)
