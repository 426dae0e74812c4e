"""The kinds of land on a field, to draw beneath its insects."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pestabm.scenario.field.grid import Field
from pestabm.scenario.field.maps import values_in_cells
from pestabm.scenario.field.sources import ValueMap


class Land(NamedTuple):
    names: list[str]
    kinds: np.ndarray  # for each cell, the position in `names` of the kind that covers most of it; or −1


def land_of(source: ValueMap, field: Field) -> Land:
    names, quiet = list(source.classes or ()), replace(field, notes=[])
    alone = ({other: float(other == name) for other in names} for name in names)
    shares = np.array([values_in_cells(source.model_copy(update={"classes": it, "fill": 0.0}), quiet) for it in alone])
    return Land([*map(str, names)], np.where(shares.any(axis=0), shares.argmax(axis=0), -1))
