"""What a front end needs to show a scenario as the reports do."""

from pathlib import Path

from pestabm.plots.colours import species_colours
from pestabm.scenario.definition import Scenario
from pestabm.scenario.loading import load


def colours(scenario: Scenario | str | Path) -> dict[str, str]:
    """The colour that every figure gives each species."""
    return species_colours(load(scenario).model)


def equations(scenario: Scenario | str | Path) -> dict[str, str]:
    """Each species' rate of change, as the sum over the model's processes. A gain that is delayed says by how much."""
    model = load(scenario).model
    sums = {}
    for species in model.species:
        terms = []
        for process in model.file.process:
            if amount := process.change.get(species):
                rate = f"({process.rate})" if _is_sum(process.rate) else process.rate
                late = f" [at t - {process.delay}]" if process.delay and amount > 0 else ""
                terms.append(f"{'+' if amount > 0 else '-'} {f'{abs(amount)} * ' * (abs(amount) > 1)}{rate}{late}")
        sums[species] = " ".join(terms).removeprefix("+ ") or "0"
    return sums


def _is_sum(text: str) -> bool:
    """Whether it needs brackets to be a factor."""
    depth, outer = 0, ""
    for character in text:
        depth += (character == "(") - (character == ")")
        outer += character * (depth == 0)
    return any(mark in outer for mark in ("+", "-", "<", ">", "=", " and ", " or ", "not "))
