"""A table of releases: how it is read, where it puts the insects, and that it travels with the scenario."""

import datetime
import pickle
from pathlib import Path

import numpy as np
import pytest
from support import ENGINES, grid, make_model, make_scenario, totals

import pestabm
from pestabm import InputError
from pestabm.scenario.mixing import well_mixed

STILL = make_model({"x": {"role": "pest", "initial": 1}, "y": 0})
CALENDAR = {"start": datetime.date(2024, 5, 13)}
SCHEDULE = """time,date,action,species,number,x,y,longitude,latitude,cost
2.5,2024-05-15,males,y,40,35,5,,,4
0,2024-05-13,males,y,10,5,5,,,1
0,2024-05-13,males,y,20,15,5,,,2
0,2024-05-13,males,y,3,16,4,,,2
1,2024-05-14,spray,x,,,,,,9
1,2024-05-14,decoys,x,77,5,5,,,9
1,2024-05-14,drone,y,8,,,,,1
30,2024-06-12,males,y,1000,5,5,,,1
"""


def replay(text, action=None, **keys):
    Path("log.csv").write_text(text, encoding="utf-8")
    release = {"kind": "release", "species": "y", "file": "log.csv", **(action or {})}
    keys = {"field": grid(1, 4, 10), "weather": CALENDAR, "output_every": 1, "action": [release], **keys}
    return make_scenario(STILL, 4, **{key: value for key, value in keys.items() if value is not None})


def released(scenario, engine="ode"):
    """By cell."""
    result = pestabm.run(scenario, engine, 1, 1, workers=1, keep_maps=True)
    return result.data["maps"].values[0, -1, 1, 0] * scenario.cell_units


def firings(scenario):
    table = pestabm.run(scenario, "ode").actions()
    return dict(zip(table["time"], table["released"].round(9), strict=True))


@pytest.mark.parametrize("engine", ENGINES)
def test_a_schedule_is_replayed_in_its_places(engine):
    np.testing.assert_allclose(released(replay(SCHEDULE), engine), [12, 25, 2, 42], rtol=1e-6)


def test_what_is_left_out_is_said():
    scenario = replay(SCHEDULE)
    assert firings(scenario) == {0: 33, 1: 8, 2.5: 40}
    notes = " ".join(scenario.cautions)
    for words in ("line 6, with no number", "not those for 'x'", "no place on line 8", "does not fire at 30"):
        assert words in notes


def test_the_cap_and_the_fixed_cost_are_for_all_the_rows_of_one_time():
    east = {"shape": "border", "sides": "east"}
    scenario = replay(SCHEDULE, {"most": 33, "scale": 2, "fixed_cost": 5, "where": east})
    np.testing.assert_allclose(released(scenario), [10, 23, 0, 16 + 33], rtol=1e-6)
    assert pestabm.run(scenario, "ode").measures()["cost"].item() == 15
    assert totals(well_mixed(scenario), "ode")[0, -1, 1] == pytest.approx(82)


def test_a_condition_skips_some_of_its_times():
    assert firings(replay(SCHEDULE, {"when": "t != 1"})) == {0: 33, 2.5: 40}


def test_longitude_and_latitude_are_converted():
    """The equator meets the central meridian of UTM zone 31, 3° east, at [500000, 0]. 0.0001° is 11 m there."""
    field = grid(1, 4, 10, crs="EPSG:32631", origin=[499_995, 0])
    text = "time,number,x,y,longitude,latitude\n0,5,,,3,0.00005\n1,7,,,3.0002,0.00005\n"
    np.testing.assert_allclose(released(replay(text, field=field)), [5, 0, 7, 0], rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Date;Released\n14.05.2024;1 500\n16.05.2024;20,0\n", {}),
        ("Release log\n\nRelease date,Insects (males)\n14 May 2024,1500\n16 May 2024,20\nTotal,1520\n", {}),
        ("date,time,number\n2024-05-14,08:30,1500\n2024-05-16,09:00,20\n", {}),
        ("date,day,number\n2024-05-14,135,1500\n2024-05-16,137,20\n", {}),
        ("time,date,number\n1,,1500\n3,,20\n", {}),
        ("day,count\n3,20\n1,1000\n1,500\n", {"weather": None}),
    ],
)
def test_the_usual_ways_to_keep_a_log(text, keys):
    assert firings(replay(text, field={"area": 1}, **keys)) == {1: 1500, 3: 20}


@pytest.mark.parametrize(
    ("text", "action", "keys", "words"),
    [
        ("date,number\n2024-05-14,5\n", {}, {"weather": None}, "need the date of t = 0"),
        ("date,number\n2024-05-01,5\n", {}, {}, "line 2, column 'date': '2024-05-01' is before the run starts"),
        ("date,number\n2024-05-14,5\n,6\n", {}, {}, "line 3, column 'date': expected a date"),
        ("time,number\n1,5\n2,\n", {}, {}, "line 3, column 'number': expected a number"),
        ("time,number\n1,-5\n", {}, {}, "found '-5'"),
        ("time,weight\n1,5\n", {}, {}, "expected one column 'number'"),
        ("time,x,y\n1,5,5\n", {}, {}, "expected one column 'number'"),
        ("time,count,released\n1,5,6\n", {}, {}, "expected one column 'number'"),
        ("time,number (thousands)\n1,5\n", {}, {}, "'scale'"),
        ("time (weeks),number\n1,5\n", {}, {}, "not in the model's days"),
        ("site,number\n1,5\n", {}, {}, "expected a column 'date', or 'time'"),
        ("time,number,species\n1,5,x\n", {}, {}, "only for 'x'"),
        ("time,number,species\n1,5,y\n2,5,y.\n", {}, {}, "line 3, column 'species': 'y.' is no species"),
        ("time,number,x,y\n1,5,5,5\n1,5,50,5\n", {}, {}, "the place on line 3 is outside the field"),
        ("time,number,x,y\n1,5,5,5\n1,5,5,\n", {}, {}, "line 3, column 'y': expected a coordinate"),
        ("time,number,x\n1,5,5\n", {}, {}, "expected places as x and y"),
        ("time,number,longitude,latitude\n1,5,3,50\n", {}, {}, "no coordinate system"),
        ("time,number,x,y\n1,5,5,5\n", {"where": {"shape": "most_infested", "count": 1}}, {}, "so does the file"),
        ("time,number\n1,5\n", {"every": 7}, {}, "'every' cannot stand beside it"),
        ("time,number\n1,5\n", {"number": 7}, {}, "found number and file"),
        ("time,number\n1,5\n", {"file": "gone.csv"}, {}, "action.1.file: gone.csv: there is no such file"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(text, action, keys, words):
    with pytest.raises(InputError, match=words):
        replay(text, action, **keys)


@pytest.mark.thorough
def test_it_travels_with_the_scenario_and_the_result():
    scenario = replay(SCHEDULE, {"fixed_cost": 5})
    Path("log.csv").unlink()
    scenario.save("copy/plan.toml")
    pestabm.run(scenario, "ode").save("out")
    for again in (
        pestabm.load("copy/plan.toml"),
        pestabm.load_result("out").scenario,
        pickle.loads(pickle.dumps(scenario)),
    ):
        assert firings(again) == {0: 33, 1: 8, 2.5: 40}
    page = Path("out/report.html").read_text(encoding="utf-8")
    for words in ("8 to 40 at a time and 81 in all", "at 3 times, from log.csv", "in 3 cells", "and 5 each time"):
        assert words in page


def test_setting_a_file_displaces_the_number_and_the_schedule():
    plain = replay("time,number\n1,5\n").set({"action.1.number": 2, "action.1.every": 3})
    assert firings(plain) == {0: 2, 3: 2}
    assert firings(plain.set({"action.1.file": "log.csv"})) == {1: 5}


@pytest.mark.parametrize(
    "names", [("a/b.csv", "a_b.csv"), ("../b.csv", "b.csv"), ("kept.b.csv", "b.csv"), ("B.csv", "b.csv")]
)
def test_files_whose_names_would_clash_beside_a_saved_scenario_stay_apart(names):
    text = 'format = 1\nmodel = "logistic"\n' + "".join(
        f'[[action]]\nkind = "release"\nspecies = "population"\nfile = "{name}"\n' for name in names
    )
    files = {name: f"time,number\n1,{number}\n".encode() for name, number in zip(names, (10, 999), strict=True)}
    scenario = pestabm.load("plan.toml", files=files | {"plan.toml": text.encode()})
    assert len({name.casefold() for name in scenario.files("kept.toml")}) == 3
    saved = pestabm.load(scenario.save("kept.toml"))
    assert [action.timetable.total(1) for action in saved.actions] == [10, 999]
