"""`pestabm sweep`."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from pestabm.commands import options
from pestabm.commands.findings import file_names
from pestabm.commands.folders import find_and_save
from pestabm.commands.options import option
from pestabm.commands.terminal import present, say, show_frame, show_notes
from pestabm.errors import InputError, require_known

if TYPE_CHECKING:
    from pestabm.commands.sweep.api import Sweep

_VARY = "A key and its values, 1,2,5 or LOW:HIGH:STEP; for sensitivity LOW:HIGH. A parameter alone uses its range. Repeatable."
_MOST_ROWS = 30


def sweep(
    source: options.ScenarioName,
    vary: Annotated[list[str] | None, option("--vary", "KEY=VALUES", _VARY)] = None,
    measure: Annotated[
        str | None, option("--measure", "NAME", "What to draw: pest_days, eradicated, final_SPECIES, ...")
    ] = None,
    method: Annotated[str, option("--method", "NAME", "grid, or sobol or morris for sensitivity.")] = "grid",
    samples: Annotated[int | None, option("--samples", "N", "Default: 128 for sobol, 20 for morris.")] = None,
    engine: options.Engine = None,
    replicates: options.Replicates = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    settings: options.Settings = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    resume: options.Resume = False,
    json: options.Json = False,
) -> None:
    """Run a scenario over a grid of values, or find which keys matter most."""
    from pestabm.commands.sweep import api

    require_known(method, api.METHODS, "method")
    keys = _keys(vary or [], method)
    scenario = options.load_with(source, settings)
    design: dict[str, Any] = {"measure": measure, "method": method, "samples": samples}
    find = partial(api.sweep, scenario, keys, engine, replicates, seed, **design, workers=workers, scheduler=scheduler)
    label = f"Sweeping {scenario.name}"
    found, folder = find_and_save(
        find, label, "sweep", scenario.name, file_names("sweep"), out, overwrite, resume, json
    )
    present(found, folder, json, lambda: _show(found, len(keys)))


def _keys(texts: list[str], method: str) -> dict[str, Any]:
    read = options.values if method == "grid" else options.bounds
    given = options.assignments("--vary", [text for text in texts if "=" in text])
    names = [text.partition("=")[0].strip() for text in texts]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"--vary: '{name}' is given twice")
    return {name: read(f"--vary {name}", given[name]) if name in given else None for name in names}


def _show(found: "Sweep", keys: int) -> None:
    say(found.scenario.title, "bold")
    say(found.summary())
    show_frame(found._brief_table(), _MOST_ROWS if found.method == "grid" else keys)
    if found.method != "grid" or found.replicates > 1:
        say("Low and high are the ends of a 95% confidence interval.", "dim")
    show_notes(found.notes)
