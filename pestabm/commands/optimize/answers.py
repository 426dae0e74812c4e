"""The plans that optimal control, feedback and a search among runs find."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from pestabm.commands.candidates import announced
from pestabm.commands.optimize.feedback import NEAR, Loop
from pestabm.commands.optimize.plan import Plan
from pestabm.commands.optimize.search import TRIALS_PER_SIZE, Found, Search, combinations, fewest_runs, typical_settings
from pestabm.commands.optimize.trials import MOST_BENEFIT, Evaluator, Trial, candidate, in_words
from pestabm.ensemble.checkpoint import Checkpoint, job_settings
from pestabm.ensemble.cluster import Scheduler
from pestabm.ensemble.execution import Progress, execute_on, pool_for
from pestabm.ensemble.job import Job
from pestabm.ensemble.outcome import Outcome
from pestabm.ensemble.planning import checked_workers, plan_job
from pestabm.results.loss import NET_BENEFIT
from pestabm.results.result import Result
from pestabm.results.statistics import chance, interval_columns
from pestabm.scenario.definition import Scenario
from pestabm.scenario.description import describe_action
from pestabm.scenario.overrides import position_of
from pestabm.scenario.schema import Question
from pestabm.wording import joined, number, percent, plural

if TYPE_CHECKING:
    from pestabm.commands.optimize.control import Solution
    from pestabm.results.style import Plot

_USUAL_RUNS = 100


class ControlPlan(Plan):
    """The table gives each control's value from each time until the next."""

    method = "control"

    def __init__(self, question: Question, solution: "Solution") -> None:
        super().__init__(solution.plan, solution.measured.value, solution.notes)
        self._question, self._solution, self._integral = question, solution, solution.objective

    def _answer(self) -> str:
        solution, scenario = self._solution, self.scenario
        resting = solution.at_lower_bounds
        against = f", against {number(resting.value)} with the controls at their lower bounds" if resting else ""
        converged = sum(value is not None for value in solution.starts)
        count = solution.measured.released
        released = f" The plan releases {number(count)} individuals." if count else ""
        return (
            f"The least integral of {solution.objective.text} found over {scenario.duration:g} "
            f"{plural(scenario.model.time_unit)} is {number(self.objective)}{against}.{released} "
            f"{converged} of {len(solution.starts)} starts converged, and the ode engine confirms the value."
        )

    def _recommendation(self) -> str:
        count, length = self._solution.measured.released, self.scenario.duration
        span = f"over {length:g} {plural(self.scenario.model.time_unit)}"
        how = f"{joined(list(self._solution.controls))} as the figure below shows"
        return f"Release {number(count)} individuals {span}, varying {how}." if count else f"Vary {how}, {span}."

    def table(self) -> pd.DataFrame:
        return pd.DataFrame({"time": self._solution.times, **self._solution.controls})

    def to_dict(self) -> dict[str, Any]:
        solution = self._solution
        return super().to_dict() | {
            "minimize": solution.objective.text,
            "objective_at_lower_bounds": solution.at_lower_bounds and solution.at_lower_bounds.value,
            "released": solution.measured.released,
            "times": solution.times.tolist(),
            "controls": {name: values.tolist() for name, values in solution.controls.items()},
            "solver": {"starts": solution.starts, "steps": solution.steps, "objective": solution.solver_value},
        }

    def plot(self) -> "Plot":
        from pestabm.commands.optimize.plot import plot_control

        solution = self._solution
        resting = solution.at_lower_bounds.density if solution.at_lower_bounds else None
        return plot_control(self.scenario, self._question.controls, solution.measured.density, resting)


def control_plan(
    scenario: Scenario, question: Question, progress: Progress | None, checkpoint: Checkpoint
) -> ControlPlan:
    from pestabm.commands.optimize.control import solve_control  # only here, since CasADi is slow to load

    def poll(share: float) -> None:
        checkpoint.save_if_due()
        if progress:
            progress(share)

    return ControlPlan(question, solve_control(scenario, question, poll, checkpoint))


class FeedbackPlan(Plan):
    """The release is max(0, steady_release − gain · (state − target)). The table has a row for each species."""

    method = "feedback"

    def __init__(self, question: Question, loop: Loop, notes: list[str]) -> None:
        super().__init__(loop.plan, loop.measured.value, notes)
        self._question, self._loop, self._integral = question, loop, loop.objective

    def _answer(self) -> str:
        loop, model, duration = self._loop, self.scenario.model, self.scenario.duration
        ((held, level),) = self._question.hold.items()
        if loop.settles_at is None:
            outcome = "From this start the loop does not reach that level."
        else:
            outcome = (
                f"From this start {held} stays within {percent(NEAR)} of that level from {model.time_unit} "
                f"{number(loop.settles_at, 3)}{', which is after the run ends' if loop.settles_at > duration else ''}."
            )
        return (
            f"To hold {held} at {level:g} {model.density_unit}, release {self._question.release} at max(0, "
            f"{number(loop.regulator.steady)} − gain · (state − target)) {model.density_unit} and {model.time_unit}. "
            f"{outcome} The run releases {number(loop.measured.released)} individuals, and its quadratic cost is "
            f"{number(self.objective)}."
        )

    def _recommendation(self) -> str:
        ((held, level),) = self._question.hold.items()
        aim = f"{held} at {level:g} {self.scenario.model.density_unit}"
        if self._loop.settles_at is None:
            return f"Do not rely on this plan: from this start, releases of {self._question.release} do not hold {aim}."
        return f"Release {self._question.release} continuously, at a rate that follows the counts, to hold {aim}."

    def table(self) -> pd.DataFrame:
        regulator, density = self._loop.regulator, self._loop.measured.density
        columns = {"target": regulator.target, "gain": regulator.gain, "start": density[0], "final": density[-1]}
        return pd.DataFrame({"species": self.scenario.species, **columns})

    def to_dict(self) -> dict[str, Any]:
        loop, table = self._loop, self.table().set_index("species")
        return super().to_dict() | {
            "target": table["target"].to_dict(),
            "steady_release": loop.regulator.steady,
            "gain": table["gain"].to_dict(),
            "settles_at": loop.settles_at,
            "released": loop.measured.released,
        }

    def plot(self) -> "Plot":
        from pestabm.commands.optimize.plot import plot_feedback

        loop = self._loop
        target, steady = loop.regulator.target.tolist(), loop.regulator.steady
        return plot_feedback(self.scenario, loop.measured.density, loop.release, target, steady)


class SearchPlan(Plan):
    """`settings` are the keys that the search chose. The table has a row for each choice, or else for each size tried."""

    method = "search"

    def __init__(self, question: Question, minimized: str, evaluator: Evaluator, found: Found) -> None:
        best = found.best
        self.settings = dict(best.settings)
        self._question, self._minimized, self._found, self._job = question, minimized, found, evaluator.job
        self._by_size = not question.choose and question.minimize is None
        objective = next(iter(self.settings.values())) if self._by_size else best.mean
        super().__init__(evaluator.scenario(best.settings), float(objective), found.notes)
        self._runs = evaluator.runs_of(best)

    def _answer(self) -> str:
        question, best = self._question, self._found.best
        lines = [f"The best plan has {in_words(self.settings)}."]
        runs = "In the ODE" if best.deterministic else f"In {len(best.met):,} fresh {self._job.engine} runs"
        name, figures = self._judged(best)
        value = number(figures[0], 4)
        if best.deterministic:
            lines.append(f"{runs} {name} is {value}{', and the goal is met' if question.goal else ''}.")
        else:
            low, high = (number(end, 4) for end in figures[1:])
            spread = f" (95% interval {low} to {high})" if low != high else ""
            lines.append(f"{runs}, {name} averages {value}{spread}.")
            if question.goal:
                low, high = map(percent, best.interval())
                lines.append(
                    f"They meet '{question.goal}' in {percent(best.share)} (95% interval {low} to {high}); "
                    f"{percent(question.chance)} was wanted."
                )
        if self._found.too_small is not None and not best.deterministic:
            key = next(iter(question.smallest))
            lines.append(
                f"The least {key} that would do lies between {self._found.too_small:,.6g} and {self.settings[key]:,.6g}."
            )
        return " ".join(filter(None, [*lines, self._job.coverage.sentence]))

    def _judged(self, trial: Trial) -> tuple[str, tuple[float, float, float]]:
        """What picks the best plan, and its estimate. The least of minus the net benefit is the most of it."""
        mean, low, high = trial.estimate
        if self._minimized == MOST_BENEFIT:
            return NET_BENEFIT, (0.0 - mean, 0.0 - high, 0.0 - low)
        return self._minimized, (mean, low, high)

    def _recommendation(self) -> str:
        scenario, paths = self.scenario, [key.lstrip(".").split(".") for key in self.settings]
        if any(path[0] != "action" or len(path) < 3 for path in paths):
            return f"Use the plan with {in_words(self.settings)}."
        positions = sorted({position_of(list(scenario.document["action"]), path[1]) for path in paths})
        text = "; and ".join(
            describe_action(scenario.actions[position], scenario, brief=True) for position in positions
        )
        others = ", with the rest of the plan as it is" if len(positions) < len(scenario.actions) else ""
        return f"{text[0].upper()}{text[1:]}{others}."

    def _odds(self) -> list[str]:
        best, goal = self._found.best, self._question.goal
        if not goal:
            return []
        low, high = map(percent, best.interval())
        return [
            f"It meets the goal '{goal}' in {best.met.sum():,} of {len(best.met):,} fresh runs, a chance of "
            f"{percent(best.share)} (95% interval {low} to {high}); {percent(self._question.chance)} was wanted."
        ]

    @cached_property
    def _result(self) -> Result:
        job, outcome, companions = self._runs
        return Result(outcome, job, companions, **self._workers)

    def _rows(self, trials: list[Trial]) -> pd.DataFrame:
        table = pd.DataFrame([self._row(trial) for trial in dict.fromkeys([*trials, self._found.best])])
        spare = [
            name for name in table if name.endswith(("_low", "_high", "seed", "runs")) and name not in self.settings
        ]
        return table.drop(columns=spare if self._found.best.deterministic else [])

    def _row(self, trial: Trial) -> dict[str, Any]:
        row = {key: value if isinstance(value, int | float) else str(value) for key, value in trial.settings.items()}
        estimates = {}
        if self._question.goal and trial.deterministic:
            row["meets_goal"] = bool(trial.met.all())
        elif self._question.goal:
            estimates["chance"] = (trial.share, *trial.interval())
        name, judged = self._judged(trial)
        estimates[name if name.isidentifier() and name not in row else "minimized"] = judged
        for name, figures in estimates.items():
            row |= interval_columns(name, figures)
        return row | {
            "runs": len(trial.met),
            "runaways": trial.runaways,
            "seed": trial.seed,
            "answer": trial is self._found.best,
        }

    def table(self) -> pd.DataFrame:
        if self._question.choose:
            return self._rows(self._found.finalists)
        return self._rows(sorted(self._found.tried, key=lambda trial: list(trial.settings.values())))

    def to_dict(self) -> dict[str, Any]:
        question, found = self._question, self._found
        document: dict[str, Any] = {"settings": self.settings, "engine": self._job.engine}
        document |= {"replicates": self._job.replicates, "seed": self._job.seed, "confirming_seed": found.best.seed}
        document["chances_cover"] = self._job.coverage.names
        mean, low, high = found.best.estimate
        document["minimized"] = {"formula": self._minimized, "mean": mean, "low": low, "high": high}
        if found.best.skipped:
            document["minimized"]["gaps"] = len(found.best.skipped)
        if question.goal:
            met = chance(found.best.met, found.best.deterministic)
            plainly = {"met": bool(found.best.met.all())} if found.best.deterministic else {}
            document["goal"] = {"formula": question.goal, "wanted": question.chance, **met, **plainly}
            if found.best.goal_gaps:
                document["goal"]["gaps"] = found.best.goal_gaps
        for key, (lowest, _) in question.smallest.items():
            low = lowest if found.too_small is None else found.too_small
            document["smallest"] = {"key": key, "low": low, "high": self.settings[key]}
        return super().to_dict() | document | {"candidates": self._rows(found.tried).to_dict("records")}

    def plot(self) -> "Plot":
        from pestabm.commands.optimize.plot import plot_search

        return plot_search(self._found, self._question, self._minimized, self._job.coverage)


def search_plan(
    scenario: Scenario,
    question: Question,
    engine: str | None,
    replicates: int | None,
    seed: int | None,
    workers: int | None,
    scheduler: "Scheduler | None",
    progress: Progress | None,
    checkpoint: Checkpoint,
) -> SearchPlan:
    if replicates is None:
        # A rare draw can need a far larger plan, so few runs would give a far too cautious answer.
        spare = 5 if scenario.uncertainty else 2
        needed = spare * fewest_runs(question.chance) if question.goal and question.chance < 1 else 2
        replicates = max(scenario.file.replicates or _USUAL_RUNS, needed)
    expected = len(combinations(question)) * (TRIALS_PER_SIZE if question.smallest else 1) + 1
    typical = [candidate(scenario, settings) for settings in typical_settings(question)]
    job = plan_job(scenario, engine, replicates, seed, ensembles=expected, typical=typical, checkpoint=checkpoint)
    untreated = [replace(job, scenario=typical[0].untreated())] if typical[0].actions else []
    job = announced(job, typical, expected, workers, scheduler, untreated)
    checkpoint.require_same("optimize", job_settings(job))
    furthest = 0.0

    def run(part: Job) -> Outcome:
        def report(share: float) -> None:
            nonlocal furthest
            done = evaluator.ensembles - 1 + (part.first + share * part.replicates) / job.replicates
            furthest = max(furthest, done / max(expected + 1, evaluator.ensembles + 1))
            if progress:
                progress(furthest)

        (outcome,) = execute_on(pool, [part], report, checkpoint)
        assert outcome is not None
        return outcome

    priced = any(action.table.has_price for action in scenario.actions)
    weighed = question.choose and scenario.file.economics.loss is not None
    minimized = question.minimize or (MOST_BENEFIT if weighed else "cost" if priced else "released")
    evaluator = Evaluator(job, question.goal, minimized, run, checkpoint)
    search = Search(question, evaluator)
    # One set of workers serves every look at every candidate, since processes are slow to start.
    all_work = replace(job, scenario=typical[-1], replicates=job.replicates * (expected if job.varies else 1))
    with pool_for([all_work], checked_workers(workers), scheduler) as pool:
        return SearchPlan(question, minimized, evaluator, search.run())
