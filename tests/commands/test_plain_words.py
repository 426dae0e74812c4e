"""What people read says what a key or a measure means, and files keep the keys."""

import re

import numpy as np
import pytest
from matplotlib.text import Text
from scipy import stats
from support import birth_death, invoke, make_model, make_scenario

import pestabm
from pestabm import InputError
from pestabm.commands import options
from pestabm.results.statistics import with_interval

JARGON = re.compile(r"action\.\d|runaways|dominated|pest_days|_low\b|mu_star|first_order")
SPRAY = {"kind": "spray", "kill": {"x": 0.5}, "at": 1, "unit_cost": 1}


def in_figure(figure):
    return " ".join(" ".join(text.get_text() for text in figure.findobj(Text)).split())


def test_the_unknowns_of_a_run_are_named_by_their_meaning():
    scenario = birth_death(100, action=[SPRAY], uncertain={"action.1.kill.x": {"low": 0.1, "high": 0.9}})
    summary = pestabm.run(scenario, "ode", 30, 1, workers=1).summary()
    assert "What to measure next: share of x that each spray kills." in repr(summary)
    assert not JARGON.search(repr(summary) + summary._repr_html_() + scenario._repr_html_())
    assert list(summary.to_dict()["unknowns"]["drawn"]) == ["action.1.kill.x"]


@pytest.mark.parametrize(
    ("method", "values"), [("grid", [0, 0.99]), pytest.param("morris", (0.1, 0.9), marks=pytest.mark.thorough)]
)
def test_a_sweep_is_told_and_drawn_in_words(method, values):
    scenario = birth_death(100, birth=0.3, action=[SPRAY], ceiling=500)
    samples = None if method == "grid" else 4
    found = pestabm.sweep(scenario, {"action.1.kill.x": values}, "ode", method=method, samples=samples, workers=1)
    for text in (repr(found), in_figure(found.plot())):
        assert "share of x that each spray kills" in text and not JARGON.search(text)
    assert "action.1.kill.x" in found.table().to_csv()


def test_a_comparison_says_in_words_what_beats_a_plan_and_warns_once():
    prices = {"poor": (0.1, 5), "good": (0.9, 10), "dear": (0.5, 20)}
    plans = {
        name: birth_death(10, birth=0.3, action=[SPRAY | {"kill": {"x": kill}, "unit_cost": price}])
        for name, (kill, price) in prices.items()
    }
    found = pestabm.compare(plans, "ode", workers=1)
    assert found.table()["status"].tolist() == ["frontier", "extendedly dominated", "frontier", "dominated"]
    for text in (repr(found), re.sub(r'src="[^"]*"', "", found.report())):
        assert "beaten by a mix of two plans" in text and not JARGON.search(text)
        assert text.count("still rising") == 1


@pytest.mark.parametrize(
    ("name", "values", "ends"),
    [
        ("loss", [0, 0, 9], (0, np.inf)),
        ("peak_pest", [0, 0, 9], (0, np.inf)),
        ("damaged_area_x", [0, 1, 1], (0, 1)),
        ("loss", [-1, 0, 9], (-np.inf, np.inf)),
        ("net_benefit", [0, 0, 9], (-np.inf, np.inf)),
        ("pest_days_averted", [0, 0, 9], (-np.inf, np.inf)),
        ("final_suppression", [0, 0, 0.3], (-np.inf, np.inf)),
    ],
)
def test_an_interval_stays_among_the_values_that_a_measure_can_take(name, values, ends):
    student = stats.t.interval(0.95, 2, np.mean(values), stats.sem(values))
    found = with_interval(name, np.array(values, float), deterministic=False)
    assert student[0] < 0 and [found[f"{name}_low"], found[f"{name}_high"]] == pytest.approx(np.clip(student, *ends))


@pytest.mark.parametrize(("outputs", "peaks"), [({"adults": "a + b"}, ["adults"]), ({}, ["a", "b"])])
def test_a_summary_leaves_out_the_stages_of_a_long_life_cycle(outputs, peaks):
    species = {name: {"role": "pest" if name in "ab" else "egg", "initial": 1} for name in "abcde"}
    model = make_model(species, [("a", {"a": -1})], outputs=outputs)
    summary = pestabm.run(make_scenario(model), "ode").summary()
    assert [row.key for row in summary.rows if row.key.startswith("peak_")] == [f"peak_{name}" for name in peaks]
    assert summary.to_dict()["treated"]["peak_e"]["mean"] == 1


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({}, True),
        ({"weather": {"start": np.datetime64("2024-05-01").item()}}, True),
        ({"temp": 20}, False),
        ({"uncertain": {"temp": {"low": 20, "high": 30}}}, False),
    ],
)
def test_a_run_without_weather_says_which_temperature_it_holds(settings, said):
    scenario = pestabm.load("tuta_absoluta")
    held = f"holds temp at {scenario.model.parameters['temp'].value:g} °C"
    assert any(held in caution for caution in scenario.set(settings).cautions) == said


HEAD = 'format = 1\nmodel = "logistic"\n'
RELEASE = HEAD + '[[action]]\nkind = "release"\nspecies = "population"\n'


@pytest.mark.parametrize(
    "text",
    [
        RELEASE + "number = {}",
        RELEASE + 'number = "{}"',
        RELEASE + 'number = "2 * {} + population"',
        HEAD + "initial = {{ population = {} }}",
        HEAD + "initial = {{ population = {{ number = {}, where = 'everywhere' }} }}",
        HEAD + 'duration = "{} days"',
    ],
)
@pytest.mark.parametrize(
    ("typed", "advice"),
    [
        ("3,200", "Write 3200 if the comma marks thousands, or 3.2 if"),
        ("1,5", "Write 1.5, with a decimal point"),
        ("0,125", "Write 0.125, with a decimal point"),
        ("1,200,000", "Write 1200000, with no mark"),
    ],
)
def test_a_number_with_a_comma_gets_each_reading_that_it_can_have(text, typed, advice):
    with pytest.raises(InputError, match=advice):
        pestabm.load("plan.toml", files={"plan.toml": text.format(typed).encode()})


@pytest.mark.parametrize(
    "arguments",
    [
        ["run", "logistic", "--set", "K=3,200"],
        ["run", "stem_borer_egg_cards", "--set", "action.1.number=3,200"],
        ["sweep", "logistic", "--vary", "K=100:3,200:100"],
        ["fit", "soybean_counts", "--json", "--bound", "a=0:3,200"],
        ["fit", "soybean_counts", "--json", "--fix", "a=3,200"],
        ["fit", "soybean_counts", "--json", "--model", "lotka_volterra", "--where", "prey<3,200"],
    ],
)
def test_so_does_one_on_the_command_line(arguments):
    with pytest.raises(InputError, match=r"Write 3200 if the comma marks thousands, or 3\.2 if"):
        invoke(*arguments)


def test_thousands_in_a_list_are_not_taken_for_more_values():
    assert options.values("--vary", "0,100,200") == [0, 100, 200]
    with pytest.raises(InputError, match="Write 1000, and not 1,000"):
        options.values("--vary", "1,000,2,000")


@pytest.mark.thorough
def test_equilibria_along_a_release_name_it():
    release = {"kind": "release", "species": "x", "number": 1, "every": 1}
    found = pestabm.equilibria(birth_death(death=0.5, action=[release]), along="action.1.number", between=(1, 5))
    for text in (repr(found), in_figure(found.plot())):
        assert "x in each release" in text and not JARGON.search(text)
