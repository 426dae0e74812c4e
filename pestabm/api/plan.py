"""What `optimize` returns, whichever question it was asked."""

from abc import abstractmethod
from typing import Any, ClassVar

from pestabm.api.findings import Findings
from pestabm.scenario.definition import Scenario

PLAN_FILE = "plan.toml"


class Plan(Findings):
    """`scenario` is the plan, ready to run, and `objective` is the value that was made least."""

    _stem = "optimize"
    method: ClassVar[str]

    def __init__(self, scenario: Scenario, objective: float, notes: list[str]) -> None:
        self.scenario = scenario
        self.objective = objective
        self.notes = notes

    @abstractmethod
    def summary(self) -> str:
        """The answer in a few sentences."""

    def to_dict(self) -> dict[str, Any]:
        return {"method": self.method, "objective": self.objective, "summary": self.summary(), "notes": self.notes}

    def _files(self) -> dict[str, bytes]:
        return super()._files() | self.scenario.files(PLAN_FILE)

    def __repr__(self) -> str:
        return "\n".join([self.summary(), *self.notes])
