"""A system's reactions as the kernels read them, and their rates in a vector of cells."""

from typing import NamedTuple

import numpy as np

from pestabm.engines.compiled.cache import helper
from pestabm.engines.compiled.primitives import invoke
from pestabm.engines.compiled.vectors import Mask, Rows, Vector, address, rows_of


class Rules(NamedTuple):
    propensities: int  # the address of the generated `vector_function`
    constants: np.ndarray
    zone: np.ndarray
    first_term: np.ndarray  # (reaction + 1): where each one's changes begin in the next two
    term_species: np.ndarray
    term_change: np.ndarray
    turnover: float
    timed: bool
    shaped: np.ndarray  # the reactions that end a stage with a shape
    first_part: np.ndarray  # see `Parts`
    by_row: int  # 1 if each replicate has its own row of constants, and else 0


class Cells(NamedTuple):
    """What the rates read, with a cell in each lane."""

    counts: Rows
    constants: Rows
    switches: Rows  # the time comes first
    holding: Rows  # one row: which row of the constants each lane holds, or −1


@helper
def cells_in(scratch: np.ndarray) -> Cells:
    """In the first four of its sets of rows."""
    cells = Cells(rows_of(scratch[0]), rows_of(scratch[1]), rows_of(scratch[2]), rows_of(scratch[3]))
    cells.holding[0] = -1.0
    return cells


@helper
def terms_of(rules: Rules, reaction: int) -> range:
    return range(rules.first_term[reaction], rules.first_term[reaction + 1])


@helper
def constants_of(rules: Rules, row: int, cell: int) -> int:
    """Which row of them."""
    return rules.zone[cell] + rules.by_row * row


@helper
def load_cell(
    rules: Rules, cells: Cells, lane: int, row: int, cell: int, counts: np.ndarray, switches: np.ndarray
) -> None:
    for species in range(counts.shape[2]):
        cells.counts[species, lane] = counts[row, cell, species]
    for switch in range(switches.shape[2]):
        cells.switches[1 + switch, lane] = switches[row, cell, switch]
    own = constants_of(rules, row, cell)
    if cells.holding[0, lane] != own:
        cells.holding[0, lane] = own
        for slot in range(rules.constants.shape[1]):
            cells.constants[slot, lane] = rules.constants[own, slot]


@helper
def read_rates(rules: Rules, cells: Cells, counts: Rows, time: Vector, out: Rows) -> Mask:
    """Returns where they are sound."""
    cells.switches[0] = time
    invoke(
        rules.propensities, address(counts), address(cells.constants), address(cells.switches), 0.0, 0.0, address(out)
    )
    return out[len(rules.first_term) - 1] >= 0
