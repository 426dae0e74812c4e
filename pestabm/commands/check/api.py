"""`check`: the stochastic engines against the ODE."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pestabm.commands.check.comparisons import DISAGREES, EngineCheck
from pestabm.commands.check.design import Design, default_replicates, default_sizes, design_for, ensemble_jobs
from pestabm.commands.check.noise import stage_obstacle
from pestabm.commands.equilibria.roots import find_equilibria
from pestabm.commands.findings import Findings
from pestabm.engines import engines
from pestabm.ensemble.cluster import Scheduler
from pestabm.ensemble.coverage import central_notes
from pestabm.ensemble.execution import Progress, execute
from pestabm.ensemble.planning import plan_job, require_whole
from pestabm.errors import InputError, require_known
from pestabm.results.labels import with_headings
from pestabm.results.statistics import standard_error
from pestabm.scenario.definition import Scenario
from pestabm.scenario.loading import load
from pestabm.wording import number

if TYPE_CHECKING:
    from pestabm.results.style import Plot

_SETTLED = 0.02  # of a species' largest density


class Check(Findings):
    """`passed` is False if an engine disagrees with the ODE in a way that small numbers do not explain."""

    _stem = "check"

    def __init__(self, scenario: Scenario, design: Design, checks: list[EngineCheck]) -> None:
        self._checks = checks
        self.passed = all(check.verdict != DISAGREES for check in checks)
        self.verdicts = {check.engine: check.verdict for check in checks}
        self._equilibrium, self.notes = _where_it_settles(design)
        if any(table.spots for table in scenario.file.arrival):
            self.notes.append(
                "Arrivals in random spots were spread evenly, because the ODE has no chance to place them."
            )
        if obstacle := stage_obstacle(scenario):
            self.notes.append(f"Variances are not compared, because {obstacle}.")
        self.notes += central_notes(scenario, "This check is") + scenario.cautions

    def summary(self) -> str:
        return "\n".join(f"{check.engine}: {check.verdict}. {check.reason}" for check in self._checks)

    def table(self) -> pd.DataFrame:
        return pd.concat([check.by_size() for check in self._checks], ignore_index=True)

    def _brief_table(self) -> pd.DataFrame:
        return with_headings(self.table(), self._checks[0].design.scenario)

    def to_dict(self) -> dict[str, Any]:
        return {
            "passed": self.passed,
            "seed": self._checks[0].runs[0].seed,
            "engines": [check.to_dict() | {"at_the_end": self._ends(check)} for check in self._checks],
            "equilibrium": self._equilibrium,
            "notes": self.notes,
        }

    def _ends(self, check: EngineCheck) -> list[dict[str, Any]]:
        """The last mean densities at each size, to set beside the equilibrium."""
        species = check.design.scenario.species
        return [
            {
                "size": size,
                "mean": dict(zip(species, run.density.values[:, -1].mean(axis=0), strict=True)),
                "standard_error": dict(zip(species, standard_error(run.density.values[:, -1]), strict=True)),
            }
            for size, run in zip(check.sizes, check.runs, strict=True)
        ]

    def plot(self) -> "Plot":
        from pestabm.commands.check.plot import plot_convergence

        return plot_convergence(self._checks, self._equilibrium)


def _where_it_settles(design: Design) -> tuple[dict[str, float] | None, list[str]]:
    """The stable equilibrium nearest to the ODE's end, if the field is left to settle."""
    scenario = design.scenario
    if any(action.rate is None for action in scenario.actions):
        return None, []
    try:
        points = find_equilibria(scenario).points
    except InputError as error:
        return None, [f"No equilibrium is compared: {error}"]
    notes = []
    if any(point.stability == "neutral" for point in points):
        notes.append(
            "The cycles are neutral: nothing pulls a run back to the ODE's orbit, so runs drift out of step and their mean "
            "flattens with time. That is a finite-size effect, and it fades as 1/size over any fixed time."
        )
    density = design.ode.density.values[0]
    scale = np.maximum(density.max(axis=0), 1e-300)

    def distance(state: dict[str, float]) -> float:
        return float(np.max(np.abs(np.array([state[name] for name in scenario.species]) - density[-1]) / scale))

    nearest = min((dict(point.state) for point in points if point.stability == "stable"), key=distance, default=None)
    if nearest is not None and distance(nearest) > _SETTLED:
        state = ", ".join(f"{name} {number(value)}" for name, value in nearest.items())
        notes.append(f"The ODE has not reached its nearest stable equilibrium ({state}) by the end of the run.")
    return nearest, notes


def check(
    scenario: Scenario | str | Path,
    engine: str | Sequence[str] | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    *,
    sizes: Sequence[float] | None = None,
    workers: int | None = None,
    scheduler: "Scheduler | None" = None,
    progress: Progress | None = None,
) -> Check:
    """Run `scenario` at growing population sizes, and return a `Check` of whether the means approach the ODE.

    `engine` is one or several stochastic engines, by default all. `sizes` are three or more multiples of the scenario's
    numbers of individuals, each run `replicates` times; by default both suit each engine's speed. `seed`, `workers`,
    `scheduler` and `progress` are as for `run`.
    """
    stochastic = [name for name, traits in engines().items() if traits.stochastic]
    chosen = [engine] if isinstance(engine, str) else list(dict.fromkeys(engine or stochastic))
    for name in chosen:
        require_known(name, stochastic, "stochastic engine")
    if sizes is not None and (len(set(sizes)) < 3 or not all(0 < size < math.inf for size in sizes)):
        raise InputError("sizes: expected three or more different positive numbers, such as 1, 4 and 16")
    scenario = load(scenario)
    design = design_for(scenario.central())
    seed = plan_job(design.scenario, "ode", seed=seed).seed
    plans = []
    for name in chosen:
        count = default_replicates(design, name) if replicates is None else require_whole("replicates", replicates, 8)
        ladder = default_sizes(design, name, count) if sizes is None else sorted(set(sizes))
        plans.append((ladder, ensemble_jobs(design.scenario, name, ladder, count, seed)))
    outcomes = iter(execute([job for _, jobs in plans for job in jobs], workers, progress, scheduler=scheduler))
    checks = [EngineCheck(design, ladder, [next(outcomes) for _ in ladder]) for ladder, _ in plans]
    return Check(scenario, design, checks)
