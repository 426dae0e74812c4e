"""Where each species is at the start."""

from typing import NamedTuple

import numpy as np

from pestabm.errors import InputError, located
from pestabm.model.definition import Model
from pestabm.scenario.field import Field
from pestabm.scenario.overlay import values_in_cells
from pestabm.scenario.schema import Placement, ScenarioFile
from pestabm.scenario.shapes import CHOSEN_LATER


class Placed(NamedTuple):
    species: str
    table: Placement
    cells: np.ndarray


def placements(file: ScenarioFile, model: Model, field: Field) -> list[Placed]:
    placed = []
    for name, species in model.species.items():
        for table in file.initial.get(name, [Placement(density=species.initial)]):
            with located(f"initial.{name}"):
                if isinstance(table.where, CHOSEN_LATER):
                    raise InputError(f"'{table.where.shape}' is for actions; nothing is infested before the start")
                placed.append(Placed(name, table, table.where.cells(field)))
    return placed


def density_of(placed: Placed, field: Field, cell_units: float) -> np.ndarray:
    """In each of its cells."""
    name, table, cells = placed
    if table.file is None:
        return np.full(len(cells), table.density or (table.number or 0) / len(cells) / cell_units)
    with located(f"initial.{name}"):
        density = values_in_cells(table, field)[cells]
        for at in np.flatnonzero((density < 0) | (density > 1e30))[:1]:
            x, y = field.centres[cells[at]]
            raise InputError(
                f"{table.file}: expected densities from 0 to 1e30, found {density[at]:g} at [{x:g}, {y:g}]"
            )
    return density
