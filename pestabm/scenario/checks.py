"""What can be wrong with a scenario as a whole, once each of its tables has been read."""

import difflib
from collections.abc import Iterator

from pestabm import limits
from pestabm.errors import InputError, did_you_mean, located, require_known
from pestabm.model.definition import reachable
from pestabm.model.formula import TIME, names_in, parse
from pestabm.model.process import Process
from pestabm.scenario.actions.base import WILD
from pestabm.scenario.actions.kinds import Arrival
from pestabm.scenario.actions.plan import catch_names
from pestabm.scenario.clock import regular_times
from pestabm.scenario.resolved import ResolvedScenario
from pestabm.scenario.schema import AGE, FROM, RELEASED, Resistance, origin_name

_MISSPELLING = 0.8  # how alike two names are when one is taken for a misspelling of the other


def check_traits(scenario: ResolvedScenario) -> None:
    settings, model = scenario.file.agents, scenario.model
    processes = {process.name: process for process in model.processes}
    for key, check in (("factors", _factor), ("stage_shapes", _stage)):
        for name in getattr(settings, key):
            with located(f"agents.{key}"):
                require_known(name, processes, "process")
            with located(f"agents.{key}.{name}"):
                check(scenario, processes[name])
    if settings.step_every:
        with located("agents.step_every"):
            regular_times(0, settings.step_every, scenario.duration, limits.FIRINGS)
    if settings.resistance:
        with located("agents.resistance.species"):
            _carriers(scenario, settings.resistance)
    for name, search in settings.search.items():
        with located(f"agents.search.{name}"):
            for species in (name, *search.sought(model)):
                require_known(species, model.species, "species")
            if not search.sought(model):
                raise InputError("no species has the role 'pest' or 'egg', so this needs 'prey'")
            if scenario.field.cells > 1 and not scenario.hop_rates[scenario.species.index(name)].any():
                raise InputError(f"searching steers hops, and '{name}' makes none. Give it a diffusion in [dispersal].")


def refuse_traits(scenario: ResolvedScenario, user: str) -> None:
    """For an analysis that knows densities alone."""
    if keys := scenario.file.agents.traits:
        raise InputError(f"{', '.join(keys)}: {user} has no individuals, and would ignore this. Remove it first.")


def absent_actions(scenario: ResolvedScenario) -> list[str]:
    """Notes on names that no action has. That is no error, since one table serves every variant of a plan."""
    return [
        f"{key} names '{name}', which matches no {kind} of this plan. {did_you_mean(name, unnamed) if unnamed else ''}".strip()
        for key, kind, name, unnamed in _absent(scenario)
    ]


def refuse_misspelt_actions(scenario: ResolvedScenario) -> None:
    for key, kind, name, unnamed in _absent(scenario):
        bare = [other.removeprefix(FROM).casefold() for other in unnamed]
        if difflib.get_close_matches(name.removeprefix(FROM).casefold(), bare, cutoff=_MISSPELLING):
            raise InputError(f"{key}: unknown {kind} '{name}'. {did_you_mean(name, unnamed)}")


def _absent(scenario: ResolvedScenario) -> Iterator[tuple[str, str, str, list[str]]]:
    """The key, the kind of action, the name, and the names of those of its kind that the key leaves out."""
    settings, described = scenario.file.agents, scenario.parameters.described
    sprays = [action.label for action in scenario.actions if action.table.sprays]
    releases = [origin_name(action.label) for action in scenario.actions if action.table.releases]
    read = [name for formula in settings.formulas for name in names_in(formula) if name not in described]
    for key, kind, named, present in (
        ("agents.resistance.sprays", "spray", (settings.resistance and settings.resistance.sprays) or [], sprays),
        ("agents.factors", "release", [name for name in read if name.startswith(FROM)], releases),
    ):
        for name in dict.fromkeys(named):
            if name not in present:
                yield key, kind, name, [other for other in present if other not in named]


def _factor(scenario: ResolvedScenario, process: Process) -> None:
    if len(process.actors) != 1:
        raise InputError("a factor needs to know who the process happens to. Give the process an 'actor'.")
    if len(_sharing_a_clock(scenario, process)) > 1:
        raise InputError("this process shares its stage's clock with another, so it cannot take a factor")
    described, lasting = scenario.parameters.described, scenario.used_parameters([])
    origins = [origin_name(action.label) for action in scenario.actions if action.table.releases]
    for name in names_in(parse(scenario.file.agents.factors[process.name])):
        if name in described and name in (AGE, RELEASED, *origins):
            raise InputError(f"'{name}' describes the individual here, and is also a parameter. Rename the parameter.")
        if name in described and name not in lasting:
            raise InputError(f"the untreated field has no parameter '{name}'. Declare it in the model.")
        if origins.count(name) > 1:
            raise InputError(f"'{name}' fits more than one release. Rename one.")
        if not name.startswith(FROM):
            require_known(name, [AGE, RELEASED, TIME, *origins, *described], "name")


def _sharing_a_clock(scenario: ResolvedScenario, process: Process) -> tuple[int, ...]:
    index = scenario.model.processes.index(process)
    return next((stage.processes for stage in scenario.model.stages if index in stage.processes), ())


def _stage(scenario: ResolvedScenario, process: Process) -> None:
    if _sharing_a_clock(scenario, process):
        raise InputError("the model gives this process a shape already. Change it there.")
    if process.delay is None and not process.ends_stage:
        raise InputError("expected a process with a delay, or one that ends a stage: it takes away its actor alone")


def _carriers(scenario: ResolvedScenario, resistance: Resistance) -> None:
    model = scenario.model
    carriers = resistance.carriers(model)
    if not carriers:
        raise InputError("no species has the role 'pest' or 'egg', so name those that carry the gene")
    for name in carriers:
        require_known(name, model.species, "species")
    changes = [(process.actors[0], process.becomes) for process in model.processes if process.becomes]
    reached = reachable(carriers, {stage: [to for earlier, to in changes if earlier == stage] for stage, _ in changes})
    for earlier, later in changes:
        if earlier in reached and earlier not in carriers and later in carriers:
            raise InputError(f"the gene would be lost in the stage '{earlier}', which becomes '{later}'. List it too.")


def check_whole(scenario: ResolvedScenario) -> None:
    check_traits(scenario)
    _parameters_are_used(scenario)
    _conditions(scenario)
    _labels(scenario)
    _amounts(scenario)
    _observations(scenario)
    _uncertain(scenario)
    _economics(scenario)


def _parameters_are_used(scenario: ResolvedScenario) -> None:
    used = scenario.used_parameters()
    for name in scenario.file.parameters:
        if name not in used:
            raise InputError(
                f"parameters.{name}: the model has no such parameter, and no formula in this file uses it. "
                + did_you_mean(name, scenario.model.parameters)
            )


def _conditions(scenario: ResolvedScenario) -> None:
    if sum(action.watched for action in scenario.actions) > limits.CONDITIONS:
        raise InputError(f"action: more than {limits.CONDITIONS} actions have 'when' without a schedule")
    if taken := set(catch_names(scenario.file.action)) & {*scenario.model.names, *scenario.parameters.described}:
        name = min(taken)
        raise InputError(f"action: traps give the name '{name}' to their catch, and it is taken. Rename the other.")
    for key, action in scenario.keyed_actions():
        if action.when and (local := scenario.parameters.local.intersection(scenario.model.reads(action.when))):
            raise InputError(f"{key}.when: '{min(local)}' differs from cell to cell, and 'when' sees the whole field")
        for name, amount in action.amounts.items():
            if not amount.per_cell and (local := scenario.parameters.local.intersection(amount.tape.inputs)):
                raise InputError(
                    f"{key}.{name}: '{min(local)}' differs from cell to cell, and '{name}' sees the whole field. "
                    "A formula under 'density' sees each cell."
                )


def _labels(scenario: ResolvedScenario) -> None:
    labels = [action.label for action in (*scenario.actions, *scenario.arrivals)]
    taken = [WILD, *labels, *(process.name for process in scenario.model.processes)]
    for key, action in scenario.keyed_actions():
        if taken.count(action.label) > 1:
            raise InputError(
                f"{key}: the name '{action.label}' is taken, by another action, a process or the wild insects"
            )


def _amounts(scenario: ResolvedScenario) -> None:
    def require_countable(key: str, individuals: float) -> None:
        if individuals > limits.INDIVIDUALS:
            raise InputError(f"{key}: {individuals:.3g} individuals is above the limit of {limits.INDIVIDUALS:g}")

    start = scenario.starting_density().sum(axis=1) * scenario.cell_units
    for name, individuals in zip(scenario.species, start, strict=True):
        require_countable(f"initial.{name}", individuals)
    if scenario.file.ceiling and start.sum() > scenario.file.ceiling:
        raise InputError(f"ceiling: expected more than the {start.sum():,.0f} individuals that the field starts with")
    for key, action in scenario.keyed_actions():
        table, cells = action.table, len(action.cells)
        if isinstance(table, Arrival) and (table.spots or 0) > cells:
            raise InputError(f"{key}.spots: expected at most the {cells:,} cell(s) that 'where' covers")
        require_countable(key, max(table.individuals(action.units).values(), default=0))
        if action.timetable:
            pulses = [pulse for time in action.times.tolist() for pulse in (action.pulses(time) or {}).values()]
            require_countable(key, max((pulse.added for pulse in pulses), default=0) * action.units)
    if len(scenario.traps) > limits.TRAPS:
        raise InputError(f"action: traps in {len(scenario.traps):,} cells is above the limit of {limits.TRAPS:,}")


def _uncertain(scenario: ResolvedScenario) -> None:
    uncertainty, parameters = scenario.uncertainty, scenario.parameters
    for key, place in uncertainty.places.items():
        name = uncertainty.parameter_of(key)
        with located(f"uncertain.{key}"):
            if name in (*parameters.varying, *parameters.local, *parameters.derived):
                raise InputError(
                    f"'{name}' is not one number here: it follows the weather, a map, a formula or a list of times. "
                    f'Make a new parameter uncertain, and use it under [parameters], as in {name} = "{name} * error".'
                )
            if name and uncertainty.every(key):
                delays = [process.delay for process in scenario.model.processes if process.delay]
                if name in parameters.behind(scenario.model.reads(*delays)):
                    raise InputError("this sets a delay, which is fixed for the whole run. Remove 'every'.")
            if place[0] in ("initial", "dispersal", "damage_threshold"):
                require_known(place[1], scenario.species, "species")
            if place[0] == "damage_threshold" and place[1] not in scenario.damage_thresholds:
                raise InputError(f"'{place[1]}' has no threshold. Give it one under [damage_threshold] too.")


def _economics(scenario: ResolvedScenario) -> None:
    economics, question, parameters = scenario.file.economics, scenario.file.optimize, scenario.parameters
    if question and question.choose and not (question.goal or question.minimize or economics.loss):
        raise InputError(
            "optimize: 'choose' needs a 'goal' to meet or something to 'minimize', or a loss in [economics]"
        )
    for name in economics.reads(parameters.described):
        if name in (*parameters.varying, *parameters.local, *parameters.derived):
            raise InputError(
                f"economics.loss: '{name}' follows the weather, a map, a formula or a list of times, and the loss is "
                "worked out once, for the whole run. Use parameters that are plain numbers."
            )


def _observations(scenario: ResolvedScenario) -> None:
    observations, outputs = scenario.file.observations, scenario.model.outputs
    with located("observations"):
        for name, values in observations.items():
            require_known(name, ["time", *scenario.species, *outputs], "species or output" if outputs else "species")
            if len(values) != len(observations.get("time", [])):
                raise InputError(f"expected a list 'time' as long as the list '{name}'")
