"""Arithmetic on power series in time, one coefficient at a time, as the differential transform needs it.

A series is an array of (power, cell). Evaluating a tape makes empty series and lists the recurrence of each; `extend`
then fills in one power of them all. A choice, such as `min`, keeps the branch that it starts on. Where no series
exists (a root of zero, 0 / 0) the value stays constant. The solver notices when either stops being true.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pestabm.model.arithmetic import ARRAYS, LOGIC
from pestabm.model.tape import Arithmetic

Series = np.ndarray
Recurrence = Callable[..., Any]  # (power above 0, the result so far, *operands) → that coefficient


def _convolve(first: Series, second: Series) -> np.ndarray:
    return (first * second[::-1]).sum(axis=0)


def _over(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.where(bottom == 0, 0.0, top / bottom)


def _product(k: int, out: Series, first: Series, second: Series) -> np.ndarray:
    return _convolve(first[: k + 1], second[: k + 1])


def _gate(k: int, out: Series, gate: Series, value: Series) -> np.ndarray:
    return np.where(gate[: k + 1].any(axis=0), _product(k, out, gate, value), 0.0)


def _quotient(k: int, out: Series, top: Series, bottom: Series) -> np.ndarray:
    return _over(top[k] - _convolve(bottom[1 : k + 1], out[:k]), bottom[0])


def _exponential(k: int, out: Series, exponent: Series) -> np.ndarray:
    """From out′ = exponent′ × out."""
    return _convolve(np.arange(1, k + 1)[:, None] * exponent[1 : k + 1], out[:k]) / k


def _logarithm(k: int, out: Series, value: Series) -> np.ndarray:
    """From out′ × value = value′."""
    return _over(value[k] - _convolve(np.arange(1, k)[:, None] * out[1:k], value[1:k]) / k, value[0])


_RECURRENCES: dict[str, Recurrence] = {
    "add": lambda k, out, first, second: first[k] + second[k],
    "sub": lambda k, out, first, second: first[k] - second[k],
    "neg": lambda k, out, value: -value[k],
    "abs": lambda k, out, value: np.where(value[0] < 0, -value[k], value[k]),
    "min": lambda k, out, first, second: np.where(first[0] < second[0], first[k], second[k]),
    "max": lambda k, out, first, second: np.where(first[0] > second[0], first[k], second[k]),
    "mul": _product,
    "gate": _gate,
    "div": _quotient,
    "exp": _exponential,
    "log": _logarithm,
    **dict.fromkeys(LOGIC, lambda k, out, *operands: 0.0),
}


class Expansion:
    def __init__(self, terms: int, cells: int) -> None:
        self._shape = (terms, cells)
        self._pending: list[tuple[Recurrence, Series, tuple[Series, ...]]] = []
        self.arithmetic: Arithmetic = {
            **{name: self._operation(name) for name in _RECURRENCES},
            "number": self.constant,
            "pow": self._power,
            "sqrt": lambda value: self._power(value, self.constant(0.5)),
            "sin": lambda angle: self._rotation(angle).imag,
            "cos": lambda angle: self._rotation(angle).real,
        }

    def constant(self, value: Any) -> Series:
        series = np.zeros(self._shape, np.result_type(value, float))
        series[0] = value
        return series

    def extend(self, power: int) -> None:
        """The inputs must be known up to this power, and every result up to the one before."""
        for recurrence, out, operands in self._pending:
            out[power] = recurrence(power, out, *operands)

    def _series(self, value: np.ndarray, recurrence: Recurrence, *operands: Series) -> Series:
        out = self.constant(value)
        self._pending.append((recurrence, out, operands))
        return out

    def _operation(self, name: str) -> Callable[..., Series]:
        return lambda *operands: self._series(
            ARRAYS[name](*(operand[0] for operand in operands)), _RECURRENCES[name], *operands
        )

    def _power(self, base: Series, exponent: Series) -> Series:
        """Through log |base|, which also serves a whole power of a negative number."""
        logarithm = self._series(np.log(np.where(base[0] == 0, 1, np.abs(base[0]))), _logarithm, base)
        return self._series(base[0] ** exponent[0], _exponential, self.arithmetic["mul"](exponent, logarithm))

    def _rotation(self, angle: Series) -> Series:
        """exp(i × angle)."""
        return self._series(np.exp(1j * angle[0]), lambda k, out: 1j * _exponential(k, out, angle))
