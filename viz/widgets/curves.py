"""Densities over time, one panel for each species, drawn in the browser."""

import datetime
import json
from collections.abc import Mapping
from typing import Any

import pandas as pd
import solara

import pestabm
from pestabm import Result, Scenario

from ..words import HELPFUL, sentence_case, start_of
from .display import Box, Words
from .map import summed

_INK, _MUTED, _FAINT = "#1f2933", "#616e7c", "#e4e7eb"
UNTREATED = "#8d98a5"
_MOST_PANELS = 5
_MOST_POINTS = 400


@solara.component_vue("chart.vue")
def _Chart(option_json: str, growing_json: str, description: str) -> None:
    """`growing_json` replaces the data of the series with those ids, without a whole redraw.

    Both are JSON, because Solara walks through every list that it is given, at each frame.
    """


def Chart(option: dict[str, Any], description: str) -> Any:
    """Of an ECharts `option`."""
    return _Chart(option_json=json.dumps(option), growing_json="{}", description=description)


def points(column: pd.Series) -> list[list[float | None]]:
    pairs = list(zip(column.index.tolist(), column.tolist(), strict=True))
    return [
        [time, float(f"{value:.4g}") if value == value else None]
        for time, value in [*pairs[: -1 : len(pairs) // _MOST_POINTS + 1], *pairs[-1:]]
    ]


def main_series(scenario: Scenario) -> list[str]:
    """Every species of a small model; or else the pest, what does harm, and what is set against it."""
    model = scenario.model
    if len(scenario.species) <= _MOST_PANELS and model.headline in scenario.species:
        return scenario.species
    released = [action.species[0] for action in scenario.actions if action.table.releases]
    names = [model.headline, *scenario.damage_thresholds, *released, *model.with_role(*HELPFUL, "crop")]
    return list(dict.fromkeys(names))[:_MOST_PANELS]


def colour_of(scenario: Scenario, name: str) -> str:
    return pestabm.colours(scenario)[summed(scenario, name)[0]]


def band(low: pd.Series, high: pd.Series, colour: str, **place: Any) -> dict[str, Any]:
    """chart.vue draws a series of this type as the polygon through its points."""
    outline = [point for point in (*points(high), *points(low)[::-1]) if point[1] is not None]
    return place | {"type": "custom", "data": outline, "color": colour, "silent": True, "tooltip": {"show": False}}


def frame_of(scenario: Scenario, titles: Mapping[str, str], end: float, start: datetime.date | None) -> dict[str, Any]:
    """Panels one above the other, by title and colour, with nothing in them yet."""
    option: dict[str, Any] = {key: [] for key in ("title", "grid", "xAxis", "yAxis", "series")}
    label = {"color": _MUTED, "fontSize": 11, "hideOverlap": True}
    for index, (title, colour) in enumerate(titles.items()):
        last = index == len(titles) - 1
        option["title"].append(
            {"text": title, "textStyle": {"color": colour, "fontSize": 13}, "padding": 0, "left": 52}
        )
        option["grid"].append({"left": 52, "right": 22})
        time = {"gridIndex": index, "max": end, "splitLine": {"show": False}, "axisLabel": label | {"show": last}}
        time |= {
            "name": scenario.model.time_unit if last and not start else "",
            "nameLocation": "middle",
            "nameGap": 20,
        }
        option["xAxis"].append(time | {"nameTextStyle": label, "axisLine": {"lineStyle": {"color": _MUTED}}})
        lines = {"splitNumber": 2 if len(titles) > 1 else 4, "splitLine": {"lineStyle": {"color": _FAINT}}}
        option["yAxis"].append({"gridIndex": index, "min": 0, "axisLabel": label} | lines)
    calendar = {"start": start.isoformat()} if start else {}
    return option | calendar | {"stacked": True, "animation": False, "textStyle": {"fontFamily": "Roboto, sans-serif"}}


def _course(result: Result, name: str, look: dict[str, Any]) -> list[dict[str, Any]]:
    """The mean, over the middle 90% of the runs."""
    series = [look | {"data": points(result.mean()[name])}]
    if result.replicates > 1:
        runs, place = result.series().groupby("time")[name], {key: look[key] for key in ("xAxisIndex", "yAxisIndex")}
        series.append(band(runs.quantile(0.05), runs.quantile(0.95), look["color"], **place))
    return series


def _panels(scenario: Scenario, result: Result | None, live: bool) -> dict[str, Any]:
    names = main_series(scenario)
    titles = {sentence_case(scenario.called(name)): colour_of(scenario, name) for name in names}
    option = frame_of(scenario, titles, scenario.duration, start_of(scenario))
    for index, name in enumerate(names):
        place = {"xAxisIndex": index, "yAxisIndex": index, "type": "line", "showSymbol": False}
        own = place | {"color": colour_of(scenario, name), "lineStyle": {"width": 2.5}, "z": 4}
        if result is not None and name in (*result.scenario.species, *result.scenario.model.outputs):
            dashed = place | {"color": _INK, "lineStyle": {"width": 1, "type": "dashed"}, "z": 5}
            option["series"] += _course(result, name, (dashed if live else own) | {"name": "expected"})
            if result.scenario.actions:
                option["series"] += _course(result.untreated, name, place | {"color": UNTREATED, "name": "untreated"})
        if live:
            option["series"].append(own | {"id": name, "name": "this run", "areaStyle": {"opacity": 0.12}, "data": []})
        if (level := scenario.damage_thresholds.get(name)) is not None:
            dotted = {"color": _MUTED, "lineStyle": {"width": 1.5, "type": "dotted"}, "tooltip": {"show": False}}
            option["series"].append(place | dotted | {"data": [[0, level], [scenario.duration, level]]})
    return option


@solara.component
def Curves(scenario: Scenario, result: Result | None, run: pd.DataFrame | None = None, live: bool = False) -> None:
    """A result beside its untreated field; and if `live`, a run growing over them. It fills the height of its box."""
    option = solara.use_memo(lambda: json.dumps(_panels(scenario, result, live)), [scenario, result, live])
    with Box("column", "grow"):
        growing = {} if run is None else {name: points(run[name]) for name in main_series(scenario)}
        _Chart(option_json=option, growing_json=json.dumps(growing), description="Densities over time")
        with Box("legend"):
            expected = "with the plan" if scenario.actions else "untreated"
            keys = {"solid": "this run", "dashed": "expected"} if live else {"solid": expected}
            keys |= {"grey": "untreated"} if scenario.actions else {}
            for style, text in (keys | ({"dotted": "damage threshold"} if scenario.damage_thresholds else {})).items():
                Words(text, "key", style)
            shading = "; shading holds 90% of the runs" if result and result.replicates > 1 else ""
            Words(f"field means, {scenario.model.density_unit}{shading}", "muted")
