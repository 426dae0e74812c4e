"""Finding a field's grid, map coordinates and outline, from its keys and from the scenario's maps."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pestabm.errors import InputError, located
from pestabm.io import coordinates
from pestabm.io.attachments import Attachments, files_named_in
from pestabm.io.documents import Document
from pestabm.io.places.formats import shapefile_parts
from pestabm.io.rasters import Raster, projection_of, require_few_cells, sidecars_of
from pestabm.scenario.field import warping
from pestabm.scenario.field.grid import GRID_KEYS, Field, FieldTable, Outline
from pestabm.scenario.field.maps import DEGREES_HINT, boundary_of, covered, on_map, stretch_notes, values_in_cells
from pestabm.scenario.field.sources import MapFile, ValueMap
from pestabm.scenario.schema import ScenarioFile

_MAY_NAME_MAPS = {"field", "parameters", "initial", "action", "arrival", "variants"}


def build_field(file: ScenarioFile, files: Attachments, default_area: float) -> tuple[Field, FieldTable]:
    """The field, and its table with whatever the maps supplied written in."""
    named = list(files_named_in(file.model_dump(include=_MAY_NAME_MAPS)))
    found = [sidecars_of(files, name) for name in named]
    for name in named:
        shapefile_parts(files, name)
    for name in files_named_in(file.variants):
        projection_of(files, name)  # so that a variant's map is saved whole
    worlds = [each.world[0] for each in found if each.world]
    others = [sidecar[0] for each in found for sidecar in (each.aux, each.mask) if sidecar]
    if not worlds and not others:
        return _build_field(file, files, default_area)
    built = None
    try:
        built = _build_with_every_map(file, files, default_area)
        if not _warps_unasked(file, built[0]):
            return built
        fault = InputError(
            "a map is rotated, or its cells are not squares in the field's system. To have it warped, give its "
            "'crs' beside 'file'."
        )
    except InputError as error:
        fault = error
    # A scenario that works as it stands only without its sidecars has always opened so, and gets a caution.
    for name in named:
        files.find(name)
        projection_of(files, name)
    for left_out in (worlds, worlds + others):
        rest = Attachments((), {name: content for name, content in files.used.items() if name not in left_out})
        with suppress(InputError):
            field, table = _build_with_every_map(file, rest, default_area)
            if built and _warps_unasked(file, field):
                continue
            field.notes.append(
                f"{', '.join(dict.fromkeys(left_out))} had to be left out, so the maps may be misplaced or misread. "
                f"Put right this fault, which arises otherwise: {fault}"
            )
            return field, table
    if built is None:
        raise fault
    return built


def _warps_unasked(file: ScenarioFile, field: Field) -> bool:
    shapes = [each.where for listed in _placed_tables(file).values() for each in listed]
    return any(
        warping.needs_warping(source.raster(field.files, (field.rows, field.columns)), field.crs)
        for source in (file.field.outline, *_value_maps(file).values(), *shapes)
        if isinstance(source, Outline | ValueMap) and source.crs is None and not source.holds_geometry(field.files)
    )


def _placed_tables(file: ScenarioFile) -> dict[str, list[Any]]:
    """Those that have a `where`."""
    placed: dict[str, list[Any]] = {f"initial.{name}": listed for name, listed in file.initial.items()}
    for key, listed in (("action", file.action), ("arrival", file.arrival)):
        placed |= {f"{key}.{number}.where": [each] for number, each in enumerate(listed, 1)}
    return placed


def _build_with_every_map(file: ScenarioFile, files: Attachments, default_area: float) -> tuple[Field, FieldTable]:
    """Meets now the faults that would otherwise arise later, as each map and shape is laid on the field."""
    field, table = _build_field(file, files, default_area)
    for key, values in _value_maps(file).items():
        with located(key):
            values_in_cells(values, field)
    for key, tables in _placed_tables(file).items():
        with located(key):
            for each in tables:
                each.where.cells(field)
    return field, table


def _build_field(file: ScenarioFile, files: Attachments, default_area: float) -> tuple[Field, FieldTable]:
    table, maps = file.field, _value_maps(file)
    if table.area is not None and maps:
        raise InputError(f"{next(iter(maps))}: a map needs a grid, and field.area makes one well-mixed cell")
    if table.outline is None and not maps and not any(getattr(table, key) for key in GRID_KEYS):
        area = table.area or default_area
        return Field(1, 1, area, table.edge, None, _pair(table.origin or [0, 0]), table.crs, files), table
    shape = (table.rows, table.columns) if table.rows and table.columns else None
    rasters, drawings = {}, {}
    sources: dict[str, MapFile] = {"field.outline": table.outline} if table.outline else {}
    for key, source in (sources | maps).items():
        with located(f"{key}: {source.file}"):
            if source.holds_geometry(files):
                drawings[key] = source
                continue
            rasters[key] = raster = source.raster(files, shape)
            if key == "field.outline":
                shape = shape or (len(raster.values), raster.values.shape[1])
    # With no outline, polygons give the grid only if no raster does.
    drawing = next(iter(drawings.items())) if "field.outline" in drawings or (drawings and not rasters) else None
    field = _grid(table, list(rasters.values()), drawing, files)
    field.notes.extend(stretch_notes(field.crs, field))
    outline, key = table.outline, "field.outline"
    if outline is None:
        gapped = (key for key in maps if maps[key].fill is None and _cuts(maps[key], key, field))
        if key := next(gapped, ""):
            outline = Outline(**maps[key].model_dump(include=set(MapFile.model_fields), exclude_unset=True))
            if key in drawings and maps[key].classes:  # they may have chosen its layer
                layer = maps[key].geometry(files, "Polygon")
                outline = outline.model_copy(update={"layer": outline.layer or layer.layer, "attribute": layer.naming})
            cells = "The cells in none of its polygons" if key in drawings else "Its cells with no data"
            field.notes.append(f"{outline.file}: {cells} are outside the field.")
    if outline is not None:
        with located(key):
            inside = covered(outline, field, outline=True)
            if not inside.any():
                raise InputError(f"{outline.file}: leaves no cell inside the field")
        field = replace(field, inside=None if inside.all() else inside, boundary=boundary_of(outline, field))
    found = {"rows": field.rows, "columns": field.columns, "cell_size": field.cell_size, "origin": list(field.origin)}
    return field, table.model_copy(update=found | {"crs": field.crs, "outline": outline})


def with_outline_table(document: Document) -> Document:
    """Files are found by the key 'file' when they are renamed, so `outline = "farm.asc"` is spelled out."""
    field = document.get("field", {})
    bare = isinstance(field.get("outline"), str)
    return document | {"field": field | {"outline": {"file": field["outline"]}}} if bare else document


def keeping_field(changed: Document, old: Document, completed: FieldTable) -> Document:
    """A change that takes a map away must not take with it the grid or outline that the map gave."""
    before, after = (_count_maps([each.get("parameters"), each.get("initial")]) for each in (old, changed))
    if after >= before or changed.get("field") != old.get("field"):
        return changed
    return changed | {"field": completed.model_dump(exclude_none=True)}


def _count_maps(value: Any) -> int:
    if isinstance(value, dict):
        return isinstance(value.get("file"), str) or _count_maps(list(value.values()))
    return sum(map(_count_maps, value)) if isinstance(value, list) else 0


def _value_maps(file: ScenarioFile) -> dict[str, ValueMap]:
    tables: list[tuple[str, ValueMap]] = [(f"parameters.{name}", table) for name, table in file.parameters.items()]
    for name, listed in file.initial.items():
        for number, table in enumerate(listed, 1):
            tables.append((f"initial.{name}.{number}" if len(listed) > 1 else f"initial.{name}", table))
    return {key: table for key, table in tables if table.file is not None}


def _pair(values: Any) -> tuple[float, float]:
    return float(values[0]), float(values[1])


def _cuts(source: MapFile, key: str, field: Field) -> bool:
    with located(key):
        return not covered(source, replace(field, notes=[]), outline=True).all()


def _grid(table: FieldTable, rasters: list[Raster], drawing: tuple[str, MapFile] | None, files: Attachments) -> Field:
    """`drawing` is the key and the file of the polygons that the grid must hold."""
    with located("field"):
        crs = table.crs or next(
            (each.crs for each in rasters if each.crs and coordinates.metres_per_unit(each.crs)), None
        )
    corners = None
    if drawing:
        with located(f"{drawing[0]}: {drawing[1].file}"):
            geometry = drawing[1].geometry(files, "Polygon")
            if crs is None and geometry.crs:
                true = coordinates.metres_per_unit(geometry.crs)
                crs = geometry.crs if true else coordinates.utm_zone(geometry.points, geometry.crs)
            corners = on_map(geometry, crs)
    with located("field"):
        # Polygons or an origin in bare numbers could be in any system, so no zone is guessed for them.
        if crs is None and corners is None and table.origin is None:
            zones = (coordinates.utm_zone(warping.centre_of(each), each.crs) for each in rasters if each.crs)
            crs = next(zones, None)
        unit = coordinates.metres_per_unit(crs)
        if unit is None:
            raise InputError(
                f"'crs' is {coordinates.name_of(str(crs))}, which measures in degrees or stretched metres. "
                "Expected a system such as a UTM zone; maps are converted to it."
            )
        if table.outline is None or drawing:  # a map that needs no warping keeps its cells
            rasters = sorted(rasters, key=lambda raster: warping.needs_warping(raster, crs))
        size = table.cell_size
        if placed := next((raster for raster in rasters if raster.corner), None):
            if not warping.needs_warping(placed, crs):
                size = size or (placed.step or 0) * unit
            else:
                warping.require_system(placed, crs)
                near = corners[0] if corners is not None else None if table.origin is None else np.array(table.origin)
                size = size or warping.cell_side(placed, crs, near) * unit
                settled = corners is not None or (table.origin and table.rows)
                plain = [raster for raster in rasters if not raster.corner]
                rasters = plain if settled else [warping.footprint(placed, crs, size / unit), *plain]
        missing = [key for key in GRID_KEYS if not getattr(table, key)]
        if missing and not rasters and corners is None:
            raise InputError(f"a grid needs 'rows', 'columns' and 'cell_size'; '{missing[0]}' is missing")
        if size is None:
            raise InputError("'cell_size' is missing, and no map gives one")
        if not 1e-6 <= size <= 1e9:
            raise InputError(f"expected cells from 1e-6 to 1e9 m wide, found {size:g}")
        origin, counts = _extent(table, rasters, corners, size / unit)
        require_few_cells(counts[1], counts[0])
    notes = [f"The maps' unit is {unit:.6g} m, so the field's cells are {size:.6g} m wide."] if unit != 1 else []
    if corners is not None and table.origin is None and origin.any():
        system = f" in {coordinates.name_of(crs)}" if crs else ""
        notes.append(
            f"Positions count from the grid's south-west corner, [{origin[0]:.10g}, {origin[1]:.10g}]{system}."
        )
    return Field(int(counts[1]), int(counts[0]), size**2, table.edge, None, _pair(origin), crs, files, notes)


def _extent(
    table: FieldTable, rasters: list[Raster], corners: np.ndarray | None, step: float
) -> tuple[np.ndarray, np.ndarray]:
    """The south-west corner, and the number of columns and rows."""
    placed = next((raster for raster in rasters if raster.corner), None)
    plain = next((raster for raster in rasters if not raster.corner), None)
    lattice = np.array(placed.corner if placed else (0.0, 0.0))
    counts = np.array([table.columns, table.rows], float) if table.rows else None
    if counts is None and plain and corners is None:
        counts = np.array(plain.values.shape[::-1], float)
    if corners is not None:
        low, high = corners.min(axis=0), corners.max(axis=0)
        if (high - low).max() < step / 2:
            hint = DEGREES_HINT if coordinates.could_be_degrees(corners) else ""
            raise InputError(f"the outline is only {(high - low).max():.3g} across, which is less than a cell.{hint}")
        fits = counts is not None and (low >= lattice).all() and (high <= lattice + counts * step).all()
        start = lattice if fits else lattice + np.floor(np.round((low - lattice) / step, 6)) * step
    else:
        start = lattice
        high = lattice + np.array(placed.values.shape[::-1]) * (placed.step or 0) if placed else lattice
        if placed and counts is not None and table.origin is None and not np.allclose(counts, (high - start) / step):
            raise InputError(
                f"the grid has {counts[1]:g} rows and {counts[0]:g} columns, and a map covers {(high - start)[1] / step:g} "
                f"and {(high - start)[0] / step:g} of that size. Make them match, or place the grid on it with 'origin'."
            )
    origin = start if table.origin is None else np.array(table.origin)
    return origin, np.ceil(np.round((high - origin) / step, 3)).clip(1) if counts is None else counts
