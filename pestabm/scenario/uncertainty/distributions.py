"""The entries of [uncertain], and the distributions that they stand for."""

import math
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from pestabm.io.documents import Bounded, Document, Positive, Table
from pestabm.wording import number, plural

DRAWS = "draws"  # the key that names a table of draws
FIXED = "fixed"  # in place of a distribution: the scenario's own value holds
_Z95 = 1.959963984540054
_FORMS = "{ low = 1, high = 2 }, { median = 1, factor = 2 } or { mean = 1, sd = 0.2 }"
_FURTHEST_CUT = 6  # standard deviations beyond the middle


class Distribution(Table):
    """Uniform, lognormal or normal, by its keys. `low` and `high` cut the last two off."""

    low: Bounded | None = None
    high: Bounded | None = None
    median: Annotated[float, Field(gt=0, le=1e30)] | None = None
    factor: Annotated[float, Field(le=1e6)] | None = None
    mean: Bounded | None = None
    sd: Annotated[float, Field(gt=0, le=1e30)] | None = None
    every: Positive | None = None
    source: str = ""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = {key for key in ("low", "high", "median", "factor", "mean", "sd") if getattr(self, key) is not None}
        if not is_complete(given):
            raise ValueError(f"expected {_FORMS}; found {' and '.join(sorted(given)) or 'none of these keys'}")
        if self.factor is not None and self.factor <= 1:
            raise ValueError(f"expected a 'factor' above 1, such as 2 for half to double; found {self.factor:g}")
        low, high = self.support
        if low >= high:
            raise ValueError(f"expected 'low' below 'high', found {low:g} and {high:g}")
        if self.kind != "uniform" and (self._cuts[0] > _FURTHEST_CUT or self._cuts[1] < -_FURTHEST_CUT):
            raise ValueError(f"'low' and 'high' cut off all of this {self.kind} distribution. Are the units alike?")
        return self

    @property
    def kind(self) -> Literal["uniform", "lognormal", "normal"]:
        return "lognormal" if self.median is not None else "uniform" if self.mean is None else "normal"

    @property
    def support(self) -> tuple[float, float]:
        """The least and the most that it can give, which may be infinite."""
        low, high = -math.inf if self.low is None else self.low, math.inf if self.high is None else self.high
        return (max(low, 0.0) if self.kind == "lognormal" else low), high

    @property
    def central(self) -> float:
        """The median, after any cut."""
        return float(f"{self.quantile(0.5):.12g}")

    @property
    def _scale(self) -> tuple[float, float]:
        """The mean and the standard deviation of the normal behind it."""
        if self.median is not None and self.factor is not None:
            return math.log(self.median), math.log(self.factor) / _Z95
        return self.mean or 0.0, self.sd or 1.0

    def _score(self, values: Any) -> Any:
        middle, spread = self._scale
        with np.errstate(all="ignore"):
            return ((np.log(values) if self.kind == "lognormal" else np.asarray(values, float)) - middle) / spread

    @cached_property
    def _cuts(self) -> tuple[float, float]:
        return float(self._score(self.support[0])), float(self._score(self.support[1]))

    @property
    def _tails(self) -> tuple[float, float, float]:
        """The normal's mass below the cuts, between them and above them."""
        below, above = (math.erfc(score / math.sqrt(2)) / 2 for score in (-self._cuts[0], self._cuts[1]))
        return below, 1 - below - above, above

    def quantile(self, shares: Any) -> Any:
        """The values below which these shares of the draws fall."""
        from scipy import special  # slow to import

        (low, high), shares = self.support, np.asarray(shares, float)
        if self.kind == "uniform":
            return low + shares * (high - low)
        (below, within, above), (middle, spread) = self._tails, self._scale
        left, right = below + shares * within, above + (1 - shares) * within
        values = middle + spread * np.where(left < right, special.ndtri(left), -special.ndtri(right))
        return np.clip(np.exp(values) if self.kind == "lognormal" else values, low, high)

    def log_density(self, values: Any) -> Any:
        """Normalized, and -inf outside the support."""
        (low, high), values = self.support, np.asarray(values, float)
        inside = (values >= low) & (values <= high)
        if self.kind == "uniform":
            return np.where(inside, -math.log(high - low), -np.inf)
        density = -(self._score(values) ** 2) / 2 - math.log(self._scale[1] * self._tails[1] * math.sqrt(2 * math.pi))
        if self.kind == "lognormal":
            inside &= values > 0
            density = density - np.log(np.where(inside, values, 1))
        return np.where(inside, density, -np.inf)

    def describe(self, time_unit: str) -> str:
        low, high = map(number, self.support if self.kind == "uniform" else self.quantile([0.025, 0.975]).tolist())
        text = f"median {number(self.central)}, 95% within {low} to {high}"
        text = f"evenly from {low} to {high}" if self.kind == "uniform" else text
        text = text if self.every is None else f"{text}, afresh every {self.every:g} {plural(time_unit)}"
        return f"{text} ({self.source})" if self.source else text


def is_complete(keys: Any) -> bool:
    """Whether these keys make a distribution."""
    shape = set(keys) - {"low", "high", "every", "source"}
    return shape in ({"median", "factor"}, {"mean", "sd"}) or (not shape and {"low", "high"} <= set(keys))


def flattened(table: Any, above: str = "") -> Any:
    """TOML turns `dispersal.sterile = {…}` into nested tables; this turns them back."""
    if not isinstance(table, dict):
        return table
    flat: Document = {}
    for key, entry in table.items():
        nested = isinstance(entry, dict) and entry and all(isinstance(it, dict) or it == FIXED for it in entry.values())
        flat |= flattened(entry, f"{above}{key}.") if nested else {f"{above}{key}": entry}
    return flat


def _entry(value: Any) -> Any:
    if isinstance(value, dict):
        return value
    raise ValueError(f'expected {_FORMS}, or "{FIXED}"; found {value!r}')


class UncertainTable(Table):
    """[uncertain], sorted into its three kinds of entry by `sorted_entries`."""

    draws: str | None = None
    fixed: list[str] = Field(default_factory=list)
    distributions: dict[str, Annotated[Distribution, BeforeValidator(_entry)]] = Field(default_factory=dict)


def sorted_entries(table: Any) -> Any:
    if not isinstance(table, dict):
        return table
    entries = {key: entry for key, entry in table.items() if key != DRAWS}
    return {
        DRAWS: table.get(DRAWS),
        "fixed": [key for key, entry in entries.items() if entry == FIXED],
        "distributions": {key: entry for key, entry in entries.items() if entry != FIXED},
    }
