"""The traps in a log that lists each of them once for each date."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from itertools import compress

import numpy as np

from pestabm.errors import InputError
from pestabm.io.tables import Sheet
from pestabm.io.tables.cells import folded, is_gap, on_lines, shown, without_unit

_NUMBERED = r"(id|no|nr|num|number|name|code|label|#)?\.?"
_TRAP = re.compile(rf"(id|no)?(trap|pi[eè]ge|falle|trampa|armadilha|trappola){_NUMBERED}")
_MAYBE_NAME = re.compile(rf"(station|point|site|location)?{_NUMBERED}")  # or it numbers the rows, or names a farm
_WHEN = re.compile(
    r".*(date|datum|fecha).*|(collected|sampled|checked|inspected)(on)?|(iso|sampling|calendar)?"
    rf"(time|day|doy|week|wk|month|year|visit|round|reading|check|semaine|semana|woche|jour|tag){_NUMBERED}"
)
_WHAT = re.compile(r"species|taxon|pest|insect|sex|stage")  # one reading may take a row for each

Place = tuple[float, float]


def distinct_points(points: np.ndarray, sheet: Sheet, naming: str | None) -> tuple[np.ndarray, list[str]]:
    """One point for each trap, and notes. The sheet has a row for each of `points`, which are NaN where it gives none.

    `naming` is the column that names the traps, if the user chose one.
    """
    columns = [name for name in sheet.columns if sheet.columns.count(name) == 1]
    timed = [name for name in columns if _WHEN.fullmatch(without_unit(name))]
    timed = timed or [name for name in columns if not sheet.is_numeric(name) and sheet.holds_dates(name)]
    split = [name for name in columns if _WHAT.fullmatch(without_unit(name))]
    whole, placed = sheet, np.isfinite(points).all(axis=1)
    # A row with no place may still hold the date of those below it.
    dates, readings = (list(compress(_keys(whole, keys), placed)) for keys in (timed, timed + split))
    order = (np.cumsum(placed) - 1)[[row for row in _in_order(whole, timed) if placed[row]]].tolist()
    sheet, points = whole.rows(placed), points[placed]
    places: list[Place] = [(x, y) for x, y in points.tolist()]
    naming = naming or _naming(sheet, columns, places, dates)
    names = _names(sheet, naming)
    names = _named_by_place(names, places, readings)
    at_once: dict[tuple[str, tuple[str, ...]], set[Place]] = defaultdict(set)
    for name, date, place in zip(names, dates, places, strict=True):
        at_once[name, date].add(place)
    # Trap 1 of one block and trap 1 of the next are in two places on one date, and neither was moved.
    reused = {name for (name, _), found in at_once.items() if len(found) > 1}
    seen: Counter[object] = Counter()
    traps: dict[object, list[int]] = defaultdict(list)
    for row in order:
        if names[row]:
            traps[(names[row], places[row]) if names[row] in reused else names[row]].append(row)
        else:
            seen[places[row], readings[row]] += 1
            traps[places[row], seen[places[row], readings[row]]].append(row)
    kept = sorted(rows[-1] for rows in traps.values())

    notes = _unplaced_notes(whole.rows(~placed), naming, set(names))
    if len(kept) < len(places):
        by = f"'{naming}'" if naming else "their coordinates"
        notes.append(f"Its {len(places):,} rows list {len(kept):,} point(s), told apart by {by}. Each counts once.")
    if naming and (moved := [rows[-1] for rows in traps.values() if len({places[row] for row in rows}) > 1]):
        notes.append(
            f"{len(moved):,} point(s) moved, such as '{sheet.texts(naming)[moved[0]]}'. Each stays at its last place "
            "for the whole run. To move one, give each place an action with its own 'start' and 'until'."
        )
    if naming and reused - {""}:
        notes.append(f"Some names in '{naming}' stand at several places at once. Each place counts as a point.")
    if shared := len(kept) - len({places[row] for row in kept}):
        remedy = "" if naming or timed else " If rows repeat one trap, add a column 'trap' or 'date'."
        notes.append(f"{shared:,} point(s) lie at the very place of another, and count as well.{remedy}")
    most = max(Counter(readings).values())
    if not naming and len(set(dates)) > 1 and 1 < most < len(kept):
        notes.append(
            f"No date lists more than {most:,} of its {len(kept):,} points. "
            "If some are one trap that was moved, name the traps in a column 'trap'."
        )
    return points[kept], notes


def _keys(sheet: Sheet, columns: list[str]) -> list[tuple[str, ...]]:
    """A date is often written once, above the empty cells of the other rows of that visit."""
    return list(zip(*(_filled_down(sheet.texts(column)) for column in columns), strict=True)) or [()] * len(sheet)


def _filled_down(texts: Sequence[str]) -> list[str]:
    filled = list(texts)
    for row in range(1, len(filled)):
        filled[row] = filled[row] or filled[row - 1]
    return filled


def _named_by_place(names: list[str], places: list[Place], readings: list[tuple[str, ...]]) -> list[str]:
    """A row with no name belongs to the only trap at its place, unless that has another row for the same reading."""
    names_at: dict[Place, set[str]] = defaultdict(set)
    for name, place in zip(names, places, strict=True):
        if name:
            names_at[place].add(name)
    rows = Counter(zip(places, readings, strict=True))
    return [
        min(names_at[place]) if not name and len(names_at[place]) == rows[place, reading] == 1 else name
        for name, place, reading in zip(names, places, readings, strict=True)
    ]


def _names(sheet: Sheet, column: str | None) -> list[str]:
    return ["" if is_gap(text) else folded(text) for text in sheet.texts(column)] if column else [""] * len(sheet)


def _naming(sheet: Sheet, columns: list[str], places: list[Place], dates: list[tuple[str, ...]]) -> str | None:
    """The column that names the traps, if any."""
    for pattern in (_TRAP, _MAYBE_NAME):
        for column in (column for column in columns if pattern.fullmatch(without_unit(column))):
            names = _names(sheet, column)
            placed, dated = set(zip(names, places, strict=True)), set(zip(names, dates, strict=True))
            one_place_at_once = len(dated) == len(set(zip(names, dates, places, strict=True)))
            if any(names) and (pattern is _TRAP or (len(placed) < len(names) and one_place_at_once)):
                return column
    return None


def _unplaced_notes(unplaced: Sheet, naming: str | None, placed: set[str]) -> list[str]:
    if not len(unplaced):
        return []
    note = f"There is no place on {on_lines(unplaced.lines.tolist())}."
    names = _names(unplaced, naming)
    if naming is None or not all(names):
        return [f"{note} A point that is listed only there is left out."]
    lost = {name: text for name, text in zip(names, unplaced.texts(naming), strict=True) if name not in placed}
    if not lost:
        return [f"{note} Other rows give the places of those points."]
    listed = ", ".join(map(shown, list(lost.values())[:6]))
    return [f"{note} {len(lost):,} point(s) have none in any row, and are left out: {listed}."]


def _in_order(sheet: Sheet, timed: list[str]) -> list[int]:
    """The rows from the earliest to the latest; or as they are listed, if their dates cannot be read."""
    if len(timed) == 1:
        with suppress(InputError):
            times = sheet.dates(timed[0]) if sheet.holds_dates(timed[0]) else sheet.numbers(timed[0])
            written = np.maximum.accumulate(np.where(np.isnan(times), 0, np.arange(len(times))))  # at or above each row
            return np.argsort(times[written], kind="stable").tolist()
    return list(range(len(sheet)))


def names_traps(heading: str) -> bool:
    return bool(_TRAP.fullmatch(folded(heading)))


def placed_by_name(points: np.ndarray, sheet: Sheet) -> np.ndarray:
    """A row that lacks a coordinate takes the place of its trap, if all the trap's other rows agree on that."""
    heading = next((name for name in sheet.columns if names_traps(name) and sheet.columns.count(name) == 1), None)
    if heading is None or (known := np.isfinite(points).all(axis=1)).all():
        return points
    names, points, filled = np.array(sheet.texts(heading)), points.copy(), []
    for row in np.flatnonzero(~known & (names != "")):
        if len(own := np.unique(points[known & (names == names[row])], axis=0)) == 1:
            points[row] = own[0]
            filled.append(int(sheet.lines[row]))
    if filled:
        sheet.notes.append(f"A coordinate is missing on {on_lines(filled)}, so the trap's other rows gave its place.")
    return points
