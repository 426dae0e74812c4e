"""The early verdicts of a search, over every way in which its runs can fall."""

import numpy as np
import pytest
from scipy import stats

from pestabm.commands.optimize.sequential import SequentialTest, looks
from pestabm.commands.optimize.trials import Trial

DESIGNS = [(20, 0.5), (59, 0.95), (100, 0.9), (118, 0.95), (295, 0.95), (100, 0.5), (598, 0.99), (100, 0)]


def endings(verdict, runs, true_chance):
    """Each way to stop, as (the verdict, the runs that met the goal, its probability).

    Paths that are undecided and have as many hits go on alike, so one of them stands for the rest.
    """
    going, done = {0: (np.empty(0, bool), 1.0)}, 0
    for look in looks(runs):
        chances, reached = stats.binom.pmf(np.arange(look - done + 1), look - done, true_chance), {}
        for hits, (met, chance) in going.items():
            for more in np.flatnonzero(chances):
                path, so_far = reached.get(hits + more) or (np.r_[met, np.arange(look - done) < more], 0)
                reached[hits + more] = path, so_far + chance * chances[more]
        going, done = {}, look
        for hits, (met, chance) in reached.items():
            if (found := verdict(met)) is None:
                going[hits] = met, chance
            else:
                yield found, met, chance
    assert not going


def chance_of(wanted, verdict, runs, true_chance):
    return sum(chance for found, _, chance in endings(verdict, runs, true_chance) if found == wanted)


@pytest.mark.parametrize(("runs", "wanted"), DESIGNS)
def test_neither_verdict_is_wrong_more_than_one_time_in_twenty(runs, wanted):
    """The worst case is a chance of just what is wanted, since a hit in place of a miss never tells against it."""
    test = SequentialTest(runs, wanted)
    assert chance_of(True, test.is_enough, runs, wanted) <= 0.05
    assert chance_of(False, test.may_be_enough, runs, wanted) <= 0.05


@pytest.mark.parametrize(("runs", "wanted"), DESIGNS[:-1])
def test_a_good_candidate_passes_as_often_as_with_all_its_runs(runs, wanted):
    fewest_hits = stats.binom.isf(0.05, runs, wanted) + 1
    for true_chance in np.interp([0.3, 0.6, 0.9], [0, 1], [wanted, 1]):
        with_all_runs = stats.binom.sf(fewest_hits - 1, runs, true_chance)
        assert chance_of(True, SequentialTest(runs, wanted).is_enough, runs, true_chance) > with_all_runs - 1e-4


def test_a_clear_candidate_takes_few_runs_either_way():
    test = SequentialTest(295, 0.95)
    assert [len(met) for chance in (0, 1) for _, met, _ in endings(test.is_enough, 295, chance)] == [32, 144]


@pytest.mark.parametrize("true_chance", [0.5, 0.8, 0.9, 0.95, 0.99])
def test_the_interval_of_a_candidate_that_may_stop_early_still_covers_its_chance(true_chance):
    covered = 0
    for _, met, chance in endings(SequentialTest(295, 0.95).is_enough, 295, true_chance):
        low, high = Trial({}, 0, 295, False, met).interval()
        covered += chance * (low <= true_chance <= high)
    assert covered >= 0.95
