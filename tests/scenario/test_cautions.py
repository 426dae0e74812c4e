"""Keys that are accepted, and get a warning."""

import itertools
import pickle
from pathlib import Path

import numpy as np
import pytest
from support import birth_death, make_model, make_scenario

import pestabm
from pestabm.model.arithmetic import on_arrays
from pestabm.model.formula import parse
from pestabm.model.ranges import fixed_truth
from pestabm.model.tape import Tape
from pestabm.scenario.cautions import key_cautions
from pestabm.scenario.mixing import well_mixed
from pestabm.scenario.variants import variants

HEAD = 'format = 1\nmodel = "lotka_volterra"\nduration = 10\n'
GRID = HEAD + "[field]\nrows = 2\ncolumns = 2\ncell_size = 2\n"
SPRAY = HEAD + '[[action]]\nkind = "spray"\nkill = { prey = 0.5 }\n'
RELEASE = HEAD + '[[action]]\nkind = "release"\nspecies = "predator"\n'
ARRIVAL = HEAD + '[[arrival]]\nspecies = "prey"\nnumber = 5\n'
MODEL = 'format = 1\n[[process]]\nname = "p"\nrate = "r * x"\nchange = { x = 1 }\n[species]\nx = 1\n[parameters]\n'


def cautions(text):
    Path("plan.toml").write_text(text)
    return key_cautions(pestabm.load("plan.toml"))


@pytest.mark.parametrize(
    ("text", "key", "words"),
    [
        (HEAD + "[dispersal]\nprey = 2", "dispersal.prey", "one well-mixed cell"),
        (HEAD + "map_every = 2", "map_every", "one well-mixed cell"),
        (HEAD + '[initial]\nprey = { density = 3, where = "border" }', "initial.prey.where", "one well-mixed cell"),
        (ARRIVAL + 'where = "border"', "arrival.1.where", "one well-mixed cell"),
        (GRID + 'edge = "open"', "field.edge", "nothing moves"),
        (HEAD + "output_times = [5, 50]", "output_times", "never reaches 50"),
        (HEAD + "output_every = 30", "output_every", "longer than"),
        (HEAD + "[parameters]\na = { times = [20], values = [0.1] }", "parameters.a.times", "never reaches 20"),
        (HEAD + "[parameters]\na = { times = [5], values = [3] }", "parameters.a", "a = 3 is outside"),
        (HEAD + "[observations]\ntime = [1, 2]\nprey = [3, -99]", "observations.prey", "nan"),
        (HEAD + "[ode]\norder = 4", "ode.order", "taylor"),
        (HEAD + "[field]\narea = 0.05", "field.area", "0.8 predator"),
        (HEAD + "[initial]\nprey = { number = 0.2 }", "initial.prey", "less than one"),
        (SPRAY + "at = 11", "action.1.at", "never fires"),
        (SPRAY + "at = [2, 11]", "action.1.at", "at 11 or later"),
        (ARRIVAL + "start = 11", "arrival.1.start", "never fires"),
        (SPRAY + "every = 14", "action.1.every", "never repeats"),
        (SPRAY + "every = 3\nuntil = 20", "action.1.until", "stops short"),
        (SPRAY + "effectiveness = 0", "action.1.effectiveness", "does nothing"),
        (SPRAY.replace("0.5", "0"), "action.1.kill", "does nothing"),
        (SPRAY + "[initial]\nprey = 0", "action.1.kill", "never any prey"),
        (RELEASE + "number = 0", "action.1.number", "does nothing"),
        (RELEASE + "density = 0.001", "action.1.density", "0.1 individuals"),
        (RELEASE + "rate = 2\nstart = 3\nuntil = 3", "action.1.start", "adds nobody"),
        (SPRAY + "every = 2\nwhen = 20", "action.1.when", "not made of comparisons"),
        (SPRAY + "when = 1", "action.1.when", "not made of comparisons"),
        (SPRAY + 'when = "prey - 20"', "action.1.when", "not made of comparisons"),
        (SPRAY + 'when = "prey > 20 or 30"', "action.1.when", "not made of comparisons"),
        (SPRAY + 'when = "prey >= 0"', "action.1.when", "always true"),
        (SPRAY + 'when = "prey > 10 or prey < 20"', "action.1.when", "always true"),
        (SPRAY + 'when = "10 > prey > 20"', "action.1.when", "never true"),
        (SPRAY + 'when = "a > 1 and prey > 2"', "action.1.when", "never true"),
        (SPRAY + 'when = "t > 50"', "action.1.when", "never true"),
        (SPRAY + 'every = 2\nwhen = "t == 3"', "action.1.when", "never true"),
        (SPRAY + 'when = "prey == 20"', "action.1.when", ">="),
        (SPRAY + 'when = "t > 2 and prey + predator == 50"', "action.1.when", ">="),
        (SPRAY + 'when = "prey / predator == a"', "action.1.when", ">="),
        (SPRAY + 'when = "prey - 20 == 0"', "action.1.when", ">="),
        (MODEL + "r = { value = 2, range = [5, 1] }", "parameters.r.range", "backwards"),
        (MODEL + "r = -1", "parameters", "r = -1 makes the rate of 'p' negative"),
        (MODEL + "r = 1\nK = 5", "parameters.K", "no effect"),
        (MODEL + "r = 1\nunit_area = 5", "parameters.unit_area", "top of the file"),
        (MODEL + "r = 1\nduration = 5", "parameters.duration", "[defaults]"),
        (MODEL + 'r = 1\n[formulas]\nf = "2 * r"', "formulas.f", "no effect"),
        (MODEL.replace("x = 1 }", "x = 0 }") + "r = 1", "process.1.change", "does nothing"),
        (MODEL.replace("x = 1 }", "x = 1 }\ndelay = 200") + "r = 1", "process.1.delay", "never arrive"),
    ],
)
def test_a_warning_names_the_key(text, key, words):
    (note,) = cautions(text)
    assert note.startswith(f"{key}: ") and words in note


@pytest.mark.parametrize(
    "text",
    [
        HEAD + '[field]\nedge = "open"\n[dispersal]\nprey = 2',
        SPRAY + "at = 10",
        SPRAY + "every = 7\nuntil = 12",
        SPRAY + 'when = "t == 3"',
        SPRAY + 'when = "prey == 0"',
        SPRAY + 'when = "2 * prey + predator == 0"',
        SPRAY + 'when = "(prey > 20) == 1"',
        SPRAY + 'when = "(prey > 3) * (predator < 2)"',
        SPRAY + 'when = "prey / predator > 3 and not sin(t) > 0.5"',
        SPRAY + 'every = 1\nwhen = "allowed"\n[parameters]\nallowed = { times = [0, 4], values = [0, 1] }',
        SPRAY + 'when = "t > day"\n[parameters]\nday = 99\n[optimize]\nminimize = "cost"\nchoose = { day = [1, 2] }',
        RELEASE + 'number = 0\n[optimize]\ngoal = "eradicated"\nsmallest = { "action.1.number" = [0, 9] }',
    ],
)
def test_what_can_be_meant_gets_none(text):
    assert cautions(text) == []


@pytest.mark.thorough
def test_no_bundled_scenario_gets_one_nor_what_is_derived_from_it():
    for name in [name for shelf in pestabm.catalogue().values() for name in shelf]:
        scenario = pestabm.load(name)
        for each in (scenario, scenario.untreated(), well_mixed(scenario.central()), *variants(scenario).values()):
            allowed = () if scenario.file.weather else ("weather: there is no weather file",)
            assert [caution for caution in key_cautions(each) if not caution.startswith(allowed)] == [], name


def test_a_copy_is_not_warned_of_the_change_that_made_it():
    model = make_model({"x": 5}, [("x", {"x": 1})], {"limit": 9})
    plan = make_scenario(model, action=[{"kind": "release", "species": "x", "number": 2, "when": "x > limit"}])
    for derived in (plan.untreated(), plan.set({"action.1.number": 0}).set(duration=3)):
        assert pickle.loads(pickle.dumps(derived)).cautions == []


def test_a_condition_is_called_fixed_only_if_no_value_contradicts_that():
    terms = ["x", "-x", "2", "x * y", "x / y", "3 - y", "x ^ 2", "exp(-y)", "log(x)", "min(x, 2)", "abs(y - 2)", "0"]
    x, y = np.meshgrid(*[[0, 1e-9, 0.5, 1, 2, 2.5, 3, 1e9]] * 2)
    fixed = 0
    for left, sign, right in itertools.product(terms, ("<", ">=", "=="), terms):
        tape = Tape.of([parse(f"{left} {sign} {right}")], {})
        if (truth := fixed_truth(tape, {"x": [(0, 1e300)], "y": [(0, 1e300)]})) is not None:
            fixed += 1
            assert (on_arrays(tape, {"x": x, "y": y})[0] == truth).all(), (left, sign, right)
    assert fixed > 20


@pytest.mark.parametrize(("start", "engine"), [(0.001, "gillespie"), (0.001, "ode"), (0, "gillespie")])
def test_a_field_that_never_held_the_pest_is_no_eradication(start, engine):
    summary = pestabm.run(birth_death(start), engine, 1 if engine == "ode" else 5, 1, workers=1).summary()
    assert "gone" not in summary.verdict and "nothing about eradication" in summary.verdict
    assert "eradicated" not in [row.key for row in summary.rows]


def test_a_pest_that_is_killed_at_once_is_eradicated():
    scenario = birth_death(action=[{"kind": "spray", "kill": {"x": 1}}])
    assert "gone by day 10 in 5 of 5" in pestabm.run(scenario, "gillespie", 5, 1, workers=1).summary().verdict


@pytest.mark.parametrize(
    ("rate", "value", "cause"),
    [
        ("r * x", -0.2, "the parameter r = -0.2"),
        ("(1 - r) * x", {"value": 40, "range": [0, 1]}, "the parameter r = 40"),
        ("x / r", 0, "the parameter r = 0"),
        ("x * (1 - x / r)", 2, "two processes"),
    ],
)
def test_a_bad_rate_is_traced_to_its_cause(rate, value, cause):
    with pytest.raises(pestabm.InputError, match=cause):
        pestabm.run(make_scenario(make_model({"x": 5}, [(rate, {"x": 1})], {"r": value})), "ode")
