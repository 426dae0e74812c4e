"""Handing a scenario to other programs."""

from dataclasses import dataclass, field
from pathlib import Path

from pestabm.analysis.sbml import to_sbml
from pestabm.io.files import refuse_to_overwrite, write_text
from pestabm.scenario.definition import Scenario
from pestabm.scenario.loading import load


@dataclass(frozen=True)
class Export:
    sbml: str = field(repr=False)
    notes: list[str]  # where another solver may differ


def export(scenario: Scenario | str | Path, path: str | Path | None = None, *, overwrite: bool = False) -> Export:
    """A well-mixed scenario as SBML, with amounts in individuals. It is written to `path` if that is given."""
    exported = Export(*to_sbml(load(scenario)))
    if path is not None:
        refuse_to_overwrite(Path(path), overwrite)
        write_text(Path(path), exported.sbml)
    return exported
