"""Whether a candidate's chance is enough, from as few of its runs as will tell: two exact group sequential tests.

After all the runs, each is the one-sided binomial test. Counts are whole, so that test leaves some of its 5% unspent.
The earlier looks share what is left: a look may give a verdict so long as the chance that it does so, and that the rest
of the runs would then have withheld it, is within its share. A wrong verdict thus has a chance of 5% at most.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

Verdict = Callable[[np.ndarray], bool | None]

ERROR_RATE = 0.05
_SHARES = (1 / 8, 1 / 4, 1 / 2, 3 / 4)  # of the runs, after which a verdict is looked for
_GROUP = 16  # runs: fewer would leave the workers idle


def looks(runs: int) -> list[int]:
    early = {_GROUP * max(round(share * runs / _GROUP), 1) for share in _SHARES}
    return [*sorted(look for look in early if look <= 0.8 * runs), runs]


def _at_most(counts: np.ndarray, runs: int, chance: float) -> np.ndarray:
    """The binomial distribution function."""
    return np.where(counts < 0, 0, special.bdtr(np.clip(counts, 0, runs), runs, chance))


def _bounds(runs: int, chance: float) -> np.ndarray:
    """At each look, the highest count which shows that its events have less than this chance; or −1."""
    tails = _at_most(np.arange(runs + 1), runs, chance)
    last, early = int((tails <= ERROR_RATE).sum()) - 1, looks(runs)[:-1]
    unspent, counts, bounds = ERROR_RATE - (tails[last] if last >= 0 else 0), np.arange(last + 1), []
    for look in early:
        exactly = np.diff(_at_most(counts, look, chance), prepend=0)
        reversed_later = np.cumsum(exactly * (1 - _at_most(last - counts, runs - look, chance)))
        bounds.append(int((reversed_later <= unspent / len(early)).sum()) - 1)
    return np.array([*bounds, last])


class SequentialTest:
    """`met` says which of the runs so far met the goal. An answer of None asks for more."""

    def __init__(self, runs: int, chance: float) -> None:
        self._looks = np.array(looks(runs))
        self._most_misses, self._most_hits = _bounds(runs, 1 - chance), _bounds(runs, chance)

    def promising_look(self, met: np.ndarray, verdict: Verdict) -> int:
        """The first that would give a verdict if the runs went on as so far. Going straight there changes no verdict."""
        to_come = np.diff(np.floor(np.arange(self._looks[-1] - len(met) + 1) * met.mean() + 0.5)) > 0
        foreseen = np.r_[met, to_come]
        return next(int(look) for look in self._looks if look > len(met) and verdict(foreseen[:look]) is not None)

    def _shown(self, met: np.ndarray) -> bool | None:
        """True if the chance is shown to be enough, and False if too small. The first verdict stands."""
        for look, most_misses, most_hits in zip(self._looks, self._most_misses, self._most_hits, strict=True):
            if look > len(met):
                break
            hits = met[:look].sum()
            if look - hits <= most_misses or hits <= most_hits:
                return bool(hits > most_hits)
        return None

    def is_enough(self, met: np.ndarray) -> bool | None:
        """False as soon as no further runs could show it."""
        shown = self._shown(met)
        return False if shown is None and (~met).sum() > self._most_misses[-1] else shown

    def may_be_enough(self, met: np.ndarray) -> bool | None:
        """True as soon as no further runs could show it to be too small."""
        shown = self._shown(met)
        return True if shown is None and met.sum() > self._most_hits[-1] else shown
