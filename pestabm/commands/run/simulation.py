"""One run, watched and acted on as it goes."""

import copy
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from pestabm.engines import engine_named, engines
from pestabm.engines.driver import LiveDriver, populate
from pestabm.ensemble.execution import Progress
from pestabm.ensemble.job import Job
from pestabm.ensemble.long_runs import require_memory
from pestabm.ensemble.planning import plan_job
from pestabm.ensemble.workers import all_cores
from pestabm.errors import InputError, require_known
from pestabm.io import display
from pestabm.model.definition import PEST_ROLES
from pestabm.scenario.actions.base import KINDS
from pestabm.scenario.cases import drawn_cases
from pestabm.scenario.definition import Scenario
from pestabm.scenario.loading import load
from pestabm.scenario.outputs import output_values

_SCHEDULE_KEYS = ("at", "start", "every", "until", "when", "rate", "file", "half_life")
_SCATTER = np.array([0.7548776662466927, 0.5698402909980532])  # whole multiples of these fill a square evenly


class Simulation:
    """One run of `scenario` from `seed`, to step and act on. Without `engine`, the most detailed one quick enough to watch.

    The attribute `scenario` holds the engine, the seed and every action so far, so that running it repeats this run.
    Uncertain values are those that replicate 0 draws.
    `progress` is called during long steps, and may raise to cancel; the simulation cannot go on after that.
    A copy or a pickle repeats the run so far, without `progress`.
    """

    def __init__(
        self,
        scenario: Scenario | str | Path,
        engine: str | None = None,
        seed: int | None = None,
        *,
        progress: Progress | None = None,
    ) -> None:
        scenario = load(scenario)
        job = plan_job(scenario, engine or _watchable_engine(scenario), 1, seed)
        require_memory([job], 1)
        self.engine, self.seed = job.engine, job.seed
        self.scenario = scenario.set({".engine": job.engine, ".seed": job.seed, ".replicates": 1})
        options = {"threads": all_cores()} if job.traits.takes_threads else {}
        self._cases = drawn_cases(self.scenario, job.seed, range(1))
        self._population = populate(job.system_of(0), job.engine, job.seed, [0], progress, options)
        self._driver = LiveDriver(self._population)
        self._start = self.scenario
        self._history: list[int | dict[str, Any]] = []  # the arguments of `step` and `act`

    def __reduce__(self) -> tuple[Any, ...]:
        """The engines hold compiled code, which only this process can call."""
        return Simulation, (self._start, self.engine, self.seed), (self._history, self._population.totals())

    def __setstate__(self, state: tuple[list[int | dict[str, Any]], np.ndarray]) -> None:
        history, totals = state
        for entry in history:
            if isinstance(entry, dict):
                self.act(**entry)
            else:
                self.step(entry)
        if not np.allclose(self._population.totals(), totals, rtol=1e-6, atol=1e-6):
            raise InputError(
                "this simulation does not repeat the one that was saved, which may have been cancelled, or run by "
                "another version of pestabm or on another kind of processor. Run its scenario again."
            )

    def __repr__(self) -> str:
        return f"<Simulation of {self.scenario.name}: {self.engine}, seed {self.seed}, at time {self.time:g}>"

    def _repr_html_(self) -> str:
        state = f"{self.engine}, seed {self.seed}, at time {self.time:g} of {self.scenario.duration:g}."
        stopped = "It has stopped as a runaway outbreak." if self.runaway else ""
        series = display.frame(self.series().reset_index(), 12)
        return display.card(self.scenario.title, display.text(f"{state} {stopped}"), series)

    @property
    def time(self) -> float:
        """The time reached, in the model's unit."""
        return self._driver.now

    @property
    def runaway(self) -> bool:
        """Whether the population passed the ceiling, which stops the run."""
        return not np.isnan(self._population.runaway_time[0])

    @property
    def finished(self) -> bool:
        """Whether the run has reached its duration, or stopped as a runaway."""
        return self.runaway or self.time >= self.scenario.duration

    @property
    def eradicated(self) -> bool:
        """Whether less than one pest is left, counting those that wait in a delay."""
        pests = [self.scenario.species.index(name) for name in self.scenario.model.with_role(*PEST_ROLES)]
        return bool(pests and (self._population.totals() + self._population.waiting)[0, pests].sum() < 1)

    @property
    def cost(self) -> float:
        """What the actions have cost so far."""
        return float(self._driver.spent()[1].sum())

    def step(self, outputs: int = 1) -> None:
        """Go on by `outputs` output times, or to the end."""
        times = self.scenario.times
        if not self.finished:
            self._driver.run_until(float(times[min(int(np.searchsorted(times, self.time)) + outputs, len(times) - 1)]))
            self._history.append(outputs)

    def act(self, **action: Any) -> None:
        """Do the release, spray or set with these keys now: `act(kind="release", species="sterile", number=500)`."""
        if planned := [key for key in _SCHEDULE_KEYS if key in action]:
            raise InputError(
                f"'{planned[0]}' is for actions that are planned in the scenario; this one happens once, now"
            )
        require_known(str(action.get("kind")), [kind for kind in KINDS if kind != "trap"], "kind of action")
        if self.runaway:
            raise InputError("this run has stopped as a runaway outbreak")
        extended = self.scenario.set(
            {".action": [*self.scenario.document.get("action", []), action | {"at": self.time}]}
        )
        added = extended.actions[-1]
        if list(added.table.reactions(added)):
            raise InputError(f"'{added.label}' goes on acting after it fires, so it must be planned in the scenario")
        drawn = self._driver.scenario
        self._driver.act_now(
            drawn.set({".action": [*drawn.document.get("action", []), extended.document["action"][-1]]})
        )
        self.scenario = extended
        self._history.append(copy.deepcopy(action))

    def series(self) -> pd.DataFrame:
        """Field-mean densities and the model's outputs so far, by time."""
        scenario = self.scenario
        density = self._driver.totals / scenario.field_units
        times = scenario.times[: len(density)]
        values = np.hstack([density, output_values(scenario, times, density[None], self._cases)[0]])
        return pd.DataFrame(values, pd.Index(times, name="time"), [*scenario.species, *scenario.model.outputs])

    def map(self, species: str) -> np.ndarray:
        """The densities of `species` as (y, x), from the south-west corner, with NaN outside the field."""
        return self.scenario.field.on_grid(self._counts(species) / self.scenario.cell_units)

    def positions(self, species: str) -> np.ndarray:
        """A row of [east, north] in metres for each individual of `species`. Its spot within its cell is arbitrary."""
        if not engine_named(self.engine).stochastic:
            raise InputError(f"the {self.engine} engine has densities, and no individuals")
        field, counts = self.scenario.field, self._counts(species).astype(np.intp)
        cells, index = np.repeat(np.arange(field.cells), counts), self.scenario.species.index(species)
        marks = np.arange(len(cells)) - (counts.cumsum() - counts)[cells] + 977 * cells + 131 * index
        if world := getattr(self._population, "world", None):
            marks = np.array([agent.unique_id for cell in world.cells for agent in cell.residents(index)], np.intp)
        return (
            field.centres[cells]
            + (np.outer(marks * (marks + 1) // 2 % 1_000_003, _SCATTER) % 1 - 0.5) * field.cell_size
        )

    def _counts(self, species: str) -> np.ndarray:
        require_known(species, self.scenario.species, "species")
        return self._population.counts[0, self.scenario.species.index(species)]

    def close(self) -> None:
        self._population.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _watchable_engine(scenario: Scenario) -> str:
    if scenario.file.agents.exclusive:
        return "agents"
    job = Job(scenario, "leap", 1, 0)
    unclear = any(len(process.actors) > 1 for process in scenario.model.processes)
    fitting = (
        engine.name
        for engine in sorted(engines().values(), key=lambda engine: -engine.watchable_seconds)
        if engine.watchable_seconds and not (unclear and engine.individuals)
        if replace(job, engine=engine.name).seconds_each <= engine.watchable_seconds
    )
    return next(fitting, "leap")
