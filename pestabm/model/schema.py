"""The keys of a model file."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from pestabm import limits
from pestabm.io.documents import Bounded, FormulaText, NonNegative, Pair, Positive, Table, require_one_of, shorthand

# A model may read these without declaring them, and then its scenario must supply them.
TEMP, TEMP_MIN, TEMP_MAX, DAY_OF_YEAR, DAY_LENGTH = "temp", "temp_min", "temp_max", "day_of_year", "day_length"
WEATHER_UNITS = {TEMP: "°C", TEMP_MIN: "°C", TEMP_MAX: "°C", "rain": "mm", "humidity": "%"}
WEATHER_UNITS |= {DAY_OF_YEAR: "", DAY_LENGTH: "hours"}

Role = Literal["crop", "pest", "sterile", "enemy", "egg", "parasitoid", "other"]


_STATUSES = ("published", "borrowed", "illustrative", "fitted", "weather")
_USUAL_WORDS = {"predator": "enemy", "prey": "pest", "host": "pest", "plant": "crop", "parasite": "parasitoid"}


def _not_a_usual_word(role: Any) -> Any:
    if isinstance(role, str) and role in _USUAL_WORDS:
        raise ValueError(
            f"found '{role}'. Did you mean '{_USUAL_WORDS[role]}'? Expected one of: {', '.join(get_args(Role))}."
        )
    return role


def _not_a_yield(change: Any) -> Any:
    if isinstance(change, float) and change % 1:
        raise ValueError(
            f"expected a whole number, found {change:g}. For a yield, add a process with a change of 1 at that share of the rate."
        )
    return change


def _whole_shape(shape: Any) -> Any:
    if isinstance(shape, float) and shape % 1:
        raise ValueError(f"expected a whole number, found {shape:g}. Round it: the shape is about (mean / sd)².")
    return shape


class Species(Table):
    role: Annotated[Role, BeforeValidator(_not_a_usual_word)] = "other"
    initial: NonNegative = 0.0
    damage_threshold: NonNegative | None = None
    meaning: str = ""


class Parameter(Table):
    value: float
    unit: str = ""
    meaning: str = ""
    range: Pair | None = None
    source: str = ""

    @property
    def status(self) -> str:
        """The word with which `source` begins, in small letters, such as "published" or "illustrative"."""
        return next((word for word in _STATUSES if self.source.casefold().startswith(word)), "")


class Curve(Table):
    of: FormulaText
    at: Annotated[list[Bounded], Field(max_length=limits.CURVE_POINTS)]
    values: list[Bounded]
    smooth: bool = False
    unit: str = ""
    meaning: str = ""
    source: str = ""

    @model_validator(mode="after")
    def _one_value_at_each(self) -> Self:
        if len(self.at) != len(self.values):
            raise ValueError(f"'at' has {len(self.at)} numbers and 'values' has {len(self.values)}. Give one for each.")
        if len(self.at) < 2:
            raise ValueError("a curve needs two points or more. For a constant, write the number alone.")
        for earlier, later in pairwise(self.at):
            if later - earlier < 1e-30:
                raise ValueError(f"'at' must rise, and {later:g} follows {earlier:g}. Sort the points, each once.")
        return self

    def __str__(self) -> str:
        points = ", ".join(f"{value:g} at {at:g}" for at, value in zip(self.at, self.values, strict=True))
        text = f"{'a spline' if self.smooth else 'straight lines'} in {self.of}, through {points}"
        return f"{text} ({self.source})" if self.source else text


FormulaOrCurve = Annotated[
    Annotated[FormulaText, Tag("#text")] | Annotated[Curve, Tag("#curve")],
    Discriminator(lambda value: "#curve" if isinstance(value, dict | Curve) else "#text"),
]


class Daily(Table):
    start: FormulaText = "0"
    next: FormulaText | None = None
    sum: FormulaText | None = None
    days: Annotated[int, Field(ge=1, le=100_000)] | None = None
    unit: str = ""
    meaning: str = ""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        require_one_of(self, "next", "sum")
        if self.next is not None and self.days is not None:
            raise ValueError("'days' goes with 'sum', and not with 'next'")
        return self


class Output(Table):
    formula: FormulaText
    unit: str = ""
    meaning: str = ""


class ProcessTable(Table):
    name: Annotated[str, Field(min_length=1)]
    rate: FormulaText
    change: Annotated[
        dict[str, Annotated[int, Field(ge=-1_000_000, le=1_000_000), BeforeValidator(_not_a_yield)]],
        Field(min_length=1),
    ]
    delay: FormulaText | None = None
    actor: str | None = None
    becomes: bool = True
    shape: Annotated[int, Field(ge=1, le=limits.SHAPE), BeforeValidator(_whole_shape)] | None = None

    def describe_change(self) -> str:
        change = ", ".join(f"{name} {amount:+d}" for name, amount in self.change.items()).replace("-", "−")
        if self.shape is not None:
            return f"{change}; shape {self.shape}"
        return change if self.delay is None else f"{change}; gains after {self.delay}"


class Defaults(Table):
    duration: Positive = 100.0
    area: Positive | None = None
    output_every: Positive | None = None


class ModelFile(Table):
    format: int
    title: str = ""
    description: str = ""
    references: list[str] = Field(default_factory=list)
    time_unit: str = "day"
    unit_area: Positive = 1.0
    species: Annotated[
        dict[str, Annotated[Species, shorthand("initial")]], Field(min_length=1, max_length=limits.SPECIES)
    ]
    parameters: dict[str, Annotated[Parameter, shorthand("value")]] = Field(default_factory=dict)
    formulas: dict[str, FormulaOrCurve] = Field(default_factory=dict)
    daily: dict[str, Daily] = Field(default_factory=dict)
    equations: dict[str, FormulaText] = Field(default_factory=dict)
    outputs: dict[str, Annotated[Output, shorthand("formula")]] = Field(default_factory=dict)
    process: Annotated[list[ProcessTable], Field(max_length=limits.PROCESSES)] = Field(default_factory=list)
    defaults: Defaults = Field(default_factory=Defaults)
