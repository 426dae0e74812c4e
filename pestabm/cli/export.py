"""`pestabm export`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from pestabm.cli import options
from pestabm.errors import InputError


def export(
    source: options.ScenarioName,
    sbml: Annotated[bool, Option("--sbml", help="As SBML Level 3, with amounts in individuals.")] = False,
    out: Annotated[Path | None, Option("--out", metavar="FILE", help="Where to write. Default: SCENARIO.xml.")] = None,
    settings: options.Settings = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a well-mixed scenario for other simulators."""
    if not sbml:
        raise InputError("expected a format: --sbml")
    from pestabm.api.export import export as write
    from pestabm.cli.terminal import say, show_notes

    scenario = options.load_with(source, settings)
    path = out or Path(f"{scenario.name}.xml")
    show_notes(write(scenario, path, overwrite=overwrite).notes)
    say(f"Wrote {path}")
