"""What ships with pestabm, and files to start from."""

from pathlib import Path

from pestabm.errors import InputError, require_known
from pestabm.io.documents import read_document
from pestabm.io.files import refuse_to_overwrite, write_text
from pestabm.model.definition import builtin_models
from pestabm.scenario.loading import bundled_scenarios

_TEMPLATES = Path(__file__).parent


def catalogue() -> dict[str, dict[str, str]]:
    """The titles of the bundled "scenarios" and the built-in "models", by name."""
    shelves = {"scenarios": bundled_scenarios(), "models": builtin_models()}
    return {
        kind: {name: read_document(path)["title"] for name, path in files.items()} for kind, files in shelves.items()
    }


def new(kind: str, path: str | Path | None = None, *, like: str | None = None, overwrite: bool = False) -> Path:
    """Write a commented "scenario" or "model" to start from, or a copy of the bundled one named by `like`."""
    require_known(kind, ("scenario", "model"), "kind of file")
    shipped = bundled_scenarios() if kind == "scenario" else builtin_models()
    if like is not None:
        require_known(like, shipped, kind)
    target = Path(path or f"my_{like or kind}.toml")
    if target.is_dir():
        raise InputError(f"{target} is a folder. Name a file, such as {target / f'my_{kind}.toml'}.")
    target = target if target.suffix else target.with_suffix(".toml")
    refuse_to_overwrite(target, overwrite)
    write_text(target, (shipped[like] if like else _TEMPLATES / f"new_{kind}.toml").read_text(encoding="utf-8"))
    return target
