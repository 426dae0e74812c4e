"""The shapes that `where` takes, and the cells that each one covers."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
import pydantic

from pestabm.errors import InputError
from pestabm.io.documents import NonNegative, Pair, Positive, Table, one_or_many, shorthand
from pestabm.scenario.field.grid import OUTSIDE, Field, Outline
from pestabm.scenario.field.maps import covered, points_of, routes_of
from pestabm.scenario.field.sources import Selection

Side = Literal["north", "east", "south", "west"]
_MOST_POINTS = 4000  # along one side
_SLACK = 1e-9  # of a cell's width: a centre that lies on an area's boundary is inside it


class Shape(Table):
    def cells(self, field: Field) -> np.ndarray:
        """The covered cells, in rising order."""
        marked = np.zeros(field.rows * field.columns, bool)
        marked[self._cover(field)] = True
        cells = np.flatnonzero(marked[field.places])
        if not cells.size:
            raise InputError(
                f"this shape covers no cell. The field is {field.describe()}; an area must hold a cell's centre."
            )
        return cells

    def counts(self, field: Field) -> np.ndarray:
        """How many of the shape's points each covered cell holds."""
        return np.ones(len(self.cells(field)), int)

    @property
    def has_shares(self) -> bool:
        return False

    def cell_shares(self, field: Field) -> np.ndarray | None:
        """Each covered cell's share of a number. None is an even split."""
        return None

    def points(self, field: Field) -> np.ndarray | None:
        """Those that a crew visits, in metres from the corner. None for a route or an area."""
        return None

    def routes(self, field: Field) -> list[np.ndarray]:
        """The waypoints of each line that a crew follows."""
        return []

    def _cover(self, field: Field) -> np.ndarray:
        """The covered places, which may repeat or lie outside the outline."""
        return field.places


class Everywhere(Shape):
    shape: Literal["everywhere"] = "everywhere"


def _one_point_or_many(value: Any) -> Any:
    return [value] if isinstance(value, list) and value and not isinstance(value[0], list) else value


class Points(Shape, Selection):
    shape: Literal["points"]
    at: Annotated[list[Pair], pydantic.BeforeValidator(_one_point_or_many), pydantic.Field(min_length=1)] | None = None
    shares: list[NonNegative] | None = None

    @pydantic.model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.at is None) == (self.file is None):
            raise ValueError("expected either 'at' or 'file'")
        if self.shares is not None and not any(self.shares):
            raise ValueError("expected some of the 'shares' to be above 0")
        return self

    @property
    def has_shares(self) -> bool:
        return self.shares is not None

    def cell_shares(self, field: Field) -> np.ndarray | None:
        if self.shares is None:
            return None
        places = self._cover(field)
        if len(places) != len(self.shares):
            raise InputError(f"expected one of 'shares' for each of the {len(places)} points, found {len(self.shares)}")
        return np.bincount(np.unique(places, return_inverse=True)[1], self.shares) / sum(self.shares)

    def points(self, field: Field) -> np.ndarray:
        return np.array(self.at) if self.at else points_of(self, field)

    def _cover(self, field: Field) -> np.ndarray:
        return places_at(field, self.points(field))

    def counts(self, field: Field) -> np.ndarray:
        return np.unique(self._cover(field), return_counts=True)[1]


class Map(Shape, Outline):
    shape: Literal["map"]

    def _cover(self, field: Field) -> np.ndarray:
        return np.flatnonzero(covered(self, field))


class Rectangle(Shape):
    shape: Literal["rectangle"]
    x: Pair | None = None
    y: Pair | None = None

    def _cover(self, field: Field) -> np.ndarray:
        slack = _SLACK * field.cell_size
        inside_x, inside_y = (
            (centres >= min(span) - slack) & (centres <= max(span) + slack)
            for centres, span in ((field.x, self.x or [0, field.width]), (field.y, self.y or [0, field.height]))
        )
        return np.flatnonzero(np.outer(inside_y, inside_x))


class Circle(Shape):
    shape: Literal["circle"]
    centre: Pair
    radius: Positive

    def _cover(self, field: Field) -> np.ndarray:
        distance = np.hypot(field.x - self.centre[0], field.y[:, None] - self.centre[1])
        return np.flatnonzero(distance <= self.radius + _SLACK * field.cell_size)


class Border(Shape):
    shape: Literal["border"]
    width: Positive | None = None
    sides: Annotated[list[Side], one_or_many(), pydantic.Field(min_length=1)] | None = None

    def _cover(self, field: Field) -> np.ndarray:
        inside = (field.cell_of != OUTSIDE).reshape(field.rows, field.columns)
        nearest = (_cells_to_edge(inside, self.sides) - 0.5) * field.cell_size
        return np.flatnonzero(nearest <= (self.width or field.cell_size) + _SLACK * field.cell_size)


class Grid(Shape):
    """Release points `spacing` apart, centred on the field."""

    shape: Literal["grid"]
    spacing: Positive

    def _cover(self, field: Field) -> np.ndarray:
        x, y = (_spaced(length, self.spacing, field) for length in (field.width, field.height))
        return field.place_at(x, y[:, None]).ravel()

    def counts(self, field: Field) -> np.ndarray:
        x, y = (_spaced(length, max(self.spacing, length / _MOST_POINTS)) for length in (field.width, field.height))
        points = np.bincount(field.place_at(x, y[:, None]).ravel(), minlength=field.rows * field.columns)
        return points[field.places[self.cells(field)]]

    def points(self, field: Field) -> np.ndarray | None:
        if self.spacing * _MOST_POINTS < max(field.width, field.height):
            return None
        x, y = np.meshgrid(*(_spaced(length, self.spacing) for length in (field.width, field.height)))
        return np.column_stack([x.ravel(), y.ravel()])[field.cell_of[field.place_at(x, y).ravel()] != OUTSIDE]


class Lines(Shape, Selection):
    """Flight lines: parallel ones `spacing` apart, each of the `paths` through its waypoints, or those in a file."""

    shape: Literal["lines"]
    spacing: Positive | None = None
    direction: Literal["north-south", "east-west"] = "north-south"
    paths: list[Annotated[list[Pair], pydantic.Field(min_length=2)]] | None = None

    @pydantic.model_validator(mode="after")
    def _one_form(self) -> Self:
        if sum(map(bool, (self.spacing, self.paths, self.file))) != 1:
            raise ValueError("expected either 'spacing' or 'paths', or else a 'file'")
        return self

    def _cover(self, field: Field) -> np.ndarray:
        if self.spacing is None:
            legs = [leg for path in self.paths or routes_of(self, field) for leg in pairwise(np.array(path))]
            return np.concatenate([_places_along(field, start, end) for start, end in legs])
        if self.direction == "north-south":
            return field.place_at(_spaced(field.width, self.spacing, field), field.y[:, None]).ravel()
        return field.place_at(field.x, _spaced(field.height, self.spacing, field)[:, None]).ravel()

    def routes(self, field: Field) -> list[np.ndarray]:
        if self.spacing is None:
            return [np.array(path) for path in self.paths or routes_of(self, field)]
        upright = self.direction == "north-south"
        across, along = (field.width, field.y) if upright else (field.height, field.x)
        routes = []
        for offset in _spaced(across, max(self.spacing, across / _MOST_POINTS)):
            line = np.full(len(along), offset)
            inside = field.cell_of[field.place_at(line, along) if upright else field.place_at(along, line)] != OUTSIDE
            for ends in np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2):
                routes.append(np.column_stack([[offset, offset], ends * field.cell_size])[:, :: 1 if upright else -1])
        return routes


class MostInfested(Shape):
    """Chosen when the action fires: `cells` lists the candidates, and `choose` picks among them."""

    shape: Literal["most_infested"]
    count: Annotated[int, pydantic.Field(ge=1)] | None = None
    share: Annotated[float, pydantic.Field(gt=0, le=1)] | None = None
    species: Annotated[list[str], one_or_many()] | None = None

    @pydantic.model_validator(mode="after")
    def _one_size(self) -> Self:
        if (self.count is None) == (self.share is None):
            raise ValueError("expected either 'count' (of cells) or 'share' (of the field)")
        return self

    def size(self, cells: int) -> int:
        return min(cells, self.count or max(1, round((self.share or 0) * cells)))

    def choose(self, infestation: np.ndarray) -> np.ndarray:
        return np.sort(np.argsort(-infestation, kind="stable")[: self.size(len(infestation))])


class AroundTraps(Shape):
    """Chosen when the action fires: the cells near each trap that caught enough at a recent reading."""

    shape: Literal["around_traps"]
    radius: NonNegative
    species: Annotated[list[str], one_or_many()] | None = None
    least: Positive = 1.0
    within: NonNegative | None = None


CHOSEN_LATER = (MostInfested, AroundTraps)

Where = Annotated[
    Everywhere | Points | Map | Rectangle | Circle | Border | Grid | Lines | MostInfested | AroundTraps,
    pydantic.Field(discriminator="shape"),
    shorthand("shape"),
]


def places_at(field: Field, points: np.ndarray) -> np.ndarray:
    x, y = points.T
    if len(strays := points[~field.contains(x, y)]):
        raise InputError(
            f"the point [{strays[0, 0]:g}, {strays[0, 1]:g}] is outside the field, "
            f"which runs from 0 to {field.width:g} m east and 0 to {field.height:g} m north"
        )
    places = field.place_of(points)
    if len(strays := points[field.cell_of[places] == OUTSIDE]):
        raise InputError(f"the point [{strays[0, 0]:g}, {strays[0, 1]:g}] lies outside the field's outline")
    return places


def _cells_to_edge(inside: np.ndarray, sides: list[Side] | None) -> np.ndarray:
    """From each centre to the nearest one outside: in any direction, or straight towards one of these sides."""
    if sides is None:
        from scipy import ndimage  # slow to import

        return ndimage.distance_transform_edt(np.pad(inside, 1))[1:-1, 1:-1]
    distances = []
    for side in sides:
        turns = ("south", "east", "north", "west").index(side)
        turned = np.rot90(inside, turns)
        row = np.arange(len(turned))[:, None]
        distances.append(np.rot90(row - np.maximum.accumulate(np.where(turned, -1, row)), -turns))
    return np.min(distances, axis=0)


def _spaced(length: float, spacing: float, field: Field | None = None) -> np.ndarray:
    spacing = max(spacing, field.cell_size / 2 if field else 0)  # any closer spacing covers every cell too
    count = max(1, int(np.floor(length / spacing + 0.5)))
    return length / 2 + (np.arange(count) - (count - 1) / 2) * spacing


def _places_along(field: Field, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The places of the two ends, and of each stretch between the grid lines that the leg crosses."""
    shares = [np.array([0.0, 1.0])]
    for axis, count in enumerate((field.columns, field.rows)):
        if start[axis] != end[axis]:
            shares.append((np.arange(count + 1) * field.cell_size - start[axis]) / (end[axis] - start[axis]))
    crossings = np.unique(np.round(np.clip(np.concatenate(shares), 0, 1), 12))
    samples = np.concatenate([[0.0, 1.0], (crossings[1:] + crossings[:-1]) / 2])
    x, y = (start + samples[:, None] * (end - start)).T
    return field.place_at(x, y)[field.contains(x, y)]
