"""Laying rasters, polygons, lines and points from files over a field's grid."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from pestabm.errors import InputError, located
from pestabm.io import coordinates
from pestabm.io.coordinates import name_of
from pestabm.io.places import Geometry, read_points
from pestabm.io.places.choosing import matching
from pestabm.io.rasters import Raster, equal
from pestabm.io.tables.cells import shown
from pestabm.scenario.field.grid import Field
from pestabm.scenario.field.sources import MapFile, ValueMap
from pestabm.scenario.field.warping import needs_warping, warped

_ALIGNED = 1e-3  # of a cell: headers are printed to few digits
_TRUE_SCALE = 0.01  # UTM zones and national grids stay well within this
DEGREES_HINT = f" If its numbers are degrees, give crs = \"{coordinates.DEGREES}\" beside 'file'."


@contextmanager
def reading(source: MapFile, field: Field) -> Iterator[list[str]]:
    """Errors inside name the file, and so do the notes added to the list."""
    notes: list[str] = []
    with located(str(source.file)):
        yield notes
    field.notes.extend(line for note in notes if (line := f"{source.file}: {note}") not in field.notes)


def values_in_cells(source: ValueMap, field: Field) -> np.ndarray:
    with reading(source, field) as notes:
        if source.holds_geometry(field.files):
            raster, classes = _painted(source, field, notes), {}
        else:
            classes = {float(key): value for key, value in (source.classes or {}).items()}
            raster = _raster(source, field, notes, nearest=bool(classes))
        found = _at_centres(raster, raster.values, field).ravel()[field.places]
        gaps = np.flatnonzero(np.isnan(found))
        if gaps.size and source.fill is None and not raster.gaps_from_sidecar:
            x, y = field.centres[gaps[0]]
            raise InputError(
                f"has no data for {gaps.size:,} cell(s) inside the field, the first at [{x:g}, {y:g}]. "
                "Give them a value with 'fill', or leave them out of field.outline."
            )
        values = _classified(raster.values, classes) if classes else raster.values
        fill = source.fill
        if gaps.size and fill is not None:
            notes.append(f"{gaps.size:,} cell(s) with no data were filled with {fill:g}.")
        elif gaps.size:  # such a scenario has always opened
            mean = np.nansum(values) / max(1, np.isfinite(values).sum())
            fill = classes.get(np.nan if raster.no_data is None else raster.no_data, mean)
            notes.append(
                f"{gaps.size:,} cell(s) inside the field have no data, and were given {fill:g} as a guess. "
                "Give them a value with 'fill', or leave them out of field.outline."
            )
        if _aligned(raster, field):
            cells = _at_centres(raster, values, field).ravel()[field.places]
        else:
            cells = _averaged(raster, values, field).ravel()[field.places]
            notes.append(f"{_mismatch(source, raster, field)}Each of the field's cells takes the mean over its area.")
        if classes:
            used = found if _aligned(raster, field) else raster.values[_touched(raster, field)]
            if len(unlisted := used[~np.isnan(used) & np.isnan(_classified(used, classes))]):
                raise InputError(f"holds the class {unlisted.min():g}, and 'classes' gives it no value")
        cells[gaps] = fill
        return cells


def covered(source: MapFile, field: Field, outline: bool = False) -> np.ndarray:
    """As (row, column): the places in the polygons, or where the raster has the chosen values. Without any, an outline
    takes all that have data, and another shape those that are not 0."""
    with reading(source, field) as notes:
        if source.holds_geometry(field.files):
            geometry = source.geometry(field.files, "Polygon")
            corners = _from_corner(geometry, field, notes)
            inside = np.zeros((field.rows, field.columns), bool)
            for _, places in _polygons(geometry, corners, field, notes):
                inside.flat[places] = True
            if not inside.any():
                raise InputError(f"its polygons hold no cell's centre. {_whereabouts(geometry, field)}")
            if outline and not field.contains(*corners.T).all():
                notes.append("The outline reaches beyond the grid, and is cut off there.")
            return inside
        raster = _raster(source, field, notes, nearest=True)
        if not _aligned(raster, field):
            notes.append(f"{_mismatch(source, raster, field)}Each of the field's cells takes the value at its centre.")
        values = [float(value) for value in source.choice.values]
        found = _at_centres(raster, raster.values, field)
        if not values:
            if outline and (found == 0).any() and not np.isnan(found).any():
                notes.append("Cells that hold 0 are inside the field. To leave them out, give 'values'.")
            return ~np.isnan(found) & (outline | (found != 0))
        whole = source.raster(field.files, (field.rows, field.columns)).values
        if absent := [value for value in values if not equal(whole, value).any()]:
            held = np.unique(whole[~np.isnan(whole)])
            listed = ", ".join(f"{each:g}" for each in held[:20]) + (", …" if len(held) > 20 else "")
            raise InputError(f"no cell holds {absent[0]:g}. Its values are: {listed}.")
        return np.logical_or.reduce([equal(found, value) for value in values])


def points_of(source: MapFile, field: Field) -> np.ndarray:
    """In metres from the field's corner."""
    with reading(source, field) as notes:
        # Beside 'values', the attribute only chooses the rows.
        geometry = read_points(
            source.geometry(field.files, "Point"), None if source.choice.values else source.attribute
        )
        return points_on_field(geometry, field, notes, lambda point: f"point {point + 1}")


def routes_of(source: MapFile, field: Field) -> list[np.ndarray]:
    """Each one's waypoints, in metres from the field's corner."""
    with reading(source, field) as notes:
        geometry = source.geometry(field.files, "LineString")
        points = _from_corner(geometry, field, notes)
        if (points.max(axis=0) < 0).any() or (points.min(axis=0) > [field.width, field.height]).any():
            raise InputError(f"its lines miss the field. {_whereabouts(geometry, field)}")
        if not field.contains(*points.T).all():
            notes.append("Its lines reach beyond the field, and only the stretches over it count.")
        return np.split(points, np.cumsum(geometry.sizes)[:-1])


def points_on_field(geometry: Geometry, field: Field, notes: list[str], name: Callable[[int], str]) -> np.ndarray:
    """In metres from the field's corner. `name` says which point is at fault."""
    points = _from_corner(geometry, field, notes)
    if len(strays := np.flatnonzero(~field.contains(*points.T))):
        raise InputError(f"{name(strays[0])} is outside the field. {_whereabouts(geometry, field, strays[0])}")
    places = field.place_of(points)
    if len(strays := np.flatnonzero(field.cell_of[places] < 0)):
        x, y = geometry.points[strays[0]]
        raise InputError(f"{name(strays[0])}, at [{x:.10g}, {y:.10g}], lies in a cell outside the field's outline")
    if (places != field.place_at(*points.T)).any():
        notes.append("Points at the boundary whose squares lie mostly outside it count in the nearest cell.")
    return points


def boundary_of(outline: MapFile, field: Field) -> list[list[np.ndarray]]:
    """The rings of each polygon, in metres from the field's corner. A raster has none."""
    if not outline.holds_geometry(field.files):
        return []
    geometry = outline.geometry(field.files, "Polygon")
    rings = iter(np.split(_from_corner(geometry, field, []), np.cumsum(np.concatenate(geometry.sizes))[:-1]))
    return [[next(rings) for _ in sizes] for sizes in geometry.sizes]


def on_map(geometry: Geometry, crs: str | None) -> np.ndarray:
    """The geometry's points in this system."""
    if geometry.crs is None or (crs and coordinates.same(geometry.crs, crs)):
        return geometry.points
    if crs is not None:
        return coordinates.converted(geometry.points, geometry.crs, crs)
    if coordinates.metres_per_unit(geometry.crs) != 1:
        kind = "degrees" if geometry.crs == coordinates.DEGREES else name_of(geometry.crs)
        raise InputError(
            f"is in {kind}, and the field has no coordinate system to convert to. Give field.crs and field.origin; "
            "or, if its numbers are metres, crs = \"local\" beside 'file'."
        )
    return geometry.points


def _from_corner(geometry: Geometry, field: Field, notes: list[str]) -> np.ndarray:
    points = on_map(geometry, field.crs)
    notes += geometry.notes + _stretch_of_file(geometry.crs, field)
    if points is not geometry.points:
        notes += coordinates.conversion_notes(str(geometry.crs), str(field.crs))
    elif geometry.crs is None and len(points) > 1 and _like_degrees(points):
        notes.append(f"Its coordinates were taken as metres, and lie very close together.{DEGREES_HINT}")
    return (points - field.origin) * field.map_unit


def stretch_notes(crs: str | None, field: Field) -> list[str]:
    """A caution if this system's metres are not true where the field lies."""
    if crs is None:
        return []
    east, north = np.array(field.origin) + np.array([field.width, field.height]) / field.map_unit
    try:
        least, most = coordinates.ground_lengths(crs, (*field.origin, float(east), float(north)))
    except InputError as error:
        return [f"Whether the metres of {name_of(crs)} are true at the field could not be checked: {error}"]
    if max(1 - least, most - 1) <= _TRUE_SCALE:
        return []
    zone = coordinates.utm_zone(np.mean([[field.origin], [(east, north)]], axis=0), crs)
    remedy = f' To have the maps warped to their UTM zone, give field.crs = "{zone}", and any origin in that system.'
    return [
        f"The metres of {name_of(crs)} are not true at the field: 100 of them are {100 * least:.1f} to {100 * most:.1f} m "
        "on the ground, depending on direction. The results take them as true, so distances and areas may be that far "
        f"out.{'' if zone == crs else remedy}"
    ]


def _stretch_of_file(crs: str | None, field: Field) -> tuple[str, ...]:
    """A field with no system of its own takes a file's metres as they are."""
    return () if field.crs or coordinates.metres_per_unit(crs) is None else tuple(stretch_notes(crs, field))


def _like_degrees(points: np.ndarray) -> bool:
    return coordinates.could_be_degrees(points) and 0 < np.ptp(points, axis=0).max() < 0.1


def _whereabouts(geometry: Geometry, field: Field, point: int = 0) -> str:
    (x, y), (west, south) = on_map(geometry, field.crs)[point], field.origin
    east, north = west + field.width / field.map_unit, south + field.height / field.map_unit
    hint = DEGREES_HINT if geometry.crs is None and coordinates.could_be_degrees(geometry.points) else ""
    if coordinates.in_degrees(geometry.crs) and (centre := field.in_degrees(field.centres[:1])) is not None:
        (x, y), (east, north) = geometry.points[point], centre[0]
        return f"It is at longitude {x:.5f} and latitude {y:.5f}, and the field is near {east:.5f} and {north:.5f}." + (
            " Are they swapped?" if np.allclose([y, x], centre, rtol=0, atol=1) and abs(x - east) > 1 else ""
        )
    return (
        f"In map coordinates it is at [{x:.10g}, {y:.10g}], and the field runs from [{west:.10g}, {south:.10g}] "
        f"to [{east:.10g}, {north:.10g}].{hint}"
    )


def _polygons(
    geometry: Geometry, corners: np.ndarray, field: Field, notes: list[str]
) -> Iterator[tuple[int, np.ndarray]]:
    """The number and places of each polygon that holds a centre. `corners` are in metres from the field's."""
    import shapely

    ends = np.cumsum([sum(sizes) for sizes in geometry.sizes])
    for number, (sizes, own) in enumerate(zip(geometry.sizes, np.split(corners, ends[:-1]), strict=True)):
        if (own.max(axis=0) < 0).any() or (own.min(axis=0) > [field.width, field.height]).any():
            continue
        rings = np.split(own / field.cell_size, np.cumsum(sizes)[:-1])
        if not shapely.LinearRing(rings[0]).is_simple:
            notes.append("A polygon's edge crosses itself. Look at the map, and check the order of its corners.")
        if len(places := _within(rings, field)):
            yield number, places


def _within(rings: list[np.ndarray], field: Field) -> np.ndarray:
    """The places whose centres have an odd number of edges to their west. Corners are in cells.

    Unlike shapely's tests, this gives a centre that lies on the edge between two polygons to just one of them.
    """
    start, end = np.concatenate(rings), np.concatenate([np.roll(ring, 1, axis=0) for ring in rings])
    low, high = np.ceil(np.sort([start[:, 1], end[:, 1]], axis=0) - 0.5).clip(0, field.rows).astype(int)
    places = [np.zeros(0, int)]
    for row in range(low.min(), high.max()):
        crossing = (low <= row) & (row < high)
        (x, y), (dx, dy) = start[crossing].T, (end - start)[crossing].T
        edges = np.sort(x + (row + 0.5 - y) / dy * dx)
        inside = np.searchsorted(edges, np.arange(field.columns) + 0.5, "right") % 2
        places.append(row * field.columns + np.flatnonzero(inside))
    return np.concatenate(places)


def _painted(source: ValueMap, field: Field, notes: list[str]) -> Raster:
    """The value of the polygon that holds each centre."""
    geometry = source.geometry(field.files, "Polygon")
    if geometry.naming is None:
        raise InputError(
            "holds polygons, so say what value each has: 'attribute' names a column of numbers, and 'classes' gives "
            f"a number to each name. Its attributes are: {', '.join(geometry.sheet.columns[:20]) or 'none'}."
        )
    names = geometry.sheet.texts(geometry.naming)
    numbers = np.full(len(names), np.nan) if source.classes else geometry.sheet.numbers(geometry.naming)
    for name, value in (source.classes or {}).items():
        numbers[matching(names, name)] = value
    names, numbers = [names[row] for row in geometry.rows], numbers[geometry.rows]
    polygons = sorted(
        _polygons(geometry, _from_corner(geometry, field, notes), field, notes), key=lambda each: -len(each[1])
    )
    if not polygons:
        raise InputError(f"its polygons hold no cell's centre. {_whereabouts(geometry, field)}")
    owners = np.full(field.rows * field.columns, -1)
    for number, places in polygons:
        if ((owners[places] >= 0) & (numbers[owners[places]] != numbers[number])).any():
            notes.append("Where its polygons overlap, the smallest gives the value.")
        owners[places] = number
    used = np.setdiff1d(owners[field.places], [-1])
    if source.classes and len(unlisted := [number for number in used[np.isnan(numbers[used])] if names[number]]):
        raise InputError(
            f"holds {shown(names[unlisted[0]])} as a {shown(geometry.naming)}, and 'classes' gives it no value"
        )
    values = np.append(numbers, np.nan)[owners].reshape(field.rows, field.columns)
    return Raster(values, field.origin, field.cell_size / field.map_unit)


def _raster(source: MapFile, field: Field, notes: list[str], nearest: bool) -> Raster:
    """If it must be warped, `nearest` takes one value for each cell, so that no classes are blended."""
    raster = source.raster(field.files, (field.rows, field.columns))
    notes += raster.notes + _stretch_of_file(raster.crs, field)
    rows, columns = raster.values.shape
    if raster.corner is None or raster.step is None:
        if (rows, columns) != (field.rows, field.columns):
            raise InputError(
                f"has {rows} rows and {columns} columns, and the field has {field.rows} and {field.columns}. "
                "A grid without coordinates must match it."
            )
        return replace(raster, corner=field.origin, step=field.cell_size / field.map_unit, crs=None)
    if field.crs is None and coordinates.metres_per_unit(raster.crs) not in (1, None):
        raise InputError(f"is in {name_of(str(raster.crs))}, which is not in metres. Give that as field.crs.")
    if needs_warping(raster, field.crs):
        laid = warped(raster, field, nearest)
        if np.isnan(laid.values).all():
            raise InputError(
                f"has no data over the field. Its corner is at [{raster.corner[0]:.10g}, {raster.corner[1]:.10g}] in "
                f"{name_of(raster.crs or 'its own coordinates')}, and the field's at "
                f"[{field.origin[0]:.10g}, {field.origin[1]:.10g}] in {name_of(field.crs or 'the same')}."
            )
        if raster.crs and field.crs and not coordinates.same(raster.crs, field.crs):
            notes += coordinates.conversion_notes(raster.crs, field.crs)
        notes.append(f"It was warped to the field's square cells of {field.cell_size:g} m.")
        return laid
    if not _touched(raster, field).any():
        raise InputError(
            f"does not overlap the field: its south-west corner is at [{raster.corner[0]:.10g}, {raster.corner[1]:.10g}], "
            f"and the field's at [{field.origin[0]:.10g}, {field.origin[1]:.10g}]"
        )
    return raster


def _grid_lines(raster: Raster, field: Field) -> list[np.ndarray]:
    """Between the field's rows and between its columns, counted in the raster's cells."""
    assert raster.corner is not None and raster.step is not None
    return [
        (field.origin[axis] - raster.corner[axis] + np.arange(count + 1) * field.cell_size / field.map_unit)
        / raster.step
        for axis, count in ((1, field.rows), (0, field.columns))
    ]


def _aligned(raster: Raster, field: Field) -> bool:
    lines = _grid_lines(raster, field)
    return all(np.abs(each - np.rint(each[0]) - np.arange(len(each))).max() < _ALIGNED for each in lines)


def _mismatch(source: MapFile, raster: Raster, field: Field) -> str:
    if needs_warping(source.raster(field.files), field.crs):  # which has its own note
        return ""
    return f"Its cells of {(raster.step or 0) * field.map_unit:g} m do not line up with the field's of {field.cell_size:g} m. "


def _at_centres(raster: Raster, values: np.ndarray, field: Field) -> np.ndarray:
    rows, columns = (
        np.floor(np.round((lines[1:] + lines[:-1]) / 2, 6)).clip(-1, count).astype(int) + 1
        for lines, count in zip(_grid_lines(raster, field), values.shape, strict=True)
    )
    return np.pad(values, 1, constant_values=np.nan)[np.ix_(rows, columns)]


def _overlaps(raster: Raster, field: Field) -> list[np.ndarray]:
    """For rows and for columns, the length that each of the field's shares with each of the raster's."""
    from scipy import sparse  # slow to import

    matrices = []
    for lines, count in zip(_grid_lines(raster, field), raster.values.shape, strict=True):
        lines = np.round(lines, 6).clip(0, count)
        cuts = np.union1d(lines, np.arange(np.ceil(lines[0]), lines[-1]))
        ours, theirs = np.searchsorted(lines, cuts[:-1], "right") - 1, cuts[:-1].astype(int)
        matrices.append(sparse.csr_array((np.diff(cuts), (ours, theirs)), shape=(len(lines) - 1, count)))
    return matrices


def _averaged(raster: Raster, values: np.ndarray, field: Field) -> np.ndarray:
    rows, columns = _overlaps(raster, field)
    total, area = (rows @ layer @ columns.T for layer in (np.nan_to_num(values), 1.0 * ~np.isnan(values)))
    return np.divide(total, area, out=np.full(total.shape, np.nan), where=area > 0)


def _touched(raster: Raster, field: Field) -> np.ndarray:
    """The raster's cells that lie at least partly in the field."""
    rows, columns = _overlaps(raster, field)
    return rows.T @ np.nan_to_num(field.on_grid(np.ones(field.cells))) @ columns > 0


def _classified(values: np.ndarray, classes: dict[float, float]) -> np.ndarray:
    result = np.full(values.shape, np.nan)
    for key, value in classes.items():
        result[equal(values, key)] = value
    return result
