"""Eigenvalues of each equilibrium, branches of equilibria along a setting, and the phase portrait."""

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pestabm.commands.equilibria.branches import Diagram
from pestabm.commands.equilibria.paths import Paths
from pestabm.commands.equilibria.stability import Equilibrium
from pestabm.model.definition import Model
from pestabm.results.inputs import PALETTE, species_colours
from pestabm.results.style import FAINT, INK, MUTED, Plot, label, legend, panels
from pestabm.wording import number

_MOST_PANELS = 12
_STATE_LENGTH = 22  # characters
_LINES: dict[str, dict[str, Any]] = {
    "stable": {"linewidth": 2.6, "zorder": 3},
    "neutral or undetermined": {"linewidth": 1.8, "linestyle": ":", "zorder": 2.5},
    "unstable or saddle": {"linewidth": 1.1, "linestyle": "--", "zorder": 2},
}
_MARKS = {"fold": ("o", "fold"), "exchange": ("s", "exchange"), "hopf": ("^", "Hopf point"), "end": ("X", "end")}


def plot_eigenvalues(points: list[Equilibrium], model: Model) -> Plot:
    shown = sorted(range(len(points)), key=lambda index: points[index].stability != "stable")[:_MOST_PANELS]
    figure, axes = panels(max(len(shown), 1))
    if not points:
        _say(axes[0], "No equilibrium was found")
    for panel, index in zip(axes, sorted(shown), strict=False):
        point, unit = points[index], f"per {model.time_unit}"
        title = f"{index + 1}: {point.stability}"
        label(panel, f"real part ({unit})", f"imaginary part ({unit})", title)
        state = _brief([number(density, 3) for density in point.densities])
        panel.set_title(f"({state})", loc="right", fontsize=8.5, color=MUTED, y=1)
        if not len(point.eigenvalues):
            _say(panel, "No eigenvalues here")
            continue
        reach = 1.2 * np.abs(point.eigenvalues).max() or 1
        panel.axvspan(0, reach, color=FAINT, alpha=0.6, linewidth=0)
        panel.axvline(0, color=MUTED, linewidth=0.8)
        colours = [PALETTE[1] if real > 0 else PALETTE[0] if real < 0 else INK for real in point.eigenvalues.real]
        panel.scatter(point.eigenvalues.real, point.eigenvalues.imag, c=colours, edgecolors="white", s=55, zorder=3)
        panel.set(xlim=(-reach, reach), ylim=(-reach, reach))
    kinds = {"eigenvalue of a fading disturbance": PALETTE[0], "of a growing one": PALETTE[1], "of neither": INK}
    legend(figure, {text: Line2D([], [], color=colour, marker="o", linestyle="") for text, colour in kinds.items()})
    return figure


def _brief(densities: list[str]) -> str:
    """As many as fit beside a panel's title. Commas already mark the thousands."""
    shown = max(sum(length <= _STATE_LENGTH for length in itertools.accumulate(len(each) + 2 for each in densities)), 1)
    return "; ".join([*densities[:shown], "…"] if shown < len(densities) else densities)


def _say(panel: Axes, text: str) -> None:
    panel.text(0.5, 0.5, text, color=MUTED, ha="center", transform=panel.transAxes)
    panel.set_axis_off()


def _line_kind(point: Equilibrium) -> str:
    return next(kind for kind in _LINES if point.stability in kind.split())


def plot_branches(diagram: Diagram, model: Model) -> Plot:
    axis, names, colours = diagram.axis, list(model.species)[:_MOST_PANELS], species_colours(model)
    figure, axes = panels(len(names), height=3.0)
    handles = {}
    for panel, name in zip(axes, names, strict=True):
        setting = axis.name if axis.unit in ("", "1") else f"{axis.name} ({axis.unit})"
        label(panel, setting, f"density ({model.density_unit})", name, colours[name])
        for branch in diagram.branches:
            for kind, stretch in itertools.groupby(branch, key=lambda each: _line_kind(each[1])):
                values, densities = zip(*((value, point.state[name]) for value, point in stretch), strict=True)
                panel.plot(values, densities, color=colours[name] if kind == "stable" else MUTED, **_LINES[kind])
                handles[kind] = Line2D([], [], color=INK if kind == "stable" else MUTED, **_LINES[kind])
        top = _top(diagram, name)
        for change in diagram.bifurcations:
            marker, text = _MARKS[change.kind]
            look: dict[str, Any] = {"marker": marker, "linestyle": "", "markerfacecolor": "white", "zorder": 4}
            panel.plot(change.value, change.state[name], color=INK if change.stable_side else MUTED, **look)
            handles[text] = Line2D([], [], color=INK, **look)
            if change.stable_side and change.state[name] <= top:
                place = (change.value, change.state[name])
                panel.annotate(number(change.value), place, (6, 5), textcoords="offset points", fontsize=8.5, color=INK)
        panel.set(xlim=(axis.low, axis.high), ylim=(-0.04 * top, 1.1 * top))
    legend(figure, {kind: handles[kind] for kind in _LINES if kind in handles} | handles)
    return figure


def _top(diagram: Diagram, name: str) -> float:
    """A branch that runs to infinity must not flatten the rest."""
    tops = [0.0]
    for branch in diagram.branches:
        values, densities = zip(*((value, point.state[name]) for value, point in branch), strict=True)
        evenly = np.interp(np.linspace(values[0], values[-1], 100), values, densities)
        tops.append(min(max(densities), 3 * np.quantile(evenly, 0.9)))
    return max(tops) or 1.0


def plot_phase(paths: Paths, points: list[Equilibrium], model: Model) -> Plot:
    figure, (panel,) = panels(1, height=4.0, width=6.4)
    axes, colours = [list(model.species).index(name) for name in paths.pair], species_colours(model)
    curves, reach = paths.densities[:, :, axes], paths.reach[axes]
    top = np.clip(1.05 * np.quantile(curves.max(axis=1), 0.75, axis=0), reach, 3 * reach)
    for place, curve in enumerate(curves):
        colour = "#9aa5b1" if place else INK
        panel.plot(*curve.T, color=colour, linewidth=0.9 if place else 2, zorder=2 if place else 3)
        panel.plot(*curve[0], color=colour, marker="." if place else "s", markersize=5, zorder=3)
        travelled = np.cumsum(np.hypot(*(np.diff(curve, axis=0) / top).T))
        if len(travelled) and travelled[-1] > 0.04:
            step = np.searchsorted(travelled, min(0.18, travelled[-1] / 2))
            arrow = {"arrowstyle": "-|>", "color": colour, "mutation_scale": 13, "shrinkA": 0, "shrinkB": 0}
            panel.annotate("", tuple(curve[step + 1]), tuple(curve[step]), arrowprops=arrow)
    handles = {"from the scenario's start": Line2D([], [], color=INK, linewidth=2, marker="s", markersize=5)}
    places: dict[tuple[float, ...], list[int]] = {}
    for count, point in enumerate(points, start=1):
        kind = _line_kind(point)
        face = {"stable": INK, "unstable or saddle": "white"}.get(kind, MUTED)
        look: dict[str, Any] = {"marker": "o", "markersize": 9, "linestyle": "", "color": INK, "markerfacecolor": face}
        panel.plot(*point.densities[axes], zorder=6 if kind == "stable" else 5, **look)
        handles[kind] = Line2D([], [], **look)
        places.setdefault(tuple((30 * point.densities[axes] / top).round()), []).append(count)
    for counts in places.values():
        spot, text = tuple(points[counts[0] - 1].densities[axes]), ", ".join(map(str, counts))
        panel.annotate(text, spot, (7, 7), textcoords="offset points", color=INK, fontweight="bold", zorder=7)
    panel.set(xlim=(-0.03 * top[0], top[0]), ylim=(-0.03 * top[1], top[1]))
    label(panel, f"{paths.pair[0]} ({model.density_unit})", f"{paths.pair[1]} ({model.density_unit})")
    for text_of, name in zip((panel.xaxis.label, panel.yaxis.label), paths.pair, strict=True):
        text_of.set(color=colours[name], fontweight="bold")
    legend(figure, handles)
    return figure
