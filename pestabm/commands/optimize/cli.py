"""`pestabm optimize`."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from pestabm.commands import options
from pestabm.commands.findings import file_names
from pestabm.commands.folders import find_and_save
from pestabm.commands.options import option
from pestabm.commands.terminal import present, say, show_frame, show_notes, show_warning
from pestabm.io.shared_folders import REPORT

if TYPE_CHECKING:
    from pestabm.commands.optimize.plan import Plan

_MOST_ROWS = 16


def optimize(
    source: options.ScenarioName,
    goal: Annotated[str | None, option("--goal", "FORMULA", "What a run must do: eradicated, peak_prey <= 20.")] = None,
    chance: Annotated[float | None, option("--chance", "SHARE", "In what share of runs. Default: 0.95.")] = None,
    smallest: Annotated[
        list[str] | None, option("--smallest", "KEY=LOW:HIGH", "Find the least value that meets the goal.")
    ] = None,
    choose: Annotated[
        list[str] | None, option("--choose", "KEY=VALUES", "Try each of 3,5,7 or LOW:HIGH:STEP. Repeatable.")
    ] = None,
    minimize: Annotated[str | None, option("--minimize", "FORMULA", "What to make least.")] = None,
    allocate: Annotated[
        str | None, option("--allocate", "ACTION", "Share a release among its points: action.1, or action.NAME.")
    ] = None,
    controls: Annotated[
        list[str] | None, option("--controls", "NAME=LOW:HIGH", "Let a parameter vary over time. Repeatable.")
    ] = None,
    hold: Annotated[list[str] | None, option("--hold", "SPECIES=DENSITY", "Hold a pest here by feedback.")] = None,
    release: Annotated[str | None, option("--release", "SPECIES", "What the feedback releases.")] = None,
    replay: Annotated[
        str | None, option("--replay", "ENGINE", "Then run the plan in this engine, beside the ODE.")
    ] = None,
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
    """Find the best plan: the smallest release that meets a goal, where to release, optimal control, or feedback."""
    from pestabm.commands.optimize import api
    from pestabm.commands.optimize.plan import PLAN_FILE
    from pestabm.results.orders.handover import order_files
    from pestabm.scenario.overrides import parse_value

    tables = {
        key: {name: read(f"--{key}", text) for name, text in options.assignments(f"--{key}", texts).items()} or None
        for key, texts, read in (
            ("smallest", smallest, options.bounds),
            ("choose", choose, options.values),
            ("controls", controls, options.bounds),
            ("hold", hold, lambda flag, text: parse_value(text)),
        )
    }
    keys: dict[str, Any] = {"goal": goal, "chance": chance, "minimize": minimize, "release": release, **tables}
    keys["allocate"] = allocate
    scenario = options.load_with(source, settings)
    files = [*file_names("optimize"), *file_names("replay"), PLAN_FILE, REPORT, *order_files(scenario)]
    find = partial(
        api.optimize, scenario, engine, replicates, seed, replay=replay, workers=workers, scheduler=scheduler, **keys
    )
    label = f"Optimizing {scenario.name}"
    plan, folder = find_and_save(find, label, "optimize", scenario.name, files, out, overwrite, resume, json)
    present(plan, folder, json, lambda: _show(plan, str(folder / PLAN_FILE) if folder else ""))


def _show(plan: "Plan", path: str) -> None:
    warning, orders = plan._outlook.warning, plan._outlook.orders
    show_warning(warning)
    say(plan.scenario.title, "bold")
    say(plan.summary().removeprefix(warning).lstrip())
    show_frame(plan._brief_table(), _MOST_ROWS)
    if plan.replayed is not None:
        say(plan.replayed.summary())
        show_frame(plan.replayed.table())
    for line in orders.lines if orders else ():
        say(line)
    show_notes([*plan._cautions(), *(orders.notes if orders else ())])
    say(f"To run the plan: pestabm run {path}")
