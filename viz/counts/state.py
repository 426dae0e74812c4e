"""What the user asked of a fit, and what the last one found."""

import datetime
import hashlib
from typing import Any

import solara

from pestabm import Scenario

from ..plan.editor import with_caution
from ..session import Session
from ..state import lasting
from ..task import Task
from ..words import start_of
from .fitting import Wishes, fit_log, with_fit
from .log import Log

OTHER_SEASON = (
    "The starting numbers were fitted at another time of year than the season's start, so they may be far out."
)
_YEAR, _SAME_SEASON = 365.25, 14  # days


class CountsState:
    def __init__(self, session: Session) -> None:
        self._session = session
        self.wishes = lasting(Wishes())
        self.findings: solara.Reactive[dict[str, Any] | None] = lasting(None)
        self.task: Task[Any] = session.task()

    def fit(self, log: Log) -> None:
        scenario, wishes = self._session.scenario.peek(), self.wishes.peek()

        def take(found: tuple[Scenario, dict[str, Any]]) -> None:
            planned = _marked_if_moved(with_fit(self._session.scenario.peek(), found[0], log, wishes), found[1])
            with self._session.together:
                self.findings.value = found[1] | {"question": _question(log, wishes), "draws": _draws(planned)}
                self._session.use(planned)

        self.task.start(lambda progress: fit_log(scenario, log, wishes, progress), take)

    def findings_for(self, scenario: Scenario) -> dict[str, Any] | None:
        """Only while the scenario holds the fit's draws."""
        findings = self.findings.value
        return findings if findings and findings["draws"] == _draws(scenario) else None

    def redated(self, scenario: Scenario) -> Scenario:
        """Of a scenario whose season has moved."""
        findings = self.findings_for(scenario)
        return _marked_if_moved(scenario, findings) if findings else scenario

    def is_stale(self, log: Log) -> bool:
        findings = self.findings.value
        return findings is not None and findings["question"] != _question(log, self.wishes.value)


def _marked_if_moved(scenario: Scenario, findings: dict[str, Any]) -> Scenario:
    if not (findings["start"] and (start := start_of(scenario))):
        return scenario
    days = (start - datetime.date.fromisoformat(findings["start"])).days % _YEAR
    return with_caution(scenario, OTHER_SEASON, min(days, _YEAR - days) > _SAME_SEASON)


def _question(log: Log, wishes: Wishes) -> str:
    return hashlib.sha256(f"{log.table.to_csv()} {log.start} {log.catches} {wishes}".encode()).hexdigest()


def _draws(scenario: Scenario) -> str:
    return hashlib.sha256(scenario.attachments.used.get(scenario.file.uncertain.draws or "", b"")).hexdigest()
