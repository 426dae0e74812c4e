"""What a fit found: the ranking, and one model's graphs, values and warnings."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd
import solara

from ..session import Session
from ..state import lasting
from ..task import Progress
from ..widgets.answer import Answer, Following, Heading, Job
from ..widgets.display import Box, Button, Chip, Notes, Picture, Table, Words, number

CRITERIA = {"squares": "Least squares", "relative": "Relative error"}


@dataclass(frozen=True, eq=False)
class Outcome:
    question: Any
    name: str  # of the counts
    found: Any
    notes: list[str]


class _State:
    def __init__(self, session: Session) -> None:
        self.job = Job(session)
        self.chosen: solara.Reactive[tuple[Outcome | None, str]] = lasting((None, ""))


def _ranking(fits: list[Any]) -> pd.DataFrame:
    rows = [
        [fit.rank, fit.model, fit.score, len(fit.estimates), "too few counts" if fit.aicc is None else number(fit.aicc)]
        for fit in fits
    ]
    return pd.DataFrame(rows, columns=["rank", "model", "score (lower is closer)", "unknowns", "AICc"])


def _values(fit: Any) -> pd.DataFrame:
    described, rows = fit.scenario.parameters.described, []
    for name, value in (fit.parameters | fit.initial).items():
        interval = "held"
        if estimate := fit.estimates.get(name):
            interval = " to ".join("open" if end is None else number(end, 3) for end in estimate.interval)
        if name in described:
            rows.append([name, value, interval, described[name].unit, described[name].meaning])
        else:
            rows.append([name, value, interval, fit.scenario.model.density_unit, "density at the start"])
    return pd.DataFrame(rows, columns=["name", "value", "95% interval", "unit", "meaning"])


def _describe(outcome: Outcome, ranked: list[Any], fit: Any, progress: Progress) -> Answer:
    found = outcome.found
    pictures: dict[str, bytes] = {}
    graphs = found.graphs(fit.model)
    for name, graph in graphs.items():
        progress(len(pictures) / len(graphs))
        pictures[name] = graph.to_bytes("png", 160)
    return Answer(
        "fit",
        f"{fit.scenario.model.title}, fitted to {outcome.name}",
        found.table(),
        [f"{CRITERIA[found.criterion]} gives a score of {number(fit.score)}.", *fit.warnings],
        {"Ranking": _ranking(ranked), "Values": _values(fit), "Counts": found.counts.table()},
        pictures,
        [*outcome.notes, *found.notes],
    )


@solara.component
def Results(session: Session, outcome: Outcome, stale: bool) -> None:
    state, ranked = session.kept(_State), sorted(outcome.found.fits, key=lambda fit: fit.rank)
    fit = next((each for each in ranked if state.chosen.value == (outcome, each.model)), ranked[0])
    answer = state.job.answer((outcome, fit.model))

    def use() -> None:
        session.use(fit.scenario)
        session.page.set("plan")

    with Box("column"):
        changed = "The counts or the method have changed since this fit. Press 'Fit the counts' again."
        Notes([changed] if stale else [])
        if len(ranked) > 1:
            with Box("card", "column", "ranking"):
                Words("Ranking, allowing for the number of unknowns", "heading")
                Table(_ranking(ranked))
                with Box("row", "chips"):
                    for each in ranked:
                        Chip(each.model, each is fit, partial(state.chosen.set, (outcome, each.model)))
        with Box("card", "column"):
            Heading(session, f"{fit.scenario.model.title}: score {number(fit.score)}", answer)
            Following(
                state.job, (outcome, fit.model), lambda progress: _describe(outcome, ranked, fit, progress), "Drawing…"
            )
            with Box("pair", "graphs"):
                for name, png in answer.pictures.items() if answer else ():
                    Picture(png, f"Graph of {name}")
        with Box("card", "column"):
            with Box("row"):
                Words("Fitted values", "heading")
                with Box("row", "push"):
                    Button("Use in a plan", use, "arrow-right", main=True)
                    Button("Scenario", lambda: session.download_scenario(fit.scenario), "download")
            Table(_values(fit))
            Words("An open end means that the counts set no limit on that side.", "muted")
            Notes([*fit.warnings, *outcome.notes, *outcome.found.notes])
