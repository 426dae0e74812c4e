"""`pestabm.compare`."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from pestabm import limits
from pestabm.commands.candidates import lean, method_of, part_of, plan_candidates
from pestabm.commands.compare.effects import Course, course_of, for_means, is_priced, paired, summarize
from pestabm.commands.compare.plans import Lineup, is_optimized, line_up, named_plans
from pestabm.commands.compare.recommendation import Recommendation
from pestabm.commands.compare.tables import legend, readable_tables
from pestabm.commands.compare.verdict import comparison_notes, leaders, listed, shared_notes, verdict
from pestabm.commands.findings import Advice
from pestabm.commands.optimize.api import optimize
from pestabm.commands.optimize.plan import Plan
from pestabm.engines import engine_named
from pestabm.ensemble.checkpoint import CheckpointSource, Step, job_settings, keeping, scenario_settings
from pestabm.ensemble.cluster import Scheduler
from pestabm.ensemble.coverage import Coverage
from pestabm.ensemble.execution import Progress, execute_each
from pestabm.ensemble.job import Job
from pestabm.ensemble.outcome import Outcome
from pestabm.errors import InputError, located
from pestabm.io.files import shortened
from pestabm.results.brief import Brief, basis_of, odds_in_words
from pestabm.results.measures import require_sound_loss
from pestabm.scenario.definition import Scenario
from pestabm.scenario.description import input_tables
from pestabm.scenario.loading import load

if TYPE_CHECKING:
    from pestabm.results.style import Plot

Source: TypeAlias = Scenario | str | Path
_OPTIMIZING_SHARE = 0.7  # of the progress bar


class Comparison(Advice):
    """`scenarios` holds each plan by name, ready to run. docs/reference/results.md defines the table's columns."""

    _stem = "compare"

    def __init__(self, job: Job, lineup: Lineup, courses: dict[str, Course], objectives: dict[str, float]) -> None:
        self.scenarios = lineup.scenarios
        self.engine, self.replicates, self.seed = job.engine, job.replicates, job.seed
        self._coverage = Coverage.of(job.stochastic, self.scenarios.values())
        self.notes = lineup.notes + comparison_notes(courses, self._coverage)
        self._job, self._courses, self._baselines = job, courses, lineup.baselines
        self._runs = paired(courses, lineup.baselines)
        runs = for_means(self._runs, courses, lineup.baselines)
        self._table = summarize(runs, lineup.baselines, is_priced(courses), not job.varies, job.seed)
        if objectives:
            self._table["objective"] = self._table["plan"].map(objectives)
        self._untreated = {name for name, baseline in lineup.baselines.items() if name == baseline}
        self._advice = Recommendation(courses, lineup.baselines, job.varies)

    def table(self) -> pd.DataFrame:
        """A row for each plan, with means and their 95% confidence intervals."""
        return self._table.copy()

    def measures(self) -> pd.DataFrame:
        """A row for each plan and replicate."""
        return pd.concat(self._runs, names=["plan"]).reset_index()

    def summary(self) -> str:
        """What to do, what was found and how it was run, in a few sentences."""
        return f"{self._verdict()} {method_of(self._job, self._coverage)}"

    def _verdict(self) -> str:
        return " ".join(filter(None, [self._advice.sentence, self._advice.unprofitable, self._by_pests()]))

    def _by_pests(self) -> str:
        return verdict(self._table, self._untreated, self._job.scenario.model.time_unit)

    def _brief(self) -> Brief:
        advice, report = self._advice, self.to_dict()
        treated = {name: plan for name, plan in self.scenarios.items() if name not in self._untreated}
        chosen = treated[advice.plan or next(iter(treated))]
        tables, leaders = readable_tables(report, self.scenarios)
        actions = {name: input_tables(plan)["actions"] for name, plan in treated.items()}
        rows = [[name, *row] for name, (_, own) in actions.items() for row in own]
        tables["The plans"] = ["Plan", *next(iter(actions.values()))[0]], rows
        titles = {plan.title.removesuffix(f": {name}") for name, plan in treated.items()}  # as a variant's ends
        return Brief(
            titles.pop() if len(titles) == 1 else "Plans compared",
            advice.sentence,
            advice.plan is None,
            odds_in_words(self._coverage, *advice.odds),
            advice.cost,
            [*basis_of(chosen), f"Only these plans were compared: {listed(list(treated))}."],
            [method_of(self._job, self._coverage), self._by_pests(), *advice.doubts, *(f"{it}." for it in leaders)],
            dict(tables),
            " ".join(legend(report)),
        )

    def to_dict(self) -> dict[str, Any]:
        model, files = self._job.scenario.model, plan_files(self.scenarios)
        rows = self._table.to_dict("records")
        return {
            "engine": self.engine,
            "replicates": self.replicates,
            "seed": self.seed,
            "time_unit": model.time_unit,
            "density_unit": model.density_unit,
            "verdict": self._verdict(),
            "recommended": self._advice.plan,
            "warning": "" if self._advice.plan else self._advice.sentence,
            "currency": self._job.scenario.file.economics.currency,
            "chances_cover": self._coverage.names,
            "best": leaders(self._table),
            "plans": [row | {"untreated": self._baselines[row["plan"]], "file": files[row["plan"]]} for row in rows],
            "notes": self.notes,
        }

    def plot(self) -> "Plot":
        from pestabm.commands.compare.plot import plot_comparison

        return plot_comparison(self._table, self._courses, self._untreated, self._coverage)

    def _files(self) -> dict[str, bytes]:
        files = super()._files()
        settled = {".engine": self.engine} | (
            {".replicates": self.replicates, ".seed": self.seed} if self._job.varies else {}
        )
        for name, file in plan_files(self.scenarios).items():
            files |= self.scenarios[name].set(settled | {".variants": None}).files(file)
        return files

    def _brief_table(self) -> pd.DataFrame:
        """The report's tables as one, without the intervals."""
        tables = readable_tables(self.to_dict(), self.scenarios)[0].values()
        columns = {head: cells for heads, rows in tables for head, *cells in zip(heads, *rows, strict=True)}
        return pd.DataFrame(columns).map(lambda cell: cell.partition("\n")[0])

    def __repr__(self) -> str:
        return "\n".join([self.summary(), self._brief_table().to_string(index=False), *self.notes])


def plan_files(names: Iterable[str]) -> dict[str, str]:
    """For each plan, a file name that is safe and distinct on every system."""
    files: dict[str, str] = {}
    for name in names:
        stem = shortened("-".join(["plan", *re.findall(r"\w+", name.lower()[:60])]), 200)
        while f"{stem}.toml" in files.values():
            stem += "_"
        files[name] = f"{stem}.toml"
    return files


def lineup_of(scenarios: Source | Iterable[Source] | Mapping[str, Source]) -> Lineup:
    if isinstance(scenarios, Mapping):
        plans = {str(name): load(source) for name, source in scenarios.items()}
    else:
        plans = named_plans([load(one) for one in ([scenarios] if isinstance(scenarios, Source) else scenarios)])
    if len(plans) > limits.CANDIDATES:
        raise InputError(f"{len(plans):,} plans are above the limit of {limits.CANDIDATES:,}")
    for name, plan in plans.items():
        with located(name):
            require_sound_loss(plan)
    return line_up(plans)


def compare(
    scenarios: Source | Iterable[Source] | Mapping[str, Source],
    engine: str | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    *,
    workers: int | None = None,
    scheduler: "Scheduler | None" = None,
    checkpoint: CheckpointSource = None,
    progress: Progress | None = None,
) -> Comparison:
    """Run plans beside no treatment on one seed, and return their `Comparison`.

    `scenarios` is one scenario with variants, a list, or a mapping by name. A plan whose [optimize] table has
    `controls` or `hold` is optimized first. `engine`, `replicates`, `seed`, `workers`, `scheduler`, `checkpoint` and
    `progress` are as for `run`.
    """
    with keeping(checkpoint) as kept:
        if engine is not None:
            engine_named(engine)
        lineup = lineup_of(scenarios)
        kept.require_same("compare", {"set of plans": ["", "\n".join(map(repr, lineup.scenarios))]})
        for name, scenario in lineup.scenarios.items():
            with kept.within(name):
                kept.require_same("compare", scenario_settings(scenario))
        asking = {name: scenario for name, scenario in lineup.scenarios.items() if is_optimized(scenario)}
        spent = _OPTIMIZING_SHARE if asking else 0.0
        optimized: dict[str, Plan] = {}
        for done, (name, scenario) in enumerate(asking.items()):
            with located(name), kept.within(f"optimizing {name}"):
                report = part_of(progress, spent * done / len(asking), spent / len(asking))
                optimized[name] = optimize(scenario, checkpoint=kept, progress=report)
        plans = lineup.scenarios | {name: plan.scenario for name, plan in optimized.items()}
        pattern = plan_candidates(list(plans.values()), len(plans), engine, replicates, seed, workers, scheduler, kept)
        kept.require_same("compare", job_settings(pattern))
        # The runs' own cautions tell how the files were read.
        own = {
            name: [note for note in plan.notes if note not in asking[name].cautions] for name, plan in optimized.items()
        }
        notes = lineup.notes + shared_notes(own)
        if engine is None and len({scenario.file.engine for scenario in plans.values()} - {None}) > 1:
            notes.append(f"The scenarios name different engines. All were run with {pattern.engine}; --engine chooses.")
        if optimized and pattern.varies:
            notes.append("Optimized plans, and their objectives, come from the ODE.")
        jobs = [replace(pattern, scenario=lean(scenario), label=name) for name, scenario in plans.items()]
        steps = execute_each(
            jobs, len(jobs), _course_step, workers, part_of(progress, spent, 1 - spent), scheduler, kept
        )
        courses = {job.label: Course(job.scenario, **step) for job, step in zip(jobs, steps, strict=True)}
        objectives = {name: plan.objective for name, plan in optimized.items()}
        return Comparison(pattern, Lineup(plans, lineup.baselines, notes), courses, objectives)


def _course_step(outcome: Outcome) -> Step:
    return {name: value for name, value in vars(course_of(outcome)).items() if name != "scenario"}
