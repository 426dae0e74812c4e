"""Variants, and plans set beside no treatment."""

import json
import math
import tomllib

import numpy as np
import pytest
from scipy import stats
from support import FALSE_ALARM, assert_mean, birth_death, invoke

import pestabm
from pestabm.commands.compare.effects import chance_dominated, cost_ratio, frontier
from pestabm.scenario.variants import variants


def spray(kill, price=0.0, **keys):
    return {"kind": "spray", "kill": {"x": kill}, "unit_cost": price, **keys}


def sprayed(kill, price=0.0, start=100, **keys):
    """With no births or deaths, a spray at time 0 averts start × kill × 10 pest-days."""
    return birth_death(start, action=[spray(kill, price)], **keys)


def with_variants(text, base="sterile_steady_release"):
    return pestabm.load(base).set(variants=tomllib.loads(text)["variants"])


def rows(found):
    return found.table().set_index("plan")


def test_dotted_keys_change_only_what_they_name():
    found = variants(
        with_variants("""
            variants.nested = { initial.fertile = 3, action.1.unit_cost = 1, u = 2 }
            variants.quoted = { "initial.fertile" = 3, "action.steriles.unit_cost" = 1, "parameters.u" = 2 }
            variants.value = { parameters.u.value = 2 }
            variants.steps = { u = { times = [0, 5], values = [1, 0] } }
            variants.placed = { initial.fertile.number = 7 }
            variants.none = { action = [] }
            [[variants.other.action]]
            kind = "spray"
            kill = { fertile = 0.5 }
        """)
    )
    for name in ("nested", "quoted"):
        assert found[name].document["initial"] == {"plant": 16, "fertile": 3}
        action = found[name].actions[0].table
        assert (action.unit_cost, action.rate, found[name].parameters.at(0)["u"]) == (1, "u", 2)
    assert found["value"].parameters.described["u"].range == [0, 2]
    assert found["steps"].parameters.steps == {"u": ([0, 5], [1, 0])}
    assert found["placed"].file.initial["fertile"][0].number == 7
    assert [[action.table.kind for action in found[name].actions] for name in ("none", "other")] == [[], ["spray"]]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("action.1.start = -1", r"variants\.bad\.action\.1\.start: expected"),
        ("action.2.at = 1", r"variants\.bad\.action\.2\.at: no item '2'"),
        ("duraton = 1", r"variants\.bad\.duraton: .*Did you mean 'duration'"),
        ("initial.fertil = 1", r"variants\.bad\.initial: .*Did you mean 'fertile'"),
        ("variants.more.u = 1", r"variants\.bad\.variants"),
    ],
)
def test_a_mistake_in_a_variant_is_located(keys, message):
    with pytest.raises(pestabm.InputError, match=message):
        pestabm.compare(with_variants(f"[variants.bad]\n{keys}"))


def test_a_scenarios_own_plan_joins_its_variants_unless_one_equals_it():
    base = sprayed(0.5)
    weak = {"weak": {"action.1.kill.x": 0.1}}
    assert list(pestabm.compare(base.set(variants=weak), "ode").scenarios) == ["no treatment", "scenario", "weak"]
    same = pestabm.compare(base.set(variants=weak | {"same": {"action.1.kill.x": 0.5}}), "ode")
    assert list(same.scenarios) == ["no treatment", "weak", "same"]


def test_ratios_and_dominance_are_those_worked_by_hand():
    offers = {"a": (0.2, 2), "above the line": (0.3, 8), "b": (0.6, 10), "dear": (0.5, 12), "c": (0.7, 20)}
    found = pestabm.compare({name: sprayed(*offer) for name, offer in offers.items()}, "ode")
    table = rows(found)
    assert list(table.index) == ["no treatment", *offers]
    assert table["pest_days_averted"].tolist() == pytest.approx([0, 200, 300, 600, 500, 700])
    assert table["status"].tolist() == [*["frontier"] * 2, "extendedly dominated", "frontier", "dominated", "frontier"]
    np.testing.assert_allclose(table["average_ratio"], [np.nan, 2 / 200, 8 / 300, 10 / 600, 12 / 500, 20 / 700])
    np.testing.assert_allclose(table["incremental_ratio"], [np.nan, 2 / 200, np.nan, 8 / 400, np.nan, 10 / 100])
    assert table["incremental_to"].tolist() == ["", "no treatment", "", "a", "", "b"]
    assert table["rank"].tolist()[1:] == [1, 4, 2, 3, 5]
    (line,) = (line for line in found.plot().axes[0].lines if len(line.get_xdata()) > 2)
    np.testing.assert_allclose(line.get_xydata(), [[0, 0], [200, 2], [600, 10], [700, 20]])


def test_the_frontier_agrees_with_the_definitions():
    generator = np.random.default_rng(0)
    for _ in range(200):
        cost, effect = generator.integers(0, 6, (2, 7))
        points = list(zip(cost, effect, strict=True))
        for (c, e), status in zip(points, frontier(cost.astype(float), effect.astype(float))[0], strict=True):
            beaten = any(c2 <= c and e2 >= e and (c2, e2) != (c, e) for c2, e2 in points)
            mixed = any(
                e1 < e < e2 and c1 * (e2 - e) + c2 * (e - e1) < c * (e2 - e1) for c1, e1 in points for c2, e2 in points
            )
            assert status == ("dominated" if beaten else "extendedly dominated" if mixed else "frontier")


def test_fiellers_interval_covers_the_true_ratio_as_often_as_it_says():
    generator, trials = np.random.default_rng(0), 3000
    samples = generator.multivariate_normal([6, 2], [[4, 1.5], [1.5, 2]], (trials, 12))
    hits = sum(low <= 3 <= high for _, low, high in (cost_ratio(*sample.T) for sample in samples))
    assert stats.binomtest(hits, trials, 0.95).pvalue > FALSE_ALARM
    assert cost_ratio(np.ones(4), np.array([-5.0, 6, -4, 5]))[2] == math.inf


def test_the_chance_of_being_dominated_follows_the_paired_difference():
    """Two plans of one cost share a large noise. The second leads by one standard error of their difference."""
    shared, own = np.random.default_rng(0).normal(size=(2, 400))
    gap = (own - own.mean()) / own.std() + 1 / 20
    off = chance_dominated(np.ones((400, 2)), 1000 + 50 * shared[:, None] + np.outer(gap, [0, 1]), 1)
    assert off.sum() == pytest.approx(1)
    assert stats.binomtest(round(off[1] * 1000), 1000, stats.norm.cdf(-1)).pvalue > FALSE_ALARM


def test_stochastic_plans_are_the_runs_that_run_gives_and_are_saved_so(tmp_path):
    plan = sprayed(0.4, 3, death=0.1)
    found = pestabm.compare({"../Half": plan, "half": plan}, "gillespie", 200, 5)
    runs, alone = found.measures().query("plan == 'half'"), pestabm.run(plan, "gillespie", 200, 5)
    averted = alone.untreated.measures()["pest_days"] - alone.measures()["pest_days"]
    np.testing.assert_allclose(runs["pest_days_averted"], averted)
    assert_mean(averted, np.trapezoid(40 * np.exp(-0.1 * plan.times), plan.times))
    row = rows(found).loc["half"]
    low, high = stats.ttest_1samp(averted, 0).confidence_interval()
    assert row[["pest_days_averted_low", "pest_days_averted_high"]].tolist() == pytest.approx([low, high])
    assert row[["average_ratio_low", "average_ratio_high"]].tolist() == pytest.approx([3 / high, 3 / low])
    assert rows(found)["status"].tolist() == ["frontier"] * 3
    folder = found.save(tmp_path / "out")
    assert {"plan-half.toml", "plan-half_.toml", "plan-no-treatment.toml"} <= {file.name for file in folder.iterdir()}
    assert pestabm.run(folder / "plan-half_.toml").series().equals(alone.series())


def test_the_soybean_spray_gets_no_ratio_although_the_season_ends_between_its_outbreaks():
    report = json.loads(invoke("compare", "soybean_controls", "--set", "output_every=0.25", "--json").stdout)
    natural, chemical, biological = report["plans"]
    assert [natural["plan"], chemical["plan"], biological["plan"]] == ["natural", "chemical", "biological"]
    assert [plan["peak_pest"] for plan in report["plans"]] == pytest.approx([119.19, 765.8, 401.9], rel=0.01)
    assert chemical["pest_days_averted"] > 0 > biological["pest_days_averted"]
    assert [chemical["status"], biological["status"]] == ["backfires", "dominated"]
    assert {plan[key] for plan in report["plans"] for key in ("average_ratio", "incremental_ratio", "rank")} == {None}


def test_the_best_day_depends_on_the_measure(tmp_path):
    shown = invoke("compare", "soybean_best_day", "--set", "output_every=0.5", "--workers", 1, "--out", tmp_path).stdout
    assert "Best by days with the field's mean prey above threshold alone: 'day 0'" in shown
    assert "Best by pest-days averted alone: 'day 20'" in shown
    assert "No action has a unit_cost" in shown
    assert "still rising at the end under 'day 12', 'day 16', 'day 20'" in shown
    assert pestabm.load(tmp_path / "plan-day-20.toml").actions[0].times == [20]


def test_crop_saved_and_insects_released_are_counted_by_species():
    base = pestabm.load("sterile_steady_release").set(duration=20)
    enemies = base.with_actions([{"kind": "release", "species": "enemy", "number": 70}])
    found = pestabm.compare({"steriles": base, "enemies": enemies})
    table = rows(found).loc[["steriles", "enemies"]]
    np.testing.assert_allclose(table[["released_sterile", "released_enemy", "cost"]], [[2400, 0, 4.8], [0, 70, 0]])
    result = pestabm.run(base)
    saved = result.mean()["plant"].iloc[-1] - result.untreated.mean()["plant"].iloc[-1]
    assert table.loc["steriles", "crop_saved"] == pytest.approx(saved)
    assert any(note.startswith("'enemies': an action with no unit_cost") for note in found.notes)


def test_runaways_are_counted_and_named():
    base = birth_death(10, birth=1, ceiling=100)
    found = pestabm.compare(
        {"weak": base.with_actions([spray(0.1)]), "total": base.with_actions([spray(1)])}, None, 9, 1
    )
    assert rows(found)["runaways"].to_dict() == {"total": 0, "weak": 9, "no treatment": 9}
    assert len(found.measures()) == 27
    assert any(note.startswith("'no treatment', 'weak': 9 of 9 runs passed the ceiling") for note in found.notes)


def test_plans_on_different_fields_are_each_judged_against_their_own():
    found = pestabm.compare({"light": sprayed(0.5), "heavy": sprayed(0.5).set({"initial.x": 300})}, "ode")
    assert rows(found).loc[["light", "heavy"], "pest_days_averted"].tolist() == pytest.approx([500, 1500])
    assert "differ, in initial," in found.notes[0]


@pytest.mark.parametrize(
    ("plans", "message"),
    [
        ([sprayed(0.5), sprayed(0.5, duration=20)], "duration differs"),
        ([sprayed(0.5), sprayed(0.5).set(area=2)], "area differs"),
        (birth_death(), "no plan to compare"),
        ([], "no plan to compare"),
        ({"good": sprayed(0.5), "bad": sprayed(0.5).set(death=-1)}, r"bad\)?: .*p2"),
    ],
)
def test_what_cannot_be_compared_is_refused(plans, message):
    with pytest.raises(pestabm.InputError, match=message):
        pestabm.compare(plans, "ode")


def test_a_plan_with_controls_is_optimized_first():
    """The pest x' = -u x cannot pass 100, and u costs nothing, so the best u is its bound."""
    question = {"minimize": "x", "controls": {"death": [0, 0.2]}, "every": 5}
    found = pestabm.compare(birth_death(100, optimize=question, output_every=0.05), "ode")
    row = rows(found).loc["scenario"]
    left = 100 * (1 - math.exp(-2)) / 0.2
    assert row[["objective", "pest_days_averted"]].tolist() == pytest.approx([left, 1000 - left], rel=1e-3)
    assert found.scenarios["scenario"].parameters.at(7)["death"] == pytest.approx(0.2, rel=1e-3)


def test_the_fifteen_sterile_strategies_are_distinct():
    plans = variants(pestabm.load("sterile_strategies"))
    assert len({tuple(action.table.rate for action in plan.actions) for plan in plans.values()}) == 15
    for name, plan in plans.items():
        bounds = [high for _, high in plan.file.optimize.controls.values()]
        assert len(bounds) == 1 + name.count("+")
        assert bounds.count(1) == name.count("proportional")


@pytest.mark.exhaustive
def test_sterile_strategies_reach_the_known_optima():
    known = {"proportional + constant": 72.00, "constant + proportional": 34.09, "saturating + saturating": 111.50}
    plans = variants(pestabm.load("sterile_strategies"))
    table = rows(pestabm.compare({name: plans[name] for name in [*known, "constant steriles"]}))
    assert table.loc["constant steriles", "released_enemy"] == 0 < table.loc["constant steriles", "released_sterile"]
    assert table.loc[list(known), "objective"].to_dict() == pytest.approx(known, rel=0.005)
    assert table.loc["no treatment", "pest_days"] == pytest.approx(1162.0, abs=0.1)


@pytest.mark.parametrize(
    "action",
    [
        {"kind": "release", "species": "x", "number": "k * x"},
        {"kind": "spray", "kill": {"x": "k"}},
        {"kind": "set", "to": {"x": "k * x"}},
    ],
)
def test_a_variant_keeps_a_parameter_that_only_an_amount_reads(action):
    plan = birth_death(action=[action | {"at": 1}], parameters={"k": 0.5}, variants={"late": {"action.1.at": 5}})
    late = pestabm.load(plan, variant="late")
    assert late.parameters.at(0)["k"] == 0.5 and late.actions[0].times.tolist() == [5]
