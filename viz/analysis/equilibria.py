"""The equilibria in words and numbers, beside the phase portrait."""

from typing import Any

import solara

import pestabm
from pestabm import Scenario

from ..session import Session
from ..state import lasting
from ..task import Progress
from ..widgets.answer import Answer, Following, Heading, Job, traits_notes, without_traits
from ..widgets.display import Box, Notes, Picture, Table, Words, number
from ..widgets.inputs import Choice

_MOST_READINGS = 20


class _State:
    def __init__(self, session: Session) -> None:
        self.points, self.phase = Job(session), Job(session)
        self.pair: solara.Reactive[tuple[str, ...]] = lasting(())


def _eigenvalues(point: dict[str, Any]) -> str:
    roots = [root for root in point["eigenvalues"] if root["imaginary"] >= 0]
    return ", ".join(
        number(root["real"], 2) + (f" ± {number(root['imaginary'], 2)}i" if root["imaginary"] else "") for root in roots
    )


def _find(scenario: Scenario) -> Answer:
    found = pestabm.equilibria(without_traits(scenario))
    points, table = found.to_dict()["equilibria"], found.table()
    table.insert(0, "no.", range(1, len(table) + 1))
    table[f"eigenvalues (per {scenario.model.time_unit})"] = [_eigenvalues(point) for point in points]
    return Answer(
        "equilibria",
        f"{scenario.title}: equilibria",
        table,
        [f"{count}. {point['reading']}" for count, point in enumerate(points, start=1)],
        {"Densities": table},
        {"eigenvalues": found.plot().to_bytes("png")},
        [*traits_notes(scenario), *found.notes],
        found,
    )


@solara.component
def Equilibria(session: Session) -> None:
    state, scenario = session.kept(_State), session.scenario.value
    answer = state.points.answer(scenario)
    with Box("halves"):
        with Box("card", "column"):
            Heading(session, "Where the field can come to rest", answer)
            Following(state.points, scenario, lambda progress: _find(scenario), "Finding the equilibria…")
            if answer:
                found = answer.found
                with Box("readings"):
                    for point, text in zip(found.points[:_MOST_READINGS], answer.words, strict=False):
                        Words(text, "reading", point.stability)
                settles = any(point.stability in ("stable", "undetermined") for point in found.points)
                unsettled = found.points and not settles
                Notes(["None of these is stable, so the field does not settle at any."] if unsettled else [])
                Table(answer.data)
                ending = "An exact count shows that there is no other equilibrium." if found.complete else ""
                Words(
                    f"Densities are {scenario.model.density_unit}. {ending}" if found.points else "None was found.",
                    "muted",
                )
                Notes(found.notes)
        if answer:
            _Portrait(session, state, scenario, answer.found)


@solara.component
def _Portrait(session: Session, state: _State, scenario: Scenario, found: Any) -> None:
    model, pair = scenario.model, state.pair.value
    if not pair or not set(pair) <= set(scenario.species):
        helpers = model.with_role("sterile", "enemy", "parasitoid")
        pair = tuple(dict.fromkeys([*model.with_role("pest")[:1], *helpers, *scenario.species]))[:2]

    def draw(progress: Progress) -> Answer:
        phase = found.phase(*pair, progress=progress)
        pictures, notes = {"phase": phase.plot().to_bytes("png", 150)}, [*traits_notes(scenario), *found.notes]
        title = f"{scenario.title}: phase portrait"
        return Answer("phase", title, phase.table(), phase.notes, {"Equilibria": found.table()}, pictures, notes)

    answer = state.phase.answer((scenario, pair))
    with Box("card", "column", "portrait"):
        Heading(session, "Phase portrait", answer)
        if len(pair) < 2:
            Words("A phase portrait needs two species, and this model has one.", "empty")
        else:
            across, up = pair
            with Box("row"):
                names = scenario.species
                Choice("Across", across, names, lambda new: state.pair.set((new, across if new == up else up)), "170px")
                Choice("Up", up, names, lambda new: state.pair.set((up if new == across else across, new)), "170px")
            Following(state.phase, (scenario, pair), draw, "Following the paths…")
            if answer:
                Picture(answer.pictures["phase"], "Phase portrait")
                Words(" ".join(answer.words), "muted")
