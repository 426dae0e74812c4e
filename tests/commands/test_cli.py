import json
import os
import re
from pathlib import Path

import pandas as pd
import pytest
from support import command

import pestabm


def test_run_writes_its_four_files_and_never_overwrites_them_unasked():
    arguments = [
        "run",
        "lotka_volterra",
        "--engine",
        "gillespie",
        "--replicates",
        3,
        "--seed",
        2,
        "--set",
        "duration=10",
    ]
    first = command(*arguments, "--out", "out", "--plots", "svg")
    assert first.returncode == 0, first.stderr
    assert all(words in first.stdout for words in ("Peak prey", "above 20", "Chance of eradication", "report.html"))
    assert {"series.csv", "result.nc", "summary.json", "report.html", "phase.svg"} <= {
        file.name for file in Path("out").iterdir()
    }
    series = pd.read_csv("out/series.csv", converters=dict.fromkeys(["prey", "predator"], float))
    assert list(series) == ["replicate", "time", "prey", "predator"]
    pd.testing.assert_frame_equal(
        series,
        pestabm.run(pestabm.load("lotka_volterra").set(duration=10), "gillespie", 3, 2).series(),
        check_exact=True,
    )

    before = Path("out/result.nc").read_bytes()
    second = command(*arguments, "--out", "out")
    assert (second.returncode, "--overwrite" in second.stderr) == (2, True)
    assert Path("out/result.nc").read_bytes() == before


def test_a_second_run_gets_a_folder_of_its_own_and_json_stands_alone():
    Path("results/soybean_natural").mkdir(parents=True)
    done = command("run", "soybean_natural", "--json")
    assert json.loads(done.stdout) == json.loads(Path("results/soybean_natural-2/summary.json").read_text())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "paddy"], "not a file, a scenario or a model"),
        (["run", "paddy_invasion", "--set", "r_hh=1"], "Did you mean 'r_h'"),
        (["run", "paddy_invasion", "--engine", "agent"], "Did you mean 'agents'"),
        (["run", "paddy_invasion", "--replicates", "0"], "replicates: expected a whole number"),
        (["run", "lotka_volterra", "--engine", "ode", "--set", "a=-1"], "'prey birth' is -32"),
        (["new", "modle"], "Did you mean 'model'"),
    ],
)
def test_bad_input_exits_with_2_and_no_traceback(arguments, message):
    done = command(*arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr
    assert not Path("results").exists()


@pytest.mark.parametrize("kind", ["scenario", "model"])
def test_new_writes_a_file_that_runs(kind):
    assert command("new", kind, "mine.toml").returncode == 0
    assert pestabm.run("mine.toml", "ode").density.values[0, -1].sum() > 0
    assert command("new", kind, "mine.toml").returncode == 2


def test_list_names_what_is_bundled():
    listed = command("list").stdout
    assert all(name in listed for names in pestabm.catalogue().values() for name in names)
    assert "illustrative" in command("list", "sterile_insect").stdout


@pytest.mark.thorough
def test_a_small_run_imports_nothing_heavy_that_it_does_not_need():
    arguments = ["run", "lotka_volterra", "--engine", "gillespie", "--replicates", 20, "--seed", 1]
    assert command(*arguments).returncode == 0  # compiling needs more
    done = command(*arguments, env=os.environ | {"PYTHONVERBOSE": "1"})
    imported = set(re.findall(r"(?m)^import '([\w.]+)'", done.stderr))
    assert done.returncode == 0 and "Report: " in done.stdout and {"xarray", "numba", "matplotlib"} <= imported
    heavy = {"dask", "distributed", "mesa", "solara", "sympy", "pyproj", "rasterio", "shapely", "emcee", "SALib"}
    heavy |= {f"scipy.{part}" for part in ("linalg", "sparse", "stats", "optimize", "integrate", "interpolate", "fft")}
    assert imported & {*heavy, "matplotlib.pyplot", "numba.np.arraymath"} == set()
