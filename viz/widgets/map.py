"""The field's map: its land, the plan's places, and the insects over them. The browser draws it."""

import base64
import json
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import solara
from PIL import ImageColor

import pestabm
from pestabm import Result, Scenario

from ..words import moment

Mark = dict[str, Any]
INK = "#1f2933"
_OUTSIDE, _BARE = 255, 254
_MOST_EDGES, _MOST_POINTS = 4000, 3000  # more would hide the map


@solara.component_vue("map.vue")
def _Map(
    ground_json: str,
    picture_json: str,
    time: float,
    aim: dict[str, Any] | None,
    event_pick: Callable[[list[float]], None],
) -> None:
    """JSON, because Solara walks through every list that it is given, at each frame."""


def FieldMap(
    ground: str,
    picture: str = "{}",
    time: float = 0,
    aim: dict[str, Any] | None = None,
    on_pick: Callable[[list[float]], None] = lambda point: None,
) -> Any:
    """With an `aim`, a click or Enter picks a place, in metres from the south-west corner."""
    return _Map(ground_json=ground, picture_json=picture, time=time, aim=aim, event_pick=on_pick)


def encoded(values: np.ndarray) -> str:
    return base64.b64encode(values.tobytes()).decode()


def _edges(scenario: Scenario, kinds: np.ndarray) -> list[list[list[float]]]:
    """The sides that squares of different `kinds` share. Those are as (row, column), with a row more on every side."""
    rows, columns = np.nonzero(kinds[1:-1, 1:] != kinds[1:-1, :-1])
    upright = np.column_stack([columns, rows, columns, rows + 1])
    rows, columns = np.nonzero(kinds[1:, 1:-1] != kinds[:-1, 1:-1])
    sides = np.vstack([upright, np.column_stack([columns, rows, columns + 1, rows])])
    return (sides.reshape(-1, 2, 2) * scenario.field.cell_size).tolist() if len(sides) <= _MOST_EDGES else []


def mark(name: str, colour: str, sign: str, **parts: Any) -> Mark:
    return {"name": name, "colour": colour, "sign": sign, "points": [], "routes": [], "edges": [], **parts}


def plan_marks(scenario: Scenario, only_traps: bool = False) -> list[Mark]:
    """Of each action that keeps to a part of the field which is known beforehand."""
    field, marks, colours = scenario.field, [], pestabm.colours(scenario)
    for action in scenario.actions if field.cells > 1 else ():
        where, name, trap = action.table.where, action.table.name or action.table.kind, action.table.kind == "trap"
        colour, points = colours[action.species[0]] if action.table.releases else INK, where.points(field)
        if trap:
            points = field.centres[action.cells] if points is None else points
            marks.append(mark(name, INK, "▲", points=points[:_MOST_POINTS].tolist()))
        elif only_traps:
            continue
        elif points is not None:
            shown = {"points": points[:_MOST_POINTS].tolist(), "shares": getattr(where, "shares", None)}
            marks.append(mark(name, colour, "●", numbered=True, **shown))
        elif routes := where.routes(field):
            marks.append(mark(name, colour, "━", routes=[route.tolist() for route in routes]))
        elif len(action.cells) < field.cells:
            covered = np.nan_to_num(field.on_grid(action.cover(np.ones(len(action.cells)))))
            marks.append(mark(name, colour, "┅", edges=_edges(scenario, np.pad(covered, 1))))
    return marks


def ground_of(scenario: Scenario, marks: Sequence[Mark]) -> str:
    field, land = scenario.field, scenario.land
    kinds = np.full(field.cells, _BARE) if land is None else np.where(land.kinds < 0, _BARE, land.kinds % _BARE)
    kinds = np.nan_to_num(field.on_grid(kinds), nan=_OUTSIDE).astype(np.uint8)
    return json.dumps(
        {key: getattr(field, key) for key in ("rows", "columns", "width", "height")}
        | {
            "kinds": encoded(kinds[::-1]),
            "land": [name if name[:1].isalpha() else f"land {name}" for name in land.names] if land else [],
            "hedges": _edges(scenario, np.pad(kinds, 1, mode="edge")) if land else [],
            "boundary": [[*ring.tolist(), ring[0].tolist()] for rings in field.boundary for ring in rings],
            "marks": marks,
        }
    )


def round_up(value: float) -> float:
    power = 10.0 ** math.floor(math.log10(value)) if value > 0 else 1.0
    return next(float(f"{factor * power:.3g}") for factor in (1, 1.5, 2, 3, 5, 7.5, 10, 15) if factor * power >= value)


def shaded(scenario: Scenario, name: str, density: np.ndarray, top: float, strength: float = 1) -> dict[str, Any]:
    """`density` is of the species or the sum `name`, as (..., y, x). `top` is the end of its scale."""
    species = name if name in scenario.species else scenario.model.counted_pests[0]
    scale = {"name": scenario.called(name), "top": top, "unit": scenario.model.density_unit, "strength": strength}
    levels = (np.clip(np.nan_to_num(density) / top, 0, 1) * 255).astype(np.uint8)[..., ::-1, :]
    colour = ImageColor.getrgb(pestabm.colours(scenario)[species])
    return {"levels": encoded(levels), "scale": scale | {"colour": colour}}


def summed(scenario: Scenario, name: str) -> list[str]:
    """The species that make up the model's headline, or else that one."""
    return [name] if name in scenario.species else scenario.model.counted_pests


def film(result: Result, name: str, untreated: bool = False) -> str:
    """Every map of a run, for the time slider. The plan and the untreated field share one scale."""
    scenario = result.scenario
    both = [
        each.maps().sel(species=summed(scenario, name)).sum("species").values for each in (result, result.untreated)
    ]
    density, times = both[untreated], (result.untreated if untreated else result).maps()["map_time"].values
    labels = {"labels": [moment(scenario, time) for time in times], "first": len(times) - 1}
    return json.dumps(shaded(scenario, name, density, round_up(max(map(np.nanmax, both)))) | labels)
