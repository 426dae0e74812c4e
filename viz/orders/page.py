"""The Orders page: the schedule that a crew follows, the insects to rear, and the files to take away."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import solara

from ..ensemble.settings import Progressing
from ..odds.advice import cautions, odds_in_words, opening, orders_in_words, warnings
from ..odds.question import Answer
from ..odds.state import OddsState
from ..session import Session, file_stem, zipped
from ..widgets.display import Box, Button, Fold, Link, Notes, Opening, Problem, Table, Words, number
from ..widgets.map import FieldMap, ground_of, plan_marks
from ..words import moment, reworded

_FILES = {
    "schedule.csv": "Schedule",
    "schedule.gpx": "GPX for a phone",
    "schedule.kml": "KML",
    "schedule.geojson": "GeoJSON",
}
_MOST_ROWS = 400


@solara.component
def OrdersPage(session: Session) -> None:
    state = session.kept(OddsState)
    answer = state.task.result.value
    staleness = state.staleness(answer) if answer else "Orders come with their odds, and those are not worked out yet."
    with Box("page"):
        Opening("What should the crew do?", "Download the schedule and the report, and put the points on a phone.")
        if staleness.startswith(("Orders", "The plan")) or answer is None:
            with Box("card", "column"):
                Words(staleness)
                with Box("row"):
                    Button("Work out the orders for my plan as it is", lambda: state.ask(False), main=True)
                    Link("Or find the best plan first", "odds", "plain")
                Progressing(state.task, "Working…")
        elif answer.summary.orders is None:
            Words("The plan has no actions, so there is nothing to order.", "card", "empty")
        else:
            _Orders(session, answer)


@solara.component
def _Orders(session: Session, answer: Answer) -> None:
    scenario, orders = answer.scenario, answer.summary.orders
    files = solara.use_memo(orders.files, [answer])
    ground = solara.use_memo(lambda: ground_of(scenario, plan_marks(scenario)), [answer])

    def report() -> str:
        return answer.result.report(opening(answer))

    def everything() -> bytes:
        return zipped(files | {"report.html": report().encode()} | scenario.files("plan.toml"))

    with Box("column"):
        with Box("card", "column"):
            Problem("\n".join(warnings(answer)))
            Words(" ".join(orders_in_words(scenario)), "recommendation", tag="p")
            Words(odds_in_words(answer))
            with Box("row"):
                for name in filter(files.__contains__, _FILES):
                    Button(
                        _FILES[name],
                        partial(session.download, name, partial(files.get, name)),
                        "download",
                        main=name.endswith("csv"),
                    )
                Button("Report", partial(session.download, "report.html", report), "download", main=True)
                Button(
                    "All of these",
                    partial(session.download, f"{file_stem(scenario)}_orders.zip", everything),
                    "download",
                )
            Notes([reworded(note, scenario) for note in orders.notes])
            if doubts := cautions(answer)["odds"]:
                Fold(f"What these odds rest on ({len(doubts)})", lambda: Notes(doubts))
        with Box("halves"):
            with Box("column"):
                with Box("card", "column"):
                    Words("Schedule", "heading", tag="h2")
                    with Box("schedule"):
                        Table(_for_the_crew(answer), _MOST_ROWS)
                for title, (heads, rows) in (
                    ("Insects to rear", orders.rearing_table),
                    ("Budget", orders.budget_table),
                ):
                    if rows:
                        with Box("card", "column"):
                            Words(title, "heading", tag="h2")
                            Table(pd.DataFrame(rows, columns=heads))
            if scenario.field.cells > 1:
                with Box("card", "column", "view"):
                    Words("Where", "heading", tag="h2")
                    FieldMap(ground)


def _for_the_crew(answer: Answer) -> pd.DataFrame:
    """With each point's number on the map, and whole insects."""
    scenario, schedule = answer.scenario, answer.result.schedule()
    field, shown = scenario.field, {}
    shown["When"] = ["" if pd.isna(time) else moment(scenario, time) for time in schedule["time"]]
    if len(scenario.actions) > 1:
        shown["Action"] = schedule["action"].tolist()
    if "x" in schedule:
        points = {action.label: action.table.where.points(field) for action in scenario.actions}
        places = (schedule[["x", "y"]].to_numpy() - field.origin) * field.map_unit
        shown["Point"] = [
            ""
            if points.get(label) is None or np.isnan(place).any()
            else str(np.hypot(*(points[label] - place).T).argmin() + 1)
            for label, place in zip(schedule["action"], places, strict=True)
        ]
    columns: dict[str, tuple[str, Callable[[Any], str]]] = {
        "number": ("Insects", "{:,.0f}".format),
        "latitude": ("Latitude", "{:.5f}".format),
        "longitude": ("Longitude", "{:.5f}".format),
    }
    if "latitude" not in schedule:
        columns |= {"x": ("East, m", number), "y": ("North, m", number)}
    columns |= {"cost": ("Cost", number), "rule": ("Rule", str)}
    for key, (title, write) in columns.items():
        if key in schedule:
            shown[title] = ["" if pd.isna(value) else write(value) for value in schedule[key]]
    return pd.DataFrame(shown)
