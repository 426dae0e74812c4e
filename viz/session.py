"""All that one tab holds. It outlasts a reload, and nothing here is shared with other tabs."""

import base64
import io
import re
import tempfile
import threading
import zipfile
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from time import monotonic
from typing import Any, TypeVar

from reacton.core import get_render_context
from solara.server import kernel_context

import pestabm
from pestabm import InputError, Result, Scenario

from .state import lasting
from .task import Progress, Task

T = TypeVar("T")
_PREVIEW_CELLS = 10_000
_RELOAD_SECONDS = 15  # for which work goes on without a page
_MOST_CLOSED = 20  # tabs whose work is remembered


class Session:
    def __init__(self, scenario: Scenario) -> None:
        self._pages: list[tuple[Any, Any]] = []  # the kernel and the renderer of each
        self._last_seen = monotonic()
        self._kept: dict[Callable[..., Any], Any] = {}
        self.watchers: list[Callable[[Scenario], None]] = []  # each is given the scenario that was replaced
        self.page = lasting("pest")
        self.scenario = lasting(scenario.with_files({}))
        self.preview: Task[Result] = self.task()  # the ODE of the scenario, with its untreated field
        self.downloads: Task[dict[str, Any]] = self.task()
        self._downloaded = 0
        self._refresh_preview()

    def attach(self) -> Callable[[], None]:
        """To the page that is being drawn. Returns what lets go of it."""
        page = (kernel_context.get_current_context(), get_render_context())
        self._pages.append(page)
        if self.preview.status.peek().cancelled:
            self._refresh_preview()

        def detach() -> None:
            self._last_seen = monotonic()
            self._pages.remove(page)

        return detach

    def is_open(self) -> bool:
        """False once the tab has been closed, or without its connection, for longer than a reload takes."""
        if any(kernel_context.PageStatus.CONNECTED in list(kernel.page_status.values()) for kernel, _ in self._pages):
            self._last_seen = monotonic()
        return monotonic() - self._last_seen < _RELOAD_SECONDS

    @property
    def together(self) -> AbstractContextManager[Any]:
        """Changes made `with` this are drawn once. A form drawn half way would take clicks and then be replaced."""
        return next((renderer for _, renderer in reversed(self._pages)), nullcontext())

    def task(self) -> Task[Any]:
        return Task(self.is_open)

    def kept(self, make: Callable[["Session"], T]) -> T:
        """A page's own state, made once, which lasts while the user looks at other pages."""
        if make not in self._kept:
            self._kept[make] = make(self)
        return self._kept[make]

    def use(self, scenario: Scenario) -> None:
        """Whatever is typed later can name only the files that came with it, and none on this computer."""
        old = self.scenario.peek()
        if scenario is not old:
            self.scenario.value = scenario.with_files({}) if scenario.attachments.folders else scenario
            for watcher in self.watchers:
                watcher(old)
            self._refresh_preview()

    def _refresh_preview(self) -> None:
        scenario = self.scenario.peek()

        def solve(progress: Progress) -> Result:
            if scenario.field.cells > _PREVIEW_CELLS:
                raise InputError(f"the forecast is drawn only for fields of up to {_PREVIEW_CELLS:,} cells")
            plain = scenario.central().set({".agents": None})
            return pestabm.run(plain, "ode", workers=1, companions=True, progress=progress)

        self.preview.start(solve)

    def forecast(self) -> Result | None:
        """The latest preview, unless that failed or is of another model or field."""
        found, scenario = self.preview.result.value, self.scenario.value
        if found is None or self.preview.status.value.error or found.scenario.species != scenario.species:
            return None
        return found if found.scenario.field.describe() == scenario.field.describe() else None

    def download(self, name: str, make: Callable[[], bytes | str]) -> None:
        def encode(progress: Progress) -> dict[str, Any]:
            content = make()
            self._downloaded += 1
            data = base64.b64encode(content.encode() if isinstance(content, str) else content).decode()
            return {"name": name, "data": data, "number": self._downloaded}

        self.downloads.start(encode)

    def download_scenario(self, scenario: Scenario) -> None:
        """One TOML file, or a zip if it needs other files beside it."""
        files = scenario.files(f"{scenario.name}.toml")
        if len(files) == 1:
            self.download(f"{scenario.name}.toml", lambda: next(iter(files.values())))
        else:
            self.download(f"{scenario.name}.zip", lambda: zipped(files))


_sessions: dict[str, Session] = {}  # by the token that a tab keeps; the last to be opened comes last
_lock = threading.Lock()


def session_of(token: str, opening: Callable[[], Scenario]) -> Session:
    with _lock:
        _sessions[token] = _sessions.pop(token) if token in _sessions else Session(opening())
        closed = [other for other, session in _sessions.items() if other != token and not session.is_open()]
        for other in closed[:-_MOST_CLOSED]:
            del _sessions[other]
        return _sessions[token]


def file_stem(scenario: Scenario) -> str:
    return re.sub(r"\W+", "_", scenario.title.casefold())[:60].strip("_") or "plan"


def zipped(files: Mapping[str, bytes]) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


def saved_files(findings: Any) -> dict[str, bytes]:
    """What a result or an analysis writes to a folder, by name."""
    with tempfile.TemporaryDirectory() as folder:
        findings.save(folder)
        return {path.name: path.read_bytes() for path in sorted(Path(folder).iterdir())}
