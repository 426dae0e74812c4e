"""Commands that meet each other, a kill, a locked folder, a long name, too little memory or letters without a font."""

import errno
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from support import birth_death, grid, invoke

import pestabm
from pestabm import cli
from pestabm.commands import folders
from pestabm.ensemble.job import Job
from pestabm.ensemble.long_runs import announce
from pestabm.errors import STOP_SIGNALS
from pestabm.io.files import replacing_together, shortened
from pestabm.results import style
from pestabm.results.style import label, panels

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
LONG = "n" * 300


@pytest.fixture
def main(monkeypatch, capsys):
    """The whole entry point in this process. Gives its exit code and standard error."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["pestabm", *arguments])
        with pytest.raises(SystemExit) as stop:
            cli.run_to_the_end()
        return stop.value.code, capsys.readouterr().err

    monkeypatch.setattr(cli, "_leave", sys.exit)
    handlers = {number: signal.getsignal(number) for number in STOP_SIGNALS}
    yield run
    for number, handler in handlers.items():
        signal.signal(number, handler)


@pytest.mark.parametrize("overwrite", [False, True])
def test_commands_that_start_together_get_a_folder_each_and_leave_no_empty_one(overwrite):
    together = threading.Barrier(8)

    def claim(number):
        together.wait()
        return folders.output_folder(None, "field", ["a.csv"], overwrite)

    with folders.claims, ThreadPoolExecutor(8) as pool:
        assert len(set(pool.map(claim, range(8)))) == 8
    assert not list(Path("results").glob("*"))


def test_a_folder_in_use_is_refused_at_once_but_only_for_the_same_files():
    with folders.claims:
        folders.output_folder(Path("out/deep"), "field", ["a.csv"], False)
        folders.output_folder(Path("out/deep"), "field", ["b.csv"], False)
        with pytest.raises(pestabm.InputError, match="another pestabm command is writing"):
            folders.output_folder(Path("out/deep"), "field", ["a.csv"], True)
    assert not list(Path().iterdir())


def test_a_file_that_appears_while_another_is_written_is_not_replaced():
    with pytest.raises(pestabm.InputError, match="already exists"), replacing_together([Path("a")], False) as (mine,):
        mine.write_text("mine")
        Path("a").write_text("theirs")
    assert [path.read_text() for path in Path().iterdir()] == ["theirs"]


@pytest.mark.parametrize(
    "arguments",
    [
        f"run {LONG}",
        f"run logistic --out {LONG}",
        f"run logistic --out new/{LONG}",
        f"run logistic --set model={LONG}",
        f"run paddy_invasion --set field.outline={LONG}.geojson",
        f"sweep logistic --vary r=1,2 --out {LONG}",
        f"compare logistic {LONG}",
        f"new scenario {LONG}",
        f"new scenario new/{LONG}",
        f"list {LONG}",
        f"export {LONG} --geotiff",
    ],
    ids=lambda arguments: arguments.replace(LONG, "LONG"),
)
def test_a_name_that_is_too_long_is_explained(main, arguments):
    code, said = main(*arguments.split())
    assert (code, "the name is too long" in said) == (2, True)
    assert not list(Path().iterdir())


def test_names_that_pestabm_makes_from_long_ones_fit_and_differ():
    names = {shortened("稲" * 150 + middle + "稲" * 150 + ".csv", 255) for middle in "ab"}
    assert [(len(name.encode()) <= 255, name.endswith(".csv")) for name in names] == [(True, True)] * 2
    assert pestabm.load("logistic").save("稲" * 83 + ".toml").exists()
    with folders.claims:
        assert folders.output_folder(None, LONG, ["a.csv"], False).is_dir()


def test_a_folder_that_cannot_be_entered_is_explained(main, monkeypatch):
    def stat(path, *, real=os.stat, **options):
        if str(path).startswith(f"shut{os.sep}"):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))
        return real(path, **options)

    monkeypatch.setattr(os, "stat", stat)
    for arguments in (["run", "shut/a.toml"], ["run", "logistic", "--out", "shut/a"], ["new", "shut/a.toml"]):
        code, said = main(*arguments)
        assert (code, "shut" in said, "Permission denied" in said) == (2, True, True)
    with pytest.raises(pestabm.InputError, match="Permission denied"):
        pestabm.run("logistic", checkpoint="shut/kept")


@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("can't start new thread")])
def test_running_out_of_memory_is_explained(main, monkeypatch, error):
    def fail(*arguments):
        raise error

    monkeypatch.setattr("pestabm.ensemble.workers.run_batch", fail)
    code, said = main("sweep", "logistic", "--vary", "r=1,2", "--engine", "ode")
    assert (code, "ran out of memory" in said) == (2, True)
    assert not list(Path().iterdir())


@pytest.mark.filterwarnings("always")
def test_a_command_shows_its_own_warnings_and_no_library_s(monkeypatch):
    def warn():
        np.mean([])
        warnings.warn("a library's", stacklevel=2)
        for _ in range(2):
            announce([Job(pestabm.load("logistic"), "ode", 10**6, 1)], 1, None, stacklevel=1)
        return {}

    monkeypatch.setattr("pestabm.ensemble.pace.measured_seconds", lambda job: 7200)
    monkeypatch.setattr("pestabm.library.catalogue.catalogue", warn)
    assert (
        invoke("list").stderr
        == "Warning: This ode run will take about 2 hours. Use fewer replicates or larger cells.\n"
    )


def drawn(title):
    figure, (axes,) = panels(1)
    label(axes, "", "", title)
    axes.plot([title], [1])
    figure.to_bytes("png", 20)
    return axes


def test_a_letter_is_borrowed_from_another_font_or_its_lack_is_told_once(monkeypatch, caplog):
    monkeypatch.setattr(style, "_TOLD", threading.Event())
    with warnings.catch_warnings(record=True, action="always") as caught:
        axes = drawn("ᶁ آفة")  # Matplotlib brings fonts that have the first, but its default lacks it
        assert (len(axes.get_xticklabels()[0].get_fontfamily()), caught) == (2, [])
        drawn("pest \u0378")  # a code that no alphabet uses
        drawn("pest \u0379")
    assert ["drawn as boxes" in str(warning.message) for warning in caught] == [True]
    assert not caplog.records


@contextmanager
def sweeping(*arguments):
    """An ODE sweep in two worker processes, and all of its children, once it has kept some work."""
    pestabm.load("lotka_volterra").set(field=grid(3, cell_size=2)).save("cycles.toml")
    code = "from pestabm.ensemble import workers; workers._WORTH_A_PROCESS = 0; from pestabm.cli import main; main()"
    words = ["sweep", "cycles.toml", "--engine", "ode", "--workers", "2", "--out", "out", *arguments]
    with subprocess.Popen([sys.executable, "-c", code, *words], stderr=subprocess.PIPE, text=True) as process:
        children = []
        try:
            while not Path("out/sweep.checkpoint.npz").exists():
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.05)
            children = psutil.Process(process.pid).children(recursive=True)
            yield process, children
        finally:
            for each in (process, *children):
                with suppress(psutil.NoSuchProcess):
                    each.kill()


@posix
@pytest.mark.thorough
@pytest.mark.parametrize(
    ("victim", "number", "code", "words"),
    [("command", 9, -9, ""), ("command", 15, 143, "--resume"), ("worker", 9, 2, "a worker process died")],
)
def test_a_kill_leaves_a_checkpoint_and_no_workers(victim, number, code, words):
    with sweeping("--vary", "duration=10,1e7") as (process, children):  # one worker is busy, and one idle
        workers = [child for child in children if "LokyProcess" in " ".join(child.cmdline())]
        assert len(workers) == 2
        (process if victim == "command" else workers[0]).send_signal(number)
        said = process.communicate(timeout=60)[1]  # it returns when every child has let go of the pipe
    assert (process.returncode, words in said) == (code, True)
    assert "Traceback" not in said and "Warning:" not in said.replace("Warning: This ode run will take", "")
    assert Path("out/sweep.checkpoint.npz").exists()


def test_an_ode_search_is_not_given_as_a_chance():
    plan = pestabm.optimize(birth_death(duration=2), "ode", goal="final_x < 5", choose={"death": [0, 1]})
    assert plan.table()["meets_goal"].tolist() == [False, True]  # 10 exp(-2) = 1.35
    figure = plan.plot()
    assert [tick.get_text() for tick in figure.axes[0].get_yticklabels()] == ["no", "yes"]
    words = " ".join([plan.summary(), *plan.table(), figure.axes[0].get_ylabel()])
    assert not any(word in words for word in ("%", "chance", "runs"))
