"""`pestabm run`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from pestabm.commands import options
from pestabm.commands.folders import resumably
from pestabm.commands.options import option
from pestabm.commands.terminal import progress_bar, say, show_notes, show_table, show_warning, tell
from pestabm.errors import InputError, located, require_extra, require_known
from pestabm.io.files import to_json, write_together
from pestabm.io.shared_folders import REPORT, names_in_folder

if TYPE_CHECKING:
    from pestabm.ensemble.checkpoint import Checkpoint
    from pestabm.results.result import Result
    from pestabm.results.summary import Summary


def run(
    source: options.ScenarioName,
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
    plots: Annotated[str | None, option("--plots", "png|svg", "Also save each figure as a file.")] = None,
    animation: Annotated[bool, Option("--animation", help="Also save the maps as maps.gif.")] = False,
    geotiff: Annotated[bool, Option("--geotiff", help="Also save the maps as GeoTIFFs, in maps/.")] = False,
    keep_maps: Annotated[bool, Option("--keep-maps", help="Keep every replicate's maps in result.nc.")] = False,
) -> None:
    """Run a scenario, beside the same field left untreated, and write its report."""
    scenario = options.load_with(source, settings)

    from pestabm.commands.export.api import geotiff_names, to_geotiffs
    from pestabm.ensemble.checkpoint import job_settings, keeping, scenario_settings
    from pestabm.ensemble.long_runs import announce
    from pestabm.ensemble.planning import companion_jobs, plan_job
    from pestabm.results.measures import require_sound_loss
    from pestabm.results.result import PLOT_KINDS, result_files, run_with_companions, save_folder

    with located(source):
        require_sound_loss(scenario)
    if plots is not None:
        require_known(plots, ("png", "svg"), "format for --plots")
    if (animation or geotiff) and scenario.field.cells == 1:
        raise InputError(f"--{'animation' if animation else 'geotiff'} needs a field of more than one cell")
    extras = [f"{kind}.{plots}" for kind in PLOT_KINDS if plots] + (["maps.gif"] if animation else [])
    if geotiff:
        require_extra("rasterio", "gis")
        extras += [f"maps/{name}" for name in geotiff_names(scenario)]

    def work(folder: Path | None, checkpoint: "Checkpoint") -> "Result":
        assert folder is not None
        job = plan_job(scenario, engine, replicates, seed, keep_maps, checkpoint=checkpoint)
        for remark in job.remarks:
            tell(remark)
        with progress_bar(f"Running {scenario.name}") as progress:
            job = replace(job, engine=announce([job, *companion_jobs(job).values()], workers, scheduler, stacklevel=1))
            checkpoint.require_same("run", scenario_settings(scenario) | job_settings(job))
            with keeping(checkpoint), located(source):
                result = run_with_companions(
                    job, workers=workers, progress=progress, scheduler=scheduler, checkpoint=checkpoint
                )
        tell("Writing the report…")
        save_folder(result, folder, overwrite)
        return result

    result, folder = resumably(work, "run", scenario.name, [*result_files(scenario), *extras], out, overwrite, resume)
    assert folder is not None
    if plots:
        for kind, figure in result.plots().items():
            figure.save(folder / f"{kind}.{plots}", overwrite=overwrite)
    if animation:
        result.animate(folder / "maps.gif", overwrite=overwrite)
    if geotiff:
        write_together(folder / "maps", to_geotiffs(result)[0], overwrite)
    if json:
        print(to_json(result.summary().to_dict()), end="")
    else:
        show_summary(scenario.title, result.summary(), bool(scenario.actions))
    report, schedule = (folder / name for name in names_in_folder(folder, "run", [REPORT, "schedule.csv"]))
    if scenario.actions:
        (tell if json else say)(f"Schedule: {schedule}")
    (tell if json else say)(f"Report: {report}")


def show_summary(title: str, summary: "Summary", treated: bool) -> None:
    from rich.text import Text

    def cell(words: tuple[str, str]) -> Text:
        return Text.assemble((words[0], "bold"), (f" ({words[1]})" if words[1] else "", "dim"))

    show_warning(summary.warning)
    say(title, "bold")
    say(f"{summary.method}. {summary.course}")
    heads = {"treated": "With the plan", "untreated": "Untreated"} if treated else {"untreated": "Untreated"}
    rows = ([Text(row.label), *(cell(getattr(row, side)) for side in heads)] for row in summary.rows)
    show_table(["", *heads.values()], rows)
    if summary.legend:
        say(summary.legend, "dim")
    if summary.unknowns.verdict:
        show_table(summary.unknowns.heads, summary.unknowns.rows)
        say(summary.unknowns.verdict)
    if summary.traps:
        say(summary.traps)
    for line in summary.orders.lines if summary.orders else ():
        say(line)
    show_notes([*summary.notes, *(summary.orders.notes if summary.orders else ())])
