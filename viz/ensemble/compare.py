"""Plans kept under names, side by side."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd
import solara

import pestabm
from pestabm import InputError, Scenario

from ..plan.editor import Editor
from ..session import Session
from ..state import lasting
from ..task import Progress, Task
from ..widgets.display import Box, Button, Notes, Picture, Table, Words, Working, number
from ..widgets.inputs import TextInput
from .settings import (
    DPI,
    Downloads,
    Method,
    MethodInputs,
    Progressing,
    Settings,
    open_to_any_engine,
    same_plan,
)

Plans = dict[str, Scenario]
_LONGEST_NAME = 60
_COLUMNS = {
    "pest_days_averted": "Pest-days averted",
    "suppression": "Suppression",
    "peak_pest": "Peak pest",
    "eradicated": "Eradicated",
    "cost": "Cost",
    "average_ratio": "Cost per pest-day averted",
    "incremental_ratio": "Cost per further pest-day",
    "status": "Standing",
}
_STANDINGS = {
    "frontier": "frontier\nbest for its cost",
    "dominated": "beaten\nby another plan",
    "extendedly dominated": "beaten\nby a mix of two",
    "backfires": "backfires\nraises the peak",
}


@dataclass(frozen=True, eq=False)
class _Compared:
    plans: Plans
    method: Method
    findings: Any
    picture: bytes


def _compare(plans: Plans, method: Method, progress: Progress) -> _Compared:
    alone = {name: open_to_any_engine(plan).set({".variants": None}) for name, plan in plans.items()}
    findings = pestabm.compare(alone, *method.arguments, progress=progress)
    return _Compared(plans, method, findings, findings.plot().to_bytes("png", DPI))


class Shelf:
    def __init__(self, session: Session) -> None:
        self.plans: solara.Reactive[Plans] = lasting({})
        self.name = lasting("")
        self.task: Task[_Compared] = session.task()
        self.varying: Task[Plans] = session.task()

    def unused(self, name: str) -> str:
        plans = self.plans.value
        names = (name if count == 1 else f"{name} ({count})" for count in range(1, len(plans) + 2))
        return next(each for each in names if each not in plans)

    def next_name(self) -> str:
        return self.name.value or self.unused(f"Plan {len(self.plans.value) + 1}")

    def rename(self, name: str) -> None:
        if len(name) > _LONGEST_NAME:
            raise InputError(f"expected up to {_LONGEST_NAME} characters")
        self.name.value = name

    def keep(self, scenario: Scenario) -> None:
        self.add({self.next_name(): scenario})
        self.name.value = ""

    def add(self, plans: Plans) -> None:
        for name, plan in plans.items():
            self.plans.value = self.plans.peek() | {self.unused(name): plan}

    def keep_variants(self, scenario: Scenario) -> None:
        def variants(progress: Progress) -> Plans:
            found: Plans = {}
            for name in scenario.file.variants:
                progress(len(found) / len(scenario.file.variants))
                found[name] = pestabm.load(scenario, variant=name)
            return found

        self.varying.start(variants, self.add)

    def remove(self, name: str) -> None:
        self.plans.value = {other: plan for other, plan in self.plans.peek().items() if other != name}


def _share(value: float) -> str:
    return f"{min(max(value, 0), 1):.0%}"  # the interval of a mean can pass either end


def _suppression(value: float) -> str:
    return f"{round(100 * min(value, 1))}%"  # a plan that backfires has less than none


def _readable(table: pd.DataFrame) -> pd.DataFrame:
    def cell(row: dict[Any, Any], key: str) -> str:
        if pd.isna(value := row[key]):
            return ""
        if isinstance(value, str):
            return _STANDINGS.get(value, value)
        write = _share if key.startswith(("eradicated", "damaged_area_")) else partial(number, digits=3)
        if key == "suppression":
            write = _suppression
        low, high = row.get(f"{key}_low"), row.get(f"{key}_high")
        if low is None or pd.isna(low) or write(low) == write(value) == write(high or 0):
            return write(value)
        return f"{write(value)}\n{write(low)} " + (
            f"to {write(high)}" if high is not None and high < float("inf") else "or more"
        )

    rows = table.to_dict("records")
    titles = _COLUMNS | {
        key: f"Area damaged by {key.removeprefix('damaged_area_')}"
        for key in table
        if key.startswith("damaged_area_") and f"{key}_low" in table
    }
    shown = {key: title for key, title in titles.items() if key in table and table[key].notna().any()}
    return pd.DataFrame(
        [{"Plan": row["plan"]} | {title: cell(row, key) for key, title in shown.items()} for row in rows]
    )


@solara.component
def ComparePart(session: Session) -> None:
    shelf, settings, scenario = session.kept(Shelf), session.kept(Settings), session.scenario.value
    plans, compared = shelf.plans.value, shelf.task.result.value

    def start() -> None:
        shelf.task.start(partial(_compare, shelf.plans.peek(), settings.method(scenario)))

    with Box("column"):
        with Box("card", "controls"):
            MethodInputs(settings, scenario)
            Button("Compare", start, "scale-balance", main=True, disabled=not plans)
            with Box("status"):
                Progressing(shelf.task, "Comparing…")
        with Box("outcome", "comparison"):
            _Kept(session, shelf)
            with Box("card", "column"):
                if compared is None:
                    Words("Which plan is worth its cost?", "heading")
                    Words(
                        "Keep this plan under a name, change it on the Plan page, and keep it again. Compare then runs "
                        "them all on the same seed, beside no treatment, and sets the pests that each averts against its cost."
                    )
                else:
                    if compared.plans != plans or compared.method != settings.method(scenario):
                        Notes(
                            ["The kept plans or the settings have changed since this comparison. Press Compare again."]
                        )
                    _Comparison(session, compared)


@solara.component
def _Kept(session: Session, shelf: Shelf) -> None:
    scenario, editor = session.scenario.value, session.kept(Editor)
    with Box("card", "column"):
        Words("Kept plans", "heading")
        with Box("controls"):
            TextInput("Name for this plan", shelf.next_name(), shelf.rename, width="170px")
            Button("Keep", lambda: shelf.keep(session.scenario.peek()), "plus")
            if scenario.file.variants:
                Button("Keep its variants", lambda: shelf.keep_variants(scenario))
        Working(shelf.varying, "Reading…")
        for name, plan in shelf.plans.value.items():
            current = same_plan(plan, scenario)
            with Box("row", "kept"):
                with Box("status"):
                    Words(name, tag="b")
                    question = " · optimized first, if it has controls" if plan.file.optimize else ""
                    Words(("The current plan" if current else plan.title) + question, "muted", tag="div")
                Button("", partial(editor.open, plan), "restore", disabled=current, tip=f"Return to {name}")
                Button("", partial(shelf.remove, name), "delete-outline", tip=f"Remove {name}")
        if shelf.plans.value:
            Words("Saved work holds them too. After returning to one, Undo goes back.", "muted")


@solara.component
def _Comparison(session: Session, compared: _Compared) -> None:
    findings = compared.findings
    with Box("column"):
        Words(findings.summary(), "answer")
        Table(_readable(findings.table()))
        with Box("row"):
            Words("Means, over their 95% confidence intervals." if findings.replicates > 1 else "", "muted")
            Downloads(session, "compare", findings, compared.picture)
        Picture(compared.picture, "The plans compared")
        Notes(findings.notes)
