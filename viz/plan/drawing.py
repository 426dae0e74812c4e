"""Drawing an action's points, routes or area on the map."""

import hashlib

import numpy as np

from pestabm import InputError, Scenario

from ..session import Session
from ..state import lasting
from .editor import Editor, Table, changed
from .shapes import shape_of

TOOLS = {"points": "Points", "lines": "Route", "area": "Area"}
HINTS = {
    "points": "Click the map to add a point, and click a point to take it away.",
    "lines": "Click each turn of the route. Press Route again to begin another.",
    "area": "Click each corner of the area. Press Area again to start afresh.",
}
_NEAR = 1 / 50  # of the map's width: a click so near to a point is on it


def placed(scenario: Scenario, index: int, where: Table) -> Table:
    """The action at this other place. A release keeps its number, which a density would not."""
    action, table = scenario.actions[index], scenario.document["action"][index]
    if isinstance(density := table.get("density"), int | float) and table["kind"] == "release":
        table = changed(table, density=None, number=round(density * len(action.cells) * scenario.cell_units))
    return changed(table, where=where)


class Drawing:
    """`corners` are those of the route or area in hand. Each click that completes a shape changes the plan."""

    def __init__(self, session: Session) -> None:
        self._editor = session.kept(Editor)
        self.tool = lasting("points")
        self.corners = lasting(list[list[float]]())
        self._drawn: Table | None = None  # the `where` that those corners last gave

    def take_up(self, tool: str) -> None:
        self.tool.value, self.corners.value, self._drawn = tool, [], None

    def click(self, index: int, point: list[float]) -> None:
        scenario, tool = self._editor.latest, self.tool.peek()
        old, point = shape_of(scenario.document["action"][index]), [float(f"{value:.4g}") for value in point]
        if tool == "points":
            self._put(index, _with_point(scenario, index, old, point))
            return
        if self._drawn is not None and self._drawn != old:  # undone, or another action
            self.take_up(tool)
        self.corners.value = corners = [*self.corners.peek(), point]
        if tool == "lines" and len(corners) > 1:
            others = old.get("paths", [])[: None if self._drawn is None else -1]
            self._put(index, {"shape": "lines", "paths": [*others, corners]})
        elif tool == "area" and len(corners) > 2:
            field = scenario.field
            on_map = np.array(field.origin) + np.array(corners) / field.map_unit
            content = "\n".join(["x,y", *(f"{x:.12g},{y:.12g}" for x, y in on_map)]).encode()
            name = f"drawn_area_{hashlib.sha256(content).hexdigest()[:6]}.csv"
            try:
                self._put(index, {"shape": "map", "file": name}, {name: content})
            except InputError:
                raise InputError("this area holds no cell's centre yet. Add more corners.") from None

    def cover_all(self, index: int) -> None:
        self.take_up(self.tool.peek())
        self._put(index, {"shape": "everywhere"})

    def _put(self, index: int, where: Table, files: dict[str, bytes] | None = None) -> None:
        actions = list(self._editor.latest.document["action"])
        actions[index] = placed(self._editor.latest, index, where)
        self._editor.put_actions(actions, index, files=files)
        self._drawn = where if self.tool.peek() != "points" else None


def _with_point(scenario: Scenario, index: int, old: Table, point: list[float]) -> Table:
    """With this point, or without it if it is there. Shares go, since they were for other points."""
    field, points = scenario.field, []
    if old["shape"] == "points":
        points = np.round(np.asarray(scenario.actions[index].table.where.points(field)), 3).tolist()
    distances = np.hypot(*(np.reshape(points, (-1, 2)) - point).T)
    if len(points) and distances.min() <= _NEAR * max(field.width, field.height):
        del points[distances.argmin()]
    else:
        points.append(point)
    return {"shape": "points", "at": points} if points else {"shape": "everywhere"}
