"""The draws that actions make: whole and random for individuals, fractional and certain for densities."""

from collections.abc import Sequence

import numpy as np


class Certainty:
    """Arrays are (replicate, cell); `rows` says which replicates."""

    def round(self, rows: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        return amounts

    def split(self, rows: np.ndarray, number: float, cells: int) -> np.ndarray:
        return np.full((len(rows), cells), number / cells)

    def thin(self, rows: np.ndarray, amounts: np.ndarray, share: float) -> np.ndarray:
        return amounts * share

    def spots(self, rows: np.ndarray, cells: np.ndarray, count: int) -> np.ndarray:
        """So many of these cells at random; or all of them, which is what that comes to on average."""
        return np.tile(cells, (len(rows), 1))

    def apart(self) -> "Certainty":
        """Draws that no other draw disturbs."""
        return self


class Chance(Certainty):
    def __init__(self, generators: Sequence[np.random.Generator]) -> None:
        self._generators = generators

    def spots(self, rows: np.ndarray, cells: np.ndarray, count: int) -> np.ndarray:
        return np.array([self._generators[row].choice(cells, count, replace=False) for row in rows])

    def apart(self) -> "Chance":
        return Chance([generator.spawn(1)[0] for generator in self._generators])

    def round(self, rows: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        nearest = np.rint(amounts)
        amounts = np.where(np.abs(amounts - nearest) <= 1e-12 * amounts, nearest, amounts)
        whole = np.floor(amounts)
        for at in np.flatnonzero((whole != amounts).any(axis=1)):
            whole[at] += self._generators[rows[at]].random(amounts.shape[1]) < amounts[at] - whole[at]
        return whole

    def split(self, rows: np.ndarray, number: float, cells: int) -> np.ndarray:
        each, spare = np.divmod(self.round(rows, np.full((len(rows), 1), number)), cells)
        amounts = np.repeat(each, cells, axis=1)
        for at in np.flatnonzero(spare):
            amounts[at, self._generators[rows[at]].choice(cells, int(spare[at, 0]), replace=False)] += 1
        return amounts

    def thin(self, rows: np.ndarray, amounts: np.ndarray, share: float) -> np.ndarray:
        if share in (0, 1):
            return amounts * share
        whole = amounts.astype(np.int64)
        trials = whole[:, 0].tolist() if whole.shape[1] == 1 else whole  # a plain number is drawn ten times sooner
        drawn = [self._generators[row].binomial(count, share) for row, count in zip(rows, trials, strict=True)]
        return np.array(drawn, float).reshape(amounts.shape)
