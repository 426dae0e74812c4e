"""Numbers with either decimal mark, and with or without thousands marks."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from pestabm.io.tables.cells import Exact


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([ '{other}])\d{{3}}(?:\1\d{{3}})*|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


_PLAIN = re.compile(r"-?\d{1,20}(\.(?!\d{3}$)\d+)?")
_STYLES = {"point": (_pattern(".", ","), ".", ","), "comma": (_pattern(",", "."), ",", ".")}


def readings(text: str) -> dict[str, float]:
    """The number under each decimal mark that makes sense of it; empty when it is no number."""
    if isinstance(text, Exact):
        return dict.fromkeys(_STYLES, float(text)) if math.isfinite(float(text)) else {}
    if plain := _PLAIN.fullmatch(text):  # most cells, so worth a short cut
        return {"point": float(text)} if plain[1] else dict.fromkeys(_STYLES, float(text))
    return _text_readings(text)


@lru_cache(maxsize=20_000)
def _text_readings(text: str) -> dict[str, float]:
    if not text.isascii() and not any(unicodedata.category(letter) == "No" for letter in text):  # 10² is not 102
        text = unicodedata.normalize("NFKC", text)
    text = text.removeprefix("'")
    found = {}
    for style, (pattern, mark, other) in _STYLES.items():
        if len(text) < 400 and pattern.fullmatch(text):
            value = float(text.replace(other, "").replace(" ", "").replace("'", "").replace(mark, "."))
            if math.isfinite(value):
                found[style] = value
    return found


def marks_shown(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove to be in use."""
    return {next(iter(found)) for cell in cells if len(found := readings(cell)) == 1}
