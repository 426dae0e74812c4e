"""The best release plan, and the button that applies it."""

import re
from typing import Any

import solara

import pestabm
from pestabm import InputError, Scenario

from ..session import Session
from ..state import lasting
from ..task import Progress
from ..widgets.answer import Answer, Heading, Job, traits_notes, without_traits
from ..widgets.curves import Curves
from ..widgets.display import Box, Button, Notes, Picture, Table, Words, Working
from ..widgets.inputs import Choice, NumberInput
from .along import release_sizes
from .question import asking, form


class _State:
    def __init__(self, session: Session) -> None:
        self.job = Job(session)
        self.typed: solara.Reactive[dict[str, dict[str, Any]]] = lasting({})  # by scenario

    def type_in(self, scenario: Scenario, key: str, value: Any) -> None:
        if key == "chance" and not 0 < value < 100:
            raise InputError("expected more than 0 and less than 100")
        if not isinstance(value, str) and (value < 0 or (value == 0 and key not in ("weight", "level"))):
            raise InputError("expected 0 or more" if key in ("weight", "level") else "expected more than 0")
        typed = self.typed.peek()
        self.typed.value = typed | {scenario.name: typed.get(scenario.name, {}) | {key: value}}


def _in_words(text: str, scenario: Scenario) -> str:
    for key, size in release_sizes(scenario).items():
        text = text.replace(key, f"'{size.title}' ({size.unit})")
    return re.sub(r"--replay ode shows", "Apply it and run it to see", text)


def _solve(scenario: Scenario, values: dict[str, Any], progress: Progress) -> Answer:
    asked = asking(without_traits(scenario), values)
    try:
        plan = pestabm.optimize(asked, values.get("engine"), workers=1, progress=progress)
    except InputError as error:
        raise InputError(_in_words(str(error), scenario)) from None
    planned = plan.scenario
    if scenario.file.agents.exclusive:
        planned = planned.set({".agents": scenario.document["agents"], ".engine": scenario.file.engine})
    figure = plan.plot()
    if plan.method == "search":
        figure.set_figwidth(10)
        figure.set_figheight(3)
        for panel in figure.axes:
            panel.set_xlabel(_in_words(panel.get_xlabel(), scenario), parse_math=False)
    return Answer(
        "optimize",
        f"{scenario.title}: the best plan",
        plan.table(),
        [_in_words(plan.summary(), scenario)],
        {"The numbers": plan.table()},
        {"plan": figure.to_bytes("png")},
        [*traits_notes(scenario), *(_in_words(note, scenario) for note in plan.notes)],
        planned,
    )


@solara.component
def BestPlan(session: Session) -> None:
    state, scenario = session.kept(_State), session.scenario.value
    entries = form(scenario, state.typed.value.get(scenario.name, {}))
    values = {key: entry.value for key, entry in entries.items()}

    def find() -> None:
        state.job.start((scenario, values), lambda progress: _solve(scenario, values, progress))

    with Box("sided"):
        with Box("card", "column", "form"):
            Words("Ask for a plan", "heading")
            for key, entry in entries.items():

                def change(value: Any, key: str = key) -> None:
                    state.type_in(scenario, key, value)

                if entry.options:
                    Choice(entry.label, entry.value, entry.options, change).key(key)
                else:
                    NumberInput(entry.label, entry.value, change, unit=entry.unit, hint=entry.hint).key(key)
            for key, value in scenario.document["optimize"].items() if values["kind"] == "own" else ():
                Words(re.sub(r"[{}']", "", f"{key}: {value}"), "reading")
            # Keys keep these alive, and a click on them too, while the entries above come and go.
            Button("Find the plan", find, "magnify", main=True).key("find")
            Working(state.job.task, "Searching…").key("working")
        _Found(session, state.job, values)


@solara.component
def _Found(session: Session, job: Job, values: dict[str, Any]) -> None:
    scenario, result = session.scenario.value, job.task.result.value
    with Box("card", "column", "diagram"):
        if result is None:
            Words("The scenario as it stands", "heading")
            Words("Press 'Find the plan' to see what would do better.", "muted")
            with Box("column", height="490px"):
                Curves(scenario, session.forecast())
            return
        (asked_of, asked), answer = result
        Heading(session, "The best plan found", answer)
        if scenario not in (asked_of, answer.found):
            Notes(["The scenario has changed since this plan was found. Find it again before you apply it."])
        elif scenario is asked_of and asked != values:
            Notes(["This answers the question as it was before. Press 'Find the plan' for the new one."])
        Words(answer.words[0], "reading", "stable")
        with Box("row"):
            if scenario is answer.found:
                Words("Applied: the other pages now use this plan.")
                Button("Undo", lambda: session.use(asked_of), "undo")
            else:
                apply = "Apply to the scenario"
                Button(apply, lambda: session.use(answer.found), "check", main=True, disabled=scenario is not asked_of)
            Button("Scenario", lambda: session.download_scenario(answer.found), "download")
        Picture(answer.pictures["plan"], "The best plan")
        Notes(answer.notes)
        if scenario is answer.found and not session.preview.status.value.error:
            Words("The field under this plan", "heading")
            Working(session.preview, "Solving the ODE…")
            with Box("column", height="420px"):
                Curves(scenario, None if session.preview.status.value.running else session.preview.result.value)
        with Box("scrolls"):
            Table(answer.data)
