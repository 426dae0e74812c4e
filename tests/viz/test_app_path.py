"""The adviser's path from three files to a schedule, in a browser."""

import datetime
import io
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
import shapely
from browser import Tab
from support import ROOT

import pestabm

pytestmark = pytest.mark.thorough

FILES = {name: (ROOT / "docs/example" / name).read_bytes() for name in ("traps.csv", "weather.csv", "boundary.geojson")}
STEPS = ("Pest", "Place", "Counts", "Plan", "Odds", "Orders")
JARGON = re.compile(r"action\.\w+\.|initial\.|K_max|runaways|extendedly|\[uncertain\]|--[a-z]")
# Whatever the user does counts as a step: a click, a key that ends an entry, or a drop.
COUNT_STEPS = """() => {
  window.steps = 0;
  for (const kind of ["mousedown", "drop"]) addEventListener(kind, () => window.steps++, true);
  addEventListener("keydown", (event) => (window.steps += event.key === "Enter"), true);
}"""


def saved_plan(tab):
    with zipfile.ZipFile(path := tab.download("Save work")) as archive:
        return pestabm.load("plan.toml", files={name: archive.read(name) for name in archive.namelist()}), path


def on_own_place(tab):
    tab.press("Tiger mosquito")
    tab.sees("A town quarter")
    tab.drop(FILES)
    tab.sees("Daily weather from 1 Jan 2024 to 31 Dec 2026")


def next_step(tab, name):
    tab.page.get_by_role("link", name=f"Next: {name}").click()
    tab.page.locator(".pa-tab.chosen", has_text=name).wait_for()


def test_three_files_become_a_schedule_in_fifteen_steps_and_nothing_is_lost(tab, browser, server):
    tab.page.evaluate(COUNT_STEPS)
    tab.page.set_default_timeout(600_000)
    on_own_place(tab)
    tab.sees("64 rows with 4 places, about every 7 days")
    next_step(tab, "Counts")
    tab.press("Fit the counts")
    tab.sees("dots lie in the band")
    next_step(tab, "Plan")
    tab.click_map(0.25, 0.35)
    tab.page.get_by_label("Points", exact=True).wait_for()
    tab.click_map(0.7, 0.6)
    tab.until(lambda: ";" in tab.page.get_by_label("Points", exact=True).input_value())
    next_step(tab, "Odds")
    tab.type("Price per 1,000 insects", 5)
    tab.type("Loss if left untreated", 90_000)
    tab.press("Find the plan")
    tab.page.locator(".pa-working").wait_for()
    steps = tab.page.evaluate("steps")

    tab.page.reload()  # the search goes on
    tab.page.locator(".pa-header").wait_for()
    tab.page.evaluate(COUNT_STEPS)
    tab.page.get_by_text("The plan that was found").wait_for()
    answer = tab.page.locator(".pa-answered").inner_text()
    next_step(tab, "Orders")
    schedule = pd.read_csv(tab.download("Schedule"))
    assert steps + tab.page.evaluate("steps") <= 15

    plan, work = saved_plan(tab)
    size, inside = plan.file.action[0].number, shapely.from_geojson(FILES["boundary.geojson"])
    assert f"Release {size:,.0f} sterile males every 7 days" in answer
    assert schedule.groupby("date")["number"].sum().tolist() == pytest.approx([size] * schedule["date"].nunique())
    assert shapely.contains_xy(inside, schedule["longitude"], schedule["latitude"]).all()
    assert schedule["date"].min() > datetime.date.today().isoformat()
    assert schedule["cost"].sum() == pytest.approx(0.005 * schedule["number"].sum())
    assert {"K_max", "initial.female"} <= set(plan.uncertainty.columns) and not plan.traps.species
    for words in (
        "These odds cover the values that are not known and which year's",
        "The plan pays",
        "share of the insects a trap",
    ):
        assert words in answer

    # Other runs, judged here from their densities, bear the odds out; and half as many males would not do.
    def chance(scenario, runs=60):
        result = pestabm.run(scenario, "ode", runs, seed=77)
        left, usual = (each.measures()["final_all_females"] for each in (result, result.untreated))
        return (left <= 0.2 * usual).mean()

    assert chance(plan) >= 0.9 - 3 * np.sqrt(0.9 * 0.1 / 60) > chance(plan.set({"action.1.number": size / 2}), 30)
    report = tab.download("Report").read_text(encoding="utf-8")
    assert f"Release {size:,.0f} sterile males" in report and "fresh runs" in report

    tab.page.go_back()
    tab.sees("The plan that was found")
    for width in (1280, 390):
        tab.page.set_viewport_size({"width": width, "height": 800})
        for step in (*STEPS, "Ensemble", "Settings", "Fit"):
            tab.visit(step)
            tab.page.wait_for_timeout(300)
            assert tab.page.evaluate("document.documentElement.scrollWidth") <= width, step
            if step in ("Place", "Counts", "Odds", "Orders"):
                assert not JARGON.findall(tab.page.locator("main").inner_text()), step

    other = Tab(browser, server)
    other.open({work.name: work.read_bytes()}, plan.title)
    other.visit("Orders")
    pd.testing.assert_frame_equal(pd.read_csv(other.download("Schedule")), schedule)
    other.visit("Counts")
    other.sees("dots lie in the band")
    assert "have changed" not in other.page.locator("main").inner_text()
    other.page.close()
    assert not other.troubles


def test_routes_areas_and_dates_by_mouse_and_keyboard_over_a_map_of_land(tab):
    on_own_place(tab)
    rows = "\n".join(" ".join("1" if column < 5 else "2" for column in range(10)) for _ in range(8))
    tab.drop({"cover.asc": f"ncols 10\nnrows 8\nxllcorner 348000\nyllcorner 7686000\ncellsize 40\n{rows}\n".encode()})
    tab.page.get_by_label(re.compile(r"^2 \(")).fill("25")
    tab.page.keyboard.press("Enter")
    tab.sees("land 2")
    tab.until(lambda: saved_plan(tab)[0].parameters.maps["habitat"].min() == 0.25)

    tab.page.get_by_role("link", name="Plan", exact=True).press("Enter")
    canvas = tab.page.locator(".pa-map canvas")
    tab.sees("Draw:")
    for key in ("ArrowLeft", "ArrowLeft", "ArrowUp", "Enter"):
        canvas.press(key)
    tab.until(lambda: tab.page.get_by_label("Points", exact=True).input_value() == "160, 180")
    tab.click_map(0.02, 0.98)
    tab.sees("That point is outside the field")

    tab.press("Route")
    for point in ((0.2, 0.3), (0.5, 0.5), (0.8, 0.6)):
        tab.click_map(*point)
    tab.until(lambda: tab.page.get_by_label("or routes").input_value().count(";") == 2)
    start = saved_plan(tab)[0].file.weather.start
    tab.page.get_by_label("From", exact=True).fill(str(start + datetime.timedelta(30)))
    tab.until(lambda: saved_plan(tab)[0].file.action[0].start == 30)
    route = saved_plan(tab)[0].file.action[0].where.paths
    assert np.abs(np.array(route) - [[[80, 96], [200, 160], [320, 192]]]).max() < 2

    tab.press("Area")
    for point in ((0.1, 0.125), (0.4, 0.125), (0.4, 0.5), (0.1, 0.5)):
        tab.click_map(*point)
    tab.until(lambda: len(saved_plan(tab)[0].actions[0].cells) == 9)
    plan = saved_plan(tab)[0]
    assert sorted(plan.field.centres[plan.actions[0].cells].tolist()) == [
        [x, y] for x in (60, 100, 140) for y in (60, 100, 140)
    ]

    tab.press("Pest, untreated")
    tab.page.locator(".pa-preview:not(.pa-waiting)").wait_for()
    late = tab.pixels(".pa-map canvas").sum(axis=2)
    west, east = (late[int(0.4 * len(late)), int(share * late.shape[1])] for share in (0.33, 0.88))
    tab.page.get_by_label("Time shown").press("Home")
    tab.page.locator(".pa-slider", has_text=f"{start.day} {start:%b %Y}").wait_for()
    assert west < east and (tab.pixels(".pa-map canvas").sum(axis=2) != late).mean() > 0.3  # more pests are darker


def test_a_life_table_gives_a_pest_with_odds_and_a_file_that_is_unclear_is_settled(tab):
    table = re.search(r"# rearing.csv\n(.*?)```", next((ROOT / "docs").rglob("life-table.md")).read_text("utf-8"), re.S)
    tab.upload("Another pest: its life table", {"moth.csv": table[1]})
    tab.page.get_by_alt_text("The curves that were fitted").wait_for()
    days = pd.date_range("2025-01-01", "2025-12-31")
    book = pd.concat(
        [pd.DataFrame({"station": name, "date": days, "temp": temp}) for name, temp in (("hill", 19), ("vale", 24))]
    )
    tab.drop({"stations.csv": book.to_csv(index=False).encode(), "photo.png": b"\x89PNG" + bytes(40)})
    tab.sees("It is a picture")
    tab.sees("holds 2 stations")
    tab.page.locator(".pa-file-card", has_text="stations.csv").get_by_label("Station").fill("vale")
    tab.page.keyboard.press("Enter")
    tab.sees("24 to 24, mean 24 °C")
    tab.visit("Orders")
    tab.press("Work out the orders for my plan as it is")
    tab.sees("fresh runs")
    assert len(pd.read_csv(io.BytesIO(tab.download("Schedule").read_bytes()))) == 180 // 7 + 1
