"""The table [uncertain]: its distributions, its draws, and what a change of the scenario does to it."""

import datetime
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import FALSE_ALARM, birth_death, make_model, make_scenario, z_limit

import pestabm
from pestabm.errors import InputError
from pestabm.scenario.cases import drawn_cases
from pestabm.scenario.uncertainty.distributions import Distribution

UNIT = {"low": 0, "high": 1}
RELEASE = {"kind": "release", "species": "x", "number": 5, "at": 1}
SIGMA = np.log(3) / stats.norm.isf(0.025)
FORMS = [
    ({"low": 0.4, "high": 0.8}, stats.uniform(0.4, 0.4)),
    ({"median": 400, "factor": 3}, stats.lognorm(SIGMA, scale=400)),
    ({"mean": 2, "sd": 0.5}, stats.norm(2, 0.5)),
    ({"mean": 0.8, "sd": 0.1, "low": 0, "high": 0.9}, stats.truncnorm(-8, 1, 0.8, 0.1)),
    ({"mean": 0, "sd": 1, "low": 4}, stats.truncnorm(4, np.inf)),
]


def draws(scenario, replicates=range(50), seed=1):
    return drawn_cases(scenario, seed, replicates).columns()


@pytest.mark.parametrize(("keys", "law"), FORMS)
def test_each_form_follows_its_law(keys, law):
    distribution, shares = Distribution(**keys), np.array([1e-6, 0.1, 0.5, 0.9, 1 - 1e-6])
    values = law.ppf(shares)
    np.testing.assert_allclose(distribution.quantile(shares), values, rtol=1e-8)
    np.testing.assert_allclose(distribution.log_density([*values, -1]), law.logpdf([*values, -1]), rtol=1e-8)
    assert distribution.support == pytest.approx(law.support())
    drawn = draws(birth_death(uncertain={"birth": keys}), range(5000))["birth"]
    assert stats.kstest(drawn, law.cdf).pvalue > FALSE_ALARM


def test_a_cut_lognormal_keeps_its_shape():
    law, cut = stats.lognorm(SIGMA, scale=0.5), Distribution(median=0.5, factor=3, high=1)
    assert cut.central == pytest.approx(law.ppf(law.cdf(1) / 2))
    assert cut.log_density(0.7) == pytest.approx(law.logpdf(0.7) - law.logcdf(1))


def test_a_draw_depends_only_on_the_seed_the_key_and_the_replicate():
    spells = UNIT | {"every": 2}
    both = birth_death(uncertain={"birth": UNIT, "death": spells})
    found = drawn_cases(both, 1, range(4000)).values
    other = birth_death(duration=20, uncertain={"inflow": UNIT, "death": spells, "parameters.birth.value": UNIT})
    later = drawn_cases(other, 1, range(30, 40)).values
    assert (later["birth"] == found["birth"][30:40]).all()
    assert (later["death"][:, :5] == found["death"][30:40]).all()
    assert not np.isin(draws(both, seed=2)["birth"], found["birth"]).any()
    correlations = np.corrcoef(np.hstack([found["birth"], found["death"]]).T)[np.triu_indices(6, 1)]
    assert np.abs(correlations).max() < z_limit(15) / np.sqrt(4000)


def test_a_table_gives_whole_rows_and_travels_with_the_scenario():
    Path("draws.csv").write_text("draw;birth;initial.x\n1;0,1;10\n2;0,2;20\n3;0,3;30\n")
    scenario = birth_death(uncertain={"draws": "draws.csv", "death": UNIT})
    found = draws(scenario, range(900))
    np.testing.assert_allclose(found["initial.x"], 100 * found["birth"])
    assert stats.chisquare(np.unique(found["birth"], return_counts=True)[1]).pvalue > FALSE_ALARM
    Path("draws.csv").unlink()
    saved = pestabm.load(scenario.set(birth=0.5).save("elsewhere/plan.toml"))
    assert saved.uncertainty.keys == ["death", "initial.x"]
    assert (draws(saved, range(900))["initial.x"] == found["initial.x"]).all()


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"birth": 0}, "birth"),
        ({".parameters": {"birth": {"times": [0, 2], "values": [1, 2]}}}, "birth"),
        ({"action.1.number": 5}, "action.males.number"),
        ({"action.males.density": 3}, "action.males.number"),
        ({".action": [RELEASE | {"name": "males", "number": 6}]}, "action.males.number"),
        ({"initial.x": [{"number": 3}]}, "initial.x"),
    ],
)
def test_a_value_that_is_set_is_no_longer_drawn_and_a_caution_says_so(settings, key):
    unknowns = {"birth": UNIT, "action.males.number": UNIT, "initial": {"x": UNIT}}
    scenario = birth_death(action=[RELEASE | {"name": "males"}], uncertain=unknowns)
    before, after = draws(scenario), draws(changed := scenario.set(settings))
    assert set(before) - set(after) == {key}
    assert all((before[name] == after[name]).all() for name in after)
    if "density" not in str(settings) and key != "initial.x":
        assert any(note.startswith(f"uncertain.{key}: this was set to one value") for note in changed.cautions)


def test_a_key_follows_its_action_and_goes_with_it():
    spray = {"kind": "spray", "kill": {"x": 0.5}, "at": 2}
    scenario = birth_death(action=[RELEASE, spray], uncertain={"action.2.kill.x": UNIT, "action.1.number": UNIT})
    assert scenario.set({"action.1": None}).uncertainty.keys == ["action.1.kill.x"]
    assert scenario.set({"action.2.at": 3, ".title": "Later"}).uncertainty.keys == scenario.uncertainty.keys
    assert "uncertain" not in scenario.untreated().document


def test_a_variant_can_replace_edit_add_or_drop_a_distribution():
    varied = {"birth": {"median": 1, "factor": 2}, "death": {"high": 2}, "inflow": UNIT, "initial": {"x": "fixed"}}
    scenario = birth_death(
        uncertain={"birth": UNIT, "death": UNIT, "initial.x": UNIT}, variants={"other": {"uncertain": varied}}
    )
    found = pestabm.load(scenario, variant="other").uncertainty
    assert found.medians() == {"birth": 1, "death": 1, "inflow": 0.5}


def test_a_drawn_number_leaves_the_rest_of_its_table_and_a_count_stays_whole():
    scenario = birth_death(
        field={"rows": 3, "columns": 3, "cell_size": 1},
        dispersal={"x": {"diffusion": 1, "drift": [1, 0]}},
        arrival=[{"species": "x", "number": 9, "spots": 2}],
        uncertain={"dispersal.x": {"low": 2, "high": 4}, "arrival.1.spots": {"low": 1, "high": 5}},
    )
    cases = drawn_cases(scenario, 1, range(1))
    case, found = cases.scenario_of(0), cases.columns()
    assert (case.dispersal[0].diffusion, case.dispersal[0].drift) == (found["dispersal.x"][0], [1, 0])
    assert case.file.arrival[0].spots == found["arrival.1.spots"][0]
    assert scenario.central().dispersal[0].diffusion == 3


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"birth": {"low": 1}}, "uncertain.birth: expected { low = 1, high = 2 }.*found low"),
        ({"birth": 3}, "uncertain.birth: expected .*found 3"),
        ({"birth": {"low": 2, "high": 1}}, "'low' below 'high'"),
        ({"birth": {"median": 1, "factor": 0.5}}, "'factor' above 1"),
        ({"birth": {"mean": 80, "sd": 1, "high": 1}}, "cut off all"),
        ({"brith": UNIT}, "Did you mean 'birth'"),
        ({"parameters.brith": UNIT}, "Did you mean 'birth'"),
        ({"birth": UNIT, "parameters.birth": UNIT}, "the same number as 'birth'"),
        ({"duration": UNIT}, "the same in every replicate"),
        ({"area": UNIT}, "the same in every replicate"),
        ({"initial.y": UNIT}, "unknown species 'y'"),
        ({"initial.x": UNIT | {"every": 1}}, "only a parameter can be drawn afresh"),
        ({"death": UNIT}, "make a parameter in it uncertain"),
        ({"action.2.number": UNIT}, "no item '2'"),
        ({"action.1.density": UNIT}, "such as action.1.number"),
        ({"action.1.numbr": UNIT}, "unknown key 'numbr'"),
        ({"action.1.number": {"mean": 5, "sd": 2}}, "(?s)can draw -5.*Cut the distribution off"),
        ({"damage_threshold.x": UNIT}, "has no threshold"),
        ({"draws": "none.csv"}, "uncertain.draws: none.csv: there is no such file"),
        ({"draws": "gap.csv"}, "line 3, column 'inflow': expected a number"),
        ({"draws": "other.csv"}, "column 'lp': unknown key"),
    ],
)
def test_mistakes_are_named(table, message):
    Path("gap.csv").write_text("birth,inflow\n1,2\n1,\n")
    Path("other.csv").write_text("birth,lp\n1,2\n")
    with pytest.raises(InputError, match=message):
        pestabm.run(birth_death(action=[RELEASE], parameters={"death": "2 * birth"}, uncertain=table), "ode", 1)


def test_draws_that_make_no_sense_get_a_caution():
    assert any("are below 0" in note for note in birth_death(uncertain={"birth": {"mean": 1, "sd": 1}}).cautions)


def test_an_illustrative_range_gets_a_caution():
    scenario = birth_death(uncertain={"birth": UNIT | {"source": "Illustrative"}, "death": UNIT})
    assert any(note.endswith("rest on them: birth.") for note in scenario.cautions)


def test_a_parameter_called_uncertain_keeps_its_name():
    scenario = make_scenario(make_model({"x": 1}, [("uncertain * x", {"x": 1})], {"uncertain": 1}))
    assert scenario.set(uncertain=2).parameters.at(0)["uncertain"] == 2


def record(years="all", start=datetime.date(2030, 12, 29), **keys):
    """The temperature is the year's last digit, and 30 December 2003 is missing."""
    days = np.arange("2000-12-30", "2006-01-02", dtype="datetime64[D]").tolist()
    rows = [f"{day},{day.year % 10}\n" for day in days if str(day) != "2003-12-30"]
    Path("record.csv").write_text("date,temp\n" + "".join(rows))
    model = make_model({"x": 0}, [("temp", {"x": 1})])
    return make_scenario(model, 5, weather={"file": "record.csv", "start": start, "years": years}, **keys)


def test_every_drawn_year_has_the_day_length():
    """The equator has about twelve hours of light, on each of five days."""
    record()
    weather = {"file": "record.csv", "start": datetime.date(2030, 12, 29), "years": "all", "latitude": 0}
    scenario = make_scenario(
        make_model({"x": 0, "y": 0}, [("temp", {"x": 1}), ("day_length", {"y": 1})]), 5, weather=weather
    )
    ends = pestabm.run(scenario, "ode", 20, 1, workers=1).measures()
    assert ends["final_x"].nunique() > 1
    np.testing.assert_allclose(ends["final_y"], 60, rtol=0.02)


def test_each_year_that_covers_the_run_is_drawn_and_dates_keep_their_day():
    scenario = record(action=[RELEASE | {"at": datetime.date(2030, 12, 31)}])
    assert scenario.uncertainty.years == [2001, 2002, 2004]
    assert any("2003 is left out" in note for note in scenario.cautions)
    result = pestabm.run(scenario, "ode", 60, 1, workers=1)
    digit = result.draws()["weather.year"] % 10
    assert set(digit) == {1, 2, 4}
    np.testing.assert_allclose(result.measures()["final_x"], 3 * digit + 2 * (digit + 1) + 5)
    assert set(result.actions()["time"]) == {2}
    assert pestabm.run(scenario.central(), "ode").measures()["final_x"].tolist() == pytest.approx([27])


@pytest.mark.parametrize(
    ("years", "message"),
    [([2001, 2005], "in 2005, the record ends"), ([2003], "in 2003, 'temp' has a gap"), (2001, "or a list of years")],
)
def test_a_year_that_cannot_serve_is_named(years, message):
    with pytest.raises(InputError, match=message):
        record(years)
