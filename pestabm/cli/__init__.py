"""The command line. Each command imports what it needs when it runs, so that `--help` answers at once."""

import atexit
import gc
import os
import sys
from typing import Annotated

import typer

from pestabm.cli import check, compare, equilibria, export, files, fit, optimize, reproduce, run, sweep
from pestabm.cli.app import app as serve
from pestabm.errors import InputError
from pestabm.version import VERSION

BAD_INPUT, INTERRUPTED = 2, 130

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command("run")(run.run)
app.command("fit")(fit.fit)
app.command("optimize")(optimize.optimize)
app.command("compare")(compare.compare)
app.command("sweep")(sweep.sweep)
app.command("app")(serve)
app.command("check")(check.check)
app.command("equilibria")(equilibria.equilibria)
app.command("reproduce")(reproduce.reproduce)
app.command("export")(export.export)
app.command("list")(files.list_bundled)
app.command("new")(files.new)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"pestabm {VERSION}")
        raise typer.Exit


@app.callback()
def _pestabm(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Plan releases of sterile insects and natural enemies. Try: pestabm run paddy_invasion"""


def main() -> None:
    gc.set_threshold(200_000)  # at the default, the collector keeps walking the objects that imports make
    atexit.register(gc.freeze)  # and the last collection, on the way out, has nothing to gain
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # an old console cannot show m² or a user's own alphabet
    try:
        app(prog_name="pestabm")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except SystemExit as stop:
        if stop.code == INTERRUPTED:
            sys.stderr.flush()
            os._exit(INTERRUPTED)  # a thread may be deep in the compiler, and Python would wait for it
        raise
