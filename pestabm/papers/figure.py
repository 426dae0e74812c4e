"""One figure of a paper, and what it means for it to agree."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

Value = float | str | Sequence[float] | np.ndarray
_SHOWN_DECIMALS = 2  # beyond those expected, so that a reader sees the rounding


@dataclass(frozen=True)
class Figure:
    """`expected` is known to `decimals` places. `printed` is the paper's own value, or that of its formula."""

    name: str
    expected: Value
    computed: Value
    decimals: int = 5
    printed: Value | None = None

    @property
    def gap(self) -> float:
        """The largest difference, in halves of the last expected place. Words are equal, or infinitely far apart."""
        if isinstance(self.expected, str) or isinstance(self.computed, str):
            return 0.0 if str(self.expected) == str(self.computed) else np.inf
        expected, computed = np.asarray(self.expected, float), np.asarray(self.computed, float)
        if expected.shape != computed.shape or not np.isfinite(computed).all():
            return np.inf
        return float(np.abs(computed - expected).max() * 2 * 10.0**self.decimals)

    @property
    def agrees(self) -> bool:
        return self.gap <= 1

    def texts(self) -> dict[str, str]:
        return {
            "printed": _text(self.printed, self.decimals),
            "expected": _text(self.expected, self.decimals, padded=True),
            "computed": _text(self.computed, self.decimals + _SHOWN_DECIMALS * np.isscalar(self.computed)),
        }


def _text(value: Value | None, decimals: int, padded: bool = False) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    if np.ndim(value) == 0 and padded:
        return f"{value:.{max(decimals, 0)}f}"
    numbers = [np.format_float_positional(round(each, decimals) + 0.0, trim="-") for each in np.ravel(value).tolist()]
    return f"({', '.join(numbers)})" if np.ndim(value) else numbers[0]


def yes_or_no(truth: object) -> str:
    return "yes" if truth else "no"
