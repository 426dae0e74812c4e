"""Boxes, buttons and messages. All text is shown as text: nothing here reads Markdown or HTML."""

import base64
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd
import solara

from ..task import Task


def number(value: float, digits: int = 4) -> str:
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:.{digits}g}"


def Box(*classes: str, **style: str) -> Any:
    """A div with classes from custom.css, for use in `with`."""
    return solara.Div(classes=[f"pa-{name}" for name in classes], style=style)


def Words(text: str, *classes: str, tag: str = "span", **style: str) -> Any:
    look = "; ".join(f"{name.replace('_', '-')}: {value}" for name, value in style.items())
    return solara.v.Html(tag=tag, children=[text], class_=" ".join(f"pa-{name}" for name in classes), style_=look)


def Button(
    text: str, on_click: Callable[[], None], icon: str = "", main: bool = False, disabled: bool = False, tip: str = ""
) -> Any:
    return solara.Button(
        text,
        on_click,
        icon_name=f"mdi-{icon}" if icon else None,
        color="primary" if main else None,
        outlined=not main,
        disabled=disabled,
        depressed=True,
        attributes={"title": tip, "aria-label": tip} if tip else {},
    )


def Chip(text: str, chosen: bool, on_click: Callable[[], None], colour: str = "") -> Any:
    dot = [Words("", "dot", tag="i", background=colour)] if colour else []
    classes = ["pa-chip", "chosen" if chosen else ""]
    pressed = {"aria-pressed": "true" if chosen else "false"}
    return solara.Button(children=[*dot, text], on_click=on_click, classes=classes, text=True, attributes=pressed)


def Link(text: str, page: str, look: str = "next", chosen: bool = False) -> Any:
    """To another page of the app, which the browser's Back button then leaves."""
    attributes = {"href": f"#{page}"} | ({"aria-current": "page"} if chosen else {})
    return solara.v.Html(
        tag="a", children=[text], class_=f"pa-{look}{' chosen' if chosen else ''}", attributes=attributes
    )


def Opening(title: str, text: str, following: str = "") -> None:
    """What a step is for, and the way on to the next."""
    with Box("opening"):
        with Box():
            Words(title, "question", tag="h1")
            Words(text, "muted")
        if following:
            Link(f"Next: {following.capitalize()}", following)


@solara.component
def Fold(title: str, content: Callable[[], Any], unfolded: bool = False) -> None:
    """`content` is drawn only while it is open."""
    shown, show = solara.use_state(unfolded)
    solara.use_effect(lambda: show(True) if unfolded else None, [unfolded])
    with Box("column"):
        solara.Button(
            title,
            lambda: show(not shown),
            icon_name="mdi-chevron-down" if shown else "mdi-chevron-right",
            classes=["pa-fold"],
            text=True,
            attributes={"aria-expanded": "true" if shown else "false"},
        )
        if shown:
            content()


@solara.component
def Problem(message: str) -> None:
    solara.v.Html(tag="div", children=[message], class_="pa-problem", attributes={"role": "alert"} if message else {})


@solara.component
def Notes(notes: Sequence[str]) -> None:
    with Box("notes"):
        for note in dict.fromkeys(filter(None, notes)):
            Words(note, tag="p")


@solara.component
def Working(task: Task[Any], label: str) -> None:
    """A task's progress bar with its Cancel button, or how it ended if not well."""
    status = task.status.value
    with Box():
        if status.running:
            with Box("row", "working"):
                Words(f"{label} {status.share:.0%}" if status.share else label, "muted")
                solara.v.ProgressLinear(
                    value=100 * status.share, indeterminate=not status.share, rounded=True, height=8
                )
                Button("Cancel", task.cancel)
        elif status.cancelled:
            Words("Cancelled.", "muted")
        Problem(status.error)


@solara.component
def Picture(png: bytes, description: str) -> None:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    solara.v.Html(tag="img", class_="pa-picture", attributes={"src": source, "alt": description})


@solara.component_vue("table.vue")
def _Table(heads: list[str], rows: list[list[str]]) -> None: ...


def Table(frame: pd.DataFrame, most_rows: int = 200) -> Any:
    def cell(value: Any) -> str:
        if isinstance(value, float):
            return "" if value != value else number(value)
        return "" if value is None else str(value)

    rows = [[*map(cell, row)] for row in frame.head(most_rows).itertuples(index=False)]
    more = [[f"and {len(frame) - most_rows:,} more rows"]] if len(frame) > most_rows else []
    return _Table(heads=[str(name) for name in frame.columns], rows=rows + more)


@solara.component
def Tile(label: str, value: str, detail: str = "", colour: str = "") -> None:
    with Box("tile"):
        Words(label, "muted")
        Words(value, tag="b", color=colour or "inherit")
        Words(detail, "muted")
