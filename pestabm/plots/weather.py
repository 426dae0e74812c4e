"""The weather that a scenario reads, and the parameters that follow it."""

import numpy as np

from pestabm.errors import InputError
from pestabm.plots.style import INK, Plot, label, panels
from pestabm.scenario.definition import Scenario

_MOST_PANELS = 6


def plot_weather(scenario: Scenario) -> Plot:
    parameters, table = scenario.parameters, scenario.file.weather
    if table is None or not (scenario.weather and scenario.weather.series):
        raise InputError("this scenario reads no weather")
    names = [name for name in (*scenario.weather.series, *parameters.formulas) if name in parameters.varying]
    names = list(dict.fromkeys(names))[:_MOST_PANELS]
    figure, axes = panels(len(names), 2.1)
    for name, panel in zip(names, axes, strict=True):
        times, values = (np.array(part) for part in parameters.steps[name])
        during = times < scenario.duration
        panel.stairs(values[during], [*times[during], scenario.duration], baseline=None, color=INK, linewidth=1.1)
        panel.set_xlim(0, scenario.duration)
        unit = parameters.described[name].unit
        label(panel, f"days from {table.start}", unit, name + " (field mean)" * (name in parameters.local))
    return figure
