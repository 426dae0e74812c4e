"""The Place page: the user's files, how each was read, and the field that they make."""

import solara

from pestabm import InputError, Scenario

from ..counts.fitting import trap_marks
from ..plan.editor import Editor
from ..plan.inputs import Number
from ..plan.setting import FieldForm
from ..session import Session
from ..widgets.display import Box, Fold, Notes, Opening, Words, Working
from ..widgets.inputs import Upload
from ..widgets.map import FieldMap, ground_of
from ..words import ISOLATED, area_in_words
from ..work import receive
from .cards import FileCards
from .inbox import KINDS, Inbox
from .moving import MADE_UP_WEATHER, is_example

_WANTED = {
    "boundary": "A boundary: KML from Google Earth, GPX from a phone, GeoJSON, a zipped shapefile or a GeoPackage.",
    "weather": "A weather file: daily or hourly, as your provider or logger wrote it.",
    "counts": "A trap log: a date and a count in each row, with each trap's coordinates if you have them.",
    "land": "If the land differs: a map of land cover, as a GeoTIFF, an ESRI grid or named polygons.",
}


@solara.component
def PlacePage(session: Session) -> None:
    scenario, inbox, editor = session.scenario.value, session.kept(Inbox), session.kept(Editor)
    log, own = inbox.log, not is_example(scenario)
    ground = solara.use_memo(lambda: ground_of(scenario, trap_marks(scenario, log)), [scenario, log])

    def give_area(hectares: float | None) -> None:
        if hectares is not None:
            if hectares <= 0:
                raise InputError("expected more than 0")
            inbox.give_area(hectares * 10_000)

    with Box("page"):
        Opening("Where is it?", "Drop your files anywhere on the page, and check how each was read.", "counts")
        with Box("beside"):
            with Box("card", "column"):
                Upload("Choose your files, or drop them here", "", lambda files: receive(session, files), multiple=True)
                Working(inbox.task, "Reading…")
                FileCards(session, [None, *(kind for kind in KINDS if kind != "life table")])
                for kind, words in _WANTED.items():
                    if not inbox.of_kind(kind):
                        Words(words, "wanted")
                if not inbox.of_kind("boundary") and (not own or "outline" not in scenario.document.get("field", {})):
                    with Box("inputs"):
                        area = scenario.field.area / 10_000 if own else None
                        Number("No boundary? Area", area, give_area, "ha", optional=True)
                Fold(
                    "Cells, edge and movement", lambda: FieldForm(editor, scenario).key(str(editor.edition.value))
                ).key("form")
            with Box("card", "column", "view"):
                whose = "Your field" if own else "An example's field, which is made up"
                Words(f"{whose}: {area_in_words(scenario.field.area)}", "heading", tag="h2")
                FieldMap(ground)
                Notes(_cautions(scenario))


def _cautions(scenario: Scenario) -> list[str]:
    notes = [text for text in (MADE_UP_WEATHER, ISOLATED) if text in scenario.cautions]
    if scenario.field.cells == 1:
        notes.append(
            "With no boundary the field is one well-mixed plot, so a plan can say how many and when, but not where."
        )
    elif not scenario.file.dispersal:
        notes.append("Nothing moves from cell to cell. Give the insects' spread under 'Cells, edge and movement'.")
    return notes
