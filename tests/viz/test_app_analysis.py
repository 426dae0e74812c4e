"""The Analysis page in a browser, and the phase portrait behind it."""

import numpy as np
import pandas as pd
import pytest
from pestabm.viz.analysis.plan import _solve
from pestabm.viz.analysis.question import form

import pestabm

pytestmark = pytest.mark.thorough

COLOURS = pestabm.colours("paddy_invasion")


def test_equilibria_portrait_equations_and_diagram(tab):
    tab.visit("Analysis")
    tab.sees("The pest persists at 21.14")
    portrait = "img[alt='Phase portrait']"
    tab.until(lambda: tab.painted(portrait, "#1f2933").sum() > 300)
    assert pd.read_csv(tab.download("CSV"))["stability"].tolist() == ["saddle", "stable", "stable", "saddle"]
    assert not tab.painted(portrait, COLOURS["enemy"]).any()
    tab.choose("Up", "enemy")
    tab.until(lambda: tab.painted(portrait, COLOURS["enemy"]).any())

    tab.press("Equations")
    tab.sees("fertile birth")
    assert all(tab.painted(".pa-formulas", colour).any() for colour in COLOURS.values())

    tab.press("Along a parameter")
    tab.press("Cancel")
    tab.sees("Cancelled.")
    tab.type("From", 99999)
    tab.sees("'From' must be below 'To'")
    tab.type("From", 1000)
    tab.until(lambda: tab.painted(".pa-diagram img", COLOURS["fertile"]).sum() > 200)
    sizes = pd.read_csv(tab.download("CSV"))["action.1.number"]
    assert (sizes.min(), sizes.max()) == pytest.approx((1000, 12800), abs=1)
    assert "data:image/png" in tab.download("Report").read_text(encoding="utf-8")


@pytest.mark.exhaustive
def test_find_and_apply_plans_for_a_scenario_that_asks_nothing(tab):
    tab.visit("Analysis")
    tab.press("Best release plan")
    tab.type("Try up to", 600)
    tab.press("Find the plan")
    tab.press("Apply to the scenario")
    tab.sees("Applied")
    plan = pestabm.load(tab.download("Scenario"))
    size = plan.file.action[0].number
    peaks = [
        pestabm.run(plan.set({"action.1.number": each}), "ode", workers=1).mean()["fertile"].max()
        for each in (size, 0.95 * size)
    ]
    assert peaks[0] <= 5 < peaks[1]

    tab.choose("Find", "The best release rate over time")
    tab.type("Highest rate", 0.8)
    tab.press("Find the plan")
    tab.sees("The least integral")
    rates = pd.read_csv(tab.download("CSV"))["release_rate"]
    assert 0 <= rates.iloc[-1] < rates.max() <= 0.8
    tab.until(lambda: tab.painted(".pa-diagram img", COLOURS["fertile"]).any())
    tab.press("Apply to the scenario")
    tab.sees("Applied")
    tab.visit("Pest")
    tab.page.wait_for_selector(".pa-map canvas")
    tab.press("Engine and downloads")
    assert pestabm.load(tab.download("Scenario")).parameters.at(0)["release_rate"] == pytest.approx(rates[0])


def test_phase_paths_keep_the_lotka_volterra_invariant():
    found = pestabm.equilibria("lotka_volterra")
    values, table = found.scenario.parameters.at(0), found.phase("prey", "predator").table()
    prey, predator = table["prey"], table["predator"]
    kept = (
        values["beta"] * prey - values["b"] * np.log(prey) + values["alpha"] * predator - values["a"] * np.log(predator)
    )
    by_path = kept.groupby(table["path"])
    assert by_path.ngroups == 13 and (prey.groupby(table["path"]).std() > 1).all()
    assert (by_path.max() - by_path.min()).max() < 1e-4  # a thousand steps, each good to 1e-7
    with pytest.raises(pestabm.InputError, match="Did you mean 'predator'"):
        found.phase("prey", "predater")


def test_a_scenario_that_asks_where_to_release_is_answered_in_the_app():
    points = {"shape": "points", "at": [[1, 1], [3, 1]]}
    scenario = pestabm.load("sterile_insect").set(
        duration=7,
        replicates=10,
        field={"rows": 1, "columns": 2, "cell_size": 2},
        initial={"fertile": {"number": 40, "where": {"shape": "points", "at": [1, 1]}}},
        action=[{"kind": "release", "species": "sterile", "number": 100, "where": points}],
        optimize={"allocate": "action.1"},
    )
    values = {key: entry.value for key, entry in form(scenario, {}).items()}
    answer = _solve(scenario, values, lambda share: None)
    assert answer.found.file.action[0].where.shares == [1, 0]  # the other point has no pests
    assert answer.data["share"].tolist() == [1, 0]
    assert answer.pictures["plan"].startswith(b"\x89PNG")
