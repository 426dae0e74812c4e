"""Those that wait out a delay, kept as one slab of counts for each span in which they set out."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from pestabm.engines.chance import Certainty
from pestabm.engines.system import System


@dataclass
class _Slab:
    first_due: float
    last_due: float
    firings: np.ndarray  # (row, cell)


class Waiting:
    def __init__(self, system: System, chance: Certainty, rows: int) -> None:
        self._delays, self._gains = system.delays[system.delayed], system.later[system.delayed]
        self._chance = chance
        self._slabs: list[deque[_Slab]] = [deque() for _ in system.delayed]
        self.totals = np.zeros((rows, len(system.species)))

    def add(self, rows: np.ndarray, launched: np.ndarray, start: float, end: float) -> None:
        for queue, (slabs, delay) in enumerate(zip(self._slabs, self._delays, strict=True)):
            slabs.append(_Slab(start + delay, end + delay, launched[:, :, queue].copy()))
            self.totals[rows] += np.outer(launched[rows, :, queue].sum(axis=1), self._gains[queue])

    def land(self, rows: np.ndarray, counts: np.ndarray, time: float) -> None:
        """Within a slab, due times are taken to be spread evenly."""
        for slabs, gains in zip(self._slabs, self._gains, strict=True):
            while slabs and slabs[0].first_due < time:
                slab = slabs[0]
                share = (time - slab.first_due) / max(slab.last_due - slab.first_due, 1e-300)
                arriving = slab.firings[rows]
                if share > 1 - 1e-9:
                    slabs.popleft()
                else:
                    arriving = self._chance.thin(rows, arriving, share)
                    slab.firings[rows] -= arriving
                    slab.first_due = time
                counts[rows] += arriving[:, :, None] * gains
                self.totals[rows] -= np.outer(arriving.sum(axis=1), gains)
