"""What must hold for any formula, any scenario file and any model. The examples are the same in every run."""

import copy
import datetime
import math
import tomllib

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from support import ENGINES, grid, make_model, make_scenario

import pestabm
from pestabm import InputError
from pestabm.io.documents import to_toml
from pestabm.model.arithmetic import on_arrays, on_floats
from pestabm.model.formula import parse
from pestabm.model.tape import Tape

VALUES = {"a": 1.5, "lambda_": 0.25, "S": 3.0}


def _compound(parts):
    return st.one_of(
        st.builds("{} {} {}".format, parts, st.sampled_from(["+", "-", "*", "/", "**"]), parts),
        st.builds("({} {} {})".format, parts, st.sampled_from(["<", "<=", ">", "==", "!="]), parts),
        st.builds("{}({})".format, st.sampled_from(["", "-", "abs", "exp", "sin", "sqrt"]), parts),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), parts, parts),
        st.builds("-{}".format, parts),
    )


FORMULAS = st.recursive(st.sampled_from([*VALUES, "2.", ".5", "1e-1", "3.0"]), _compound, max_leaves=8)
PIECES = [*VALUES, *"()+-*/^<>=!,. 019eE_'\"\\\n\0é²", "**", "and", "or", "not", "min", "exp", "holling2", "1e999"]


@given(FORMULAS)
@settings(max_examples=300)
def test_a_formula_means_what_it_does_in_python(text):
    try:
        expected = eval(text, {"exp": math.exp, "sin": math.sin, "sqrt": math.sqrt, **VALUES})
    except (ArithmeticError, ValueError, TypeError):
        expected = None
    assume(isinstance(expected, int | float) and abs(expected) < 1e100)
    for written in (text, text.replace("**", "^")):
        tape = Tape.of([parse(written)], {})
        found = on_floats(tape, VALUES)[0]
        assume(found == found)  # Python may pass through a complex number and come back
        assert found == pytest.approx(float(expected), rel=1e-9, abs=1e-9)
        assert on_arrays(tape, {name: np.full(2, value) for name, value in VALUES.items()})[0] == pytest.approx(found)


@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text(max_size=20))
@settings(max_examples=500)
def test_any_text_is_a_formula_or_is_refused(text):
    try:
        tape = Tape.of([parse(text)], {})
    except InputError as error:
        assert str(error)
    else:
        assert isinstance(on_floats(tape, dict.fromkeys(tape.inputs, 1.0))[0], float)


ODD_VALUES = st.recursive(
    st.sampled_from(
        [0, -1, 1, 2, 0.5, 1e-300, 1e300, 10**30, math.inf, math.nan, True, "", "a", "t", "1 +", "\0", "everywhere",
         "release", datetime.date(2025, 6, 1), datetime.date(9999, 1, 1), datetime.datetime(2025, 6, 1, 12), datetime.time(6)]
    ),
    lambda inner: st.lists(inner, max_size=3)
    | st.dictionaries(st.sampled_from(["shape", "file", "at", "value", "times", "kind", "rate", "x", "a"]), inner, max_size=2),
    max_leaves=4,
)  # fmt: skip
RICH = ["paddy_invasion", "incursion_response", "farm_refuge", "resistance_calendar", "sterile_optimal_control"]


def _places(value, path=()):
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ():
        yield (*path, key)
        yield from _places(inner, (*path, key))


@pytest.mark.parametrize("name", RICH)
def test_a_scenario_with_any_one_value_changed_is_read_whole_or_refused(name):
    base = pestabm.load(name)
    beside = base.files("plan.toml")
    original = tomllib.loads(beside["plan.toml"].decode())

    @given(st.sampled_from(list(_places(original))), st.none() | ODD_VALUES)
    @settings(max_examples=80)
    def check(place, value):
        table = document = copy.deepcopy(original)
        for key in place[:-1]:
            table = table[key]
        if value is None:
            del table[place[-1]]
        else:
            table[place[-1]] = value
        try:
            scenario = pestabm.load("plan.toml", files=beside | {"plan.toml": to_toml(document).encode()})
        except InputError as error:
            assert str(error).startswith("plan.toml: ")
        else:
            assert repr(pestabm.load("plan.toml", files=scenario.files("plan.toml")).file) == repr(scenario.file)

    check()


SPECIES = ["u", "v", "w"]
PROCESSES = st.lists(
    st.tuples(
        st.sampled_from(["k", "k * u", "k * v", "k * u * w / 5", "k * v / (1 + w)", "k * w * (u > 2)"]),
        st.dictionaries(st.sampled_from(SPECIES), st.sampled_from([-2, -1, 1]), min_size=1),
        st.sampled_from([0, 0, 0.4]),
    ),
    min_size=2,
    max_size=4,
)


@given(PROCESSES, st.sampled_from(["closed", "wrap"]), st.lists(st.integers(0, 6), min_size=3, max_size=3))
@settings(max_examples=5)
@pytest.mark.thorough
def test_every_engine_keeps_its_books_on_a_random_model(processes, edge, start):
    tables = [
        (rate, change, {"actor": next(iter(change))} | ({"delay": delay} if delay and 1 in change.values() else {}))
        for rate, change, delay in processes
    ]
    model = make_model(dict(zip(SPECIES, start, strict=True)), tables, {"k": 0.3})
    release = {"kind": "release", "species": "v", "number": 7, "at": 1}
    scenario = make_scenario(
        model, 2, field=grid(2, edge=edge), dispersal={"u": 0.5}, action=[release], output_every=0.5
    )
    change = np.array([[change.get(name, 0) for name in SPECIES] for _, change, _ in processes])
    for engine in ENGINES:
        result = pestabm.run(scenario, engine, 3, 1, workers=1)
        total, waiting, events = (result.data[name].values for name in ("total", "waiting", "events"))
        assert total.min() >= 0 and waiting.min() >= 0 and result.maps().min() >= 0
        assert engine == "ode" or (total == np.rint(total)).all()
        np.testing.assert_allclose(total[:, -1] + waiting[:, -1], total[:, 0] + events @ change + [0, 7, 0], atol=1e-5)
        np.testing.assert_allclose(result.maps().sum(("x", "y")), total.mean(axis=0), atol=1e-9)
        alone = pestabm.run(scenario, engine, 1, 1, workers=1).data["total"].values
        np.testing.assert_array_equal(alone[0], total[0])
