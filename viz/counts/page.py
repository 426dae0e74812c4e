"""The Counts page: fit the pest to a trap log, and see the band over the data."""

import datetime
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
import solara

from pestabm import InputError, Scenario

from ..ensemble.settings import Progressing
from ..place.cards import FileCards
from ..place.inbox import Inbox
from ..plan.inputs import Number
from ..session import Session
from ..widgets.curves import Chart, band, colour_of, frame_of, points
from ..widgets.display import Box, Button, Fold, Notes, Opening, Table, Words, Working
from ..widgets.inputs import Choice, Tick, Upload
from ..widgets.map import INK
from ..words import sentence_case
from ..work import receive
from .fitting import UNMEASURED_TRAPS, UNTESTED, Wishes, candidates, chosen
from .log import Log, counted_as
from .state import CountsState


@solara.component
def CountsPage(session: Session) -> None:
    scenario, inbox, state = session.scenario.value, session.kept(Inbox), session.kept(CountsState)
    log = inbox.log if inbox.log and set(inbox.log.species) <= set(scenario.species) else None
    with Box("page"):
        Opening(
            "What have you counted?",
            "Fitting makes the model follow your counts. The doubt that they leave goes into the odds.",
            "plan",
        )
        with Box("beside"):
            with Box("card", "column"):
                if log:
                    _Wishes(session, scenario, log)
                else:
                    Upload("Choose a trap log, or drop it here", "", lambda files: receive(session, files, "counts"))
                    Words(
                        "A CSV file or workbook with a date and a count in each row, and the traps' coordinates if you have them."
                    )
                Working(inbox.task, "Reading…").key("reading")
                FileCards(session, ("counts",)).key("cards")
            with Box("card", "column", "view", "tall"):
                if log:
                    _Findings(state, scenario, log)
                else:
                    Words(
                        "You can go on without counts. The plan then rests on published values alone.", "empty", "grow"
                    )


@solara.component
def _Wishes(session: Session, scenario: Scenario, log: Log) -> None:
    state = session.kept(CountsState)
    wishes, offered = state.wishes.value, candidates(scenario, log)
    free, usual = chosen(scenario, log, wishes), chosen(scenario, log, Wishes())

    def wish(**changes: Any) -> None:
        state.wishes.value = replace(state.wishes.peek(), **changes)

    def tick(key: str, ticked: bool) -> None:
        wish(free=[each for each in offered if (ticked if each == key else each in free)])

    def ticks(keys: list[str]) -> None:
        with Box():
            for key in keys:
                Tick(offered[key], key in free, partial(tick, key)).key(key)

    def sweep(area: float | None) -> None:
        if area is not None and area <= 0:
            raise InputError("expected more than 0")
        wish(swept=area)

    with Box("column"):
        Words("What should the counts decide?", "heading", tag="h2")
        ticks(usual)
        others = [key for key in offered if key not in usual]
        Fold("Other values", lambda: ticks(others), unfolded=bool(set(others) & set(free)))
        with Box("inputs"):
            treatments = {"no": "Untreated", "yes": "Treated as the plan says"}
            was = "yes" if wishes.treated else "no"
            Choice("While counted, the field was", was, treatments, lambda it: wish(treated=it == "yes"), "230px")
            if log.catches:
                Number("A trap clears, if known", wishes.swept, sweep, "m²/day", optional=True)
        if log.catches:
            Words("A trap that catches 1% of the insects on a hectare each day clears 100 m² a day.", "muted")
        Tick("Allow values far from the usual ones", wishes.wide, lambda ticked: wish(wide=ticked)).key("wide")
        Button("Fit the counts", lambda: state.fit(log), "chart-bell-curve", main=True).key("fit")
        Progressing(state.task, "Fitting…").key("fitting")


def _chart(scenario: Scenario, log: Log, findings: dict[str, Any] | None) -> dict[str, Any]:
    """Each dot is the mean of one day's samples."""
    means = log.table.groupby("time")[log.species].mean()
    bands = [{"name": name, "times": means.index, "counts": means[name]} for name in log.species]
    start = log.start
    if findings:
        bands, start = findings["bands"], findings["start"] and datetime.date.fromisoformat(findings["start"])
    what = "in a trap" if log.catches else scenario.model.density_unit
    titles = {
        f"{sentence_case(counted_as(scenario, it['name']))}, {what}": colour_of(scenario, it["name"]) for it in bands
    }
    option = frame_of(scenario, titles, max(max(it["times"]) for it in bands), start)
    for index, (each, colour) in enumerate(zip(bands, titles.values(), strict=True)):
        place = {"xAxisIndex": index, "yAxisIndex": index}
        dots = points(pd.Series(list(each["counts"]), each["times"]))
        option["series"].append(place | {"name": "counted", "type": "scatter", "color": INK, "z": 5, "data": dots})
        if findings:
            low, median, high = (pd.Series(edge, each["times"]) for edge in each["edges"])
            line = {"name": "fitted", "type": "line", "showSymbol": False, "color": colour, "data": points(median)}
            option["series"] += [place | line, band(low, high, colour, **place)]
    return option


@solara.component
def _Findings(state: CountsState, scenario: Scenario, log: Log) -> None:
    findings = state.findings_for(scenario)
    with Box("column", "grow"):
        Words("The fit, over your counts" if findings else "Your counts", "heading", tag="h2")
        if findings and state.is_stale(log):
            Notes(["The counts or your choices have changed since this fit. Press 'Fit the counts' again."])
        with Box("column", "plot"):
            Chart(_chart(scenario, log, findings), "The counts over time")
        band_words = " If the model is right, about nine in ten lie in the band." if findings else ""
        Words(f"Each dot is the mean of one day's samples.{band_words}", "muted")
        if findings:
            Words(_agreement(findings["bands"]) + " The plan now uses these values; Undo takes them back.")
            Table(pd.DataFrame(findings["values"], columns=["Fitted", "Likeliest", "95% sure to be within"]))
            Notes([*(text for text in (UNMEASURED_TRAPS, UNTESTED) if text in scenario.cautions), *findings["notes"]])


def _agreement(bands: list[dict[str, Any]]) -> str:
    inside = [
        low <= count <= high for it in bands for count, low, _, high in zip(it["counts"], *it["edges"], strict=True)
    ]
    return f"{sum(inside)} of the {len(inside)} dots lie in the band."
