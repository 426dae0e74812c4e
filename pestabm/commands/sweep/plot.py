"""A measure over the points of a sweep, and sensitivity indices."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import Normalize
from matplotlib.ticker import PercentFormatter

from pestabm.commands.sweep.points import shown
from pestabm.commands.sweep.sensitivity import INDEX_NAMES
from pestabm.ensemble.coverage import Coverage
from pestabm.results.inputs import PALETTE
from pestabm.results.labels import measure_name
from pestabm.results.outputs import measured_outputs, output_unit
from pestabm.results.style import INK, MUTED, Plot, label, legend, panels, plain, shades_of
from pestabm.results.suppression import suppression_names
from pestabm.scenario.definition import Scenario
from pestabm.scenario.meanings import full_name, settings_in_words
from pestabm.wording import plural

_CHANCES = {"eradicated": "chance of eradication", "runaway": "chance of a runaway outbreak"}
_MOST_PANELS = 12
_MOST_TICKS = 11
_LINE = 40  # letters in a label
_BARS = ("total", "first_order", "mu_star", "sigma")


def plot_sweep(
    table: pd.DataFrame, keys: list[str], measure: str, scenario: Scenario, replicates: int, coverage: Coverage
) -> Plot:
    """A curve for one key, a heat map for two, and a heat map for each combination of any others."""
    moving = [key for key in keys if table[key].nunique() > 1] or keys[:1]
    words = _measure_label(measure, scenario, replicates)
    if measure in _CHANCES:
        words = f"{words}, {coverage.brief}" if coverage.names else f"{words.removeprefix('chance of ')} in the ODE"
    if len(moving) == 1:
        figure, (axes,) = panels(1, 3.9, width=7)
        _curve(axes, table, moving[0], measure, coverage)
        label(axes, _key_label(moving[0], scenario), words, scenario.title)
        if replicates > 1:
            legend(
                figure, {f"mean of {replicates:,} runs": axes.lines[0], "95% confidence interval": axes.collections[0]}
            )
        return figure
    across, up, *others = moving
    groups = list(table.groupby(others, sort=False)) if others else [((), table)]
    drawn = [
        groups[index] for index in np.linspace(0, len(groups) - 1, min(len(groups), _MOST_PANELS)).round().astype(int)
    ]
    figure, all_axes = panels(len(drawn), 2.9 if others else 4.4, width=10 if others else 7.5)
    known = table[measure].dropna()
    scale = Normalize(0, 1) if measure in _CHANCES or known.empty else Normalize(known.min(), known.max())
    shades = shades_of(PALETTE[0]).with_extremes(bad=MUTED)
    for axes, (values, rows) in zip(all_axes, drawn, strict=True):
        columns, levels = _levels(table[across]), _levels(table[up])
        cells = rows.pivot_table(measure, up, across, dropna=False).reindex(index=levels, columns=columns)
        image = axes.imshow(cells.to_numpy(float), origin="lower", aspect="auto", cmap=shades, norm=scale)
        for axis, ticks in ((axes.xaxis, columns), (axes.yaxis, levels)):
            step = -(-len(ticks) // (_MOST_TICKS // 2 if others else _MOST_TICKS))
            axis.set_ticks(range(0, len(ticks), step), [plain(shown(tick)) for tick in ticks[::step]])
        axes.grid(False)
        title = (
            textwrap.fill(settings_in_words(scenario, dict(zip(others, values, strict=True))), _LINE) or scenario.title
        )
        label(axes, _key_label(across, scenario), _key_label(up, scenario), title)
    bar = figure.colorbar(image, ax=all_axes)
    if measure in _CHANCES:
        _as_chance(bar.ax.yaxis, coverage)
    bar.set_label(plain(f"{words} (grey: none)" if len(known) < len(table) else words), color=INK, fontsize=9.5)
    if len(drawn) < len(groups):
        figure.suptitle(f"{len(drawn)} of {len(groups):,} panels", color=MUTED, fontsize=9.5)
    return figure


def _as_chance(axis: Axis, coverage: Coverage) -> None:
    if coverage.names:
        axis.set_major_formatter(PercentFormatter(1))
    else:
        axis.set_ticks([0, 1], ["no", "yes"])


def _levels(values: pd.Series) -> list:
    levels = values.unique().tolist()
    return sorted(levels) if values.dtype.kind in "iuf" else levels


def _curve(axes: Axes, table: pd.DataFrame, key: str, measure: str, coverage: Coverage) -> None:
    numeric = table[key].dtype.kind in "iuf"
    table = table.sort_values(key) if numeric else table
    places = table[key] if numeric else [plain(str(value)) for value in table[key]]
    low, high = table[f"{measure}_low"], table[f"{measure}_high"]
    size = 4 if len(table) < 60 else 0
    axes.plot(places, table[measure], "o-" if numeric else "o", color=PALETTE[0], markersize=size)
    if numeric and len(table) > 1:
        axes.fill_between(places, low, high, color=PALETTE[0], alpha=0.18, linewidth=0)
    else:
        axes.vlines(places, low, high, color=PALETTE[0], alpha=0.5)
    if measure in _CHANCES:
        axes.set_ylim(-0.03, 1.03)
        _as_chance(axes.yaxis, coverage)
    else:
        axes.update_datalim([(axes.dataLim.x0, 0)], updatex=False)


def plot_sensitivity(indices: pd.DataFrame, measure: str, scenario: Scenario) -> Plot:
    figure, (axes,) = panels(1, 1.6 + 0.45 * len(indices), width=8)
    places, handles = np.arange(len(indices)), {}
    for number, name in enumerate(name for name in _BARS if name in indices):
        rows = places + 0.38 * (number - 0.5)
        handles[INDEX_NAMES[name]] = axes.barh(rows, indices[name].fillna(0), 0.36, color=PALETTE[5 * number])
        if f"{name}_low" in indices:
            ends = indices[f"{name}_low"], indices[f"{name}_high"]
            interval = axes.hlines(rows, *ends, color=INK, linewidth=1.1)
    names = [
        f"{textwrap.shorten(full_name(scenario, key), 2 * _LINE - 20, placeholder='…')}\n{low:.4g} to {high:.4g}"
        for key, low, high in indices[["key", "from", "to"]].to_numpy()
    ]
    axes.set_yticks(places, [plain(name) for name in names])
    axes.set_ylim(len(indices) - 0.5, -0.5)
    axes.grid(False)
    axes.axvline(0, color=MUTED, linewidth=0.8)
    words = _measure_label(measure, scenario, 1)
    sobol, name = "total" in indices, measure_name(scenario, measure)
    title = f"Nothing moves {name}" if indices.iloc[:, 3].isna().all() else f"What moves {name}"
    label(axes, f"share of the variance of {name}" if sobol else f"change in {words} over a key's range", "", title)
    legend(figure, handles | {"95% interval": interval})
    return figure


def _key_label(key: str, scenario: Scenario) -> str:
    parameter = scenario.parameters.described.get(key.removeprefix("parameters."))
    unit = parameter.unit if parameter else ""
    if not parameter and key.split(".")[-1] in ("at", "start", "until", "duration"):
        unit = plural(scenario.model.time_unit)
    elif not parameter and (key.endswith(".density") or (key.startswith("initial.") and key.count(".") == 1)):
        unit = scenario.model.density_unit
    return textwrap.fill(full_name(scenario, key) + ("" if unit in ("", "1") else f", {unit}"), _LINE)


def _measure_label(measure: str, scenario: Scenario, replicates: int) -> str:
    time, density = plural(scenario.model.time_unit), scenario.model.density_unit
    units = {"peak_": density, "final_": density, "days_above_": time, "pest_days": f"{density} × {time}"}
    units |= {"eradicated_at": time, "released": "individuals", "damaged_area_": "share of the field"}
    if scenario.field.cells > 1:
        units["days_above_"] = f"{time}, by the field's mean"
    unit = next((unit for start, unit in units.items() if measure.startswith(start)), "")
    kind, _, name = measure.partition("_")
    if measure in suppression_names(scenario.model):
        unit = "share of the untreated pests"
    elif kind in ("peak", "final") and name in measured_outputs(scenario.model):
        unit = output_unit(scenario.model, name)
    text = measure_name(scenario, measure) + (f" ({unit})" if unit else "")
    return _CHANCES.get(measure) or (f"mean {text}" if replicates > 1 else text)
