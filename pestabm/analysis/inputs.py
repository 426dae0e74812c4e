"""A scenario's inputs in words."""

from typing import Any

from pestabm.analysis.wording import counted, number, percent, plural
from pestabm.model.schema import ProcessTable
from pestabm.scenario.action_tables import Arrival, Release, Spray, Trap
from pestabm.scenario.actions import Action
from pestabm.scenario.definition import Scenario
from pestabm.scenario.schema import Placement
from pestabm.scenario.shapes import Shape
from pestabm.scenario.start import Placed, density_of


def _setting(value: Any) -> str:
    if isinstance(value, list):
        shown = ", ".join(map(_setting, value[:6])) + (", …" if len(value) > 6 else "")
        return shown if isinstance(value[0], str) else f"({shown})"
    return f"{value:g}" if isinstance(value, float) else str(value)


def describe_place(shape: Shape) -> str:
    keys = shape.model_dump(exclude_unset=True, exclude={"crs"})
    name = keys.pop("shape", "everywhere").replace("_", " ")
    return f"{name}: {'; '.join(f'{key} {_setting(value)}' for key, value in keys.items())}" if keys else name


def describe_amount(table: Release | Placement, scenario: Scenario) -> str:
    if isinstance(table, Placement) and table.file is not None:
        density = density_of(Placed("", table, table.where.cells(scenario.field)), scenario.field, scenario.cell_units)
        return f"{number(density.min())} to {number(density.max())} {scenario.model.density_unit}, from {table.file}"
    return (
        number(table.number)
        if table.number is not None
        else f"{number(table.density or 0)} {scenario.model.density_unit}"
    )


def describe_effect(action: Action, scenario: Scenario) -> str:
    table, model = action.table, scenario.model
    if isinstance(table, Release):
        amount = (
            f"at {table.rate} {model.density_unit} and {model.time_unit}"
            if table.rate
            else describe_amount(table, scenario)
        )
        if isinstance(table, Arrival):
            spread = f", in {counted(table.spots, 'random cell')}" if table.spots else ""
            return f"{table.species}, {amount}{spread}{f', in groups of {table.group}' * (table.group > 1)}"
        share = f"; {percent(table.effectiveness)} establish" if table.effectiveness < 1 else ""
        return f"release {table.species}, {amount}{share}"
    if isinstance(table, Spray):
        kills = ", ".join(f"{percent(kill * table.effectiveness)} of {name}" for name, kill in table.kill.items())
        residue = ", ".join(f"{percent(kill)} of {name}" for name, kill in table.lingering.items())
        if residue:
            return f"kill {kills}; the residue kills {residue} a {model.time_unit}, with a half-life of {table.half_life:g}"
        return f"kill {kills}"
    if isinstance(table, Trap):
        swept = ", ".join(f"{name} from {area:g} m²" for name, area in table.catch.items())
        count = counted(int(table.where.counts(scenario.field).sum()), "trap")
        return f"{count}, each {'catching' if table.removes else 'counting'} {swept} a {model.time_unit}"
    return "set " + ", ".join(f"{name} to {level:g}" for name, level in table.to.items()) + f" {model.density_unit}"


def describe_timing(action: Action, scenario: Scenario) -> str:
    table, unit = action.table, scenario.model.time_unit
    span = f"from {unit} {table.start or 0:g} to {scenario.duration if table.until is None else table.until:g}"
    if table.every:
        schedule = f"every {table.every:g} {plural(unit)} {span}"
    elif table.at is None and len(action.times) > 1 and action.rate is None:
        schedule = f"at each reading of the traps {span}"
    elif action.watched or action.rate is not None:
        schedule = span
    else:
        schedule = f"on {unit} {', '.join(f'{time:g}' for time in table.at or [table.start or 0])}"
    if table.when is None:
        return schedule
    return f"{schedule}, {'as soon as' if action.watched else 'if'} {table.when}"


def describe_change(process: ProcessTable) -> str:
    change = ", ".join(f"{name} {amount:+d}" for name, amount in process.change.items()).replace("-", "−")
    return change if process.delay is None else f"{change}; gains after {process.delay}"


def describe_value(name: str, scenario: Scenario) -> str:
    if name in scenario.parameters.formulas:
        return str(scenario.file.parameters[name].formula)
    if (cells := scenario.parameters.maps.get(name)) is not None:
        return f"{cells.min():.4g} to {cells.max():.4g}, from {scenario.file.parameters[name].file}"
    if name in scenario.parameters.steps:
        values = scenario.parameters.steps[name][1]
        return f"{min(values):.4g} to {max(values):.4g}, in {len(values)} steps"
    return f"{scenario.parameters.described[name].value:g}"


def describe_movement(name: str, scenario: Scenario) -> str:
    table, unit = scenario.file.dispersal.get(name), scenario.model.time_unit
    if table is None:
        return "stays put"
    parts = [f"diffuses {table.diffusion:g} m² per {unit}"] * bool(table.diffusion)
    parts += [f"drifts {table.drift[0]:g} m east and {table.drift[1]:g} m north per {unit}"] * any(table.drift)
    if flights := table.flights:
        parts.append(f"{flights.rate:g} flights per {unit}, of {flights.distance:g} m on average")
    return "; ".join(parts) or "stays put"
