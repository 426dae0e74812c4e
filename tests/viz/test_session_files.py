"""A session takes a user's files in any order, and answers from them, without a browser."""

import datetime
import time

import pytest
from pestabm.viz.counts.log import read_log
from pestabm.viz.odds import advice
from pestabm.viz.odds.question import Question
from pestabm.viz.odds.search import answer
from pestabm.viz.place.inbox import Inbox
from pestabm.viz.place.moving import MADE_UP_WEATHER, on_field
from pestabm.viz.session import Session
from pestabm.viz.words import UNCOUNTED
from support import ROOT

import pestabm

FILES = {name: (ROOT / "docs/example" / name).read_bytes() for name in ("boundary.geojson", "weather.csv", "traps.csv")}


@pytest.fixture(autouse=True)
def open_tab(monkeypatch):
    monkeypatch.setattr(Session, "is_open", lambda session: True)


def finished(task):
    while task.status.peek().running:
        time.sleep(0.01)
    assert not task.status.peek().error


def given(example, *drops):
    session = Session(pestabm.load(example))
    inbox = session.kept(Inbox)
    for names in drops:
        inbox.add({name: FILES[name] for name in names})
        finished(inbox.task)
    session.preview.cancel()
    assert not any(entry.error or entry.pending for entry in inbox.entries.peek().values())
    return session.scenario.peek()


def test_the_order_of_the_files_changes_nothing():
    together = given("town_quarter", FILES)
    one_by_one = given("town_quarter", ["weather.csv"], ["traps.csv"], ["boundary.geojson"])
    assert one_by_one.document == together.document
    assert MADE_UP_WEATHER not in one_by_one.cautions and UNCOUNTED in one_by_one.cautions


def test_a_log_may_have_a_column_for_each_trap():
    content = b"Date;Bay 1;Bay 2\n09.03.2026;2;5\n16.03.2026;3;7\n23.03.2026;4;11\n"
    log = read_log(content, pestabm.load("tuta_absoluta"), ["Bay 1", "Bay 2"], {})
    assert log.species == ["male"] and log.span.last == datetime.date(2026, 3, 23)
    assert sorted(log.table["male"].dropna()) == [2, 3, 4, 5, 7, 11]


@pytest.mark.thorough
def test_the_spacing_of_targets_is_found_and_they_are_set_out_before_they_are_visited():
    scenario = on_field(pestabm.load("tsetse_targets"), {"area": 2e7})[0]
    found = answer(scenario, Question(cut=95, runs=40), True, lambda share: None)
    spacing = found.scenario.document["action"][0]["where"]["spacing"]

    def left(plan):
        ends = pestabm.run(plan, "ode", 200, 7, workers=1).measures()
        return sum(ends[f"final_{name}"] for name in plan.model.counted_pests)

    def share_cut(spacing):
        return (
            left(found.scenario.set({"action.1.where.spacing": spacing})) <= 0.05 * left(scenario.untreated())
        ).mean()

    error = (0.9 * 0.1 / 200) ** 0.5
    assert share_cut(spacing) > 0.9 - 3 * error and share_cut(2 * spacing) < 0.9
    assert f"{spacing:,.0f} m apart" in advice.orders_in_words(found.scenario)[0]
    assert found.result.schedule()["time"].min() == found.scenario.actions[0].dates[0]
