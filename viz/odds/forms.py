"""The forms of the Odds page: the question, the prices, and what is not known."""

import math
from functools import partial
from typing import Any

import solara

import pestabm
from pestabm import InputError, Scenario

from ..ensemble.settings import ENGINES
from ..plan.editor import Editor, Table, changed
from ..plan.inputs import Number, Typed
from ..widgets.display import Box, Button, Words, number
from ..widgets.inputs import Choice, Tick
from ..words import moment, sentence_case
from .question import can_share, completed, goals, releases, starts, untreated_loss, with_untreated_loss
from .state import OddsState

_DOUBT = 2  # the factor either way with which a new range begins


@solara.component
def QuestionForm(state: OddsState, scenario: Scenario) -> None:
    question, sizes, unit = completed(state.question.value, scenario), releases(scenario), scenario.model.density_unit
    with Box("column"):
        with Box("inputs"):
            Choice("Goal", question.goal, goals(scenario), partial(state.put, "goal"), "260px").key("goal")
            if question.goal in ("end", "season"):
                Number("By at least", question.cut, partial(state.put, "cut"), "%")
            elif question.goal == "level":
                Number("Level", question.level, partial(state.put, "level"), unit)
            Number("Wanted chance", question.chance, partial(state.put, "chance"), "%")
            if len(sizes) > 1:
                titles = {key: sentence_case(scenario.meaning(key)) for key in sizes}
                Choice("Find", question.release, titles, partial(state.put, "release"), "100%").key("release")
            if sizes and not question.release.endswith("spacing"):
                measure = "insects" if question.release.endswith("number") else unit
                Number("Most at once, if limited", question.most, partial(state.put, "most"), measure, optional=True)
        with Box():
            if can_share(scenario, question):
                Tick("Where: find each point's share", question.where, partial(state.put, "where")).key("where")
            if len(firsts := starts(scenario, question)) > 1:
                later = " or ".join(moment(scenario, first) for first in firsts[1:])
                Tick(f"When: try starting on {later} too", question.when, partial(state.put, "when")).key("when")
        if not sizes:
            Words("To find a plan, first add a release, or traps on a grid, on the Plan page.", "muted")
        elif question.release.endswith("number") and not can_share(scenario, question) and scenario.field.cells > 1:
            Words("To ask where, draw two or more release points on the Plan page.", "muted")


@solara.component
def MethodForm(state: OddsState) -> None:
    question = state.question.value
    with Box("inputs"):
        Choice("Engine", question.engine, ENGINES, partial(state.put, "engine"), "190px")
        Number("Runs", question.runs, partial(state.put, "runs"))
        Number("Seed", question.seed, partial(state.put, "seed"))


@solara.component
def PricesForm(editor: Editor, scenario: Scenario) -> None:
    economics, loss = scenario.file.economics, untreated_loss(scenario)

    def put_loss(amount: float | None) -> None:
        if amount is None:
            editor.put("economics.loss", None)
        elif amount < 0:
            raise InputError("expected 0 or more")
        else:
            untreated = pestabm.run(editor.latest.untreated().central().set({".agents": None}), "ode", workers=1)
            editor.change(lambda latest: with_untreated_loss(latest, amount, untreated))

    def price(index: int, each: float, amount: float | None) -> None:
        editor.put(f"action.{index + 1}.unit_cost", None if amount is None else float(f"{amount / each:.12g}"))

    with Box("column"):
        with Box("inputs"):
            for index, action in enumerate(scenario.actions[:6]):
                each, what = {"release": (1000, "1,000 insects"), "trap": (1, "trap visit")}.get(
                    action.table.kind, (10_000, "ha")
                )
                label = f"Price per {what}" + (
                    f", {action.table.name or index + 1}" if len(scenario.actions) > 1 else ""
                )
                Number(label, action.table.unit_cost * each or None, partial(price, index, each), optional=True)
            if economics.loss and loss is None:
                Typed("Loss, as a formula", economics.loss, str, partial(editor.put, "economics.loss"), width="100%")
            elif scenario.model.counted_pests:
                Number("Loss if left untreated", loss, put_loss, optional=True)
            Typed("Currency", economics.currency or "", str, partial(editor.put, "economics.currency"), width="100px")
        if not economics.loss or loss is not None:
            Words("Give the loss of the whole field and season. It is taken to fall in step with the pests.", "muted")


def _ends(entry: Table) -> tuple[float, float]:
    """Of the range that holds all of it, or 95% before any cut."""
    if "median" in entry:
        return entry["median"] / entry["factor"], entry["median"] * entry["factor"]
    return (
        (entry["mean"] - 2 * entry["sd"], entry["mean"] + 2 * entry["sd"])
        if "mean" in entry
        else (entry["low"], entry["high"])
    )


def _with_ends(entry: Table, low: float, high: float) -> Table:
    if not low < high:
        raise InputError("expected the lower end below the upper")
    kept = changed(entry, source=None)
    if "mean" in entry:
        return kept | {"mean": (low + high) / 2, "sd": (high - low) / 4}
    if "median" in entry and low > 0:
        return kept | {"median": math.sqrt(low * high), "factor": math.sqrt(high / low)}
    return changed(kept, median=None, factor=None, low=low, high=high)


@solara.component
def UnknownsForm(editor: Editor, scenario: Scenario) -> None:
    table, parameters = scenario.document.get("uncertain", {}), scenario.parameters
    settled = {
        *scenario.uncertainty.keys,
        *parameters.varying,
        *parameters.formulas,
        *parameters.maps,
        *scenario.model.daily,
    }
    others = [name for name, it in parameters.described.items() if name not in settled and it.value > 0]

    def put(key: str, entry: Table | None) -> None:
        editor.put("uncertain", changed(editor.latest.document.get("uncertain", {}), **{key: entry}) or None)

    def put_end(key: str, side: int, value: float) -> None:
        entry = editor.latest.document["uncertain"][key]
        put(key, _with_ends(entry, *((value, _ends(entry)[1]) if side == 0 else (_ends(entry)[0], value))))

    def add(name: str) -> None:
        limits = dict(zip(("low", "high"), parameters.described[name].range or (), strict=False))
        put(name, {"median": parameters.described[name].value, "factor": _DOUBT} | limits)

    with Box("column"):
        Words("Each run draws these values afresh. Give a range that you are 95% sure of.", "muted")
        for key, entry in table.items():
            if isinstance(entry, dict):
                meaning = scenario.meaning(key)
                with Box("column", "group").key(key):
                    Words(sentence_case(meaning) + (" (a guess)" if "illustrative" in entry.get("source", "") else ""))
                    with Box("inputs"):
                        for side, (label, end) in enumerate(zip(("From", "To"), _ends(entry), strict=True)):
                            Number(label, float(f"{end:.3g}"), partial(put_end, key, side))
                        Button("", partial(put, key, None), "delete-outline", tip=f"Take {meaning} as known")
        for key in scenario.uncertainty.columns:
            low, high = (number(end, 3) for end in scenario.uncertainty.quantile(key, [0.025, 0.975]))
            Words(f"{sentence_case(scenario.meaning(key))}: {low} to {high}, from your counts.").key(key)
        titles: dict[Any, str] = {name: sentence_case(scenario.meaning(name)) for name in others}
        Choice("Add a value that is not known", None, titles, add).key(f"add {len(table)}")
