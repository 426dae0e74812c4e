"""Interruptions, kills, full disks and a compile cache that cannot be trusted."""

import errno
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support import ENGINES, birth_death, command, grid
from typer.testing import CliRunner

import pestabm
from pestabm.cli import app
from pestabm.engines.recording import Recording
from pestabm.ensemble import workers
from pestabm.ensemble.job import Job

pytestmark = pytest.mark.thorough

FILES = {"series.csv", "schedule.csv", "summary.json", "report.html", "result.nc"}
KEPT = Path("kept.npz")
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and permissions")


def field(start=20):
    spray = {"kind": "spray", "kill": {"x": 0.5}}
    return birth_death(start, 1, 1, duration=1, field=grid(2), dispersal={"x": 1}, action=[spray])


class Batches:
    """Runs batches of two, notes them, and presses Ctrl-C when `stop_at` of them have run."""

    def __init__(self, monkeypatch):
        self.seen, self.stop_at, run_batch = [], None, workers.run_batch

        def noted(job, replicates, *arguments):
            if len(self.seen) == self.stop_at:
                self.seen, self.stop_at = [], None
                raise KeyboardInterrupt
            self.seen.append(replicates)
            return run_batch(job, replicates, *arguments)

        monkeypatch.setattr(workers, "run_batch", noted)
        monkeypatch.setattr(Job, "batch_size", lambda job, workers: 2)


@pytest.fixture
def batches(monkeypatch):
    return Batches(monkeypatch)


def stop(batches, engine="gillespie", seed=None, **options):
    batches.stop_at = 2
    with pytest.raises(KeyboardInterrupt) as caught:
        pestabm.run(field(), engine, 8, seed, workers=1, checkpoint=KEPT, **options)
    return caught.value


def fill_the_disk(monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)


def cli(*arguments):
    field().save("field.toml", overwrite=True)
    common = ["run", "field.toml", "--engine", "gillespie", "--replicates", "8", "--workers", "1"]
    return CliRunner().invoke(app, [*common, *arguments])


@pytest.mark.parametrize("engine", ["gillespie", "leap"])
def test_resuming_runs_only_what_is_missing_and_gives_the_same_result(batches, engine):
    assert "Repeat the call" in stop(batches, engine, keep_maps=True).__notes__[0]
    resumed = pestabm.run(field(), engine, 8, workers=1, checkpoint=KEPT, keep_maps=True)
    assert batches.seen == [range(4, 6), range(6, 8)]
    xr.testing.assert_identical(resumed.data, pestabm.run(field(), engine, 8, resumed.seed, keep_maps=True).data)
    assert not list(Path().iterdir())


def test_ctrl_c_in_the_middle_of_adding_a_batch_does_not_count_it_twice(batches, monkeypatch):
    absorb = Recording.absorb

    def interrupted(recording, *arguments):
        absorb(recording, *arguments)
        signal.raise_signal(signal.SIGINT)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Recording, "absorb", interrupted)
        pestabm.run(field(), "gillespie", 8, 1, workers=1, checkpoint=KEPT)
    assert KEPT.exists()
    resumed = pestabm.run(field(), "gillespie", 8, 1, checkpoint=KEPT)
    xr.testing.assert_identical(resumed.data, pestabm.run(field(), "gillespie", 8, 1).data)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"scenario": field().set(birth=2)}, r"another scenario \(this one has birth = 2"),
        ({"scenario": field(21)}, "another model"),
        ({"engine": "agents"}, r"another engine \(gillespie, not agents\)"),
        ({"seed": 2}, r"another seed \(1, not 2\)"),
        ({"replicates": 9}, "another number of replicates"),
        ({"keep_maps": True}, "another keep_maps"),
    ],
)
def test_another_runs_checkpoint_is_refused_and_left_alone(batches, change, words):
    stop(batches, seed=1)
    before = KEPT.read_bytes()
    with pytest.raises(pestabm.InputError, match=words):
        pestabm.run(
            **{"scenario": field(), "engine": "gillespie", "replicates": 8, "seed": 1} | change, checkpoint=KEPT
        )
    assert KEPT.read_bytes() == before


@pytest.mark.parametrize("damage", ["empty", "cut", "one number"])
def test_a_damaged_checkpoint_is_refused_and_left_alone(batches, damage):
    stop(batches)
    whole = KEPT.read_bytes()
    with np.load(KEPT) as file:
        index = whole.index(file["0.total"].tobytes())
    damaged = {"empty": b"", "cut": whole[:-99], "one number": whole[:index] + b"\1" + whole[index + 1 :]}[damage]
    KEPT.write_bytes(damaged)
    with pytest.raises(pestabm.InputError, match="not a whole pestabm checkpoint"):
        pestabm.run(field(), "gillespie", 8, checkpoint=KEPT)
    assert KEPT.read_bytes() == damaged


def test_a_full_disk_spoils_neither_the_last_checkpoint_nor_the_run(batches, monkeypatch):
    stop(batches)
    before = KEPT.read_bytes()
    fill_the_disk(monkeypatch)
    monkeypatch.setattr("pestabm.ensemble.checkpoint._LEAST_SECONDS", 0)
    batches.stop_at = 1
    with pytest.warns(UserWarning, match="No space left"), pytest.raises(KeyboardInterrupt):
        pestabm.run(field(), "gillespie", 8, workers=1, checkpoint=KEPT)
    assert list(Path().iterdir()) == [KEPT]
    assert KEPT.read_bytes() == before
    with pytest.warns(UserWarning, match="No space left"):
        resumed = pestabm.run(field(), "gillespie", 8, workers=1, checkpoint=KEPT)
    xr.testing.assert_identical(resumed.data, pestabm.run(field(), "gillespie", 8, resumed.seed).data)


def test_a_disk_too_full_for_the_results_leaves_only_the_checkpoint(batches, monkeypatch):
    write_bytes = Path.write_bytes

    def no_room_for_the_last(path, content):
        if "result.nc" in path.name:
            write_bytes(path, content[:100])
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write_bytes(path, content)

    monkeypatch.setattr(pestabm.Result, "report", lambda result: "")  # drawing is slow
    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", no_room_for_the_last)
        failed = cli("--out", "out")
    assert "No space left" in str(failed.exception)
    assert "--resume" in failed.output
    assert [path.name for path in Path("out").iterdir()] == ["checkpoint.npz"]
    batches.seen = []
    assert cli("--out", "out", "--resume").exit_code == 0
    assert not batches.seen
    assert {path.name for path in Path("out").iterdir()} == FILES


def test_the_command_finds_its_own_stopped_run_and_overwrites_none_unasked(batches, monkeypatch):
    monkeypatch.setattr(pestabm.Result, "report", lambda result: "")
    for seed in ("1", "2"):
        batches.stop_at = 2
        stopped = cli("--seed", seed)
        assert stopped.exit_code == 130
        assert "--resume" in stopped.output
    assert "another seed" in str(cli("--seed", "3", "--resume").exception)
    assert "holds a stopped run" in str(cli("--out", "results/field").exception)
    assert cli("--seed", "1", "--resume").exit_code == 0
    assert batches.seen[0] == range(4, 6)
    assert pestabm.load_result("results/field").seed == 1
    assert list(Path().rglob("checkpoint.npz")) == [Path("results/field-2/checkpoint.npz")]
    assert cli("--seed", "3", "--out", "results/field-2", "--overwrite").exit_code == 0
    assert not list(Path().rglob("checkpoint.npz"))


def start(*arguments):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, *map(str, arguments)], **pipes)


@posix
@pytest.mark.exhaustive
def test_a_killed_command_resumes_with_the_seed_that_it_drew():
    birth_death(2000, 1, 1, duration=20, field=grid(2), dispersal={"x": 1}).save("field.toml")
    arguments = ["run", "field.toml", "--engine", "gillespie", "--replicates", 60, "--workers", 1]
    kept = Path("results/field/checkpoint.npz")
    with start("-m", "pestabm", *arguments) as process:
        while not kept.exists() and process.poll() is None:
            time.sleep(0.02)
        process.kill()
    with np.load(kept) as file:
        assert 0 < file["0.finished"].sum() < 60
    resumed = command(*arguments, "--resume")
    assert resumed.returncode == 0, resumed.stderr
    assert "Resuming" in resumed.stderr
    result = pestabm.load_result(kept.parent)
    xr.testing.assert_equal(result.data, pestabm.run("field.toml", "gillespie", 60, result.seed).data)
    assert {path.name for path in kept.parent.iterdir()} == FILES - {"schedule.csv"}  # it has no actions


ENDLESS = """
import sys, pestabm
def begun(share):
    if share > 0:
        print(flush=True)
pestabm.run("endless.toml", sys.argv[1], 2, progress=begun)
"""


@posix
@pytest.mark.exhaustive
@pytest.mark.parametrize("engine", ENGINES)
def test_ctrl_c_ends_a_run_that_would_take_hours(engine):
    cycles = pestabm.load("lotka_volterra").set(duration=1e7, field=grid(10, cell_size=2))
    (cycles if engine == "ode" else birth_death(1000, 0, 1, 1000, duration=1e7, field=grid(10))).save("endless.toml")
    with start("-c", ENDLESS, engine) as process:
        try:
            process.stdout.readline()
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]  # the limit only guards against a hang
        finally:
            process.kill()


@posix
@pytest.mark.exhaustive
def test_a_shared_damaged_or_read_only_cache_only_costs_time(monkeypatch, tmp_path):
    scenario = birth_death(20, 1, 1, duration=1)
    scenario.save("small.toml")
    expected = str(pestabm.run(scenario, "gillespie", 4, 1).data["total"].values.tolist())
    code = "import pestabm; print(pestabm.run('small.toml', 'gillespie', 4, 1).data['total'].values.tolist())"
    cache = tmp_path / "cache"
    monkeypatch.setenv("PESTABM_CACHE", str(cache))

    def run_together(count):
        for process in [start("-c", code) for _ in range(count)]:
            output, errors = process.communicate()
            assert (output.strip(), errors) == (expected, "")
        return {path: path.read_bytes() for path in cache.iterdir()}

    whole = run_together(2)
    assert {path.suffix for path in whole} == {".kernel"}
    assert run_together(1) == whole
    for number, (path, content) in enumerate(whole.items()):
        middle = len(content) // 2
        path.write_bytes(content[:middle] + (b"" if number % 2 else bytes(byte ^ 1 for byte in content[middle:])))
    damaged = {path: path.read_bytes() for path in whole}
    cache.chmod(0o555)
    try:
        if not os.access(cache, os.W_OK):  # root can write anyway
            assert run_together(1) == damaged
    finally:
        cache.chmod(0o755)
    repaired = run_together(1)
    assert all(repaired[path] != damaged[path] for path in damaged)
