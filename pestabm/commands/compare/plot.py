"""The cost-effectiveness plane, and the pest under each plan."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pestabm.commands.compare.effects import AVERTED, FRONTIER, Course
from pestabm.ensemble.coverage import Coverage
from pestabm.results.inputs import PALETTE
from pestabm.results.style import INK, MUTED, Plot, label, legend, panels, plain, time_label
from pestabm.wording import plural

_SHAPES = (("o", "-"), ("s", "--"), ("^", ":"), ("D", "-."))
_MOST_BANDS = 5
_MOST_NAMED = 40
_WIDE = 30  # a spread of this many times calls for a logarithmic axis


def plot_comparison(
    table: pd.DataFrame, courses: Mapping[str, Course], untreated: set[str], coverage: Coverage
) -> Plot:
    figure, (plane, over_time) = panels(2, 4.2 + 0.05 * min(len(table), _MOST_NAMED), width=11)
    model = next(iter(courses.values())).scenario.model
    looks = _looks([name for name in courses if name not in untreated], [name for name in courses if name in untreated])
    effect = f"pest-{plural(model.time_unit)} averted ({model.density_unit} × {plural(model.time_unit)})"
    handles: dict[str, Any] = (
        {name: Line2D([], [], **look) for name, look in looks.items()} if len(looks) <= _MOST_NAMED else {}
    )
    plane.axvline(0, color=MUTED, linewidth=0.8)
    if "status" in table:
        _points(plane, table, "cost", looks)
        best = table[table["status"] == FRONTIER]
        (line,) = plane.plot(best[AVERTED], best["cost"], color=MUTED, linewidth=2.5, alpha=0.5, zorder=1)
        handles |= {"plans that are not beaten": line} if len(best) > 1 else {}
        closed_in = _close_in(plane, table[~table["plan"].isin(untreated)])
        label(plane, effect, "cost", "Cost against effect" + (" (no treatment is at 0, 0)" if closed_in else ""))
    elif table["released"].any():
        _points(plane, table, "released", looks)
        label(plane, effect, "insects released", "Effort against effect (no prices)")
    else:
        _points(plane, table.assign(place=-np.arange(len(table))), "place", looks)
        plane.set_yticks(-np.arange(len(table)), [plain(name) for name in table["plan"]])
        label(plane, effect, "", "Effect (no prices)")
    if any(map(_is_hollow, table.to_dict("records"))):
        meaning = "hollow: beaten, or backfires" if "status" in table else "hollow: backfires"
        handles[meaning] = Line2D([], [], marker="o", color=MUTED, markerfacecolor="white", linestyle="")
    for name, course in courses.items():
        times, (mean, low, high) = course.scenario.times, course.pest
        over_time.plot(
            times, mean, **_without(looks[name], "marker"), linewidth=1.5, zorder=3 if name in untreated else 2
        )
        if len(courses) <= _MOST_BANDS and (low < high).any():
            handles[f"middle 90% of runs, {coverage.brief}"] = over_time.fill_between(
                times, low, high, color=looks[name]["color"], alpha=0.12, linewidth=0
            )
    peaks = [course.pest.max() for course in courses.values()]
    if max(peaks) > _WIDE * min(peaks) > 0:
        over_time.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(min(peaks)) - 1))
    over_time.set_ylim(bottom=0)
    over_time.margins(x=0)
    label(over_time, time_label(model), f"pest ({model.density_unit})", "The pest under each plan")
    legend(figure, handles)
    return figure


def _looks(plans: list[str], untreated: list[str]) -> dict[str, dict[str, Any]]:
    def look(colour: str, shape: int) -> dict[str, Any]:
        return dict(zip(("color", "marker", "linestyle"), (colour, *_SHAPES[shape % len(_SHAPES)]), strict=True))

    return {name: look(INK, index) for index, name in enumerate(untreated)} | {
        name: look(PALETTE[index % len(PALETTE)], index // len(PALETTE)) for index, name in enumerate(plans)
    }


def _close_in(axes: Axes, plans: pd.DataFrame) -> bool:
    """Leave out the origin if the plans would otherwise crowd into one corner."""
    ends = plans[[AVERTED, f"{AVERTED}_low", f"{AVERTED}_high"]].to_numpy()
    low, high = np.nanmin(ends), np.nanmax(ends)
    crowded = bool(len(plans) > 3 and 0.7 * high < low < high)
    if crowded:
        axes.set_xlim(low - 0.08 * (high - low), high + 0.08 * (high - low))
        axes.set_ylim(bottom=0.8 * plans["cost"].min() or None)
    return crowded


def _without(look: dict[str, Any], part: str) -> dict[str, Any]:
    return look | {part: ""}


def _is_hollow(row: Mapping[Any, Any]) -> bool:
    return bool(row["backfires"] or row.get("status", FRONTIER) != FRONTIER)


def _points(axes: Axes, table: pd.DataFrame, height: str, looks: Mapping[str, dict[str, Any]]) -> None:
    for row in table.to_dict("records"):
        look, x, y = looks[row["plan"]], row[AVERTED], row[height]
        axes.plot([row[f"{AVERTED}_low"], row[f"{AVERTED}_high"]], [y, y], color=look["color"], linewidth=1.2)
        axes.plot(
            [x, x], [row.get(f"{height}_{end}", y) for end in ("low", "high")], color=look["color"], linewidth=1.2
        )
        fill = "white" if _is_hollow(row) else look["color"]
        axes.plot(
            x, y, **_without(look, "linestyle"), markersize=7, markeredgewidth=1.5, markerfacecolor=fill, zorder=3
        )
