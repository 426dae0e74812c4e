"""The field: square cells, numbered row by row from the south-west corner."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
import pydantic

from pestabm import limits
from pestabm.io.documents import Positive, Table

Edge = Literal["closed", "wrap", "open"]

DIRECTIONS = ((1, 0), (-1, 0), (0, 1), (0, -1))  # east, west, north, south, as (columns, rows)
OUTSIDE = -1


class FieldTable(Table):
    area: Positive | None = None
    rows: Annotated[int, pydantic.Field(ge=1)] | None = None
    columns: Annotated[int, pydantic.Field(ge=1)] | None = None
    cell_size: Annotated[float, pydantic.Field(ge=1e-6, le=1e9)] | None = None
    edge: Edge = "closed"

    @pydantic.model_validator(mode="after")
    def _grid_or_area(self) -> Self:
        missing = [key for key in ("rows", "columns", "cell_size") if getattr(self, key) is None]
        if self.area is not None and len(missing) < 3:
            raise ValueError("expected either 'area' (one well-mixed cell), or 'rows', 'columns' and 'cell_size'")
        if 0 < len(missing) < 3:
            raise ValueError(f"a grid needs 'rows', 'columns' and 'cell_size'; '{missing[0]}' is missing")
        if (self.rows or 1) * (self.columns or 1) > limits.CELLS:
            raise ValueError(f"{self.rows} × {self.columns} cells is above the limit of {limits.CELLS:,}")
        return self


@dataclass(frozen=True, eq=False)
class Field:
    rows: int
    columns: int
    cell_area: float
    edge: Edge = "closed"

    @staticmethod
    def of(table: FieldTable, default_area: float) -> "Field":
        if table.rows and table.columns and table.cell_size:
            return Field(table.rows, table.columns, table.cell_size**2, table.edge)
        return Field(1, 1, table.area or default_area, table.edge)

    @property
    def cell_size(self) -> float:
        return math.sqrt(self.cell_area)

    @property
    def cells(self) -> int:
        return self.rows * self.columns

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

    def describe(self) -> str:
        if self.cells == 1:
            return f"{self.area:,.6g} m², well mixed"
        return (
            f"{self.width:g} × {self.height:g} m in {self.columns} × {self.rows} cells "
            f"of {self.cell_size:g} m, {self.edge} edge"
        )

    def cell_at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The cell that holds each point: on a boundary, the one to the east or north, if the field has it."""
        column = np.clip(np.floor(np.round(x / self.cell_size, 9)), 0, self.columns - 1)
        row = np.clip(np.floor(np.round(y / self.cell_size, 9)), 0, self.rows - 1)
        return (row * self.columns + column).astype(np.intp)

    def contains(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        slack = 1e-9 * self.cell_size
        return (x >= -slack) & (x <= self.width + slack) & (y >= -slack) & (y <= self.height + slack)

    @cached_property
    def neighbours(self) -> np.ndarray:
        """Where a hop leads, as (cell, direction). A closed edge leads back to the same cell, an open one OUTSIDE."""
        here = np.arange(self.cells)
        row, column = np.divmod(here, self.columns)
        targets = np.empty((self.cells, len(DIRECTIONS)), np.int32)
        for direction, (east, north) in enumerate(DIRECTIONS):
            to_row, to_column = row + north, column + east
            wrapped = to_row % self.rows * self.columns + to_column % self.columns
            beyond = (to_row < 0) | (to_row >= self.rows) | (to_column < 0) | (to_column >= self.columns)
            at_edge = {"wrap": wrapped, "closed": here, "open": np.full_like(here, OUTSIDE)}[self.edge]
            targets[:, direction] = np.where(beyond, at_edge, wrapped)
        return targets
