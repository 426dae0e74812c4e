"""`pestabm.identify`: what one of a user's files holds."""

import datetime
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pestabm.commands.fit.columns import TIME_HEADINGS, time_column, upright
from pestabm.commands.new.columns import Columns
from pestabm.errors import InputError, located, require_known
from pestabm.io.attachments import Attachments
from pestabm.io.documents import validate
from pestabm.io.places.choosing import attributes_of, likely_names
from pestabm.io.places.columns import find_axes
from pestabm.io.places.formats import format_of, read_layers, shapefile_parts
from pestabm.io.rasters import has_coordinates
from pestabm.io.tables import Reading, Sheet, read_table
from pestabm.model.schema import TEMP
from pestabm.scenario.field.sources import MapFile
from pestabm.scenario.weather import WeatherTable
from pestabm.scenario.weather.headings import recognised
from pestabm.scenario.weather.providers import read_weather
from pestabm.scenario.weather.record import date_of, record_of

KINDS = ("boundary", "land", "weather", "counts", "points", "routes", "life table")
_OF_LAND = re.compile(r"class|cover|land.?use|habitat|vegetation|^crop|^use$", re.IGNORECASE)
_OF_COUNTS = re.compile(r"trap|count(?!r|y)|catch|caught|male|adult", re.IGNORECASE)
_OF_A_BOUNDARY = re.compile(r"bound|outline|corner|polygon|perimeter", re.IGNORECASE)
_NOT_A_COUNT = re.compile(r"(trap|site|plot|rep|block|station)?[ _.]?(id|no|nr)?|week|year|month|doy", re.IGNORECASE)
_MOST_CLASSES = 30


@dataclass(frozen=True)
class Contents:
    """`kind` is one of "boundary", "land", "weather", "counts", "points", "routes" and "life table".

    Weather has its `first` and `last` day, and counts the `columns` that could hold them. Land has its `classes`, which
    polygons carry under `attribute`. If those could not be read, `problem` says why.
    """

    kind: str
    first: datetime.date | None = None
    last: datetime.date | None = None
    columns: list[str] = field(default_factory=list)
    classes: list[str] = field(default_factory=list)
    attribute: str | None = None
    problem: str = ""


def identify(name: str, files: Mapping[str, bytes], kind: str | None = None, **reading: Any) -> Contents:
    """The `Contents` of the file `name` among `files`, which hold the bytes of it and its sidecars by name.

    Its kind is told from what it holds, unless `kind` gives it. `reading` is any of the keys that a scenario takes
    beside such a file, such as `sheet`, `station` or `attribute`.
    """
    attachments = Attachments((), files)
    with located(name):
        options = validate(Reading, {key: value for key, value in reading.items() if key in Reading.model_fields})
        kind = kind or _kind_of(name, attachments, options)
        require_known(kind, KINDS, "kind of file")
    try:
        return _read_as(kind, name, attachments, options, reading)
    except InputError as error:
        return Contents(kind, problem=str(error))


def _read_as(kind: str, name: str, files: Attachments, options: Reading, keys: Mapping[str, Any]) -> Contents:
    if kind == "weather":
        table = validate(WeatherTable, {"start": datetime.date.today(), "file": name, **keys})
        record = record_of(files.read(name), table, ())
        return Contents(kind, date_of(record.first), date_of(record.last), columns=record.sheet.columns)
    if kind == "counts":
        sheet = upright(read_table(files.read(name), options, TIME_HEADINGS), keys.get("time"))[0]
        return Contents(kind, columns=_count_columns(sheet, time_column(sheet, keys.get("time"))))
    if kind == "land":
        return _land(validate(MapFile, {"file": name, **keys}), files)
    return Contents(kind)


def _kind_of(name: str, files: Attachments, reading: Reading) -> str:
    content = files.read(name)
    if format_of(content):
        features = [each for layer in read_layers(content, shapefile_parts(files, name)) for each in layer.features]
        shapes = {part.kind for feature in features for part in feature.parts}
        if "Polygon" in shapes:
            return "land" if _land_column(attributes_of(features)) else "boundary"
        return "boundary" if _OF_A_BOUNDARY.search(name) else "routes" if "LineString" in shapes else "points"
    if has_coordinates(content):
        return "land"
    with suppress(InputError):
        Columns(content, reading)
        return "life table"
    try:
        sheet, layout = read_weather(content, reading.model_dump_json(exclude_unset=True))
    except InputError:
        with suppress(InputError):
            MapFile(file=name, **reading.model_dump(exclude_unset=True)).raster(files)
            return "land"  # a grid has no headings
        raise
    counted = any(map(_OF_COUNTS.search, sheet.columns))
    if layout.provider or (any(map(_is_weather, sheet.columns)) and not counted):
        return "weather"
    timed = any(sheet.find(heading) for heading in TIME_HEADINGS) or any(map(sheet.holds_dates, _distinct(sheet)))
    if not timed and find_axes(sheet):
        return "boundary" if _OF_A_BOUNDARY.search(" ".join([name, *sheet.columns])) else "points"
    return "counts"


def _is_weather(heading: str) -> bool:
    """A bare 'Mean' may be of anything."""
    found = recognised(heading)
    return found is not None and (not found.bare or found.name != TEMP)


def _distinct(sheet: Sheet) -> list[str]:
    return [name for name in sheet.columns if sheet.columns.count(name) == 1]


def _land_column(sheet: Sheet) -> str | None:
    return next((name for name in _distinct(sheet) if _OF_LAND.search(name) and len(set(sheet.texts(name))) > 1), None)


def _count_columns(sheet: Sheet, time: str) -> list[str]:
    axes = find_axes(sheet)
    taken = (time, *((axes.east, axes.north) if axes else ()))
    others = (name for name in _distinct(sheet) if name not in taken and not _NOT_A_COUNT.fullmatch(name))
    return [name for name in others if sheet.is_numeric(name) and not _is_weather(name)]


def _land(source: MapFile, files: Attachments) -> Contents:
    attribute = None
    if source.holds_geometry(files):
        sheet = source.geometry(files, "Polygon").sheet
        attribute = source.attribute or _land_column(sheet) or likely_names(sheet)
        if attribute is None:
            raise InputError("its polygons have no names or attributes, so nothing tells what land each is")
        classes = list(dict.fromkeys(filter(None, sheet.texts(attribute))))
    else:
        values = source.raster(files).values
        classes = [f"{value:.12g}" for value in np.unique(values[~np.isnan(values)])[: _MOST_CLASSES + 1]]
    if len(classes) > _MOST_CLASSES:
        raise InputError(f"holds more than {_MOST_CLASSES} different values, which is too many for kinds of land")
    return Contents("land", classes=classes, attribute=attribute)
