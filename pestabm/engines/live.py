"""A run to which actions can be added as it goes."""

import numpy as np

from pestabm.engines.driver import Driver
from pestabm.scenario.definition import Scenario


class LiveDriver(Driver):
    """For one replicate."""

    @property
    def totals(self) -> np.ndarray:
        """As (output time, species), up to now."""
        return self._recording.replicates["total"][0, : np.searchsorted(self.scenario.times, self.now, side="right")]

    def act_now(self, extended: Scenario) -> None:
        """Fire the last action of `extended`, which is this scenario with one more pulse, due at this output time.

        Being last in the file, it meets the state and the random numbers that it would in a run from the start.
        """
        self.scenario = self.system.scenario = extended
        arrays, population = self._recording.replicates, self.population
        for name in ("released", "cost"):
            arrays[name] = np.pad(arrays[name], ((0, 0), (0, 1)))
        self._armed = np.pad(self._armed, ((0, 0), (0, 1)), constant_values=True)
        self._act(np.array([0]), np.array([self.now]), {len(extended.actions) - 1})
        arrays["total"][:, self._outputs[self.now]] = population.totals()
