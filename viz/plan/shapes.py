"""The form for `where`: which part of the field."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pestabm import Scenario

from ..widgets.display import Words
from ..widgets.inputs import Choice, read_number
from .editor import Table, changed
from .inputs import (
    NARROW,
    WIDE,
    Number,
    Percent,
    Typed,
    read_pair,
    read_points,
    words_in,
    written,
    written_points,
)

SHAPES = {
    "everywhere": "Everywhere",
    "border": "Along the border",
    "rectangle": "In a rectangle",
    "circle": "In a circle",
    "points": "At points",
    "grid": "On a grid",
    "lines": "Along lines",
    "most_infested": "Worst cells",
    "around_traps": "Around traps",
    "map": "On part of a map",
}


def shape_of(table: Table) -> Table:
    where = table.get("where", "everywhere")
    return where if isinstance(where, dict) else {"shape": where}


def usual_shapes(scenario: Scenario) -> dict[str, Table]:
    """Keys for each shape that cover some cell of this field."""
    field = scenario.field
    middle = field.centres[np.hypot(*(field.centres - [field.width / 2, field.height / 2]).T).argmin()]
    point = [float(f"{value:.6g}") for value in middle]
    reach = float(f"{max(field.cell_size, min(field.width, field.height) / 4):.3g}")
    x, y = ([float(f"{max(value - reach, 0):.6g}"), float(f"{value + reach:.6g}")] for value in point)
    return {
        "everywhere": {},
        "border": {},
        "rectangle": {"x": x, "y": y},
        "circle": {"centre": point, "radius": reach},
        "points": {"at": [point]},
        "grid": {"spacing": reach},
        "lines": {"spacing": reach},
        "most_infested": {"count": max(field.cells // 10, 1)},
        "around_traps": {"radius": reach},
    }


def _read_numbers(text: str) -> list[float]:
    return [read_number(word) for word in words_in(text)]


def WhereInputs(scenario: Scenario, table: Table, on_where: Callable[[Table], None], moving: bool) -> None:
    """`moving` offers the shapes that are chosen during the run."""
    where = shape_of(table)
    shape = where["shape"]
    if scenario.field.cells == 1 and shape == "everywhere":
        return
    offered = {"map": False, "most_infested": moving, "around_traps": moving and len(scenario.traps) > 0}
    titles = {name: title for name, title in SHAPES.items() if offered.get(name, True) or name == shape}

    def choose(name: str) -> None:
        on_where({"shape": name, **usual_shapes(scenario)[name]})

    def put(key: str, *rivals: str) -> Callable[[Any], None]:
        return lambda value: on_where(changed(where, **dict.fromkeys(rivals if value else ()), **{key: value}))

    Choice("Where", shape, titles, choose, "190px").key("Where")
    if "file" in where:
        values = f", values {written(where['values'])}" if "values" in where else ""
        Words("as drawn" if where["file"].count("drawn_area") else f"from {where['file']}{values}", "fixed")
    elif shape == "border":
        Number("Width", where.get("width", scenario.field.cell_size), put("width"), "m", optional=True)
        sides = written(where.get("sides", ["north", "east", "south", "west"]))
        Typed("Sides", sides, lambda text: words_in(text.lower()), put("sides"), width="200px")
    elif shape == "rectangle":
        Typed("East: from, to", written(where.get("x")), read_pair, put("x"), unit="m")
        Typed("North: from, to", written(where.get("y")), read_pair, put("y"), unit="m")
    elif shape == "circle":
        Typed("Centre: east, north", written(where["centre"]), read_pair, put("centre"), unit="m")
        Number("Radius", where["radius"], put("radius"), "m")
    elif shape == "points":
        hint = "east, north; east, north; …"
        Typed("Points", written_points(where["at"]), read_points, put("at"), unit="m", hint=hint, width=WIDE)
        if "shares" in where:
            hint = "Empty it to add or remove points"
            Typed("Shares", written(where["shares"]), _read_numbers, put("shares"), hint=hint)
    elif shape == "grid":
        Number("Spacing", where["spacing"], put("spacing"), "m")
    elif shape == "lines":
        _LineInputs(where, put)
    elif shape == "most_infested":
        Number("Cells", where.get("count"), put("count", "share"), optional=True)
        Percent("or share of field", where.get("share"), put("share", "count"), optional=True)
    elif shape == "around_traps":
        Number("Radius", where["radius"], put("radius"), "m")
        Number("Catch of at least", where.get("least", 1), put("least"))


def _LineInputs(where: Table, put: Callable[..., Callable[[Any], None]]) -> None:
    Number("Spacing", where.get("spacing"), put("spacing", "paths"), "m", optional=True)
    if "spacing" in where:
        directions = ("north-south", "east-west")
        Choice("Direction", where.get("direction", directions[0]), directions, put("direction"), NARROW)
    Typed(
        "or routes",
        " | ".join(map(written_points, where.get("paths", []))),
        lambda text: [read_points(route) for route in text.split("|")],
        put("paths", "spacing", "direction"),
        unit="m",
        hint="Points as east, north; with | between routes",
        width=WIDE,
    )
