"""The field: a grid of square places, numbered row by row from the south-west corner.

Its cells are the places inside its outline, numbered in the same order. The engines see only the cells.
"""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
import pydantic

from pestabm import limits
from pestabm.io.attachments import Attachments
from pestabm.io.coordinates import DEGREES, LOCAL, converted, is_on_earth, metres_per_unit
from pestabm.io.documents import Pair, Positive, Table, shorthand
from pestabm.io.frozen import Sealable
from pestabm.scenario.field.sources import Crs, Selection

Edge = Literal["closed", "wrap", "open"]

DIRECTIONS = ((1, 0), (-1, 0), (0, 1), (0, -1))  # east, west, north, south, as (columns, rows)
OUTSIDE = -1
GRID_KEYS = ("rows", "columns", "cell_size")
_GPS_ERROR = 5.0  # metres


class Outline(Selection):
    file: str


class FieldTable(Table):
    area: Positive | None = None
    rows: Annotated[int, pydantic.Field(ge=1)] | None = None
    columns: Annotated[int, pydantic.Field(ge=1)] | None = None
    cell_size: Annotated[float, pydantic.Field(ge=1e-6, le=1e9)] | None = None
    edge: Edge = "closed"
    outline: Annotated[Outline, shorthand("file")] | None = None
    origin: Pair | None = None
    crs: Crs | None = None

    @pydantic.model_validator(mode="after")
    def _grid_or_area(self) -> Self:
        missing = [key for key in GRID_KEYS if getattr(self, key) is None]
        if self.area is not None and len(missing) < 3:
            raise ValueError("expected either 'area' (one well-mixed cell), or 'rows', 'columns' and 'cell_size'")
        if self.area is not None and self.outline is not None:
            raise ValueError("expected either 'area' (one well-mixed cell) or 'outline'")
        if self.crs == LOCAL:
            raise ValueError("a field without 'crs' is in local metres already, so leave it out")
        if (self.rows is None) != (self.columns is None):
            raise ValueError(f"a grid needs 'rows', 'columns' and 'cell_size'; '{missing[0]}' is missing")
        if (self.rows or 1) * (self.columns or 1) > limits.CELLS:
            raise ValueError(f"{self.rows} × {self.columns} cells is above the limit of {limits.CELLS:,}")
        return self


@dataclass(eq=False)
class Field(Sealable):
    """A grid of `rows` × `columns` squares, of which `cells` are in use. Lengths are in metres, and `area` in m²."""

    rows: int
    columns: int
    cell_area: float
    edge: Edge = "closed"
    inside: np.ndarray | None = None  # (row, column); None for all
    origin: tuple[float, float] = (0.0, 0.0)  # the south-west corner, in map coordinates
    crs: str | None = None
    files: Attachments = dataclasses.field(default_factory=Attachments)  # for shapes that name one
    notes: list[str] = dataclasses.field(default_factory=list)  # on how its maps were read
    boundary: Sequence[Sequence[np.ndarray]] = ()  # the rings of each polygon of its outline, in metres from the corner

    def __post_init__(self) -> None:
        self.seal()

    @property
    def map_unit(self) -> float:
        """In metres."""
        return metres_per_unit(self.crs) or 1.0

    @property
    def cell_size(self) -> float:
        return math.sqrt(self.cell_area)

    @cached_property
    def places(self) -> np.ndarray:
        """Of each cell."""
        return np.arange(self.rows * self.columns) if self.inside is None else np.flatnonzero(self.inside)

    @cached_property
    def cell_of(self) -> np.ndarray:
        """Each place's cell, or OUTSIDE."""
        cells = np.full(self.rows * self.columns, OUTSIDE)
        cells[self.places] = np.arange(self.cells)
        return cells

    @property
    def cells(self) -> int:
        return len(self.places)

    @cached_property
    def centres(self) -> np.ndarray:
        """Each cell's centre in metres from the south-west corner, as (cell, [x, y])."""
        row, column = np.divmod(self.places, self.columns)
        return np.column_stack([self.x[column], self.y[row]])

    def on_grid(self, values: np.ndarray) -> np.ndarray:
        """Values as (..., cell), laid out as (..., row, column) with NaN outside the outline."""
        if self.inside is not None:
            inner = values
            values = np.full((*inner.shape[:-1], self.inside.size), np.nan, np.result_type(inner, np.float32))
            values[..., self.places] = inner
        return values.reshape(*values.shape[:-1], self.rows, self.columns)

    @property
    def area(self) -> float:
        return self.cells * self.cell_area

    @property
    def width(self) -> float:
        return self.columns * self.cell_size

    @property
    def height(self) -> float:
        return self.rows * self.cell_size

    @property
    def x(self) -> np.ndarray:
        """Each column's centre, in metres east of the corner."""
        return (np.arange(self.columns) + 0.5) * self.cell_size

    @property
    def y(self) -> np.ndarray:
        """Each row's centre, in metres north of the corner."""
        return (np.arange(self.rows) + 0.5) * self.cell_size

    def in_degrees(self, points: np.ndarray) -> np.ndarray | None:
        """Metres from the corner, as (point, [longitude, latitude]) in WGS 84. None if the field lies on no map."""
        if not is_on_earth(self.crs):
            return None
        return converted(np.array(self.origin) + points / self.map_unit, str(self.crs), DEGREES)

    def describe(self) -> str:
        if self.cells == 1:
            return f"{self.area:,.6g} m², well mixed"
        size = f"{self.width:g} × {self.height:g} m"
        if self.inside is not None:
            return (
                f"{self.area:,.6g} m² within {size}, in {self.cells:,} cells of {self.cell_size:g} m, {self.edge} edge"
            )
        return f"{size} in {self.columns} × {self.rows} cells of {self.cell_size:g} m, {self.edge} edge"

    def place_at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The place that holds each point: on a boundary, the one to the east or north, if the field has it."""
        column = np.clip(np.floor(np.round(x / self.cell_size, 9)), 0, self.columns - 1)
        row = np.clip(np.floor(np.round(y / self.cell_size, 9)), 0, self.rows - 1)
        return (row * self.columns + column).astype(np.intp)

    def place_of(self, points: np.ndarray) -> np.ndarray:
        """As `place_at`, for traps and release points. Squares cut the corners of a boundary, so a point that is within
        it and in none of the cells goes to the nearest."""
        places = self.place_at(*points.T)
        strays = np.flatnonzero(self.cell_of[places] == OUTSIDE)
        if len(strays) and self.boundary:
            import shapely

            polygons = shapely.GeometryCollection([shapely.Polygon(rings[0], rings[1:]) for rings in self.boundary])
            near = shapely.distance(polygons, shapely.points(points[strays])) <= min(_GPS_ERROR, self.cell_size / 10)
            for stray in strays[near]:
                places[stray] = self.places[np.hypot(*(self.centres - points[stray]).T).argmin()]
        return places

    def contains(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        slack = 1e-9 * self.cell_size
        return (x >= -slack) & (x <= self.width + slack) & (y >= -slack) & (y <= self.height + slack)

    def landing(self, cells: np.ndarray, east: np.ndarray | int, north: np.ndarray | int) -> np.ndarray:
        """Where a move by so many cells ends. One that would leave ends OUTSIDE an open field, and else where it began."""
        row, column = np.divmod(self.places[cells], self.columns)
        row, column = row + north, column + east
        reached = self.cell_of[row % self.rows * self.columns + column % self.columns]
        if self.edge != "wrap":
            reached[(row < 0) | (row >= self.rows) | (column < 0) | (column >= self.columns)] = OUTSIDE
        return reached if self.edge == "open" else np.where(reached == OUTSIDE, cells, reached)

    @cached_property
    def neighbours(self) -> np.ndarray:
        """Where a hop leads, as (cell, direction)."""
        return np.column_stack([self.landing(np.arange(self.cells), *step) for step in DIRECTIONS]).astype(np.int32)
