"""`pestabm new`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from pestabm.commands import options
from pestabm.commands.options import option
from pestabm.commands.terminal import say, show_notes, show_table

if TYPE_CHECKING:
    from pestabm.commands.new.from_table import LifeTableFit

Kind = Annotated[str, Argument(help="scenario or model; or just the scenario file to write.")]
Like = Annotated[
    str | None,
    option("--like", "NAME", "Copy a bundled scenario or model; or a model file, with its equations as processes."),
]
LifeTable = Annotated[
    Path | None,
    option("--life-table", "FILE", "Fit a model to a table of temperature, stage, days, sd, survival, eggs."),
]
Control = Annotated[str | None, option("--control", "AGENT", "Add to that model: sterile, parasitoid or predator.")]
Sheet = Annotated[str | None, option("--sheet", "NAME", "The life table's sheet in a workbook.")]
Encoding = Annotated[str | None, option("--encoding", "NAME", "Its encoding, such as cp1252.")]
Decimal = Annotated[str | None, option("--decimal", "MARK", "Its decimal mark: point or comma.")]
Header = Annotated[int | None, option("--header", "LINE", "The line that holds its headings.")]


def new(
    kind: Kind = "scenario",
    path: Annotated[Path | None, Argument(help="The file to write.")] = None,
    like: Like = None,
    life_table: LifeTable = None,
    control: Control = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    header: Header = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a commented scenario or model to start from, or a model of a life table."""
    from pestabm.commands.new.api import write

    if path is None and kind.endswith(".toml"):
        kind, path = "scenario" if life_table is None else "model", Path(kind)
    given = {"sheet": sheet, "encoding": encoding, "decimal": decimal, "header": header}
    reading = {key: value for key, value in given.items() if value is not None}
    written, fits = write(kind, path, like, life_table, control, overwrite, reading)
    if fits is not None:
        _show(fits, control)
    print(f"Wrote {written}. Edit it, then: pestabm run {written}")


def _show(fits: "LifeTableFit", control: str | None) -> None:
    from pestabm.commands.new.curves import Fitted
    from pestabm.commands.new.growth import HEADINGS, growth_rows

    rows = []
    for stage in fits.cycle.stages:
        curve = stage.rate
        form = curve.form if curve.points else "illustrative"
        miss = f", within {abs(curve.misses).max():.1%}" if isinstance(curve, Fitted) else ""
        reared = " to ".join(f"{end:g}" for end in sorted({*list(curve.points)[:1], *list(curve.points)[-1:]}))
        rows.append(
            [stage.name, reared, form + miss, f"{stage.shape}{' (illustrative)' if stage.variation is None else ''}"]
        )
    show_table(["Stage", "Reared at (°C)", "Its length follows", "Shape"], rows)
    say("Without crowding or control:")
    show_table(HEADINGS, growth_rows(fits.cycle))
    guessed = "Crowding and the sex ratio (half female) are illustrative"
    guessed += f", as are all values for '{control}', which starts at 0 until you release it." if control else "."
    show_notes([*fits.cycle.notes, guessed])
    say(f"The fits are drawn in {fits.picture}.")
