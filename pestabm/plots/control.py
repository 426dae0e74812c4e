"""Plans over time: what is done, what it does to each species, and how a replay departs from it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pestabm.analysis.statistics import BAND
from pestabm.analysis.wording import counted
from pestabm.ensemble.outcome import Outcome
from pestabm.plots.colours import species_colours
from pestabm.plots.style import INK, MUTED, Plot, label, legend, panels, time_label
from pestabm.scenario.definition import Scenario

_WITHOUT: dict[str, Any] = {"color": MUTED, "linestyle": "--", "linewidth": 1.3}
_LEVEL: dict[str, Any] = {"color": INK, "linestyle": ":", "linewidth": 1.0}


def _species_panels(scenario: Scenario, density: np.ndarray, before: int = 0) -> tuple[Plot, list[Axes], list[Axes]]:
    """The figure, `before` empty panels, and a panel with a curve for each species."""
    model = scenario.model
    figure, axes = panels(before + len(model.species))
    for panel, (name, colour), values in zip(axes[before:], species_colours(model).items(), density.T, strict=True):
        panel.plot(scenario.times, values, color=colour, linewidth=1.9, zorder=3)
        label(panel, time_label(model), model.density_unit, name, colour)
    return figure, axes[:before], axes[before:]


def _finish(figure: Plot, scenario: Scenario, handles: dict[str, Any]) -> Plot:
    for panel in figure.axes:
        panel.set_xlim(0, scenario.duration)
        panel.update_datalim([(0, 0)])
        panel.autoscale(axis="y")
    legend(figure, handles)
    return figure


def _solid() -> Line2D:
    return Line2D([], [], color=INK, linewidth=1.9)


def plot_control(
    plan: Scenario, bounds: Mapping[str, Sequence[float]], density: np.ndarray, resting: np.ndarray | None
) -> Plot:
    figure, controls, species = _species_panels(plan, density, len(bounds))
    handles: dict[str, Any] = {"with the plan": _solid()}
    for panel, (name, (_, high)) in zip(controls, bounds.items(), strict=True):
        times, values = plan.parameters.steps[name]
        panel.stairs(values, [*times, plan.duration], color=INK, alpha=0.12, fill=True)
        panel.stairs(values, [*times, plan.duration], color=INK, linewidth=1.6, baseline=None)
        if max(values) > high / 2:  # a far bound would flatten the curve
            handles["upper bound"] = panel.axhline(high, **_LEVEL)
        label(panel, time_label(plan.model), plan.parameters.described[name].unit or name, f"control {name}")
    for panel, values in zip(species, () if resting is None else resting.T, strict=False):
        (handles["controls at their lower bounds"],) = panel.plot(plan.times, values, **_WITHOUT)
    return _finish(figure, plan, handles)


def plot_feedback(
    plan: Scenario, density: np.ndarray, release: np.ndarray, target: Sequence[float], steady: float
) -> Plot:
    figure, (first,), species = _species_panels(plan, density, 1)
    model = plan.model
    first.plot(plan.times, release, color=INK, linewidth=1.6)
    first.fill_between(plan.times, release, color=INK, alpha=0.12, linewidth=0)
    unit = f"{model.density_unit} and {model.time_unit}"
    label(first, time_label(model), unit, f"release of {plan.actions[-1].species[0]}")
    levels = [panel.axhline(level, **_LEVEL) for panel, level in zip([first, *species], [steady, *target], strict=True)]
    return _finish(figure, plan, {"with feedback": _solid(), "target": levels[0]})


def plot_replay(runs: Outcome, ode: Outcome, reference: str) -> Plot:
    scenario, density = runs.scenario, runs.density.values
    figure, _, species = _species_panels(scenario, density.mean(axis=0))
    name = f"{'mean of ' * (runs.replicates > 1)}{counted(runs.replicates, f'{runs.engine} run')}"
    handles: dict[str, Any] = {"ODE on the field" if runs.engine == "ode" else name: _solid()}
    low, high = np.quantile(density, BAND, axis=0)
    for at, (panel, colour) in enumerate(zip(species, species_colours(scenario.model).values(), strict=True)):
        if runs.replicates > 1:
            panel.fill_between(scenario.times, low[:, at], high[:, at], color=colour, alpha=0.2, linewidth=0)
            handles["middle 90% of runs"] = Patch(color=INK, alpha=0.2, linewidth=0)
        expected = ode.density.values[0, :, at]
        (handles[reference],) = panel.plot(scenario.times, expected, "--", color=INK, linewidth=1.2, zorder=4)
    return _finish(figure, scenario, handles)
