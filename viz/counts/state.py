"""What the user asked of a fit, and what the last one found."""

import hashlib
from typing import Any

import solara

from pestabm import Scenario

from ..session import Session
from ..state import lasting
from ..task import Task
from .fitting import Wishes, fit_log, with_fit
from .log import Log


class CountsState:
    def __init__(self, session: Session) -> None:
        self._session = session
        self.wishes = lasting(Wishes())
        self.findings: solara.Reactive[dict[str, Any] | None] = lasting(None)
        self.task: Task[Any] = session.task()

    def fit(self, log: Log) -> None:
        scenario, wishes = self._session.scenario.peek(), self.wishes.peek()

        def take(found: tuple[Scenario, dict[str, Any]]) -> None:
            planned = with_fit(self._session.scenario.peek(), found[0], log, wishes)
            with self._session.together:
                self.findings.value = found[1] | {"question": _question(log, wishes), "draws": _draws(planned)}
                self._session.use(planned)

        self.task.start(lambda progress: fit_log(scenario, log, wishes, progress), take)

    def findings_for(self, scenario: Scenario) -> dict[str, Any] | None:
        """Only while the scenario holds the fit's draws."""
        findings = self.findings.value
        return findings if findings and findings["draws"] == _draws(scenario) else None

    def is_stale(self, log: Log) -> bool:
        findings = self.findings.value
        return findings is not None and findings["question"] != _question(log, self.wishes.value)


def _question(log: Log, wishes: Wishes) -> str:
    return hashlib.sha256(f"{log.table.to_csv()} {log.start} {log.catches} {wishes}".encode()).hexdigest()


def _draws(scenario: Scenario) -> str:
    return hashlib.sha256(scenario.attachments.used.get(scenario.file.uncertain.draws or "", b"")).hexdigest()
