"""Random models and scenarios, in which the four engines must agree with one another and with an independent solution.

PESTABM_CASES=0:3000 runs those seeds in place of the usual few.
"""

import os

import numpy as np
import pytest
from generated import FAMILY, STEPS, generate, scenario_of, solve
from support import z_limit

import pestabm

if "PESTABM_CASES" in os.environ:
    SEEDS = list(range(*map(int, os.environ["PESTABM_CASES"].split(":"))))
else:
    SEEDS = [
        pytest.param(FAMILY * family + family % 3, marks=[pytest.mark.thorough] * (family > 1)) for family in range(24)
    ]
    SEEDS.append(pytest.param(91, marks=pytest.mark.thorough))  # quick hops between refuges and deadly cells
    SEEDS += [pytest.param(seed, marks=pytest.mark.exhaustive) for seed in range(3, 60 * FAMILY, 10)]
STEP_BIAS = {"gillespie": 0, "leap": 0.01, "agents": 0.01}
NO_NOISE = 1e11  # individuals at density 1


def assert_close(found, expected, peak, share, allowed, what):
    """Errors add up as a species dies away, so a third of the `share` is also allowed of its peak."""
    gap, limit = np.abs(found - expected), share * (np.abs(expected) + peak / 3) + allowed + 1e-9
    worst = np.unravel_index((gap / limit).argmax(), gap.shape)
    assert gap[worst] <= limit[worst], (
        f"{what} gives {found[worst]:.6g} for {expected[worst]:.6g} at {[*map(int, worst)]}"
    )


def chance_of_means(exact, replicates, cell_area):
    """How far a mean of so many runs may stray, from the spread of the `exact` runs. Small counts are far from normal,
    so a term for skew is added as in Bernstein's bound, from half the range that was seen, or one individual.
    """
    z, reach = z_limit(exact[0].size, len(exact) - 1), np.maximum(np.ptp(exact, axis=0) / 2, 1 / cell_area)
    return z * exact.std(axis=0) / np.sqrt(replicates) + z**2 / 6 * reach / replicates


def densities(result):
    """As (replicate, time, species, [the whole field, its first cell])."""
    found = result.data["total"].values[..., None] / result.scenario.cell_units
    if not result.spatial:
        return found
    return np.concatenate([found, result.data["maps"].values.reshape(*found.shape[:3], -1)[..., :1]], axis=3)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_engines_agree(seed):
    case = generate(seed)
    course, events = solve(case)
    peak = course.sum(axis=2).max(axis=0)[:, None]

    def run(engine, cell_area, replicates=1):
        result = pestabm.run(scenario_of(case, cell_area), engine, replicates, seed, workers=1, keep_maps=True)
        if case.watched and engine != "gillespie":
            assert_fires_at_its_threshold(case, result)
        mean = result.data["total"].values[..., 0] / result.scenario.field_units
        np.testing.assert_allclose(result.data["outputs"].values[..., 0], mean / (1 + mean), atol=1e-12)
        return densities(result)

    solved = np.stack([course.sum(axis=2), course[:, :, 0]], axis=2)[:: STEPS // 4, :, : min(course.shape[2], 2)]
    jumps = any("> 0.7" in rate for rate, _, _ in case.processes)
    try:
        (ode,) = run("ode", NO_NOISE)
    except pestabm.InputError as error:
        # A density that a jump in a rate holds still has no classical solution, and `ode` must say so.
        held = (np.abs(course - 0.7) < 2e-3).sum() > 4
        assert jumps and (held or case.watched) and "switch on and off endlessly" in str(error)
        ode = solved
    if not case.watched:
        # The independent solver steps across corners, and where a rate jumps with a density it is of first order.
        assert_close(ode, solved, peak, 5e-3 if jumps else 3e-4, 0, "ode")
        assert_close(run("leap", NO_NOISE)[0], ode, peak, STEP_BIAS["leap"], 0, "leap without noise")

    scarce = seed % 7 == 1
    cell_area = min(4.0, 400 / events) if scarce else 2e4 / events
    replicates = {"leap": 100, "agents": 2} if scarce else {"leap": 5, "agents": 1}
    # A threshold that few runs reach splits them in two, and forty runs may show none of the few.
    exact = run("gillespie", cell_area, 500 if scarce or case.watched else 40)
    own_error = chance_of_means(exact, len(exact), cell_area)
    expected, error = exact.mean(axis=0), own_error
    if case.linear and not case.watched:
        assert_close(expected, ode, peak, 0, own_error, "gillespie")
        expected, error = ode, 0
    for engine, count in replicates.items():
        allowed = np.hypot(chance_of_means(exact, count, cell_area), error)
        assert_close(run(engine, cell_area, count).mean(axis=0), expected, peak, STEP_BIAS[engine], allowed, engine)


def assert_fires_at_its_threshold(case, result):
    """Within 1% or three individuals, unless the start or another action took the species across."""
    (action,), scenario = case.watched, result.scenario
    name, _, level = action["when"].split()
    data, level = result.data, float(level) * scenario.field_units
    own = data["firing_action"].values == len(case.actions) - 1
    own &= ~np.isin(data["firing_time"].values, [0, *data["firing_time"].values[~own]])
    before = data["firing_before"].values[own, case.species.index(name)]
    assert (np.abs(before - level) <= max(0.01 * level, 3)).all(), (
        f"{result.engine}: {before.min()} to {before.max()} for {level}"
    )
