"""Each limit refuses by name, and the docs state it."""

from pathlib import Path

import pytest
from pestabm.viz.server import UPLOAD_BYTES
from support import ROOT, birth_death, grid, make_model, make_scenario

import pestabm
from pestabm import InputError, limits
from pestabm.commands.new.reading import MOST_STAGES

SPRAY = {"kind": "spray", "kill": {"x": 0.5}}
TRAP = {"kind": "trap", "catch": {"x": 1}, "every": 1, "where": "everywhere"}


def file_of(size, name="big.toml"):
    with Path(name).open("wb") as file:
        file.truncate(size + 1)
    return name


def stages(count, shape):
    names = [f"x{number}" for number in range(count)]
    return make_model(dict.fromkeys(names, 1), [(name, {name: -1}, {"shape": shape}) for name in names])


TOO_MUCH = {
    "TOML_BYTES": (lambda: pestabm.load(file_of(limits.TOML_BYTES)), "limit of 4 MB"),
    "TABLE_BYTES": (lambda: pestabm.fit(file_of(limits.TABLE_BYTES, "big.csv")), "limit of 100 MB"),
    "TABLE_CELLS": (lambda: pestabm.fit(b"day,prey\n" + b"1,2\n" + b"," * limits.TABLE_CELLS), "20,000,000 cells"),
    "FORMULA_LENGTH": (lambda: make_model({"x": 1}, [("x + " * 1000 + "x", {"x": 1})]), "longer than 4000"),
    "FORMULA_DEPTH": (lambda: make_model({"x": 1}, [("-" * 101 + "x", {"x": 1})]), "more than 100 deep"),
    "SPECIES": (lambda: make_model({f"x{number}": 1 for number in range(101)}), "at most 100"),
    "PROCESSES": (lambda: make_model({"x": 1}, [("x", {"x": 1})] * 501), "at most 500"),
    "SHAPE": (lambda: stages(1, 101), "process.1.shape: .*100"),
    "PARTS": (lambda: stages(11, 100), "1,000"),
    "CURVE_POINTS": (
        lambda: make_model({"x": 1}, formulas={"f": {"of": "t", "at": [*range(401)], "values": [1] * 401}}),
        "at most 400",
    ),
    "DAILY_VALUES": (
        lambda: make_scenario(make_model({"x": 1}, daily={"days": {"sum": "1"}}), 1e8, output_every=1e7),
        "limit of 100,000,000",
    ),
    "CELLS": (lambda: birth_death(field=grid(2001)), "limit of 4,000,000"),
    "LAYERED_CELLS": (lambda: birth_death(field=grid(1000), action=[SPRAY] * 200), "limit of 200,000,000"),
    "ACTIONS": (lambda: birth_death(action=[SPRAY] * 5001), "limit of 5,000"),
    "FIRINGS": (lambda: birth_death(action=[SPRAY | {"every": 1e-6}]), "action.1.every: .*limit of 100,000"),
    "TRIGGERS": (
        lambda: pestabm.run(birth_death(birth=1, action=[{"kind": "set", "to": {"x": 20}, "when": "x > 20"}]), "ode"),
        "'1: set' keeps firing.*limit of 10,000.*every = 1",
    ),
    "ALL_FIRINGS": (lambda: birth_death(action=[SPRAY | {"every": 2e-4}] * 21), "limit of 1,000,000"),
    "CONDITIONS": (lambda: birth_death(action=[SPRAY | {"when": "x > 1"}] * 51), "more than 50 actions"),
    "TRAPS": (lambda: birth_death(field=grid(101), action=[TRAP]), "limit of 10,000"),
    "SAMPLE": (lambda: birth_death(agents={"sample": 10**7}), "agents.sample: .*1000000"),
    "INDIVIDUALS": (lambda: birth_death(start=1e16), "limit of 1e"),
    "OUTPUT_TIMES": (lambda: birth_death(output_every=1e-6), "limit of 1,000,000"),
    "OUTPUT_VALUES": (lambda: pestabm.run(birth_death(), "gillespie", 5_000_000), "limit of 2.5e"),
    "REPLICATES": (lambda: pestabm.run(birth_death(), "gillespie", 10**8), "to 10,000,000"),
    "CANDIDATES": (lambda: pestabm.sweep(birth_death(), {"birth": range(400), "death": range(400)}), "100,000"),
}


ROWS = {
    "Bytes in a scenario or model file": "TOML_BYTES",
    "Bytes in a table, map or other data file": "TABLE_BYTES",
    "Bytes in one upload to the app": "UPLOAD_BYTES",
    "Cells of a table": "TABLE_CELLS",
    "Stages in a life table": "MOST_STAGES",
    "Characters in a formula": "FORMULA_LENGTH",
    "Depth of nesting in a formula": "FORMULA_DEPTH",
    "Species": "SPECIES",
    "Processes": "PROCESSES",
    "A stage's `shape`": "SHAPE",
    "All the shapes, added up": "PARTS",
    "Points of a curve": "CURVE_POINTS",
    "Daily values to work out": "DAILY_VALUES",
    "Cells of a field or raster": "CELLS",
    "Values held for those cells": "LAYERED_CELLS",
    "Actions and arrivals": "ACTIONS",
    "Actions with a `when` and no schedule": "CONDITIONS",
    "Firings of those, in one replicate": "TRIGGERS",
    "Firings of one action": "FIRINGS",
    "Firings of all actions": "ALL_FIRINGS",
    "Cells with traps": "TRAPS",
    "Individuals followed by `[agents] sample`": "SAMPLE",
    "Individuals": "INDIVIDUALS",
    "Output times": "OUTPUT_TIMES",
    "Numbers in a result": "OUTPUT_VALUES",
    "Replicates": "REPLICATES",
    "Scenarios in one sweep or search": "CANDIDATES",
}
LIMITS = {name: value for name, value in vars(limits).items() if name.isupper()}


def test_the_table_has_each_limit_once_and_no_other():
    page = (ROOT / "docs" / "reference" / "limits.md").read_text(encoding="utf-8")
    _headings, _rule, *rows = (line.split("|")[1:3] for line in page.splitlines() if line.startswith("|"))
    written = [(ROWS.get(what.strip(), what), limit.strip()) for what, limit in rows]
    real = LIMITS | {"UPLOAD_BYTES": UPLOAD_BYTES, "MOST_STAGES": MOST_STAGES}
    assert sorted(written) == sorted((name, f"{value:,.0f}") for name, value in real.items())


@pytest.mark.parametrize("name", LIMITS)
def test_a_limit_refuses_by_name(name):
    attempt, message = TOO_MUCH[name]
    with pytest.raises(InputError, match=message):
        attempt()
