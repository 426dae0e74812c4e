"""Showing things in a terminal. Users' text is never read as markup. Rich is loaded late, so that `--help` is quick."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import zip_longest
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING

from pestabm.commands.findings import Advice, Findings
from pestabm.ensemble.offers import asker
from pestabm.io.display import readable_rows
from pestabm.io.files import to_json
from pestabm.io.shared_folders import REPORT, names_in_folder

if TYPE_CHECKING:
    import pandas as pd
    from rich.console import Console
    from rich.text import Text

_WIDEST = 100  # of a table
_GAP = 3  # between its columns
_QUIET_SECONDS = 1.0
_LOG_SECONDS = 10.0


def _console(stderr: bool = False) -> "Console":
    from rich.console import Console

    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = _WIDEST
    return console


def say(text: str = "", style: str = "") -> None:
    _console().print(text, style=style, soft_wrap=True)


def tell(text: str) -> None:
    """A remark about the work, which goes to standard error."""
    _console(stderr=True).print(text, soft_wrap=True)


def show_notes(notes: Iterable[str]) -> None:
    for note in notes:
        say(f"Note: {note}", "yellow")


def show_warning(warning: str) -> None:
    if warning:
        say(warning, "bold red")


def show_table(heads: Sequence[str], rows: Iterable[Sequence["str | Text"]]) -> None:
    """Lines break between words. Columns that still do not fit go on in another table, beside the first again."""
    from rich import box, table
    from rich.cells import cell_len

    console, rows = _console(), list(rows)
    room = min(console.width, _WIDEST) - 2  # less the margins
    texts = ["\n".join(map(str, column)) for column in zip_longest(heads, *rows, fillvalue="")]
    most = [max(map(cell_len, text.splitlines()), default=1) for text in texts]
    least = [min(max(map(cell_len, text.split()), default=1), (room - _GAP) // 2) for text in texts]
    comfortable = [max(low, min(high, room // 8)) for low, high in zip(least, most, strict=True)]
    for columns in _side_by_side(least if _width(least) <= room and len(least) < 8 else comfortable, room):
        widths = {column: min(most[column], room) for column in columns}
        while _width(widths.values()) > room and (spare := [it for it in columns if widths[it] > least[it]]):
            widths[max(spare, key=widths.__getitem__)] -= 1
        grid = table.Table(box=box.SIMPLE_HEAD, pad_edge=False)
        for column in columns:
            grid.add_column(heads[column], overflow="fold", width=widths[column])
        for row in rows:
            grid.add_row(*(row[column] if column < len(row) else "" for column in columns))
        console.print(grid)


def _width(columns: Iterable[int]) -> int:
    return sum(width + _GAP for width in columns) - _GAP


def _side_by_side(widths: list[int], room: int) -> list[list[int]]:
    groups = [[0]]
    for column in range(1, len(widths)):
        if len(groups[-1]) > 1 and _width(widths[each] for each in [*groups[-1], column]) > room:
            groups.append([0])
        groups[-1].append(column)
    return groups


def show_frame(frame: "pd.DataFrame", most_rows: int = 60) -> None:
    rows, remark = readable_rows(frame, most_rows)
    show_table([str(name) for name in frame.columns], rows)
    if remark:
        say(remark, "dim")


def _is_attended() -> bool:
    """A job in the background would be stopped by reading."""
    try:
        return sys.stdin.isatty() and sys.stderr.isatty() and (os.name != "posix" or os.tcgetpgrp(0) == os.getpgrp())
    except (AttributeError, OSError, ValueError):  # there is no standard input
        return False


def _agrees(question: str) -> bool:
    from rich.prompt import Confirm

    try:
        return Confirm.ask(_console().render_str(question), console=_console(stderr=True), default=True)
    except EOFError:
        return False


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """A bar with the time left, once the work has taken a second. In a log it is a line now and then.

    Within it, a user who is at the terminal is asked about a quicker engine.
    """
    from rich import progress

    console, started = _console(stderr=True), monotonic()
    columns = [
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
    ]
    bar = progress.Progress(
        *columns, progress.TimeRemainingColumn(), progress.TextColumn("left"), console=console, transient=True
    )
    task, logged = bar.add_task(label, total=1), started
    first: tuple[float, float] | None = None

    def update(share: float) -> None:
        nonlocal logged, first
        now = monotonic()
        if first is None and share > 0:  # what came before was mostly compiling
            first = now, share
        bar.update(task, completed=share)
        if console.is_terminal and now - started > _QUIET_SECONDS:
            bar.start()
        elif now - logged > _LOG_SECONDS and (first is None or share <= first[1]):
            logged = now
            console.print(f"{label}: starting")
        elif now - logged > _LOG_SECONDS and first:
            logged, left = now, (now - first[0]) * (1 - share) / (share - first[1])
            console.print(f"{label}: {share:.0%}, about {left:,.0f} s left")

    def ask(question: str) -> bool:
        if bar.live.is_started:
            bar.stop()
        return _agrees(question)

    asking = asker.set(ask if _is_attended() else None)
    try:
        yield update
    finally:
        asker.reset(asking)
        if bar.live.is_started:
            bar.stop()


def deliver(findings: Findings, folder: Path | None, overwrite: bool, json: bool, show: Callable[[], None]) -> None:
    """End a command: save its findings if it has a folder, and print them as JSON or through `show`."""
    if folder is not None:
        findings.save(folder, overwrite=overwrite)
    present(findings, folder, json, show)


def present(findings: Findings, folder: Path | None, json: bool, show: Callable[[], None]) -> None:
    if json:
        print(to_json(findings.to_dict()), end="")
    else:
        show()
    if folder is not None:
        if isinstance(findings, Advice):
            (tell if json else say)(f"Report: {folder / names_in_folder(folder, findings._stem, [REPORT])[0]}")
        (tell if json else say)(f"Files: {folder}")
