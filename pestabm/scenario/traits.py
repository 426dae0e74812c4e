"""The `[agents]` table: what only individuals can have."""

import re
from typing import Annotated

from pydantic import Field

from pestabm import limits
from pestabm.io.documents import FormulaText, NonNegative, Positive, Share, Table, one_or_many
from pestabm.model.definition import PEST_ROLES, Model
from pestabm.model.formula import Formula, parse

AGE, RELEASED, FROM = "age", "released", "from_"  # what a factor sees of an individual

Names = Annotated[list[str], one_or_many(), Field(min_length=1)]


def origin_name(label: str) -> str:
    """The name that is 1, in a factor, for those that this release brought."""
    return FROM + re.sub(r"\W+", "_", label)


class Resistance(Table):
    frequency: Share
    species: Names | None = None
    sprays: Names | None = None
    protection: Share = 1.0
    dominance: Share = 0.5
    cost: Share = 0.0
    released_frequency: Share | None = None
    arriving_frequency: Share | None = None

    def carriers(self, model: Model) -> list[str]:
        return list(dict.fromkeys(self.species or model.with_role(*PEST_ROLES)))


class Search(Table):
    strength: Annotated[NonNegative, Field(le=100)]
    prey: Names | None = None

    def sought(self, model: Model) -> list[str]:
        return list(dict.fromkeys(self.prey or model.with_role(*PEST_ROLES)))


class AgentSettings(Table):
    step: Positive | None = None
    factors: dict[str, FormulaText] = Field(default_factory=dict)
    stage_shapes: dict[str, Annotated[float, Field(ge=0.1, le=1e6)]] = Field(default_factory=dict)
    resistance: Resistance | None = None
    search: dict[str, Search] = Field(default_factory=dict)
    sample: Annotated[int, Field(ge=0, le=limits.SAMPLE)] = 0
    recaptures: bool = False

    @property
    def traits(self) -> list[str]:
        """The keys in use that change what happens."""
        return [f"agents.{key}" for key in ("factors", "stage_shapes", "resistance", "search") if getattr(self, key)]

    @property
    def exclusive(self) -> list[str]:
        """The keys in use that no other engine can honour."""
        return [*self.traits, *(f"agents.{key}" for key in ("sample", "recaptures") if getattr(self, key))]

    @property
    def formulas(self) -> list[Formula]:
        return [parse(text) for text in self.factors.values()]
