"""The Ensemble page, in a browser."""

import pandas as pd
import pytest
from PIL import Image

import pestabm
from pestabm.io.documents import to_toml

pytestmark = pytest.mark.thorough

PICTURE = ".pa-picture"
SMALL = """
format = 1
title = "Small plot"
model = "lotka_volterra"
duration = 4
engine = "gillespie"
replicates = 12
seed = 3
[[action]]
kind = "spray"
kill = { prey = 0.5 }
at = 1
unit_cost = 0.1
"""
GRID = "[field]\nrows = 2\ncolumns = 2\ncell_size = 1\n[dispersal]\nprey = 0.1\n"
PREY = pestabm.colours("lotka_volterra")["prey"]


def open_plan(tab, text):
    tab.open({"small.toml": text}, "Small plot")
    tab.visit("Ensemble")
    return pestabm.load("small.toml", files={"small.toml": text.encode()})


def test_uncertain_values_are_kept_drawn_and_ranked(tab):
    open_plan(tab, SMALL + "[uncertain]\na = { low = 0.1, high = 0.5 }\n")
    tab.choose("Engine", "ode: no luck")
    tab.type("Runs", 30)
    tab.press("Run")
    tab.sees("What to measure next: a (growth rate of the prey).")


def test_cancel_then_run_draw_and_download(tab):
    scenario = open_plan(tab, SMALL + GRID)
    tab.choose("Engine", "agents: individuals")
    tab.type("Runs", 2.5)
    tab.sees("Expected a whole number, 1 or more")
    tab.type("Runs", 200_000)
    tab.press("Run")
    tab.press("Cancel")
    tab.sees("Cancelled.")
    assert not tab.page.locator(PICTURE).count()

    tab.choose("Engine", "gillespie: exact")
    tab.type("Runs", 10)
    tab.press("Run")
    tab.until(lambda: tab.painted(PICTURE, PREY).any())
    expected = pestabm.run(scenario, replicates=10, workers=1)
    tab.sees(expected.summary().verdict)
    pd.testing.assert_frame_equal(pd.read_csv(tab.download("Series CSV")), expected.series())
    for name in ("Eradication", "Risk maps"):
        tab.press(name)
        tab.page.get_by_alt_text(name).wait_for()
        assert tab.pixels(PICTURE).std() > 10
    assert Image.open(tab.download("Figure")).width > 800
    assert "Small plot" in tab.download("Report").read_text(encoding="utf-8")

    tab.visit("Plan")
    tab.type("Kills prey", 70)
    tab.visit("Ensemble")
    tab.sees("The plan has changed since these runs")


def test_keep_compare_return_to_a_plan_and_cross_check(tab):
    scenario, marked = open_plan(tab, SMALL), "=<b>half</b> $x^$"
    tab.press("Compare plans")
    tab.type("Name for this plan", marked)
    tab.press("Keep")
    tab.visit("Plan")
    tab.type("Kills prey", 90)
    tab.visit("Ensemble")
    tab.press("Keep")
    tab.sees("Plan 2")
    tab.press("Compare")
    tab.until(lambda: tab.pixels(PICTURE).std() > 10)
    assert marked in tab.page.locator(".pa-table").inner_text()
    expected = pestabm.compare({marked: scenario, "Plan 2": scenario.set({"action.1.kill.prey": 0.9})}, workers=1)
    columns = ["plan", "pest_days_averted", "cost"]
    inert = expected.table()[columns].replace(marked, f"'{marked}")
    pd.testing.assert_frame_equal(pd.read_csv(tab.download("CSV"))[columns], inert)

    tab.press("Remove Plan 2")
    tab.sees("have changed since this comparison")
    tab.press(f"Return to {marked}")
    tab.sees("The current plan")

    tab.press("Cross-check")
    tab.press("Check")
    tab.page.locator(".pa-judged", has_text="gillespie: ").wait_for()
    assert not tab.page.locator(".pa-failed").count() and tab.painted(PICTURE, PREY).any()
    assert len(pd.read_csv(tab.download("CSV"))) >= 3
    tab.visit("Plan")
    assert pestabm.load(tab.download("Scenario")).document == scenario.document


def test_an_output_with_gaps_is_run_compared_and_watched(tab):
    model = pestabm.load("lotka_volterra").model.document | {"outputs": {"pace": "prey / t"}}
    files = {"small.toml": SMALL.replace("lotka_volterra", "own.toml"), "own.toml": to_toml(model)}
    tab.open(files, "Small plot")
    tab.visit("Ensemble")
    tab.press("Run")
    tab.sees("Final pace")
    series = pd.read_csv(tab.download("Series CSV"))
    assert series["pace"].isna().equals(series["time"] == 0)
    tab.press("Compare plans")
    tab.press("Keep")
    tab.press("Compare")
    tab.page.locator(".pa-table", has_text="Suppression").wait_for()
    tab.visit("Pest")
    tab.page.locator(".pa-map canvas").wait_for()
    tab.press("Play")
    tab.until(lambda: tab.painted(".pa-chart canvas", PREY).sum() > 300)
    tab.press("Engine and downloads")
    assert "pace" in pd.read_csv(tab.download("CSV"))


def test_companions_run_under_the_same_progress_and_leave_nothing_for_later(monkeypatch):
    scenario, shares = pestabm.load("small.toml", files={"small.toml": SMALL.encode()}), []
    lazy = pestabm.run(scenario, workers=1).summary().to_dict()
    result = pestabm.run(scenario, workers=1, companions=True, progress=shares.append)
    monkeypatch.setattr(
        "pestabm.results.result.execute_allowing_failures", lambda *_, **__: pytest.fail("it ran again")
    )
    assert result.summary().to_dict() == lazy and result.plot().axes
    assert shares == sorted(shares) and shares[-1] == 1
