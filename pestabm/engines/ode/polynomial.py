"""The solution within one step of `rk4` or `taylor`."""

import numpy as np
from scipy.integrate import DenseOutput
from scipy.special import comb


class Polynomial(DenseOutput):
    """Row k of `coefficients` multiplies the k-th power of the time since `start`."""

    def __init__(self, start: float, end: float, coefficients: np.ndarray) -> None:
        super().__init__(start, end)
        self.coefficients = coefficients
        self._powers = np.arange(len(coefficients))

    def _call_impl(self, t: np.ndarray) -> np.ndarray:
        return (np.power.outer(t - self.t_old, self._powers) @ self.coefficients).T

    def slope(self, time: float) -> np.ndarray:
        return (self._powers[1:] * (time - self.t_old) ** self._powers[:-1]) @ self.coefficients[1:]

    def about(self, time: float, terms: int) -> np.ndarray:
        """The first coefficients of the same polynomial in powers of the time since `time`."""
        wanted = np.arange(terms)[:, None]
        shift = comb(self._powers, wanted) * (time - self.t_old) ** np.maximum(self._powers - wanted, 0)
        return shift @ self.coefficients
