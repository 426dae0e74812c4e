"""The traps' catches, and the risk of declaring eradication too soon."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from pestabm.analysis.statistics import BAND
from pestabm.analysis.trapping import can_declare, declarations
from pestabm.analysis.wording import plural
from pestabm.ensemble.outcome import Outcome
from pestabm.errors import InputError
from pestabm.plots.colours import species_colours
from pestabm.plots.style import INK, MUTED, Plot, label, legend, panels, time_label


def plot_traps(outcome: Outcome) -> Plot:
    if "catches" not in outcome.data:
        raise InputError("this scenario has no traps")
    model, species = outcome.scenario.model, outcome.scenario.traps.species
    figure, axes = panels(len(species) + can_declare(outcome), 3.2)
    handles: dict[str, Any] = {}
    for name, panel in zip(species, axes, strict=False):
        caught = outcome.data["catches"].sel(trapped=name).sum("trap", min_count=1).dropna("reading", how="all")
        times, colour = caught["reading"].values, species_colours(model)[name]
        if outcome.replicates > 1 and len(times):
            panel.vlines(times, *np.nanquantile(caught.values, BAND, axis=0), color=colour, alpha=0.3, linewidth=4)
            handles["middle 90% of runs"] = Patch(color=colour, alpha=0.3, linewidth=0)
        panel.plot(times, caught.mean("replicate").values, "o-", color=colour, markersize=4, linewidth=1.2)
        panel.set(xlim=(0, 1.02 * outcome.scenario.duration), ylim=(0, None))
        label(panel, time_label(model), "caught in all traps, per reading", name, colour)
    if can_declare(outcome):
        handles |= _draw_declarations(axes[-1], outcome)
    legend(figure, handles)
    return figure


def _draw_declarations(panel: Axes, outcome: Outcome) -> dict[str, Any]:
    table = declarations(outcome)
    band = panel.fill_between(
        table["no_catches_for"], table["low"], table["high"], color=MUTED, alpha=0.25, linewidth=0
    )
    panel.plot(table["no_catches_for"], table["share_wrong"], "o-", color=INK, markersize=4)
    panel.set(xlim=(0, None), ylim=(-0.02, 1.02))
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    unit = plural(outcome.scenario.model.time_unit)
    label(panel, f"{unit} without a catch", "declarations with pests still alive", "Declared gone too soon")
    return {"95% confidence": band}
