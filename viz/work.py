"""Files that come in, and the one file that holds all of a tab's work."""

import json
import tempfile
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

import pestabm
from pestabm import InputError

from .counts.fitting import Wishes
from .counts.state import CountsState
from .ensemble.compare import Shelf
from .ensemble.settings import same_plan
from .fit.table import CountsTable
from .odds.question import Answer, Question
from .odds.state import OddsState
from .place.inbox import Inbox
from .plan.files import holds_scenario, scenario_from, unpacked
from .server import UPLOAD_BYTES
from .session import Session, zipped

_INDEX, _PLAN, _RESULT = "work.json", "plan.toml", "result.nc"
_FORMAT = 1
_OWN, _KEPT = "own.", "kept."  # before the names of the user's files, and of the plans kept for comparing


def receive(session: Session, files: Mapping[str, bytes], kind: str | None = None) -> None:
    """Saved work, a scenario with its files, or any of the user's own; of that `kind`, if it is known."""
    inbox = session.kept(Inbox)
    if len(files) == 1 and holds_scenario(files) and (name := next(iter(files))).lower().endswith(".zip"):
        files = unpacked(name, files[name])
    if _INDEX in files:
        _reopen(session, files)
    elif holds_scenario(files):
        scenario = scenario_from(files)
        inbox.open(lambda: scenario)
    else:
        inbox.add(files, kind)
        if kind is None and session.page.peek() != "counts":
            session.page.value = "place"


def saved_work(session: Session) -> bytes:
    """A zip, whose plan.toml the command line takes too."""
    scenario, inbox = session.scenario.peek(), session.kept(Inbox)
    counts, odds, plans = session.kept(CountsState), session.kept(OddsState), session.kept(Shelf).plans.peek()
    files = scenario.files(_PLAN) | {_OWN + name: content for name, content in inbox.files.items()}
    files |= {f"{_KEPT}{count}.zip": zipped(plan.files(_PLAN)) for count, plan in enumerate(plans.values(), start=1)}
    index = {
        "format": _FORMAT,
        "page": session.page.peek(),
        "files": inbox.saved(),
        "wishes": asdict(counts.wishes.peek()),
        "fit": counts.findings.peek(),
        "question": asdict(odds.question.peek()),
        "kept": list(plans),
        "table": session.kept(CountsTable).saved(),
    }
    if (answer := odds.task.result.peek()) and same_plan(answer.scenario, scenario):
        with tempfile.TemporaryDirectory() as folder:
            runs = answer.result.save(Path(folder, _RESULT)).read_bytes()
        if len(zipped(files)) + len(runs) < UPLOAD_BYTES:  # or it could not be opened again
            files[_RESULT] = runs
            index["answer"] = {"question": asdict(answer.question), "searched": answer.searched, "steps": answer.steps}
    return zipped(files | {_INDEX: json.dumps(index, indent=1).encode()})


def _reopen(session: Session, files: Mapping[str, bytes]) -> None:
    """Nothing changes unless all of it can be read."""
    try:
        index = json.loads(files[_INDEX])
        if index["format"] != _FORMAT:
            raise InputError("this work was saved by a later version of pestabm. Open it with that.")
        scenario = pestabm.load(_PLAN, files=files)
        wishes, question = Wishes(**index["wishes"]), Question(**index["question"])
        kept = {
            name: scenario_from({"kept.zip": files[f"{_KEPT}{count}.zip"]})
            for count, name in enumerate(index["kept"], start=1)
        }
        own = {name.removeprefix(_OWN): content for name, content in files.items() if name.startswith(_OWN)}
        entries, table, answer = Inbox.read_again(index["files"], own, scenario), CountsTable.read(index["table"]), None
        if asked := index.get("answer"):
            with tempfile.TemporaryDirectory() as folder:
                Path(folder, _RESULT).write_bytes(files[_RESULT])
                result = pestabm.load_result(folder)
            answer = Answer(
                scenario, Question(**asked["question"]), result, result.summary(), asked["searched"], asked["steps"]
            )
        page, findings = index["page"], index["fit"]
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(
            "this saved work is damaged. If its plan.toml is whole, unpack the zip and open that."
        ) from None
    with session.together:
        session.kept(Inbox).restore(scenario, own, entries)
        session.kept(CountsState).wishes.value, session.kept(CountsState).findings.value = wishes, findings
        session.kept(OddsState).question.value, session.kept(OddsState).task.result.value = question, answer
        session.kept(Shelf).plans.value = kept
        session.kept(CountsTable).replace(*table)
        session.page.value = page
