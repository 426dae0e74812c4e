"""Weather, degree-days, dates, and parameters that follow them."""

import datetime
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import ENGINES, SHARED, assert_mean, birth_death, totals

import pestabm
from pestabm import InputError
from pestabm.scenario.weather import single_sine

START = datetime.date(2024, 2, 27)
RECORD = "date,low,high,Heat\n2024-02-26,0,0,9\n2024-02-27,10,20,1\n2024-02-28,12,28,3\n2024-02-29,0,8,0\n2024-03-01,14,16,2\n"
DEGREES = {"low": "low", "high": "high", "base": 10}


def under(record=RECORD, duration=4, weather=None, **keys):
    Path("station.csv").write_text(record)
    table = {"file": "station.csv", "start": START, **(weather or {})}
    return birth_death(start=300, duration=duration, output_every=1).set(weather=table, **keys)


@pytest.mark.parametrize("engine", ENGINES)
def test_survival_follows_the_temperature_series(engine):
    scenario = under(death="0.1 * heat", agents={"step": 0.02})
    alive = np.exp(-0.1 * np.cumsum([0, 1, 3, 0, 2]))
    assert_mean(totals(scenario, engine, 30)[:, :, 0], 300 * alive, 300 * alive * (1 - alive))


def test_an_agents_factor_reads_a_column():
    scenario = under(death=20, agents={"factors": {"p2": "heat == 0"}})
    assert totals(scenario, "agents")[0, :, 0].tolist() == [300, 300, 300, 0, 0]


def test_a_column_sets_the_parameter_of_its_name_and_a_formula_may_adjust_it():
    record = RECORD.replace("Heat", "death")
    assert totals(under(record), "ode")[0, -1, 0] == pytest.approx(300 * np.exp(-6))
    assert totals(under(record, death="death / 2"), "ode")[0, -1, 0] == pytest.approx(300 * np.exp(-3))
    assert totals(under(weather={"columns": {"death": "heat"}}), "ode")[0, -1, 0] == pytest.approx(300 * np.exp(-6))


@pytest.mark.parametrize(
    "record",
    [
        "Station 7\n\nDatum;HEAT\n01.03.2024;2,0\n29.02.2024;0\n28.02.2024;3\n27.02.2024;1\n",
        "year,month,day,heat\n,-,-,NA\n2024,2,27,1\n2024,2,28,3\n2024,2,29,0\n2024,3,1,2\n",
        "date,element,value\n20240227,heat,1\n20240227,rain,9\n20240228,heat,3\n20240229,heat,0\n20240301,heat,2\n",
    ],
    ids=["spreadsheet", "date in three columns", "long"],
)
def test_other_layouts_give_the_same_weather(record):
    assert under(record, death="heat").parameters.steps["death"] == ([0, 1, 2, 3], [1, 3, 0, 2])


def test_single_sine_is_the_area_under_the_curve_between_the_thresholds():
    low, high = np.array([[0, 5], [0, 20], [12, 20], [12, 40], [0, 40], [35, 40], [15, 15], [10, 30]], float).T
    angles = (np.arange(200_000) + 0.5) / 200_000 * 2 * np.pi
    curve = (high + low) / 2 + (high - low) / 2 * np.sin(angles)[:, None]
    np.testing.assert_allclose(single_sine(low, high, 10, 30), (np.clip(curve, 10, 30) - 10).mean(axis=0), atol=1e-8)


@pytest.mark.parametrize("engine", ["ode", "gillespie"])
def test_when_and_schedules_use_degree_days_and_dates(engine):
    """The days add 5, 10, 0 and 5 degree-days, and 2024 has a 29th of February."""
    spray = {"kind": "spray", "kill": {"x": 0}}
    dated = {"start": datetime.date(2024, 2, 28), "every": 2, "until": datetime.date(2024, 3, 1)}
    actions = [
        spray | {"when": "degree_days >= 12"},
        spray | {"every": 1, "when": "daily_degree_days == 0"},
        spray | dated,
    ]
    fired = pestabm.run(under(weather={"degree_days": DEGREES}, action=actions), engine, 1, 1).actions()
    assert fired.groupby("action")["time"].agg(list).tolist() == [[2], [2], [1, 3]]


def test_the_record_travels_with_the_scenario_and_its_result():
    scenario = under(death="0.1 * heat", action=[{"kind": "spray", "kill": {"x": 0.5}, "at": START}])
    result = pestabm.run(scenario, "ode")
    result.save("result.nc")
    scenario.save("elsewhere/copy.toml")
    Path("station.csv").unlink()
    copies = [
        pestabm.load("elsewhere/copy.toml"),
        pestabm.load_result("result.nc").scenario,
        pickle.loads(pickle.dumps(scenario)),
    ]
    for copy in copies:
        np.testing.assert_array_equal(totals(copy.set(title="changed"), "ode"), result.data["total"])
    assert len(result.plot("weather").axes) == 2


def test_a_short_gap_is_filled_only_on_request():
    record = RECORD.replace("28,3", "28,NA")
    with pytest.raises(InputError, match=r"'Heat' has a gap: no value for 2024-02-28\. .*fill_gaps = 1"):
        under(record, death="heat")
    filled = under(record, weather={"fill_gaps": 1}, death="heat")
    assert filled.parameters.at(1)["death"] == 0.5
    assert "interpolated on 1 day" in filled.weather.notes[0]
    assert "has no effect" in under(record).weather.notes[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"duration": 4.5}, "ends on 2024-03-01, before the run does.*at most 4, not 4.5"),
        ({"weather": {"start": datetime.date(2024, 1, 1)}}, "runs from 2024-02-26 to 2024-03-01"),
        ({"record": RECORD.replace("2024-02-29,0,8,0\n", ""), "death": "heat"}, "no value for 2024-02-29"),
        ({"record": RECORD.replace("28,3", "28,-9999"), "death": "heat"}, "no value for 2024-02-28"),
        ({"record": RECORD.replace("02-29", "02-28")}, "lines 4 and 5 are both for 2024-02-28"),
        ({"record": "date,heat\n"}, "station.csv"),
        ({"weather": {"file": "nowhere.csv"}}, "nowhere.csv: there is no such file"),
        ({"weather": {"degree_days": DEGREES | {"low": "high", "high": "low"}}}, "on 2024-02-27, 'high'.* is above"),
        ({"death": "0.1 * haet"}, "unknown parameter 'haet'"),
        ({"death": "birth", "birth": "death"}, "in a circle"),
        ({"death": "1 / heat"}, "the formula is inf at time 2"),
        ({"death": "x"}, "unknown parameter 'x'"),
        (
            {"action": [{"kind": "set", "to": {"x": 0}, "at": datetime.date(2024, 1, 1)}]},
            "action.1.at: .* before the run",
        ),
    ],
)
def test_bad_weather_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        under(**keys)


def test_a_date_needs_a_start():
    with pytest.raises(InputError, match=r"action.1.at: a date needs the date of t = 0"):
        birth_death(action=[{"kind": "set", "to": {"x": 0}, "at": START}])


@pytest.mark.skipif(not SHARED.exists(), reason="the shared field data are absent")
def test_a_real_record():
    path = SHARED / "field-data" / "seattle-weather.csv"
    table = {"file": str(path), "start": datetime.date(2013, 4, 1)}
    scenario = birth_death(duration=100).set(weather=table, death="0.001 * temp_max")
    heat = pd.read_csv(path, index_col="date").loc["2013-04-01":, "temp_max"][:100].sum()
    assert totals(scenario, "ode")[0, -1, 0] == pytest.approx(10 * np.exp(-0.001 * heat))


def test_a_response_to_the_weather_can_be_fitted():
    counts = {"time": [0, 1, 2, 3, 4], "x": 300 * np.exp(-0.1 * np.cumsum([0, 1, 3, 0, 2]))}
    scenario = under(parameters={"death": "harm * heat", "harm": 0.5})
    found = pestabm.fit(counts, scenario, fix={"birth": 0, "inflow": 0})
    assert found.best.parameters["harm"] == pytest.approx(0.1, rel=1e-4)


def test_a_variant_keeps_what_formulas_read_and_its_own_record_is_saved_too():
    Path("hot.csv").write_text(RECORD.replace("28,3", "28,6"))
    spray = {"kind": "spray", "kill": {"x": 0.5}}
    scenario = under(parameters={"death": "harm * heat", "harm": 0.1}, action=[spray])
    scenario.set(variants={"hot": {"weather": {"file": "hot.csv"}, "action": [spray, spray]}}).save("copy/plan.toml")
    Path("hot.csv").unlink()
    Path("plan.hot.csv").write_text(RECORD)  # of the same name, but not beside the scenario
    hot = pestabm.compare("copy/plan.toml", "ode").scenarios["hot"]
    assert totals(hot, "ode")[0, -1, 0] == pytest.approx(300 / 4 * np.exp(-0.9))
