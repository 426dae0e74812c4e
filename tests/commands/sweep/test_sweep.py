"""Grids of scenarios, and sensitivity indices."""

import gc
import json
import weakref

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import birth_death, grid, invoke, make_model, make_scenario, z_limit

import pestabm
from pestabm.ensemble import execution
from pestabm.ensemble.job import Job

pytestmark = pytest.mark.thorough


def inflow(formula):
    """A scenario whose final_x is the formula."""
    parameters = {name: {"value": 1, "range": [0, 1]} for name in "abc"}
    model = make_model({"x": {"role": "pest", "initial": 0}}, [(f"{formula} + 0 * a * b * c", {"x": 1})], parameters)
    return make_scenario(model, 1, output_every=1)


def test_a_grid_gives_the_closed_form_at_each_point_and_draws_it_in_place():
    found = pestabm.sweep(
        birth_death(), {"birth": [0.2, 0, 0.1], "initial.x": np.array([5, 10])}, "ode", measure="final_x"
    )
    table = found.table()
    assert table[["birth", "initial.x"]].values.tolist() == [[b, x] for b in (0.2, 0, 0.1) for x in (5, 10)]
    np.testing.assert_allclose(table["final_x"], table["initial.x"] * np.exp(10 * table["birth"]), rtol=1e-6)
    np.testing.assert_allclose(found.plot().axes[0].images[0].get_array(), np.outer([5, 10], np.exp([0, 1, 2])), 1e-6)


def test_each_point_is_the_ensemble_that_run_gives_on_that_seed():
    base = birth_death(3, field=grid(2), dispersal={"x": 1})
    shares = []
    found = pestabm.sweep(base, {"death": [0.1, 0.3]}, "gillespie", 40, 7, workers=2, progress=shares.append)
    alone = pestabm.run(base.set(death=0.3), "gillespie", 40, 7).measures()
    runs = found.measures().query("death == 0.3").drop(columns="death").set_index("replicate")
    pd.testing.assert_frame_equal(runs, alone, check_index_type=False)
    row = found.table().iloc[1]
    expected = stats.ttest_1samp(alone["pest_days"], 0).confidence_interval()
    assert row[["pest_days_low", "pest_days_high"]].tolist() == pytest.approx(expected)
    expected = stats.binomtest(alone["eradicated"].sum(), 40).proportion_ci()
    assert row[["eradicated_low", "eradicated_high"]].tolist() == pytest.approx(expected)
    assert shares == sorted(shares) and shares[-1] == 1
    np.testing.assert_allclose(found.plot("eradicated").axes[0].lines[0].get_ydata(), found.table()["eradicated"])


def test_outcomes_and_jobs_are_let_go_as_the_work_goes_on(monkeypatch):
    monkeypatch.setattr(execution, "_ROUND_JOBS", 3)
    maps, jobs = [], []

    def job(start):
        made = Job(birth_death(start, field=grid(2), output_every=5), "ode", 1, 0)
        jobs.append(weakref.ref(made))
        return made

    def keep(outcome):
        maps.append(weakref.ref(outcome.data["map_mean"].values.base))
        if len(maps) == 9:
            gc.collect()
            assert [sum(ref() is not None for ref in refs) for refs in (maps, jobs)] == [1, 3]
        return outcome.density.values[0, -1, 0]

    assert execution.execute_each(map(job, range(9)), 9, keep, workers=1) == list(range(9))


def test_the_sorghum_sweep_draws_the_harvest_since_the_pest_does_not_respond(tmp_path):
    arguments = ["sorghum", "--vary", "beta_1=0:1:0.5", "--engine", "ode", "--set", "duration=200", "--out", tmp_path]
    assert "final harvest" in invoke("sweep", *arguments).stdout
    harvest = pd.read_csv(tmp_path / "sweep.csv")["final_harvest"]
    assert harvest[:2].tolist() == pytest.approx([0, 331.71862], abs=1e-3)
    assert harvest[2] > harvest[1]
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_words_and_a_third_key_are_drawn():
    base = birth_death(field=grid(2), dispersal={"x": 0.1}, output_every=5)
    found = pestabm.sweep(base, {"edge": ["open", "closed"], "initial.x": [1, 2], "duration": [1, 2]}, "ode")
    figure = found.plot("final_x")
    assert [axes.get_title("left") for axes in figure.axes[:2]] == [f"length of the run = {days}" for days in (1, 2)]
    expected = np.outer([1, 2], [np.exp(-0.4), 1])  # each cell of four has two open sides
    np.testing.assert_allclose(figure.axes[1].images[0].get_array(), expected, rtol=1e-5)
    assert found.plot("eradicated_at").to_bytes("png", 30)


def test_runaways_are_counted_and_a_constant_measure_is_called_so():
    found = pestabm.sweep(birth_death(ceiling=100), {"birth": [0, 1]}, "gillespie", 5, 1, measure="cost")
    assert found.table()["runaway"].tolist() == [0, 1]
    assert "stopped 5 runs at 1 point, most at birth = 1" in found.notes[0]
    assert "cost, is the same at every point" in found.notes[1]


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({"death": [0.1, -1, 0.2]}, {}, r"at death = -1: .*p2"),
        ({"duration": [1, -1]}, {}, "at duration = -1: duration: expected"),
        ({"deth": [1]}, {}, "Did you mean 'death'"),
        ({"death": [1]}, {"measure": "pestdays"}, "Did you mean 'pest_days'"),
        ({"death": []}, {}, "expected a list of values"),
        ({"seed": [1, 2]}, {}, "cannot be varied"),
        ({}, {}, "something to vary"),
        (["death"], {}, "not a parameter with a range"),
        ({"death": range(1000), "birth": range(1000)}, {}, "above the limit"),
        ({"death": [1]}, {"samples": 8}, "samples is for"),
        ({"death": (0, 1)}, {"method": "sobel"}, "Did you mean 'sobol'"),
        ({"death": (1, 0)}, {"method": "sobol"}, "lower and a higher bound"),
        ({"death": (0, 1)}, {"method": "sobol", "samples": 100}, "power of 2, such as 128"),
        ({"death": (0, 0.1)}, {"method": "morris", "samples": 4, "measure": "eradicated_at"}, "has no value"),
    ],
)
def test_bad_input_is_named(vary, options, message):
    with pytest.raises(pestabm.InputError, match=message):
        pestabm.sweep(birth_death(), vary, "ode", **options)


def assert_indices(table, known):
    for index, values in known.items():
        error = (table[f"{index}_high"] - table[index]) / stats.norm.ppf(0.975)
        assert (abs(table[index] - values) <= z_limit(6) * error + 1e-6).all(), table


def test_sobol_indices_of_a_sum_are_the_shares_of_its_variance():
    found = pestabm.sweep(inflow("a + 3 * b"), ["a", "b"], "ode", seed=0, method="sobol", samples=16, workers=1)
    assert found.table()["key"].tolist() == ["b", "a"]
    assert_indices(found.table(), {"first_order": [0.9, 0.1], "total": [0.9, 0.1]})
    widths = [bar.get_width() for bar in found.plot().axes[0].patches]
    assert widths == [*found.table()["total"], *found.table()["first_order"]]


@pytest.mark.exhaustive
def test_sobol_indices_of_ishigamis_function():
    scenario = inflow("20 + sin(a) + 7 * sin(b)^2 + 0.1 * c^4 * sin(a)")
    vary = dict.fromkeys("abc", (-np.pi, np.pi))
    table = pestabm.sweep(scenario, vary, "ode", seed=1, method="sobol", samples=128, workers=1).table()
    parts = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0])
    joint = 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
    whole = parts.sum() + joint
    known = {"first_order": parts / whole, "total": (parts + joint * np.array([1, 0, 1])) / whole}
    assert_indices(table.sort_values("key"), known)


def test_morris_effects_of_a_linear_measure_are_its_slopes_times_the_ranges(tmp_path):
    path = inflow("10 + a - 3 * b").save(tmp_path / "linear.toml")
    options = ["--vary", "a=0:2", "--vary", "b", "--vary", "c", "--measure", "final_x", "--engine", "ode", "--json"]
    report = json.loads(invoke("sweep", path, "--method", "morris", "--samples", 4, "--workers", 1, *options).stdout)
    table = pd.DataFrame(report["indices"])
    assert table["key"].tolist() == ["b", "a", "c"]
    np.testing.assert_allclose(table[["mu_star", "mu", "sigma"]], [[3, -3, 0], [2, 2, 0], [0, 0, 0]], atol=1e-6)


@pytest.mark.exhaustive
def test_noise_that_swamps_the_indices_is_reported_and_a_constant_has_none():
    def notes(high):
        vary = {"death": (0.1, high)}
        found = pestabm.sweep(birth_death(1000), vary, "leap", 3, 1, method="sobol", samples=8, measure="final_x")
        assert found.table("cost")["total"].isna().all()
        return " ".join(found.notes)

    assert "Chance among the replicates" in notes(0.1005)
    assert "Chance among the replicates" not in notes(0.5)


def test_a_cluster_gives_the_same_sweep_and_comparison():
    distributed = pytest.importorskip("distributed")
    plan = birth_death(death=0.1, action=[{"kind": "spray", "kill": {"x": 0.5}}])
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    shape = {"n_workers": 1, "threads_per_worker": 2, "processes": False, "scheduler_kwargs": {"dashboard": False}}
    with distributed.LocalCluster(**shape, **loopback) as local, distributed.Client(local) as client:
        for call, first in ((pestabm.sweep, (plan, {"death": [0.1, 0.2, 0.3]})), (pestabm.compare, (plan,))):
            with distributed.get_task_stream(client) as stream:
                there = call(*first, "gillespie", 6, 1, scheduler=client)
            assert stream.data
            assert there.measures().equals(call(*first, "gillespie", 6, 1).measures())
