"""Where the keys of [uncertain] point in a document, and what becomes of them when the document is changed."""

from collections.abc import Collection, Mapping
from typing import Any

from pestabm.errors import InputError
from pestabm.io.documents import Document
from pestabm.scenario.overrides import key_path, position_of, rivals_of, written_at
from pestabm.scenario.parameters import NOTE_KEYS
from pestabm.scenario.uncertainty.distributions import DRAWS, FIXED
from pestabm.scenario.uncertainty.unknowns import Place, Uncertainty

_SECTIONS = ("parameters", "initial", "dispersal", "damage_threshold", "weather", "arrival", "action", "agents")
_LISTS = ("action", "arrival")
# The key that a bare number stands for, where it takes the place of a table.
_SHORTHANDS = {"parameters": "value", "dispersal": "diffusion", "initial": "density"}


def _canonical(key: str, document: Document, parameters: Collection[str]) -> Place:
    """One spelling for each number: items by position, and without a key that has a shorthand."""
    path: Place = ()
    for part in key_path(key, parameters):
        here = written_at(document, path)
        listed = isinstance(here, list) or (len(path) == 1 and path[0] in _LISTS)
        path += (str(position_of(here or [], part) + 1) if listed else part,)
    return path[:2] if path[2:] == (_SHORTHANDS.get(path[0]),) else path


def full_path(place: Place, document: Document) -> Place:
    """Under which to set this number, so that the rest of its table stays."""
    if len(place) == 2 and place[0] in _SHORTHANDS and isinstance(written_at(document, place), dict):
        return (*place, _SHORTHANDS[place[0]])
    return place


def place_of(key: str, document: Document, parameters: Collection[str]) -> Place:
    """Refuses what is not one number that may differ between replicates."""
    place = _canonical(key, document, parameters)
    if place[0] not in _SECTIONS:
        raise InputError(
            "this must be the same in every replicate. Parameters, starting numbers, movement, thresholds, arrivals "
            "and actions can be uncertain; to try several values of anything else, use sweep."
        )
    if place[0] == "parameters" and place[1:] and place[1] not in parameters:
        key_path(place[1], parameters)  # to name the nearest
    path = full_path(place, document)
    value, table = written_at(document, path), written_at(document, path[:-1])
    rivals = [rival for rival in rivals_of(path) if value is None and isinstance(table, dict) and rival in table]
    if isinstance(value, str):
        raise InputError(f"this is '{value}', and not a number. If it is a formula, make a parameter in it uncertain.")
    if rivals or len(place) < 2 or isinstance(value, dict | list | bool):
        example = f", such as {'.'.join(path[:-1])}.{rivals[0]}" if rivals else ""
        raise InputError(f"the scenario has no single number under this key. Name one that it has{example}.")
    return place


def keeping_uncertain(
    changed: Document,
    document: Document,
    settings: Mapping[str, Any],
    uncertainty: Uncertainty,
    parameters: Collection[str],
    lasting: Collection[str],
) -> Document:
    """`changed`, in which an uncertain number that was given a value is "fixed", and one that has gone is left out.

    `lasting` are the model's own parameters, which stay when the scenario no longer sets them.
    """
    paths = {key: key_path(key, parameters) for key in settings}
    addressed = {tuple(path[1:2]) for path in paths.values() if path[0] == "uncertain"}
    if not uncertainty.places or () in addressed:
        return changed
    table, named = dict(changed["uncertain"]), places_named(settings, document, parameters)
    for key, place in uncertainty.places.items():
        written, listed = uncertainty.written[key], key in uncertainty.distributions
        if (written,) in addressed or (not listed and (DRAWS,) in addressed):
            continue
        now = _moved(place, document, changed, lasting)
        renamed = now is not None and now not in places_named({written: 0}, changed, parameters)
        if now is None and listed:
            del table[written]
        elif now is None or place in named or _value(changed, now) != _value(document, place):
            table[written] = FIXED
        elif renamed and listed:
            table[".".join(now)] = table.pop(written)
        elif renamed:
            raise InputError(
                f"uncertain.{DRAWS}: the column '{written}' would lose its {place[0]}, which has moved or changed its "
                "name. Give that a 'name', and head the column with it."
            )
    return {key: value for key, value in (changed | {"uncertain": table}).items() if key != "uncertain" or value}


def places_named(settings: Mapping[str, Any], document: Document, parameters: Collection[str]) -> set[Place]:
    places = set()
    for key in (key for key, value in settings.items() if value is not None):
        try:
            places.add(_canonical(key, document, parameters))
        except InputError:  # an item that only the changed document has
            continue
    return places


def _value(document: Document, place: Place) -> Any:
    """Whatever decides this number, however it is spelt."""
    if place[0] == "parameters" and len(place) == 2 and isinstance(table := written_at(document, place), dict):
        values = {key: value for key, value in table.items() if key not in NOTE_KEYS}
        return values["value"] if set(values) == {"value"} else values
    return written_at(document, full_path(place, document))


def _moved(place: Place, document: Document, changed: Document, lasting: Collection[str]) -> Place | None:
    """Where it is now, or None if its action has gone, or its parameter or movement has been taken away."""
    if place[0] in ("parameters", "dispersal"):
        gone = written_at(document, place[:2]) is not None and written_at(changed, place[:2]) is None
        return None if gone and (place[0] == "dispersal" or place[1] not in lasting) else place
    if place[0] not in _LISTS:
        return place
    old, before, tables = written_at(document, place[:2]), document[place[0]], changed.get(place[0])
    items = {str(number): table for number, table in enumerate(tables if isinstance(tables, list) else [], start=1)}
    items = {number: table for number, table in items.items() if isinstance(table, dict)}
    same = [number for number, table in items.items() if table == old or table.get("name", 0) == old.get("name")]
    there = items.get(place[1], {})
    edited = there not in before and all(there.get(key) == old.get(key) for key in ("kind", "species"))
    if place[1] in same or (not same and there and edited):
        return place
    return (place[0], same[0], *place[2:]) if same else None
