"""The question as it stands, and its last answer."""

from dataclasses import replace
from functools import partial
from typing import Any

from pestabm import InputError

from ..ensemble.settings import same_plan
from ..session import Session
from ..state import lasting
from ..task import Task
from .question import Answer, Question, completed
from .search import answer


class OddsState:
    def __init__(self, session: Session) -> None:
        self._session = session
        self.question = lasting(Question())
        self.task: Task[Answer] = session.task()
        session.watchers.append(self._follow)

    def _follow(self, old: Any) -> None:
        """A supply or a level is of one pest on one field."""
        scenario = self._session.scenario.peek()
        if scenario.model is not old.model or scenario.field.area != old.field.area:
            self.question.value = replace(self.question.peek(), most=None, level=None, release="")

    def put(self, key: str, value: Any) -> None:
        if key in ("cut", "chance") and not 0 < value < 100:
            raise InputError("expected more than 0 and less than 100")
        if key in ("most", "level") and value is not None and value <= 0:
            raise InputError("expected more than 0")
        if key in ("runs", "seed") and (not isinstance(value, int) or value < (least := int(key == "runs"))):
            raise InputError("expected a whole number" if not isinstance(value, int) else f"expected {least} or more")
        changes: dict[str, Any] = {key: value, "most": None} if key == "release" else {key: value}
        self.question.value = replace(self.question.peek(), **changes)

    def ask(self, search: bool) -> None:
        """The plan that is found becomes the user's, unless they have changed theirs meanwhile."""
        asked = self._session.scenario.peek()
        self.question.value = question = completed(self.question.peek(), asked)

        def adopt(found: Answer) -> None:
            if self._session.scenario.peek() is asked and not same_plan(asked, found.scenario):
                self._session.use(found.scenario)

        self.task.start(partial(answer, asked, question, search), adopt)

    def staleness(self, found: Answer) -> str:
        scenario = self._session.scenario.value
        if not same_plan(found.scenario, scenario):
            return "The plan has changed since this was worked out."
        return (
            ""
            if completed(self.question.value, scenario) == found.question
            else "The question has changed since this was worked out."
        )
