"""The search for the smallest release or the best choice, against chances that are known exactly."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from support import assert_mean, birth_death, grid, invoke, z_limit

import pestabm
from pestabm import InputError
from pestabm.commands.optimize.search import Search, fewest_runs
from pestabm.commands.optimize.sequential import looks
from pestabm.commands.optimize.trials import Evaluator
from pestabm.ensemble import workers
from pestabm.ensemble.execution import execute
from pestabm.ensemble.job import Job

ERADICATE = {"goal": "eradicated", "chance": 0.9, "smallest": {"death": [0, 2]}}


def chance_of_eradication(death):
    """Of ten individuals that only die, over ten days."""
    return (1 - math.exp(-10 * death)) ** 10


def test_the_smallest_value_has_the_wanted_chance_and_fresh_runs_measure_it():
    runs = 2000
    plan = pestabm.optimize(birth_death(output_every=5), "gillespie", runs, 1, workers=1, **ERADICATE)
    found = plan.to_dict()
    error = math.sqrt(0.9 * 0.1 / runs)
    # Each end is set 1.645 standard errors from the goal, and bisection stops within 2% of it.
    assert abs(chance_of_eradication(plan.objective / 1.02) - 0.9) < (1.645 + z_limit()) * error
    assert abs(chance_of_eradication(found["smallest"]["low"] * 1.02) - 0.9) < (1.645 + z_limit()) * error
    assert found["smallest"]["low"] < found["smallest"]["high"] == plan.objective == plan.settings["death"]
    again = pestabm.run(plan.scenario, "gillespie", runs, found["confirming_seed"], workers=1).measures()["eradicated"]
    assert found["confirming_seed"] != found["seed"]
    assert again.sum() == found["goal"]["count"] >= 0.9 * runs
    assert_mean(again, chance_of_eradication(plan.objective))


def test_on_the_ode_the_smallest_value_is_the_exact_one():
    scenario = birth_death(birth=0.3, action=[{"kind": "spray", "kill": {"x": 0.5}}], output_every=5)
    plan = pestabm.optimize(scenario, "ode", goal="peak_x <= 20", smallest={"action.1.kill.x": [0, 1]})
    assert plan.objective == pytest.approx(1 - 2 * math.exp(-3), rel=1e-4)


def test_a_kill_near_one_is_found_to_a_share_of_its_survivors():
    spray, start = {"kind": "spray", "kill": {"x": 0.5}}, {"low": 999, "high": 1000}
    scenario = birth_death(action=[spray], uncertain={"initial.x": start}, output_every=5)
    question = {"goal": "final_x < 11", "chance": 0.9, "smallest": {"action.1.kill.x": [0, 1]}}
    plan = pestabm.optimize(scenario, "ode", 30, 1, workers=1, **question)
    assert 1 - plan.objective == pytest.approx(0.011, rel=0.021)


def test_the_best_day_balances_the_peaks_before_and_after():
    scenario = birth_death(birth=0.5, action=[{"kind": "set", "to": {"x": 10 * math.exp(-1)}}], output_every=5)
    plan = pestabm.optimize(scenario, "ode", minimize="peak_x", choose={"action.1.at": [2, 3, 4, 5, 6]})
    assert plan.settings == {"action.1.at": 4}
    assert plan.objective == pytest.approx(10 * math.exp(2), rel=1e-6)


def test_the_cheapest_spacing_that_reaches_every_pest_on_a_grid_is_written_as_a_scenario():
    """A pest in each of nine cells, three by three, is wiped out only if every cell is sprayed."""
    spray = {"kind": "spray", "kill": {"x": 1}, "where": {"shape": "grid", "spacing": 1}, "unit_cost": 2}
    start = {"x": {"density": 1, "where": {"shape": "grid", "spacing": 3}}}
    birth_death(field=grid(9), initial=start, action=[spray], output_every=5).save("field.toml")
    done = invoke(
        "optimize", "field.toml", "--goal", "eradicated_at <= 5", "--choose", "action.1.where.spacing=1:5:1",
        "--engine", "gillespie", "--workers", 1, "--json", "--out", "found",
    )  # fmt: skip
    found = json.loads(done.stdout)
    assert (found["settings"], found["objective"]) == ({"action.1.where.spacing": 3}, 18)
    assert pestabm.run("found/plan.toml", "ode").measures()["cost"][0] == 18


def test_an_impossible_goal_is_named_with_the_nearest_try():
    with pytest.raises(InputError, match=r"cannot be met in 90% of runs.*of 100 runs, with death = 0.1\."):
        pestabm.optimize(birth_death(), "gillespie", seed=1, **ERADICATE | {"smallest": {"death": [0, 0.1]}})
    with pytest.raises(InputError, match=r"cannot be met within these bounds, not even with death = 0.1\."):
        pestabm.optimize(birth_death(), "ode", **ERADICATE | {"smallest": {"death": [0, 0.1]}})


def test_an_answer_that_fresh_runs_refute_is_never_given():
    scenario = birth_death(optimize=ERADICATE, output_every=5)

    def unlucky_later(job):
        return execute([job if job.seed == 1 else replace(job, scenario=job.scenario.set(death=0))], 1)[0]

    evaluator = Evaluator(Job(scenario, "gillespie", 50, 1), "eradicated", "cost", unlucky_later)
    with pytest.raises(InputError, match="no answer could be confirmed"):
        Search(scenario.file.optimize, evaluator).run()
    sizes = [trial.settings["death"] for trial in evaluator.trials.values() if trial.seed != 1]
    assert len(sizes) == 3 and (np.diff(sizes) > 0).all()


def test_a_runaway_misses_the_goal():
    scenario = birth_death(birth=2, ceiling=1000)
    with pytest.raises(InputError, match="cannot be met"):
        pestabm.optimize(scenario, "ode", goal="peak_x < 5000", choose={"birth": [2]})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "does not say what to optimize"),
        (ERADICATE | {"goal": "eradicate"}, "unknown measure 'eradicate'. Did you mean 'eradicated'"),
        (ERADICATE | {"smallest": {"deth": [0, 1]}}, "Did you mean 'death'"),
        (ERADICATE | {"smallest": {"death": [1, 0]}}, "lower bound first"),
        (ERADICATE | {"chance": 1}, "no number of runs can show a certainty"),
        (ERADICATE | {"chance": 95}, "write 95% as 0.95"),
        (ERADICATE | {"replicates": 20}, "20 runs cannot show a chance of 90%. Ask for 29 or more"),
        (ERADICATE | {"hold": {"x": 1}}, "expected one question"),
        (ERADICATE | {"every": 1}, "'every' has no meaning beside 'smallest'"),
        ({"smallest": {"death": [0, 1]}}, "'smallest' needs 'goal'"),
    ],
)
def test_a_bad_question_is_refused_by_name(keys, message):
    with pytest.raises(InputError, match=message):
        pestabm.optimize(birth_death(), "gillespie", **keys)


def test_fewest_runs_is_the_rule_of_three():
    assert [fewest_runs(chance) for chance in (0.95, 0.99)] == [59, 299]


def test_a_plan_that_only_puts_the_outbreak_off_is_named():
    scenario = birth_death(birth=0.3, action=[{"kind": "spray", "kill": {"x": 0.5}}])
    question = {"goal": "peak_x <= 20", "choose": {"action.1.kill.x": [0.95]}}
    for death, rising in ((0, True), (0.3, False)):
        plan = pestabm.optimize(scenario.set(death=death), "ode", **question)
        for notes in (plan.notes, pestabm.run(plan.scenario, "ode").summary().notes):
            assert any("still rising" in note for note in notes) == rising


@pytest.fixture
def always_looking(monkeypatch):
    monkeypatch.setattr("pestabm.commands.optimize.trials._WORTH_STOPPING", 0)


@pytest.mark.thorough
def test_candidates_stop_early_on_any_workers_and_the_report_runs_nothing_again(always_looking, monkeypatch):
    spray = {"kind": "spray", "kill": {"x": 0.1}}
    scenario, made, run_batch = birth_death(output_every=5, action=[spray]), [], workers.run_batch

    def counted(job, replicates, *others):
        made.append(len(replicates) * job.stochastic)
        return run_batch(job, replicates, *others)

    monkeypatch.setattr(workers, "run_batch", counted)
    one = pestabm.optimize(scenario, "gillespie", 200, 1, workers=1, **ERADICATE)
    before, table = sum(made), one.table()
    assert one.to_dict() and sum(made) == before == table["runs"].sum() + 200  # and the untreated field
    assert table["runs"].iloc[0] == looks(200)[0] and table.loc[table["answer"], "runs"].item() == 200
    assert table.equals(pestabm.optimize(scenario, "gillespie", 200, 1, workers=2, **ERADICATE).table())


@pytest.mark.parametrize("uncertain", [{}, {"death": {"low": 0, "high": 0.2}}])
def test_runs_that_are_made_look_by_look_are_those_of_one_ensemble(always_looking, uncertain):
    spray = {"kind": "spray", "kill": {"x": 0.5}}
    scenario = birth_death(
        50, output_every=5, action=[spray], economics={"loss": "final_x + death"}, uncertain=uncertain
    )
    job = Job(scenario, "gillespie", 64, 1)
    evaluator = Evaluator(job, "suppression > 0.5", "loss - net_benefit", lambda part: execute([part], 1)[0])
    trial = evaluator({})
    for look in looks(64):
        evaluator.extend(trial, look)
        assert len(trial.met) == look
    treated, untreated = (pestabm.run(each, "gillespie", 64, 1).measures() for each in (scenario, scenario.untreated()))
    usual = untreated["pest_days"] if uncertain else untreated["pest_days"].mean()
    assert trial.met.tolist() == (treated["pest_days"] / usual < 0.5).tolist()
    np.testing.assert_allclose(trial.values, 2 * treated["loss"] - untreated["loss"])
