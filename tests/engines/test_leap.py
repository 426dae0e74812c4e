"""What only the leap engine has to show. It also takes part in the tests that every engine shares."""

import numpy as np
import pytest
from support import assert_mean, birth_death, grid, make_model, make_scenario, totals, z_limit

import pestabm
from pestabm.engines.driver import simulate
from pestabm.engines.system import System


def test_dispersal_conserves_individuals_at_every_count():
    spots = [
        {"number": number, "where": {"shape": "points", "at": [[x, 0]]}} for x, number in enumerate([1, 40, 10**9])
    ]
    scenario = birth_death(field=grid(3, 5), initial={"x": spots}, dispersal={"x": 2.5})
    result = pestabm.run(scenario, "leap", 20, 1, keep_maps=True)
    assert set(result.data["total"].values.ravel()) == {10**9 + 41}
    assert (result.data["maps"] >= 0).all()
    assert (result.data["maps"] % 1 == 0).all()


def test_the_mean_is_of_second_order_in_the_step():
    """With 10¹³ individuals the noise is far below the bias of splitting reactions from dispersal."""
    model = make_model({"x": 0}, [("x", {"x": 1}), ("x^2", {"x": -1})])
    start = {"x": {"density": 1, "where": {"shape": "border", "sides": "west"}}}
    scenario = make_scenario(
        model, 2, field=grid(1, 4, 3e6), initial=start, dispersal={"x": 0.3 * 9e12}, output_every=2
    )
    exact = pestabm.run(scenario, "ode").maps().values[-1]
    errors = [
        np.abs(pestabm.run(scenario.set({"leap.step": step}), "leap", 1, 1).maps().values[-1] - exact).max()
        for step in (0.2, 0.1, 0.05)
    ]
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx([2, 2], abs=0.25)


@pytest.mark.parametrize("start", [3, 60])
def test_the_chance_of_extinction_is_that_of_the_exact_process(start):
    birth, death, time = 1.0, 1.2, 4 if start == 3 else 14
    growth = np.exp((birth - death) * time)
    chance = (death * (growth - 1) / (birth * growth - death)) ** start
    gone = totals(birth_death(start, birth, death, duration=time, output_every=time), "leap", 20_000)[:, -1, 0] == 0
    assert 0.2 < chance < 0.8
    assert_mean(gone, chance, chance * (1 - chance))


def test_the_variance_survives_long_steps():
    counts = totals(birth_death(10_000, death=1, inflow=10_000, duration=500, output_every=10), "leap", 400)[:, 1:, 0]
    # Each step keeps (1 − ε + ε²/2) of a deviation and adds 2ε (1 − ε/2)² to the variance: 1.1% short at ε = 0.2.
    assert counts.var() / 10_000 == pytest.approx(1, abs=0.012 + z_limit() * np.sqrt(2 / counts.size))


def test_a_floor_on_the_prey_does_not_stall_it():
    scenario = pestabm.load("leslie_gower").set(
        area=1e4, action=[{"kind": "set", "to": {"prey": 0}, "at": 5}], duration=10
    )
    assert totals(scenario, "leap", 3)[:, -1].max() == 0


def test_threads_within_a_replicate_do_not_change_it():
    system = System(birth_death(50, 0.5, 0.5, duration=1, field=grid(100), dispersal={"x": 1}, output_every=1))
    one, two = (simulate(system, "leap", 1, [0], options={"threads": threads}) for threads in (1, 2))
    np.testing.assert_array_equal(one.sums["sum"], two.sums["sum"])
