"""Writing files so that a crash or a full disk never leaves one that looks complete."""

import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from pestabm.errors import InputError


@contextmanager
def replacing_together(paths: list[Path]) -> Iterator[list[Path]]:
    """Yield temporary paths to write to. They take their real names only once all of them are safely on disk."""
    unfinished = [path.with_name(f".{path.name[:80]}.{uuid.uuid4().hex[:8]}.unfinished") for path in paths]
    try:
        for path in paths:
            path.parent.mkdir(parents=True, exist_ok=True)
        yield unfinished
        for temporary in unfinished:
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
        for temporary, path in zip(unfinished, paths, strict=True):
            temporary.replace(path)
    except OSError as error:
        place = paths[0] if len(paths) == 1 else paths[0].parent
        raise InputError(f"{place}: cannot be written: {error.strerror or error}") from None
    finally:
        for temporary in unfinished:
            with suppress(OSError):
                temporary.unlink()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    with replacing_together([path]) as (unfinished,):
        yield unfinished


def write_together(folder: Path, contents: Mapping[str, bytes], overwrite: bool) -> None:
    for name in contents:
        refuse_to_overwrite(folder / name, overwrite)
    with replacing_together([folder / name for name in contents]) as unfinished:
        for temporary, content in zip(unfinished, contents.values(), strict=True):
            temporary.write_bytes(content)


def refuse_to_overwrite(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise InputError(
            f"{path} already exists. Choose another name, or replace it with --overwrite (overwrite=True in Python)."
        )
