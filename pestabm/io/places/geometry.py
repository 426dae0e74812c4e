"""The polygons, lines or points that a scenario asks of a file."""

import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import compress
from typing import Any

import numpy as np

from pestabm.errors import InputError
from pestabm.io import coordinates
from pestabm.io.places import choosing, columns, enclosing
from pestabm.io.places.choosing import Choice
from pestabm.io.places.features import Feature, Kind, Layer, positions
from pestabm.io.places.formats import format_of, read_layers
from pestabm.io.places.logs import distinct_points, placed_by_name
from pestabm.io.rasters import Named, has_coordinates
from pestabm.io.tables import Reading, Sheet, read_table
from pestabm.io.tables.cells import shown
from pestabm.io.tables.workbook import is_workbook
from pestabm.io.text import marked_encoding

_WIDEST_DEGREES = 1.0
_PARTING = {"Polygon": ("polygon",), "LineString": ("line", "route", "path", "track")}


@dataclass(frozen=True, eq=False)
class Geometry:
    points: np.ndarray  # (point, [east, north]); for polygons and lines, the corners of one ring after another
    sizes: tuple[tuple[int, ...], ...]  # the number of corners in each ring of each polygon, or in each line
    crs: str | None
    sheet: Sheet  # the attributes
    rows: np.ndarray  # each polygon's, line's or point's, in the sheet
    naming: str | None = None  # the column that the scenario chose
    notes: tuple[str, ...] = ()
    layer: str | None = None


@lru_cache(maxsize=16)
def is_geometry(content: bytes, reading: Reading) -> bool:
    """Rather than a raster."""
    if format_of(content) or has_coordinates(content):
        return bool(format_of(content))
    if not is_workbook(content):  # a large grid is slow to read as a table
        text = content.decode(marked_encoding(content), "replace")
        if not columns.MAY_HEAD_COORDINATES.search(unicodedata.normalize("NFKC", text).casefold()):
            return False
    try:
        sheet = read_table(content, reading, columns.HEADINGS)
    except InputError:  # a grid need not be a table
        return False
    return columns.find_axes(sheet) is not None


@lru_cache(maxsize=16)  # every change to a scenario reads its maps again
def read_geometry(content: bytes, beside: tuple[Named, ...], reading: Reading, kind: Kind, choice: Choice) -> Geometry:
    """Points come one for each row or feature, and are NaN where it has none."""
    if format_of(content):
        geometry = _from_layer(choosing.chosen_layer(read_layers(content, beside), kind, choice), kind, choice)
    elif has_coordinates(content):
        raise InputError('is a raster, and holds no points or lines. Choose its cells with shape = "map".')
    else:
        geometry = _from_table(read_table(content, reading, choice.headings or columns.HEADINGS), kind, choice)
    least, shape = (3, "polygon") if kind == "Polygon" else (2, "line")
    if any(corners < least for rings in geometry.sizes for corners in rings):
        raise InputError(f"a {shape} has fewer than {least} corners")
    if coordinates.in_degrees(geometry.crs):
        coordinates.require_degrees(geometry.points)
    return geometry


@lru_cache(maxsize=16)
def read_points(geometry: Geometry, naming: str | None) -> Geometry:
    """Each point once, though a log lists it for each date."""
    sheet = geometry.sheet
    if len(sheet) < len(geometry.rows):  # a feature holds several points
        texts = {name: sheet.texts(name) for name in sheet.columns if sheet.columns.count(name) == 1}
        sheet = Sheet.from_records([{name: texts[name][row] for name in texts} for row in geometry.rows])
    points, notes = distinct_points(geometry.points, sheet, naming and sheet.column(naming))
    return replace(geometry, points=points, notes=(*geometry.notes, *notes))


def _stated_crs(choice: Choice, otherwise: str | None) -> str | None:
    crs = choice.crs or (otherwise and coordinates.checked(otherwise))
    return None if crs == coordinates.LOCAL else crs


def row_places(sheet: Sheet, choice: Choice, optional: bool = False) -> Geometry:
    """A point for each row of a table of releases or counts. If `optional`, a row may have neither coordinate."""
    if (axes := columns.find_axes(sheet, choice.headings)) is None:
        raise columns.no_axes(sheet)
    points, in_degrees = columns.read_coordinates(sheet, axes)
    crs = _stated_crs(choice, coordinates.DEGREES if in_degrees else None)
    if coordinates.in_degrees(crs):
        coordinates.require_degrees(points := columns.without_false_fixes(points))
    if not optional:
        points = placed_by_name(points, sheet)
    excused = np.isnan(points).all(axis=1, keepdims=True) & optional
    if len(missing := np.argwhere(~np.isfinite(points) & ~excused)):
        row, axis = missing[0]
        raise InputError(f"{sheet.place((axes.east, axes.north)[axis], row)}: expected a coordinate")
    return Geometry(points, (), crs, sheet, np.arange(len(sheet)))


def _from_table(sheet: Sheet, kind: Kind, choice: Choice) -> Geometry:
    if choice.layer is not None:
        raise InputError("is a table, which has no layers. Choose a workbook's sheet with 'sheet'.")
    if (axes := columns.find_axes(sheet, choice.headings)) is None:
        raise columns.no_axes(sheet)
    naming = choosing.naming_column(sheet, choice)
    sheet = sheet.rows(choosing.chosen_rows(sheet, naming, choice.values))
    points, in_degrees = columns.read_coordinates(sheet, axes)
    crs = _stated_crs(choice, coordinates.DEGREES if in_degrees else None)
    if kind == "Point" and coordinates.in_degrees(crs):
        points = columns.without_false_fixes(points)
    missing = ~np.isfinite(points)
    if missing.any() and (kind != "Point" or missing.any(axis=1).all()):
        row, axis = np.argwhere(missing)[0]
        raise InputError(f"{sheet.place((axes.east, axes.north)[axis], row)}: expected a coordinate")
    if kind == "Point":
        return Geometry(points, (), crs, sheet, np.arange(len(sheet)), naming, tuple(sheet.notes))
    parting = [sheet.texts(name) for name in (*filter(sheet.find, _PARTING[kind]), naming) if name]
    shapes: dict[tuple[str, ...], list[int]] = {}
    for row in range(len(sheet)):
        shapes.setdefault(tuple(texts[row] for texts in parting), []).append(row)
    listed = [shapes[name] for name in sorted(shapes)]
    sizes, firsts = tuple((len(rows),) for rows in listed), np.array([rows[0] for rows in listed])
    return Geometry(points[np.concatenate(listed)], sizes, crs, sheet, firsts, naming, tuple(sheet.notes))


def _from_layer(layer: Layer, kind: Kind, choice: Choice) -> Geometry:
    if choice.headings:
        raise InputError("'coordinates' names the columns of a table, and this file has coordinates of its own")
    features, naming, notes = _chosen_features(layer, kind, choice)
    crs = _stated_crs(choice, layer.crs)
    if kind == "Polygon" and not choosing.holding(features, kind):
        features = enclosing.as_polygons(features, coordinates.in_degrees(crs), notes) or features
    kinds = {part.kind for feature in features for part in feature.parts}
    kinds |= {"empty Feature" for feature in features if not feature.parts and kind != "Point"}
    others = ", ".join(sorted(kinds - {kind}))
    if kind not in kinds:
        raise InputError(
            ". ".join([f"holds no {kind}, only: {others}" if others else f"holds no {kind}", *layer.notes])
        )
    if others:
        notes.append(f"Only its {kind}s are used. Left out: {others}.")
    owners: list[Feature] = []
    rows, shapes = [], []
    for feature in features:
        own = [_rings(part.coordinates, kind) for part in feature.parts if part.kind == kind]
        if kind == "Point" and not feature.parts:
            own = [[np.full((1, 2), np.nan)]]
        if own:
            rows += [len(owners)] * len(own)
            owners.append(feature)
            shapes += own
    points = np.concatenate([ring for rings in shapes for ring in rings])
    if choice.crs is None and layer.crs is None:
        crs = _guessed_crs(points[np.isfinite(points[:, 0])], layer, notes)
    sizes = () if kind == "Point" else tuple(tuple(map(len, rings)) for rings in shapes)
    return Geometry(
        points, sizes, crs, choosing.attributes_of(owners), np.array(rows), naming, tuple(notes), layer.name or None
    )


def _chosen_features(layer: Layer, kind: Kind, choice: Choice) -> tuple[list[Feature], str | None, list[str]]:
    features, notes = layer.features, list(layer.notes)
    if not features:
        return features, None, notes
    sheet = choosing.attributes_of(features)
    naming = choosing.naming_column(sheet, choice)
    features = list(compress(features, choosing.chosen_rows(sheet, naming, choice.values)))
    used = choosing.holding(features, kind)
    if kind != "Point" and len(used) > max(1, len(choice.values)) and not choice.classes:
        if choice.values:
            notes.append(f"{len(used):,} shapes have the chosen {shown(str(naming))}, and all are used.")
        elif naming is None and (column := choosing.likely_names(own := choosing.attributes_of(used))):
            notes.append(
                f"All its {len(used):,} shapes are used. To choose among them, give their names, as in "
                f'values = ["{max(own.texts(column), key=bool)[:60]}"].'
            )
    return features, naming, notes


def _guessed_crs(points: np.ndarray, layer: Layer, notes: list[str]) -> str | None:
    """Of a file that names none. GeoJSON's standard says longitude and latitude."""
    in_degrees = coordinates.could_be_degrees(points)
    if in_degrees and (span := np.ptp(coordinates.unbroken(points), axis=0).max()) > _WIDEST_DEGREES:
        fault = f"{layer.if_no_crs}. It may be in degrees" if layer.if_no_crs else "GeoJSON is in degrees"
        raise InputError(
            f"{fault}, and this spans {span:g} of them. If its numbers are metres, give "
            f'crs = "local" beside \'file\'; if they are degrees, crs = "{coordinates.DEGREES}".'
        )
    if layer.if_no_crs:
        taken = (
            "longitude and latitude" if in_degrees else "the field's own coordinates (metres, unless it has a system)"
        )
        notes.append(f"{layer.if_no_crs}, so its numbers were taken as {taken}. If not, give 'crs' beside 'file'.")
    return coordinates.DEGREES if in_degrees else None


def _rings(listed: Any, kind: Kind) -> list[np.ndarray]:
    if kind != "Polygon":
        return [positions([listed] if kind == "Point" else listed)]
    if not (isinstance(listed, list | tuple) and listed):
        raise InputError("expected a Polygon's coordinates to be a list of rings")
    return [positions(ring) for ring in listed]
