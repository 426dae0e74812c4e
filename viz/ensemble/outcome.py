"""Many runs of the plan, beside the untreated field."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd
import solara

import pestabm
from pestabm import Result, Scenario

from ..session import Session
from ..state import lasting
from ..task import Progress, Task
from ..widgets.curves import Curves
from ..widgets.display import Box, Button, Chip, Notes, Picture, Table, Tile, Words
from .settings import (
    DPI,
    Method,
    MethodInputs,
    Progressing,
    Settings,
    open_to_any_engine,
    same_plan,
)

_RUNNING_SHARE = 0.9  # of the progress bar; the rest is drawing
_FIGURES = {
    "series": "Densities",
    "eradication": "Eradication",
    "risk": "Risk maps",
    "maps": "Density maps",
    "phase": "Phase plane",
}


@dataclass(frozen=True, eq=False)
class _Answer:
    scenario: Scenario
    method: Method
    result: Result
    summary: Any
    pictures: dict[str, bytes]


def _answer(scenario: Scenario, method: Method, progress: Progress) -> _Answer:
    result = pestabm.run(
        open_to_any_engine(scenario),
        *method.arguments,
        companions=True,
        progress=lambda share: progress(_RUNNING_SHARE * share),
    )
    plots = result.plots()
    pictures: dict[str, bytes] = {}
    for kind in dict.fromkeys([*(kind for kind in _FIGURES if kind in plots), *plots]):
        progress(_RUNNING_SHARE + (1 - _RUNNING_SHARE) * len(pictures) / len(plots))
        pictures[kind] = plots[kind].to_bytes("png", DPI)
    return _Answer(scenario, method, result, result.summary(), pictures)


class _Runs:
    def __init__(self, session: Session) -> None:
        self.task: Task[_Answer] = session.task()
        self.figure = lasting("series")


@solara.component
def OutcomePart(session: Session) -> None:
    runs, settings, scenario = session.kept(_Runs), session.kept(Settings), session.scenario.value
    answer, method = runs.task.result.value, settings.method(scenario)
    with Box("column"):
        with Box("card", "controls"):
            MethodInputs(settings, scenario)
            Button(
                "Run", lambda: runs.task.start(partial(_answer, scenario, settings.method(scenario))), "play", main=True
            )
            with Box("status"):
                Progressing(runs.task, "Running…")
        if answer is None:
            _Invitation(session)
        else:
            if not same_plan(answer.scenario, scenario):
                Notes(
                    [f"The plan has changed since these runs of “{answer.scenario.title}”. Press Run to update them."]
                )
            elif answer.method != method:
                Notes(["The engine, runs or seed have changed since these runs. Press Run to update them."])
            with Box("outcome"):
                _Verdict(session, answer)
                _Figures(session, runs, answer)


@solara.component
def _Invitation(session: Session) -> None:
    preview = session.preview
    with Box("outcome"):
        with Box("card", "column"):
            Words("How often does this plan work?", "heading")
            Words(
                "Births, deaths and meetings happen by chance, so no two seasons are alike. Press Run to play the season "
                "many times, with the plan and without it."
            )
            Words(
                "You get the likely range of each species, the chance that the pest is gone, and on a grid a map of where "
                "it does damage. Until then, the curves show the ODE, which leaves out chance."
            )
        with Box("card", "column", "expected"):
            Curves(session.scenario.value, session.forecast())
            Words("Solving the ODE…" if preview.status.value.running else preview.status.value.error, "muted")


@solara.component
def _Verdict(session: Session, answer: _Answer) -> None:
    summary, result, treated = answer.summary, answer.result, bool(answer.scenario.actions)
    rows = {row.key: row for row in summary.rows}

    def cell(words: tuple[str, str]) -> str:
        return f"{words[0]}\n{words[1]}".strip()

    def download(name: str) -> None:
        session.download(
            f"{name}.csv", lambda: pestabm.to_csv(getattr(result, name)().reset_index(drop=name != "measures"))
        )

    columns = {"": [row.label for row in rows.values()]}
    columns |= {"With the plan": [cell(row.treated) for row in rows.values()]} if treated else {}
    columns |= {"Untreated": [cell(row.untreated) for row in rows.values()]}
    with Box("card", "column", "verdict"):
        Words(summary.verdict, "answer")
        with Box("tiles"):
            for key in dict.fromkeys(["eradicated", next(iter(rows)), "cost"]):
                if row := rows.get(key):
                    beside = f"untreated: {row.untreated[0]}" if treated and key != "cost" else ""
                    Tile(
                        row.label.replace("Chance of eradication", "Eradicated"),
                        row.treated[0],
                        cell((row.treated[1], beside)),
                    )
        Table(pd.DataFrame(columns))
        Words(f"{summary.method}. {summary.legend}", "muted")
        if result.scenario.uncertainty:
            Table(pd.DataFrame(summary.unknowns.rows, columns=summary.unknowns.heads))
            Words(summary.unknowns.verdict)
        Words(summary.traps)
        Notes(summary.notes)
        with Box("row"):
            Button("Report", lambda: session.download("report.html", result.report), "download")
            Button("Series CSV", lambda: download("series"))
            Button("Measures CSV", lambda: download("measures"))
            if len(answer.scenario.traps):
                Button("Catches CSV", lambda: download("catches"))


@solara.component
def _Figures(session: Session, runs: _Runs, answer: _Answer) -> None:
    shown = runs.figure.value if runs.figure.value in answer.pictures else next(iter(answer.pictures))
    titles = {kind: _FIGURES.get(kind, kind.capitalize()) for kind in answer.pictures}
    with Box("card", "column", "figures"):
        with Box("row", "chips"):
            for kind, title in titles.items():
                Chip(title, kind == shown, partial(runs.figure.set, kind))
            with Box("push"):
                Button("Figure", lambda: session.download(f"{shown}.png", lambda: answer.pictures[shown]), "download")
        Picture(answer.pictures[shown], titles[shown])
