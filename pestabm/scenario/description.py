"""A scenario's inputs in words, as tables for the report and for notebooks."""

from collections.abc import Sequence
from typing import Any

from pestabm.scenario.actions.base import Action
from pestabm.scenario.field.shapes import Points, Shape
from pestabm.scenario.meanings import full_name
from pestabm.scenario.resolved import Placed, ResolvedScenario, density_of
from pestabm.scenario.schema import Placement
from pestabm.scenario.uncertainty.unknowns import WEATHER_YEAR
from pestabm.wording import counted, number, plural

Tables = dict[str, tuple[list[str], Sequence[Sequence[str]]]]  # by name: the headings, and the rows


def input_tables(scenario: ResolvedScenario) -> Tables:
    def described(action: Action) -> list[str]:
        return [action.label, action.table.describe(action), describe_timing(action, scenario), describe_cells(action)]

    def start(species: str) -> str:
        return " and ".join(
            f"{describe_amount(placement, scenario)}, {describe_place(placement.where)}"
            for name, placement, _ in scenario.placements
            if name == species
        )

    actions = [[*described(action), action.table.describe_price()] for action in scenario.actions]
    species = [
        (name, each.role, start(name), describe_movement(name, scenario))
        for name, each in scenario.model.species.items()
    ]
    parameters = [
        (name, describe_value(name, scenario), each.unit, each.meaning, each.source)
        for name, each in scenario.parameters.described.items()
    ]
    unknowns = [(full_name(scenario, key), drawn) for key, drawn in describe_unknowns(scenario).items()]
    return {
        "actions": (["Action", "What", "When", "Where (m)", "Unit cost"], actions),
        "arrivals": (["Arrival", "What", "When", "Where (m)"], [*map(described, scenario.arrivals)]),
        "species": (["Species", "Role", "At the start", "Movement"], species),
        "unknowns": (["Unknown", "Drawn"], unknowns),
        "parameters": (["Name", "Value", "Unit", "Meaning", "Source"], parameters),
    }


def describe_action(action: Action, scenario: ResolvedScenario, brief: bool = False) -> str:
    """What, when and where, as an order. A `brief` one counts its points, and does not list them."""
    place, where = describe_cells(action) if scenario.field.cells > 1 else "", action.table.where
    if brief and place and isinstance(where, Points) and not (action.timetable and len(action.timetable.places)):
        place = f"at {counted(len(where.points(scenario.field)), 'point')}"
    return ", ".join(filter(None, [action.table.describe(action), describe_timing(action, scenario), place]))


def _setting(value: Any) -> str:
    if isinstance(value, list):
        shown = ", ".join(map(_setting, value[:6])) + (", …" if len(value) > 6 else "")
        return shown if isinstance(value[0], str) else f"({shown})"
    return f"{value:g}" if isinstance(value, float) else str(value)


def describe_place(shape: Shape) -> str:
    keys = shape.model_dump(exclude_unset=True, exclude={"crs"})
    name = keys.pop("shape", "everywhere").replace("_", " ")
    return f"{name}: {'; '.join(f'{key} {_setting(value)}' for key, value in keys.items())}" if keys else name


def describe_cells(action: Action) -> str:
    where, timetable = describe_place(action.table.where), action.timetable
    if timetable is None or not len(timetable.places):
        return where
    listed = f"the file's places, in {counted(len(timetable.places), 'cell')}"
    return f"{listed}; rows with none: {where}" if timetable.uses_where else listed


def describe_amount(table: Placement, scenario: ResolvedScenario) -> str:
    if table.file is not None:
        density = density_of(Placed("", table, table.where.cells(scenario.field)), scenario.field, scenario.cell_units)
        return f"{number(density.min())} to {number(density.max())} {scenario.model.density_unit}, from {table.file}"
    if table.number is not None:
        return number(table.number)
    return f"{number(table.density or 0)} {scenario.model.density_unit}"


def describe_timing(action: Action, scenario: ResolvedScenario) -> str:
    table, unit = action.table, scenario.model.time_unit
    span = f"from {unit} {table.start or 0:g} to {scenario.duration if table.until is None else table.until:g}"
    if table.every:
        schedule = f"every {table.every:g} {plural(unit)} {span}"
    elif action.timetable and table.at is None:
        schedule = f"at {counted(len(action.times), 'time')}, from {getattr(table, 'file', 'a list')}"
    elif table.at is None and len(action.times) > 1 and action.rate is None:
        schedule = f"at each reading of the traps {span}"
    elif action.watched or action.rate is not None:
        schedule = span
    else:
        schedule = f"on {unit} {', '.join(f'{time:g}' for time in table.at or [table.start or 0])}"
    if table.when is None:
        return schedule
    return f"{schedule}, {'as soon as' if action.watched else 'if'} {table.when}"


def describe_unknowns(scenario: ResolvedScenario) -> dict[str, str]:
    """How each is drawn, by key."""
    uncertainty = scenario.uncertainty
    described = {key: each.describe(scenario.model.time_unit) for key, each in uncertainty.distributions.items()}
    for key, column in uncertainty.columns.items():
        low, high = map(number, uncertainty.quantile(key, [0.025, 0.975]))
        described[key] = f"{counted(len(column), 'row')} of {scenario.file.uncertain.draws}, 95% within {low} to {high}"
    if years := uncertainty.years:
        span = f"{years[0]} to {years[-1]}" if years[-1] - years[0] == len(years) - 1 else ", ".join(map(str, years))
        described[WEATHER_YEAR] = f"one of {span}"
    return described


def describe_value(name: str, scenario: ResolvedScenario) -> str:
    if name in map(scenario.uncertainty.parameter_of, scenario.uncertainty.keys):
        return "uncertain"
    if name in scenario.parameters.formulas:
        return str(scenario.file.parameters[name].formula)
    if (cells := scenario.parameters.maps.get(name)) is not None:
        return f"{cells.min():.4g} to {cells.max():.4g}, from {scenario.file.parameters[name].file}"
    if name in scenario.parameters.steps:
        values = scenario.parameters.steps[name][1]
        return f"{min(values):.4g} to {max(values):.4g}, in {len(values)} steps"
    return f"{scenario.parameters.described[name].value:g}"


def describe_movement(name: str, scenario: ResolvedScenario) -> str:
    table, unit = scenario.file.dispersal.get(name), scenario.model.time_unit
    if table is None:
        return "stays put"
    parts = [f"diffuses {table.diffusion:g} m² per {unit}"] if table.diffusion else []
    if any(table.drift):
        parts.append(f"drifts {table.drift[0]:g} m east and {table.drift[1]:g} m north per {unit}")
    if flights := table.flights:
        parts.append(f"{flights.rate:g} flights per {unit}, of {flights.distance:g} m on average")
    return "; ".join(parts) or "stays put"
