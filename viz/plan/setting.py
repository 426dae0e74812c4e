"""Forms for what the plan acts on: the parameters, the start and the field."""

import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import solara

import pestabm
from pestabm import Scenario

from ..widgets.display import Box, Button, Words, number
from ..widgets.inputs import Choice, NumberInput
from .editor import Editor, Table, changed
from .inputs import NARROW, Number, Typed, listed, read_pair, written
from .shapes import WhereInputs

_MARKS = ("published", "borrowed", "illustrative")
_EDGES = {"closed": "Keeps insects in", "open": "Lets insects out", "wrap": "Joins opposite sides"}
_KERNELS = {"exponential": "Exponential", "gaussian": "Gaussian", "fat_tailed": "Fat-tailed"}


def _table(value: Any, key: str) -> Table:
    """A bare number is short for a table with that key."""
    return value if isinstance(value, dict) else {} if value is None else {key: value}


def _set_by(scenario: Scenario, name: str) -> str:
    """How a parameter is set, unless by one number."""
    setting = scenario.file.parameters.get(name)
    if setting and setting.formula is not None:
        return f"formula: {setting.formula}"
    if setting and setting.file is not None:
        return f"map: {setting.file}"
    if setting and setting.times and setting.values:
        steps = [f"{value:g} from {time:g}" for time, value in zip(setting.times, setting.values, strict=True)]
        return f"steps: {', '.join(steps[:4])}{', …' if len(steps) > 4 else ''}"
    if scenario.parameters.described[name].source == "daily":
        return "the model's daily rule"
    return "weather: changes daily" if scenario.weather and name in scenario.weather.series else ""


@solara.component
def ParametersForm(editor: Editor, scenario: Scenario) -> None:
    def put(name: str, value: float | None) -> None:
        # The old source does not vouch for a new value.
        table = changed(_table(scenario.document.get("parameters", {}).get(name), "value"), value=value, source=None)
        editor.put(f"parameters.{name}", table if value is not None and len(table) > 1 else value)

    with Box():
        Words("Illustrative values were not measured. Empty a box to return to the model's value.", "muted")
        for name, parameter in scenario.parameters.described.items():
            mark = next((mark for mark in _MARKS if re.match(rf"{mark}\b", parameter.source, re.IGNORECASE)), "")
            source = "this plan's value" if parameter.source == "scenario" else parameter.source
            if name in scenario.uncertainty.keys:
                mark, source = "", "uncertain: each run draws its own, unless you type another value"
            set_by, unit = _set_by(scenario, name), "" if parameter.unit == "1" else parameter.unit
            with Box("parameter"):
                with Box():
                    Words(parameter.meaning[:1].upper() + parameter.meaning[1:] or name, tag="div")
                    with Box("row"):
                        if mark or (source and not set_by):
                            Words(mark or source, "mark", mark or "own")
                        if mark:
                            Words(source[len(mark) :].lstrip(" :,"), "muted")
                        if parameter.range:
                            low, high = parameter.range
                            inside = bool(set_by) or low <= parameter.value <= high
                            span = f"{'usual range' if inside else 'outside the usual range,'} {low:g} to {high:g}"
                            look = [] if inside else ["unusual"]
                            Words(span, "muted", *look)
                if set_by:
                    Words(f"{name} is set by {set_by}" + (f" ({unit})" if unit else ""), "fixed")
                else:
                    NumberInput(name, parameter.value, partial(put, name), name in scenario.model.parameters, unit=unit)


def _Species(scenario: Scenario, name: str) -> None:
    species = scenario.model.species[name]
    with Box("row"):
        Words("", "dot", tag="i", background=pestabm.colours(scenario)[name])
        Words(name.replace("_", " "), tag="b")
        Words(species.meaning or ("" if species.role in (name, "other") else species.role), "muted")


@solara.component
def StartForm(editor: Editor, scenario: Scenario) -> None:
    with Box("column"):
        for name in scenario.species:
            _Placements(editor, scenario, name).key(name)


@solara.component
def _Placements(editor: Editor, scenario: Scenario, name: str) -> None:
    unit, given = scenario.model.density_unit, scenario.document.get("initial", {}).get(name)
    tables = [
        _table(each, "density") for each in listed(scenario.model.species[name].initial if given is None else given)
    ]

    def put(new: list[Table]) -> None:
        editor.put(f"initial.{name}", new[0] if len(new) == 1 else new)

    def change(index: int, key: str) -> Callable[[Any], None]:
        return lambda value: put([*tables[:index], changed(tables[index], **{key: value}), *tables[index + 1 :]])

    def remove(index: int) -> None:
        with editor.together:
            put(tables[:index] + tables[index + 1 :])
            editor.refresh()

    with Box("column", "group"):
        with Box("row"):
            _Species(scenario, name)
            if scenario.field.cells > 1:
                with Box("push"):
                    Button("Another patch", lambda: put([*tables, {"density": 0}]), "plus")
        for index, table in enumerate(tables):
            with Box("inputs"):
                if "file" in table:
                    Words(f"from the map {table['file']}", "fixed")
                else:
                    key = "number" if "number" in table else "density"
                    Number(f"Starting {name}", table[key], change(index, key), unit if key == "density" else "in all")
                WhereInputs(scenario, table, change(index, "where"), moving=False)
                if len(tables) > 1:
                    Button("", partial(remove, index), "delete-outline", tip=f"Remove patch {index + 1} of {name}")
        if name in scenario.damage_thresholds or name in scenario.model.with_role("pest"):
            harm = partial(editor.put, f"damage_threshold.{name}")
            Number("Does damage above", scenario.damage_thresholds.get(name), harm, unit, optional=True)


@solara.component
def FieldForm(editor: Editor, scenario: Scenario) -> None:
    field, table = scenario.field, scenario.document.get("field", {})
    gridded = "rows" in table
    mapped = "outline" in table or (field.cells > 1 and not gridded)

    def lay_out(kind: str) -> None:
        grid = {"rows": 10, "columns": 10, "cell_size": float(f"{math.sqrt(field.area) / 10:.3g}")}
        keys = grid | {"area": None} if kind == "grid" else dict.fromkeys(grid) | {"area": field.area}
        editor.put("field", changed(table, **keys))

    with Box("column"):
        with Box("inputs"):
            if mapped:
                Number("Side of a cell", field.cell_size, partial(editor.put, "field.cell_size"), "m")
            else:
                layouts = {"mixed": "One well-mixed plot", "grid": "A grid of cells"}
                Choice("Layout", "grid" if gridded else "mixed", layouts, lay_out, "200px")
            Choice("The edge", field.edge, _EDGES, partial(editor.put, "field.edge"), "200px")
        with Box("inputs"):
            if gridded:
                for key, label in (("columns", "Cells west to east"), ("rows", "Cells south to north")):
                    Number(label, table[key], partial(editor.put, f"field.{key}"))
                Number("Side of a cell", field.cell_size, partial(editor.put, "field.cell_size"), "m")
            elif not mapped:
                Number("Area", field.area, partial(editor.put, "field.area"), "m²")
        if field.cells > 1:
            size = f"{field.width:g} × {field.height:g} m; {number(field.area)} m² in {field.cells:,} cells."
            Words(f"{size} Places are in metres from the south-west corner. Insects meet only within a cell.", "muted")
        if field.cells > 1 or field.edge == "open":
            Words("Movement", "heading")
            for name in scenario.species:
                if name not in scenario.model.with_role("crop") or name in scenario.file.dispersal:
                    _Movement(editor, scenario, name).key(name)
        else:
            Words("Choose a grid to place insects and actions, and to let insects move.", "muted")


@solara.component
def _Movement(editor: Editor, scenario: Scenario, name: str) -> None:
    table, time = _table(scenario.document.get("dispersal", {}).get(name), "diffusion"), scenario.model.time_unit
    flights = table.get("flights")

    def put(key: str, value: Any) -> None:
        editor.put(f"dispersal.{name}", changed(table, **{key: value}))

    def fly(key: str, value: Any) -> None:
        usual = {"distance": float(f"{3 * scenario.field.cell_size:.3g}")}
        put("flights", None if value is None else changed(flights or usual, **{key: value}))

    with Box("column", "group"):
        _Species(scenario, name)
        with Box("inputs"):
            Number(f"Spread of {name}", table.get("diffusion", 0), partial(put, "diffusion"), f"m²/{time}")
            Typed(
                "Drift: east, north",
                written(table.get("drift", [0, 0])),
                read_pair,
                partial(put, "drift"),
                unit=f"m/{time}",
            )
            Number("Long flights", flights and flights["rate"], partial(fly, "rate"), f"a {time}", optional=True)
            if flights:
                Number("Mean flight", flights["distance"], partial(fly, "distance"), "m")
                Choice("Flight lengths", flights.get("kernel", "exponential"), _KERNELS, partial(fly, "kernel"), NARROW)
