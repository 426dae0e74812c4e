"""One kind of event."""

from dataclasses import dataclass

from pestabm.model.formula import Formula


@dataclass(frozen=True)
class Process:
    name: str
    rate: Formula
    change: dict[str, int]
    delay: Formula | None = None
    actors: tuple[str, ...] = ()  # none: the gains are immigrants; several: the file does not say which
    becomes: str | None = None
    # A term of an equation that changes sign is two processes, whose rates have a corner there. This is the whole term
    # for one of them and 0 for the other, which gives the same ODE with no corner.
    signed_rate: Formula | None = None

    @property
    def ends_stage(self) -> bool:
        """Whether it takes away its one actor, and nothing else."""
        losses = {name: amount for name, amount in self.change.items() if amount < 0}
        return len(self.actors) == 1 and losses == {self.actors[0]: -1}

    @property
    def smooth_rate(self) -> Formula:
        return self.signed_rate or self.rate
