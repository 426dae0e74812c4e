"""Inputs that show what is wrong beside themselves, and keep what was typed.

Each `on_…` returns a message to show, or nothing if all is well. It may also raise InputError.
"""

import base64
import datetime
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import solara

from pestabm import InputError

from ..server import UPLOAD_BYTES
from ..task import message_for
from .display import Problem

Handler = Callable[[Any], str | None]


def _use_checked(handle: Handler) -> tuple[str, Callable[[Any], None]]:
    error, set_error = solara.use_state("")

    def checked(value: Any) -> None:
        try:
            set_error(handle(value) or "")
        except Exception as failure:
            set_error(message_for(failure))

    return error, checked


@solara.component_vue("entry.vue")
def _Entry(
    label: str,
    text: str,
    unit: str,
    hint: str,
    placeholder: str,
    error: str,
    width: str,
    kind: str,
    event_commit: Callable[[str], None],
) -> None: ...


@solara.component
def TextInput(
    label: str,
    text: str,
    on_text: Handler,
    unit: str = "",
    hint: str = "",
    placeholder: str = "",
    width: str = "",
    kind: str = "text",
) -> None:
    """It acts on Enter, and when the user leaves it."""
    error, commit = _use_checked(lambda typed: on_text(typed.strip()))
    _Entry(
        label=label,
        text=text,
        unit=unit,
        hint=hint,
        placeholder=placeholder,
        error=error,
        width=width,
        kind=kind,
        event_commit=commit,
    )


def read_number(text: str) -> float:
    """A whole number stays whole. A decimal comma is taken unless it could be a thousands' mark."""
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        whole, decimal = text.replace(",", ""), float(text.replace(",", "."))
        raise InputError(f"write {whole} if the comma marks thousands, or {decimal:g} if it stands for a decimal point")
    try:
        number = float(text.replace(",", ".").replace("−", "-"))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"expected a number, found '{text[:40]}'")
    return int(number) if number.is_integer() and abs(number) < 1e15 else number


@solara.component
def NumberInput(label: str, value: float | None, on_value: Handler, optional: bool = False, **look: str) -> None:
    """If it is `optional`, emptying it gives None."""
    text = "" if value is None else f"{value:.10g}"
    TextInput(label, text, lambda typed: on_value(None if optional and not typed else read_number(typed)), **look)


def DateInput(label: str, date: datetime.date | None, on_date: Handler) -> Any:
    """With the browser's calendar. Emptying it gives None."""

    def take(text: str) -> str | None:
        try:
            chosen = datetime.date.fromisoformat(text) if text else None
        except ValueError:
            raise InputError(f"expected a date, found '{text[:40]}'") from None
        return on_date(chosen)

    return TextInput(label, date.isoformat() if date else "", take, width="164px", kind="date").key(label)


def Tick(label: str, ticked: bool, on_tick: Callable[[bool], None]) -> Any:
    return solara.v.Checkbox(
        label=label, v_model=ticked, on_v_model=lambda new: on_tick(bool(new)), dense=True, hide_details=True
    )


@solara.component
def Choice(
    label: str, value: Any, options: Sequence[str] | Mapping[Any, str], on_value: Handler, width: str = ""
) -> None:
    """`options` may map values to their titles."""
    error, choose = _use_checked(lambda chosen: on_value(chosen) if chosen != value else None)
    titles = options if isinstance(options, Mapping) else {option: option for option in options}
    with solara.Div(classes=["pa-entry"], style={"width": width}):
        solara.v.Select(
            label=label,
            items=[{"value": key, "text": title} for key, title in titles.items()],
            v_model=value,
            on_v_model=choose,
            error_messages=error,
            hide_details="auto",
            outlined=True,
            dense=True,
        )


@solara.component_vue("upload.vue")
def _Upload(
    label: str,
    accept: str,
    multiple: bool,
    whole_page: bool,
    most_bytes: int,
    event_receive: Callable[[list[dict[str, Any]]], None],
) -> None: ...


@solara.component
def Upload(label: str, accept: str, on_files: Handler, multiple: bool = False, whole_page: bool = False) -> None:
    """A button that files can also be dropped on, or anywhere on the `whole_page`. `on_files` gets their bytes by name."""

    def receive(files: list[dict[str, Any]]) -> str | None:
        size = sum(max(file["size"], len(file["data"] or "") * 3 // 4 - 2) for file in files)
        if size > UPLOAD_BYTES:
            raise InputError(f"that is {size / 1e6:,.1f} MB, and the app takes up to {UPLOAD_BYTES / 1e6:g} MB at once")
        if any(file["data"] is None for file in files):
            raise InputError("the browser could not read that. Choose files, not a folder.")
        return on_files({re.split(r"[/\\]", file["name"])[-1]: base64.b64decode(file["data"]) for file in files})

    error, checked = _use_checked(receive)
    with solara.Div():
        _Upload(
            label=label,
            accept=accept,
            multiple=multiple,
            whole_page=whole_page,
            most_bytes=UPLOAD_BYTES,
            event_receive=checked,
        )
        Problem(error)
