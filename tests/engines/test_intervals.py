"""The arithmetic under exact thinning and waiting times, run as plain Python so that nothing is compiled."""

import itertools
import math
import types

import numba
import numpy as np
import pytest

from pestabm.engines.compiled import intervals, streams
from pestabm.model.arithmetic import ARRAYS

UNARY = ["neg", "exp", "log", "sqrt", "sin", "cos", "abs", "not"]
OPERATIONS = sorted(set(ARRAYS) - {"number"})
LANDMARKS = np.array([0, 1, -1, 2, -2, 3, -3, 0.5, math.pi / 2, -math.pi / 2, math.pi, -math.pi])
# Compiled code follows IEEE where Python's math would raise.
IEEE = types.SimpleNamespace(
    **{**vars(math), **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "floor")}}
)


def uncompile(module, monkeypatch):
    for name, value in list(vars(module).items()):
        if hasattr(value, "py_func"):
            monkeypatch.setattr(module, name, value.py_func)


@pytest.fixture
def operation(name, monkeypatch):
    uncompile(intervals, monkeypatch)
    monkeypatch.setattr(intervals, "math", IEEE)
    with np.errstate(all="ignore"):
        yield getattr(intervals, f"{name}_")


def random_interval(rng):
    ends = np.where(rng.random(2) < 0.4, rng.choice(LANDMARKS, 2), rng.normal(size=2) * 10 ** rng.uniform(-2, 2))
    return (ends[0], ends[0]) if rng.random() < 0.3 else (ends.min(), ends.max())


def points_in(low, high, rng):
    return np.concatenate([[low, high], rng.uniform(low, high, 8), LANDMARKS[(low <= LANDMARKS) & (high >= LANDMARKS)]])


@pytest.mark.parametrize("name", OPERATIONS)
def test_an_interval_encloses_every_point_value(name, operation):
    rng = np.random.default_rng(1)
    for _ in range(300):
        operands = [random_interval(rng) for _ in range(1 if name in UNARY else 2)]
        if name == "pow" and operands[0][0] < 0 and operands[1][0] < operands[1][1]:
            continue  # a changing power of a negative number has a value only at single instants
        low, high = operation(*operands)
        values = ARRAYS[name](*np.ix_(*(points_in(*operand, rng) for operand in operands)))
        values = values[np.isfinite(values)]
        rounding = 1e-13 * (1 + np.abs(values))
        assert ((low <= values + rounding) & (values - rounding <= high)).all(), (operands, low, high)


@pytest.mark.parametrize("name", OPERATIONS)
def test_the_interval_of_a_point_is_no_wider_than_it(name, operation):
    for point in itertools.product(np.array([0.3, 2.0, 7.5]), repeat=1 if name in UNARY else 2):
        assert operation(*((value, value) for value in point)) == pytest.approx((float(ARRAYS[name](*point)),) * 2)


def test_the_inline_logarithm_agrees_with_the_library():
    log = numba.njit(lambda value: streams.log(value))
    rng = np.random.default_rng(1)
    seams = np.array([0.5, math.sqrt(0.5), 1, math.sqrt(2), 2, 2.0**-53])
    values = [*rng.random(3000), *10 ** rng.uniform(-307, 308, 3000), *seams, *np.nextafter(seams, [[0], [9]]).ravel()]
    np.testing.assert_allclose([log(x) for x in values], [math.log(x) for x in values], rtol=1e-13, atol=0)
