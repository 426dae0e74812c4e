"""Runs on a real Dask scheduler and workers, on loopback."""

import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
import xarray as xr
from support import ENGINES, birth_death, command, grid

import pestabm
from pestabm.agents import FertileInsect
from pestabm.ensemble import cluster
from pestabm.ensemble.job import Job

distributed = pytest.importorskip("distributed")
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}


def field(start=20, duration=1):
    spray = {"kind": "spray", "kill": {"x": 0.5}}
    return birth_death(start, 1, 1, duration=duration, field=grid(2), dispersal={"x": 1}, action=[spray])


def until(condition):
    deadline = time.monotonic() + 60  # only a guard against a hang
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return value


def busy(client):
    counts = client.run(lambda dask_worker: (dask_worker.name, dask_worker.state.executing_count))
    return [name for name, count in counts.values() if count]


@pytest.fixture
def client():
    """A scheduler and a worker inside this process, which start at once."""
    shape = {"n_workers": 1, "threads_per_worker": 2, "processes": False, "scheduler_kwargs": {"dashboard": False}}
    with distributed.LocalCluster(**shape, **LOOPBACK) as local, distributed.Client(local) as client:
        yield client


@pytest.fixture
def processes(tmp_path_factory):
    """A scheduler and two workers, in a folder that holds none of the client's files."""
    home = tmp_path_factory.mktemp("cluster")
    with ExitStack() as cleanup:

        def start(*arguments):
            quiet = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            line = [sys.executable, "-m", "dask", *arguments, *quiet, "--scheduler-file", "scheduler.json"]
            process = cleanup.enter_context(subprocess.Popen(line, cwd=home, stderr=subprocess.DEVNULL))
            cleanup.callback(process.kill)
            return process

        scheduler = start("scheduler", "--port", "0")
        workers = {name: start("worker", "--nthreads", "1", "--no-nanny", "--name", name) for name in "ab"}
        until((home / "scheduler.json").exists)
        client = cleanup.enter_context(distributed.Client(scheduler_file=str(home / "scheduler.json"), timeout=5))
        client.wait_for_workers(2, timeout=60)
        yield client, scheduler, workers


def test_every_engine_gives_the_local_result(client):
    for engine in ENGINES:
        with distributed.get_task_stream(client) as stream:
            result = pestabm.run(field(), engine, 5, 1, scheduler=client, keep_maps=True)
        assert stream.data
        xr.testing.assert_identical(result.data, pestabm.run(field(), engine, 5, 1, workers=1, keep_maps=True).data)
    assert client.status == "running"


@pytest.mark.thorough
def test_a_cluster_draws_what_this_computer_does(client):
    Path("draws.csv").write_text("birth\n0.5\n1\n1.5\n")
    scenario = field().set(uncertain={"draws": "draws.csv", "dispersal.x": {"median": 1, "factor": 2}})
    Path("draws.csv").unlink()
    result = pestabm.run(scenario, "gillespie", 6, 1, scheduler=client)
    xr.testing.assert_identical(result.data, pestabm.run(scenario, "gillespie", 6, 1, workers=1).data)


def test_a_result_outlives_its_client(client):
    result = pestabm.run(field(), "gillespie", 4, 1, scheduler=client)
    client.close()
    xr.testing.assert_identical(result.untreated.data, pestabm.run(field(), "gillespie", 4, 1).untreated.data)
    with pytest.raises(pestabm.InputError, match="Client that is open"):
        pestabm.run(field(), "ode", scheduler=client)


@pytest.mark.parametrize("by_address", [False, True])
@pytest.mark.filterwarnings("ignore:This gillespie run will take")
def test_workers_report_progress_and_stop_when_the_run_is_cancelled(client, monkeypatch, by_address):
    def cancel(share):
        if share > 0:
            raise KeyboardInterrupt

    monkeypatch.setattr(cluster, "_REPORT_SECONDS", 0)
    endless = birth_death(1000, 0, 1, 1000, duration=1e8, field=grid(2))
    with pytest.raises(KeyboardInterrupt):
        scheduler = client.scheduler.address if by_address else client
        pestabm.run(endless, "gillespie", 1, 1, scheduler=scheduler, progress=cancel)
    assert until(lambda: not busy(client))


def test_a_worker_with_another_version_is_refused():
    with pytest.raises(pestabm.InputError, match=r"this computer has 0\.0\.0"):
        cluster._run_on_worker("0.0.0", b"", range(1), "", 0)


def test_a_missing_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(pestabm.InputError, match=r'pip install "pestabm\[cluster\]"'):
        pestabm.run(field(), "ode", scheduler="tcp://127.0.0.1:0")
    assert pestabm.run(field(), "ode").replicates == 1


def test_an_unreachable_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(pestabm.InputError, match=f"no Dask scheduler answers at '{address}'"):
            pestabm.run(field(), "ode", scheduler=address)


@pytest.mark.parametrize("scheduler", ["", 8786])
def test_what_is_no_address_is_refused(scheduler):
    with pytest.raises(pestabm.InputError, match="expected an address"):
        pestabm.run(field(), "ode", scheduler=scheduler)


@pytest.mark.thorough
def test_killing_a_worker_and_then_the_scheduler_loses_nothing(processes, monkeypatch):
    client, scheduler, workers = processes
    address, scenario = client.scheduler.address, field(2000, 20)
    monkeypatch.setattr(Job, "batch_size", lambda job, workers: 2)

    def kill_a_busy_worker(share):
        if share > 0.2 and workers["a"].poll() is None and "a" in busy(client):
            workers["a"].kill()
            workers["a"].wait()

    result = pestabm.run(scenario, "gillespie", 40, 1, scheduler=address, progress=kill_a_busy_worker)
    assert workers["a"].poll() is not None
    local = pestabm.run(scenario, "gillespie", 40, 1)
    xr.testing.assert_identical(result.data, local.data)

    def kill_the_scheduler(share):
        if share > 0.3:
            scheduler.kill()

    with pytest.raises(pestabm.InputError, match="was lost"):
        pestabm.run(scenario, "gillespie", 40, 1, scheduler=address, checkpoint="kept", progress=kill_the_scheduler)
    assert Path("kept").exists()
    xr.testing.assert_identical(pestabm.run(scenario, "gillespie", 40, 1, checkpoint="kept").data, local.data)


@pytest.mark.exhaustive
def test_commands_and_agent_classes_reach_workers_that_lack_the_files(processes):
    class Immortal(FertileInsect):
        def die(self, cause):
            pass

    address = processes[0].scheduler.address
    result = pestabm.run(birth_death(10, death=1), replicates=2, scheduler=address, agent_classes={"pest": Immortal})
    assert result.data["total"].values.min() == 10
    birth_death(20, 1, 1, duration=1).save("own.toml")
    common = ["own.toml", "--engine", "agents", "--replicates", 8, "--seed", 1, "--json"]
    for arguments in (["run", *common], ["check", *common, "--sizes", "1,2,4"]):
        with distributed.get_task_stream(processes[0]) as stream:
            remote = command(*arguments, "--scheduler", address)
        assert stream.data, remote.stderr
        assert remote.stdout == command(*arguments).stdout != ""
