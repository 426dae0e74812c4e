"""docs/background/validation.md says what validation/run.py gives."""

import runpy

import pytest
from support import ROOT, SHARED

PAGE = ROOT / "docs/background/validation.md"
DATA = SHARED / "field-data"
ROWS = {
    "tsetse": ("Tsetse", {"": "Tsetse, for an ox and day"}),
    "aphid_wasp": ("Aphid and wasp", {site: f"Aphids on a plant, {site}" for site in ("untreated", "treated")}),
    "suzukii": ("Suzukii", {"": "Suzukii males in a trap"}),
}
# The rest involve no sampling, and are held to their rounding.
SAMPLED = {"error": 0.15, "forecast": 0.15, "last_forecast": 0.15, "score": 0.08, "inside_band": 0.12}


def assert_on_page(label, measured):
    results = PAGE.read_text(encoding="utf-8").split("## Results")[1].split("\n## ")[0]
    (row,) = (line for line in results.splitlines() if line.startswith(f"| {label} |"))
    for (key, value), cell in zip(measured.items(), row.split("|")[2:-1], strict=True):
        assert float(cell.strip(" %").replace(",", "")) == pytest.approx(value, rel=SAMPLED.get(key, 0.005)), key


@pytest.mark.exhaustive
@pytest.mark.skipif(not DATA.is_dir(), reason="the authors' counts are not in ../shared/field-data")
@pytest.mark.parametrize("name", ROWS)
def test_the_page_gives_the_measured_figures(name, tmp_path):
    script, (label, sites) = runpy.run_path(str(ROOT / "validation/run.py")), ROWS[name]
    fit = script["fit"](name, DATA, tmp_path).best
    scores, levels = script["scores"](fit), script["levels"](fit)
    assert fit.sampler["converged"] and levels.keys() == sites.keys()
    assert scores["score"] > scores["naive_score"] and sum("held out" in each for each in fit.warnings) == 2
    assert_on_page(label, scores)
    for site, row in sites.items():
        assert_on_page(row, levels[site])
