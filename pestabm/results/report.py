"""The reports: each one HTML file that needs nothing else."""

import base64
from collections.abc import Mapping, Sequence
from pathlib import Path

import jinja2

from pestabm.ensemble.outcome import Outcome
from pestabm.results.brief import Brief
from pestabm.results.loss import LOSS_AVERTED, NET_BENEFIT
from pestabm.results.outputs import EGG_STERILITY, STERILE_TO_WILD, releases_sterile
from pestabm.results.records import describe_traits
from pestabm.results.style import Plot
from pestabm.results.summary import NO_VALUE, Row, Summary
from pestabm.results.suppression import SUPPRESSION
from pestabm.scenario.description import input_tables
from pestabm.version import VERSION
from pestabm.wording import plural

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True, lstrip_blocks=True
)


def render_report(outcome: Outcome, summary: Summary, figures: Mapping[str, Plot], opening: Sequence[str] = ()) -> str:
    scenario, model = outcome.scenario, outcome.scenario.model
    return _TEMPLATES.get_template("report.html").render(
        command="run",
        title=scenario.title,
        version=outcome.data.attrs["pestabm_version"],
        outcome=outcome,
        scenario=scenario,
        model=model,
        summary=summary,
        opening=opening,
        length=f"{scenario.duration:g} {plural(model.time_unit)}",
        cards=_headline_rows(summary.rows, outcome),
        pictures={name: _embedded(figure) for name, figure in figures.items()},
        inputs=input_tables(scenario),
        traits=describe_traits(scenario),
    )


def render_brief(command: str, brief: Brief, figure: Plot, notes: list[str]) -> str:
    """The report of an analysis."""
    return _TEMPLATES.get_template("brief.html").render(
        command=command, title=brief.title, version=VERSION, brief=brief, picture=_embedded(figure), notes=notes
    )


def _embedded(figure: Plot) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(figure.to_bytes("svg")).decode()


def _headline_rows(rows: list[Row], outcome: Outcome) -> list[Row]:
    model = outcome.scenario.model
    pest = (model.with_role("pest") or list(model.species))[0]
    total = model.headline if model.headline in model.outputs else pest
    keys = ["runaway", f"peak_{total}", f"days_above_{pest}", f"damaged_area_{pest}"]
    keys += [f"final_{crop}" for crop in model.with_role("crop")[:1]]
    keys += ["eradicated"] if outcome.replicates > 1 else [f"final_{total}"]
    keys += ["resistance"]
    if releases_sterile(outcome.scenario):
        valued = {row.key for row in rows if row.treated[0] != NO_VALUE}
        for name in (STERILE_TO_WILD, EGG_STERILITY):  # with no wild insect left, neither has a final value
            keys.append(f"final_{name}" if f"final_{name}" in valued else f"peak_{name}")
        keys.append(SUPPRESSION)
    keys += ["cost"] if outcome.data["cost"].values.any() else []
    keys += [LOSS_AVERTED, NET_BENEFIT]
    return [row for key in dict.fromkeys(keys) for row in rows if row.key == key]
