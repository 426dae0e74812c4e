"""Long work on a thread of its own, which can be followed and cancelled."""

import logging
import re
import threading
from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic
from typing import Generic, TypeVar

import solara

from pestabm import InputError

from .state import lasting, lasting_answer

T = TypeVar("T")
Progress = Callable[[float], None]
_REDRAW_SECONDS = 0.2


class CancelledError(Exception):
    """Raised inside work that is no longer wanted."""


@dataclass(frozen=True)
class Status:
    running: bool = False
    share: float = 0.0
    error: str = ""
    cancelled: bool = False


def message_for(error: Exception) -> str:
    if isinstance(error, InputError):
        return re.sub(r"^[a-z](?=[a-z]* )", lambda first: first[0].upper(), str(error))  # but not a file or a key
    logging.getLogger("pestabm").error("The app met a fault.", exc_info=error)
    return f"A fault in pestabm stopped this ({type(error).__name__}). The terminal has the details."


class Task(Generic[T]):
    """`result` keeps the last answer until a new one is ready. Work is cancelled when `wanted` turns false."""

    def __init__(self, wanted: Callable[[], bool]) -> None:
        self.status = lasting(Status())
        self.result: solara.Reactive[T | None] = lasting_answer()
        self._wanted = wanted
        self._stop = threading.Event()

    def start(self, work: Callable[[Progress], T], then: Callable[[T], None] | None = None) -> None:
        """This cancels any earlier work of the same task."""
        self._stop.set()
        self._stop = threading.Event()
        self.status.value = Status(running=True)
        threading.Thread(target=self._run, args=(work, then, self._stop), daemon=True).start()

    def cancel(self) -> None:
        self._stop.set()
        if self.status.peek().running:
            self.status.value = Status(cancelled=True)

    def _run(self, work: Callable[[Progress], T], then: Callable[[T], None] | None, stop: threading.Event) -> None:
        drawn = monotonic()

        def progress(share: float) -> None:
            nonlocal drawn
            if stop.is_set() or not self._wanted():
                raise CancelledError
            if monotonic() - drawn > _REDRAW_SECONDS:
                drawn = monotonic()
                self.status.value = Status(running=True, share=share)

        try:
            answer = work(progress)
            if not stop.is_set():
                if then is not None:
                    then(answer)
                self.result.value = answer
            status = Status()
        except CancelledError:
            status = Status(cancelled=True)
        except Exception as error:
            status = Status(error=message_for(error))
        if not stop.is_set():
            self.status.value = status
