"""Changing a scenario document by dotted keys, as `--set` does."""

import copy
import tomllib
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from pestabm.errors import InputError, did_you_mean, located
from pestabm.io.documents import Document
from pestabm.scenario.field.grid import GRID_KEYS, FieldTable
from pestabm.scenario.field.sources import ValueMap
from pestabm.scenario.parameters import NOTE_KEYS
from pestabm.scenario.schema import ScenarioFile
from pestabm.scenario.uncertainty.distributions import Distribution

_AMOUNTS = ("number", "density", "rate")
_REPEATS = ("start", "every", "until")
# Setting a key takes away those that cannot stand beside it.
_RIVALS = {
    "area": (*GRID_KEYS, "outline"),
    "outline": ("area",),
    "output_every": ("output_times",),
    "output_times": ("output_every",),
    **dict.fromkeys(GRID_KEYS, ("area",)),
    **dict.fromkeys(_AMOUNTS, (*_AMOUNTS, *ValueMap.model_fields)),
    **dict.fromkeys(("value", "formula", "times"), tuple(ValueMap.model_fields)),
    "file": (*_AMOUNTS, "value", "formula", "times", "values", "at", *_REPEATS),
    "at": _REPEATS,
    **dict.fromkeys(_REPEATS, ("at",)),
}
_RIVAL_DEPTHS = {"field": 2, "action": 3, "arrival": 3, "initial": 3, "parameters": 3}  # and the top of the file


def parse_setting(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"expected KEY=VALUE, such as duration=60, found '{text}'")
    return key.strip(), parse_value(value)


def parse_value(text: str) -> Any:
    """A TOML value, or else a number or the text itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        try:
            return float(text)
        except ValueError:
            return text.strip()


def overridden(document: Document, settings: Mapping[str, Any], parameters: Collection[str]) -> Document:
    """A changed copy. A parameter's bare name is a key too, and the value None removes a key."""
    changed = copy.deepcopy(document)
    for key, value in settings.items():
        with located(key):
            _assign(changed, key_path(key, parameters), _plain(value))
    _match_sources(changed, document, {tuple(key_path(key, parameters)) for key in settings})
    return changed


def _match_sources(changed: Document, document: Document, paths: Collection[tuple[str, ...]]) -> None:
    """A parameter's `source` belongs to its value: it stays while that does, and goes when that changes."""
    tables = changed.get("parameters")
    if ("parameters",) in paths or not isinstance(tables, dict):
        return
    for name, old in document.get("parameters", {}).items():
        if name not in tables or not isinstance(old, dict) or "source" not in old:
            continue
        if ("parameters", name, "source") in paths:
            continue
        new, whole = tables[name], ("parameters", name) in paths
        if _values_of(new) != _values_of(old):
            if isinstance(new, dict) and not whole:
                new.pop("source", None)
        elif isinstance(new, dict):
            new.setdefault("source", old["source"])
        else:
            tables[name] = copy.deepcopy(old)


def _values_of(setting: Any) -> Document:
    if not isinstance(setting, dict):
        return {"formula" if isinstance(setting, str) else "value": setting}
    return {key: value for key, value in setting.items() if key not in NOTE_KEYS}


def key_path(key: str, parameters: Collection[str]) -> list[str]:
    path = key.split(".")
    if key in ("uncertain", "posterior", "economics") and key in parameters:  # a model's own name wins
        return ["parameters", key]
    if key in ScenarioFile.model_fields and key in parameters:
        raise InputError(f"this is both a scenario key and a parameter. Write .{key} or parameters.{key}.")
    path = path[1:] if key.startswith(".") else path
    if path[0] == "uncertain" and len(path) > 2:  # its own keys have dots in them
        whole = path[-1] not in Distribution.model_fields
        return [path[0], ".".join(path[1:])] if whole else [path[0], ".".join(path[1:-1]), path[-1]]
    if path[0] in ScenarioFile.model_fields:
        return path
    if path[0] in parameters:
        return ["parameters", *path]
    if key in FieldTable.model_fields:
        return ["field", key]
    raise InputError(f"unknown key or parameter. {did_you_mean(path[0], [*parameters, *ScenarioFile.model_fields])}")


def written_at(document: Any, path: Iterable[str]) -> Any:
    """None if nothing is. An item of a list goes by its position or its name."""
    try:
        for part in path:
            document = document[position_of(document, part) if isinstance(document, list) else part]
    except (InputError, KeyError, TypeError):
        return None
    return document


def number_at(document: Document, key: str, parameters: Collection[str]) -> float | None:
    """The number that is written under a key of `--set`, if there is one."""
    try:
        here = written_at(document, key_path(key, parameters))
    except InputError:
        return None
    return float(here) if isinstance(here, int | float) else None


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def _assign(document: Document, path: list[str], value: Any) -> None:
    here: Any = document
    in_dispersal = len(path) > 2 and path[0] == "dispersal"
    if in_dispersal and isinstance(bare := document.get("dispersal", {}).get(path[1]), int | float):
        document["dispersal"][path[1]] = {"diffusion": bare}
    for depth, part in enumerate(path):
        if not isinstance(here, dict | list):
            raise InputError(f"'{'.'.join(path[:depth])}' is a single value, so it has no '{part}'")
        step: Any = position_of(here, part) if isinstance(here, list) else part
        if depth < len(path) - 1:
            empty: Any = [] if path[: depth + 1] in (["action"], ["arrival"]) else {}
            here = here[step] if isinstance(here, list) else here.setdefault(step, empty)
    if value is None:
        if isinstance(here, list) or step in here:
            del here[step]
        return
    for rival in rivals_of(path) if isinstance(here, dict) else ():
        here.pop(rival, None)
    here[step] = value


def rivals_of(path: Sequence[str]) -> tuple[str, ...]:
    return _RIVALS.get(path[-1], ()) if len(path) in (1, _RIVAL_DEPTHS.get(path[0])) else ()


def position_of(items: list[Any], part: str) -> Any:
    names = [str(number) for number in range(1, len(items) + 1)]
    names += [item["name"] for item in items if isinstance(item, dict) and isinstance(item.get("name"), str)]
    if part not in names:
        raise InputError(f"no item '{part}'; items count from 1. {did_you_mean(part, names)}")
    if part in names[: len(items)]:
        return int(part) - 1
    return next(index for index, item in enumerate(items) if isinstance(item, dict) and item.get("name") == part)
