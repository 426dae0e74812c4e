"""The `[agents]` table set against the model and the plan."""

import difflib
from collections.abc import Iterator
from typing import TYPE_CHECKING

from pestabm.errors import InputError, did_you_mean, located, require_known
from pestabm.model.definition import Process
from pestabm.model.formula import TIME, names_in, parse
from pestabm.scenario.traits import AGE, FROM, RELEASED, Resistance, origin_name

if TYPE_CHECKING:
    from pestabm.scenario.definition import Scenario

_SLIP = 0.8  # how alike two names are when one is taken for a misspelling of the other


def check_traits(scenario: "Scenario") -> None:
    settings, model = scenario.file.agents, scenario.model
    processes = {process.name: process for process in model.processes}
    for key, check in (("factors", _factor), ("stage_shapes", _stage)):
        for name in getattr(settings, key):
            with located(f"agents.{key}"):
                require_known(name, processes, "process")
            with located(f"agents.{key}.{name}"):
                check(scenario, processes[name])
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


def refuse_traits(scenario: "Scenario", user: str) -> None:
    """For an analysis that knows densities alone."""
    if keys := scenario.file.agents.traits:
        raise InputError(f"{', '.join(keys)}: {user} has no individuals, and would ignore this. Remove it first.")


def require_engine(scenario: "Scenario", engine: str) -> None:
    if engine != "agents" and (keys := scenario.file.agents.exclusive):
        raise InputError(
            f"{', '.join(keys)}: only the agents engine has individuals, and {engine} would ignore this. "
            "Use --engine agents, or remove it."
        )


def absent_actions(scenario: "Scenario") -> list[str]:
    """Notes on names that no action has. That is no error, since one table serves every variant of a plan."""
    return [
        f"{key} names '{name}', which matches no {kind} of this plan. {did_you_mean(name, unnamed) if unnamed else ''}".strip()
        for key, kind, name, unnamed in _absent(scenario)
    ]


def refuse_misspelt_actions(scenario: "Scenario") -> None:
    for key, kind, name, unnamed in _absent(scenario):
        bare = [other.removeprefix(FROM).casefold() for other in unnamed]
        if difflib.get_close_matches(name.removeprefix(FROM).casefold(), bare, cutoff=_SLIP):
            raise InputError(f"{key}: unknown {kind} '{name}'. {did_you_mean(name, unnamed)}")


def _absent(scenario: "Scenario") -> Iterator[tuple[str, str, str, list[str]]]:
    """The key, the kind of action, the name, and the names of those of its kind that the key leaves out."""
    settings, described = scenario.file.agents, scenario.parameters.described
    sprays = [action.label for action in scenario.actions if action.table.kind == "spray"]
    releases = [origin_name(action.label) for action in scenario.actions if action.table.kind == "release"]
    read = [name for formula in settings.formulas for name in names_in(formula) if name not in described]
    for key, kind, named, present in (
        ("agents.resistance.sprays", "spray", (settings.resistance and settings.resistance.sprays) or [], sprays),
        ("agents.factors", "release", [name for name in read if name.startswith(FROM)], releases),
    ):
        for name in dict.fromkeys(named):
            if name not in present:
                yield key, kind, name, [other for other in present if other not in named]


def _factor(scenario: "Scenario", process: Process) -> None:
    if len(process.actors) != 1:
        raise InputError("a factor needs to know who the process happens to. Give the process an 'actor'.")
    described, lasting = scenario.parameters.described, scenario.used_parameters([])
    origins = [origin_name(action.label) for action in scenario.actions if action.table.kind == "release"]
    for name in names_in(parse(scenario.file.agents.factors[process.name])):
        if name in described and name in (AGE, RELEASED, *origins):
            raise InputError(f"'{name}' describes the individual here, and is also a parameter. Rename the parameter.")
        if name in described and name not in lasting:
            raise InputError(f"the untreated field has no parameter '{name}'. Declare it in the model.")
        if origins.count(name) > 1:
            raise InputError(f"'{name}' fits more than one release. Rename one.")
        if not name.startswith(FROM):
            require_known(name, [AGE, RELEASED, TIME, *origins, *described], "name")


def _stage(scenario: "Scenario", process: Process) -> None:
    losses = {name: amount for name, amount in process.change.items() if amount < 0}
    if process.delay is None and (len(process.actors) != 1 or losses != {process.actors[0]: -1}):
        raise InputError("expected a process with a delay, or one that ends a stage: it takes away its actor alone")


def _carriers(scenario: "Scenario", resistance: Resistance) -> None:
    model = scenario.model
    carriers = resistance.carriers(model)
    if not carriers:
        raise InputError("no species has the role 'pest' or 'egg', so name those that carry the gene")
    for name in carriers:
        require_known(name, model.species, "species")
    changes = [(process.actors[0], process.becomes) for process in model.processes if process.becomes]
    reached = set(carriers)
    for _ in changes:
        reached |= {later for earlier, later in changes if earlier in reached}
    for earlier, later in changes:
        if earlier in reached and earlier not in carriers and later in carriers:
            raise InputError(f"the gene would be lost in the stage '{earlier}', which becomes '{later}'. List it too.")
