"""How movement changes the densities: hops as a sparse matrix, and flights as a convolution."""

import numpy as np
from scipy import fft, sparse

from pestabm.engines.system import System
from pestabm.scenario.dispersal import Flights
from pestabm.scenario.field import OUTSIDE, Field


def hop_matrix(system: System) -> sparse.csr_matrix:
    cells, neighbours = system.field.cells, system.field.neighbours
    source, direction = np.nonzero(neighbours != OUTSIDE)
    blocks = [
        sparse.csr_matrix((hops[direction], (neighbours[source, direction], source)), shape=(cells, cells))
        - hops.sum() * sparse.identity(cells)
        for hops in system.hops
    ]
    matrix = sparse.block_diag(blocks, format="csr")
    matrix.eliminate_zeros()
    return matrix


class FlightSlope:
    """For one species."""

    def __init__(self, field: Field, flights: Flights) -> None:
        self._field = field
        # Twice the size, so that nothing comes round from the far side.
        self._size = np.array([field.rows, field.columns]) * (1 if field.edge == "wrap" else 2)
        kernel = np.zeros(self._size)
        np.add.at(kernel, tuple((flights.offsets[:, ::-1] % self._size).T), flights.rate * flights.shares)
        self._spectrum = fft.rfft2(kernel)
        # Unless the edge is open, a flight that would end outside is not made. The kernel is symmetric.
        self._leaving = flights.rate if field.edge == "open" else self._landing(np.ones(field.cells))

    def _landing(self, density: np.ndarray) -> np.ndarray:
        field = self._field
        spread = fft.irfft2(fft.rfft2(np.nan_to_num(field.on_grid(density)), self._size) * self._spectrum, self._size)
        return spread[: field.rows, : field.columns].ravel()[field.places]

    def __call__(self, density: np.ndarray) -> np.ndarray:
        return self._landing(density) - self._leaving * density
