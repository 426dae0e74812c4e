"""Where orders are carried out: how a firing falls among its points, and where those lie on the map."""

import numpy as np

from pestabm.errors import InputError
from pestabm.scenario.actions.base import Action
from pestabm.scenario.field.grid import Field

_NOWHERE = np.full((1, 2), np.nan)  # the place of a row that stands for a whole route or area


class Sites:
    """Divides each firing of an action into rows: their places, in metres from the corner, and their shares of it."""

    def __init__(self, action: Action, most_points: int) -> None:
        self._action, self._field = action, action.setting.field
        where = action.table.where
        points = where.points(self._field)
        self.too_many = points is not None and len(points) > most_points
        self._points = None if self.too_many else points
        if self._points is not None:
            cells = self._field.cell_of[self._field.place_of(self._points)]
            self._cell = np.searchsorted(action.cells, cells).clip(max=len(action.cells) - 1)
            _, own, crowd = np.unique(cells, return_inverse=True, return_counts=True)
            self._of_cell = 1 / crowd[own]  # a cell counts once, however many points it holds
            self._shares = np.array(getattr(where, "shares", None) or self._of_cell, float)

    def of(self, time: float, efforts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`efforts` are by covered cell."""
        action = self._action
        if action.timetable and len(action.timetable.places):
            points, numbers = action.timetable.by_point(time)
            placed = ~np.isnan(points[:, 0])
            if not placed.all():
                others, shares = (_NOWHERE, np.ones(1)) if self._points is None else (self._points, self._shares)
                points = np.vstack([points[placed], others])
                numbers = np.append(numbers[placed], numbers[~placed].sum() * _as_shares(shares))
            return points, _as_shares(numbers)
        if self._points is not None:
            if action.table.each_point_counts:
                return self._points, _as_shares(np.ones(len(self._points)))
            by_shares = action.shares is not None
            return self._points, _as_shares(self._shares if by_shares else efforts[self._cell] * self._of_cell)
        if action.table.releases and action.shares is None and np.ptp(efforts) > 1e-9 * efforts.max():
            return self._field.centres[action.cells[efforts > 0]], _as_shares(efforts[efforts > 0])  # it follows a map
        return _NOWHERE, np.ones(1)


def _as_shares(weights: np.ndarray) -> np.ndarray:
    return weights / weights.sum() if weights.sum() > 0 else np.full(len(weights), 1 / len(weights))


def map_coordinates(field: Field, points: np.ndarray) -> np.ndarray:
    """As a release's file reads them: to the millimetre, unless that would move a point into another cell."""
    exact = field.origin + points / field.map_unit
    rounded = exact.round(3)
    before, after = (field.place_at(*((each - field.origin) * field.map_unit).T) for each in (exact, rounded))
    return np.where((before == after)[:, None], rounded, exact)


def degrees(field: Field, points: np.ndarray) -> np.ndarray:
    """Longitudes and latitudes, to about a centimetre, of points in metres from the corner."""
    if (found := field.in_degrees(points)) is None:
        raise InputError("its coordinate system does not say where on Earth it lies.")
    return found.round(7)


def why_not_on_earth(field: Field) -> str:
    """Empty if the field's places have a longitude and a latitude."""
    try:
        degrees(field, field.centres[:1])
    except InputError as error:
        return str(error)
    return ""
