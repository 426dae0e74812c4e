"""Keys that are accepted, but have no effect or cannot mean what the user meant."""

import math
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from pestabm.errors import InputError
from pestabm.io.mistakes import misplaced
from pestabm.model.arithmetic import on_arrays, vanishes_without
from pestabm.model.formula import TIME, Formula
from pestabm.model.schema import DAY_LENGTH, Defaults, ModelFile, Parameter
from pestabm.model.tape import Tape
from pestabm.scenario.action_cautions import Cautions, action_cautions, less_than_one
from pestabm.scenario.clock import tidy
from pestabm.scenario.field.shapes import Everywhere
from pestabm.scenario.resolved import ResolvedScenario
from pestabm.scenario.uncertain_keys import place_of
from pestabm.wording import joined


def key_cautions(scenario: ResolvedScenario) -> list[str]:
    checks = (_start, _times, _space, _settings, _values, _held_weather, _unread, _processes, _uncertain)
    cautions = [caution for check in checks for caution in check(scenario)]
    cautions += action_cautions(scenario, _present(scenario))
    merged: dict[str, list[str]] = defaultdict(list)  # curves on the same points leave them together
    for key, text in _curves(scenario):
        merged[text].append(key)
    cautions += [(", ".join(keys), text) for text, keys in merged.items()]
    return [f"{key}: {text}" for key, text in dict.fromkeys(cautions)]


def value_at_fault(
    scenario: ResolvedScenario, rate: Formula, state: Mapping[str, float], time: float, cell: int
) -> str:
    """Words for the parameters whose odd values are all that makes this rate negative or undefined, if there are any."""
    parameters, tape = scenario.parameters, Tape.of([rate], scenario.model.formulas)
    values = parameters.in_cells(time, {name: cells[cell] for name, cells in parameters.maps.items()})

    def rate_with(changes: Mapping[str, float]) -> float:
        inputs = dict.fromkeys(tape.inputs, 1.0) | values | dict(state) | {TIME: time} | dict(changes)
        return float(on_arrays(tape, {name: np.float64(value) for name, value in inputs.items()})[0])

    def sound(changes: Mapping[str, float]) -> bool:
        return 0 <= rate_with(changes) < math.inf

    if sound({}):
        return ""
    read = {name: float(values[name]) for name in tape.inputs if name in values}
    mended = {name: _plausible(value, parameters.described[name]) for name, value in read.items()}
    if not math.isfinite(rate_with({})):  # a division by 0
        mended = {name: value or 1.0 for name, value in mended.items()}
    odd = {name: value for name, value in mended.items() if value != read[name]}
    alone = [name for name, value in odd.items() if sound({name: value})]
    faulty = [name for name in alone if read[name]] or alone or (list(odd) if sound(odd) else [])
    return " and ".join(f"{name} = {read[name]:g}" for name in faulty)


def _plausible(value: float, parameter: Parameter) -> float:
    if parameter.range and not min(parameter.range) <= value <= max(parameter.range):
        return sum(parameter.range) / 2
    return value if parameter.range else abs(value)


def _start(scenario: ResolvedScenario) -> Cautions:
    file, field = scenario.file, scenario.field
    counts = scenario.starting_density().sum(axis=1) * scenario.cell_units
    few = {name: count for name, count in zip(scenario.species, counts, strict=True) if less_than_one(count)}
    for name, count in few.items():
        keys = [f"initial.{name}"] if name in file.initial else []
        keys += [f"field.{'area' if file.field.area else 'cell_size'}"] if "field" in scenario.document else []
        yield (
            " and ".join(keys) or f"species.{name}.initial",
            f"the whole field of {field.area:,.6g} m² starts with {count:.2g} {name}, which is less than one, so a "
            "stochastic run may start with none. Use a larger field, or a higher density.",
        )


def _times(scenario: ResolvedScenario) -> Cautions:
    file, end = scenario.file, tidy(scenario.duration)
    listed = {"output_times": file.output_times, "observations.time": file.observations.get("time")}
    listed |= {f"parameters.{name}.times": setting.times for name, setting in file.parameters.items()}
    for key, times in listed.items():
        if late := [time for time in times or () if tidy(time) > end]:
            yield key, f"the run ends at {end:g}, so it never reaches {min(late):g}. Raise 'duration'."
    intervals = {"output_every": file.output_every, "map_every": file.map_every}
    intervals["agents.step_every"] = file.agents.step_every
    intervals |= {f"{engine}.step": getattr(file, engine).step for engine in ("ode", "leap", "agents")}
    for key, interval in intervals.items():
        if interval and tidy(interval) > end:
            yield key, f"{interval:g} is longer than the whole run of {end:g}."
    for name, values in file.observations.items():
        if negative := [value for value in values if value < 0]:
            yield f"observations.{name}", f"{negative[0]:g} is negative. Write nan for a gap."


def _space(scenario: ResolvedScenario) -> Cautions:
    file, field = scenario.file, scenario.field
    moving = [
        name
        for name, table in file.dispersal.items()
        if table.diffusion or any(table.drift) or (table.flights and table.flights.rate)
    ]
    if field.edge != "closed" and not moving:
        yield "field.edge", f"'{field.edge}' has no effect, because nothing moves. Add a table [dispersal]."
    if field.cells > 1:
        return
    keys = [f"dispersal.{name}" for name in moving if field.edge != "open"]
    keys += [f"agents.search.{name}" for name in file.agents.search]
    keys += ["map_every"] if file.map_every else []
    places = [(f"initial.{name}", table.where) for name, table, _ in scenario.placements]
    places += [(f"arrival.{number}", table.where) for number, table in enumerate(file.arrival, start=1)]
    keys += [f"{key}.where" for key, where in places if not isinstance(where, Everywhere)]
    if keys:
        yield (
            ", ".join(keys),
            "this has no effect, because the field is one well-mixed cell. "
            "For a grid, give [field] 'rows', 'columns' and 'cell_size'.",
        )


def _settings(scenario: ResolvedScenario) -> Cautions:
    file = scenario.file
    if "order" in file.ode.model_fields_set and file.ode.method != "taylor":
        yield "ode.order", 'this has no effect without method = "taylor".'
    if file.optimize and "chance" in file.optimize.model_fields_set and file.optimize.goal is None:
        yield "optimize.chance", "this has no effect without a 'goal'."
    resistance = file.agents.resistance
    if resistance and resistance.arriving_frequency is not None and not file.arrival:
        yield "agents.resistance.arriving_frequency", "this has no effect without an [[arrival]]."
    # An untreated field keeps the [agents] table of its plan.
    if file.action and not any(table.releases for table in file.action):
        if file.agents.recaptures:
            yield "agents.recaptures", "this has no effect without a release."
        if resistance and resistance.released_frequency is not None:
            yield "agents.resistance.released_frequency", "this has no effect without a release."


def _values(scenario: ResolvedScenario) -> Cautions:
    parameters, in_weather = scenario.parameters, scenario.weather.series if scenario.weather else {}
    for name, parameter in parameters.described.items():
        if not parameter.range:
            continue
        key, (low, high) = f"parameters.{name}", sorted(parameter.range)
        if parameter.range[0] > parameter.range[1]:
            yield f"{key}.range", f"[{high:g}, {low:g}] runs backwards. Write the lower end first."
        setting = scenario.file.parameters.get(name)
        values = parameters.maps.get(name, np.array((setting and setting.values) or [parameter.value]))
        if name not in parameters.maps and name in parameters.steps and not (setting and setting.values):
            times, values = map(np.array, parameters.steps[name])
            values = values[times < scenario.duration] if name in in_weather else values
        if scenario.weather and scenario.uncertainty.years and name in in_weather and not setting:
            values = scenario.weather.steps_in(scenario.uncertainty.years)[name][1][
                : math.ceil(scenario.duration)
            ].ravel()
        if values.min() < low or values.max() > high:
            least, most = values.min(), values.max()
            found = f"{name} = {least:g} is" if least == most else f"{name} runs from {least:g} to {most:g}, which is"
            if not scenario.model.is_stand_in(name):
                yield key, f"{found} outside its sensible range, {low:g} to {high:g}."
                continue
            days = ""
            if name in in_weather:
                days = f", on {((values < low) | (values > high)).sum()} of {len(values)} days"
            yield key, f"{found} outside the range where the model holds, {low:g} to {high:g}{days}."


def _uncertain(scenario: ResolvedScenario) -> Cautions:
    uncertainty, described = scenario.uncertainty, scenario.parameters.described
    for key in uncertainty.fixed:
        with suppress(InputError):  # it went with its action
            place_of(key, scenario.document, described)
            yield f"uncertain.{key}", "this was set to one value, so the results leave its uncertainty out."
    for key, place in uncertainty.places.items():
        if place[0] == "dispersal" and scenario.field.cells == 1 and scenario.field.edge != "open":
            yield f"uncertain.{key}", "this has no effect, because the field is one well-mixed cell."
        if (name := uncertainty.parameter_of(key)) is None:
            continue
        least, middle, most = uncertainty.quantile(key, [0.001, 0.5, 0.999])
        low, high = sorted(described[name].range or [0 if middle > 0 else -math.inf, math.inf])
        if least < low or most > high:
            where = f"outside its sensible range, {low:g} to {high:g}" if described[name].range else "below 0"
            remedy = " Cut it off with 'low' and 'high'." if key in uncertainty.distributions else ""
            yield f"uncertain.{key}", f"some draws, such as {least if least < low else most:.3g}, are {where}.{remedy}"


def _held_weather(scenario: ResolvedScenario) -> Cautions:
    table, model, uncertainty = scenario.file.weather, scenario.model, scenario.uncertainty
    given = {*scenario.file.parameters, *map(uncertainty.parameter_of, uncertainty.keys)}
    given.update(scenario.weather.series if scenario.weather else ())
    held = []
    for name, parameter in model.parameters.items():
        if name in given or name not in scenario.intent.names or not model.is_stand_in(name):
            continue
        value = f"{parameter.value:g} {parameter.unit}".removesuffix(" 1").strip()
        stays = f"{name} stays at the model's constant {value}"
        if table and name == DAY_LENGTH:
            yield "weather", f"{stays}, because the latitude is not known. Give 'latitude'."
        elif table and table.file:
            yield "weather", f"{stays}, because {table.file} has no such column. If it has, name it with 'columns'."
        else:
            held.append(f"{name} at {value}")
    if held:
        yield (
            "weather",
            f"there is no weather file, so the whole run holds {joined(held)}. For a real season, give a table "
            "[weather] with a 'file' and a 'start'.",
        )


def _curves(scenario: ResolvedScenario) -> Cautions:
    """Those of a density or of the time are known only after a run."""
    model = scenario.model
    for name, (_, argument) in model.curves.items():
        tape = Tape.of([argument], model.formulas)
        if name in scenario.intent.names and set(tape.inputs) <= set(scenario.parameters.described):
            reached = [np.ravel(on_arrays(tape, values)[0]) for values in scenario.everywhere()]
            yield from beyond_curve(scenario, name, np.concatenate(reached))


def beyond_curve(scenario: ResolvedScenario, name: str, reached: np.ndarray) -> Cautions:
    curve = scenario.model.curves[name][0]
    ends = [reached.min()] if reached.min() < curve.at[0] else []
    ends += [reached.max()] if reached.max() > curve.at[-1] else []
    if ends:
        yield (
            f"formulas.{name}",
            f"{curve.of} reaches {' and '.join(f'{end:.4g}' for end in ends)}, beyond the points of this curve, "
            f"{curve.at[0]:g} to {curve.at[-1]:g}. There it stays level.",
        )


def _unread(scenario: ResolvedScenario) -> Cautions:
    model, used = scenario.model, scenario.intent.names
    for section in ("species", "parameters", "formulas", "daily"):
        for name in getattr(model, section):
            if name in used:
                continue
            if name in ModelFile.model_fields:
                advice = misplaced(name)
            elif name in Defaults.model_fields:
                advice = "As a default for the run, it belongs below the heading [defaults]."
            else:
                advice = f"Use it in {scenario.document['model']}, or remove it."
            yield f"{section}.{name}", f"this has no effect, because no process or action uses it. {advice}"


def _processes(scenario: ResolvedScenario) -> Cautions:
    start = dict(zip(scenario.species, scenario.starting_density().mean(axis=1), strict=True))
    state = {name: density or 1.0 for name, density in start.items()}
    for number, (process, delay) in enumerate(zip(scenario.model.processes, scenario.delays, strict=True), start=1):
        key, name = f"process.{number}", process.name
        if number > len(scenario.model.file.process):  # the equations' own are sound
            break
        if not process.change:
            yield f"{key}.change", f"every change is 0, so '{name}' does nothing."
        rate = Tape.of([process.rate], scenario.model.formulas)
        if not rate.inputs and on_arrays(rate, {})[0] == 0:
            yield f"{key}.rate", f"the rate is 0, so '{name}' never happens."
        if delay >= scenario.duration:
            yield f"{key}.delay", f"{delay:g} is as long as the run or longer, so the gains of '{name}' never arrive."
        if cause := value_at_fault(scenario, process.rate, state, 0, 0):
            yield "parameters", f"{cause} makes the rate of '{name}' negative or undefined, which stops a run."


def _present(scenario: ResolvedScenario) -> set[str]:
    """The species that may be on the field at some time."""
    model = scenario.model
    present = {name for name, cells in zip(scenario.species, scenario.starting_density(), strict=True) if cells.any()}
    for action in (*scenario.actions, *scenario.arrivals):
        present.update(action.species if action.table.targets() is None else ())
    rates = Tape.of([process.rate for process in model.processes], model.formulas)
    needs = {name: vanishes_without(rates, name) for name in scenario.species if name not in present}
    for _ in needs:
        for index, process in enumerate(model.processes):
            if not any(vanishes[index] for name, vanishes in needs.items() if name not in present):
                present.update(name for name, change in process.change.items() if change > 0)
    return present
