"""The live field and the server, in a browser."""

import ast
import contextlib
import socket
import urllib.error
import urllib.request

import pandas as pd
import psutil
import pytest
from browser import Tab
from support import ROOT, invoke

import pestabm

MAP, CURVES = ".pa-map canvas", ".pa-chart canvas"
COLOURS = pestabm.colours("paddy_invasion")


def day(tab):
    return float(tab.page.locator(MAP).get_attribute("data-time"))


def test_play_click_to_release_and_repeat_the_run_on_the_command_line(tab):
    tab.until(lambda: tab.painted(MAP, COLOURS["fertile"]).any())
    pests = tab.painted(MAP, COLOURS["fertile"])
    assert not pests[:, pests.shape[1] // 6 :].any() and not tab.painted(MAP, COLOURS["sterile"]).any()
    drawn_before = tab.painted(CURVES, COLOURS["fertile"]).sum()

    tab.press("Play")
    tab.until(lambda: day(tab) >= 1)
    tab.press("Pause")
    tab.type("Insects", "many")
    tab.sees("Expected a number, found 'many'")
    tab.type("Insects", 700)
    tab.press("Reset")
    tab.until(lambda: day(tab) == 0)
    for _ in range(3):
        tab.press("Step")
    tab.until(lambda: day(tab) == 3)
    assert tab.painted(MAP, COLOURS["fertile"])[:, pests.shape[1] // 6 :].any()

    tab.click_map(0.85, 0.8)
    tab.until(lambda: tab.painted(MAP, COLOURS["sterile"]).any())
    steriles = tab.painted(MAP, COLOURS["sterile"])
    assert steriles[: steriles.shape[0] // 2, steriles.shape[1] * 2 // 3 :].sum() == steriles.sum()
    tab.until(lambda: tab.painted(CURVES, COLOURS["fertile"]).sum() > drawn_before)
    tab.press("Step")
    tab.until(lambda: day(tab) == 4)

    tab.press("Engine and downloads")
    seen, scenario = pd.read_csv(tab.download("CSV")), tab.download("Scenario")
    invoke("run", scenario, "--set", "duration=4", "--out", "again")
    again = pd.read_csv("again/series.csv").drop(columns="replicate")
    pd.testing.assert_frame_equal(again, seen)
    assert seen["sterile"][3] * 42 * 24 == pytest.approx(700)


@pytest.mark.thorough
def test_extinction_draws_an_empty_field_and_another_tab_is_untouched(tab, browser, server):
    other = Tab(browser, server)
    tab.page.bring_to_front()
    tab.choose("A click on the map will", "Spray")
    for label, value in (("Pests killed", 100), ("Others killed", 100), ("Radius", 100)):
        tab.type(label, value)
    tab.click_map(0.5, 0.5)
    tab.sees("no pest is left")
    tab.until(lambda: not tab.painted(MAP, COLOURS["fertile"]).any())
    assert not tab.painted(MAP, COLOURS["enemy"]).any()
    tab.press("Take back")
    tab.until(lambda: tab.painted(MAP, COLOURS["fertile"]).any())

    tab.click_map(0.5, 0.5)
    tab.sees("no pest is left")
    other.page.bring_to_front()
    other.until(lambda: other.painted(MAP, COLOURS["fertile"]).any())
    other.press("Engine and downloads")
    assert len(pestabm.load(other.download("Scenario")).actions) == 2
    other.page.close()
    assert not other.troubles


@pytest.mark.thorough
def test_closing_a_tab_stops_its_run(tab, browser, server):
    def spent():
        seconds = {}
        for process in (server.process, *server.process.children(recursive=True)):
            with contextlib.suppress(psutil.NoSuchProcess):
                seconds[process.pid] = sum(process.cpu_times()[:2])
        return seconds

    def idle():
        before = spent()
        tab.page.wait_for_timeout(1000)
        return spent() == pytest.approx(before, abs=0.015)  # one tick of the processor's clock

    # Both the ensemble and the field have hours of work, so falling idle at all means that they were stopped.
    endless = 'format = 1\ntitle = "Endless"\nmodel = "logistic"\nduration = 1e7\nengine = "agents"\nreplicates = 100\n'
    other = Tab(browser, server)
    other.open({"endless.toml": endless}, "Endless")
    other.visit("Ensemble")
    other.press("Run")
    other.page.locator(".pa-working", has_text="%").wait_for()  # shown once some work is done
    other.visit("Pest")
    other.page.locator(MAP).wait_for()
    other.press("Play")
    other.sees("Pause")
    assert not idle() and not other.troubles
    other.page.close()
    tab.until(idle)


def test_the_server_answers_only_its_own_pages_and_fetches_nothing(server):
    def status(path="/", **headers):
        try:
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            return opener.open(urllib.request.Request(server.address + path, headers=headers)).status
        except urllib.error.HTTPError as error:
            return error.code

    assert server.address.startswith("http://127.0.0.1:")
    assert (status(), status(Origin=server.address)) == (200, 200)
    assert (status(Origin="http://elsewhere.invalid"), status(Host="elsewhere.invalid")) == (403, 403)
    assert status("/_solara/cdn/not-bundled@1.0.0/index.js") == 404
    assert server.new_complaints() == ""


def test_a_port_in_use_is_named():
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(pestabm.InputError, match="Choose another with --port"),
    ):
        pestabm.app(port=taken.getsockname()[1], browser=False)


def test_the_app_imports_only_the_public_names():
    allowed = set(pestabm.__all__)
    sources = list((ROOT / "viz").rglob("*.py"))
    used = set()
    for node in (node for path in sources for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))):
        if isinstance(node, ast.ImportFrom) and not node.level and node.module.split(".")[0] == "pestabm":
            used.update(node.module.split(".")[1:2] or [name.name for name in node.names])
        elif isinstance(node, ast.Import):
            used.update(name.name.split(".")[1] for name in node.names if name.name.startswith("pestabm."))
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "pestabm":
            used.add(node.attr)
    assert "Simulation" in used and used <= allowed
