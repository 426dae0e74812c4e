"""The keys of an [[action]] and of an [[arrival]]."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pestabm.io.documents import FormulaText, NonNegative, Positive, Share, Table, one_or_many, require_one_of
from pestabm.scenario.shapes import AroundTraps, Everywhere, Where


class ActionTable(Table):
    name: str = ""
    at: Annotated[list[NonNegative], one_or_many(), Field(min_length=1)] | None = None
    start: NonNegative | None = None
    every: Positive | None = None
    until: NonNegative | None = None
    when: FormulaText | None = None
    where: Where = Everywhere()
    unit_cost: NonNegative = 0.0

    @model_validator(mode="after")
    def _one_schedule(self) -> Self:
        if self.at is not None and (self.start, self.every, self.until) != (None, None, None):
            raise ValueError("expected either 'at', or 'start', 'every' and 'until', not both")
        if self.until is not None and self.until < (self.start or 0):
            raise ValueError(f"'until' ({self.until:g}) is before 'start' ({self.start:g})")
        lasts = self.every or self.when or getattr(self, "rate", None) or isinstance(self.where, AroundTraps)
        if self.until is not None and not lasts:
            raise ValueError("'until' needs 'every', the time between repeats")
        return self


class Release(ActionTable):
    kind: Literal["release"]
    species: str
    number: NonNegative | None = None
    density: NonNegative | None = None
    rate: FormulaText | None = None
    effectiveness: Share = 1.0

    @model_validator(mode="after")
    def _one_amount(self) -> Self:
        require_one_of(self, "number", "density", "rate")
        if self.rate is not None and (self.at or (self.every and not self.when)):
            raise ValueError("a 'rate' release runs from 'start' to 'until'; for pulses give 'number' or 'density'")
        return self


class Spray(ActionTable):
    kind: Literal["spray"]
    kill: Annotated[dict[str, Share], Field(min_length=1)]
    effectiveness: Share = 1.0
    half_life: Positive | None = None
    residue: dict[str, Share] | None = None

    @property
    def lingering(self) -> dict[str, float]:
        """The share of each species that a fresh residue would kill in one unit of time."""
        shares = (self.kill if self.residue is None else self.residue) if self.half_life else {}
        return {name: share * self.effectiveness for name, share in shares.items() if share * self.effectiveness}

    @model_validator(mode="after")
    def _finite_residue(self) -> Self:
        if self.residue is not None and self.half_life is None:
            raise ValueError("'residue' needs 'half_life'")
        if 1 in self.lingering.values():
            raise ValueError("a residue that kills all would never fade. Give 'residue' shares below 1.")
        return self


class Set(ActionTable):
    kind: Literal["set"]
    to: Annotated[dict[str, NonNegative], Field(min_length=1)]


class Trap(ActionTable):
    kind: Literal["trap"]
    catch: Annotated[dict[str, NonNegative], Field(min_length=1)]
    removes: bool = True

    @model_validator(mode="after")
    def _read_on_a_schedule(self) -> Self:
        if self.when is not None or (self.at is None and self.every is None):
            raise ValueError("traps are read on a schedule: expected 'every' or 'at', and no 'when'")
        if "where" not in self.model_fields_set:
            raise ValueError("expected 'where' the traps stand, such as { shape = \"grid\", spacing = 20 }")
        return self


class Arrival(Release):
    """Insects that come by themselves: to the untreated field too, and at no cost."""

    kind: Literal["release"] = "release"
    spots: Annotated[int, Field(ge=1)] | None = None
    group: Annotated[int, Field(ge=1, le=1_000_000)] = 1

    @model_validator(mode="after")
    def _not_planned(self) -> Self:
        for key in sorted(self.model_fields_set & {"kind", "when", "unit_cost", "effectiveness"}):
            raise ValueError(f"'{key}' is for actions, and an arrival is no part of the plan")
        if self.spots and self.rate is not None:
            raise ValueError(
                "those that arrive at a 'rate' come to random spots already; 'group' makes them come together"
            )
        if self.group > 1 and self.rate is None:
            raise ValueError("'group' goes with 'rate'; 'spots' puts a 'number' in random cells")
        return self


AnyAction = Release | Spray | Set | Trap
