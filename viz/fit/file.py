"""Opening a file of counts, and the inputs that settle what it leaves open."""

from contextlib import suppress
from pathlib import PurePath
from typing import Any

import solara

import pestabm
from pestabm import InputError

from ..session import Session
from ..state import lasting
from ..task import Progress, Task
from ..widgets.display import Box, Notes, Words, Working
from ..widgets.inputs import Choice, NumberInput, TextInput
from ..words import reworded
from .table import MOST_ROWS, WEIGHT, Clock, CountsTable, rows_of

_AUTOMATIC = "as found"
_READING = ("sheet", "encoding", "decimal", "date_order", "header")


class CountsFile:
    def __init__(self, session: Session) -> None:
        self.task: Task[Any] = session.task()
        self.name = lasting("")
        self.options: solara.Reactive[dict[str, Any]] = lasting({})
        self.columns: solara.Reactive[list[str]] = lasting([])
        self.sheets: solara.Reactive[list[str]] = lasting([])
        self.unfolded = lasting(False)
        self._table, self._content = session.kept(CountsTable), b""

    def open(self, files: dict[str, bytes], keys: dict[str, str]) -> None:
        if len(files) != 1:
            raise InputError("drop one file at a time")
        ((self.name.value, self._content),) = files.items()
        self.options.value, self.columns.value, self.sheets.value, self.unfolded.value = {}, [], [], False
        self.read(keys)

    def close(self) -> None:
        self.task.cancel()
        self.name.value, self._content = "", b""

    def read(self, keys: dict[str, str], **changes: Any) -> None:
        self.options.value = options = {key: value for key, value in (self.options.peek() | changes).items() if value}
        content, name = self._content, PurePath(self.name.peek()).stem

        def by_species(prefix: str, names: list[str]) -> dict[str, Any]:
            return {each: options[prefix + each] for each in names if prefix + each in options}

        def work(progress: Progress) -> Any:
            reading = {key: options[key] for key in _READING if key in options}
            names = pestabm.table_names(content, **reading)
            self.sheets.value, self.columns.value = names["sheets"], names["columns"]
            try:
                counts = pestabm.read_counts(
                    content,
                    [*keys, WEIGHT],
                    time=options.get("time"),
                    column=by_species("column ", list(keys)),
                    where=[part.strip() for part in options.get("where", "").split(";") if part.strip()],
                    scale=by_species("scale ", ["time", *keys]),
                    **reading,
                )
                if len(counts.time) > MOST_ROWS:
                    raise InputError(f"has {len(counts.time):,} rows, and the table takes {MOST_ROWS:,}. Keep fewer.")
            except InputError as error:
                self.unfolded.value = True
                raise InputError(f"the file is not read yet: {reworded(str(error))}") from None
            return counts

        self.task.start(
            work,
            lambda counts: self._table.replace(
                rows_of(counts.table().rename(columns=keys)), name, Clock(counts.start, counts.unit)
            ),
        )


@solara.component
def FileOptions(file: CountsFile, keys: dict[str, str]) -> None:
    status, counts = file.task.status.value, file.task.result.value
    with Box("column", "file"):
        Working(file.task, "Reading…")
        with Box("row"):
            Words(file.name.value, "muted")
            text = "Hide the options" if file.unfolded.value else "Columns, rows and format"
            solara.Button(
                text,
                lambda: file.unfolded.set(not file.unfolded.value),
                text=True,
                small=True,
                color="primary",
                classes=["pa-push"],
            )
        if file.unfolded.value:
            _Inputs(file, keys)
        if counts is not None and not (status.error or status.running or status.cancelled):
            Notes([reworded(note) for note in counts.notes])


@solara.component
def _Inputs(file: CountsFile, keys: dict[str, str]) -> None:
    options, columns = file.options.value, {name: name for name in file.columns.value}

    def setter(key: str) -> Any:
        def change(value: Any) -> None:
            if key == "header" and value is not None and (value < 1 or value % 1):
                raise InputError("expected a line number")
            if key.startswith("scale") and value is not None and value <= 0:
                raise InputError("expected more than 0")
            if key == "encoding" and value:
                try:
                    with suppress(UnicodeError):
                        b"a".decode(value)
                except (LookupError, ValueError):
                    raise InputError("expected a name such as cp1251") from None
            file.read(keys, **{key: None if value == _AUTOMATIC else value})

        return change

    def choice(label: str, key: str, titles: dict[str, str]) -> None:
        Choice(label, options.get(key, _AUTOMATIC), {_AUTOMATIC: _AUTOMATIC} | titles, setter(key))

    with Box("column", "form"):
        if len(file.sheets.value) > 1:
            choice("Sheet", "sheet", {name: name for name in file.sheets.value})
        with Box("pair"):
            choice("Time column", "time", columns)
            NumberInput("Multiply time by", options.get("scale time", 1), setter("scale time"), optional=True)
            for name in keys:
                key = f"column {name}"
                # It takes typing too: in a long layout the name is in a cell, not in the header.
                with Box("entry"):
                    solara.v.Combobox(
                        label=f"Column of {name}",
                        items=list(columns),
                        v_model=options.get(key),
                        on_v_model=lambda new, key=key: setter(key)(new) if new != options.get(key) else None,  # type: ignore[misc]
                        hide_details=True,
                        outlined=True,
                        dense=True,
                    ).key(f"{key} {options.get(key)}")  # a new one, so that its list closes
                NumberInput(
                    f"Multiply {name} by", options.get(f"scale {name}", 1), setter(f"scale {name}"), optional=True
                )
        TextInput(
            "Keep rows where", options.get("where", ""), setter("where"), hint="Such as trt=Control; date<2002-01-01"
        )
        with Box("pair"):
            choice("Decimal mark", "decimal", {"point": "point: 1.5", "comma": "comma: 1,5"})
            choice("Order of dates", "date_order", {"dmy": "day first", "mdy": "month first", "ymd": "year first"})
            NumberInput("Header line", options.get("header"), setter("header"), optional=True)
            TextInput("Encoding", options.get("encoding", ""), setter("encoding"))
        Words("A change here reads the file again, in place of the table below.", "muted")
