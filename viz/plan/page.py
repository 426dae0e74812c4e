"""The Plan page: edit the plan in forms and on the map, and watch its forecast follow."""

import datetime
from functools import partial
from typing import Any

import solara

import pestabm
from pestabm import InputError, Result, Scenario

from ..counts.fitting import trap_marks
from ..counts.state import OTHER_SEASON, CountsState
from ..place.inbox import Inbox
from ..place.season import on_dates
from ..session import Session
from ..state import lasting
from ..task import message_for
from ..widgets.curves import Curves, colour_of
from ..widgets.display import Box, Button, Chip, Notes, Opening, Problem, Tile, Words, number
from ..widgets.film import Film
from ..widgets.inputs import DateInput
from ..widgets.map import INK, mark
from ..words import date_at, start_of
from .actions import ActionsForm
from .drawing import HINTS, TOOLS, Drawing
from .editor import Editor
from .inputs import Number, Typed
from .setting import ParametersForm, StartForm

_SECTIONS = ("Actions", "Arrivals", "Biology", "Start")


class _Desk:
    def __init__(self, session: Session) -> None:
        self.section, self.view = lasting(_SECTIONS[0]), lasting("Map")
        self.action, self.arrival = lasting(0), lasting(0)  # those whose forms are open
        session.watchers.append(lambda old: self._follow(session, old))

    def _follow(self, session: Session, old: Scenario) -> None:
        if session.scenario.peek().model is not old.model or self.action.peek() >= len(session.scenario.peek().actions):
            self.action.value = self.arrival.value = 0


@solara.component
def PlanPage(session: Session) -> None:
    desk, editor, scenario = session.kept(_Desk), session.kept(Editor), session.scenario.value
    section, edition = desk.section.value, editor.edition.value
    with Box("page"):
        Opening(
            "What could you do?",
            "Say what you can release or spray, where and when. The next step works out how many it takes.",
            "odds",
        )
        with Box("beside"):
            with Box("card", "column"):
                _Season(session, scenario).key(f"season {edition}")
                with Box("row", "chips", "sections"):
                    for name in _SECTIONS:
                        Chip(name, name == section, partial(desk.section.set, name))
                Notes([editor.notice.value])
                actions = partial(ActionsForm, opened=desk.action)
                arrivals = partial(ActionsForm, opened=desk.arrival, section="arrival")
                forms: dict[str, Any] = dict(
                    zip(_SECTIONS, (actions, arrivals, ParametersForm, StartForm), strict=True)
                )
                forms[section](editor, scenario).key(f"{section} {edition}")
            _Preview(session)


@solara.component
def _Season(session: Session, scenario: Scenario) -> None:
    editor, start, years = session.kept(Editor), start_of(scenario), scenario.uncertainty.years

    def move(first: datetime.date | None, days: float) -> None:
        if first is None or days <= 0:
            raise InputError("expected a date, with the end after the start")
        editor.change(lambda latest: session.kept(CountsState).redated(on_dates(latest, first, days)))
        session.kept(Inbox).picks_dates = False

    with Box("column"):
        with Box("inputs"), Box("wide"):
            Typed("Title", scenario.title, str, partial(editor.put, "title"), width="")
        with Box("inputs"):
            if scenario.model.time_unit == "day":
                DateInput("Season starts", start, lambda date: move(date, scenario.duration))
            if start:
                end = date_at(scenario, scenario.duration)
                DateInput("Season ends", end, lambda date: move(start, (date - start).days if date else 0))
            else:
                Number("Duration", scenario.duration, partial(editor.put, "duration"), f"{scenario.model.time_unit}s")
        Notes([OTHER_SEASON] if OTHER_SEASON in scenario.file.cautions else [])
        if years:
            drawn = " or ".join(map(str, years)) if len(years) < 3 else f"a year from {years[0]} to {years[-1]}"
            Words(f"Each run takes its weather from the same days of {drawn}. Dates move with the start.", "muted")


@solara.component
def _Preview(session: Session) -> None:
    desk, scenario, status = session.kept(_Desk), session.scenario.value, session.preview.status.value
    forecast, views = session.forecast(), ("Map", "Curves") if scenario.field.cells > 1 else ("Curves",)
    view = desk.view.value if desk.view.value in views else views[0]

    def series() -> str:
        return pestabm.to_csv(forecast.mean().reset_index()) if forecast else ""

    with Box("card", "column", "view", "preview", *(["waiting"] if status.running else [])):
        with Box("row", "chips"):
            for name in views:
                Chip(name, name == view, partial(desk.view.set, name))
            if view == "Map":
                _Tools(session, scenario)
        Problem(status.error)
        # Keys keep these, and clicks on them, when the figures come and go.
        if view == "Map":
            _Board(session, scenario, forecast).key("board")
        else:
            Curves(scenario, forecast).key("curves")
            with Box("row").key("downloads"):
                Button("Scenario", lambda: session.download_scenario(scenario), "download")
                Button("CSV", lambda: session.download("ode.csv", series), disabled=forecast is None or status.running)
        if forecast is not None:
            _Headline(forecast).key("headline")
        else:
            Box("tiles", "awaited").key("awaited")
        about = "This is one forecast, at the likeliest values. The next step gives the odds."
        Words("Working out the forecast…" if status.running else about, "muted").key("about")


@solara.component
def _Board(session: Session, scenario: Scenario, forecast: Result | None) -> None:
    drawing, log, index = session.kept(Drawing), session.kept(Inbox).log, _open_action(session, scenario)
    tool, corners, drawable = drawing.tool.value, drawing.corners.value, index is not None
    problem, set_problem = solara.use_state("")
    traps = solara.use_memo(lambda: trap_marks(scenario, log), [scenario.field.describe(), log])

    def click(point: list[float]) -> None:
        try:
            drawing.click(index or 0, point)
            set_problem("")
        except InputError as error:
            set_problem("That point is outside the field." if "outside the field" in str(error) else message_for(error))

    hint = HINTS[tool] if drawable else "Open an action to draw where it goes."
    marks, aim = [*traps, mark("", INK, "●", points=corners)], {"radius": 0, "colour": INK} if drawable else None
    with Box("column", "grow", "board"):
        Words(problem or hint, "hint", "unusual" if problem else "muted")
        Film(scenario, forecast, marks, aim, click)


def _open_action(session: Session, scenario: Scenario) -> int | None:
    desk = session.kept(_Desk)
    return (
        desk.action.value
        if desk.section.value == "Actions" and 0 <= desk.action.value < len(scenario.actions)
        else None
    )


def _Tools(session: Session, scenario: Scenario) -> None:
    drawing = session.kept(Drawing)
    if (index := _open_action(session, scenario)) is not None:
        with Box("row", "chips", "push"):
            Words("Draw:", "label", tag="b")
            for name, title in TOOLS.items():
                Chip(title, name == drawing.tool.value, partial(drawing.take_up, name))
            Chip("Whole field", False, partial(drawing.cover_all, index))


@solara.component
def _Headline(forecast: Result) -> None:
    scenario = forecast.scenario
    figures, untreated = solara.use_memo(
        lambda: [it.measures().iloc[0] for it in (forecast, forecast.untreated)], [forecast]
    )
    pest, total = (scenario.model.counted_pests or scenario.species)[0], scenario.model.headline
    colour, unit = colour_of(scenario, total), scenario.model.density_unit

    def beside(key: str) -> str:
        return f"{unit}; untreated {number(untreated[key], 3)}" if scenario.actions else unit

    with Box("tiles"):
        Tile("Pest at its peak", number(figures[f"peak_{total}"], 3), beside(f"peak_{total}"), colour)
        ending = "When stopped, still growing" if figures["runaway"] else "Pest at the end"
        Tile(
            ending,
            "gone" if figures["eradicated"] else number(figures[f"final_{total}"], 3),
            beside(f"final_{total}"),
            colour,
        )
        if pest in scenario.damage_thresholds:
            if forecast.spatial:
                Tile("Area damaged", f"{number(100 * figures[f'damaged_area_{pest}'], 3)}%", "at the worst time")
            else:
                Tile("Damage", number(figures[f"days_above_{pest}"], 3), f"{scenario.model.time_unit}s")
        if figures["cost"]:
            Tile("Cost", number(figures["cost"]), scenario.file.economics.currency or "")
