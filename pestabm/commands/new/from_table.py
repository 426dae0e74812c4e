"""From a life table's file to a model file and a picture of its fits."""

from dataclasses import dataclass
from pathlib import Path

from pestabm import limits
from pestabm.commands.new.controls import CONTROLS, Control
from pestabm.commands.new.life_cycle import LifeCycle, life_cycle
from pestabm.commands.new.model_text import model_text
from pestabm.commands.new.plot import plot_fits
from pestabm.commands.new.reading import read_life_table
from pestabm.errors import InputError, located, require_known
from pestabm.io.documents import parse_document
from pestabm.io.files import write_together
from pestabm.io.tables import Reading
from pestabm.io.text import read_bytes
from pestabm.model.definition import Model


@dataclass(frozen=True)
class LifeTableFit:
    cycle: LifeCycle
    picture: Path


def write_model(target: Path, table: Path, control: str | None, reading: Reading, overwrite: bool) -> LifeTableFit:
    if control is not None:
        require_known(control, CONTROLS, "control")
    picture = target.with_suffix(".png")
    if picture == target or table.resolve() in (target.resolve(), picture.resolve()):
        raise InputError(f"{target} cannot be the model's file. Name one such as {target.with_suffix('.toml')}.")
    with located(str(table)):
        cycle = life_cycle(read_life_table(read_bytes(table, limits.TABLE_BYTES), reading))
    agent = CONTROLS[control]([stage.name for stage in cycle.immature]) if control else Control()
    text = model_text(cycle, agent, target.stem, table.name).encode(errors="replace")
    with located(f"{table}: a stage's name does not suit a model, so rename it"):
        Model(parse_document(text.decode()))
    write_together(target.parent, {target.name: text, picture.name: plot_fits(cycle).to_bytes("png")}, overwrite)
    return LifeTableFit(cycle, picture)
