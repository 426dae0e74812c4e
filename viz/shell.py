"""The frame round the pages. Solara serves `Page`."""

from collections.abc import Callable
from typing import Any

import solara

import pestabm
from pestabm import Scenario

from . import server
from .analysis.page import AnalysisPage
from .counts.page import CountsPage
from .ensemble.page import EnsemblePage
from .fit.page import FitPage
from .odds.page import OddsPage
from .orders.page import OrdersPage
from .pest.page import PestPage
from .place.page import PlacePage
from .plan.editor import Editor
from .plan.page import PlanPage
from .session import Session, file_stem, session_of
from .settings.page import SettingsPage
from .task import message_for
from .widgets.display import Box, Button, Link, Problem, Words, Working
from .widgets.inputs import Upload
from .work import receive, saved_work

_STEPS = {
    "pest": PestPage,
    "place": PlacePage,
    "counts": CountsPage,
    "plan": PlanPage,
    "odds": OddsPage,
    "orders": OrdersPage,
}
_MODELLERS = {"ensemble": EnsemblePage, "analysis": AnalysisPage, "fit": FitPage, "settings": SettingsPage}


@solara.component_vue("widgets/saver.vue")
def _Saver(file: dict[str, Any] | None) -> None: ...


@solara.component_vue("widgets/keeper.vue")
def _Keeper(page: str, event_arrive: Callable[[list[str]], None]) -> None:
    """It tells which tab this is, and keeps the address in step with the page."""


@solara.component
def Layout(children: list[Any]) -> None:
    """In place of Solara's own."""
    solara.Div(children, classes=["pa-app"])


def _opening() -> Scenario:
    return server.opening[0] if server.opening else pestabm.load("paddy_invasion")


@solara.component
def Page() -> None:
    session: Session | None
    session, set_session = solara.use_state(None)

    def arrive(address: list[str]) -> None:
        token, page = address
        found = session or session_of(str(token)[:100], _opening)
        if page in _STEPS or page in _MODELLERS:
            found.page.value = page
        set_session(found)  # type: ignore[arg-type]

    with Box():
        _Keeper(page=session.page.value if session else "", event_arrive=arrive)
        if session:
            _Frame(session)


@solara.component
def _Frame(session: Session) -> None:
    solara.use_effect(session.attach, [session])
    page = session.page.value if session.page.value in _STEPS | _MODELLERS else "pest"
    with Box("frame"):
        _Header(session)
        with solara.v.Html(tag="main", attributes={"tabindex": "-1"}):
            if page in _MODELLERS:
                with Box("row", "chips", "views"):
                    for name in _MODELLERS:
                        Link(name.capitalize(), name, "tab", chosen=name == page)
            _Guarded(session, page).key(page)
        _Downloads(session)


@solara.component
def _Guarded(session: Session, page: str) -> None:
    """A fault in one page must leave Undo, Save work and the other pages within reach."""
    fault, clear = solara.use_exception()
    solara.use_effect(lambda: clear() if fault else None, [session.scenario.value])
    message = solara.use_memo(lambda: message_for(fault) if isinstance(fault, Exception) else "", [fault])
    if fault:
        with Box("page"):
            Problem(f"{message} Undo takes back the last change, and Save work keeps what you have.")
    else:
        (_STEPS | _MODELLERS)[page](session)


@solara.component
def _Header(session: Session) -> None:
    editor, page, scenario = session.kept(Editor), session.page.value, session.scenario.value

    def save() -> None:
        session.download(f"{file_stem(session.scenario.peek())}.pestabm.zip", lambda: saved_work(session))

    with solara.v.Html(tag="header", class_="pa-header"):
        Words("pestabm", "brand")
        with solara.v.Html(tag="nav", class_="pa-steps", attributes={"aria-label": "Steps"}):
            for name in _STEPS:
                Link(name.capitalize(), name, "tab", chosen=name == page)
        Words(scenario.title, "title")
        with Box("row", "commands"):
            Button("", editor.undo, "undo", disabled=not editor.earlier.value, tip="Undo")
            Button("", editor.redo, "redo", disabled=not editor.later.value, tip="Redo")
            Upload("Add files", "", lambda files: receive(session, files), multiple=True, whole_page=True)
            Button("Save work", save)
            Link("Modeller", "ensemble", "tab", chosen=page in _MODELLERS)


@solara.component
def _Downloads(session: Session) -> None:
    status = session.downloads.status.value
    with Box():
        _Saver(file=session.downloads.result.value)
        if status.running or status.error:
            with Box("toast"):
                Working(session.downloads, "Preparing the file…")
