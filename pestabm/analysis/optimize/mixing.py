"""What is lost when a plan for a field is worked out on one well-mixed cell."""

from pestabm.scenario.definition import Scenario
from pestabm.scenario.shapes import MostInfested


def mixing_notes(scenario: Scenario) -> list[str]:
    if scenario.field.cells == 1:
        return []
    notes = [
        "The plan was worked out on one well-mixed cell, with every population and action spread evenly over it, and "
        "is written for the scenario's own field. --replay ode shows what the layout changes."
    ]
    if scenario.field.edge == "open" and scenario.move_rates.any():
        notes.append("Losses over the open edge are left out.")
    for action in scenario.actions:
        partial = len(action.cells) < scenario.field.cells or isinstance(action.table.where, MostInfested)
        if action.table.kind == "set" and partial:
            notes.append(
                f"Action '{action.label}' sets only part of the field. On one cell it sets everything if it covers "
                "half or more, and otherwise nothing."
            )
    return notes
