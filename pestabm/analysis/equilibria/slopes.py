"""An arithmetic for tapes in which each value carries its exact derivatives.

A derivative is NaN where it does not exist: at 0/0, and at the corner or jump of min, max, abs or a comparison.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pestabm.model.arithmetic import ARRAYS
from pestabm.model.formula import COMPARISONS
from pestabm.model.tape import Arithmetic

Sloped = tuple[Any, Any]  # values as (point,), and derivatives as (species, point) or None for a constant
_TIE = 1e-11


def _side(first: Any, second: Any) -> Any:
    """1 where the first is larger, 0 where it is smaller, and NaN at a tie."""
    return np.where(np.abs(first - second) <= _TIE * np.abs(first), np.nan, first > second)


# The partial derivatives by each operand, from the result and the operands.
_SMOOTH: dict[str, Callable[..., tuple[Any, ...]]] = {
    "add": lambda value, first, second: (1.0, 1.0),
    "sub": lambda value, first, second: (1.0, -1.0),
    "neg": lambda value, operand: (-1.0,),
    "mul": lambda value, first, second: (second, first),
    "gate": lambda value, first, second: (second, first),
    "div": lambda value, top, bottom: (1 / bottom, -value / bottom),
    "pow": lambda value, base, power: (power * base ** (power - 1), np.where(value == 0, 0, value * np.log(base))),
    "exp": lambda value, operand: (value,),
    "log": lambda value, operand: (1 / operand,),
    "sqrt": lambda value, operand: (0.5 / value,),
    "sin": lambda value, operand: (np.cos(operand),),
    "cos": lambda value, operand: (-np.sin(operand),),
}
_PIECEWISE: dict[str, Callable[..., tuple[Any, ...]]] = {
    "abs": lambda value, operand: (2 * _side(operand, 0) - 1,),
    "max": lambda value, first, second: (_side(first, second), 1 - _side(first, second)),
    "min": lambda value, first, second: (1 - _side(first, second), _side(first, second)),
    **dict.fromkeys(COMPARISONS.values(), lambda value, first, second: (0 * _side(first, second),) * 2),
    **dict.fromkeys(("and", "or", "not"), lambda value, *operands: (0.0,) * len(operands)),
}


def _chained(operation: str, partials: Callable[..., tuple[Any, ...]]) -> Callable[..., Sloped]:
    always_finite = operation in ("add", "sub", "neg", "mul")

    def apply(*operands: Sloped) -> Sloped:
        values = [value for value, _ in operands]
        result, total = ARRAYS[operation](*values), None
        for partial, (_, slope) in zip(partials(result, *values), operands, strict=True):
            if slope is not None:
                term = partial * slope if always_finite else np.where(slope == 0, 0.0, partial * slope)
                total = term if total is None else total + term
        return result, total

    return apply


SLOPES: Arithmetic = {
    "number": lambda value: (np.float64(value), None),
    **{operation: _chained(operation, partials) for operation, partials in (_SMOOTH | _PIECEWISE).items()},
}
