"""What the app makes of a user's own files, without a browser."""

import datetime
import json

import numpy as np
import pandas as pd
import pytest
from pestabm.viz.counts.fitting import COARSE, UNMEASURED_TRAPS, Wishes, _in_one_cell, fit_log, with_fit
from pestabm.viz.counts.log import read_log
from pestabm.viz.pest.known import PESTS
from pestabm.viz.place.moving import MADE_UP_WEATHER, is_example, on_outline, room_key, with_land, without_land
from pestabm.viz.place.season import Span, in_coming_season
from pestabm.viz.widgets.inputs import read_number
from pestabm.viz.words import reworded
from support import ROOT

import pestabm

FILES = {path.name: path.read_bytes() for path in (ROOT / "docs/example").glob("*.*")}
RECORD = Span(datetime.date(2024, 1, 1), datetime.date(2026, 12, 31))
LAND = (
    b"ncols 2\nnrows 1\nxllcorner 348000\nyllcorner 7685900\ncellsize 200\n1 2\n".replace(b"nrows 1", b"nrows 3")
    + b"1 2\n1 2\n"
)


def moved(example):
    return on_outline(pestabm.load(example).with_files(FILES | {"land.asc": LAND}), {"file": "boundary.geojson"}, None)[
        0
    ]


@pytest.mark.parametrize("pest", PESTS.values(), ids=PESTS)
def test_an_example_moves_to_a_boundary_with_nothing_made_up_left_unsaid(pest):
    example, own = pestabm.load(pest.example), moved(pest.example)
    assert is_example(example) and not is_example(own)
    assert own.field.area == pytest.approx(99_000, rel=0.08) and 25 <= own.field.cells <= 150
    assert not (own.arrivals or own.parameters.maps or own.file.economics.loss or own.file.action[0].unit_cost)
    assert (MADE_UP_WEATHER in own.cautions) == bool(example.weather)
    assert set(own.uncertainty.keys) >= {key for key in example.uncertainty.keys if "." not in key}

    landed = with_land(own, {"file": "land.asc"}, {"1": 1, "2": 0.25})
    west, east = landed.parameters.in_cells(0, landed.parameters.maps)[pest.room][
        [landed.field.centres[:, 0].argmin(), -1]
    ]
    assert east / west == pytest.approx(4 if pest.crowds else 0.25)
    assert (room_key(landed) in landed.uncertainty.keys) == (pest.room in own.uncertainty.keys)
    assert landed.land.names == ["1", "2"] and set(landed.land.kinds) == {0, 1}
    assert without_land(landed).parameters.at(0) == own.parameters.at(0)


@pytest.mark.parametrize(
    ("today", "start", "first_release", "years"),
    [
        (datetime.date(2026, 9, 1), datetime.date(2026, 5, 4), datetime.date(2026, 9, 8), (2024, 2025)),
        (datetime.date(2026, 12, 1), datetime.date(2027, 5, 4), datetime.date(2027, 5, 4), (2024, 2025)),
        (datetime.date(2031, 6, 1), datetime.date(2032, 5, 4), datetime.date(2032, 5, 4), (2024, 2025)),
    ],
)
def test_fresh_counts_are_carried_on_from_and_old_ones_plan_the_coming_season(today, start, first_release, years):
    counted = Span(datetime.date(2026, 5, 4), datetime.date(2026, 8, 24))
    plan = in_coming_season(moved("town_quarter"), {"file": "weather.csv"}, RECORD, counted, today)
    assert plan.file.weather.start == start and tuple(plan.uncertainty.years) == years
    assert start + datetime.timedelta(plan.actions[0].times[0]) == first_release


def test_a_trap_set_late_or_taken_in_is_not_credited_with_the_time_between():
    rows = [("a", 1, day) for day in (1, 8, 15, 22, 92)] + [("b", 2, day) for day in (17, 24)]
    text = "trap,x,y,date,catch\n" + "".join(
        f"{n},{x},1,{datetime.date(2025, 5, 1) + datetime.timedelta(d)},3\n" for n, x, d in rows
    )
    log = read_log(text.encode(), pestabm.load("aedes_albopictus"), ["catch"], {})
    table = log.on_clock(log.span.first)
    assert log.species == ["female"] and log.span.first == datetime.date(2025, 4, 25)
    assert table[table["female"].isna()][["x", "time"]].values.tolist() == [[2, 16], [1, 91]]


@pytest.mark.thorough
@pytest.mark.parametrize("layout", ["places", "no places", "land"])
def test_a_fit_finds_the_numbers_behind_a_known_trap_and_keeps_the_field_and_the_plan(layout):
    """Catches are drawn from the logistic curve's own integral. Land that is the same everywhere forces the grid."""
    field = {"rows": 2, "columns": 2, "cell_size": 200, "origin": [348_000, 7_685_900]}
    spray = {"kind": "spray", "kill": {"population": 0.9}, "at": 20, "where": {"shape": "rectangle", "x": [0, 200]}}
    scenario = pestabm.load("logistic").with_files({"land.asc": LAND})
    scenario = scenario.set(field=field, action=[spray], r=0.1, K=30, weather={"start": datetime.date(2030, 5, 1)})
    scenario = scenario.set({".uncertain": {"action.1.kill.population": {"low": 0.8, "high": 1}}})
    if layout == "land":
        scenario = with_land(scenario, {"file": "land.asc"}, {"1": 1, "2": 1})
    days, generator, swept, room, first = np.arange(0, 99, 7), np.random.default_rng(1), 2, 12, 0.5
    expected = swept * np.diff(room / 0.1 * np.log(1 + first * np.expm1(0.1 * days) / room))
    dates = pd.Timestamp("2025-05-01") + pd.to_timedelta(days[1:], "D")
    traps = [
        pd.DataFrame({"date": dates, "x": 348_000 + x, "y": 7_686_000, "n": generator.poisson(expected)})
        for x in (50, 300)
    ]
    content = pd.concat(traps).drop(columns=["x", "y"] if layout == "no places" else []).to_csv(index=False).encode()
    log, wishes = read_log(content, scenario, ["n"], {}), Wishes(swept=swept)

    fitted, findings = fit_log(scenario, log, wishes, lambda share: None)
    planned = with_fit(scenario, fitted, log, wishes)
    draws = fitted.uncertainty.columns
    each = next(values for key, values in draws.items() if key.startswith("action.")) * (
        1 if layout != "no places" else fitted.field.cells
    )
    # The counts pin catch × numbers, to about 1 / √(their sum); the trap's range of a factor of 2 decides the rest.
    assert np.median(draws[room_key(scenario)] * each) == pytest.approx(
        swept * room, rel=4 / np.sqrt(2 * expected[6:].sum())
    )
    low, high = np.quantile(draws[room_key(scenario)], [0.025, 0.975])
    assert low < room < high < 6 * low
    assert all(planned.document[key] == scenario.document[key] for key in ("field", "action", "weather"))
    assert set(planned.uncertainty.keys) == {room_key(scenario), "initial.population", "action.1.kill.population"}
    assert UNMEASURED_TRAPS not in planned.cautions and json.loads(json.dumps(findings))["start"] == "2025-05-01"

    again, _ = fit_log(planned, log, wishes, lambda share: None)  # from the prior, so that no count is used twice
    assert again.document["posterior"] == fitted.document["posterior"]


@pytest.mark.thorough
def test_a_fit_on_coarser_cells_keeps_the_field_and_says_so_in_every_answer():
    scenario = with_land(moved("town_quarter"), {"file": "land.asc"}, {"1": 1, "2": 0.25})
    log, wishes = read_log(FILES["traps.csv"], scenario, ["female"], {}), Wishes(free=["initial.female"], swept=10)
    scenario = in_coming_season(scenario, {"file": "weather.csv"}, RECORD, log.span, datetime.date(2026, 12, 1))
    fitted, findings = fit_log(scenario, log, wishes, lambda share: None)
    planned = with_fit(scenario, fitted, log, wishes)
    assert fitted.field.cells < planned.field.cells == scenario.field.cells
    assert COARSE in planned.cautions and COARSE in findings["notes"]


def test_one_cell_stands_in_only_for_a_field_that_is_the_same_everywhere():
    even = moved("town_quarter").untreated().central().set(duration=20)
    one = _in_one_cell(even)
    assert one.field.cells == 1
    pd.testing.assert_frame_equal(pestabm.run(one, "ode").mean(), pestabm.run(even, "ode").mean(), rtol=1e-3)
    patch = {"density": 5, "where": {"shape": "border"}}
    for keys in (
        {"edge": "open"},
        {"initial.male": patch},
        {"initial.male": {"number": 9}},
        {"dispersal.male.drift": [1, 0]},
    ):
        assert _in_one_cell(even.set(keys)).field.cells == even.field.cells


def test_the_hint_for_a_thousands_comma_never_suggests_a_thousands_point():
    with pytest.raises(pestabm.InputError, match=r"write 3200 if the comma marks thousands, or 3\.2 if"):
        read_number("3,200")


def test_keys_and_symbols_in_a_message_become_words():
    text = reworded("The counts cannot pin K_max, or action.1.density. See weather.csv.", pestabm.load("town_quarter"))
    assert (
        text.startswith("The counts cannot pin 'room for the aquatic")
        and "'density of sterile males in each release'. See weather.csv." in text
    )
