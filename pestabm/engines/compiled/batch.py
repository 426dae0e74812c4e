"""The Python side of a compiled engine: it calls the kernel in short spells and acts on the flags it leaves."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from pestabm.engines.chance import Chance
from pestabm.engines.compiled import state as at
from pestabm.engines.population import Population
from pestabm.engines.recording import Recording
from pestabm.engines.system import System


class ConstantTable:
    """The constants as generated code reads them: the scenario's sizes, then the system's own."""

    def __init__(self, system: System) -> None:
        scenario = system.scenario
        self._sizes = [
            scenario.cell_units,
            1 / scenario.cell_units,
            scenario.field_units,
            system.ceiling,
            scenario.duration,
        ]
        self._constants = self._table = np.empty((0, 0))

    def of(self, constants: np.ndarray) -> np.ndarray:
        if constants is not self._constants:
            self._constants, self._table = constants, np.hstack([np.tile(self._sizes, (len(constants), 1)), constants])
        return self._table


class CompiledBatch(Population):
    def __init__(self, system: System, generators: Sequence[np.random.Generator]) -> None:
        super().__init__(system, Chance(generators), len(generators))
        self.layout = layout = at.Layout.of(system)
        self.state = np.zeros((self.size, layout.width))
        words = [generator.bit_generator.random_raw(4) for generator in generators]
        self.state.view(np.uint64)[:, at.STREAM : at.TOTALS] = words
        self.state[:, at.WINDOW] = at.LONGEST_WINDOW * system.scenario.duration
        self.waiting = self.state[:, layout.waiting : layout.switches]
        self.queues = at.Queues.of(system, self.size)
        self.until = 0.0
        self._table = ConstantTable(system)

    @abstractmethod
    def _run_a_while(self, recording: Recording) -> None:
        """Call the kernel for a small part of a second, so that a run can be cancelled."""

    @property
    def constant_table(self) -> np.ndarray:
        return self._table.of(self.constants)

    def restart(self, rows: np.ndarray, times: np.ndarray) -> None:
        self.state[rows, at.TIME] = times
        self.state[rows, at.STALE] = 1

    def events(self) -> np.ndarray:
        return self.state[:, self.layout.events :]

    def advance(self, until: float, recording: Recording) -> tuple[np.ndarray, np.ndarray]:
        flags, times = self.state[:, at.FLAG], self.state[:, at.TIME]
        if until > self.until:
            flags[flags == at.REACHED] = at.RUNNING
        self.until = until
        while (flags == at.RUNNING).any():
            self._run_a_while(recording)
            if (flags > at.REACHED).any():
                self._attend(flags, times)
            if (flags == at.RUNNING).any():
                self.tick(np.where(flags == at.RUNNING, times, until).mean() / self.system.scenario.duration)
        paused = np.flatnonzero(flags == at.CHANGED)
        flags[paused] = at.RUNNING
        return paused, times[paused]

    def _attend(self, flags: np.ndarray, times: np.ndarray) -> None:
        for row in np.flatnonzero(flags == at.BAD_RATE):
            fixed = self.system.fixed_inputs(self.constants, self.switches[row])
            self.system.refuse_state(self.counts[row], times[row], fixed)
        self.runaway_time[flags == at.RUNAWAY] = times[flags == at.RUNAWAY]
        if (flags == at.QUEUE_FULL).any():
            self.queues = self.queues.doubled()
            flags[flags == at.QUEUE_FULL] = at.RUNNING
