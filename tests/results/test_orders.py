"""The schedule, its files for a phone, the insects to rear and the budget, against sums done by hand."""

import json
import math
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import shapely
from support import birth_death, grid, make_model, make_scenario

import pestabm

MODEL = make_model(
    {"x": {"role": "pest", "initial": 0.05}, "s": {"role": "sterile"}, "w": {"role": "enemy"}},
    [("0.05 * x", {"x": 1}), ("0.1 * x * (s + w)", {"x": -1}), ("0.1 * s", {"s": -1}), ("0.2 * w", {"w": -1})],
)
# On the central meridian of UTM zone 31, at the equator, where degrees can be worked out by hand.
ON_A_MAP = {"crs": "EPSG:32631", "origin": [500000, 0]}
CALENDAR = {"start": pd.Timestamp("2025-04-28").date()}
NASTY = '=cmd|<b>&"x"</b>]]>\x0b'


def release(species="s", **keys):
    return {"kind": "release", "species": species, **keys}


def points(*at, **keys):
    return {"shape": "points", "at": list(at), **keys}


def farm(actions, on_map=False, **keys):
    field = grid(3, 4, 10, **(ON_A_MAP if on_map else {}))
    return make_scenario(MODEL, 20, field=field, action=actions, output_every=1, **keys)


def run(scenario, engine="ode", replicates=None):
    return pestabm.run(scenario, engine, replicates, 1, workers=1)


def write_orders(result):
    for name, content in result.summary().orders.files().items():
        Path(name).write_bytes(content)


def mixed_plan():
    Path("need.csv").write_text("2,1,3,4\n0,0,0,0\n4,3,2,1\n")
    west = {"shape": "rectangle", "x": [0, 20]}
    return [
        release(number=[90, 600], at=[2.5, 9], most=400, scale=2, where=points([5, 5], [20, 10], shares=[1, 3])),
        release(name="twice in a cell", number=100, every=7, where=points([1, 1], [2, 2], [35, 25]), fixed_cost=6),
        release(name=NASTY, density=0.5, at=3, where=west, effectiveness=0.5, unit_cost=0.1),
        release("w", number="10 * t", every=10, where={"shape": "lines", "spacing": 20}, unit_cost=1, fixed_cost=5),
        release("w", name="by need", density="need / 10", at=4, unit_cost=0.5),
        release("w", name="grid", number=70, at=5, when="t > 1", where={"shape": "grid", "spacing": 40 / 3}),
        release("w", name="hot spots", number=8, at=6, where={"shape": "most_infested", "count": 2}),
        {"kind": "spray", "kill": {"x": 0.5}, "at": 7, "where": west, "unit_cost": 0.01, "fixed_cost": 2},
        {"kind": "trap", "catch": {"x": 1}, "every": 10, "where": points([5, 5], [6, 6], [25, 5]), "unit_cost": 3},
        {"kind": "spray", "kill": {"x": 0.1, "w": 0.2}, "every": 5, "when": "x > 0.03", "fixed_cost": 1},
    ]


def mixed_farm(on_map):
    keys = {"weather": CALENDAR} if on_map else {}
    return farm(mixed_plan(), on_map, parameters={"need": {"file": "need.csv"}}, **keys)


def test_rows_are_the_plan_point_by_point():
    result = run(mixed_farm(on_map=False))
    table = result.schedule()
    assert list(table) == ["time", "action", "species", "number", "x", "y", "cost", "rule"]

    def rows(action, *columns):
        return table[table["action"] == action][list(columns)].to_numpy().tolist()

    assert rows("1: release s", "time", "number", "x", "y") == [
        [2.5, 45, 5, 5],
        [2.5, 135, 20, 10],
        [9, 100, 5, 5],
        [9, 300, 20, 10],
    ]
    assert rows("twice in a cell", "number", "cost")[:3] == [[25, 1.5], [25, 1.5], [50, 3]]
    assert rows(NASTY, "number", "cost") == [[300, 30]]  # 600 m², and those that die count too
    assert rows("4: release w", "number", "cost") == [[0, 0], [100, 105], [200, 205]]
    assert sorted(rows("by need", "number")) == [[10], [10], [20], [20], [30], [30], [40], [40]]
    assert rows("8: spray", "time", "cost") == [[7, 8]]
    set_out_and_read = ((0, 0), (10, 3), (20, 3))
    assert rows("9: trap", "time", "x", "cost") == [
        [time, x, cost] for time, cost in set_out_and_read for x in (5, 6, 25)
    ]
    spent = result.data["cost"].isel(replicate=0).to_series()
    assert table.groupby("action")["cost"].sum().to_dict() == pytest.approx(spent.to_dict())


@pytest.mark.thorough
@pytest.mark.parametrize("on_map", [False, True])
def test_the_schedule_fed_back_repeats_the_plan(on_map):
    scenario = mixed_farm(on_map)
    first = run(scenario)
    write_orders(first)
    kept = ("kind", "species", "name", "where", "effectiveness", "unit_cost", "fixed_cost")
    actions = [
        {key: table[key] for key in kept if key in table} | {"file": "schedule.csv"} if "species" in table else table
        for table in mixed_plan()
    ]
    again = run(scenario.with_actions(actions))
    np.testing.assert_allclose(again.maps(), first.maps(), rtol=1e-6, atol=1e-12)
    np.testing.assert_allclose(again.data["cost"], first.data["cost"])
    columns = ["time", "number", "x", "y", "cost"]
    np.testing.assert_allclose(again.schedule()[columns], first.schedule()[columns])


@pytest.mark.thorough
@pytest.mark.parametrize("dropped", [[], ["time", "x", "y"]])
def test_one_action_can_take_the_rows_of_several(dropped):
    plan = [
        release(number=1000, every=7, where=points([1.25, 5], [20.1, 10.5], [35, 25])),
        release(number=50, at=3, where=points([15, 25])),
        release("w", number=9, at=3),
    ]
    scenario = farm(plan, on_map=True, weather=CALENDAR)
    first = run(scenario)
    Path("schedule.csv").write_text(pestabm.to_csv(first.schedule().drop(columns=dropped)))
    again = scenario.with_actions([release(file="schedule.csv"), release("w", file="schedule.csv")])
    np.testing.assert_allclose(run(again).maps(), first.maps(), rtol=1e-6, atol=1e-12)
    assert any("by 2 again" in note for note in again.set({"action.1.scale": 2}).cautions)


def test_a_release_file_keeps_its_own_points():
    Path("log.csv").write_text("time,number,x,y\n1,30,12.5,3\n1,10,,\n8,500,31,25\n")
    table = run(farm([release(file="log.csv", most=100, where=points([5, 5], [5, 15]))])).schedule()
    assert table[["time", "number", "x", "y"]].to_numpy().tolist() == [
        [1, 30, 12.5, 3],
        [1, 5, 5, 5],
        [1, 5, 5, 15],
        [8, 100, 31, 25],
    ]


def test_files_for_a_phone_hold_the_places_and_keep_names_as_text():
    plan = [
        release(name=NASTY, number=100, at=[0, 8], where=points([0, 0], [30, 20])),
        release(name="flight", number=10, where={"shape": "lines", "spacing": 20}),
        {"kind": "spray", "name": "edge", "kill": {"x": 0.5}, "where": "border"},
    ]
    result = run(farm(plan, on_map=True, weather=CALENDAR, title=NASTY))
    write_orders(result)
    table = pd.read_csv("schedule.csv")
    assert list(table) == ["time", "date", "action", "species", "number", "x", "y", "longitude", "latitude", "cost"]
    last = table.iloc[-1]
    assert (last["date"], last["x"], last["y"], last["action"]) == ("2025-05-06", 500030, 20, f"'{NASTY}")
    east, north = 111319.49 * 0.9996, 110574.28 * 0.9996  # metres of the map in a degree
    assert [last["longitude"], last["latitude"]] == pytest.approx([3 + 30 / east, 20 / north], abs=1e-7)

    *spots, flight, edge = json.loads(Path("schedule.geojson").read_text())["features"]
    assert [(it["properties"]["action"], it["properties"]["number"]) for it in spots] == [(NASTY, 50)] * 4
    lines = (np.array(flight["geometry"]["coordinates"]) - [3, 0]) * [east, north]
    np.testing.assert_allclose(lines, [[[10, 0], [10, 30]], [[30, 0], [30, 30]]], atol=0.02)
    (ring,) = shapely.geometry.shape(edge["geometry"]).geoms
    assert ring.is_valid and ring.exterior.is_ccw and len(ring.interiors) == 1
    assert ring.area * east * north == pytest.approx(1000, rel=1e-3)  # ten of the twelve cells

    name = NASTY.replace("\x0b", "\ufffd")
    gpx, kml = (ElementTree.parse(f"schedule.{suffix}").getroot() for suffix in ("gpx", "kml"))
    assert [child.tag.partition("}")[2] for child in gpx] == ["metadata", "wpt", "wpt", "rte", "rte", "trk"]
    assert (gpx[2].findtext("{*}name"), float(gpx[2].get("lon"))) == (f"{name} 2", last["longitude"])
    assert gpx[2].findtext("{*}desc") == "2025-04-28: release 50 s\n2025-05-06: release 50 s"
    marks = kml.findall(".//{*}Placemark")
    assert [mark.findtext("{*}name") for mark in marks] == [f"{name} 1", f"{name} 2", "flight", "edge"]
    assert marks[1].findtext(".//{*}coordinates") == f"{last['longitude']:.7f},{last['latitude']:.7f}"


def one_cell(*actions, duration=20, **keys):
    return birth_death(100, duration=duration, output_every=1, action=list(actions), **keys)


def test_an_action_that_follows_the_pest_is_a_rule_with_how_often_it_fired():
    # Doubling each day from 100, it passes 400 on day 2, and each halving puts it back by one day.
    spray = {"kind": "spray", "kill": {"x": 0.5}, "when": "x > 400", "fixed_cost": 10}
    result = run(one_cell(spray, birth=math.log(2), duration=5.5))
    (row,) = result.schedule().to_dict("records")
    assert math.isnan(row["time"]) and row["cost"] == 40
    assert "as soon as x > 400" in row["rule"] and "fired 4 times: day 2, day 3, day 4, day 5" in row["rule"]
    assert row["rule"] in str(result.summary())


@pytest.mark.thorough
def test_rules_of_catches_give_means_and_dated_orders_are_not_rounded_by_chance():
    traps = {"kind": "trap", "catch": {"x": 0.5}, "every": 7, "where": points([5, 5]), "unit_cost": 2}
    answer = release(name="answer", number="20 * caught_x", unit_cost=0.5, fixed_cost=3)
    result = run(farm([traps, answer, release("w", density=0.005, at=1)]), "gillespie", 40)
    caught = result.data["catches"].values[:, :, 0, 0]
    orders = result.summary().to_dict()["orders"]
    (rule,) = orders["rules"]
    assert 0 < rule["firings"] == (caught > 0).sum() / 40 < 2
    assert f"fired in {(caught > 0).any(axis=1).sum()} of 40 runs" in rule["how_often"]
    assert result.schedule()["cost"].sum() == pytest.approx(4 + (10 * caught + 3 * (caught > 0)).sum() / 40)
    assert orders["budget"]["cost"] == pytest.approx(result.measures()["cost"].mean())
    weekly = {(row["week"], row["species"]): row["number"] for row in orders["rearing"]}
    means = 20 * caught.mean(axis=0)
    assert weekly == pytest.approx({(1, "w"): 6, (2, "s"): means[0], (3, "s"): means[1]})


def test_a_continuous_release_is_listed_by_the_day_and_reared_by_the_week():
    steps = {"birth": 0, "death": 0, "inflow": 0, "u": {"times": [0, 3.5], "values": [2, 4]}}
    plan = release("x", rate="u * t", start=1, until=9.5, unit_cost=2, effectiveness=0.5)
    scenario = one_cell().set(parameters=steps, action=[plan, release("x", name="fed", rate="0.01 * x", when="x > 0")])
    result = run(scenario)
    table, orders = result.schedule(), result.summary().to_dict()["orders"]
    assert table["number"][:4].tolist() == pytest.approx([3, 5, 3.25 + 7.5, 18])
    assert table["rule"][8] == "continuously, until day 9.5"
    assert table["cost"].sum() == pytest.approx(result.measures()["cost"][0])
    weeks = [3.5**2 - 1 + 2 * (7**2 - 3.5**2), 2 * (9.5**2 - 7**2)]
    assert [row["number"] for row in orders["rearing"]] == pytest.approx(weeks)
    assert "leave out 'fed'" in orders["notes"][0]
    assert orders["budget"]["cost_per_hectare"] == pytest.approx(2 * sum(weeks) * 10_000)


def test_a_rate_that_follows_the_density_is_divided_among_the_weeks():
    result = run(one_cell(release("x", rate="0.1 * x", start=2, until=16)))
    grown = 100 * np.exp(0.1 * (np.array([2, 7, 14, 16]) - 2))
    rearing = result.summary().to_dict()["orders"]["rearing"]
    assert [row["number"] for row in rearing] == pytest.approx(np.diff(grown), rel=1e-4)


def test_uncertain_amounts_are_means_and_uncertain_dates_are_rules():
    plan = [release("x", number=1, at=[1, 2], unit_cost=2), release("x", number=5, start=3, fixed_cost=1)]
    drawn = {"action.1.number": {"low": 10, "high": 30}, "action.2.start": {"low": 2, "high": 12}}
    result = run(one_cell(*plan, uncertain=drawn), replicates=6)
    table, mean = result.schedule(), result.draws()["action.1.number"].mean()
    np.testing.assert_allclose(
        table[["time", "number", "cost"]], [[1, mean, 2 * mean], [2, mean, 2 * mean], [np.nan, np.nan, 1]]
    )
    assert "draws the start of the releases (no. 2)" in table["rule"][2]
    assert "means over runs" in result.summary().orders.notes[0]


def test_a_runaway_does_not_shorten_the_schedule():
    result = run(one_cell(release("x", number=1, every=5, unit_cost=1), birth=1, ceiling=1000))
    assert result.schedule()["time"].tolist() == [0, 5, 10, 15, 20]
    assert result.summary().orders.notes == [
        "The schedule costs 5. The runs spent 1, because they were stopped at the ceiling."
    ]
