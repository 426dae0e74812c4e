"""The data files that a scenario names. Each is read once, and travels with it to workers and into results."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from pestabm import limits
from pestabm.errors import InputError, file_errors
from pestabm.io.files import shortened
from pestabm.io.mistakes import entries
from pestabm.io.text import read_bytes


class Attachments:
    """With no `folders`, only the `contents` can be read, and the disk is never touched."""

    def __init__(self, folders: Sequence[Path] = (), contents: Mapping[str, bytes] | None = None) -> None:
        self.folders = tuple(folder.absolute() for folder in folders)
        self._known = dict(contents or {})
        self.used: dict[str, bytes] = {}

    def fork(self) -> "Attachments":
        """For a changed scenario, which may use other files."""
        return Attachments(self.folders, self._known | self.used)

    @file_errors()
    def find(self, reference: str) -> bytes | None:
        if reference not in self.used:
            content = self._known.get(reference)
            paths = [folder / reference for folder in self.folders if content is None and "\0" not in reference]
            if path := next((path for path in paths if path.is_file()), None):
                content = read_bytes(path, limits.TABLE_BYTES)
            if content is None and not self.folders:  # a browser sends names without their folders
                content = self._known.get(re.split(r"[/\\]", reference)[-1])
            if content is None:
                return None
            self.used[reference] = content
        return self.used[reference]

    def read(self, reference: str) -> bytes:
        if (content := self.find(reference)) is not None:
            return content
        if self.folders:
            raise InputError(f"there is no such file in {self.folders[0]}")
        raise InputError(
            f"this file did not come with the scenario. Those that did: {', '.join(self._known) or 'none'}."
        )


def plain_names(references: Iterable[str], prefix: str) -> dict[str, str]:
    """A name for each of these files, to lie in one folder."""
    flat = {reference: re.sub(r"[/\\:]+", "_", reference).lstrip("._") for reference in references}
    names = {reference: name if name.startswith(prefix) else prefix + name for reference, name in flat.items()}
    if len({name.casefold() for name in names.values()}) < len(names):  # some file systems ignore case
        stems = {reference: re.sub(r"\.[^/\\]*$", "", reference) for reference in flat}  # a map's files share one
        numbers = {stem: number for number, stem in enumerate(dict.fromkeys(stems.values()), start=1)}
        names = {reference: f"{prefix}{numbers[stems[reference]]}.{name}" for reference, name in flat.items()}
    return {reference: shortened(name, 255) for reference, name in names.items()}


def _names_a_file(key: str, value: Any) -> bool:
    return key.rpartition(".")[2] in ("file", "outline", "draws") and isinstance(value, str)


def files_named_in(value: Any) -> Iterator[str]:
    return (item for _, key, item in entries(value) if _names_a_file(key, item))


def with_files_renamed(value: Any, names: Mapping[str, str]) -> Any:
    if isinstance(value, list):
        return [with_files_renamed(item, names) for item in value]
    if not isinstance(value, dict):
        return value
    return {
        key: names.get(item, item) if _names_a_file(key, item) else with_files_renamed(item, names)
        for key, item in value.items()
    }
