"""The options that settle what a file leaves open, and the wording that names them."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field

from pestabm.io.documents import Table


class Reading(Table):
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    header: Annotated[int, Field(ge=0)] | None = None  # a line number; 0 for a grid with nothing above it


AS_FOUND = Reading()


def option(key: str, value: str | int) -> str:
    """An option as the command line and as a scenario file spell it."""
    written = value if key == "header" else f'"{value}"'
    typed = written if " " in str(value) else value
    return f"--{key.replace('_', '-')} {typed} (in a scenario, {key} = {written})"


def shown(text: str) -> str:
    text = "".join(letter if letter.isprintable() else " " for letter in text[:61])
    return f"'{text}'" if len(text) <= 60 else f"'{text[:60]}…'"


def on_lines(lines: Sequence[int]) -> str:
    listed = ", ".join(map(str, lines[:6]))
    more = f" and {len(lines) - 6:,} more" if len(lines) > 6 else ""
    return f"line{'s' if len(lines) > 1 else ''} {listed}{more}"
