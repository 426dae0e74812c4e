"""The equilibria at which a steady release holds one species at a level, and the linear-quadratic gain at each."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, solve_continuous_are

from pestabm.analysis.equilibria.flow import Flow
from pestabm.analysis.equilibria.newton import distinct, faces, least_squares, scattered
from pestabm.analysis.wording import number
from pestabm.errors import InputError

_STARTS = 600
_FACES = 64
_ITERATIONS = 80
_RESIDUAL = 1e-11  # as a share of the flows in and out
_MOST_TARGETS = 8


@dataclass(frozen=True)
class Regulator:
    target: np.ndarray
    steady: float
    gain: np.ndarray
    decay: float  # the rate at which the slowest small disturbance dies away


def regulators(
    flow: Flow, held: str, level: float, released: str, state_weights: np.ndarray, release_weight: float
) -> list[Regulator]:
    """At least one, nearest the start first. Otherwise the error says why the level cannot be held."""
    failure = f"{held} cannot be held at {level:g} by releasing {released}"
    row = flow.species.index(released)
    targets = _targets(flow, flow.species.index(held), level, row)
    if not len(targets):
        raise InputError(f"{failure}: no steady release gives an equilibrium at that level.")
    rates, slopes = flow.rates(targets.T, flow.values)
    steady = -flow.change[row] @ rates
    steady[np.abs(steady) <= 1e-9 * (np.abs(flow.change[row]) @ rates)] = 0
    if (steady < 0).all():
        raise InputError(
            f"{failure}: that needs a negative release, {number(steady.max())} {flow.scenario.model.density_unit} and "
            f"{flow.scenario.model.time_unit}, which would mean taking them away. Choose another level or species."
        )
    found, inflow = [], np.eye(len(flow.species))[:, [row]]
    for at in np.flatnonzero(steady >= 0)[:_MOST_TARGETS]:
        jacobian = flow.change @ slopes[:, :, at]
        try:
            riccati = solve_continuous_are(jacobian, inflow, np.diag(state_weights), [[release_weight]])
        except (LinAlgError, ValueError):
            continue
        gain = inflow.T @ riccati / release_weight
        decay = -np.linalg.eigvals(jacobian - inflow @ gain).real.max()
        if decay > 1e-9 * np.abs(jacobian).max():
            found.append(Regulator(targets[at], float(steady[at]), gain[0], float(decay)))
    if not found:
        state = zip(flow.species, targets[steady >= 0][0], strict=True)
        raise InputError(
            f"{failure}: the equilibrium ({', '.join(f'{name} = {number(value)}' for name, value in state)}) cannot be "
            "stabilized, because some disturbance does not die away and the release has no hold on it"
            f"{', or it has no state_weight' * (not state_weights.all())}."
        )
    return found


def _targets(flow: Flow, held: int, level: float, released: int) -> np.ndarray:
    """Newton's method from many starts. The release balances its own species, so that equation is left out."""
    count = len(flow.species)
    free, rows = np.arange(count) != held, np.arange(count) != released
    present = faces(count, _FACES)
    states = scattered(flow, present, _STARTS // len(present), np.random.default_rng(0))
    states[:, held] = level
    change, balanced = flow.change[rows], np.ones(len(states), bool)
    for _ in range(_ITERATIONS if count > 1 else 0):
        with np.errstate(all="ignore"):
            rates, slopes = flow.rates(states.T, flow.values)
            gross = (np.abs(change) @ np.abs(rates)).T + np.finfo(float).tiny
            residual = (change @ rates).T / gross
            matrix = change @ np.where(states.T > 0, slopes * states.T, 0).transpose(2, 0, 1) / gross[..., None]
            usable = np.isfinite(matrix).all(axis=(1, 2)) & np.isfinite(residual).all(axis=1)
            states, matrix, residual = states[usable], matrix[usable], residual[usable]
            balanced = (np.abs(residual) <= _RESIDUAL).all(axis=1)
            step = least_squares(matrix[~balanced][:, :, free], residual[~balanced])
            states[np.ix_(~balanced, free)] *= np.clip(1 - step, 0.1, 10)
        states[(states < 1e-14 * flow.scale) & free] = 0
    states = states[balanced & (states < 1e14 * flow.scale).all(axis=1)]
    states = states[distinct(states, flow.scale)]
    return states[np.argsort(np.abs((states - flow.start) / flow.scale).sum(axis=1))]
