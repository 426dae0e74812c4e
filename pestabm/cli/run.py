"""`pestabm run`."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from pestabm.cli import options
from pestabm.errors import InputError, located, require_known

if TYPE_CHECKING:
    from pestabm.analysis.summary import Summary


def run(
    source: options.ScenarioName,
    engine: options.Engine = None,
    replicates: options.Replicates = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    settings: options.Settings = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
    plots: Annotated[str | None, Option("--plots", metavar="png|svg", help="Also save each figure as a file.")] = None,
    animation: Annotated[bool, Option("--animation", help="Also save the maps as maps.gif.")] = False,
    keep_maps: Annotated[bool, Option("--keep-maps", help="Keep every replicate's maps in result.nc.")] = False,
) -> None:
    """Run a scenario, beside the same field left untreated, and write its report."""
    scenario = options.load_with(source, settings)

    from pestabm.cli.terminal import progress_bar, say, tell
    from pestabm.ensemble.job import plan_job
    from pestabm.io.writing import to_json
    from pestabm.result import PLOT_KINDS, RESULT_FILES, run_with_companions, save_folder

    if plots is not None:
        require_known(plots, ("png", "svg"), "format for --plots")
    if animation and scenario.field.cells == 1:
        raise InputError("--animation needs a field of more than one cell")
    extras = [f"{kind}.{plots}" for kind in PLOT_KINDS if plots] + ["maps.gif"] * animation
    folder = options.output_folder(out, scenario.name, [*RESULT_FILES, *extras], overwrite)
    job = plan_job(scenario, engine, replicates, seed, keep_maps)
    with progress_bar(f"Running {scenario.name}") as progress, located(source):
        result = run_with_companions(job, workers=workers, progress=progress)
    save_folder(result, folder, overwrite)
    for kind, figure in result.plots().items() if plots else ():
        figure.save(folder / f"{kind}.{plots}", overwrite=overwrite)
    if animation:
        result.animate(folder / "maps.gif", overwrite=overwrite)
    if json:
        print(to_json(result.summary().to_dict()), end="")
    else:
        show_summary(scenario.title, result.summary(), bool(scenario.actions))
    (tell if json else say)(f"Report: {folder / 'report.html'}")


def show_summary(title: str, summary: "Summary", treated: bool) -> None:
    from rich.text import Text

    from pestabm.cli.terminal import say, show_notes, show_table

    def cell(words: tuple[str, str]) -> Text:
        return Text.assemble((words[0], "bold"), (f" ({words[1]})" if words[1] else "", "dim"))

    say(title, "bold")
    say(f"{summary.method}. {summary.verdict}")
    show_table(
        ["", *["With the plan"] * treated, "Untreated"],
        ([row.label, *[cell(row.treated)] * treated, cell(row.untreated)] for row in summary.rows),
    )
    if summary.legend:
        say(summary.legend, "dim")
    show_notes(summary.notes)
