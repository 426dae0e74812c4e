"""What `optimize` returns, whichever question it was asked."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import pandas as pd

from pestabm.commands.candidates import lean
from pestabm.commands.findings import Advice
from pestabm.commands.optimize.objective import Objective
from pestabm.commands.optimize.replay import Replay, closely_watched
from pestabm.ensemble.checkpoint import CheckpointSource, job_settings, keeping, scenario_settings
from pestabm.ensemble.cluster import Scheduler, is_closed
from pestabm.ensemble.execution import Progress, execute
from pestabm.ensemble.job import Job
from pestabm.ensemble.long_runs import announce
from pestabm.ensemble.planning import plan_job
from pestabm.io.display import readable_rows
from pestabm.results.brief import Brief, basis_of, odds_in_words
from pestabm.results.loss import LOSS_AVERTED, NET_BENEFIT
from pestabm.results.result import Result
from pestabm.results.summary import Summary
from pestabm.scenario.definition import Scenario
from pestabm.scenario.description import input_tables
from pestabm.scenario.mixing import well_mixed

PLAN_FILE = "plan.toml"
_MOST_ROWS = 24  # of the table in the report
_AGENT_RUNS = 10  # `run` makes one, which would give the gap no interval


class Plan(Advice):
    """`scenario` is the plan, ready to run, and `objective` is the value that was made least."""

    _stem = "optimize"
    method: ClassVar[str]
    replayed: Replay | None = None
    _integral: Objective | None = None  # of a plan that was worked out on the well-mixed ODE

    def __init__(self, scenario: Scenario, objective: float, notes: list[str]) -> None:
        self.scenario = scenario
        self.objective = objective
        self.notes = notes
        self._workers: dict[str, Any] = {}
        self._replicates: int | None = None
        self._seed: int | None = None

    @abstractmethod
    def _answer(self) -> str:
        """To the question that was asked, in a few sentences."""

    def _recommendation(self) -> str:
        """What to do, in one sentence."""
        return self._answer().split(". ")[0].rstrip(".") + "."

    def _odds(self) -> list[str]:
        """Of meeting the goal."""
        return []

    @cached_property
    def _result(self) -> Result:
        """The runs from which the plan's orders and worth are read, made when they are first needed."""
        plain = self.scenario.set({".agents": None}) if self.scenario.file.agents.exclusive else self.scenario
        job = plan_job(lean(plain), "ode", self._replicates, self._seed or plain.file.seed or 0)
        workers = {} if is_closed(self._workers.get("scheduler")) else self._workers
        return Result(execute([job], **workers)[0], job, **workers)

    @cached_property
    def _outlook(self) -> Summary:
        return self._result.summary()

    def summary(self) -> str:
        """The answer in a few sentences. If the plan does not pay, or does no better than nothing, that comes first."""
        worth = self._outlook.worth
        return " ".join(filter(None, [self._outlook.warning, self._answer(), worth.payoff if worth else ""]))

    def schedule(self) -> pd.DataFrame:
        """The orders of schedule.csv, as `Result.schedule` gives them."""
        return self._result.schedule()

    def _brief(self) -> Brief:
        outlook, worth, orders = self._outlook, self._outlook.worth, self._outlook.orders
        found = f"The best that was found: {self._recommendation()}" if outlook.warning else ""
        rows, remark = readable_rows(self._brief_table(), _MOST_ROWS)
        tables = {"The plan": input_tables(self.scenario)["actions"], "Beside no treatment": outlook.table()}
        tables["What was worked out"] = [*map(str, self._brief_table().columns)], rows
        odds = odds_in_words(self._result.coverage, *self._odds(), worth.odds if worth else "")
        replayed = self.replayed.summary() if self.replayed else ""
        return Brief(
            self.scenario.title,
            outlook.warning or self._recommendation(),
            bool(outlook.warning),
            replayed if replayed and not self._result.varies else odds,
            " ".join(filter(None, [orders.cost if orders else "", worth.payoff if worth else ""]))
            or "The plan has no priced actions.",
            [found, *basis_of(self.scenario), f"{outlook.method}."],
            [self._answer(), outlook.course, replayed],
            tables,
            f"{outlook.legend} {remark}".strip(),
            orders,
        )

    def replay(
        self,
        engine: str,
        replicates: int | None = None,
        seed: int | None = None,
        *,
        workers: int | None = None,
        scheduler: "Scheduler | None" = None,
        checkpoint: CheckpointSource = None,
        progress: Progress | None = None,
    ) -> Replay:
        """Run the plan on its own field in `engine`, with arguments as for `run`. Returns the `Replay`, kept in `replayed`.

        A plan that was worked out on the well-mixed ODE is set beside that, and any other beside its own field's ODE.
        """
        scenario, objective = self.scenario, self._integral
        with keeping(checkpoint) as kept:
            job = plan_job(scenario, engine, replicates, kept.seed_for([scenario], seed))
            if replicates is None and job.traits.individuals and job.replicates == 1:
                job = replace(job, replicates=_AGENT_RUNS)
            watched = closely_watched(scenario, objective, job.replicates)
            job = replace(job, scenario=watched)
            jobs = [
                replace(job, engine=announce([job], workers, scheduler, stacklevel=2, option="replay")),
                Job(well_mixed(watched.central()) if objective else watched.central(), "ode", 1, job.seed),
            ]
            kept.require_same("optimize", {"seed": job.seed})
            with kept.within("replay"):
                kept.require_same("optimize", scenario_settings(scenario) | job_settings(jobs[0]))
                runs, ode = execute(jobs, workers, progress, scheduler=scheduler, checkpoint=kept)
            self.replayed = Replay(runs, ode, objective)
        return self.replayed

    def to_dict(self) -> dict[str, Any]:
        document = {"method": self.method, "objective": self.objective, "summary": self.summary(), "notes": self.notes}
        outlook = self._outlook
        document |= {name: outlook.treated[name] for name in (LOSS_AVERTED, NET_BENEFIT) if name in outlook.treated}
        document |= {"warning": outlook.warning} | ({"orders": outlook.orders.to_dict()} if outlook.orders else {})
        return document | ({"replay": self.replayed.to_dict()} if self.replayed else {})

    def _files(self) -> dict[str, bytes]:
        files = super()._files() | self.scenario.files(PLAN_FILE) | (self.replayed._files() if self.replayed else {})
        return files | (self._outlook.orders.files() if self._outlook.orders else {})

    def _cautions(self) -> list[str]:
        return [*self.notes, *(self.replayed.notes if self.replayed else [])]

    def __repr__(self) -> str:
        return "\n".join([self.summary(), *self.notes])
