"""The Fit page: find the model and values that follow field counts."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import solara

import pestabm
from pestabm import InputError, Scenario

from ..session import Session
from ..state import lasting
from ..task import Progress, Task
from ..widgets.answer import traits_notes, without_traits
from ..widgets.curves import Chart
from ..widgets.display import Box, Button, Problem, Words, Working
from ..widgets.inputs import Choice, NumberInput, TextInput, Upload
from .file import CountsFile, FileOptions
from .results import CRITERIA, Outcome, Results
from .table import MOST_ROWS, TIME, WEIGHT, Clock, CountsTable, Row, column_keys, mistakes, numbers

_ALL, _CURRENT = "all", "current scenario"


@solara.component_vue("grid.vue")
def _Grid(
    rows: list[Row],
    revision: int,
    columns: list[dict[str, str]],
    wrong: dict[str, str],
    most_rows: int,
    event_edit: Callable[[list[dict[str, Any]]], None],
) -> None: ...


class _Method:
    def __init__(self, session: Session) -> None:
        models = {name: pestabm.load(name) for name in pestabm.catalogue()["models"]}
        self.models = {name: each for name, each in models.items() if set(each.species) == {"prey", "predator"}}
        self.model, self.criterion = lasting("lotka_volterra"), lasting("squares")
        self.weights: solara.Reactive[dict[str, float]] = lasting({})
        self.free: solara.Reactive[list[str]] = lasting([])
        self.task: Task[Outcome] = session.task()

    def weigh(self, name: str, weight: float) -> None:
        if weight < 0:
            raise InputError("expected 0 or more")
        self.weights.value = self.weights.peek() | {name: weight}


def _fittable(scenario: Scenario) -> tuple[Scenario, list[str]]:
    """A fit needs one well-mixed cell, and actions that do not wait for a condition."""
    if scenario.field.cells == 1 and not any(table.when for table in scenario.file.action):
        notes = ["The scenario's actions take part in the fit."] if scenario.actions else []
        return without_traits(scenario), [*traits_notes(scenario), *notes]
    parameters, written = scenario.parameters, scenario.document.get("parameters", {})
    kept = {name: written[name] for name in parameters.behind(scenario.model.parameters) if name in written}
    kept |= {name: parameters.described[name].model_dump(exclude_none=True) for name in kept if name in parameters.maps}
    dropped = {f".{key}": None for key in scenario.document if key not in ("format", "model", "weather", "cautions")}
    note = "Only the scenario's model is fitted, on one well-mixed cell: its field and actions are left out."
    return scenario.set(dropped | {".parameters": kept, ".field": {"area": scenario.field.area}}), [note]


@solara.component
def FitPage(session: Session) -> None:
    table, method = session.kept(CountsTable), session.kept(_Method)
    model, criterion, weights = method.model.value, method.criterion.value, method.weights.value
    shown = session.scenario.value if model == _CURRENT else method.models.get(model, method.models["lotka_volterra"])
    keys, rows, name = column_keys(shown), table.rows.value, table.name.value
    counts, clock = numbers(rows, keys), table.clock.value
    given = {*shown.parameters.varying, *shown.parameters.formulas}  # a fit leaves these as they are
    values = {each: shown.parameters.described[each].value for each in shown.model.parameters if each not in given}
    free = [each for each in method.free.value if each in values and model == _CURRENT]
    held = {each: value for each, value in values.items() if free and each not in free}
    question = (counts.to_csv(index=False), mistakes(rows, keys), clock, model, shown, criterion, weights, free)

    def fit() -> None:
        typed = table.rows.peek()

        def work(progress: Progress) -> Outcome:
            data = numbers(typed, keys).dropna(axis="columns", how="all")
            if mistakes(typed, keys):
                raise InputError("correct the cells that are marked in red first")
            if data.empty:
                raise InputError("the table has no counts. Type some, or open a file.")
            by_row = data.pop(WEIGHT).fillna(1) if WEIGHT in data else data[TIME] * 0 + 1
            weight = {each: (by_row * weights.get(each, 1)).tolist() for each in keys if each in data}
            source, notes = _fittable(shown) if model == _CURRENT else (model, [])
            data = clock.as_read(data)
            found = pestabm.fit(data, source, criterion, weight=weight, fix=held, time=clock.heading, progress=progress)
            if any(value != 1 for values in weight.values() for value in values):
                factors = ", ".join(f"{each} {weights.get(each, 1):g}" for each in weight)
                of_rows = ", times those of the rows" if (by_row != 1).any() else ""
                notes.append(f"Weights: {factors}{of_rows}.")
            return Outcome(question, name, found, notes)

        method.task.start(work)

    titles = {key: each.title.removesuffix(" prey and predator") for key, each in method.models.items()}
    titles |= {_ALL: "All six, ranked", _CURRENT: "The current scenario's model"}
    with Box("page", "fit"):
        _Counts(session, table, shown, keys)
        with Box("column"):
            with Box("card", "column"):
                with Box("row", "method"):
                    Choice("Model", model, titles, method.model.set, "235px")
                    Choice("Criterion", criterion, CRITERIA, method.criterion.set, "155px")
                    for each in keys:
                        NumberInput(
                            f"{each} weight",
                            weights.get(each, 1),
                            partial(method.weigh, each),
                            width="112px",
                        ).key(each)
                    Button("Fit the counts", fit, main=True).key("the button")
                with Box("entry", display="block" if model == _CURRENT else "none"):
                    solara.v.Select(
                        label="Parameters to fit (all, if none is chosen); the others keep their values",
                        items=list(values),
                        v_model=free,
                        on_v_model=method.free.set,
                        multiple=True,
                        hide_details=True,
                        outlined=True,
                        dense=True,
                    )
                with Box("following"):
                    Working(method.task, "Fitting…")
            if outcome := method.task.result.value:
                Results(session, outcome, outcome.question != question)
            else:
                with Box("card", "column", height="520px"):
                    Words("The counts", "heading")
                    Words("Press 'Fit the counts' to find the values with which the model follows them best.", "muted")
                    Chart(option=_dots(counts, shown, clock), description="The counts over time")


def _dots(counts: Any, scenario: Scenario, clock: Clock) -> dict[str, Any]:
    series = [
        {"name": name, "type": "scatter", "color": colour, "symbolSize": 13 if len(counts) < 60 else 5}
        | {"data": counts[[TIME, name]].dropna().to_numpy().tolist(), "itemStyle": {"opacity": 1}}
        for name, colour in pestabm.colours(scenario).items()
    ]
    return {
        "series": series,
        "legend": {"right": 10},
        "grid": {"left": 55, "right": 20, "top": 40, "bottom": 45},
        "xAxis": {"name": clock.describe(scenario.model.time_unit), "nameLocation": "middle", "nameGap": 26},
        "yAxis": {"name": scenario.model.density_unit},
        "animation": False,
    }


@solara.component
def _Counts(session: Session, table: CountsTable, scenario: Scenario, keys: dict[str, str]) -> None:
    file, model, colours = session.kept(CountsFile), scenario.model, pestabm.colours(scenario)
    naming, set_naming = solara.use_state(False)
    wrong = mistakes(table.rows.value, keys)
    columns = [
        {"key": TIME, "title": "time", "unit": table.clock.value.describe(model.time_unit)},
        *(
            {"key": key, "title": name, "unit": model.density_unit, "colour": colours[name]}
            for name, key in keys.items()
        ),
        {"key": WEIGHT, "title": "weight", "unit": "optional", "usual": "1"},
    ]

    def clear(name: str) -> None:
        file.close()
        table.replace([], name)

    def undo() -> None:
        file.close()
        table.undo()

    def save() -> None:
        session.download(f"{table.name.peek()}.csv", lambda: table.csv(keys))

    def save_as(name: str) -> None:
        if not re.fullmatch(r"\w[\w .()-]{0,99}", name):
            raise InputError("use letters, digits, spaces and . - _ ( )")
        table.name.value = name.removesuffix(".csv")
        set_naming(False)
        save()

    with Box("card", "column"):
        with Box("row", "headline"):
            Words(table.name.value, "heading", overflow_wrap="anywhere")
            with Box("push"):
                if table.replaced.value:
                    Button("Undo", undo, "undo")
        Upload("Open or drop a CSV or workbook", ".csv,.tsv,.txt,.xlsx,.xls,.ods", lambda files: file.open(files, keys))
        with Box("row"):
            Button("New", lambda: clear("counts"))
            Button("Save", save, "download")
            Button("Save as", lambda: set_naming(not naming))
            Button("Delete", lambda: clear(table.name.peek()))
        if naming:
            TextInput("New name", "", save_as, unit=".csv", hint="Press Enter to save")
        if file.name.value:
            FileOptions(file, keys)
        _Grid(
            rows=table.rows.value,
            revision=table.revision.value,
            columns=columns,
            wrong=wrong,
            most_rows=MOST_ROWS,
            event_edit=table.edit,
        ).key("grid")
        titles = {column["key"]: column["title"] for column in columns}
        places = [(*place.split(":"), message) for place, message in list(wrong.items())[:3]]
        Problem("\n".join(f"Row {int(line) + 1}, {titles[key]}: {message}" for line, key, message in places))
