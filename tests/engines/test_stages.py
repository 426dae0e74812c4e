"""Stages that have a shape, against the gamma law, a matrix exponential and the master equation."""

import numba
import numpy as np
import pytest
from master_equation import Chain, follows
from scipy import linalg, stats
from support import ENGINES, STOCHASTIC, assert_mean, grid, make_model, make_scenario, totals, z_limit

import pestabm
from pestabm.engines.compiled.streams import load_stream
from pestabm.engines.leap.draws import hypergeometric

thorough = pytest.mark.thorough
AGENTS_THOROUGH = ["ode", "gillespie", "leap", pytest.param("agents", marks=thorough)]
STEP_BIAS = {"ode": 1e-6, "gillespie": 0, "leap": 0.01, "agents": 0.01}
WEST = {"shape": "border", "sides": "west"}


def cohort(shape, **keys):
    """Eggs hatch, or a tenth fail to, on one clock; and they are eaten at any age."""
    processes = [
        ("0.9 * pace * egg", {"egg": -1, "larva": 1}, {"shape": shape}),
        ("0.1 * pace * egg", {"egg": -1}, {"shape": shape}),
        ("eaten * egg", {"egg": -1}),
    ]
    model = make_model({"egg": 0, "larva": 0}, processes, {"pace": 0.2, "eaten": 0.0})
    return make_scenario(model, **{"output_every": 1, **keys})


def assert_counts(found, expected, engine):
    """Independent individuals have at most a Poisson variance."""
    noise = 0 if engine == "ode" else z_limit(expected.size) * np.sqrt(expected + 1)
    np.testing.assert_array_less(np.abs(found - expected), STEP_BIAS[engine] * expected + noise + 1e-4)


@pytest.mark.parametrize("engine", AGENTS_THOROUGH)
def test_development_accumulates_at_the_rate_of_each_day(engine):
    pace = {"times": [0, 2, 5], "values": [0.2, 0, 0.3]}
    release = {"kind": "release", "species": "egg", "number": 20_000, "at": 1}
    (found,) = totals(cohort(10, parameters={"pace": pace}, action=[release]), engine)
    days = np.arange(11)
    finished = stats.gamma.cdf(0.2 * (days >= 2) + 0.3 * np.maximum(days - 5, 0), 10, scale=0.1)
    assert_counts(found, 20_000 * np.column_stack([(days >= 1) - finished, 0.9 * finished]), engine)


@pytest.mark.parametrize("engine", AGENTS_THOROUGH)
def test_those_there_at_the_start_are_spread_evenly_and_losses_take_any_age(engine):
    actions = [{"kind": "spray", "kill": {"egg": 0.5}, "at": 2}]
    (found,) = totals(cohort(10, initial={"egg": 20_000}, parameters={"eaten": 0.1}, action=actions), engine)
    days = np.arange(11)
    developing = np.mean([stats.gamma.sf(0.2 * days, left, scale=0.1) for left in range(1, 11)], axis=0)
    assert_counts(found[:, 0], 20_000 * developing * np.exp(-0.1 * days) * np.where(days >= 2, 0.5, 1), engine)


@pytest.mark.parametrize("engine", AGENTS_THOROUGH)
@pytest.mark.parametrize("level", [5_000, 30_000])
def test_set_thins_every_age_alike_and_newcomers_begin_the_stage(engine, level):
    actions = [
        {"kind": "release", "species": "egg", "number": 20_000, "at": 0},
        {"kind": "set", "to": {"egg": level}, "at": 3},
    ]
    (found,) = totals(cohort(10, action=actions), engine)
    law, days = stats.gamma(10, scale=0.5), np.arange(3, 11)
    old = min(level, 20_000 * law.sf(3))
    assert_counts(found[3:, 0], old * law.sf(days) / law.sf(3) + (level - old) * law.sf(days - 3), engine)


@thorough
@pytest.mark.parametrize("engine", ENGINES)
def test_a_moving_stage_keeps_its_development_across_a_map_and_meets_traps(engine):
    np.savetxt("pace.csv", [[0.05, 0.4]], delimiter=",")
    actions = [
        {"kind": "release", "species": "egg", "number": 30_000, "at": 0, "where": WEST},
        {"kind": "trap", "catch": {"egg": 0.1}, "at": 10, "where": WEST},
    ]
    keys = {"field": grid(1, 2), "dispersal": {"egg": 0.3}, "parameters": {"pace": {"file": "pace.csv"}}}
    result = pestabm.run(cohort(4, action=actions, **keys), engine, 1, 1, workers=1)
    # The state is four parts in the west, four in the east, larvae in each, and the catch.
    flows = np.zeros((11, 11))
    for cell, pace in enumerate([0.05, 0.4]):
        for part in range(4):
            here = 4 * cell + part
            flows[here, here] -= 4 * pace + 0.3 + 0.1 * (cell == 0)
            flows[(here + 4) % 8, here] += 0.3
            flows[10, here] += 0.1 * (cell == 0)
            flows[here + 1 if part < 3 else 8 + cell, here] += 4 * pace * (1 if part < 3 else 0.9)
    state = 30_000 * linalg.expm(10 * flows)[:, 0]
    expected = np.r_[state[:4].sum(), state[4:8].sum(), state[8:]]
    assert_counts(np.r_[result.maps().values[-1].ravel(), np.nansum(result.data["catches"])], expected, engine)


@thorough
@pytest.mark.parametrize("engine", ENGINES)
def test_a_threshold_is_met_on_time_as_a_cohort_comes_of_age(engine):
    actions = [
        {"kind": "release", "species": "egg", "number": 20_000, "at": 0},
        {"kind": "spray", "kill": {"egg": 1}, "when": "larva >= 9000"},
    ]
    result = pestabm.run(cohort(30, action=actions), engine, 1, 1, workers=1)
    law = stats.gamma(30, scale=5 / 30)
    error = np.sqrt(0.45 * 0.55 / 20_000) / (0.9 * law.pdf(law.median()))
    assert abs(result.actions()["time"].iloc[-1] - law.median()) < z_limit() * error + 0.01 * law.median()
    assert result.data["total"].values[0, -1, 1] == pytest.approx(9000, rel=0.01)


@thorough
@pytest.mark.parametrize(("engine", "number"), [("leap", 1e11), ("agents", 20_000)])
def test_a_young_cohort_does_not_stall_the_steps_while_the_next_stage_is_empty(engine, number):
    steps = []
    scenario = cohort(10, duration=2, action=[{"kind": "release", "species": "egg", "number": number}])

    def count(share):
        steps.append(share)
        assert len(steps) < 5000  # the stage's own pace asks for about a hundred

    with pestabm.Simulation(scenario, engine, 1, progress=count) as live:
        live.step(2)
        assert_counts(live.map("larva")[0], np.array([0.9 * number * stats.gamma.cdf(2, 10, scale=0.5)]), engine)


def pairs():
    """Two stages, an event that takes from both, and births into one."""
    processes = [
        ("0.4 * x", {"x": -1, "y": 1}, {"shape": 3}),
        ("0.3 * y", {"y": -1}, {"shape": 2}),
        ("0.3 * x * y", {"x": -1, "y": -1}, {"actor": "x"}),
        ("0.5 * y * (x + y < 4)", {"x": 1}, {"actor": "y"}),
    ]
    start = [{"kind": "release", "species": name, "number": number, "at": 0} for name, number in (("x", 2), ("y", 1))]
    return make_scenario(make_model({"x": 0, "y": 0}, processes), 3, action=start, output_every=3)


def pair_moves(state):
    def changed(*steps):
        return tuple(
            np.add(state, np.bincount([at for at, _ in steps], [by for _, by in steps], 5)).astype(int).tolist()
        )

    x, y = sum(state[:3]), sum(state[3:])
    moves = [(1.2 * state[part], changed((part, -1), (part + 1, 1))) for part in range(3)]
    moves += [(0.6 * state[3], changed((3, -1), (4, 1))), (0.6 * state[4], changed((4, -1)))]
    moves += [(0.3 * state[one] * state[two], changed((one, -1), (two, -1))) for one in range(3) for two in (3, 4)]
    return [*moves, (0.5 * y * (x + y < 4), changed((0, 1)))]


@thorough
@pytest.mark.parametrize(
    ("engine", "replicates", "keys"),
    [
        ("gillespie", 40_000, {}),
        ("gillespie", 40_000, {"field": grid(1, edge="open"), "dispersal": {"x": 1e-12}}),
        ("leap", 10_000, {}),
        ("agents", 150, {}),
    ],
)
def test_a_few_individuals_follow_the_master_equation_in_parts(engine, replicates, keys):
    chain = Chain(pair_moves, (2, 0, 0, 1, 0))
    law = np.bincount([5 * sum(state[:3]) + sum(state[3:]) for state in chain.states], chain.law(3))
    assert follows(totals(pairs().set(keys), engine, replicates)[:, -1] @ [5, 1], law)


@thorough
def test_lanes_give_each_replicate_the_path_that_it_has_alone():
    np.testing.assert_array_equal(totals(pairs(), "gillespie", 64)[:3], totals(pairs(), "gillespie", 3))


@thorough
@pytest.mark.parametrize("engine", STOCHASTIC)
def test_a_pace_that_falls_with_crowding_follows_the_ode(engine):
    processes = [("x / (2 + 3 * x + y)", {"x": -1, "y": 1}, {"shape": 8}), ("0.3 * y", {"x": 1}, {"actor": "y"})]
    scenario = make_scenario(make_model({"x": 1, "y": 0}, processes), 12, output_every=3, field={"area": 2000})
    (ode,) = totals(scenario, "ode")
    assert_mean(totals(scenario, engine, 8 if engine == "agents" else 30)[:, 1:], ode[1:])


@numba.njit  # uncached, since the cache would not notice a change in the sampler
def _draw_many(some, total, chosen, words, out):
    stream = load_stream(words, 0)
    for at in range(len(out)):
        out[at], stream = hypergeometric(some, total, chosen, stream)


@thorough
@pytest.mark.parametrize("urn", [(3, 10, 4), (9, 10, 8), (60, 2000, 70), (1950, 2000, 100), (500, 1000, 600)])
def test_the_hypergeometric_draw_has_its_law(urn):
    some, total, chosen = urn
    words, out = np.random.default_rng(1).bit_generator.random_raw(4).view(float), np.empty(5000)
    _draw_many(*map(float, urn), words, out)
    assert follows(out, stats.hypergeom.pmf(np.arange(chosen + 1), total, some, chosen), 5)


def test_parts_do_not_count_as_species():
    names = [f"stage_{number}" for number in range(20)]
    processes = [(f"0.1 * {name}", {name: -1}, {"shape": 10}) for name in names]
    assert len(make_scenario(make_model(dict.fromkeys(names, 1), processes)).species) == 20


@pytest.mark.parametrize(
    ("processes", "words"),
    [
        ([("x", {"x": 1}, {"shape": 3})], "process.1.shape: a shape is for a process that ends a stage"),
        ([("x", {"x": -1}, {"shape": 2.5})], "expected a whole number, found 2.5"),
        ([("x", {"x": -1, "y": 1}, {"shape": 3, "delay": 2})], "a delay has a fixed length"),
        ([("x", {"x": -1}, {"shape": 3}), ("x", {"x": -1, "y": 1}, {"shape": 4})], "'p1' ends the same stage with"),
        ([("x", {"x": -1}, {"shape": 3}), ("x^2", {"x": -2})], "'p2' takes several at once"),
    ],
)
def test_a_bad_shape_is_refused_by_name(processes, words):
    with pytest.raises(pestabm.InputError, match=words):
        make_model({"x": 1, "y": 0}, processes)


def test_traits_that_would_fight_a_shape_are_refused():
    with pytest.raises(pestabm.InputError, match="shares its stage's clock"):
        cohort(3, agents={"factors": {"p1": "2"}})
    with pytest.raises(pestabm.InputError, match="a shape already"):
        cohort(3, agents={"stage_shapes": {"p1": 2.0}})
