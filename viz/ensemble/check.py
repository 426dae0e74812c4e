"""The cross-check: do the stochastic engines approach the ODE as the numbers grow?"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import solara

import pestabm
from pestabm import Scenario

from ..session import Session
from ..state import lasting
from ..task import Progress, Task
from ..widgets.display import Box, Button, Notes, Picture, Words
from ..widgets.inputs import Choice, NumberInput
from .settings import DPI, ENGINES, Downloads, Progressing, Settings, same_plan

_CHECKED = {name: ENGINES[name] for name in ("gillespie", "leap", "agents")} | {"all": "All three"}


@dataclass(frozen=True, eq=False)
class _Checked:
    scenario: Scenario
    findings: Any
    report: dict[str, Any]
    picture: bytes


def _check(scenario: Scenario, engine: str, seed: int, progress: Progress) -> _Checked:
    findings = pestabm.check(scenario, None if engine == "all" else engine, seed=seed, progress=progress)
    return _Checked(scenario, findings, findings.to_dict(), findings.plot().to_bytes("png", DPI))


class _Checks:
    def __init__(self, session: Session) -> None:
        self.task: Task[_Checked] = session.task()
        self.engine = lasting("gillespie")


@solara.component
def CheckPart(session: Session) -> None:
    checks, settings, scenario = session.kept(_Checks), session.kept(Settings), session.scenario.value
    checked = checks.task.result.value

    def start() -> None:
        checks.task.start(partial(_check, scenario, checks.engine.peek(), settings.method(scenario).seed))

    with Box("column"):
        with Box("card", "controls"):
            Choice("Engine to check", checks.engine.value, _CHECKED, checks.engine.set, "190px")
            NumberInput("Seed", settings.method(scenario).seed, partial(settings.put, scenario, "seed"), width="110px")
            Button("Check", start, "check", main=True)
            with Box("status"):
                Progressing(checks.task, "Checking…")
        if checked is not None and not same_plan(checked.scenario, scenario):
            Notes([f"The plan has changed since this check of “{checked.scenario.title}”. Press Check again."])
        with Box("outcome"):
            with Box("card", "column"):
                Words("Do the runs agree with the equations?", "heading")
                Words(
                    "With ever more insects, chance matters less, and the mean of the runs must approach the ODE. "
                    "The check runs this scenario at growing sizes, and judges whether it does."
                )
                if checked is not None:
                    _Verdicts(session, checked)
            if checked is not None:
                with Box("card"):
                    Picture(checked.picture, "The engines against the ODE")


@solara.component
def _Verdicts(session: Session, checked: _Checked) -> None:
    with Box("column"):
        for engine in checked.report["engines"]:
            look = ["failed"] if engine["verdict"] == "disagrees" else []
            with Box("column", "judged", *look):
                Words(f"{engine['engine']}: {engine['verdict']}", "heading")
                Words(engine["reason"])
                for effect in engine["finite_size_effects"]:
                    Words(f"Finite size, {effect}.", "muted")
        Notes(checked.report["notes"])
        with Box("row"):
            Words(f"Seed {checked.report['seed']}", "muted")
            Downloads(session, "check", checked.findings, checked.picture)
