"""The setting along which equilibria are followed."""

import math
from collections.abc import Sequence

import numpy as np

from pestabm.analysis.equilibria.flow import Flow, Values
from pestabm.errors import InputError, located, require_known
from pestabm.scenario.definition import Scenario

_RELEASE_SIZES = ("number", "density", "rate", "effectiveness")


class Axis:
    def __init__(self, scenario: Scenario, key: str, between: Sequence[float] | None) -> None:
        model, parameters = scenario.model, scenario.parameters.described
        self.key = key.removeprefix("parameters.")
        if self.key.startswith("action."):
            size = key.rpartition(".")[2]
            require_known(size, _RELEASE_SIZES, "size of a release")
            units = ["individuals a pulse", model.density_unit, f"{model.density_unit} per {model.time_unit}", ""]
            self.unit, setting = units[_RELEASE_SIZES.index(size)], self.key
        else:
            sizes = [
                f"action.{number}.{size}"
                for number, table in enumerate(scenario.file.action, start=1)
                for size in _RELEASE_SIZES[:3]
                if getattr(table, size, None) is not None
            ]
            require_known(self.key, [*parameters, *sizes], "parameter")
            if self.key in scenario.parameters.behind(scenario.parameters.formulas) - set(scenario.parameters.formulas):
                raise InputError(f"'{key}' acts through another parameter's formula. Follow that parameter instead.")
            self.unit, setting = parameters[self.key].unit, f"parameters.{self.key}"
            between = parameters[self.key].range if between is None else between
        if between is None:
            raise InputError(f"'{key}' has no range of its own. Give one with --between LOW HIGH.")
        if len(between) != 2 or not -math.inf < between[0] < between[1] < math.inf:
            raise InputError(f"between: expected two finite numbers, the lower first, found {tuple(between)}")
        self.low, self.high = map(float, between)
        with located("between"):
            lowest, self.flow = (Flow(scenario.set({setting: end})) for end in (self.low, self.high))
        self._lowest = lowest.values
        if self._lowest == self.flow.values:
            raise InputError(f"'{key}' does not change the equilibria: only steady or regular releases count.")

    def values(self, positions: np.ndarray) -> Values:
        """A parameter, or a release's mean inflow, is linear in the setting."""
        share = (positions - self.low) / (self.high - self.low)
        ends = {name: (self._lowest[name], high) for name, high in self.flow.values.items()}
        return {name: low if low == high else low + share * (high - low) for name, (low, high) in ends.items()}
