"""The user's own files: what each was taken for, and what it did to the scenario."""

import datetime
import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import solara

import pestabm
from pestabm import InputError, Scenario

from ..counts.fitting import with_traps
from ..counts.log import Log, read_log
from ..pest.life_table import from_life_table
from ..plan.drawing import placed
from ..plan.editor import Editor, changed, with_caution
from ..session import Session
from ..state import lasting
from ..task import Progress, Task, message_for
from ..words import reworded
from .moving import MADE_UP_WEATHER, is_example, on_field, on_outline, with_land, without_land
from .season import Span, in_coming_season, on_dates, usual_days

# In the order in which they are applied.
KINDS = {
    "life table": "a life table",
    "boundary": "the boundary",
    "land": "a map of land cover",
    "weather": "the weather",
    "counts": "counts, or a trap log",
    "points": "release points",
    "routes": "release routes",
}
_READ_AGAIN = {"life table": list(KINDS)[1:], "boundary": ["land", "weather", "counts"]}  # after a new one of these
_SIDECAR = re.compile(r"\.(prj|dbf|shx|cpg|qmd|sbn|sbx|aux\.xml|shp\.xml|tfw|tifw|tiffw|wld|msk)$", re.IGNORECASE)
_OF_THE_APP = ("cell_size", "shares", "column", "where", "sample", "control")  # options that no file's reader takes


@dataclass(frozen=True, eq=False)
class Entry:
    name: str
    kind: str | None = None  # None until it is known
    options: dict[str, Any] = field(default_factory=dict)
    pending: bool = True
    error: str = ""
    contents: Any = None  # what `pestabm.identify` found
    log: Log | None = None
    picture: bytes = b""
    remark: str = ""

    @property
    def reading(self) -> dict[str, Any]:
        return {key: value for key, value in self.options.items() if key not in _OF_THE_APP}


class Inbox:
    def __init__(self, session: Session) -> None:
        self._session, self._editor = session, session.kept(Editor)
        self.files: dict[str, bytes] = {}
        self.entries: solara.Reactive[dict[str, Entry]] = lasting({})
        self.task: Task[Any] = session.task()
        self.picks_dates = True  # until the user sets them, or opens a scenario of their own
        self._area: float | None = None  # in m², if it was typed
        self._opening: Callable[[], Scenario] | None = None  # until it has been opened, or has failed

    def of_kind(self, kind: str) -> Entry | None:
        return _of_kind(self.entries.value, kind)

    @property
    def log(self) -> Log | None:
        return entry.log if (entry := self.of_kind("counts")) else None

    def add(self, files: Mapping[str, bytes], kind: str | None = None) -> None:
        self.files |= files
        added = {name: Entry(name, kind) for name in files if not _SIDECAR.search(name)}
        stems = {name.partition(".")[0] for name in files}
        beside = {name: it for name, it in self.entries.peek().items() if name.partition(".")[0] in stems and it.error}
        if not added and not beside:
            raise InputError("that file only goes with a map. Add it together with the map's .shp or .tif file.")
        others = {name: it for name, it in self.entries.peek().items() if name not in added}
        self.entries.value = others | {name: replace(it, pending=True) for name, it in beside.items()} | added
        self._read()

    def change(self, name: str, kind: str | None = None, **options: Any) -> None:
        """Read it again, as another kind of file or with other options."""
        old = self.entries.peek()[name]
        if kind and kind != old.kind:
            self.remove(name)
            old = Entry(name, kind)
        others = {other: it for other, it in self.entries.peek().items() if other != name}
        self.entries.value = others | {name: replace(old, options=changed(old.options, **options), pending=True)}
        self._read()

    def remove(self, name: str) -> None:
        entry, scenario = self.entries.peek()[name], self._session.scenario.peek()
        if self.reference_to(entry, scenario):
            if entry.kind == "land":
                self._session.use(without_land(scenario))
            elif entry.kind == "weather":
                self._session.use(scenario.set({".weather": {"start": scenario.document["weather"]["start"]}}))
            elif entry.kind == "boundary":
                self._session.use(on_field(scenario, {"area": scenario.field.area})[0])
        self.entries.value = {other: it for other, it in self.entries.peek().items() if other != name}

    def reference_to(self, entry: Entry, scenario: Scenario) -> str | None:
        """The name under which the scenario reads this file, if it does."""
        return next((name for name, data in scenario.attachments.used.items() if data == self.files[entry.name]), None)

    def open(self, load: Callable[[], Scenario], with_own_files: bool = False) -> None:
        """Another scenario. `with_own_files` puts it on the user's place, with their weather and counts."""
        self._opening, self.picks_dates = load, with_own_files
        if with_own_files:
            entries = {name: it for name, it in self.entries.peek().items() if it.kind != "life table"}
            self.entries.value = _again(entries, KINDS, anew=True)
        self._read()

    def saved(self) -> list[dict[str, Any]]:
        return [{"name": it.name, "kind": it.kind, "options": it.options} for it in self.entries.peek().values()]

    @staticmethod
    def read_again(saved: list[dict[str, Any]], files: Mapping[str, bytes], scenario: Scenario) -> dict[str, Entry]:
        """The entries of saved work, whose scenario already holds what they did."""
        entries = {}
        for each in saved:
            entry = replace(_identified(Entry(**each), files), pending=False)
            try:
                if entry.kind == "counts" and not entry.error:
                    entry = replace(
                        entry, log=read_log(files[entry.name], scenario, entry.contents.columns, entry.options)
                    )
                elif entry.kind == "life table":
                    entry = replace(entry, picture=_life_table(entry, files)[1])
            except InputError as error:
                entry = _failed(entry, error)
            entries[entry.name] = entry
        return entries

    def restore(self, scenario: Scenario, files: Mapping[str, bytes], entries: dict[str, Entry]) -> None:
        self.task.cancel()
        self.files, self.entries.value, self.picks_dates, self._opening = dict(files), entries, False, None
        self._editor.open(scenario)

    def give_area(self, area: float) -> None:
        """In place of a boundary."""
        self._area = area
        self._editor.change(lambda latest: self._in_season(on_field(latest, {"area": area})[0]))
        self.entries.value = _again(self.entries.peek(), _READ_AGAIN["boundary"])
        self._read()

    def _read(self) -> None:
        """Work that is cut short leaves its entries pending, for the next to take up."""
        opening, waiting = self._opening, self.entries.peek()

        def work(progress: Progress) -> tuple[Scenario, dict[str, Entry]]:
            try:
                before = opening() if opening else self._session.scenario.peek()
            except InputError:
                self._opening = None
                raise
            if opening and self.picks_dates:
                before = self._on_area(before, waiting)
            scenario = untouched = before.with_files(self.files)
            entries = {name: _identified(it, self.files) if it.pending else it for name, it in waiting.items()}
            for kind in KINDS:
                for entry in [it for it in entries.values() if it.kind == kind and it.pending]:
                    progress(0)
                    entry = entry if entry.contents else _identified(entry, self.files)
                    if entry.pending:
                        scenario, entry = self._applied(scenario, entry, entries)
                    entries[entry.name] = entry
                    if not entry.error:
                        entries = _again(entries, _READ_AGAIN.get(kind, ()), anew=kind == "life table")
            return before if scenario is untouched else scenario, entries

        def take(found: tuple[Scenario, dict[str, Entry]]) -> None:
            self._opening = None
            with self._session.together:
                if opening:
                    self._editor.open(found[0])
                else:
                    self._session.use(found[0])
                    self._editor.refresh()
                self.entries.value = found[1]

        self.task.start(work, take)

    def _applied(self, scenario: Scenario, entry: Entry, entries: Mapping[str, Entry]) -> tuple[Scenario, Entry]:
        done, source = replace(entry, pending=False, remark=""), {"file": entry.name, **entry.reading}
        try:
            match entry.kind:
                case "life table":
                    own, picture = _life_table(entry, self.files)
                    self.picks_dates = True
                    return self._on_area(own, entries).with_files(self.files), replace(done, picture=picture)
                case "boundary":
                    scenario, remark = on_outline(scenario, source, entry.options.get("cell_size"))
                    return self._in_season(scenario), replace(done, remark=remark)
                case "land":
                    source = changed(source, attribute=entry.contents.attribute)
                    if is_example(scenario) or "outline" not in scenario.document.get("field", {}):
                        scenario, remark = on_outline(scenario, source, entry.options.get("cell_size"))
                        done = replace(done, remark=f"With no boundary, the field is all of this map. {remark}")
                    shares = {name: entry.options.get("shares", {}).get(name, 1) for name in entry.contents.classes}
                    return with_land(scenario, source, shares), done
                case "weather":
                    scenario = self._dated(scenario, source, {**entries, entry.name: replace(done, error="")})
                    return with_caution(scenario, MADE_UP_WEATHER, False), replace(done, remark=self._cut(scenario))
                case "counts":
                    log = read_log(self.files[entry.name], scenario, entry.contents.columns, entry.options)
                    _require_on_field(scenario, log)
                    done = replace(done, log=log)
                    return self._dated(scenario, None, {**entries, entry.name: done}), done
            return _released_at(scenario, {"shape": "points" if entry.kind == "points" else "lines", **source}), done
        except InputError as error:
            return scenario, _failed(entry, error)

    def _on_area(self, scenario: Scenario, entries: Mapping[str, Entry]) -> Scenario:
        """Another pest keeps the area that was typed."""
        if self._area is None or _of_kind(entries, "boundary"):
            return scenario
        return self._in_season(on_field(scenario, {"area": self._area})[0])

    def _in_season(self, scenario: Scenario) -> Scenario:
        """An example's dates are past. The user's own weather and counts are read after this, and choose better ones."""
        if self.picks_dates and scenario.model.time_unit == "day" and "posterior" not in scenario.document:
            with suppress(InputError):
                return in_coming_season(scenario, None, None, None, datetime.date.today())
        return scenario

    def _cut(self, scenario: Scenario) -> str:
        if not self.picks_dates or is_example(scenario) or scenario.duration >= usual_days(scenario):
            return ""
        return f"This record cuts the season to {scenario.duration:g} days, of the usual {usual_days(scenario):g}."

    def _dated(self, scenario: Scenario, weather: dict[str, Any] | None, entries: Mapping[str, Entry]) -> Scenario:
        recorded, counts = _of_kind(entries, "weather"), _of_kind(entries, "counts")
        record = Span(recorded.contents.first, recorded.contents.last) if recorded and recorded.contents else None
        counted = counts.log.span if counts and counts.log else None
        if self.picks_dates and not is_example(scenario) and scenario.model.time_unit == "day" and (weather or counted):
            return in_coming_season(scenario, weather, record, counted, datetime.date.today())
        if weather is None or record is None:
            return scenario
        start = scenario.file.weather.start if scenario.file.weather else record.first
        try:
            return on_dates(scenario, start, scenario.duration, weather)
        except InputError:
            if is_example(scenario):
                raise InputError(
                    "it does not suit the example's season. Add your boundary, or give your area."
                ) from None
            raise


def _identified(entry: Entry, files: Mapping[str, bytes]) -> Entry:
    try:
        contents = pestabm.identify(entry.name, files, entry.kind, **entry.reading)
    except InputError as error:
        return _failed(entry, error)
    if contents.problem:
        return _failed(replace(entry, kind=contents.kind, contents=None), InputError(contents.problem))
    return replace(entry, kind=contents.kind, contents=contents, pending=True, error="")


def _life_table(entry: Entry, files: Mapping[str, bytes]) -> tuple[Scenario, bytes]:
    return from_life_table(entry.name, files[entry.name], entry.options.get("control", "sterile"), **entry.reading)


def _of_kind(entries: Mapping[str, Entry], kind: str) -> Entry | None:
    """The one in use: the last that could be read, or else the last."""
    return min(
        reversed([it for it in entries.values() if it.kind == kind]), key=lambda it: bool(it.error), default=None
    )


def _again(entries: Mapping[str, Entry], kinds: Collection[str], anew: bool = False) -> dict[str, Entry]:
    """With the files of these kinds to be read once more. `anew` is for another pest, whose species are other ones."""
    chosen = filter(None, (_of_kind(entries, kind) for kind in kinds))
    options = {"column": None} if anew else {}
    return {**entries} | {it.name: Entry(it.name, it.kind, changed(it.options, **options)) for it in chosen}


def _failed(entry: Entry, error: InputError) -> Entry:
    cause = InputError(str(error).rpartition(f"{entry.name}: ")[2])
    text = reworded(message_for(cause))
    opens_with_verb = re.match(r"(Is|Has|Holds|Does) ", text)
    return replace(entry, pending=False, log=None, error=f"It {text[0].lower()}{text[1:]}" if opens_with_verb else text)


def _require_on_field(scenario: Scenario, log: Log) -> None:
    if log.axes and is_example(scenario):
        raise InputError(
            "its traps have places, and the field is still an example's. Add your boundary, or give your area."
        )
    with_traps(scenario, log)


def _released_at(scenario: Scenario, where: dict[str, Any]) -> Scenario:
    actions = list(scenario.document.get("action", []))
    index = next((index for index, table in enumerate(actions) if table["kind"] == "release"), None)
    if index is None:
        raise InputError("the plan has no release to make there. Add one on the Plan page.")
    actions[index] = placed(scenario, index, where)
    return scenario.set({".action": actions})
