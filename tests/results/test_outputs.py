"""[outputs] and suppression, from a run to every command that reads its measures."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import grid, invoke, make_model, make_scenario

import pestabm
from pestabm import InputError
from pestabm.ensemble import workers
from pestabm.results.report import _headline_rows
from pestabm.results.statistics import standard_error

OUTPUTS = {"sterile_to_wild": "sterile / wild", "egg_sterility": "sterile / (sterile + wild)"}
START, GROWTH, HARM, END = 50, 0.1, 0.002, 10
ONE_CORE = {"seed": 1, "workers": 1}


def programme(number=100, outputs=OUTPUTS, **keys):
    """The sterile insects never die, so the wild ones grow at the constant rate r - k * number."""
    model = make_model(
        {"wild": {"role": "pest", "initial": START}, "sterile": {"role": "sterile"}},
        [("r * wild", {"wild": 1}), ("k * sterile * wild", {"wild": -1})],
        {"r": GROWTH, "k": HARM},
        outputs=outputs,
    )
    release = {"kind": "release", "species": "sterile", "number": number, "at": 0}
    return make_scenario(model, END, **{"action": [release]} | keys)


def dying_out(**keys):
    """About half of the runs lose their last wild insect."""
    return programme(initial={"wild": 5}, parameters={"r": 0}, output_every=1, **keys)


def exact_suppression(number, growth=GROWTH):
    def pest_days(rate):
        return math.expm1(rate * END) / rate

    return 1 - pest_days(growth - HARM * number) / pest_days(growth), -math.expm1(-HARM * number * END)


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


@pytest.fixture
def ensembles(monkeypatch):
    """The number of actions in each batch that is run."""
    seen, run_batch = [], workers.run_batch

    def counted(job, *more):
        seen.append(len(job.scenario.actions))
        return run_batch(job, *more)

    monkeypatch.setattr(workers, "run_batch", counted)
    return seen


def test_a_sterile_release_is_reported_as_a_programme_would():
    result = pestabm.run(programme(), "ode")
    wild = START * np.exp(-0.1 * result.scenario.times)
    np.testing.assert_allclose(result.mean()["sterile_to_wild"], 100 / wild, rtol=1e-5)
    summary = result.summary()
    found = [summary.treated[name]["mean"] for name in ("suppression", "final_suppression")]
    assert found == pytest.approx(exact_suppression(100), rel=1e-4)
    assert summary.verdict.endswith(
        "The sterile-to-wild ratio ends at its peak, 5.44 to 1. Egg sterility ends at its peak, 84%. "
        "Suppression against the untreated field is 63% over the whole run and 86% at the end."
    )
    rows = {row.label: (row.treated[0], row.untreated[0]) for row in summary.rows}
    assert rows["Final egg sterility"] == ("84%", "0%") and rows["Suppression at the end"] == ("86%", "0%")
    assert "sterility" not in repr(result.untreated.summary())


@pytest.mark.thorough
def test_outputs_read_time_daily_values_other_outputs_and_the_field_means_of_maps():
    Path("soil.csv").write_text("1,3\n")
    outputs = {"mixed": "soil * x + wet + t", "twice": "2 * mixed", "fixed": "7", "test": "(1 / (t - 1) > 0)^0"}
    daily = {"wet": {"sum": "soil"}}
    model = make_model({"x": 5}, [("r * x", {"x": 1})], {"r": 0, "soil": 0}, outputs=outputs, daily=daily)
    scenario = make_scenario(model, 2, field=grid(1, 2), output_every=0.5, parameters={"soil": {"file": "soil.csv"}})
    result = pestabm.run(scenario, "ode")
    table, times = result.mean(), scenario.times
    np.testing.assert_allclose(table["twice"], 2 * (2 * 5 + 2 * np.floor(times) + times))
    assert set(table["fixed"]) == {7} and table["test"].isna().tolist() == (times == 1).tolist()
    with pestabm.Simulation(scenario, "ode") as live:
        live.step(3)
        pd.testing.assert_frame_equal(live.series(), table.iloc[:4])
    pd.testing.assert_frame_equal(pestabm.load_result(result.save("kept.nc")).series(), result.series())


def test_a_peak_is_read_on_both_sides_of_a_firing():
    spray = {"kind": "spray", "kill": {"sterile": 1}, "at": 2.5}
    scenario = programme(output_every=5)
    result = pestabm.run(scenario.with_actions([*scenario.document["action"], spray]), "ode")
    assert result.measures()["peak_sterile_to_wild"][0] == pytest.approx(2 * math.exp(0.25), rel=1e-5)
    assert "ratio peaks at 2.57 to 1 and ends at 0 to 1" in result.summary().verdict


@pytest.mark.thorough
def test_dividing_by_zero_is_a_gap_that_means_skip():
    result = pestabm.run(dying_out(), "gillespie", 40, **ONE_CORE)
    wild = result.data["total"].values[:, -1, 0]
    gone = int((wild == 0).sum())
    assert 0 < gone < 40
    assert result.measures()["final_sterile_to_wild"].isna().tolist() == (wild == 0).tolist()
    summary, expected = result.summary(), np.mean(100 / wild[wild > 0])
    assert result.mean()["sterile_to_wild"].iloc[-1] == pytest.approx(expected)
    assert summary.treated["final_sterile_to_wild"]["mean"] == pytest.approx(expected)
    assert strict(json.dumps(summary.to_dict()))["treated"]["final_sterile_to_wild"]["gaps"] == gone
    assert any(f"at the end in {gone} of 40 runs" in note and "skip" in note for note in summary.notes)
    panels = {panel.get_title("left"): panel for panel in result.plot().axes}
    assert list(panels) == ["wild", "sterile", "sterile-to-wild ratio", "egg sterility"]
    assert len(panels["egg sterility"].lines) == 3  # the runs, the ODE and the untreated field


@pytest.mark.thorough
@pytest.mark.parametrize(("engine", "replicates"), [("ode", 1), ("gillespie", 3), ("leap", 3), ("agents", 2)])
def test_an_output_that_is_all_gaps_spoils_no_file(engine, replicates):
    programme(0, initial={"wild": 0}).save("empty.toml")
    invoke("run", "empty.toml", "--engine", engine, "--replicates", replicates, "--workers", 1, "--out", "out")
    assert pd.read_csv("out/series.csv")[list(OUTPUTS)].isna().all(axis=None)
    treated = strict(Path("out/summary.json").read_text())["treated"]
    assert treated["peak_egg_sterility"]["mean"] is treated["suppression"]["mean"] is None
    assert "<small>Peak egg sterility</small><b>no value</b>" in Path("out/report.html").read_text()
    done = invoke("compare", "empty.toml", "--engine", engine, "--replicates", replicates, "--workers", 1, "--json")
    assert {plan["final_egg_sterility"] for plan in strict(done.stdout)["plans"]} == {None}


def test_a_sterile_model_without_the_output_gets_the_ratio_and_keeps_its_columns():
    result = pestabm.run(programme(outputs={}), "ode")
    assert list(result.series()) == ["replicate", "time", "wild", "sterile"] and "outputs" not in result.data
    assert list(result.mean()) == ["wild", "sterile"]
    assert result.measures()["final_sterile_to_wild"][0] == pytest.approx(2 * math.e, rel=1e-5)
    assert "its peak, 5.44 to 1" in result.summary().verdict
    flooded = pestabm.run(programme(800, outputs={}), "ode").summary().verdict
    assert "over a million to 1" in flooded and "over 99.9% at the end" in flooded


def test_the_models_own_name_wins_over_suppression():
    summary = pestabm.run(programme(outputs={"suppression": "sterile"}), "ode").summary()
    assert summary.treated["final_suppression"]["mean"] == pytest.approx(100)
    assert summary.treated["suppression"]["mean"] == pytest.approx(exact_suppression(100)[0], rel=1e-4)


@pytest.mark.thorough
def test_suppression_is_the_same_in_a_run_a_comparison_and_a_sweep_with_the_error_of_a_ratio():
    scenario = programme(20, output_every=1)
    result = pestabm.run(scenario, "gillespie", 200, **ONE_CORE)
    treated, untreated = (run.measures()["final_wild"].to_numpy() for run in (result, result.untreated))
    figure = result.summary().treated["final_suppression"]
    assert figure["mean"] == pytest.approx(1 - treated.mean() / untreated.mean())
    left_out = 1 - (treated.sum() - treated) / (untreated.sum() - untreated)
    assert figure["standard_error"] == pytest.approx(199 * standard_error(left_out), rel=0.01)  # the jackknife's
    assert figure["mean"] == pytest.approx(exact_suppression(20)[1], abs=4 * figure["standard_error"])
    compared = pestabm.compare({"plan": scenario}, "gillespie", 200, **ONE_CORE).table()
    swept = pestabm.sweep(scenario, {"k": [HARM]}, "gillespie", 200, measure="final_suppression", **ONE_CORE).table()
    for row in (compared.iloc[0], swept.iloc[0]):
        assert row["final_suppression"] == pytest.approx(figure["mean"])
        margin = row["final_suppression_high"] - row["final_suppression"]
        assert margin == pytest.approx(1.972 * figure["standard_error"], rel=1e-3)
        assert row["final_egg_sterility"] == pytest.approx(np.mean(20 / (20 + treated)))
    assert compared.iloc[1][["suppression", "suppression_low", "suppression_high"]].tolist() == [0, 0, 0]


def test_a_sweep_runs_one_untreated_field_for_each_set_of_parameters_and_only_if_asked(ensembles):
    vary = {"action.1.number": [20, 100], "r": [0.1, 0.3]}
    table = pestabm.sweep(programme(), vary, "ode", measure="suppression", workers=1).table()
    expected = [exact_suppression(number, growth) for number in (20, 100) for growth in (0.1, 0.3)]
    np.testing.assert_allclose(table[["suppression", "final_suppression"]], expected, rtol=2e-4)
    assert ensembles == [1, 1, 1, 1, 0, 0]
    plain = pestabm.sweep(programme(), vary, "ode", workers=1)
    assert ensembles[6:] == [1, 1, 1, 1]
    with pytest.raises(InputError, match="needs the untreated field"):
        plain.plot("suppression")


@pytest.mark.thorough
def test_sensitivity_skips_gaps_and_says_so():
    vary = {"k": [0.001, 0.002], "action.1.unit_cost": [0, 1]}
    options = {"measure": "final_sterile_to_wild", "method": "morris", "samples": 4}
    found = pestabm.sweep(dying_out(), vary, "gillespie", 30, **options, **ONE_CORE)
    effects = found.table().set_index("key")["mu"]
    assert effects["k"] > 0 == effects["action.1.unit_cost"]
    gaps = found.measures()["final_wild"].eq(0).sum()
    assert any(f"no value in {gaps} of 360 runs" in note for note in found.notes)


@pytest.mark.parametrize(
    ("goal", "least", "untreated_runs"),
    [("final_suppression >= 0.9", math.log(10) / (HARM * END), 1), ("final_sterile_to_wild >= 2 * 2.718282", 100, 0)],
)
def test_the_smallest_release_that_meets_a_programmes_goal(ensembles, goal, least, untreated_runs):
    scenario = programme().set({"action.1.density": 1})
    plan = pestabm.optimize(scenario, "ode", goal=goal, smallest={"action.1.density": [0, 400]}, workers=1)
    assert plan.objective == pytest.approx(least, rel=2e-4)
    assert ensembles.count(0) == untreated_runs + 1  # the last is for the report


def test_a_candidate_that_changes_a_parameter_gets_its_own_untreated_field():
    plan = pestabm.optimize(programme(), "ode", minimize="-suppression", choose={"r": [0.1, 0.3]}, workers=1)
    expected = [-exact_suppression(100, growth)[0] for growth in (0.1, 0.3)]
    assert plan.table()["minimized"].tolist() == pytest.approx(expected, rel=2e-4)


def test_a_goal_that_reads_a_gap_is_missed_and_counted():
    question = {"goal": "not final_sterile_to_wild < 0", "choose": {"k": [HARM]}, **ONE_CORE}
    plan = pestabm.optimize(dying_out(), "gillespie", 60, chance=0.1, minimize="final_sterile_to_wild", **question)
    found = plan.to_dict()
    wild = pestabm.run(plan.scenario, "gillespie", 60, found["confirming_seed"], workers=1).measures()["final_wild"]
    assert 0 < wild.eq(0).sum() == found["goal"]["gaps"] == found["minimized"]["gaps"] == 60 - found["goal"]["count"]
    assert plan.objective == pytest.approx((100 / wild[wild > 0]).mean())
    assert any(f"through a gap in {wild.eq(0).sum()} of 60" in note for note in plan.notes)
    with pytest.raises(InputError, match=r"cannot be met.*of the search's 60 runs the goal read a measure that had no"):
        pestabm.optimize(dying_out(), "gillespie", 60, chance=0.9, **question)
    with pytest.raises(InputError, match="in every run of every candidate it reads a measure that has no value"):
        pestabm.optimize(programme(initial={"wild": 0}), "ode", minimize="suppression", choose={"k": [0]})


def curved(argument, **keys):
    curve = {"of": argument, "at": [0, 8], "values": [1, 1]}
    return make_scenario(make_model({"x": 1}, [("supply", {"x": 1})], formulas={"supply": curve}), **keys)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("argument", "keys", "words"),
    [
        ("x", {"duration": 10}, "formulas.supply: x reaches 11, beyond"),
        ("t", {"duration": 10}, "formulas.supply: t reaches 10, beyond"),
        ("x", {"duration": 6}, ""),
        (
            "x",
            {"duration": 10, "action": [{"kind": "spray", "kill": {"x": 1}, "at": 5}]},
            "In the untreated field, formulas.supply: x reaches 11, beyond",
        ),
        (
            "x",
            {
                "duration": 1,
                "field": grid(1, 4),
                "initial": {"x": {"density": 12, "where": {"shape": "points", "at": [[0.5, 0.5]]}}},
            },
            "formulas.supply: x reaches 13, beyond",
        ),
    ],
)
def test_a_run_says_when_it_left_a_curves_points(argument, keys, words):
    notes = [note for note in pestabm.run(curved(argument, **keys), "ode").summary().notes if "curve" in note]
    assert [note[: len(words)] for note in notes] == ([words] if words else [])


def test_a_term_that_changes_sign_brings_no_caution():
    model = make_model({"x": 2}, equations={"x": "(3 - x - t) * (1 - x)"})
    assert model.reversible
    assert pestabm.run(make_scenario(model, 1), "ode").summary().notes == []


@pytest.mark.parametrize(("formula", "name", "start"), [("mated + wild", "biting", 50), ("wild + male", "wild", 20)])
def test_the_verdict_and_the_tiles_speak_of_the_sum_of_the_pests_if_it_is_an_output(formula, name, start):
    species = {"wild": {"role": "pest", "initial": 20}, "mated": {"role": "pest", "initial": 30}, "male": 7}
    model = make_model(species, [("wild", {"wild": -1}), ("mated", {"mated": -1})], outputs={"biting": formula})
    result = pestabm.run(make_scenario(model, 1), "ode")
    summary = result.summary()
    assert summary.verdict.startswith(f"The pest ({name}) peaks at {start} and ends at {start / math.e:.3g} ")
    assert [row.key for row in _headline_rows(summary.rows, result)] == [f"peak_{name}", f"final_{name}"]


@pytest.mark.parametrize(("growth", "scale"), [(0.1, "linear"), (0.7, "symlog")])
def test_a_plan_stays_visible_beside_an_untreated_outbreak(growth, scale):
    held = programme(growth / HARM, parameters={"r": growth})
    wild, sterile, *_ = pestabm.run(held, "ode").plot().axes
    assert (wild.get_yscale(), sterile.get_yscale()) == (scale, "linear")
    assert wild.transLimits.transform(wild.transScale.transform((0, START)))[1] > 0.2
    assert wild.get_ylim()[1] > START * math.exp(growth * END)
