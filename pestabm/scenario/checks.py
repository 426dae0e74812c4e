"""What can be wrong with a scenario as a whole, once each of its tables has been read."""

from typing import TYPE_CHECKING

from pestabm import limits
from pestabm.errors import InputError, did_you_mean, located, require_known
from pestabm.scenario.action_tables import Arrival, Release, Set
from pestabm.scenario.actions import WILD
from pestabm.scenario.trait_checks import check_traits
from pestabm.scenario.traps import catch_names

if TYPE_CHECKING:
    from pestabm.scenario.definition import Scenario


def check_size(scenario: "Scenario") -> None:
    """Before anything is laid out on the field."""
    file, cells = scenario.file, scenario.field.cells
    tables = [*file.action, *file.arrival]
    if len(tables) > limits.ACTIONS:
        raise InputError(f"action: {len(tables):,} actions and arrivals is above the limit of {limits.ACTIONS:,}")
    layers = len(scenario.species) + len(tables) + len(file.parameters) + sum(map(len, file.initial.values()))
    if cells * layers > limits.LAYERED_CELLS:
        raise InputError(
            f"field: {cells:,} cells for each of {layers:,} species, starting populations, parameters and actions is "
            f"above the limit of {limits.LAYERED_CELLS:,} in all. Use larger cells."
        )
    spans = [min(table.until or scenario.duration, scenario.duration) - (table.start or 0) for table in tables]
    firings = [max(span, 0) / table.every for span, table in zip(spans, tables, strict=True) if table.every]
    if (
        total := sum(count for count in firings if count <= limits.FIRINGS)
    ) > limits.ALL_FIRINGS:  # a larger one is named later
        raise InputError(f"action: {total:,.0f} firings in all is above the limit of {limits.ALL_FIRINGS:,}")


def check_species_keys(scenario: "Scenario") -> None:
    for section in ("initial", "dispersal", "damage_threshold"):
        with located(section):
            for name in getattr(scenario.file, section):
                require_known(name, scenario.species, "species")


def check_whole(scenario: "Scenario") -> None:
    check_traits(scenario)
    _parameters_are_used(scenario)
    _conditions(scenario)
    _labels(scenario)
    _amounts(scenario)
    _observations(scenario)


def _parameters_are_used(scenario: "Scenario") -> None:
    used = scenario.used_parameters()
    for name in scenario.file.parameters:
        if name not in used:
            raise InputError(
                f"parameters.{name}: the model has no such parameter, and no formula in this file uses it. "
                + did_you_mean(name, scenario.model.parameters)
            )


def _conditions(scenario: "Scenario") -> None:
    if sum(action.watched for action in scenario.actions) > limits.CONDITIONS:
        raise InputError(f"action: more than {limits.CONDITIONS} actions have 'when' without a schedule")
    for name in set(catch_names(scenario.file.action)) & {*scenario.model.names, *scenario.parameters.described}:
        raise InputError(f"action: traps give the name '{name}' to their catch, and it is taken. Rename the other.")
    for number, action in enumerate(scenario.actions, start=1):
        for name in scenario.parameters.local.intersection(scenario.model.reads(action.when)) if action.when else ():
            raise InputError(
                f"action.{number}.when: '{name}' differs from cell to cell, and 'when' sees the whole field"
            )


def _labels(scenario: "Scenario") -> None:
    labels = [action.label for action in (*scenario.actions, *scenario.arrivals)]
    taken = [WILD, *labels, *(process.name for process in scenario.model.processes)]
    for key, actions in (("action", scenario.actions), ("arrival", scenario.arrivals)):
        for number, action in enumerate(actions, start=1):
            if taken.count(action.label) > 1:
                raise InputError(
                    f"{key}.{number}: the name '{action.label}' is taken, by another action, a process or the wild insects"
                )


def _amounts(scenario: "Scenario") -> None:
    def require_countable(key: str, number: float | None, density: float | None, cells: int) -> None:
        individuals = number or (density or 0) * scenario.cell_units * cells
        if individuals > limits.INDIVIDUALS:
            raise InputError(f"{key}: {individuals:.3g} individuals is above the limit of {limits.INDIVIDUALS:g}")

    start = scenario.starting_density().sum(axis=1) * scenario.cell_units
    for name, individuals in zip(scenario.species, start, strict=True):
        require_countable(f"initial.{name}", individuals, None, 0)
    if scenario.file.ceiling and start.sum() > scenario.file.ceiling:
        raise InputError(f"ceiling: expected more than the {start.sum():,.0f} individuals that the field starts with")
    for key, actions in (("action", scenario.actions), ("arrival", scenario.arrivals)):
        for number, action in enumerate(actions, start=1):
            table, cells = action.table, len(action.cells)
            if isinstance(table, Arrival) and (table.spots or 0) > cells:
                raise InputError(f"{key}.{number}.spots: expected at most the {cells:,} cell(s) that 'where' covers")
            if isinstance(table, Release):
                require_countable(f"{key}.{number}", table.number, table.density, cells)
            elif isinstance(table, Set):
                require_countable(f"{key}.{number}", None, max(table.to.values()), cells)
    if len(scenario.traps) > limits.TRAPS:
        raise InputError(f"action: traps in {len(scenario.traps):,} cells is above the limit of {limits.TRAPS:,}")


def _observations(scenario: "Scenario") -> None:
    observations = scenario.file.observations
    with located("observations"):
        for name, values in observations.items():
            require_known(name, ["time", *scenario.species], "species")
            if len(values) != len(observations.get("time", [])):
                raise InputError(f"expected a list 'time' as long as the list '{name}'")
