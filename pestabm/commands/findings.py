"""The form in which every analysis answers."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from pestabm.io import display
from pestabm.io.files import to_csv, to_json, write_together
from pestabm.io.shared_folders import REPORT, names_in_folder

if TYPE_CHECKING:
    import pandas as pd

    from pestabm.results.brief import Brief
    from pestabm.results.style import Plot


class Findings(ABC):
    _stem: ClassVar[str]  # of the files that `save` writes

    @abstractmethod
    def table(self) -> "pd.DataFrame":
        """The answer as a DataFrame."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The answer as the dictionary that `--json` prints."""

    @abstractmethod
    def plot(self) -> "Plot":
        """The answer as a Matplotlib figure, which has `save(path)`."""

    def save(self, folder: str | Path, *, overwrite: bool = False) -> Path:
        """Write the command's files into `folder`, replacing any only with `overwrite`. Returns the folder."""
        files = self._files()
        names = names_in_folder(Path(folder), self._stem, files)
        write_together(Path(folder), dict(zip(names, files.values(), strict=True)), overwrite)
        return Path(folder)

    def _files(self) -> dict[str, bytes]:
        contents = [to_csv(self.table()).encode(), to_json(self.to_dict()).encode(), self.plot().to_bytes("png", 160)]
        return dict(zip(file_names(self._stem), contents, strict=True))

    def __repr__(self) -> str:
        return self._brief_table().to_string(max_rows=40)

    def _repr_html_(self) -> str:
        title = type(self).__name__
        figure = display.picture(self.plot().to_bytes("png", 100), title)
        parts = (
            display.text(self.summary()),
            display.frame(self._brief_table()),
            figure,
            display.notes(self._cautions()),
        )
        return display.card(title, *parts)

    def summary(self) -> str:
        """The answer in words, if it has a short one."""
        return ""

    def _brief_table(self) -> "pd.DataFrame":
        """For people to read."""
        from pestabm.results.labels import with_headings

        scenario = getattr(self, "scenario", None)
        return self.table() if scenario is None else with_headings(self.table(), scenario)

    def _cautions(self) -> list[str]:
        return list(getattr(self, "notes", []))


class Advice(Findings):
    """Findings that someone has to act on, and that therefore have a report."""

    @abstractmethod
    def _brief(self) -> "Brief": ...

    def report(self) -> str:
        """The report, as HTML: the recommendation, and then its odds, its cost and what it rests on."""
        from pestabm.results.report import render_brief

        return render_brief(self._stem, self._brief(), self.plot(), list(dict.fromkeys(self._cautions())))

    def _files(self) -> dict[str, bytes]:
        return super()._files() | {REPORT: self.report().encode()}


def file_names(stem: str) -> list[str]:
    return [f"{stem}.{suffix}" for suffix in ("csv", "json", "png")]
