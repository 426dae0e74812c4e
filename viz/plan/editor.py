"""Changes to the scenario, and the way back from each."""

import re
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import Any

import solara

from pestabm import InputError, Scenario

from ..session import Session
from ..state import lasting
from ..words import ISOLATED, UNCOUNTED

Table = dict[str, Any]
Files = Mapping[str, bytes]
_MOST_UNDOS = 50


def changed(table: Mapping[str, Any], **values: Any) -> Table:
    """A copy in which None takes a key away. Keys that are not named stay."""
    return {key: value for key, value in {**table, **values}.items() if value is not None}


def with_caution(scenario: Scenario, text: str, holds: bool) -> Scenario:
    """Among those that every answer and report repeats."""
    if (text in scenario.file.cautions) == holds:
        return scenario
    others = [each for each in scenario.file.cautions if each != text]
    return scenario.set({".cautions": ([*others, text] if holds else others) or None})


class Editor:
    """It follows every change to the scenario, on whichever page, so that Undo never skips one."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._stepping, self._opened = False, session.scenario.peek()
        self.earlier: solara.Reactive[tuple[Scenario, ...]] = lasting(())
        self.later: solara.Reactive[tuple[Scenario, ...]] = lasting(())
        self.replaced: solara.Reactive[Scenario | None] = lasting(None)  # if it had edits
        self.notice = lasting("")
        self.edition = lasting(0)  # it rises when what was typed, and refused, no longer applies
        session.watchers.append(self._record)

    @property
    def together(self) -> AbstractContextManager[Any]:
        return self._session.together

    def _record(self, old: Scenario) -> None:
        self.notice.value = ""
        if not self._stepping:
            self.earlier.value, self.later.value = (*self.earlier.peek(), old)[-_MOST_UNDOS:], ()

    def undo(self) -> None:
        with self.together:
            self._step(self.earlier, self.later)

    def redo(self) -> None:
        with self.together:
            self._step(self.later, self.earlier)

    def _step(self, source: solara.Reactive[tuple[Scenario, ...]], sink: solara.Reactive[tuple[Scenario, ...]]) -> None:
        if source.peek():
            *rest, scenario = source.peek()
            source.value, sink.value = tuple(rest), (*sink.peek(), self._session.scenario.peek())
            self._stepping = True
            try:
                self._session.use(scenario)
            finally:
                self._stepping = False
            self.replaced.value = None
            self.refresh()

    def open(self, scenario: Scenario) -> None:
        old = self._session.scenario.peek()
        with self.together:
            self._session.use(scenario)
            self.replaced.value = None if old is self._opened else old
            self._opened = self.latest
            self.refresh()

    def refresh(self) -> None:
        self.edition.value = self.edition.peek() + 1

    def put(self, key: str, value: Any) -> None:
        """Replace what is under a dotted key."""
        try:
            with self.together:
                new = self.latest.set({f".{key}": value})
                self._session.use(with_caution(new, UNCOUNTED, False) if key.startswith("initial") else new)
        except InputError as error:
            raise _beside_its_input(error, key) from None

    @property
    def latest(self) -> Scenario:
        """An input may act before the form is redrawn with the edit just before it."""
        return self._session.scenario.peek()

    def change(self, make: Callable[[Scenario], Scenario]) -> None:
        with self.together:
            self._session.use(make(self.latest))

    def put_actions(
        self, actions: list[Table], edited: int | None = None, section: str = "action", files: Files | None = None
    ) -> None:
        """Or arrivals. Parameters and questions that only the old actions needed go with them, and the user is told."""
        old = self.latest.with_files(files) if files else self.latest
        try:
            try:
                new = old.set({f".{section}": actions or None})
            except InputError:
                if section != "action":
                    raise
                new = old.with_actions(actions)
        except InputError as error:
            raise (error if edited is None else _beside_its_input(error, f"{section}.{edited + 1}")) from None
        new = with_caution(new, ISOLATED, False) if new.arrivals else new
        gone = [f"the parameter {name}" for name in old.file.parameters if name not in new.file.parameters]
        if old.file.optimize and not new.file.optimize:
            gone.append("the question to optimize")
        if old.file.variants and not new.file.variants:
            gone.append("the variants")
        with self.together:
            self._session.use(new)
            if gone:
                self.notice.value = f"These went with the old actions: {', '.join(gone)}. Undo brings them back."


def _beside_its_input(error: InputError, key: str) -> InputError:
    """The key of the input itself says nothing new. Any other key says where else the trouble is."""
    return InputError(re.sub(rf"^\.?{re.escape(key)}(\.[\w.]+)?: ", "", str(error)))
