"""The values that a scenario's parameters take as time passes."""

import bisect
from collections.abc import Mapping

from pestabm.errors import InputError, located
from pestabm.model.definition import Model, require_usable_name
from pestabm.model.schema import Parameter
from pestabm.scenario.clock import tidy
from pestabm.scenario.schema import ParameterSetting


class Parameters:
    """The model's defaults under the scenario's settings. `described` holds each one's value at the start."""

    def __init__(self, model: Model, settings: Mapping[str, ParameterSetting]) -> None:
        self.described = dict(model.parameters)
        self.steps: dict[str, tuple[list[float], list[float]]] = {}
        for name, setting in settings.items():
            with located(f"parameters.{name}"):
                self._apply(name, setting, model)

    def _apply(self, name: str, setting: ParameterSetting, model: Model) -> None:
        require_usable_name(name)
        if name in model.names and name not in model.parameters:
            hint = "Set its starting density in [initial]." if name in model.species else "Change it in the model."
            raise InputError(f"'{name}' is a {'species' if name in model.species else 'formula'}. {hint}")
        default = model.parameters.get(name)
        value = setting.value
        if setting.times and setting.values:
            times, values = [tidy(time) for time in setting.times], list(setting.values)
            if times[0] > 0:
                if default is None:
                    raise InputError("expected times to begin at 0, because the model gives this name no value")
                times, values = [0.0, *times], [default.value, *values]
            self.steps[name] = (times, values)
            value = values[0]
        notes = setting.model_dump(include={"unit", "meaning", "range", "source"}, exclude_defaults=True)
        unchanged = default is not None and default.value == value and name not in self.steps
        source = {} if unchanged else {"source": "scenario"}
        self.described[name] = (default or Parameter(value=0)).model_copy(update={"value": value, **source, **notes})

    @property
    def varying(self) -> set[str]:
        return set(self.steps)

    @property
    def change_times(self) -> set[float]:
        return {time for times, _ in self.steps.values() for time in times}

    def at(self, time: float) -> dict[str, float]:
        """The values that hold from `time` until the next change."""
        values = {name: parameter.value for name, parameter in self.described.items()}
        for name, (times, levels) in self.steps.items():
            values[name] = levels[bisect.bisect_right(times, time) - 1]
        return values
