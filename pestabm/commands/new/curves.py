"""Curves of temperature through a life table's points. Each holds the rounded values that the model file shows."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from pestabm.commands.new.reading import Points

CLOSE = 0.10  # the most by which a fitted curve may miss any measured length of a stage
Coefficient = tuple[str, float, str, str]  # the end of its name, its value, unit and meaning


def rounded(value: float) -> float:
    return float(f"{value:.4g}")


@dataclass(frozen=True)
class Curve(ABC):
    points: Points  # what was measured

    @abstractmethod
    def __call__(self, temperature: ArrayLike) -> np.ndarray: ...

    @property
    @abstractmethod
    def form(self) -> str:
        """Its kind, in words."""

    @property
    def stops_at(self) -> float | None:
        """The temperature at which it has fallen to 0, below the points."""
        return None


@dataclass(frozen=True)
class Constant(Curve):
    value: float
    form = "constant"

    def __call__(self, temperature: ArrayLike) -> np.ndarray:
        return np.full(np.shape(temperature), self.value)


@dataclass(frozen=True)
class PiecewiseLinear(Curve):
    at: list[float]
    values: list[float]
    form = "joined points"

    def __call__(self, temperature: ArrayLike) -> np.ndarray:
        return np.interp(np.asarray(temperature, float), self.at, self.values)

    @property
    def stops_at(self) -> float | None:
        return self.at[0] if self.at[0] not in self.points and self.values[0] == 0 else None


@dataclass(frozen=True)
class Fitted(Curve):
    """A rate of development. It is level above the warmest point: were it to fall to 0, none would ever die there."""

    low: float
    least: float = field(default=0.0, kw_only=True)

    @abstractmethod
    def _rate(self, temperature: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _text(self, stage: str, temperature: str) -> str: ...

    @abstractmethod
    def coefficients(self) -> list[Coefficient]: ...

    def __call__(self, temperature: ArrayLike) -> np.ndarray:
        return np.maximum(self.least, self._rate(np.clip(np.asarray(temperature, float), self.low, max(self.points))))

    def formula(self, stage: str) -> str:
        text = self._text(stage, f"min(temp, {max(self.points):g})")
        return f"max({self.least:g}, {text})" if self.least else text

    @property
    def stops_at(self) -> float | None:
        return None if self.least else self.low

    @property
    def misses(self) -> np.ndarray:
        """The fitted length of the stage over the measured one, less 1."""
        return np.array(list(self.points.values())) / np.maximum(self(list(self.points)), 1e-12) - 1


@dataclass(frozen=True)
class Line(Fitted):
    degree_days: float
    form = "straight line"

    def _rate(self, temperature: np.ndarray) -> np.ndarray:
        return (temperature - self.low) / self.degree_days

    def _text(self, stage: str, temperature: str) -> str:
        return f"max(0, {temperature} - {stage}_low) / {stage}_degree_days"

    def coefficients(self) -> list[Coefficient]:
        return [
            ("low", self.low, "°C", "lower temperature threshold"),
            ("degree_days", self.degree_days, "°C day", "length in degree-days"),
        ]


@dataclass(frozen=True)
class Briere(Fitted):
    """Brière, Pracros, Le Roux and Pierre 1999, Environmental Entomology 28:22."""

    high: float
    a: float
    form = "Brière curve"

    def _rate(self, temperature: np.ndarray) -> np.ndarray:
        return self.a * temperature * (temperature - self.low) * np.sqrt(self.high - temperature)

    def _text(self, stage: str, temperature: str) -> str:
        return f"briere({temperature}, {stage}_a, {stage}_low, {stage}_high)"

    def coefficients(self) -> list[Coefficient]:
        return [
            ("a", self.a, "", "scale of the Brière curve"),
            ("low", self.low, "°C", "lower temperature threshold"),
            ("high", self.high, "°C", "upper temperature threshold"),
        ]


def interpolated(points: Points) -> Curve:
    values = [rounded(value) for value in points.values()]
    return Constant(points, values[0]) if len(points) == 1 else PiecewiseLinear(points, list(points), values)


def development(rates: Points, coldest: float) -> Curve:
    """The closer of a Brière curve and a line, if either is close to every rate; otherwise the points, joined.

    Deaths come at the end of a stage. So if its survival is known at a `coldest` temperature below the rates, the
    stage goes on there, at no less than half of its slowest rate.
    """
    if len(rates) == 1:
        return interpolated(rates)
    least = rounded(min(rates.values()) / 2) if coldest < min(rates) else 0.0
    close = [fit for fit in (_line(rates), _briere(rates)) if fit and np.abs(fit.misses).max() <= CLOSE]
    if close:
        return replace(min(close, key=_residual_variance), least=least)
    at, values = list(rates), [rounded(rate) for rate in rates.values()]
    cold_end = _line(dict(list(rates.items())[:2]))
    if cold_end is None or cold_end.low >= at[0]:
        return PiecewiseLinear(rates, at, values)
    if least:
        return PiecewiseLinear(rates, [coldest, *at], [max(least, rounded(float(cold_end(coldest)))), *values])
    return PiecewiseLinear(rates, [cold_end.low, *at], [0.0, *values])


def _residual_variance(fit: Fitted) -> float:
    return float(np.sum(fit.misses**2)) / max(1, len(fit.points) - len(fit.coefficients()))


def _line(rates: Points) -> Line | None:
    """None unless warmth speeds development, from a threshold that an insect could have."""
    temperatures, values = np.array(list(rates.items())).T
    (slope, intercept), *_ = np.linalg.lstsq(np.column_stack([temperatures / values, 1 / values]), np.ones(len(rates)))
    if slope <= 0 or intercept >= 10 * slope:
        return None
    return Line(rates, round(float(-intercept / slope), 2), rounded(1 / slope))


def _briere(rates: Points) -> Briere | None:
    """None with under four points, since three coefficients can be made to fit any three."""
    temperatures, values = np.array(list(rates.items())).T
    coldest, warmest = temperatures[0], temperatures[-1]
    if len(rates) < 4 or coldest < 1:
        return None

    def log_scales(ends: np.ndarray) -> np.ndarray:
        """The scale that each point asks for. The best one is their geometric mean."""
        return np.log(values / Briere(rates, ends[0], ends[1], 1.0)(temperatures))

    best = optimize.least_squares(
        lambda ends: log_scales(ends) - log_scales(ends).mean(),
        [coldest / 2, warmest + 3],
        bounds=([0, warmest + 0.02], [coldest - 0.02, warmest + 30]),
    )
    ends = np.round(best.x, 2)
    return Briere(rates, float(ends[0]), float(ends[1]), rounded(np.exp(log_scales(ends).mean())))
