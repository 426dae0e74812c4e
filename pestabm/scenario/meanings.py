"""The keys of `--set` in an entomologist's words, for headings, labels and sentences."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from pestabm.errors import InputError
from pestabm.model.definition import Model
from pestabm.scenario.actions.base import Action
from pestabm.scenario.actions.kinds import Arrival
from pestabm.scenario.overrides import key_path, position_of
from pestabm.scenario.resolved import ResolvedScenario
from pestabm.scenario.uncertainty.unknowns import WEATHER_YEAR
from pestabm.wording import plural

_LONGEST_NOUN = 40  # letters; a longer `meaning` of a species is a description, and no name for it

# In these, * stands for any one part of a key, and {0} for that part. {unit} and {units} are the model's unit of time.
_OF_THE_SCENARIO = {
    "duration": "length of the run",
    "output_every": "{units} between outputs",
    "map_every": "{units} between maps",
    "ceiling": "individuals at which a run is stopped",
    "replicates": "number of runs",
    "action": "the plan",
    "arrival": "arrivals from outside",
    "field.area": "area of the field",
    "field.rows": "rows of cells",
    "field.columns": "columns of cells",
    "field.cell_size": "width of a cell",
    "field.edge": "kind of edge of the field",
    "field.outline": "boundary of the field",
    "initial.*": "{0} at the start",
    "initial.*.density": "{0} at the start",
    "initial.*.number": "number of {0} at the start",
    "initial.*.*": "{0} at the start ({1})",
    "initial.*.*.density": "{0} at the start, in place {1}",
    "initial.*.*.number": "number of {0} at the start, in place {1}",
    "damage_threshold.*": "density of {0} that does damage",
    "dispersal.*": "how fast {0} spread",
    "dispersal.*.diffusion": "how fast {0} spread",
    "dispersal.*.drift": "drift of {0}",
    "dispersal.*.drift.1": "eastward drift of {0}",
    "dispersal.*.drift.2": "northward drift of {0}",
    "dispersal.*.flights": "long flights of {0}",
    "dispersal.*.flights.rate": "long flights of {0} each {unit}",
    "dispersal.*.flights.distance": "mean length of a long flight of {0}",
    "weather.start": "date on which the run starts",
    "weather.latitude": "latitude",
    "weather.years": "years of weather",
    "weather.degree_days.base": "temperature above which degree-days count",
    "weather.degree_days.upper": "temperature above which degree-days gain no more",
    "economics.loss": "loss to the pest",
    "agents.resistance.frequency": "frequency of resistance at the start",
    "agents.resistance.protection": "protection that resistance gives",
    "agents.resistance.dominance": "dominance of resistance",
    "agents.resistance.cost": "fitness cost of resistance",
    "agents.resistance.released_frequency": "frequency of resistance among released insects",
    "agents.resistance.arriving_frequency": "frequency of resistance among arrivals",
    "agents.search.*.strength": "how strongly {0} search",
    "agents.stage_shapes.*": "how regular the length of '{0}' is",
    "agents.factors.*": "factor on the rate of '{0}'",
    "optimize.chance": "chance with which the goal must be met",
    "ode.step": "time step of the ODE",
    "leap.step": "time step of the leap engine",
    "agents.step": "time step of the agents",
}
# {one} is such as "release", {many} "releases", and {species} the insects that it brings.
_OF_AN_ACTION = {
    "number": "{species} in each {one}",
    "number.*": "{species} in {one} {0}",
    "density": "density of {species} in each {one}",
    "rate": "{species} added each {unit}",
    "scale": "factor on the size of each {one}",
    "most": "most {species} in one {one}",
    "effectiveness": "effectiveness of each {one}",
    "at": "time of the {one}",
    "at.*": "time of {one} {0}",
    "start": "start of the {many}",
    "until": "end of the {many}",
    "every": "{units} between {many}",
    "when": "condition for the {one}",
    "unit_cost": "unit price of the {many}",
    "fixed_cost": "fixed cost of each {one}",
    "kill.*": "share of {0} that each {one} kills",
    "residue.*": "share of {0} that a fresh residue kills each {unit}",
    "half_life": "half-life of the residue",
    "to.*": "density to which {0} are set",
    "catch.*": "area that a trap clears of {0} each {unit}",
    "spots": "places of each {one}",
    "group": "{species} that arrive together",
    "where": "place of the {many}",
    "where.spacing": "spacing of the {many} on the ground",
    "where.radius": "radius that each {one} covers",
    "where.width": "width of the border that each {one} covers",
    "where.count": "cells that each {one} covers",
    "where.share": "share of the field that each {one} covers",
    "where.shares": "share of each {one} at each point",
    "where.shares.*": "share of each {one} at point {0}",
    "where.least": "catch that sets off the {one}",
    "where.within": "{units} for which a catch sets off the {one}",
}
_NOUNS = {"trap": "trap reading", "set": "reset"}


def meaning(scenario: ResolvedScenario, key: str) -> str:
    """A phrase that can stand in a sentence. A species' bare name stands for its start, as it does in a fit."""
    model, described = scenario.model, scenario.parameters.described
    if key == WEATHER_YEAR:
        return "year of weather"
    if name := parameter_named(scenario, key):
        return described[name].meaning.partition(";")[0] or name
    path = ["initial", key] if key in model.species else key_path(key, described)
    if path[0] == "variants" and len(path) > 2:
        inner = ".".join(path[2:])
        return f"{(meaning if parameter_named(scenario, inner) else short_name)(scenario, inner)}, in '{path[1]}'"
    if path[0] == "uncertain" and len(path) > 1 and path[1] != "draws":
        return f"range of {meaning(scenario, path[1])}" + "".join(f" ({part})" for part in path[2:])
    if path[0] == "parameters" and len(path) > 2 and path[1] in described:
        return f"{meaning(scenario, f'parameters.{path[1]}')} ({_spelt_out(path[2:])})"
    if path[0] in ("action", "arrival") and len(path) > 1:
        actions = scenario.actions if path[0] == "action" else scenario.arrivals
        return _of_action(actions[position_of(scenario.document.get(path[0], []), path[1])], actions, path[2:])
    return _phrase(_OF_THE_SCENARIO, path, model) or _spelt_out(path)


def parameter_named(scenario: ResolvedScenario, key: str) -> str | None:
    """The parameter whose one value this key is."""
    name = re.sub(r"^\.?parameters\.|\.value$", "", key)
    return name if name in scenario.parameters.described else None


def short_name(scenario: ResolvedScenario, key: str) -> str:
    """For a list of several: a parameter goes by the name that its model gives it."""
    try:
        return parameter_named(scenario, key) or meaning(scenario, key)
    except InputError:  # it is of an action that only a variant, or another key's value, brings
        return _spelt_out(key.split("."))


def settings_in_words(scenario: ResolvedScenario, settings: Mapping[str, Any]) -> str:
    """Such as "sterile males in each release = 5,000, r = 0.3"."""
    return ", ".join(
        f"{short_name(scenario, key)} = {format(value, ',.6g') if isinstance(value, int | float) else value}"
        for key, value in settings.items()
    )


def full_name(scenario: ResolvedScenario, key: str) -> str:
    """For a label: a parameter's name, which is needed to change it, and then what it means."""
    name = short_name(scenario, key)
    words = meaning(scenario, key) if parameter_named(scenario, key) else name
    return name if name == words else f"{name} ({words})"


def species_name(model: Model, name: str) -> str:
    """Such as "sterile males": its `meaning` up to the first comma or bracket, if that can stand for it."""

    def noun(species: str) -> str:
        text = re.sub(r" *\(.*?\)", "", model.species[species].meaning)
        return re.split(r"[;:]|, (?![^,]* and )", text)[0]

    distinct = [*map(noun, model.species)].count(noun(name)) == 1
    return noun(name) if distinct and 0 < len(noun(name)) <= _LONGEST_NOUN else name.replace("_", " ")


def _of_action(action: Action, beside: Sequence[Action], path: list[str]) -> str:
    def noun(other: Action) -> str:
        return "arrival" if isinstance(other.table, Arrival) else _NOUNS.get(other.table.kind, other.table.kind)

    model, one = action.setting.model, noun(action)
    words = {"one": one, "many": plural(one), "species": species_name(model, action.species[0])}
    text = _phrase(_OF_AN_ACTION, path, model, **words)
    text = text or " of ".join(filter(None, [_spelt_out(path), f"the {plural(one)}"]))
    if [*map(noun, beside)].count(one) == 1:
        return text
    return f"{text} ({action.table.name or f'no. {beside.index(action) + 1}'})"


def _phrase(phrases: Mapping[str, str], path: list[str], model: Model, **words: str) -> str:
    """That of the first key which fits; or else nothing."""
    for key, text in phrases.items():
        pairs = list(zip(key.split("."), path, strict=False))
        if key.count(".") + 1 == len(path) and all(pattern in ("*", part) for pattern, part in pairs):
            parts = [part for pattern, part in pairs if pattern == "*"]
            parts = [species_name(model, part) if part in model.species else part for part in parts]
            return text.format(*parts, unit=model.time_unit, units=plural(model.time_unit), **words)
    return ""


def _spelt_out(path: Sequence[str]) -> str:
    return " ".join(path).replace("_", " ")
