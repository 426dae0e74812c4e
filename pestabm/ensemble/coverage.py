"""What a chance covers: the sources of the differences between replicates."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from pestabm.scenario.definition import Scenario
from pestabm.wording import joined

_WORDS = {"values": "the uncertain values", "weather": "the year's weather", "events": "the luck of single events"}


class Coverage(NamedTuple):
    values: bool
    weather: bool
    events: bool

    @staticmethod
    def of(stochastic: bool, scenarios: Iterable[Scenario]) -> "Coverage":
        drawn = [scenario.uncertainty for scenario in scenarios]
        return Coverage(any(each.keys for each in drawn), any(each.years for each in drawn), stochastic)

    @property
    def names(self) -> list[str]:
        return [name for name, covered in self._asdict().items() if covered]

    @property
    def brief(self) -> str:
        """For an axis or a legend."""
        words = ["luck" if name == "events" else name for name in self.names]
        return f"over {joined(words)}{' alone' if len(words) == 1 else ''}"

    @property
    def sentence(self) -> str:
        if not self.names:
            return ""
        text = f"Chances and ranges cover {joined([_WORDS[name] for name in self.names])}"
        if not self.events:
            return f"{text}, but not {_WORDS['events']}."
        return f"{text}." if self.values else f"{text} alone: the model's values are taken as exact."


class Ensemble:
    """What a job and its outcome both say of their chance. Each has `scenario`, `stochastic` and `replicates`."""

    @property
    def coverage(self: Any) -> Coverage:
        return Coverage.of(self.stochastic, [self.scenario])

    @property
    def varies(self: Any) -> bool:
        """Whether there is chance in it: of events, or of what is drawn here or in the plans beside it."""
        return any(self.coverage) or self.replicates > 1


def central_notes(scenario: Scenario, subject: str) -> list[str]:
    """For a command that cannot take uncertainty. `subject` is such as "The equilibria are"."""
    uncertainty = scenario.uncertainty
    values = [f"{key} = {value:.4g}" for key, value in uncertainty.medians().items()]
    values += [f"the weather of {scenario.weather.year}"] if scenario.weather and uncertainty.years else []
    return [f"{subject} for the central values alone, with nothing drawn: {joined(values)}."] if values else []
