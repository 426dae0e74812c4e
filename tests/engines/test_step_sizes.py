"""Ordinary inputs on which a step chosen from the start or the duration alone goes wrong. Each has a closed form."""

import math
import warnings

import numpy as np
import pytest
from support import ENGINES, assert_mean, birth_death, grid, make_model, make_scenario, totals, z_limit

import pestabm
from pestabm.ensemble.long_runs import announce
from pestabm.ensemble.planning import plan_job

every_engine = pytest.mark.parametrize("engine", ENGINES)
stepping = pytest.mark.parametrize("engine", ["leap", "agents"])
NIGHT = f"max(0, cos({2 * math.pi!r} * t))"


def assert_poisson(scenario, engine, expected, runs=1):
    """The count at the end is Poisson or binomial, so its variance is at most its mean. Steps may add 0.3%."""
    found = totals(scenario, engine, runs)[:, -1, 0].mean()
    allowed = 1e-6 * expected if engine == "ode" else 0.003 * expected + z_limit() * math.sqrt(expected / runs)
    assert found == pytest.approx(expected, abs=allowed)


@every_engine
@pytest.mark.parametrize(
    ("start", "rate", "change", "duration", "expected"),
    [
        (0, f"300 * {NIGHT}", 1, 120, 36_000 / math.pi),
        (50_000, f"0.1 * {NIGHT} * x", -1, 120, 50_000 * math.exp(-12 / math.pi)),
        (0, "20000 * exp(-((t - 200) / 0.5)^2)", 1, 365, 10_000 * math.sqrt(math.pi)),
        (0, "1e6 * max(0, 0.1 - abs(t - 211.3))", 1, 365, 10_000),
        (0, "1e6 * (t > 77.7 and t < 77.71)", 1, 365, 10_000),
    ],
    ids=["night", "hunt", "flush", "tent", "window"],
)
def test_no_pulse_or_night_is_stepped_over(engine, start, rate, change, duration, expected):
    scenario = make_scenario(make_model({"x": start}, [(rate, {"x": change})]), duration, output_every=duration)
    assert_poisson(scenario, engine, expected, 1 if engine == "agents" else 30)


@every_engine
def test_a_pulse_may_come_on_another_date_in_each_cell(engine):
    np.savetxt("dates.csv", [[31.7, 88.1], [140.2, 301.9]], delimiter=",")
    model = make_model({"x": 0}, [("2e4 * exp(-((t - date) / 0.1)^2)", {"x": 1})], {"date": 0})
    scenario = make_scenario(model, 365, field=grid(2), output_every=365, parameters={"date": {"file": "dates.csv"}})
    assert_poisson(scenario, engine, 8000 * math.sqrt(math.pi))


def test_leap_follows_enemies_that_are_released_late():
    processes = [
        ("1.5 * borer / (1 + borer / 1000)", {"borer": 1}, {"delay": 20}),
        ("0.02 * borer", {"borer": -1}),
        ("0.1 * borer * bug", {"borer": -1}),
    ]
    plan = [{"kind": "release", "species": "bug", "density": 10, "at": 10}]
    scenario = make_scenario(make_model({"borer": 20, "bug": 0}, processes), 200, output_every=5, action=plan)
    exact, leap = (
        pestabm.run(scenario.set(area=1e8), engine, 1, 1).density.values[0, :, 0] for engine in ("ode", "leap")
    )
    assert (exact[-1], exact.max()) == pytest.approx((148.1, 252.7), abs=0.05)
    np.testing.assert_allclose(leap[[-1, exact.argmax()]], exact[[-1, exact.argmax()]], rtol=0.005)


@stepping
def test_a_short_lived_newcomer_is_not_carried_through_a_long_step(engine):
    """Nobody is there at the start of most steps. The mean is inflow / death, and a life is a fifth of an output."""
    counts = totals(birth_death(0, death=10, inflow=2, duration=100, output_every=0.5), engine, 1)[:, 1:, 0]
    assert_mean(counts.ravel(), 0.2, 0.2)


@stepping
@pytest.mark.parametrize("field", [{"area": 1}, grid(2)], ids=["mixed", "grid"])
@pytest.mark.parametrize("threshold", [40, 20_000])
def test_a_condition_fires_at_its_threshold(engine, field, threshold):
    area = 4 if "rows" in field else 1
    plan = [{"kind": "spray", "kill": {"x": 0.5}, "when": f"x >= {threshold / area}"}]
    scenario = birth_death(threshold / 2 / area, birth=0.3, duration=8, output_every=8, field=field, action=plan)
    before = pestabm.run(scenario, engine, 1 if engine == "agents" else 5, 1).data["firing_before"].values
    assert len(before) >= 2
    assert threshold <= before.min()
    assert before.max() <= threshold + max(0.01 * threshold, area > 1)


@stepping
def test_a_small_top_up_fires_as_often_as_it_is_needed(engine):
    """A step that overshot by more than a release would leave the condition true, and it would never fire again."""
    plan = [{"kind": "release", "species": "x", "number": 10, "when": "x < 20000"}]
    result = pestabm.run(birth_death(20_000, death=0.01, duration=5, action=plan), engine, 1, 1)
    assert result.data["total"].values.min() >= 20_000
    assert result.data["released"].item() == pytest.approx(1000, abs=10 + z_limit() * math.sqrt(1000))


@every_engine
def test_a_condition_may_name_one_moment(engine):
    plan = [{"kind": "release", "species": "x", "number": 10, "when": "t == 7.3 and x > 5"}]
    assert pestabm.run(birth_death(100, 0.1, 0.1, action=plan), engine, 1, 1).actions()["time"].tolist() == [7.3]


@pytest.mark.parametrize("engine", ["ode", "gillespie", "leap"])
def test_an_action_on_course_to_fire_without_end_is_named_early(engine):
    plan = [{"kind": "release", "species": "x", "number": 1, "when": "x < 100"}]
    with pytest.raises(pestabm.InputError, match=r"'1: release x' keeps firing.* 200 times.*every = 1"):
        pestabm.run(birth_death(100, death=50, duration=100, action=plan), engine, 1, 1)


def test_a_factor_of_the_clock_is_not_stepped_over():
    factors = {"p2": "100 * (abs(t - 201.3) < 0.5)"}
    scenario = birth_death(2000, death=0.01, duration=400, output_every=400, agents={"factors": factors})
    assert_poisson(scenario, "agents", 2000 / math.e)


def test_a_run_is_not_refused_for_an_outbreak_that_its_factors_prevent():
    scenario = birth_death(1000, 1, 0.3, duration=40, agents={"factors": {"p1": "age > 4"}})
    with warnings.catch_warnings(action="error"):
        announce([plan_job(scenario)], 1, None, 1)
    assert pestabm.run(scenario, seed=1).data["total"].max() < 5000


def test_the_far_tail_of_a_pulse_raises_no_numerical_warning():
    scenario = make_scenario(make_model({"x": 5}, [("exp(-t^2) * x", {"x": -1})]), 30, output_every=30)
    assert totals(scenario, "agents")[0, -1, 0] <= 5
