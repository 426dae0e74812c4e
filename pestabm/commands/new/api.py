"""Writing a scenario or a model to start from."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pestabm.commands.new.copying import write_copy
from pestabm.errors import InputError, require_known
from pestabm.io.documents import validate

if TYPE_CHECKING:
    from pestabm.commands.new.from_table import LifeTableFit


def new(
    kind: str,
    path: str | Path | None = None,
    *,
    like: str | Path | None = None,
    life_table: str | Path | None = None,
    control: str | None = None,
    overwrite: bool = False,
    **reading: Any,
) -> Path:
    """Write a commented file to start from, and return its path.

    `kind` is "scenario" or "model". `like` names a bundled one to copy instead, or a model file whose [equations] are
    to be written out as processes. `life_table` is a rearing table to fit a model to, with a picture of the fits beside
    it; `control` adds "sterile" males, a "parasitoid" or a "predator", and `reading` is as for `read_counts`.
    `path` defaults to my_NAME.toml. A file that exists is replaced only with `overwrite`.
    """
    return write(kind, path, like, life_table, control, overwrite, reading)[0]


def write(
    kind: str,
    path: str | Path | None,
    like: str | Path | None,
    life_table: str | Path | None,
    control: str | None,
    overwrite: bool,
    reading: Mapping[str, Any],
) -> tuple[Path, "LifeTableFit | None"]:
    """The file's path, and the fits if it was made from a life table."""
    require_known(kind, ("scenario", "model"), "kind of file")
    target = Path(path or f"my_{Path(like or kind).stem}.toml")
    if target.is_dir():
        raise InputError(f"{target} is a folder. Name a file, such as {target / f'my_{kind}.toml'}.")
    target = target if target.suffix else target.with_suffix(".toml")
    if life_table is None:
        if control is not None or reading:
            option = "control" if control is not None else next(iter(reading))
            raise InputError(f"--{option} goes with --life-table. Give the table, or leave --{option} out.")
        write_copy(kind, target, None if like is None else str(like), overwrite)
        return target, None
    if kind != "model":
        raise InputError(
            f"a life table gives a model. Use: pestabm new model {path or 'FILE'} --life-table {life_table}"
        )
    if like is not None:
        raise InputError("--like copies a model, and --life-table makes a new one. Give one of them.")
    from pestabm.commands.new.from_table import write_model  # SciPy and Matplotlib are slow to import
    from pestabm.io.tables import Reading

    return target, write_model(target, Path(life_table), control, validate(Reading, dict(reading)), overwrite)
