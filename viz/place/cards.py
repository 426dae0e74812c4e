"""A card for each of the user's files: how it was read, and the inputs that settle what it leaves open."""

from collections.abc import Collection
from functools import partial
from typing import Any

import pandas as pd
import solara

from pestabm import InputError, Scenario

from ..counts.log import counted_as
from ..pest.life_table import CONTROLS
from ..plan.editor import changed
from ..plan.inputs import NARROW, Number, Percent, Typed, written
from ..session import Session
from ..widgets.display import Box, Button, Fold, Notes, Picture, Problem, Table, Words, number
from ..widgets.inputs import Choice
from ..words import area_in_words, day_in_words, reworded, sentence_case
from .inbox import KINDS, Entry, Inbox

_AS_FOUND, _UNUSED = "as found", "not used"
_WEATHER = {"temp": "Temperature", "temp_min": "Lowest", "temp_max": "Highest", "rain": "Rain", "humidity": "Humidity"}
# For each option: its label, and its choices if it is not typed.
_OPTIONS: dict[str, tuple[str, dict[str, str] | None]] = {
    "sheet": ("Sheet", None),
    "decimal": ("Decimal mark", {"point": "point: 1.5", "comma": "comma: 1,5"}),
    "date_order": ("Order of dates", {"dmy": "day first", "mdy": "month first", "ymd": "year first"}),
    "encoding": ("Encoding", None),
    "layer": ("Layer", None),
    "attribute": ("Attribute", None),
    "crs": ("Coordinate system", None),
    "station": ("Station", None),
    "date": ("Date column", None),
    "time": ("Time column", None),
    "where": ("Keep rows where", None),
}
_OF_A_MAP, _OF_A_TABLE = ("layer", "attribute", "crs"), ("sheet", "decimal", "date_order", "encoding")
_OPTIONS_OF = {
    "weather": ("station", "date", *_OF_A_TABLE),
    "counts": ("time", "where", *_OF_A_TABLE),
    "life table": ("sheet", "decimal", "encoding"),
    None: _OF_A_TABLE,
}
_UNITS = {
    "temp": {"C": "°C", "F": "°F", "K": "kelvin", "0.1 C": "tenths of °C"},
    "rain": {"mm": "mm", "in": "inches", "0.1 mm": "tenths of mm"},
}


@solara.component
def FileCards(session: Session, kinds: Collection[str | None]) -> None:
    entries = session.kept(Inbox).entries.value.values()
    with Box("column"):
        for entry in sorted((it for it in entries if it.kind in kinds), key=lambda it: [None, *KINDS].index(it.kind)):
            _Card(session, entry).key(entry.name)


@solara.component
def _Card(session: Session, entry: Entry) -> None:
    inbox, scenario = session.kept(Inbox), session.scenario.value
    reference = inbox.reference_to(entry, scenario)
    used = not entry.error and bool(
        reference
        or (entry.log and entry.log is inbox.log)
        or (entry.picture and scenario.document["model"].startswith("own_"))
    )
    with Box("column", "file-card", *(["failed"] if entry.error else [])):
        with Box("row", "file-head"):
            Words(entry.name, "wide", tag="b")
            Choice("Read as", entry.kind, KINDS, lambda kind: inbox.change(entry.name, kind), "200px")
            Button("", partial(inbox.remove, entry.name), "delete-outline", tip=f"Remove {entry.name}")
        Problem(entry.error)
        if entry.pending:
            Words("Reading…", "muted")
        elif used:
            _Facts(inbox, entry, scenario)
            notes = [
                note.removeprefix(f"{reference}: ") for note in scenario.cautions if note.startswith(f"{reference}")
            ]
            Notes([reworded(note) for note in (entry.remark, *notes, *(entry.log.notes if entry.log else ()))])
        elif not entry.error:
            with Box("row"):
                Words("The scenario that is open does not use this file.", "muted", "wide")
                Button("Use it", partial(inbox.change, entry.name))
        if entry.kind == "counts" and entry.contents and not entry.pending:
            _Columns(inbox, entry, scenario)
        Fold("Read it differently", lambda: _Options(inbox, entry), unfolded=bool(entry.error)).key("options")


def _Facts(inbox: Inbox, entry: Entry, scenario: Scenario) -> None:
    field, contents, log = scenario.field, entry.contents, entry.log
    if entry.kind == "boundary":
        place = field.in_degrees(field.centres.mean(axis=0, keepdims=True))
        near = "" if place is None else ", near latitude {1:.3f} and longitude {0:.3f}".format(*place[0])
        cells = f"{field.cells:,} square cells of {field.cell_size:g} m"
        Words(
            f"It is drawn as {cells}{near}. They cover {area_in_words(field.area)}, and all figures are for that area."
        )
    elif entry.kind == "land" and scenario.land:
        Words("How good a habitat is each kind of land? At 100% everywhere, the map changes nothing.")
        shares = scenario.document["parameters"]["habitat"]["classes"]
        with Box("inputs"):
            for index, (name, share) in enumerate(shares.items()):
                label = f"{name} ({(scenario.land.kinds == index).mean():.0%} of field)"
                Percent(
                    label, share, partial(lambda name, new: inbox.change(entry.name, shares=shares | {name: new}), name)
                )
    elif entry.kind == "weather" and scenario.weather:
        Words(f"Daily weather from {day_in_words(contents.first)} to {day_in_words(contents.last)}.")
        Table(_weather_used(scenario))
    elif log:
        traps = f"{len(log.table[log.axes].drop_duplicates()):,} places" if log.axes else "no places"
        span = f", from {day_in_words(log.start)} to {day_in_words(log.span.last)}" if log.start and log.span else ""
        Words(f"{len(log.table):,} rows with {traps}, about every {log.interval:g} days{span}.")
    elif entry.kind == "life table":
        Choice(
            "Control by",
            entry.options.get("control", "sterile"),
            CONTROLS,
            lambda it: inbox.change(entry.name, control=it),
        )
        Picture(entry.picture, "The curves that were fitted to the table")
        Words(
            "The table says nothing of crowding, movement or the control agent. Check those on the Plan page.", "muted"
        )
    elif entry.kind in ("points", "routes"):
        Words(f"The first release is now made {'at these points' if entry.kind == 'points' else 'along these routes'}.")


def _weather_used(scenario: Scenario) -> pd.DataFrame:
    rows, series = [], scenario.weather.series if scenario.weather else {}
    for name, parameter in scenario.parameters.described.items():
        if name in series:
            values = series[name]
            used = f"{number(values.min(), 3)} to {number(values.max(), 3)}, mean {number(values.mean(), 3)}"
            rows.append([_WEATHER.get(name, sentence_case(name.replace("_", " "))), f"{used} {parameter.unit}"])
        elif parameter.source == "weather":
            rows.append([_WEATHER.get(name, name), f"not in the file, so held at {parameter.value:g} {parameter.unit}"])
    return pd.DataFrame(rows, columns=["The pest responds to", "In the season of the plan"])


def _Columns(inbox: Inbox, entry: Entry, scenario: Scenario) -> None:
    pairs = entry.log.pairs if entry.log else entry.options.get("column", {})
    titles = {_UNUSED: _UNUSED} | {name: counted_as(scenario, name) for name in scenario.species}
    samples = {
        "catch": "a trap's catch since the last visit",
        "density": f"a density, {scenario.model.density_unit}",
    }

    def pair(column: str, species: str) -> None:
        inbox.change(entry.name, column=changed(pairs, **{column: None if species == _UNUSED else species}))

    with Box("inputs"):
        for column in entry.contents.columns[:40] if pairs or not entry.log else ():
            chosen = pairs.get(column, _UNUSED)
            Choice(f"'{column}' counts", chosen, titles, partial(pair, column), "170px").key(column)
        sample = entry.options.get("sample", "catch")
        Choice("Each number is", sample, samples, lambda it: inbox.change(entry.name, sample=it), "280px").key("sample")


@solara.component
def _Options(inbox: Inbox, entry: Entry) -> None:
    options = entry.options

    def put(key: str, value: Any) -> None:
        inbox.change(entry.name, **{key: None if value == _AS_FOUND else value})

    def within(key: str, part: str, value: Any) -> None:
        put(key, changed(options.get(key, {}), **{part: None if value == _AS_FOUND else value}) or None)

    def choice(label: str, value: str | None, titles: dict[str, str], on_value: Any) -> None:
        Choice(label, value or _AS_FOUND, {_AS_FOUND: _AS_FOUND} | titles, on_value, NARROW).key(label)

    def whole(key: str, value: float | None) -> None:
        if value is not None and (value < 0 or value % 1):
            raise InputError("expected a whole number")
        put(key, value)

    with Box("inputs"):
        if entry.kind in ("boundary", "points", "routes"):
            names = written(options.get("values"))
            Typed(
                "Only those named", names, lambda text: [it.strip() for it in text.split(",")], partial(put, "values")
            )
        if entry.kind in ("boundary", "land"):
            Number("Cell width", options.get("cell_size"), partial(put, "cell_size"), "m", optional=True)
        for key in _OPTIONS_OF.get(entry.kind, _OF_A_MAP):
            label, titles = _OPTIONS[key]
            if titles:
                choice(label, options.get(key), titles, partial(put, key))
            else:
                hint = {"crs": "Such as EPSG:32631", "where": "Such as sex=female"}.get(key, "")
                Typed(label, options.get(key, ""), str, partial(put, key), hint=hint)
        if entry.kind in _OPTIONS_OF:
            Number("Header line", options.get("header"), partial(whole, "header"), optional=True)
        if entry.kind == "weather":
            Number("Fill gaps of up to", options.get("fill_gaps"), partial(whole, "fill_gaps"), "days", optional=True)
            for name, units in _UNITS.items():
                choice(
                    f"{_WEATHER[name]} unit", options.get("units", {}).get(name), units, partial(within, "units", name)
                )
            for name in ("temp", "rain", "humidity") if entry.contents else ():
                columns = {column: column for column in entry.contents.columns}
                choice(
                    f"{_WEATHER[name]} column",
                    options.get("columns", {}).get(name),
                    columns,
                    partial(within, "columns", name),
                )
