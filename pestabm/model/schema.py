"""The keys of a model file."""

from typing import Annotated, Literal

from pydantic import Field

from pestabm import limits
from pestabm.io.documents import FormulaText, NonNegative, Pair, Positive, Table, shorthand

Role = Literal["crop", "pest", "sterile", "enemy", "egg", "parasitoid", "other"]


class Species(Table):
    role: Role = "other"
    initial: NonNegative = 0.0
    damage_threshold: NonNegative | None = None
    meaning: str = ""


class Parameter(Table):
    value: float
    unit: str = ""
    meaning: str = ""
    range: Pair | None = None
    source: str = ""


class ProcessTable(Table):
    name: Annotated[str, Field(min_length=1)]
    rate: FormulaText
    change: Annotated[dict[str, Annotated[int, Field(ge=-1_000_000, le=1_000_000)]], Field(min_length=1)]
    delay: FormulaText | None = None
    actor: str | None = None
    becomes: bool = True


class Defaults(Table):
    duration: Positive = 100.0
    area: Positive | None = None
    output_every: Positive | None = None


class ModelFile(Table):
    format: int
    title: str = ""
    description: str = ""
    time_unit: str = "day"
    unit_area: Positive = 1.0
    species: Annotated[
        dict[str, Annotated[Species, shorthand("initial")]], Field(min_length=1, max_length=limits.SPECIES)
    ]
    parameters: dict[str, Annotated[Parameter, shorthand("value")]] = Field(default_factory=dict)
    formulas: dict[str, FormulaText] = Field(default_factory=dict)
    process: Annotated[list[ProcessTable], Field(max_length=limits.PROCESSES)] = Field(default_factory=list)
    defaults: Defaults = Field(default_factory=Defaults)
