"""A scenario from uploaded files. Nothing here touches the disk."""

import io
import re
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import PurePosixPath

import pestabm
from pestabm import InputError, Scenario

from ..server import UPLOAD_BYTES

UNPACKED_BYTES = 5 * UPLOAD_BYTES
_MOST_FILES = 200
_NAMES_A_MODEL = re.compile(rb"""^[ \t]*["']?model["']?[ \t]*=""", re.MULTILINE)


def scenario_from(files: Mapping[str, bytes]) -> Scenario:
    if len(files) == 1 and (name := next(iter(files))).lower().endswith(".zip"):
        files = unpacked(name, files[name])
    documents = [name for name in files if name.lower().endswith(".toml")]
    chosen = [name for name in documents if _NAMES_A_MODEL.search(files[name])] or documents
    if not chosen:
        raise InputError("expected a scenario (.toml) together with the files that it names, or one .zip of them all")
    if len(chosen) > 1:
        raise InputError(f"expected one scenario at a time, found {', '.join(chosen[:10])}")
    return pestabm.load(chosen[0], files=files)


def holds_scenario(files: Mapping[str, bytes]) -> bool:
    """Loose or in a zip. Any other zip may be a map."""
    return any(
        name.lower().endswith(".toml") or (name.lower().endswith(".zip") and b".toml" in content.lower())
        for name, content in files.items()
    )


def unpacked(name: str, content: bytes) -> dict[str, bytes]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [each for each in archive.infolist() if not each.is_dir() and "__MACOSX" not in each.filename]
            size = sum(member.file_size for member in members)
            if size > UNPACKED_BYTES:
                raise InputError(
                    f"{name} unpacks to {size / 1e6:,.1f} MB, above the limit of {UNPACKED_BYTES / 1e6:g} MB"
                )
            if len(members) > _MOST_FILES:
                raise InputError(f"{name} holds {len(members):,} files, above the limit of {_MOST_FILES}")
            files = {}
            for member in members:
                # Only these two methods stop at the size that is asked for, should the declared one be false.
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise InputError(f"{name} is compressed in an unusual way. Unpack it, and upload its files.")
                if (plain := PurePosixPath(member.filename).name) in files:
                    raise InputError(f"{name} holds two files named {plain}")
                with archive.open(member) as stream:
                    files[plain] = stream.read(member.file_size)
            return files
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, ValueError):
        raise InputError(f"{name} is damaged, locked or not a zip file") from None
