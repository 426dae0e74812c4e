"""The choice of engine, and the offer of a quicker one. No test reads a clock: speeds are given, or counted in events."""

import json
import os
import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import birth_death, grid, invoke, make_model, make_scenario, z_limit

import pestabm
from pestabm.engines import driver
from pestabm.ensemble import pace
from pestabm.ensemble.checkpoint import Checkpoint
from pestabm.ensemble.job import Job
from pestabm.ensemble.long_runs import announce
from pestabm.ensemble.planning import plan_job

WIPE_OUT = {"kind": "spray", "kill": {"x": 1}, "at": 0}
HOUR = 3600


@pytest.fixture(autouse=True)
def nothing_remembered(monkeypatch, tmp_path):
    monkeypatch.setattr(pace, "cache_folder", lambda: tmp_path)


@pytest.fixture
def speeds(monkeypatch):
    """Seconds for each replicate, by engine, in place of the pilot."""
    given = {}
    monkeypatch.setattr(pace, "_seconds_each", lambda job: given[job.engine])
    return given


def sparse_grid(**keys):
    """So few in a cell that the forecast cannot tell which engine is quicker, and so many cells that it matters."""
    return birth_death(20, 1, 1, duration=100, field=grid(100), **keys)


def crowded(**keys):
    return birth_death(1e8, 1, 1, **keys)


def test_the_forecast_alone_settles_a_clear_case_and_says_why(speeds):
    small, large = (plan_job(pestabm.load("lotka_volterra").set(area=area)) for area in (100, 1e6))
    assert (small.engine, large.engine) == ("gillespie", "leap")
    assert "3e+09 events" in large.remarks[0]
    assert not plan_job(large.scenario, "gillespie").remarks


@pytest.mark.parametrize(
    ("exact", "leap", "chosen"), [(756, 0.6, "leap"), (200, 100, "leap"), (100, 200, "gillespie"), (4, 2, "gillespie")]
)
def test_where_the_forecast_cannot_tell_the_measured_speeds_decide(speeds, exact, leap, chosen):
    speeds |= {"gillespie": exact, "leap": leap}
    job = plan_job(sparse_grid())
    assert job.engine == chosen
    assert ("about 21 hours" in job.remarks[0]) == (exact == 756)


def test_a_speed_is_measured_once_so_that_the_choice_stays(speeds, tmp_path):
    speeds |= {"gillespie": 101, "leap": 100}
    assert plan_job(sparse_grid(seed=1)).engine == "leap"
    speeds["gillespie"] = 99
    assert plan_job(sparse_grid(seed=2)).engine == "leap"
    assert plan_job(sparse_grid().set(birth=1.001)).engine == "gillespie"
    for path in tmp_path.glob("*.seconds"):
        path.write_text("damaged")
    assert plan_job(sparse_grid()).engine == "gillespie"


def test_stopped_work_keeps_its_engine_on_a_computer_that_would_choose_another(speeds):
    checkpoint = Checkpoint()
    checkpoint.require_same("run", {"engine": "gillespie"})
    assert plan_job(crowded(), checkpoint=checkpoint).engine == "gillespie"


def test_the_untreated_field_counts_in_the_choice():
    assert plan_job(crowded(action=[WIPE_OUT])).engine == "leap"


@pytest.mark.thorough
def test_a_search_is_judged_by_its_candidates_and_not_by_the_release_in_the_file():
    scenario = birth_death(death=1, duration=1, action=[{"kind": "release", "species": "x", "number": 1}])
    plan = pestabm.optimize(scenario, goal="peak_x > 1", chance=0.5, smallest={"action.1.number": [1e9, 2e9]}, seed=1)
    assert plan.to_dict()["engine"] == "leap"


class CancelledError(Exception):
    pass


def spraying(**keys):
    return crowded(action=[WIPE_OUT | {"kill": {"x": 0.1}}], **keys)


COMMANDS = {
    "run": lambda scenario, **options: pestabm.run(scenario, **options),
    "compare": lambda scenario, **options: pestabm.compare(scenario, **options),
    "sweep": lambda scenario, **options: pestabm.sweep(scenario, {"death": [1, 1.1]}, **options),
    "optimize": lambda scenario, **options: pestabm.optimize(
        scenario, minimize="final_x", choose={"death": [1, 1.1]}, **options
    ),
}


@pytest.mark.parametrize("name", COMMANDS)
@pytest.mark.parametrize(("in_file", "option"), [({"engine": "gillespie"}, {}), ({}, {"engine": "gillespie"})])
def test_a_program_is_warned_before_any_run_and_keeps_its_engine(speeds, monkeypatch, name, in_file, option):
    def started(job, *arguments):
        raise CancelledError(job.engine)

    speeds |= {"gillespie": HOUR, "leap": 0.01}
    monkeypatch.setattr("pestabm.ensemble.workers.run_batch", started)
    words = (
        r"This gillespie run will take about \d+ hours. The leap engine would take a second or less: use --engine leap"
    )
    with pytest.warns(UserWarning, match=words) as caught, pytest.raises(CancelledError, match="gillespie"):
        COMMANDS[name](spraying(**in_file), replicates=4, workers=1, **option)
    assert caught[0].filename == __file__


def test_the_wait_is_shared_among_the_cores_that_can_be_used(speeds):
    speeds |= {"gillespie": 6 * HOUR, "leap": 50 * HOUR}
    for replicates, workers, hours in ((4, 2, 12), (1, 8, 6)):
        with pytest.warns(UserWarning, match=f"will take about {hours} hours. Use fewer replicates"):
            announce([Job(sparse_grid().set(duration=10_000), "gillespie", replicates, 1)], workers, None, 1)


def test_nothing_is_said_of_a_run_that_proves_short(speeds):
    speeds["gillespie"] = 1
    with warnings.catch_warnings(action="error"):
        assert announce([Job(crowded(), "gillespie", 100, 1)], 1, None, 1) == "gillespie"


def test_an_untreated_field_that_is_run_later_is_announced_then(speeds, monkeypatch):
    speeds |= {"gillespie": HOUR, "leap": 0.01}
    result = pestabm.run(crowded(action=[WIPE_OUT]), "gillespie", 4, workers=1)
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match="4 hours"):
        result.summary()


def test_a_run_that_would_exhaust_memory_is_refused():
    with pytest.raises(pestabm.InputError, match=r"GB of memory.*--engine leap"):
        pestabm.run(pestabm.load("lotka_volterra").set(area=1e8), "agents")


@pytest.mark.parametrize(
    "command",
    [
        ["run"],
        ["compare"],
        ["sweep", "--vary", "death=1,1.1"],
        ["optimize", "--choose", "death=1,1.1", "--minimize", "final_x"],
    ],
)
@pytest.mark.thorough
def test_at_a_terminal_the_offer_can_be_taken_and_the_result_names_the_engine(speeds, monkeypatch, command):
    speeds |= {"gillespie": HOUR, "leap": 0.01}
    asked = []
    monkeypatch.setattr("pestabm.commands.terminal._is_attended", lambda: True)
    monkeypatch.setattr("pestabm.commands.terminal._agrees", lambda question: asked.append(question) or True)
    spraying().save("field.toml")
    done = invoke(*command, "field.toml", "--engine", "gillespie", "--replicates", 4, "--workers", 1, "--json")
    assert json.loads(done.stdout)["engine"] == "leap"
    assert len(asked) == 1 and "(--engine leap). Use leap instead?" in asked[0]


@pytest.mark.skipif(os.name != "posix", reason="it needs a pseudo-terminal")
@pytest.mark.thorough
@pytest.mark.parametrize(("typed", "answer"), [(b"\n", "True"), (b"n\n", "False"), (b"\x04", "False"), (None, "None")])
def test_only_a_terminal_is_asked(typed, answer):
    code = (
        "import os, sys; os.isatty(0) and os.login_tty(os.dup(0)); from pestabm.commands.terminal import *\n"
        "with progress_bar(''): open('answer', 'w').write(str(asker.get() and asker.get()('Use [leap]?')))"
    )
    keyboard, terminal = os.openpty()
    os.write(keyboard, typed or b"")
    source = subprocess.DEVNULL if typed is None else terminal
    subprocess.run([sys.executable, "-c", code], stdin=source, stderr=terminal, check=True, timeout=60)
    for end in (keyboard, terminal):
        os.close(end)
    assert Path("answer").read_text() == answer


@pytest.fixture
def event_clock(monkeypatch):
    """A computer on which every reaction takes 0.1 µs, and nothing else takes any time."""
    running = []

    def populate(*arguments):
        running.append(driver.populate(*arguments))
        return running[-1]

    def clock():
        return 0.0 if "leap" in type(running[-1]).__module__ else 1e-7 * running[-1].events().sum()

    monkeypatch.setattr(pace, "populate", populate)
    monkeypatch.setattr(pace, "thread_time", clock)
    monkeypatch.setattr(pace, "_PILOT_SECONDS", 0.02)
    return lambda job: (pace._seconds_each(job) - job.setup_seconds) / 1e-7


def test_the_estimate_follows_a_population_that_grows_up_to_its_ceiling(event_clock):
    start, job = 10_000, Job(birth_death(10_000, birth=1, duration=8, ceiling=1e12), "gillespie", 1, 1)
    chance = z_limit() / np.sqrt(start)  # the spread of a pure birth process
    assert event_clock(job) == pytest.approx(start * np.expm1(8), rel=chance + 0.01)  # and leap's bias
    assert event_clock(replace(job, scenario=job.scenario.set(ceiling=1e6))) == pytest.approx(1e6 - start, rel=0.01)


def test_the_estimate_sees_an_outbreak_that_a_mixed_field_would_not_have(event_clock):
    """Below a density of 1,000 they only die, and above it they breed as fast. All start in one cell of a hundred."""
    model = make_model({"x": 0}, [("x * (x > 1000)", {"x": 1}), ("x", {"x": -1})])
    start = {"x": {"density": 50_000, "where": {"shape": "grid", "spacing": 10}}}
    job = Job(make_scenario(model, 100, field=grid(10), initial=start), "gillespie", 1000, 1)
    assert job.forecast.events < 51_000 and not pace.is_surely_short(replace(job, replicates=10_000))
    # The area under a critical process has the variance 2 n t³ / 3.
    assert event_clock(job) == pytest.approx(2 * 50_000 * 100, rel=z_limit() * np.sqrt(2 * 100 / 3 / 50_000))


def test_the_estimate_allows_for_rare_draws_that_are_most_of_the_work(event_clock):
    scenario = birth_death(10_000, duration=1, ceiling=1e12, uncertain={"birth": {"low": 0, "high": 16}})
    # The middles of 48 equal slices fall short of the integral of exp by (16 / 48)² / 24, and those of six by a quarter.
    expected = 10_000 * (np.expm1(16) / 16 - 1)
    assert event_clock(Job(scenario, "gillespie", 100, 1)) == pytest.approx(expected, rel=0.01)


def test_each_step_through_a_stage_is_an_event_of_the_exact_engine():
    model = make_model({"x": 10_000, "y": 0}, [("x", {"x": -1, "y": 1}, {"shape": 5})])
    job = Job(make_scenario(model, 30), "gillespie", 1, 1)
    assert [pace.run_pilot(job).events[-1], job.events_in(job.forecast)] == pytest.approx([50_000] * 2)
