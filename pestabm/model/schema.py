"""The keys of a model file."""

from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field

from pestabm import limits
from pestabm.io.documents import FormulaText, NonNegative, Pair, Positive, Table, shorthand

Role = Literal["crop", "pest", "sterile", "enemy", "egg", "parasitoid", "other"]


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
