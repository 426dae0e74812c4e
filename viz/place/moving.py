"""Putting a scenario on the user's own ground."""

import functools
import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import pestabm
from pestabm import InputError, Scenario

from ..pest.known import PESTS, pest_of
from ..plan.editor import Table, changed, with_caution
from ..words import ISOLATED, UNCOUNTED, area_in_words

HABITAT = "habitat"  # the parameter that a map of land gives: 1 on the best land
MADE_UP_WEATHER = "The weather is that of an example, and is made up. Give your own weather file."
_OF_THE_OLD_PLACE = (
    "arrival",
    "variants",
    "optimize",
    "economics",
    "observations",
    "initial",
    "description",
    "cautions",
)
_FEWEST_CELLS, _MOST_CELLS = 30, 120
_SQUARE = 6  # cells along the side of a field that has only an area
_LEAST_HABITAT = 0.01  # no room at all would divide by zero


@functools.cache
def _examples() -> set[str]:
    return set(pestabm.catalogue()["scenarios"])


def is_example(scenario: Scenario) -> bool:
    """A bundled scenario that still has its own place."""
    return scenario.name in _examples() and bool(scenario.file.description)


def on_field(scenario: Scenario, field: Table) -> tuple[Scenario, str]:
    """On this [field]; and what had to go. One's own plan stays whole if it can."""
    area = field.get("area")
    if area and any(action.table.kind == "trap" for action in scenario.actions):  # their number needs room to stand in
        field = {"rows": _SQUARE, "columns": _SQUARE, "cell_size": math.sqrt(area) / _SQUARE}
    if not is_example(scenario):
        with suppress(InputError):
            return scenario.set({".field": field | {"edge": scenario.field.edge}}), ""
    plain = _without_its_place(scenario).set({".field": field})
    moved = plain.set({".action": _spread_evenly(scenario, plain) or None})
    pest = PESTS.get(scenario.document["model"])
    place = area_in_words(area) if area else field["outline"]["file"].rpartition(".")[0].replace("_", " ")
    title = f"{pest.name if pest else scenario.model.title}: {place}"
    moved = with_caution(with_caution(moved.set({".title": title}), ISOLATED, True), UNCOUNTED, True)
    if is_example(scenario):
        moved = with_caution(moved, MADE_UP_WEATHER, "file" in moved.document.get("weather", {}))
        return moved, "The example's map, prices and arrivals are gone. Its treatment now covers your whole field."
    return moved, "The old places, maps and arrivals did not fit this field, so they are gone. Undo brings them back."


def _without_its_place(scenario: Scenario) -> Scenario:
    plain = without_land(scenario).untreated()
    parameters = {
        name: it for name, it in plain.document.get("parameters", {}).items() if name not in plain.parameters.maps
    }
    keys: Table = {f".{key}": None for key in _OF_THE_OLD_PLACE} | {".field": {"area": scenario.field.area}}
    if is_example(scenario):
        parameters = {name: it for name, it in parameters.items() if name not in plain.model.parameters}
    else:
        keys |= {f".{key}": plain.document.get(key) for key in ("economics", "cautions")}
    return plain.set(keys | {".parameters": parameters or None})


def _spread_evenly(scenario: Scenario, onto: Scenario) -> list[Table]:
    """The first timed action of each sort, as strong for its area as it was."""
    tables: dict[tuple[str, ...], Table] = {}
    for action, written in zip(scenario.actions, scenario.document.get("action", []), strict=True):
        table, amounts = action.table, [written.get(key) for key in ("number", "density", "rate")]
        if table.when or "file" in written or any(isinstance(amount, str | list) for amount in amounts):
            continue
        if is_example(scenario) and "at" in written and getattr(table.where, "shape", "") == "circle":
            continue  # a click on the example's map
        times = {key: getattr(table, key) for key in ("at", "start", "until") if key in written}  # as days, not dates
        own = changed(written, where=None, **times)
        if is_example(scenario):
            own = changed(own, name=None, until=None, unit_cost=None, fixed_cost=None)
        if table.kind == "trap":
            spacing = math.sqrt(len(action.cells) * scenario.field.cell_area / table.where.counts(scenario.field).sum())
            own["where"] = {"shape": "grid", "spacing": spacing} if onto.field.cells > 1 else "everywhere"
        elif "number" in own or "density" in own:
            density = own.get("density") or own.get("number", 0) / scenario.field_units
            own = changed(own, density=None, number=round(float(f"{density * onto.field_units:.2g}")))
        tables.setdefault((table.kind, *action.species), own)
    return list(tables.values())


def on_outline(scenario: Scenario, outline: Table, cell_size: float | None) -> tuple[Scenario, str]:
    """Without a `cell_size`, a cell is about as wide as the insects spread in a day, within what is quick to run."""
    if cell_size is None:
        area = _area_within(scenario, outline)
        spread = math.sqrt(max((each.diffusion for each in scenario.file.dispersal.values()), default=0))
        size = min(max(spread, math.sqrt(area / _MOST_CELLS)), math.sqrt(area / _FEWEST_CELLS))
        cell_size = float(f"{size:.1g}" if f"{size:e}"[0] > "2" else f"{size:.2g}")
    return on_field(scenario, {"outline": outline, "cell_size": cell_size})


def _area_within(scenario: Scenario, outline: Table) -> float:
    """Measured on ever smaller cells, until there are enough."""
    bare = _without_its_place(scenario)
    for size in (1000, 100, 10):
        with suppress(InputError):
            if (field := bare.set({".field": {"outline": outline, "cell_size": size}}).field).cells >= _FEWEST_CELLS:
                return float(field.area)
    return float(bare.set({".field": {"outline": outline, "cell_size": 1}}).field.area)


def room_key(scenario: Scenario) -> str:
    """The parameter that says how many the land can hold; or with a map of land, the best land."""
    name = pest_of(scenario).room
    return f"best_{name}" if f"best_{name}" in scenario.parameters.described else name


def with_land(scenario: Scenario, source: Table, shares: Mapping[str, float]) -> Scenario:
    """`shares` say how good a habitat each kind of land is, from 0 to 1. Ground that the map leaves out counts as 1."""
    pest = pest_of(scenario)
    if not pest.room:
        raise InputError("this model has no carrying capacity for the land to decide. Choose one of the real pests.")
    habitat = source | {"classes": dict(shares), "fill": 1, "meaning": "habitat, as a share of the best land's"}
    if (best := f"best_{pest.room}") in scenario.parameters.described:
        return scenario.set({f".parameters.{HABITAT}": habitat})
    if pest.room in scenario.uncertainty.columns:
        raise InputError("the counts were fitted without this map. Undo the fit, add the map, and fit them again.")
    old = scenario.parameters.described[pest.room]
    value = old.model_dump(exclude_none=True) | {"meaning": f"{old.meaning}, on the best land"}
    formula = f"{best} {'/' if pest.crowds else '*'} max({HABITAT}, {_LEAST_HABITAT})"
    keys = {f".parameters.{HABITAT}": habitat, f".parameters.{best}": value, f".parameters.{pest.room}": formula}
    return scenario.set(keys | _renamed_unknown(scenario, pest.room, best))


def without_land(scenario: Scenario) -> Scenario:
    name = pest_of(scenario).room
    if (best := f"best_{name}") not in scenario.parameters.described:
        return scenario
    gone = dict.fromkeys(f".parameters.{each}" for each in (HABITAT, best, name))
    if best in scenario.uncertainty.columns:  # the fit was of that land
        prior = {
            key: it for key, it in scenario.document["posterior"]["prior"].items() if not key.startswith("action.")
        }
        own = {key: it for key, it in scenario.document["uncertain"].items() if isinstance(it, dict)}
        scenario = scenario.set({".uncertain": prior | own, ".posterior": None})
    return scenario.set(gone | _renamed_unknown(scenario, best, name))


def _renamed_unknown(scenario: Scenario, old: str, new: str) -> dict[str, Any]:
    table = scenario.document.get("uncertain", {})
    return {".uncertain": {new if key == old else key: entry for key, entry in table.items()}} if old in table else {}
