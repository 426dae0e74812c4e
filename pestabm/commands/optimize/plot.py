"""Plans over time, how a replay departs from them, and the candidates of a search."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from pestabm.commands.optimize.search import Found
from pestabm.commands.optimize.trials import MOST_BENEFIT, Trial
from pestabm.ensemble.coverage import Coverage
from pestabm.ensemble.outcome import Outcome
from pestabm.results.inputs import PALETTE, species_colours
from pestabm.results.statistics import BAND
from pestabm.results.style import INK, MUTED, Plot, label, legend, panels, plain, time_label
from pestabm.scenario.definition import Scenario
from pestabm.scenario.meanings import full_name, settings_in_words
from pestabm.scenario.schema import Question
from pestabm.wording import counted

_WITHOUT: dict[str, Any] = {"color": MUTED, "linestyle": "--", "linewidth": 1.3}
_LEVEL: dict[str, Any] = {"color": INK, "linestyle": ":", "linewidth": 1.0}
_ANSWER: dict[str, Any] = {"marker": "*", "markersize": 15, "color": INK, "linestyle": "", "zorder": 6}
_MOST_NAMED = 10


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
    name = f"{'mean of ' if runs.replicates > 1 else ''}{counted(runs.replicates, f'{runs.engine} run')}"
    handles: dict[str, Any] = {"ODE on the field" if not runs.varies else name: _solid()}
    low, high = np.quantile(density, BAND, axis=0)
    for column, (panel, colour) in enumerate(zip(species, species_colours(scenario.model).values(), strict=True)):
        if runs.replicates > 1:
            panel.fill_between(scenario.times, low[:, column], high[:, column], color=colour, alpha=0.2, linewidth=0)
            handles[f"middle 90% of runs, {runs.coverage.brief}"] = Patch(color=INK, alpha=0.2, linewidth=0)
        expected = ode.density.values[0, :, column]
        (handles[reference],) = panel.plot(scenario.times, expected, "--", color=INK, linewidth=1.2, zorder=4)
    return _finish(figure, scenario, handles)


def plot_search(scenario: Scenario, found: Found, question: Question, minimized: str, coverage: Coverage) -> Plot:
    kinds = (["goal"] if question.goal else []) + (["value"] if question.choose else [])
    figure, axes = panels(len(kinds), 3.9, width=10 if len(kinds) > 1 else 7)
    handles: dict[str, Any] = {}
    sign, minimized, best = (-1, "net benefit", "Most") if minimized == MOST_BENEFIT else (1, minimized, "Least")
    for kind, panel in zip(kinds, axes, strict=True):
        by_size = kind == "goal" and bool(question.smallest)
        key = next(iter(question.smallest if by_size else question.choose))
        trials = found.tried if by_size else found.finalists
        others = [name for name in question.choose if name != key]
        curves = _draw(panel, scenario, trials, found.best, key, others, kind, sign)
        handles |= curves if not handles or "" in curves else {}
        if kind == "goal" and found.best.deterministic:
            panel.set_ylim(-0.25, 1.25)
            panel.set_yticks([0, 1], ["no", "yes"])
            label(panel, full_name(scenario, key), "the ODE meets the goal", str(question.goal))
        elif kind == "goal":
            handles["wanted"] = panel.axhline(question.chance, color=INK, linewidth=0.9, linestyle=":")
            panel.set_ylim(-0.03, 1.05)
            panel.yaxis.set_major_formatter(PercentFormatter(1))
            label(panel, full_name(scenario, key), f"runs that meet the goal, {coverage.brief}", str(question.goal))
        else:
            missed = [trial for trial in trials if trial.share < question.chance]
            for trial in missed:
                (handles["misses the goal"],) = panel.plot(
                    _place(trial, key), sign * trial.mean, "o", color=MUTED, markerfacecolor="white", zorder=5
                )
            label(
                panel,
                full_name(scenario, key),
                minimized if found.best.deterministic else f"mean {minimized}",
                f"{best} {minimized}",
            )
    handles.pop("", None)
    legend(figure, handles)
    return figure


def _place(trial: Trial, key: str) -> Any:
    value = trial.settings[key]
    return value if isinstance(value, int | float) else plain(str(value))


def _estimate(trial: Trial, kind: str, sign: int) -> tuple[float, ...]:
    if kind == "goal":
        return trial.share, *trial.interval()
    return tuple(sign * end for end in trial.estimate) if trial.is_finite else (np.nan,) * 3


def _draw(
    panel: Axes, scenario: Scenario, trials: list[Trial], best: Trial, key: str, others: list[str], kind: str, sign: int
) -> dict[str, Any]:
    curves: dict[str, list[Trial]] = defaultdict(list)
    numeric = all(isinstance(trial.settings[key], int | float) for trial in trials)
    for trial in sorted(trials, key=lambda trial: trial.settings[key]) if numeric else trials:
        curves[settings_in_words(scenario, {name: trial.settings[name] for name in others})].append(trial)
    handles = {}
    for number, (name, curve) in enumerate(curves.items()):
        colour = PALETTE[number] if 1 < len(curves) <= _MOST_NAMED else MUTED
        places = [_place(trial, key) if numeric else plain(str(trial.settings[key])) for trial in curve]
        middle, low, high = np.transpose([_estimate(trial, kind, sign) for trial in curve])
        panel.vlines(places, low, high, color=colour, alpha=0.45)
        joined = numeric and not (kind == "goal" and best.deterministic)  # nothing lies between no and yes
        (line,) = panel.plot(places, middle, "o-" if joined else "o", color=colour, markersize=4, linewidth=1.4)
        handles[name if len(curves) <= _MOST_NAMED else ""] = line
    place = best.settings[key] if numeric else plain(str(best.settings[key]))
    (star,) = panel.plot([place], [_estimate(best, kind, sign)[0]], **_ANSWER)
    return handles | {"the answer" if best.deterministic else "the answer, on a fresh seed": star}
