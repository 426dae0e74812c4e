"""The vectors of compiled code, and the draws that `leap` makes with them."""

import numba
import numpy as np
import pytest
from master_equation import follows
from scipy import stats
from support import birth_death, grid, make_model, make_scenario, z_limit

from pestabm.engines.compiled.cache import address_of_generated
from pestabm.engines.compiled.primitives import invoke
from pestabm.engines.compiled.source import ConstantTable, vector_function
from pestabm.engines.compiled.streams import next_bits, wound_back
from pestabm.engines.compiled.vectors import WIDTH, rows_of
from pestabm.engines.driver import simulate
from pestabm.engines.leap.vector_draws import binomials, chance_of, poissons
from pestabm.engines.system import System

thorough = pytest.mark.thorough
DRAWS = 200_000
MEANS = np.array([0, 0.002, 0.05, 0.4, 0.69, 0.7, 1, 2.5, 6.1, 9, 11.99, 12, 20, 75, 400, 3000])
TRIALS = np.array([0, 1, 2, 3, 7, 15, 23, 24, 40, 63, 64, 65, 100, 239, 900, 5000.0])


@numba.njit
def _draw_poissons(means, words, counts, dithers):
    for at in range(len(counts)):
        rows_of(counts)[at], rows_of(dithers)[at] = poissons(rows_of(means)[0], rows_of(words))


@numba.njit
def _draw_binomials(trials, share, words, counts):
    for at in range(len(counts)):
        rows_of(counts)[at] = binomials(rows_of(trials)[0], chance_of(share), rows_of(words))


@numba.njit
def _call(function, counts, constants, switches, out):
    invoke(function, counts.ctypes.data, constants.ctypes.data, switches.ctypes.data, 0.0, 0.0, out.ctypes.data)


def streams():
    return np.random.default_rng(1).bit_generator.random_raw((4, WIDTH)).view(float)


def assert_law(counts, law):
    """Small means are drawn exactly. The others have the right mean, variance and skew, which 2,000 cannot tell apart."""
    mean, variance, skew, kurtosis = law.stats("mvsk")
    if not variance:
        assert (counts == mean).all()
        return
    scaled, limit = (counts - mean) / np.sqrt(variance), z_limit(300) / np.sqrt(len(counts))
    assert abs(scaled.mean()) < limit
    assert abs((scaled**2).mean() - 1) < limit * np.sqrt(kurtosis + 2) + 1e-12
    values = np.arange(int(mean + 12 * np.sqrt(variance)) + 20)
    assert abs((scaled**3).mean() - skew) < limit * np.sqrt(law.pmf(values) @ ((values - mean) ** 2 / variance) ** 3)
    is_exact = min(mean, law.support()[1] - mean) < 12
    assert follows(counts if is_exact else counts[:2000], law.pmf(values), 100)


@thorough
def test_each_lane_draws_its_own_poisson_law_and_an_independent_dither():
    counts, dithers = np.empty((2, DRAWS, WIDTH))
    _draw_poissons(MEANS, streams(), counts, dithers)
    assert not counts[:, 0].any()
    for mean, own, dither in zip(MEANS[1:], counts.T[1:], dithers.T[1:], strict=True):
        assert_law(own, stats.poisson(mean))
        assert follows(np.floor(16 * dither), np.full(16, 1 / 16), WIDTH)
    together = np.corrcoef(np.hstack([counts[:, 1:], dithers[:, 1:]]).T)
    assert np.abs(together - np.eye(len(together))).max() < z_limit(together.size) / np.sqrt(DRAWS)


@thorough
@pytest.mark.parametrize("share", [0, 0.003, 0.05, 0.3, 0.5, 0.8, 1])
def test_each_lane_draws_its_own_binomial_law(share):
    counts = np.empty((DRAWS, WIDTH))
    _draw_binomials(TRIALS, float(share), streams(), counts)
    assert ((counts >= 0) & (counts <= TRIALS)).all()
    with np.errstate(all="ignore"):  # a certain outcome has no skew
        for trials, own in zip(TRIALS, counts.T, strict=True):
            assert_law(own, stats.binom(int(trials), share))


@thorough
def test_a_lanes_draws_do_not_depend_on_the_other_lanes():
    together, alone, dithers = np.empty((3, 2000, WIDTH))
    _draw_poissons(MEANS, streams(), together, dithers)
    for lane in range(WIDTH):
        _draw_poissons(MEANS * (np.arange(WIDTH) == lane), streams(), alone, dithers)
        np.testing.assert_array_equal(alone[:, lane], together[:, lane])


@thorough
def test_every_operation_of_a_formula_gives_numpys_value_in_each_lane():
    rates = [
        "x / y + x^0.7 + sqrt(y) * abs(3 - x)",
        "exp(-x / 9) * log(1 + y) + sin(t)^2 + cos(x)^2",
        "min(x, y) + max(x, 2 * t)",
        "(x > 3 and y <= 8) + 2 * (x == 5 or not y != 2) + 4 * (x >= y) + 8 * (x < t)",
        "9 - x",
    ]
    system = System(make_scenario(make_model({"x": 0, "y": 0}, [(rate, {"x": 1}) for rate in rates])))
    counts = np.array([np.arange(WIDTH), np.arange(WIDTH, 0, -1)], float)
    times, constants = np.linspace(0, 9, WIDTH), system.constants_at(0)
    table, out = np.repeat(ConstantTable(system).of(constants).T, WIDTH, axis=1), np.empty((len(rates) + 1, WIDTH))
    _call(address_of_generated(vector_function(system)), counts, table, times, out)
    fixed = system.fixed_inputs(constants)
    expected = np.hstack([system.rates_at(counts[:, [lane]], times[lane], fixed) for lane in range(WIDTH)])
    np.testing.assert_allclose(out[:-1], np.maximum(expected, 0), rtol=1e-13)
    np.testing.assert_allclose(out[-1], np.where(counts[0] > 9, np.nan, expected.sum(axis=0)), rtol=1e-13)


@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (3, 7)])
def test_a_replicate_of_leap_is_the_same_whichever_share_its_vectors(shape):
    """Cells near 32 mix exact events with leaps, and 5 or 21 of them put each row in other lanes."""
    system = System(birth_death(32, 1, 1, duration=3, field=grid(*shape), dispersal={"x": 0.2}))
    batch = simulate(system, "leap", 1, range(19)).replicates
    for replicate in (1, 3, 18):
        alone = simulate(system, "leap", 1, [replicate]).replicates
        for name in ("total", "events"):
            np.testing.assert_array_equal(alone[name][0], batch[name][replicate])


@numba.njit
def _there_and_back(stream, draws):
    for _ in range(draws):
        stream = next_bits(stream)[1]
    return stream, wound_back(stream, draws)


@pytest.mark.parametrize("draws", [1, 2, 37])
def test_a_stream_wound_back_is_as_it_was(draws):
    start = tuple(np.random.PCG64(draws).random_raw(4))
    there, back = _there_and_back(start, draws)
    assert there != start and back == start
