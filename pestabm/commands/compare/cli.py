"""`pestabm compare`."""

from functools import partial
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from pestabm.commands import options
from pestabm.commands.findings import file_names
from pestabm.commands.folders import find_and_save
from pestabm.commands.terminal import present, say, show_notes, show_table, show_warning
from pestabm.io.shared_folders import REPORT

if TYPE_CHECKING:
    from pestabm.commands.compare.api import Comparison
    from pestabm.scenario.definition import Scenario


def compare(
    sources: Annotated[list[str], Argument(metavar="SCENARIO...", help="Several scenarios, or one that has variants.")],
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
    """Set plans beside no treatment: what each averts, what it costs, and which are beaten."""
    from pestabm.commands.compare import api

    scenarios = [options.load_with(source, settings) for source in sources]
    files = [*file_names("compare"), REPORT, *api.plan_files(api.lineup_of(scenarios).scenarios).values()]
    find = partial(api.compare, scenarios, engine, replicates, seed, workers=workers, scheduler=scheduler)
    found, folder = find_and_save(find, "Comparing", "compare", scenarios[0].name, files, out, overwrite, resume, json)
    present(found, folder, json, lambda: _show(found, scenarios))


def _show(found: "Comparison", sources: "list[Scenario]") -> None:
    from pestabm.commands.compare.tables import legend, readable_tables

    report = found.to_dict()
    tables, leaders = readable_tables(report, found.scenarios)
    show_warning(report["warning"])
    if len(sources) == 1:
        say(sources[0].title, "bold")
        say(sources[0].file.description, "dim")
    say(found.summary().removeprefix(report["warning"]).lstrip())
    for table in tables.values():
        show_table(*table)
    for line in leaders:
        say(line)
    for line in legend(report):
        say(line, "dim")
    show_notes(found.notes)
