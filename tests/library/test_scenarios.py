"""The bundled scenarios tell their stories."""

import numpy as np
import pytest
from scipy import stats
from support import FALSE_ALARM, assert_tables_fit, grid, invoke

import pestabm
from pestabm.commands.run.cli import show_summary

REAL = ["berry_farm", "tomato_glasshouse", "town_quarter", "pacific_islet", "tsetse_targets"]


def weekly_releases(x):
    points = {"shape": "points", "at": [[x, y] for y in (5, 15, 25, 35)]}
    return pestabm.load("sterile_insect").set(
        initial={"fertile": {"density": 8, "where": {"shape": "rectangle", "x": [0, 10], "y": [0, 40]}}},
        field=grid(20, cell_size=2.0),
        dispersal={"fertile": 1.5, "sterile": 3, "enemy": 4},
        action=[
            {
                "kind": "release",
                "species": "sterile",
                "number": 8000,
                "every": 7,
                "until": 84,
                "where": points,
                "effectiveness": 0.9,
            }
        ],
    )


@pytest.mark.thorough
def test_the_same_insects_succeed_or_fail_by_where_they_are_released():
    near, far = (pestabm.run(weekly_releases(x), "ode") for x in (5, 35))
    ends = [result.mean().iloc[-1][["plant", "fertile"]] for result in (near, far, near.untreated)]
    np.testing.assert_allclose(ends, [[24.99, 0.0002], [17.63, 24.91], [16.25, 25.10]], atol=0.0051)
    assert near.measures()["released"][0] == far.measures()["released"][0] == 13 * 8000
    assert [result.measures()["eradicated"][0] for result in (near, far)] == [True, False]


@pytest.mark.parametrize(
    ("name", "prey", "predator"),
    [("natural", 119.19, 19.26), ("chemical", 765.8, 111.2), ("biological", 401.9, 59.9)],
)
def test_the_soybean_runs_reach_their_peaks(name, prey, predator):
    result = pestabm.run(f"soybean_{name}")
    assert result.engine == "ode"
    assert result.measures().loc[0, ["peak_prey", "peak_predator"]].tolist() == pytest.approx(
        [prey, predator], abs=0.05
    )
    counts = [line.get_ydata() for line in result.plot().axes[0].lines if line.get_marker() == "o"]
    assert [list(values) for values in counts] == [[35, 16, 114, 81, 32]]


def as_written(name, variant=None):
    """With the model's own values, and none drawn."""
    scenario = pestabm.load(name, variant=variant)
    return scenario.set({".uncertain": None} | ({"weather.years": None} if scenario.weather else {}))


def peak(name, species, variant=None, **settings):
    return pestabm.run(as_written(name, variant).set(settings)).measures()[f"peak_{species}"][0]


@pytest.mark.thorough
def test_on_the_berry_farm_releases_must_start_early_and_reach_the_hedges():
    plan, crop_only, late = (peak("berry_farm", "F1", variant) for variant in (None, "crop only", "from July"))
    untreated = peak("berry_farm", "F1", action=[])
    assert plan < crop_only < late < untreated
    assert 1 - plan / untreated == pytest.approx(0.8, abs=0.005)


@pytest.mark.thorough
def test_in_the_glasshouse_the_search_rate_decides_whether_the_cards_are_enough():
    peaks = [peak("tomato_glasshouse", "larva", search=search) for search in (0.03, 0.15, 0.8)]
    assert peaks == [pytest.approx(140, abs=0.5), pytest.approx(3.9, abs=0.05), pytest.approx(0, abs=0.01)]


@pytest.mark.thorough
def test_the_town_quarter_is_relieved_most_in_its_middle_and_is_not_cleared():
    result = pestabm.run(as_written("town_quarter"))
    plan, untreated = (each.maps().sel(species="female").values[-1] for each in (result, result.untreated))
    assert plan[4, 4] < plan[0, 0] < 0.1 * untreated[0, 0]
    assert not result.measures()["eradicated"][0]


@pytest.mark.thorough
def test_the_islet_is_cleared_only_by_enough_males_for_long_enough():
    plans = [as_written("pacific_islet", name) for name in (None, "too few", "stopped after a year")]
    assert [pestabm.run(plan, replicates=4).measures()["eradicated"].mean() for plan in plans] == [1, 0, 0]


@pytest.mark.thorough
def test_the_islet_is_cleared_about_one_time_in_five_and_nearly_always_by_twice_as_many():
    for variant, (low, high) in ((None, (0.15, 0.25)), ("twice as many", (0.9, 1))):
        cleared = pestabm.run(pestabm.load("pacific_islet", variant=variant), workers=1).measures()["eradicated"].sum()
        assert stats.binom.ppf(FALSE_ALARM, 100, low) <= cleared <= stats.binom.isf(FALSE_ALARM, 100, high)


@pytest.mark.thorough
def test_the_islet_needs_about_94_000_a_week_as_its_description_says():
    endless = as_written("pacific_islet").set({"action.1.until": None}, duration=3500, output_every=3500)
    few, enough = (pestabm.run(endless.set({"action.1.number": n}), "ode").mean()["all_females"] for n in (92e3, 96e3))
    assert few.iloc[-1] > few.iloc[0] / 2 and enough.iloc[-1] < 1


@pytest.mark.thorough
def test_tsetse_fall_behind_the_targets_and_return_without_them():
    block = pestabm.run(as_written("tsetse_targets")).maps().sel(species="adult", x=slice(0, 6000)).mean(["x", "y"])
    start, taken_down, end = block.sel(map_time=[0, 810, 1080], method="nearest").values
    assert taken_down < 0.01 * start and end > 3 * taken_down


@pytest.mark.parametrize("name", [name for name in pestabm.catalogue()["scenarios"] if name not in REAL])
def test_every_bundled_scenario_runs_and_no_plan_leaves_the_field_as_it_was(name, capsys):
    scenario = pestabm.load(name)
    result = pestabm.run(scenario.set(duration=min(scenario.duration, 30)), replicates=2, seed=1)
    assert np.isfinite(result.density.values).all()
    assert not scenario.actions or not result.density.equals(result.untreated.density)
    summary = result.summary()
    show_summary(scenario.title, summary, bool(scenario.actions))
    assert_tables_fit(capsys.readouterr().out)
    if not (result.stochastic or result.runaway.any()):
        assert result.schedule()["cost"].sum() == pytest.approx(summary.treated["cost"]["mean"])


@pytest.mark.thorough
@pytest.mark.parametrize("name", pestabm.catalogue()["scenarios"])
def test_the_tables_of_every_bundled_scenario_fit_the_terminal(name):
    assert "──" in invoke("list", name).stdout  # which checks their width


def test_the_berry_farm_with_release_points_is_the_same_farm():
    farm, points = (pestabm.load(name).document for name in ("berry_farm", "berry_farm_points"))
    of_the_plan = {"title", "description", "action", "variants", "economics", "optimize"}
    assert {key for key in {*farm, *points} if farm.get(key) != points.get(key)} <= of_the_plan
