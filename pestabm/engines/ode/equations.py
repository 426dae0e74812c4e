"""The right-hand side: the sum of change × rate, plus dispersal."""

import bisect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pestabm.engines.ode.movement import FlightSlope, hop_matrix
from pestabm.engines.system import System

LAST_TRACE = 1e-9  # a loss that does not slow down by itself fades out below this density


@dataclass(frozen=True)
class Stretch:
    """One solver step, kept while a delay can still look back at it."""

    start: float
    solution: Callable[[float], np.ndarray]
    fixed: dict[str, Any]


class Equations:
    """The state is each density by species and cell; as field means, events and those waiting; and the traps' catches."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.shape = (len(system.species), system.field.cells)
        self.densities = self.shape[0] * self.shape[1]
        self.events = slice(self.densities, self.densities + len(system.reactions))
        self.waiting = slice(self.events.stop, self.events.stop + len(system.delayed))
        self.trap_cells = np.array(sorted(set(system.scenario.traps.cell.tolist())), np.intp)
        self.caught = slice(self.waiting.stop, self.waiting.stop + len(self.trap_cells) * len(system.trap_of))
        self.size = self.caught.stop
        self.dispersal = hop_matrix(system) if system.hops.any() else None
        self._flights = {at: FlightSlope(system.field, flights) for at, flights in system.scenario.flights.items()}
        self.fixed: dict[str, Any] = {}
        self.history: list[Stretch] = []
        self._span = (0.0, 0.0)

    def begin(self, start: float, end: float) -> None:
        """Rates may jump at either end of this span, so the clock is read from just inside it."""
        margin = min(1e-13 * self.system.scenario.duration, (end - start) / 2)
        self._span = (start + margin, end - margin)

    def inside(self, time: float) -> float:
        return min(max(time, self._span[0]), self._span[1])

    def density(self, state: np.ndarray) -> np.ndarray:
        return np.maximum(state[: self.densities], 0).reshape(self.shape)

    def rates(self, time: float, state: np.ndarray, fixed: dict[str, Any]) -> np.ndarray:
        density = self.density(state)
        rates = self.system.rates_at(density, time, fixed)
        for reaction, species, _ in self.system.gates:
            share = np.minimum(density[species] / LAST_TRACE, 1)
            rates[reaction] = np.where(share > 0, rates[reaction], 0) * share
        return rates

    def stretch_at(self, time: float) -> Stretch:
        return self.history[max(bisect.bisect_right(self.history, time, key=lambda stretch: stretch.start) - 1, 0)]

    def __call__(self, time: float, state: np.ndarray) -> np.ndarray:
        time = self.inside(time)
        rates = self.rates(time, state, self.fixed)
        arriving = np.zeros((len(self.system.delayed), self.shape[1]))
        for at, reaction in enumerate(self.system.delayed):
            if (past := time - self.system.delays[reaction]) >= 0 and self.history:
                stretch = self.stretch_at(past)
                arriving[at] = self.rates(past, stretch.solution(past), stretch.fixed)[reaction]
        return self.slope(state, rates, arriving)

    def slope(self, state: np.ndarray, rates: np.ndarray, arriving: np.ndarray) -> np.ndarray:
        """Linear in all three arguments. `arriving` holds the delayed reactions' rates of one delay ago."""
        system, cells = self.system, self.shape[1]
        slope = np.empty(self.size)
        slope[: self.densities] = (system.immediate.T @ rates).ravel()
        slope[self.events] = rates.sum(axis=1) / cells
        if len(arriving):
            slope[: self.densities] += (system.later[system.delayed].T @ arriving).ravel()
            slope[self.waiting] = slope[self.events][system.delayed] - arriving.sum(axis=1) / cells
        if self.dispersal is not None:
            slope[: self.densities] += self.dispersal @ state[: self.densities]
        for species, flights in self._flights.items():
            own = slice(species * cells, (species + 1) * cells)
            slope[own] += flights(state[own])
        if system.trap_of:
            slope[self.caught] = rates[list(system.trap_of)][:, self.trap_cells].T.ravel()
        return slope

    def jacobian(self, time: float, state: np.ndarray) -> sparse.csc_matrix:
        """Sparse, by one finite difference for each species. The tallies and the rare flights are left out."""
        species, cells = self.shape
        time, state = self.inside(time), np.maximum(state, 0)
        base = self.rates(time, state, self.fixed)
        columns = []
        for moved in range(species):
            block = slice(moved * cells, (moved + 1) * cells)
            nudge = 1e-7 * np.maximum(state[block], 1e-6)
            nudged = state.copy()
            nudged[block] += nudge
            response = self.system.immediate.T @ (self.rates(time, nudged, self.fixed) - base) / nudge
            columns.append(sparse.vstack([sparse.diags(np.nan_to_num(row)) for row in response]))
        local = sparse.hstack(columns)
        jacobian = sparse.csc_matrix(local if self.dispersal is None else local + self.dispersal)
        jacobian.resize((self.size, self.size))
        return jacobian
