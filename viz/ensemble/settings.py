"""The engine, runs and seed that the Ensemble page uses, and what its parts share."""

from dataclasses import dataclass, replace
from functools import partial
from time import monotonic
from typing import Any

import solara

import pestabm
from pestabm import InputError, Scenario

from ..session import Session, saved_files, zipped
from ..state import lasting
from ..task import Task
from ..widgets.display import Box, Button, Working
from ..widgets.inputs import Choice, NumberInput

DPI = 120
ENGINES = {
    "automatic": "Automatic",
    "gillespie": "gillespie: exact",
    "leap": "leap: fast for many",
    "agents": "agents: individuals",
    "ode": "ode: no luck",
}


@dataclass(frozen=True)
class Method:
    engine: str
    runs: int
    seed: int

    @property
    def arguments(self) -> tuple[str | None, int, int]:
        return None if self.engine == "automatic" else self.engine, self.runs, self.seed


class Settings:
    """They start as the scenario's own. What the user changes is remembered for each scenario."""

    def __init__(self, session: Session) -> None:
        self._typed: solara.Reactive[dict[str, dict[str, Any]]] = lasting({})

    def method(self, scenario: Scenario) -> Method:
        file = scenario.file
        engine = file.engine if file.engine and file.engine != "ode" else "automatic"
        runs = file.replicates or (10 if engine == "agents" or file.agents.exclusive else 100)
        usual = Method(engine, runs, 1 if file.seed is None else file.seed)
        return replace(usual, **self._typed.value.get(scenario.name, {}))

    def put(self, scenario: Scenario, key: str, value: Any) -> None:
        least = {"runs": 1, "seed": 0}.get(key)
        if least is not None and (not isinstance(value, int) or value < least):
            raise InputError(f"expected a whole number, {least} or more")
        typed = self._typed.peek()
        self._typed.value = typed | {scenario.name: typed.get(scenario.name, {}) | {key: value}}


def MethodInputs(settings: Settings, scenario: Scenario) -> None:
    method = settings.method(scenario)
    Choice("Engine", method.engine, ENGINES, partial(settings.put, scenario, "engine"), "190px")
    if method.engine != "ode" or scenario.uncertainty:
        NumberInput("Runs", method.runs, partial(settings.put, scenario, "runs"), width="100px")
        NumberInput("Seed", method.seed, partial(settings.put, scenario, "seed"), width="110px")


def open_to_any_engine(scenario: Scenario) -> Scenario:
    """Otherwise "Automatic" would mean the engine that the file names, which is often the ODE."""
    return scenario.set({".engine": None})


def same_plan(one: Scenario, other: Scenario) -> bool:
    def substance(scenario: Scenario) -> list[Any]:
        return [scenario.document, scenario.model.document, scenario.attachments.used]

    return one is other or substance(one) == substance(other)


@solara.component
def Progressing(task: Task[Any], label: str) -> None:
    """The progress bar, with the time that is left once the pace is known."""
    status, first = task.status.value, solara.use_ref((0.0, 0.0))
    if not status.running or not 0 < first.current[1] <= status.share:
        first.current = (monotonic(), status.share)
    spent, done = monotonic() - first.current[0], status.share - first.current[1]
    if spent > 5 and done > 0:
        left = spent * (1 - status.share) / done
        size, unit = (3600, "hours") if left > 5400 else (60, "minutes") if left > 90 else (1, "seconds")
        label = f"{label} about {max(left / size, 2):,.0f} {unit} left ·"
    Working(task, label)


def Downloads(session: Session, stem: str, findings: Any, png: bytes) -> None:
    with Box("row", "push"):
        table = partial(pestabm.to_csv, findings.table())
        Button("CSV", lambda: session.download(f"{stem}.csv", table), "download")
        Button("Figure", lambda: session.download(f"{stem}.png", lambda: png))
        Button("All files", lambda: session.download(f"{stem}.zip", lambda: zipped(saved_files(findings))))
