"""The first screen: choose a pest, and watch one season of it."""

from functools import partial

import solara

import pestabm
from pestabm import Scenario

from ..field.live import LiveField
from ..place.cards import FileCards
from ..place.inbox import Inbox
from ..place.moving import is_example
from ..plan.editor import Editor
from ..session import Session
from ..state import lasting_answer
from ..widgets.display import Box, Button, Fold, Opening, Words, Working
from ..widgets.inputs import Choice, Upload
from ..work import receive
from .known import PESTS


class _Examples:
    def __init__(self, session: Session) -> None:
        shelves = pestabm.catalogue()
        self.titles = dict(sorted(shelves["scenarios"].items(), key=lambda entry: entry[1]))
        self.titles |= {name: f"Model: {title}" for name, title in shelves["models"].items()}
        self._inbox = session.kept(Inbox)
        self._varied = lasting_answer()  # a variant has none of its own, so its source is remembered

    def choose(self, name: str) -> None:
        if name not in self.titles:  # any other text would be read as a path
            raise pestabm.InputError("choose one from the list")
        self._inbox.open(lambda: pestabm.load(name), with_own_files=name in (pest.example for pest in PESTS.values()))

    def with_variants(self, scenario: Scenario) -> Scenario | None:
        if scenario.file.variants:
            return scenario
        source = self._varied.value
        return source if source and scenario.title.startswith(f"{source.title}: ") else None

    def vary(self, source: Scenario, choice: int) -> None:
        """0 is the scenario itself."""
        self._varied.value, name = source, [None, *source.file.variants][choice]
        self._inbox.open(lambda: pestabm.load(source, variant=name))


@solara.component
def PestPage(session: Session) -> None:
    scenario, examples, inbox = session.scenario.value, session.kept(_Examples), session.kept(Inbox)
    with Box("page"):
        Opening(
            "Which pest do you want to control?",
            "pestabm works out how many insects to release, where and when, and with what odds. Choose a pest, then "
            "drop your boundary, weather file and trap log anywhere on the page.",
            "place",
        )
        with Box("first"):
            with Box("card", "column"):
                for model, pest in PESTS.items():
                    chosen = scenario.document["model"] == model
                    solara.Button(
                        children=[Words(pest.name, tag="b"), Words(pest.about, "muted")],
                        on_click=partial(examples.choose, pest.example),
                        classes=["pa-pest", "chosen" if chosen else ""],
                        attributes={"aria-label": pest.name, "aria-pressed": "true" if chosen else "false"},
                        outlined=True,
                    )
                Upload("Another pest: its life table", "", lambda files: receive(session, files, "life table"))
                Words("A table with the columns temperature, stage and days; and if known, survival and eggs.", "muted")
                Working(inbox.task, "Opening…")
                FileCards(session, ("life table",))
                Fold("Other examples", lambda: _Others(session))
            with Box("card", "column"):
                _About(session, scenario)
                LiveField(session)


@solara.component
def _Others(session: Session) -> None:
    examples, scenario = session.kept(_Examples), session.scenario.value
    source, edition = examples.with_variants(scenario), session.kept(Editor).edition.value
    with Box("column"):
        Choice("Open a scenario or model", None, examples.titles, examples.choose).key(f"open {edition}")
        if source is not None:
            names = list(source.file.variants)
            titles = [source.title, *(f"{source.title}: {name}" for name in names)]
            chosen = titles.index(scenario.title) if scenario.title in titles else 0
            Choice("Variant", chosen, dict(enumerate(["As written", *names])), partial(examples.vary, source))
        Words("To open a scenario file or saved work, drop it on the page.", "muted")


def _About(session: Session, scenario: Scenario) -> None:
    editor = session.kept(Editor)
    with Box():
        Words(f"An example: {scenario.title}" if is_example(scenario) else scenario.title, "heading", tag="h2")
        what = (
            "This is one possible season, seen from above. Press Play to watch it, and click the map to treat a spot."
        )
        Words(what, tag="div")
        if description := " ".join(scenario.file.description.split()):
            Fold("About this example", lambda: Words(description, "muted")).key(scenario.title)
    if (replaced := editor.replaced.value) is not None and not is_example(replaced):
        with Box("row", "replaced"):
            Words(f"This took the place of “{replaced.title}”, which is kept with your edits.", "muted", "wide")
            Button("Go back", lambda: editor.open(replaced))
