"""The Fit page in a browser."""

import io
import zipfile

import pandas as pd
import pytest

import pestabm

pytestmark = pytest.mark.thorough

COLOURS = pestabm.colours("lotka_volterra")
PASTE = """(entry, text) => {
  const clipboardData = new DataTransfer();
  clipboardData.setData("text", text);
  entry.dispatchEvent(new ClipboardEvent("paste", { clipboardData, cancelable: true }));
}"""


def cell(tab, name):
    return tab.page.get_by_label(name, exact=True)


def test_edit_paste_save_and_delete_the_counts(tab):
    tab.visit("Fit")
    tab.until(lambda: all(tab.painted(".pa-fit .pa-chart canvas", colour).any() for colour in COLOURS.values()))
    tab.type("prey, row 2", "many")
    tab.sees("Row 2, prey: Expected a number")
    assert tab.painted(".pa-grid", "#b42318").any()
    tab.press("Fit the counts")
    tab.sees("Correct the cells")
    tab.type("prey, row 2", "")
    tab.press("Delete row 3")
    tab.press("Add a row")
    cell(tab, "time, row 5").evaluate(PASTE, "40\t12\t20\n47\t9\t\n")
    saved = "time,prey,predator\n0,35,15\n6,,9\n29,81,22\n34,32,24\n40,12,20\n47,9,\n"
    assert tab.download("Save").read_text() == saved

    tab.press("Delete")
    tab.until(lambda: cell(tab, "prey, row 1").input_value() == "")
    tab.press("Undo")
    tab.until(lambda: cell(tab, "prey, row 1").input_value() == "35")
    tab.press("Save as")
    with tab.page.expect_download() as coming:
        tab.type("New name", "north plot")
    assert (coming.value.suggested_filename, coming.value.path().read_text()) == ("north plot.csv", saved)


def test_settle_an_uploaded_workbook_fit_it_and_use_it_in_a_plan(tab):
    truth = pestabm.load("lotka_volterra").set({"a": 0.25, "duration": 40, "output_every": 4})
    run = pestabm.run(truth, "ode", workers=1).mean()
    counts = pd.DataFrame({"visit": run.index, "larvae": run["prey"], "bugs": run["predator"], "plot": "north"})
    with pd.ExcelWriter(book := io.BytesIO(), engine="openpyxl") as writer:
        counts.head(3).to_excel(writer, sheet_name="2023", index=False)
        pd.concat([counts, counts.assign(plot="south", larvae=1)]).to_excel(writer, sheet_name="2024", index=False)

    tab.visit("Fit")
    tab.upload("Open or drop a CSV or workbook", {"survey.xlsx": book.getvalue()})
    tab.sees("has several sheets")
    assert "--" not in tab.page.locator(".pa-file").inner_text() and cell(tab, "prey, row 1").input_value() == "35"
    tab.choose("Sheet", "2024")
    tab.sees("Choose the time column below")
    tab.choose("Time column", "visit")
    tab.sees("Choose each species' column below")
    tab.type("Column of prey", "larvae")
    tab.sees("Times repeat")
    tab.choose("Column of predator", "bugs")
    tab.type("Keep rows where", "plot=north")
    tab.sees("Kept 11 of 22 rows")

    tab.press("Fit the counts")
    for graph, names in {"prey": ["prey"], "predator": ["predator"], "all species": ["prey", "predator"]}.items():
        drawn = [name for name in COLOURS if tab.painted(f"img[alt='Graph of {graph}']", COLOURS[name]).sum() > 150]
        assert drawn == names
    values = pd.read_csv(tab.download("CSV")).set_index("name")["value"]
    assert values["a"] == pytest.approx(0.25, rel=1e-3)
    assert len(zipfile.ZipFile(tab.download("Figures")).namelist()) == 4
    assert tab.download("Report").read_text(encoding="utf-8").count("<img") == 4
    tab.press("Print")
    tab.page.frame_locator(".pa-printer").get_by_text("fitted to survey").wait_for(state="attached")

    tab.type("prey weight", 2)
    tab.sees("have changed since this fit")
    tab.press("Use in a plan")
    tab.page.locator(".pa-tab.chosen", has_text="Plan").wait_for()
    tab.page.locator(".pa-title", has_text="fitted").wait_for()


def test_dated_counts_keep_their_dates_and_meet_the_scenarios_calendar(tab):
    plan = (
        'format = 1\ntitle = "Dated"\nmodel = "logistic"\nweather = { start = 2024-05-01 }\ncautions = ["One cage."]\n'
    )
    plan += "field = { rows = 2, columns = 2, cell_size = 1 }\n"
    counts = "date,population\n" + "".join(
        f"2024-05-{day + 1},{100 / (1 + 49 * 0.8**day)}\n" for day in range(10, 31, 4)
    )
    tab.open({"dated.toml": plan}, "Dated")
    tab.visit("Fit")
    tab.choose("Model", "The current scenario's model")
    tab.upload("Open or drop a CSV or workbook", {"survey.csv": counts})
    tab.sees("days from 2024-05-11")
    assert tab.download("Save").read_text().splitlines()[2].startswith("2024-05-15,")
    tab.press("Fit the counts")
    tab.sees("from 2024-05-01, the scenario's start")
    tab.sees("One cage.")
    tab.page.locator("img[alt='Graph of population']").wait_for()
    assert pd.read_csv(tab.download("CSV")).set_index("name")["value"]["population"] == pytest.approx(2, rel=1e-3)
