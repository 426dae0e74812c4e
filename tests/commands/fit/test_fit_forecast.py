"""What a reader is shown of a forecast: its figures, warnings and plot."""

import datetime

import numpy as np
import pandas as pd
import pytest
from support import birth_death, invoke, make_model, make_scenario

import pestabm
from pestabm.commands.fit.forecast import forecast_warnings, in_words

DAYS = np.arange(12)


@pytest.fixture(scope="module")
def overshoot():
    """Two sites grow alike until day 5, and then level off. One has a tenth of the insects."""
    density = np.exp(0.6 * np.minimum(DAYS, 5))
    table = {
        "time": np.tile(DAYS, 2),
        "site": np.repeat(["treated", "untreated"], 12),
        "x": np.concatenate([20 * density, 200 * density]).round(),
        "area": np.full(24, 2),
    }
    scenario = birth_death(100, birth=0.1, action=[{"kind": "spray", "kill": {"x": 0.9}, "at": 0}])
    shares = []
    found = pestabm.fit(
        table, scenario, "poisson", free=["birth"], effort="area", hold_out=5, workers=1, progress=shares.append
    )
    return found, shares


@pytest.mark.thorough
def test_each_site_is_told_which_way_its_forecast_missed(overshoot):
    held = overshoot[0].best.hold_out
    by_site = {each["site"]: each for each in held["series"]}
    for site, start in (("treated", 10), ("untreated", 100)):
        assert by_site[site]["counted"] == pytest.approx(start * np.exp(3), rel=0.002)
        assert by_site[site]["forecast"] == pytest.approx(start * np.exp(0.6 * DAYS[6:]).mean(), rel=0.02)
        assert by_site[site]["naive"] == pytest.approx(start * np.exp(0.6 * DAYS[3:6]).mean(), rel=0.002)
        assert by_site[site]["inside_band"] == 0 and f"Mean of x, {site}: " in in_words(held)


@pytest.mark.thorough
def test_sites_share_a_scale_on_which_the_whole_miss_shows(overshoot):
    first, second = overshoot[0].plot().axes
    assert first.get_ylim() == second.get_ylim() and first.get_yscale() == "symlog"
    assert first.get_ylim()[1] > 100 * np.exp(0.6 * DAYS[-1])


@pytest.mark.thorough
def test_progress_moves_during_the_search_for_a_few_values(overshoot):
    shares = overshoot[1]
    assert shares == sorted(shares) and any(0 < share < 0.1 for share in shares)


@pytest.mark.thorough
def test_a_forecast_that_overshoots_is_no_peak_between_counts():
    table = {"time": DAYS, "x": (100 * np.exp(0.6 * np.minimum(DAYS, 5))).round()}
    fit = pestabm.fit(table, birth_death(100, birth=0.1), "poisson", free=["birth"], hold_out=5, workers=1).best
    assert any("worse than a naive" in each for each in fit.warnings)
    assert not any("Between counts" in each for each in fit.warnings)


@pytest.mark.parametrize(("error", "words"), [(1, "came closer on average"), (3, "was worse than a naive")])
def test_a_forecast_that_is_close_but_too_sure_is_not_just_called_worse(error, words):
    held = {"score": 9, "naive_score": 8, "naive": "the mean so far", "naive_error": 2, "inside_band": 0.9, "counts": 9}
    (warning,) = forecast_warnings(held | {"error": error})
    assert words in warning


@pytest.mark.thorough
def test_a_long_series_is_plotted_by_year():
    table = {"date": pd.date_range("2020-06-01", periods=8, freq="180D"), "x": [9, 12, 8, 11] * 2, "area": [1] * 8}
    scenario = birth_death(weather={"start": datetime.date(2020, 3, 1)})
    (panel,) = pestabm.fit(table, scenario, "poisson", free=["x"], effort="area", hold_out="2022-12-31").plot().axes
    marks = {text.get_text(): text.get_position()[0] for text in panel.get_xticklabels()}
    assert (marks["2021"], marks["2023"], panel.get_xlabel()) == (306, 306 + 730, "year")


@pytest.mark.thorough
def test_many_values_that_were_not_fitted_do_not_bury_the_one_that_was():
    rates = {f"rate{number}": 0.01 for number in range(14)}
    make_scenario(make_model({"x": 10}, [(f"({' + '.join(rates)}) * x", {"x": 1})], rates)).save("plan.toml")
    pd.DataFrame({"time": DAYS, "x": 10 * np.exp(0.2 * DAYS)}).to_csv("counts.csv", index=False)
    shown = invoke("fit", "counts.csv", "--model", "plan.toml", "--free", "rate0", "--out", "out").stdout
    assert "rate0" in shown and "rate7" not in shown and "the other 14 values" in shown
    assert len(pd.read_csv("out/fit.csv")) == 15


@pytest.mark.thorough
@pytest.mark.parametrize("posterior", [False, True])
def test_a_forecast_says_if_it_did_not_start_from_the_given_ranges(posterior):
    time = np.arange(8)
    table = {"time": time, "x": np.round(100 * np.exp(0.1 * time))}
    scenario = birth_death(100, birth=0.1, uncertain={"birth": {"low": 0.05, "high": 0.2}})
    fit = pestabm.fit(table, scenario, "poisson", free=["birth"], hold_out=5, posterior=posterior, workers=1).best
    assert any("did not use the ranges in [uncertain] of birth" in text for text in fit.warnings) != posterior
