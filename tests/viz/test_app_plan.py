"""The Plan page, in a browser."""

import io
import tomllib
import zipfile
from unittest.mock import Mock

import pandas as pd
import pytest
import solara
from pestabm.viz.analysis.along import release_sizes
from pestabm.viz.odds.forms import PricesForm, UnknownsForm
from pestabm.viz.plan.actions import ActionsForm, new_action
from pestabm.viz.plan.files import UNPACKED_BYTES, scenario_from
from pestabm.viz.plan.setting import FieldForm, ParametersForm, StartForm
from pestabm.viz.plan.shapes import usual_shapes
from pestabm.viz.session import zipped
from pestabm.viz.settings.page import Leaves, as_text, from_text, leaves, with_leaf

import pestabm

pytestmark = pytest.mark.thorough

CURVES = ".pa-chart canvas"
UPLOAD = "Add files"
SMALL = 'format = 1\nmodel = "lotka_volterra"\nduration = 5\n'
BUNDLED = pestabm.catalogue()


def drawn(tab, colour):
    tab.page.locator(".pa-preview:not(.pa-waiting) .pa-tile").first.wait_for()
    return tab.painted(CURVES, colour)


def height_at_the_end(tab, colour):
    """Of the curve in that colour, as a share of the chart."""
    curve = drawn(tab, colour)[:, -80:]
    return 1 - curve.any(axis=1).argmax() / len(curve) if curve.any() else 0


def complaint(tab, label):
    return tab.page.locator(".pa-entry", has=tab.page.get_by_label(label, exact=True)).inner_text()


def title(tab):
    return tab.page.locator(".pa-title").inner_text()


def open_bundled(tab, listed, named):
    tab.visit("Pest")
    if not tab.page.locator(".pa-fold[aria-expanded=true]", has_text="Other examples").count():
        tab.press("Other examples")
    tab.page.locator(".v-select", has_text="Open a scenario or model").click()
    tab.page.locator(".menuable__content__active").wait_for()
    option = tab.page.get_by_role("option", name=listed, exact=True)
    while not option.count():  # the list grows as it is scrolled
        tab.page.locator(".menuable__content__active").evaluate("menu => menu.scrollTop = menu.scrollHeight")
    option.click()
    tab.until(lambda: title(tab) == named)


def test_edits_change_the_drawn_preview_and_the_download_and_can_be_undone(tab):
    paddy = pestabm.load("paddy_invasion")
    colour = pestabm.colours(paddy)["fertile"]
    tab.visit("Plan")
    tab.press("Curves")
    tab.until(lambda: height_at_the_end(tab, colour))
    before = height_at_the_end(tab, colour)

    tab.type("Insects each time", -5)
    tab.until(lambda: "-5" in complaint(tab, "Insects each time"))
    tab.type("Insects each time", 100)
    tab.until(lambda: height_at_the_end(tab, colour) > before + 0.05)
    tab.choose("Where", "In a circle")
    tab.type("Radius", 9)
    tab.press("Spray")
    tab.type("Kills fertile", 60)
    tab.choose("Timing", "Repeatedly")
    tab.type("Every", 10)
    tab.type("Only if", "fertil > 3")
    tab.until(lambda: "Did you mean 'fertile'" in complaint(tab, "Only if"))
    tab.type("Only if", "fertile > 3")
    tab.sees("if fertile > 3")
    tab.press("Move action 3 up")
    tab.sees("Action 2")
    tab.press("Remove action 3")
    tab.until(lambda: tab.page.locator(".pa-action").count() == 2)
    tab.press("Start")
    tab.type("Starting fertile", 8)
    tab.visit("Place")
    tab.press("Cells, edge and movement")
    tab.type("Cells west to east", 1)
    tab.until(lambda: "action.1" in complaint(tab, "Cells west to east"))
    tab.type("Spread of fertile", 2)
    tab.visit("Plan")
    tab.press("Biology")
    tab.type("beta", 0.06)
    tab.sees("outside the usual range")
    assert tab.page.evaluate("scrollY") > 0 and tab.page.locator(CURVES).bounding_box()["y"] > 0

    open_bundled(tab, *[BUNDLED["scenarios"]["soybean_best_day"]] * 2)
    variant = list(pestabm.load("soybean_best_day").file.variants)[2]
    tab.choose("Variant", variant)
    tab.until(lambda: title(tab).endswith(variant))
    tab.visit("Plan")
    assert pestabm.load(tab.download("Scenario")).document == pestabm.load("soybean_best_day", variant=variant).document
    tab.press("Undo")
    tab.press("Undo")
    tab.until(lambda: title(tab) == paddy.title)

    edited = pestabm.load(tab.download("Scenario"))
    release, spray = edited.document["action"]
    assert release == paddy.document["action"][0] | {"number": 100, "where": release["where"]}
    assert (release["where"]["shape"], release["where"]["radius"]) == ("circle", 9)
    assert spray == {"kind": "spray", "kill": {"fertile": 0.6}, "start": 24, "every": 10, "when": "fertile > 3"}
    assert edited.document["initial"]["fertile"] == paddy.document["initial"]["fertile"] | {"density": 8}
    assert (edited.field.columns, edited.file.dispersal["fertile"].diffusion) == (14, 2)
    assert edited.parameters.at(0)["beta"] == 0.06
    drawn(tab, colour)
    shown = pd.read_csv(tab.download("CSV"), index_col="time")
    pd.testing.assert_frame_equal(shown, pestabm.run(edited, "ode").mean())


def test_uploads_are_sealed_bounded_and_shown_as_text(tab, server):
    files = pestabm.load("farm_refuge").files("farm.toml")
    private = {
        "private.toml": pestabm.new("model", "copy.toml", like="logistic").read_text(encoding="utf-8"),
        "private.csv": "date,temperature\n" + "".join(f"2025-05-{day:02},17.25\n" for day in range(1, 30)),
        "private.asc": "ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n3 4\n",
    }
    for name, text in private.items():
        (server.folder / name).write_text(text, encoding="utf-8")
    naming = {
        "private.toml": "format = 1\nmodel = '{}'\n",
        "private.csv": SMALL + "[weather]\nstart = 2025-05-01\nfile = '{}'\n",
        "private.asc": SMALL + "[initial]\nprey = {{ file = '{}' }}\n",
    }
    tab.visit("Plan")
    tab.type("Title", "My work")
    tab.until(lambda: title(tab) == "My work")

    def refused(files, words):
        tab.upload(UPLOAD, files)
        tab.page.locator(".pa-header .pa-problem", has_text=words).wait_for()
        assert title(tab) == "My work"
        return tab.page.locator(".pa-header").inner_text()

    for name, text in naming.items():
        for way, path in (("absolute", server.folder / name), ("relative", name)):
            own = f"{way}_{name[-3:]}.toml"
            (server.folder / own).write_text(text.format(path), encoding="utf-8")
            pestabm.load(server.folder / own)  # from the disk it is sound, so only the seal can refuse it
            said = refused({own: text.format(path)}, own)
            assert "did not come with" in said and "17.25" not in said
    refused({"big.toml": SMALL + "[field]\nrows = 9000\ncolumns = 9000\ncell_size = 1"}, "above the limit of 4,000,000")
    refused({"bomb.zip": zipped({"a.toml": SMALL.encode(), "a.csv": bytes(UNPACKED_BYTES)})}, "unpacks to 100.0 MB")
    refused({"torn.zip": zipped(files)[:-40]}, "damaged")
    refused({"bad.toml": "format = = 1"}, "bad.toml")

    markup = "<img src=x onerror=alert(1)> **b** {{ 1 + 1 }}"
    action = f'[[action]]\nname = "{markup}"\nkind = "spray"\nkill = {{ prey = 0.5 }}\n'
    tab.upload(UPLOAD, {"marked.toml": f'{SMALL}title = "{markup}"\ndescription = "{markup}"\n{action}'})
    tab.until(lambda: title(tab) == markup)
    tab.page.locator(".pa-action-name", has_text=markup).wait_for()
    assert not tab.page.locator(".pa-frame img").count()
    tab.visit("Pest")
    tab.press("Go back")
    tab.until(lambda: title(tab) == "My work")

    tab.upload(UPLOAD, {"farm.zip": zipped(files)})
    tab.until(lambda: title(tab) == BUNDLED["scenarios"]["farm_refuge"])
    tab.visit("Plan")
    tab.type("Price per m²", 0.5)
    tab.press("Biology")
    tab.sees("is set by")
    tab.press("Curves")
    with zipfile.ZipFile(tab.download("Scenario")) as archive:
        again = {name: archive.read(name) for name in archive.namelist()}
    expected = tomllib.loads(files.pop("farm.toml").decode())
    expected["action"][0]["unit_cost"] = 0.5
    assert tomllib.loads(again.pop("farm.toml").decode()) == expected and again == files


@pytest.mark.exhaustive
def test_everything_bundled_opens_in_every_form_and_is_unchanged_by_it(tab):
    listed = BUNDLED["scenarios"] | {name: f"Model: {text}" for name, text in BUNDLED["models"].items()}
    for name, text in listed.items():
        scenario = pestabm.load(name)
        open_bundled(tab, text, scenario.title)
        for page in ("Place", "Counts", "Odds", "Orders", "Settings", "Plan"):
            tab.visit(page)
        tab.press("Curves")
        for section, sign in (
            ("Biology", ".pa-parameter"),
            ("Start", ".pa-group"),
            ("Arrivals", "text=Pests from outside"),
        ):
            tab.press(section)
            tab.page.locator(sign).first.wait_for()
        tab.press("Actions")
        for index in range(1, len(scenario.actions)):
            tab.page.locator(".pa-action-name").nth(index).click()
            tab.page.locator(".pa-action").nth(index).locator(".pa-action-form").wait_for()
        path = tab.download("Scenario")
        expected = scenario_from(scenario.files(f"{scenario.name}.toml"))
        assert scenario_from({path.name: path.read_bytes()}).to_toml() == expected.to_toml()


@pytest.mark.parametrize("name", [*BUNDLED["scenarios"], *BUNDLED["models"]])
def test_everything_bundled_fills_the_forms_and_takes_what_they_offer(name):
    scenario = pestabm.load(name)
    added = [new_action(scenario, kind) for kind in ("release", "spray", "set", "trap")]
    shapes = usual_shapes(scenario) if scenario.field.cells > 1 else {}
    added += [added[1] | {"where": {"shape": shape, **keys}} for shape, keys in shapes.items()]
    longer = scenario.set({".action": scenario.document.get("action", []) + added})
    assert len(longer.actions) == len(scenario.actions) + len(added)
    editor = Mock()
    forms = [ActionsForm(editor, scenario, solara.reactive(index)) for index in range(len(scenario.actions))]
    forms += [ActionsForm(editor, scenario, solara.reactive(at), "arrival") for at in range(len(scenario.arrivals))]
    forms += [form(editor, scenario) for form in (ParametersForm, StartForm, FieldForm, PricesForm, UnknownsForm)]
    forms += [Leaves(editor, scenario, list(leaves(scenario.document)))]
    solara.render(solara.Div(forms), handle_error=False)[1].close()
    assert not editor.mock_calls  # showing a scenario changes nothing in it


def test_formulas_lists_and_files_fill_the_forms_and_come_back_in_a_download():
    release = {"kind": "release", "species": "predator"}
    points = {"shape": "points", "at": [[1, 1], [3, 3]], "shares": [1, 3]}
    actions = [
        release | {"number": "20 * prey", "most": 50, "fixed_cost": 3, "every": 1, "where": points},
        release | {"number": [5, 8], "at": [2, 1]},
        release | {"density": "prey / 10"},
        release | {"file": "log.csv", "scale": 2},
        {"kind": "spray", "kill": {"prey": "0.9 * (prey > 5)", "predator": 0.1}},
        {"kind": "set", "to": {"prey": "predator"}},
    ]
    scenario = scenario_from({"small.toml": SMALL.encode(), "log.csv": b"time,number\n1,5\n"})
    scenario = scenario.set(field={"rows": 2, "columns": 2, "cell_size": 2}, action=actions)
    editor = Mock()
    forms = [ActionsForm(editor, scenario, solara.reactive(index)) for index in range(len(actions))]
    solara.render(solara.Div(forms), handle_error=False)[1].close()
    assert not editor.mock_calls
    assert release_sizes(scenario) == {}
    again = scenario_from({"small.zip": zipped(scenario.files("small.toml"))})
    assert pestabm.run(again, "ode").actions().equals(pestabm.run(scenario, "ode").actions())


def test_a_daily_value_has_no_box_to_type_in(monkeypatch):
    monkeypatch.setattr("pestabm.viz.plan.setting.NumberInput", boxes := Mock())
    solara.render(ParametersForm(Mock(), pestabm.load("aedes_albopictus")), handle_error=False)[1].close()
    labels = {call.args[0] for call in boxes.call_args_list}
    assert "beta" in labels and "water" not in labels


def test_a_zip_that_understates_its_size_is_refused():
    content = bytearray(zipped({"a.toml": SMALL.encode() + b"#" * 100_000}))
    size = content.index(b"PK\x01\x02") + 24
    content[size : size + 4] = len(SMALL).to_bytes(4, "little")
    assert zipfile.ZipFile(io.BytesIO(content)).infolist()[0].file_size == len(SMALL)
    with pytest.raises(pestabm.InputError, match="damaged"):
        scenario_from({"a.zip": bytes(content)})


@pytest.mark.parametrize("name", BUNDLED["scenarios"])
def test_every_setting_of_a_bundled_scenario_has_a_box_that_reads_back_what_it_shows(name):
    scenario = pestabm.load(name)
    listed = dict(leaves(scenario.document))
    assert {path[0] for path in listed} == set(scenario.document) - {"format", "model"}
    for path, value in listed.items():
        typed = from_text(as_text(value), value)
        assert as_text(typed) == as_text(value), path
        if not isinstance(value, str) and "nan" not in as_text(value):
            assert with_leaf(scenario, path, typed) == scenario.document[path[0]], path


def test_settings_that_have_no_form_are_changed_added_and_removed(tab):
    open_bundled(tab, *[BUNDLED["scenarios"]["resistance_calendar"]] * 2)
    tab.visit("Settings")
    tab.press("Individuals")
    tab.type("Dominance of resistance", "1,500")
    tab.sees("Write 1500 if the comma marks thousands")
    tab.type("Dominance of resistance", 0.25)
    tab.type("Fitness cost of resistance", "")
    tab.type("Add a setting", "map_every")
    tab.type("Its value", 30)
    tab.press("The run")
    tab.page.get_by_label("Days between maps").wait_for()
    path = tab.download("Scenario")
    edited = scenario_from({path.name: path.read_bytes()}).file
    assert (edited.agents.resistance.dominance, edited.agents.resistance.cost, edited.map_every) == (0.25, 0, 30)
