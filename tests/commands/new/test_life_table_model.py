"""The model that a life table gives: its curves, its growth and its files."""

import math
from datetime import date
from pathlib import Path

import numpy as np
import pytest
import tuber_moth
from rearing import AT_25, HEADER, cycle_of, five_temperatures, growth_of_ode, model_of, read, value_in
from scipy import optimize, stats
from support import ENGINES, assert_mean, invoke

import pestabm
from pestabm.commands.new.curves import Briere, Line, PiecewiseLinear
from pestabm.commands.new.growth import growth_at
from pestabm.ensemble.planning import plan_job
from pestabm.results.summary import signed_rates

STEP = 0.01  # days


def euler_lotka(r0, lengths, laying):
    """The growth rate, from the weights of each stage's length and of the female's age at laying, every STEP days."""

    def excess(rate):
        means = [np.average(np.exp(-rate * STEP * np.arange(len(each))), weights=each) for each in (*lengths, laying)]
        return r0 * math.prod(means) - 1

    return optimize.brentq(excess, -0.2, 1)


def growth_of_rows(rows):
    """R0 and the growth rate from one temperature's rows as they stand, with no curve and no rounded shape."""
    ages = np.arange(0, 200, STEP)
    *immature, adult = [stats.gamma((row.days / row.sd) ** 2, scale=row.sd**2 / row.days) for row in rows]
    r0 = rows[-1].eggs / 2 * math.prod(row.survival for row in rows[:-1])
    return r0, euler_lotka(r0, [each.pdf(ages) for each in immature], adult.sf(ages))


def test_each_stage_gets_the_curve_that_made_it():
    egg, larva, pupa = cycle_of(five_temperatures()).immature
    assert [type(stage.rate) for stage in (egg, larva, pupa)] == [Briere, Line, PiecewiseLinear]
    assert (egg.rate.a, egg.rate.low, egg.rate.high) == pytest.approx((1.5e-4, 9, 34), rel=1e-3)
    assert (larva.rate.low, larva.rate.degree_days) == pytest.approx((10, 200), rel=1e-3)
    assert [stage.shape for stage in (egg, larva, pupa)] == [16, 9, 25]


def test_any_lengths_are_met_within_a_tenth_and_no_rate_is_negative():
    generator = np.random.default_rng(1)
    for _ in range(40):
        temperatures = np.sort(generator.choice(np.arange(2, 40), generator.integers(1, 8), replace=False))
        days = 300 / temperatures * generator.lognormal(0, generator.choice([0.03, 0.1, 1]), len(temperatures))
        rows = "".join(f"{at},egg,{length:.4f}\n" for at, length in zip(temperatures, days, strict=True))
        rate = cycle_of(f"temperature,stage,days\n{rows}").immature[0].rate
        np.testing.assert_allclose(1 / rate(temperatures), days, rtol=0.1)
        assert (rate(np.arange(-40, 60)) >= 0).all()


def test_the_file_holds_the_curves_that_were_drawn_and_says_what_is_illustrative():
    text = five_temperatures() + "8,egg,,,0,\n"
    scenario, cycle = model_of(text), cycle_of(text)
    curves = {f"{stage.name}_rate": stage.rate for stage in cycle.stages} | {"fecundity": cycle.eggs}
    curves |= {f"{stage.name}_survival": stage.survival for stage in cycle.immature}
    for temperature in (-5, 8, 12, 15, 22.2, 32, 45):
        written = {name: value_in(scenario, name, temperature) for name in curves}
        assert written == pytest.approx({name: float(curve(temperature)) for name, curve in curves.items()})
    for temperature in (8, 45):  # deaths come at the end of a stage, so where they matter it must end
        assert value_in(scenario, "(1 - egg_survival) * egg_rate", temperature) > 0.001
    guessed = [name for name, each in scenario.model.parameters.items() if each.status == "illustrative"]
    assert guessed == ["female_share", "crowding"]


@pytest.mark.parametrize("temperature", [15, 20, 25, 28, 32])
def test_growth_is_that_of_euler_and_lotka_on_the_raw_table(temperature):
    rows = [row for row in read(five_temperatures()).records if row.temperature == temperature]
    r0, rate = growth_of_rows(rows)
    found = growth_at(cycle_of(five_temperatures()), temperature)
    assert found == pytest.approx((r0, math.log(r0) / rate, rate), rel=2e-3)


@pytest.mark.parametrize(
    "temperature", [25, pytest.param(17, marks=pytest.mark.thorough), pytest.param(31.5, marks=pytest.mark.thorough)]
)
def test_the_ode_grows_at_the_printed_rate(temperature):
    printed = growth_at(cycle_of(five_temperatures()), temperature)
    found = growth_of_ode(model_of(five_temperatures()), temperature, round(16 * printed.generation))
    assert found == pytest.approx(printed.rate, rel=2e-3)


@pytest.mark.thorough
@pytest.mark.parametrize(("rows", "laying_days"), [("", 7), ("25,oviposition,4,2,,\n", 4)])
def test_a_female_lays_after_her_preoviposition_period(rows, laying_days):
    text = AT_25 + "25,Pre-oviposition period,3,1,,\n" + rows
    cycle, scenario = cycle_of(text), model_of(text, "sterile")
    assert value_in(scenario, "1 / female_rate", 25) == pytest.approx(laying_days, rel=1e-3)
    assert growth_at(cycle, 25).r0 == pytest.approx(60 * 0.9 * 0.7 * 0.8)
    assert growth_of_ode(scenario, 25, 240) == pytest.approx(growth_at(cycle, 25).rate, rel=2e-3)


def test_none_reproduce_where_a_stage_dies_out_or_stops():
    cycle = cycle_of(five_temperatures() + "36,egg,,,0,\n")
    assert [growth_at(cycle, at).r0 for at in (5, 36)] == [0, 0]
    assert cycle.measured == (15, 36)


def test_one_temperature_gives_constant_rates_and_a_warning_at_others():
    scenario = model_of(AT_25)
    assert [value_in(scenario, "larva_rate", at) for at in (10, 25)] == [1 / 12, 1 / 12]
    warning = "outside the range where the model holds, 25 to 25"
    Path("station.csv").write_text("date,temp\n2024-05-01,19\n2024-05-02,21\n")
    outdoors = scenario.set(duration=2, weather={"file": str(Path("station.csv").resolve()), "start": date(2024, 5, 1)})
    assert all(warning in " ".join(each.cautions) for each in (scenario.set(temp=20), outdoors))
    assert warning not in " ".join(scenario.cautions)


def test_the_barest_table_marks_all_that_it_lacks():
    parameters = model_of("temperature,stage,days\n22,nymph,9\n").model.parameters
    assert [name for name, each in parameters.items() if each.status != "illustrative"] == ["temp", "nymph_days"]
    assert "# nymph: the shape is illustrative" in Path("moth.toml").read_text(encoding="utf-8")


def test_the_command_prints_growth_and_writes_both_files_or_neither():
    Path("rearing.csv").write_text(AT_25)
    Path("moth.png").write_text("mine")
    arguments = ["new", "model", "moth.toml", "--life-table", "rearing.csv"]
    with pytest.raises(pestabm.InputError, match=r"moth\.png already exists"):
        invoke(*arguments)
    assert (Path("moth.png").read_text(), Path("moth.toml").exists()) == ("mine", False)
    printed = [line.split() for line in invoke(*arguments, "--overwrite").output.splitlines()]
    r0, rate = growth_of_rows(read(AT_25).records)
    (row,) = [line for line in printed if line[:1] == ["25"]]
    assert [*map(float, row[1:4])] == pytest.approx([r0, math.log(r0) / rate, rate], rel=3e-3)
    assert Path("moth.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("kind", "keys", "message"),
    [
        ("model", {"control": "sterile"}, "--control goes with --life-table"),
        ("scenario", {"life_table": "rearing.csv"}, "a life table gives a model"),
        ("model", {"life_table": "rearing.csv", "like": "logistic"}, "Give one of them"),
        ("model", {"life_table": "rearing.csv", "control": "steril"}, "Did you mean 'sterile'"),
        ("model", {"life_table": "lost.csv"}, "lost.csv: cannot be read"),
        (
            "model",
            {"life_table": "rearing.csv", "path": "rearing.csv", "overwrite": True},
            "cannot be the model's file",
        ),
    ],
)
def test_options_that_do_not_go_together_write_nothing(kind, keys, message):
    Path("rearing.csv").write_text(HEADER)
    with pytest.raises(pestabm.InputError, match=message):
        pestabm.new(kind, **keys)
    assert [path.read_text() for path in Path().iterdir()] == [HEADER]


@pytest.mark.thorough
@pytest.mark.parametrize("control", ["sterile", "parasitoid", "predator"])
def test_a_control_agent_changes_nothing_until_it_is_released(control):
    plain, scenario = model_of(AT_25, name="plain.toml"), model_of(AT_25, control)
    release = {"kind": "release", "species": control, "density": 20, "every": 7}
    alone, before, after = (
        pestabm.run(each, "ode").mean()["larva"] for each in (plain, scenario, scenario.set(action=[release]))
    )
    np.testing.assert_allclose(before, alone, rtol=1e-4, atol=1e-6)
    assert after.sum() < alone.sum() / 2


@pytest.mark.parametrize("control", [None, "sterile", "parasitoid", "predator"])
def test_no_written_rate_is_suspected_of_turning_negative(control):
    assert signed_rates(model_of(five_temperatures(), control)) == []


@pytest.mark.thorough
def test_stages_of_nearly_fixed_length_are_not_left_to_the_exact_engine():
    """With some 300 parts, a hundred exact runs take minutes, and as many by `leap` take seconds."""
    rows = "25,egg,5,0.5,0.9,\n25,larva,15,1.5,0.8,\n25,pupa,8,0.8,0.9,\n25,adult,17,6,,150\n"
    assert plan_job(model_of(HEADER + rows)).engine == "leap"


@pytest.mark.thorough
def test_egg_sterility_settles_where_the_ratio_and_competitiveness_put_it():
    steady = {"kind": "release", "species": "sterile", "density": 1, "every": 0.5}
    scenario = model_of(AT_25, "sterile").set(action=[steady], duration=600)
    last = pestabm.run(scenario, "ode").mean().iloc[-1]
    ratio, sterility = (value_in(scenario, name, 25, **last) for name in ("sterile_to_wild", "egg_sterility"))
    assert ratio == pytest.approx(last["sterile"] / last["male"])
    odds = 0.6 * ratio
    assert sterility == pytest.approx(odds / (1 + odds), rel=0.04)  # steriles wane 7% between releases


@pytest.mark.thorough
@pytest.mark.parametrize("engine", ENGINES[1:])
def test_every_engine_runs_the_model(engine):
    scenario = model_of(AT_25, "parasitoid").set(crowding=0, duration=25, output_every=25, field={"area": 10})
    expected = pestabm.run(scenario, "ode").data["total"].values[0, -1]
    assert_mean(pestabm.run(scenario, engine, 40, 1, workers=1).data["total"].values[:, -1], expected)


@pytest.mark.skipif(not tuber_moth.FOLDER.is_dir(), reason="the tuber moth records are not beside the repository")
class TestTuberMoth:
    def test_r0_at_25_degrees_is_48(self):
        assert growth_at(cycle_of(tuber_moth.life_table()), 25).r0 == pytest.approx(48, abs=0.5)

    def test_growth_is_that_of_the_raw_records_if_females_lay_evenly(self):
        """At 23 °C, where every stage was reared."""

        def weights(stage):
            days, ended, _ = tuber_moth.cohorts(stage)[23]
            return np.bincount(np.round(days / STEP).astype(int), ended)

        cohorts = [tuber_moth.cohorts(stage)[23] for stage in ("egg", "larva", "pupa")]
        r0 = tuber_moth.eggs_by_day()[23].sum() / 2 * math.prod(ended.sum() / began for _, ended, began in cohorts)
        alive = np.cumsum(weights("female")[::-1])[::-1]
        rate = euler_lotka(r0, [weights(stage) for stage in ("egg", "larva", "pupa")], alive)
        found = growth_at(cycle_of(tuber_moth.life_table()), 23)
        assert (found.r0, found.rate) == pytest.approx((r0, rate), rel=0.01)

    def test_the_reference_lengths_and_early_laying_give_the_reference_growth(self):
        """Eggs come 4.3 days after emergence on average, as they would if spread evenly over twice that."""
        text = (
            HEADER + "25,egg,4.6,0.3,0.88,\n25,larva,14.8,1.5,0.79,\n25,pupa,8.1,0.8,0.92,\n25,oviposition,8.6,0,,151\n"
        )
        assert growth_at(cycle_of(text), 25).rate == pytest.approx(0.126, abs=0.002)

    @pytest.mark.thorough
    def test_the_ode_grows_at_the_printed_rate(self):
        printed = growth_at(cycle_of(tuber_moth.life_table()), 25)
        assert growth_of_ode(model_of(tuber_moth.life_table()), 25, round(16 * printed.generation)) == pytest.approx(
            printed.rate, rel=2e-3
        )


@pytest.mark.parametrize("table", [AT_25, five_temperatures()], ids=["one temperature", "five"])
def test_each_parameter_has_a_meaning_of_its_own(table):
    meanings = [parameter.meaning for parameter in model_of(table).model.parameters.values()]
    assert len(set(meanings)) == len(meanings)
