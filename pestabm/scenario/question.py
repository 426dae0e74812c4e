"""The `[optimize]` table, which asks one of three questions."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from pestabm.io.documents import FormulaText, NonNegative, Pair, Positive, Share, Table

Method = Literal["control", "feedback", "search"]

# The keys that ask each question, and those that may stand beside them.
_KEYS: dict[Method, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "control": (("controls",), ("minimize", "every")),
    "feedback": (("hold",), ("release", "state_weight", "release_weight", "unit_cost")),
    "search": (("smallest", "choose"), ("goal", "chance", "minimize")),
}


def _rising(bounds: list[float]) -> list[float]:
    if bounds[0] > bounds[1]:
        raise ValueError(f"expected the lower bound first, found [{bounds[0]:g}, {bounds[1]:g}]")
    return bounds


Bounds = Annotated[Pair, AfterValidator(_rising)]


class Question(Table):
    minimize: FormulaText | None = None
    controls: dict[str, Bounds] = Field(default_factory=dict)
    every: Positive | None = None
    hold: Annotated[dict[str, NonNegative], Field(max_length=1)] = Field(default_factory=dict)
    release: str | None = None
    state_weight: Positive | dict[str, NonNegative] = 0.01
    release_weight: Positive = 1.0
    unit_cost: NonNegative = 0.0
    goal: FormulaText | None = None
    chance: Share = 0.95
    smallest: Annotated[dict[str, Bounds], Field(max_length=1)] = Field(default_factory=dict)
    choose: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(default_factory=dict)

    @property
    def method(self) -> Method:
        return self._methods()[0]

    def _methods(self) -> list[Method]:
        return [method for method, (asking, _) in _KEYS.items() if any(getattr(self, key) for key in asking)]

    @model_validator(mode="after")
    def _one_question(self) -> Self:
        if len(self._methods()) != 1:
            raise ValueError(
                "expected one question: 'controls' (optimal control), 'hold' (feedback), "
                "or 'smallest' and 'choose' (a search among runs)"
            )
        asking, beside = _KEYS[self.method]
        for key in sorted(self.model_fields_set - {*asking, *beside}):
            raise ValueError(f"'{key}' has no meaning beside '{asking[0]}', which takes: {', '.join(beside)}")
        for key, needed in (("controls", "minimize"), ("hold", "release"), ("smallest", "goal")):
            if getattr(self, key) and getattr(self, needed) is None:
                raise ValueError(f"'{key}' needs '{needed}'")
        if self.choose and self.goal is None and self.minimize is None:
            raise ValueError("'choose' needs a 'goal' to meet or something to 'minimize'")
        return self


def asks_anew(keys: set[str], question: Question) -> bool:
    """Whether these keys put another question than the file does, so that they replace its table."""
    return any(keys.intersection(asking) for method, (asking, _) in _KEYS.items() if method != question.method)
