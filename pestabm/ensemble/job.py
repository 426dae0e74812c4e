"""One scenario with everything decided that is needed to run it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from pestabm import limits
from pestabm.engines import Engine, engine_named
from pestabm.engines.recording import Recording
from pestabm.engines.sharing import needs_of
from pestabm.engines.system import System
from pestabm.ensemble.coverage import Ensemble
from pestabm.ensemble.forecast import Forecast, forecast
from pestabm.scenario.cases import drawn_cases, pattern_of
from pestabm.scenario.definition import Scenario

_BATCH_SECONDS = 1.0
_BATCH_WITH_DELAYS = 128
_BATCH_CELLS = 100_000
_BATCH_CONSTANTS = 10_000_000
_BUILD_SECONDS, _STOP_SECONDS = 5e-3, 5e-5


@dataclass(frozen=True)
class Job(Ensemble):
    scenario: Scenario
    engine: str
    replicates: int
    seed: int
    keep_maps: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)  # for the engine
    remarks: list[str] = field(default_factory=list)  # why the engine was chosen
    label: str = ""  # put before an error, where several jobs run together
    optional: bool = False  # whether the others go on if it fails
    first: int = 0  # the number of its first replicate, where it goes on from another job

    @cached_property
    def traits(self) -> Engine:
        return engine_named(self.engine)

    @property
    def stochastic(self) -> bool:
        return self.traits.stochastic

    @cached_property
    def shares_batches(self) -> bool:
        """Whether its replicates draw values, and yet run side by side."""
        if not self.scenario.uncertainty or self.traits.shares_batches is None or self.options:
            return False
        needs = needs_of(self.scenario, System(pattern_of(self.scenario)))
        return needs is not None and needs.issubset(self.traits.shares_batches)

    @property
    def runs_alone(self) -> bool:
        """Whether each replicate needs a scenario of its own."""
        return bool(self.scenario.uncertainty) and not self.shares_batches

    @property
    def holds_gil(self) -> bool:
        if self.shares_batches:
            return False
        return self.traits.holds_gil or (self.runs_alone and self.scenario.field.cells == 1)

    @cached_property
    def forecast(self) -> Forecast:
        return forecast(self.scenario)

    @cached_property
    def ceiling(self) -> float:
        if self.scenario.file.ceiling is None and self.traits.ceilings:
            return self.forecast.ceiling(*self.traits.ceilings)
        return self.scenario.file.ceiling or limits.INDIVIDUALS

    @property
    def can_be_forecast(self) -> bool:
        """The forecast knows nothing of what individuals add to the rates, which may hold an outbreak back."""
        agents = self.scenario.file.agents
        return not (self.options or agents.factors or agents.stage_shapes)

    @property
    def most_agents(self) -> float | None:
        """How many are sure enough to be alive at once; None in an engine that has none."""
        if not self.traits.individuals:
            return None
        start = float(self.scenario.starting_density().sum()) * self.scenario.cell_units
        return min(self.forecast.peak, self.ceiling) if self.can_be_forecast else start

    @cached_property
    def system(self) -> System:
        return System(pattern_of(self.scenario), self.ceiling)

    def system_of(self, replicate: int) -> System:
        """With the values that it draws."""
        cases = drawn_cases(self.scenario, self.seed, range(replicate, replicate + 1))
        return System(cases.scenario_of(0), self.ceiling)

    def forget_system(self) -> None:
        """Free what a finished job holds for each cell."""
        vars(self).pop("system", None)

    def __getstate__(self) -> dict[str, Any]:
        kept = {name: value for name, value in vars(self).items() if name != "system"}
        return kept | {"ceiling": self.ceiling, "traits": self.traits}

    def events_in(self, forecast: Forecast) -> float:
        """As the engine counts them: an agent passes through a stage in one step."""
        return forecast.events + (0 if self.traits.individuals else forecast.steps_in_stages)

    @property
    def seconds_an_event(self) -> float:
        """By the engine's rough costs, as are the times below. 0 if its cost does not follow the events."""
        seconds = self.traits.seconds
        if self.scenario.field.cells > 1:
            return seconds.event_on_grid or seconds.event
        if not seconds.event_in_lanes:
            return seconds.event
        each = seconds.event_in_lanes if self.replicates > 8 and not self.runs_alone else seconds.event
        return each * (1 + sum(stage.shape for stage in self.scenario.model.stages) / 10)  # it looks through every part

    @property
    def _placing_seconds(self) -> float:
        each = self.traits.seconds.individual
        return each and each * self.forecast.supplied

    @property
    def event_seconds(self) -> float:
        """The part of `seconds_each` that grows with the number of individuals."""
        return self.seconds_an_event and self.seconds_an_event * self.events_in(self.forecast) + self._placing_seconds

    @property
    def setup_seconds(self) -> float:
        """To build one replicate, and to place its individuals."""
        return self.traits.seconds.start + (_BUILD_SECONDS if self.runs_alone else 0) + self._placing_seconds

    @property
    def seconds_each(self) -> float:
        """For one replicate on one core."""
        scenario, seconds, each_cell = self.scenario, self.traits.seconds, self.traits.seconds.cell
        if seconds.cell_step:
            hops = scenario.move_rates.max() * scenario.duration
            steps = max(len(scenario.times), 50, 5 * self.forecast.turnover, hops)
            parts = sum(stage.shape for stage in scenario.model.stages)
            each_cell += seconds.cell_step * steps * (len(scenario.model.processes) + parts + 2)
        start = seconds.start
        if self.runs_alone:  # its scenario is built, and it shares no stop's work with others
            start += _BUILD_SECONDS + _STOP_SECONDS * (len(scenario.times) + len(scenario.parameters.change_times))
        return start + self.event_seconds + each_cell * scenario.field.cells

    @property
    def seconds(self) -> float:
        """For all replicates."""
        return self.replicates * self.seconds_each

    @property
    def most_seconds(self) -> float:
        """If the forecast has missed an outbreak."""
        return self.seconds + (self.event_seconds and self.replicates * self.event_seconds * (self.forecast.leeway - 1))

    def batch_size(self, workers: int) -> int:
        if self.traits.largest_batch == 1 and not self.scenario.uncertainty:
            return 1
        cells, size = self.scenario.field.cells, _BATCH_SECONDS / self.seconds_each
        if not self.scenario.uncertainty:
            size = min(size, self.traits.largest_batch)
        if cells == 1 and not self.runs_alone:
            size = max(size, self.traits.smallest_mixed_batch)
        most = min(_BATCH_CELLS / cells, 4e6 / len(self.scenario.times))
        if any(self.scenario.delays):
            most = _BATCH_WITH_DELAYS
        if self.shares_batches:
            most = min(most, _BATCH_CONSTANTS / len(self.system.change_times) / (len(self.system.constant_names) + 1))
        rounds = math.ceil(self.replicates / (workers * max(1, min(size, most))))
        return math.ceil(self.replicates / (workers * rounds))

    def empty_recording(self) -> Recording:
        return Recording(self.scenario, len(self.system.reactions), self.replicates, self.keep_maps)
