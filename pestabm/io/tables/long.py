"""Recognising a long layout."""

from collections.abc import Collection

from pestabm.errors import InputError
from pestabm.io.tables.cells import folded, without_unit
from pestabm.io.tables.sheet import Sheet

COUNT_HEADINGS = ("count", "counts", "value", "density", "abundance", "number", "n", "total", "individuals")


def wide(sheet: Sheet, time: str, wanted: Collection[str]) -> Sheet:
    """The sheet with a column for each of the `wanted` species or quantities, if it has them down one column."""
    if any(sheet.find(name) not in (None, time) for name in wanted):
        return sheet
    labels = set(map(folded, wanted))
    others = [name for name in sheet.columns if name != time and sheet.columns.count(name) == 1]
    naming = [name for name in others if labels.intersection(map(without_unit, set(sheet.texts(name))))]
    if not naming:
        return sheet
    if len(naming) > 1:
        raise InputError(f"several columns hold these names: {', '.join(naming)}. Delete or reword all but one.")
    others.remove(naming[0])
    counts = [name for name in others if without_unit(name) in COUNT_HEADINGS]
    counts = counts or [name for name in others if sheet.is_numeric(name)]
    if len(counts) != 1:
        raise InputError(
            f"the column '{naming[0]}' holds the names, but it is not clear which holds their values "
            f"({', '.join(counts) or 'none has numbers'}). Head that column, and no other, 'count'."
        )
    sheet.notes.append(f"Read as a long layout, with names in '{naming[0]}' and their values in '{counts[0]}'.")
    return sheet.widened(naming[0], counts[0], [time, *(name for name in others if name != counts[0])])
