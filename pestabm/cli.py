"""The command line. Each command imports what it needs when it runs, so that `--help` answers at once."""

import atexit
import errno
import gc
import inspect
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated, NoReturn

import typer

from pestabm.commands import folders, starting
from pestabm.commands.check.cli import check
from pestabm.commands.compare.cli import compare
from pestabm.commands.equilibria.cli import equilibria
from pestabm.commands.export.cli import export
from pestabm.commands.fit.cli import fit
from pestabm.commands.new.cli import new
from pestabm.commands.optimize.cli import optimize
from pestabm.commands.reproduce.cli import reproduce
from pestabm.commands.run.cli import run
from pestabm.commands.sweep.cli import sweep
from pestabm.commands.terminal import tell
from pestabm.errors import STOP_SIGNALS, InputError, file_errors, in_plain_words
from pestabm.version import VERSION

BAD_INPUT = 2
_SIGNALLED = 128  # and the signal's number, as in a shell

# How libraries report a lack of memory, other than by MemoryError.
_NO_MEMORY = ("can't start new thread", "failed to map segment", "bad_alloc", os.strerror(errno.ENOMEM))

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command("run")(run)
app.command("fit")(fit)
app.command("optimize")(optimize)
app.command("compare")(compare)
app.command("sweep")(sweep)
app.command("app")(starting.app)
app.command("check")(check)
app.command("equilibria")(equilibria)
app.command("reproduce")(reproduce)
app.command("export")(export)
app.command("list")(starting.list_bundled)
app.command("new")(new)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"pestabm {VERSION}")
        raise typer.Exit


@app.callback()
def _pestabm(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Plan releases of sterile insects and natural enemies. Try: pestabm run tomato_glasshouse"""
    context.with_resource(_plain_warnings())
    context.with_resource(folders.claims)


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Show each of pestabm's own warnings once, without its line of source. Libraries' are for PYTHONWARNINGS."""
    told = set()

    def show(message: Warning | str, category: type[Warning], *place: object, **named: object) -> None:
        frame = inspect.currentframe()
        while frame and frame.f_globals.get("__name__") in (__name__, "warnings", "_py_warnings"):
            frame = frame.f_back
        # NumPy's come from compiled code, and so seem to be their caller's.
        own = frame and frame.f_globals.get("__name__", "").startswith("pestabm.") and issubclass(category, UserWarning)
        if (own or sys.warnoptions) and str(message) not in told:
            told.add(str(message))
            tell(f"Warning: {message}")

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield


def _explanation(error: BaseException) -> str | None:
    """None for a fault in pestabm itself, whose traceback is wanted."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError) or any(words in str(error) for words in _NO_MEMORY):
        return (
            "the computer ran out of memory. Close other programs, or ask for fewer --workers, replicates or cells, "
            "or raise output_every or map_every."
        )
    return in_plain_words(error) if isinstance(error, OSError) else None


def _leave(code: int) -> NoReturn:
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    os._exit(code)  # a thread may be deep in the compiler, and Python would wait for it


def _skip_teardown() -> None:
    """Python would spend a tenth of a short run on freeing, one by one, the objects that imports made."""
    with suppress(OSError):  # which Python will meet again, and report
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(0)


def _hide_dask(arguments: list[str]) -> None:
    """Where Dask is installed xarray imports it, only to ask whether an array is Dask's. Only a cluster needs it."""
    if "app" not in arguments and not any(word.startswith("--scheduler") for word in arguments):
        for name in ("dask", "distributed"):
            sys.modules.setdefault(name, None)  # type: ignore[arg-type]


def main() -> None:
    """For a process that does nothing else."""
    gc.set_threshold(600_000)  # more objects than the imports make, so that the collector does not walk them
    _hide_dask(sys.argv[1:])
    atexit.register(_skip_teardown)  # the first to be registered is the last to run
    try:
        run_to_the_end()
    except BaseException as ending:
        if not isinstance(ending, SystemExit) or ending.code:
            atexit.unregister(_skip_teardown)
            atexit.register(gc.freeze)  # the last collection, on the way out, has nothing to gain
        raise


def run_to_the_end() -> None:
    """The command, with a plain message and an exit code for each way in which it can fail."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # an old console cannot show m² or a user's own alphabet
    signals: list[int] = []

    def stop(number: int, frame: object) -> None:
        signals.append(number)
        raise KeyboardInterrupt

    for number in STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, stop)
    try:
        with file_errors():
            app(prog_name="pestabm")
    except BaseException as error:
        if signals and not (isinstance(error, SystemExit) and not error.code):
            _leave(_SIGNALLED + signals[0])  # a library may have turned the interruption into an error of its own
        if (explanation := _explanation(error)) is None:
            raise
        print(f"Error: {explanation}", file=sys.stderr)
        (sys.exit if isinstance(error, InputError) else _leave)(BAD_INPUT)
