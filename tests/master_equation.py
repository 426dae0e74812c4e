"""The exact law of a small population, and a test of samples against it."""

import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import expm_multiply
from support import FALSE_ALARM


class Chain:
    """The states that can be reached from `starts`. `moves(state)` gives (propensity, next state) pairs."""

    def __init__(self, moves, *starts):
        self.states = list(starts)
        self.index = {state: at for at, state in enumerate(starts)}
        entries = []
        for source, state in enumerate(self.states):
            for propensity, target in moves(state):
                if propensity > 0:
                    if target not in self.index:
                        self.index[target] = len(self.states)
                        self.states.append(target)
                    entries += [(propensity, self.index[target], source), (-propensity, source, source)]
        values, rows, columns = zip(*entries, strict=True)
        self.generator = sparse.csc_array((values, (rows, columns)), shape=(len(self.states),) * 2, dtype=float)

    def law(self, time, start=0):
        """The matrix exponential, applied to one starting state."""
        certain = 1.0 * (np.arange(len(self.states)) == start)
        return np.maximum(expm_multiply(self.generator * time, certain), 0)

    def numbers(self, samples):
        return [self.index[tuple(sample)] for sample in np.rint(samples).astype(int).tolist()]


def follows(samples, law, comparisons=1):
    """Whether whole numbers have this law: each value's frequency and each cumulative one, by exact binomial tails."""
    seen = np.bincount(np.asarray(samples, int), minlength=len(law))
    law = np.pad(law, (0, len(seen) - len(law)))
    counts, chances = np.r_[seen, seen.cumsum()], np.clip(np.r_[law, law.cumsum()], 0, 1)
    limit = FALSE_ALARM / (2 * len(counts) * comparisons)
    counts, chances = np.unique([counts, chances], axis=1)
    tails = np.minimum(
        stats.binom.cdf(counts, len(samples), chances), stats.binom.sf(counts - 1, len(samples), chances)
    )
    return tails.min() > limit
