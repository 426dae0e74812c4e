"""Tables for people to read, and the HTML in which a notebook shows them. Users' text is escaped."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_CELL = 'style="text-align: left; vertical-align: top; padding: 0.2em 0.6em"'


def readable_rows(frame: "pd.DataFrame", most: int) -> tuple[list[list[str]], str]:
    """A long table is thinned to rows that are evenly spread over it, and its answer. The remark says so."""
    import pandas as pd

    def cell(name: object, value: object) -> str:
        if pd.isna(value) is True:
            return ""
        if isinstance(value, bool):
            return "yes" if value else "no" if name in ("meets_goal", "meets the goal", "agrees") else ""
        if not isinstance(value, float):
            return str(value)
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"

    shown = min(len(frame), most)
    places = {round(row * (len(frame) - 1) / max(shown - 1, 1)) for row in range(shown)}
    places |= {place for place, chosen in enumerate(frame.get("answer", ())) if chosen is True}
    rows, shown = frame.iloc[sorted(places)], len(places)
    remark = f"These are {shown} of {len(frame):,} rows." if shown < len(frame) else ""
    return [[*map(cell, frame.columns, row)] for row in rows.itertuples(index=False)], remark


def card(title: str, *parts: str) -> str:
    """Its classes keep a notebook from reading a $ as mathematics."""
    return f'<div class="tex2jax_ignore mathjax_ignore"><h4>{escape(title)}</h4>{"".join(parts)}</div>'


def text(words: str) -> str:
    return "".join(f"<p>{escape(line)}</p>" for line in words.splitlines() if line)


def table(heads: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        return f"<tr>{''.join(f'<{tag} {_CELL}>{escape(str(cell))}</{tag}>' for cell in cells)}</tr>"

    body = "".join(line("td", row) for row in rows)
    return (
        body
        and f'<div style="overflow-x: auto"><table><thead>{line("th", heads)}</thead><tbody>{body}</tbody></table></div>'
    )


def frame(data: "pd.DataFrame", most: int = 30) -> str:
    rows, remark = readable_rows(data, most)
    return table(list(data.columns), rows) + text(remark)


def picture(png: bytes, description: str) -> str:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return f'<img alt="{escape(description)}" style="max-width: 100%" src="{source}">'


def notes(lines: Iterable[str]) -> str:
    items = "".join(f"<li>{escape(line)}</li>" for line in dict.fromkeys(lines))
    return items and f"<p><b>Before you rely on this</b></p><ul>{items}</ul>"


def folded(title: str, content: str) -> str:
    return content and f"<details><summary>{escape(title)}</summary>{content}</details>"
