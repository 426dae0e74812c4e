"""The live run. One thread owns it, takes commands, and publishes a frame after each."""

import math
import queue
import threading
from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic
from typing import Any

import solara

import pestabm
from pestabm import Scenario, Simulation

from ..session import Session
from ..state import lasting, lasting_answer
from ..task import CancelledError, message_for
from .frames import Frame, Painter

_FRAME_SECONDS = 1 / 25
_READING_SECONDS = 0.25  # the curves and figures cost more to draw than the map
_MOST_FRAMES = 240
_IDLE_SECONDS = 1.0


@dataclass(frozen=True)
class View:
    engine: str | None = None
    layer: str | None = None  # a species, or None for every individual


class Player:
    def __init__(self, session: Session) -> None:
        self._session = session
        self.frame: solara.Reactive[Frame | None] = lasting_answer()
        self.reading: solara.Reactive[Frame | None] = lasting_answer()
        self._read_at = 0.0
        self.playing = lasting(False)
        self.busy = lasting(False)
        self.error = lasting("")
        self.view = lasting(View())
        self.engine: solara.Reactive[str | None] = lasting(None)  # the one that is running
        self.clicks = lasting(0)  # how many of the last actions came from the map
        self._followed: Scenario | None = None
        self._simulation: Simulation | None = None
        self._painter: Painter | None = None
        self._commands: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._thread: threading.Thread | None = None
        self._showing: threading.Thread | None = None
        self._lock = threading.Lock()
        self._superseded = threading.Event()

    def follow(self, scenario: Scenario) -> None:
        """Start afresh if the scenario was changed elsewhere."""
        if scenario is not self._followed:
            if (
                self._followed is None
                or scenario.name != self._followed.name
                or scenario.model is not self._followed.model
            ):
                self.view.value = View()
            self.clicks.value = 0
            self.reset()

    def reset(self, engine: str | None = None, seed: int | None = None) -> None:
        self._followed = scenario = self._session.scenario.peek()
        self.playing.value, self.busy.value = False, True
        if engine is not None:
            self.view.value = View(engine, self.view.peek().layer)
        self._superseded.set()
        self._superseded = superseded = threading.Event()

        def progress(share: float) -> None:
            if superseded.is_set() or not self._session.is_open():
                raise CancelledError

        def start() -> None:
            same = self._simulation is not None and self._simulation.scenario.name == scenario.name
            kept_seed = self._simulation.seed if self._simulation and same and seed is None else seed
            self._drop()
            progress(0)
            self._simulation = pestabm.Simulation(scenario, self.view.peek().engine, kept_seed, progress=progress)
            self._painter = Painter(self._simulation)
            self.engine.value = self._simulation.engine

        self._send(start)

    def play(self) -> None:
        if (frame := self.frame.peek()) is None or frame.finished:
            self.reset()
        self.playing.value = True
        self._send(lambda: None)

    def pause(self) -> None:
        if self.playing.peek():
            self.playing.value = False
            self._send(lambda: None)  # so that the figures catch up with the map

    def step(self) -> None:
        self.pause()
        self._send(self._advance)

    def show(self, layer: str | None) -> None:
        self.view.value = View(self.view.peek().engine, layer)
        self._send(lambda: None)

    def act(self, action: dict[str, Any]) -> None:
        def act() -> None:
            if self._simulation is not None:
                self._simulation.act(**action)
                actions = self._simulation.scenario.document["action"]
                self._followed = self._session.scenario.peek().set({".action": actions})
                self._session.use(self._followed)
                self.clicks.value += 1

        self._send(act)

    def undo(self) -> None:
        """Take the last click out of the plan, and go back to the start."""
        self.clicks.value -= 1
        scenario = self._session.scenario.peek()
        self._followed = scenario.set({f"action.{len(scenario.actions)}": None})
        self._session.use(self._followed)
        self.reset()

    @property
    def repeatable(self) -> Scenario:
        """The plan with this run's engine and seed."""
        return self._simulation.scenario if self._simulation else self._session.scenario.peek()

    def _advance(self) -> None:
        if self._simulation is not None:
            self._simulation.step(math.ceil(len(self._simulation.scenario.times) / _MOST_FRAMES))

    def _drop(self) -> None:
        if self._simulation is not None:
            self._simulation.close()
        self._simulation = self._painter = None

    def _send(self, command: Callable[[], None]) -> None:
        self.error.value = ""
        with self._lock:
            self._commands.put(command)
            if self._thread is None:
                self._thread = threading.Thread(target=self._serve, daemon=True)
                self._thread.start()

    def _serve(self) -> None:
        """It ends when it has nothing to do, so that a closed tab leaves no thread."""
        due = monotonic()
        while True:
            playing = self.playing.peek() and self._session.is_open()
            try:
                command = self._commands.get(timeout=max(due - monotonic(), 0) if playing else _IDLE_SECONDS)
            except queue.Empty:
                if playing and self.playing.peek():
                    due, command = monotonic() + _FRAME_SECONDS, self._advance
                else:
                    self.playing.value = False
                    with self._lock:
                        if self._commands.empty():
                            self._thread = None
                            return
                    continue
            self._carry_out(command)

    def _carry_out(self, command: Callable[[], None]) -> None:
        superseded = self._superseded
        try:
            command()
        except CancelledError:
            self._drop()
            return
        except Exception as error:
            self.error.value, self.playing.value = message_for(error), False
            if command == self._advance:  # a step that failed half way cannot be taken up again
                self._drop()
        frame = self._painter.frame(self.view.peek().layer) if self._painter else None
        if self._showing is not None:
            self._showing.join()
        if frame is None or frame.finished:
            self.playing.value = False
        self._showing = threading.Thread(target=self._publish, args=(frame, superseded), daemon=True)
        self._showing.start()  # the next step runs while this one is sent

    def _publish(self, frame: Frame | None, superseded: threading.Event) -> None:
        self.frame.value = frame
        self.busy.value = superseded.is_set()
        if not self.playing.peek() or monotonic() - self._read_at > _READING_SECONDS:
            self.reading.value, self._read_at = frame, monotonic()
