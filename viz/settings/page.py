"""Every setting of the scenario, for what no other page has a form."""

import copy
import datetime
import json
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import solara

from pestabm import InputError, Scenario

from ..plan.editor import Editor
from ..session import Session
from ..state import lasting
from ..widgets.display import Box, Button, Chip, Words
from ..widgets.inputs import Choice, DateInput, TextInput, read_number
from ..words import sentence_case

Path = tuple[str | int, ...]
_GENERAL = "general"
_TITLES = {
    _GENERAL: "The run",
    "action": "Actions",
    "arrival": "Arrivals",
    "agents": "Individuals",
    "dispersal": "Movement",
    "initial": "Start",
    "ode": "Solver",
    "optimize": "Question",
    "posterior": "Last fit",
    "uncertain": "Not known",
}


def leaves(value: Any, path: Path = ()) -> Iterator[tuple[Path, Any]]:
    """A list of numbers or words is one leaf."""
    if isinstance(value, dict) or (isinstance(value, list) and value and isinstance(value[0], dict)):
        for step, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(item, (*path, step))
    elif path not in (("format",), ("model",)):
        yield path, value


def as_text(value: Any) -> str:
    if isinstance(value, list):
        return "; ".join(json.dumps(item) if isinstance(item, list) else as_text(item) for item in value)
    return " ".join(value.split()) if isinstance(value, str) else str(value)


def from_text(text: str, old: Any = None) -> Any:
    """A list if it has semicolons, or was one; a number or a date if it reads as one; or else the words."""
    if isinstance(old, list) or (";" in text and not isinstance(old, str)):
        return [from_text(part.strip()) for part in text.split(";") if part.strip()]
    with suppress(ValueError):
        if text.startswith("["):
            return json.loads(text)
        if text.casefold() in ("nan", "true", "false"):
            return json.loads(text.casefold().replace("nan", "NaN"))
        if len(text) == len("2000-01-01") and text[4] == "-":
            return datetime.date.fromisoformat(text)
    return read_number(text) if text.strip("+-0123456789.,eE") == "" and any(map(str.isdigit, text)) else text


def with_leaf(scenario: Scenario, path: Path, value: Any) -> Any:
    """What the path's first key then holds. None takes the leaf away."""
    document = copy.deepcopy(scenario.document)
    here: Any = document
    for step in path[:-1]:
        here = here[step]
    if value is None:
        del here[path[-1]]
    else:
        here[path[-1]] = value
    return document.get(str(path[0]))


def _label(scenario: Scenario, path: Path) -> str:
    steps = [str(step + 1) if isinstance(step, int) else step for step in path]
    with suppress(InputError, LookupError):
        if path[0] not in ("optimize", "posterior", "observations"):
            return sentence_case(scenario.meaning("." + ".".join(steps)))
    return sentence_case(", ".join(steps[1:] or steps).replace("_", " "))


def _section(session: Session) -> solara.Reactive[str]:
    return lasting(_GENERAL)


@solara.component
def SettingsPage(session: Session) -> None:
    scenario, editor, chosen = session.scenario.value, session.kept(Editor), session.kept(_section)
    sections: dict[str, list[tuple[Path, Any]]] = {_GENERAL: []}
    for path, value in leaves(scenario.document):
        sections.setdefault(str(path[0]) if path[1:] else _GENERAL, []).append((path, value))
    section = chosen.value if chosen.value in sections else _GENERAL
    with Box("page", "narrow"), Box("card", "column"):
        with Box("row", "chips", "sections"):
            for name in sections:
                Chip(
                    _TITLES.get(name, sentence_case(name.replace("_", " "))), name == section, partial(chosen.set, name)
                )
        Words("Empty a box to take its setting away. Part the items of a list with semicolons.", "muted")
        Leaves(editor, scenario, sections[section]).key(f"{section} {editor.edition.value}")
        _Another(editor)
        with Box("row"):
            Button("Scenario", lambda: session.download_scenario(scenario), "download")


@solara.component
def Leaves(editor: Editor, scenario: Scenario, listed: list[tuple[Path, Any]]) -> None:
    def put(path: Path, value: Any) -> None:
        editor.put(str(path[0]), with_leaf(editor.latest, path, value))

    def typed(path: Path, old: Any, text: str) -> None:
        put(path, (text if path[-1] in ("title", "name", "description") else from_text(text, old)) if text else None)

    with Box("column", "form"):
        for path, value in listed:
            label = _label(scenario, path)
            if isinstance(value, bool):
                Choice(label, str(value), {"True": "Yes", "False": "No"}, partial(typed, path, value)).key(str(path))
            elif isinstance(value, datetime.date):
                with Box("row").key(str(path)):
                    DateInput("Date", value, partial(put, path))
                    Words(label)
            else:
                TextInput(label, as_text(value), partial(typed, path, value)).key(str(path))


@solara.component
def _Another(editor: Editor) -> None:
    key, set_key = solara.use_state("")

    def add(text: str) -> None:
        if text:
            editor.change(lambda latest: latest.set({key: from_text(text)}))
            set_key("")

    with Box("inputs", "group"):
        TextInput("Add a setting", key, set_key, hint="By its key in the manual, such as output_every", width="330px")
        if key:
            TextInput("Its value", "", add, width="200px")
