"""A comparison's figures as people read them, for the terminal and the report."""

import math
from collections.abc import Mapping
from typing import Any

from pestabm.commands.compare.effects import BACKFIRES, DOMINATED, EXTENDED, FRONTIER
from pestabm.commands.compare.verdict import listed
from pestabm.engines import engine_named
from pestabm.model.definition import Model
from pestabm.results.labels import STOPPED
from pestabm.results.loss import MONEY_LABELS, NET_BENEFIT
from pestabm.results.outputs import is_share, measure_in_words, measured_outputs, output_labels, suppression_labels
from pestabm.scenario.definition import Scenario
from pestabm.wording import percent, plural

Tables = dict[str, tuple[list[str], list[list[str]]]]  # by heading: the columns' own, and the rows
_STANDINGS = {
    FRONTIER: "best at its cost",
    DOMINATED: "beaten by another plan",
    EXTENDED: "beaten by a mix of two plans",
    BACKFIRES: "backfires",
}


def readable_tables(report: dict[str, Any], scenarios: Mapping[str, Scenario]) -> tuple[Tables, list[str]]:
    """Of a comparison's `to_dict`; and a line for the best plan by each measure."""
    rows, unit, density = report["plans"], report["time_unit"], report["density_unit"]
    columns = [name for name in rows[0] if f"{name}_low" in rows[0]]
    effects = {"pest_days_averted": f"Pest-{plural(unit)} averted", "crop_saved": f"Crop saved, {density}"}
    effects |= {"peak_pest": f"Peak pest, {density}"}
    effects |= {
        name: f"{plural(unit).capitalize()} with the field's mean {name.removeprefix('days_above_')} above threshold"
        for name in columns
        if name.startswith("days_above_")
    }
    effects |= {
        name: f"Largest area with {name.removeprefix('damaged_area_')} above threshold"
        for name in columns
        if name.startswith("damaged_area_")
    }
    effects |= {
        "eradicated": "Under one left" if not engine_named(report["engine"]).stochastic else "Eradicated",
        "resistance": "Resistance",
        "objective": "Objective",
    }
    effects |= {"runaways": STOPPED} if any(row["runaways"] for row in rows) else {}
    outputs: dict[str, str] = {}
    models = {plan: scenario.model for plan, scenario in scenarios.items()}
    for model in models.values():
        labels = suppression_labels(model) | output_labels(model, measured_outputs(model))
        outputs |= {name: text for name, text in labels.items() if not name.startswith("peak_")}
    costs = {name: name.replace("released_", "Released: ") for name in columns if name.startswith("released_")}
    economics, money = next(iter(scenarios.values())).file.economics, {}
    if NET_BENEFIT in rows[0]:
        money = {name: economics.labelled(label) for name, label in MONEY_LABELS.items()} | {"rank": "Rank"}
    if "status" in rows[0]:
        costs |= {"cost": economics.labelled("Cost"), "average_ratio": f"Cost per pest-{unit} averted"}
        costs |= {} if money else {"rank": "Rank"}
        costs |= {"incremental_ratio": "Incremental cost", "status": "Standing"}

    def cell(row: dict[str, Any], name: str) -> str:
        if name == "status":
            chancy = report["replicates"] > 1 and not math.isnan(row["chance_dominated"])
            return _STANDINGS[row[name]] + (
                f"\n{percent(row['chance_dominated'])} chance that it is beaten" if chancy else ""
            )
        if name == "eradicated" and not report["chances_cover"]:
            return "yes" if row[name] else "no"
        harms = row["pest_days_averted"] < 0 or row["backfires"]
        return "none: harms" if name == "average_ratio" and harms else _figure(row, name, models[row["plan"]])

    groups = {"What pays": money, "Effects": effects, "Suppression and outputs": outputs, "Cost-effectiveness": costs}
    tables = {}
    for heading, heads in groups.items():
        if shown := [name for name in heads if name in rows[0]]:
            lines = [[row["plan"], *(cell(row, name) for name in shown)] for row in rows]
            tables[heading] = ["Plan", *(heads[name] for name in shown)], lines
    leaders = []
    for name, best in report["best"].items():
        # In the ODE, eradication may be only the trough of a cycle.
        if name in effects and (name != "eradicated" or engine_named(report["engine"]).stochastic):
            head = "eradication" if name == "eradicated" else effects[name].split(",")[0]
            plans = listed(best) if len(best) <= 4 else f"{len(best)} plans tie"
            leaders.append(f"Best by {head[0].lower()}{head[1:]} alone: {plans}")
    return tables, leaders


def legend(report: dict[str, Any]) -> list[str]:
    lines = ["Means, with 95% confidence intervals below them."] if report["replicates"] > 1 else []
    if "status" in report["plans"][0]:
        unit = report["time_unit"]
        lines.append(
            f"Incremental cost is for each further pest-{unit} averted, over the next cheaper plan that is not beaten. "
            "A plan is beaten if another, or a mix of two, averts as much for no more."
        )
    return lines


def _figure(row: dict[str, Any], name: str, model: Model) -> str:
    def words(value: float) -> str:
        if is_share(model, name):  # the interval of a mean can pass 1
            value = min(value, 1)
        if name == "eradicated" or name.startswith("damaged_area_"):
            return percent(value)
        return "no limit" if math.isinf(value) else measure_in_words(model, name, value, digits)

    value, low, high = row[name], row.get(f"{name}_low", math.nan), row.get(f"{name}_high", math.nan)
    if value is None or math.isnan(value):
        return ""
    ranged = low < high and not math.isclose(low, high, rel_tol=1e-6)
    digits = 3 if ranged else 4
    return words(value) + (f"\n{words(low)} to {words(high)}" if ranged else "")
