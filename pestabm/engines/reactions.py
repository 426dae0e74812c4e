"""The reactions that a scenario adds to its model's: continuous releases and arrivals, residues and traps."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pestabm.model.definition import Process
from pestabm.model.formula import TIME, Formula, Name, Number, call
from pestabm.scenario.action_tables import Arrival, Release, Spray, Trap
from pestabm.scenario.actions import Action
from pestabm.scenario.definition import Scenario


@dataclass(frozen=True)
class Added:
    process: Process
    action: Action
    cover: np.ndarray | None = None  # by cell: a factor on the rate, within the action's dates


def switch_name(action: Action) -> str:
    """An input to the rates that each replicate sets for itself, in each cell.

    For a continuous release it is 1 while `when` holds. For a spray it is 0 until the first, and from then on 1 plus
    the time at which a single dose would have left the residue that is there.
    """
    return f"#switch {action.label}"


def decay_rate(table: Spray) -> float:
    return math.log(2) / (table.half_life or math.inf)


def added_reactions(scenario: Scenario) -> Iterator[Added]:
    for action in (*scenario.actions, *scenario.arrivals):
        table = action.table
        if isinstance(table, Release) and action.rate is not None:
            yield from _inflows(action, table, action.rate, _cover(scenario, action, 1))
        elif isinstance(table, Spray):
            yield from _residues(action, table)
        elif isinstance(table, Trap):
            yield from _catches(action, table, _cover(scenario, action, table.where.counts(scenario.field)), scenario)


def _cover(scenario: Scenario, action: Action, level: np.ndarray | int) -> np.ndarray:
    cover = np.zeros(scenario.field.cells)
    cover[action.cells] = level
    return cover


def _inflows(action: Action, table: Release, rate: Formula, cover: np.ndarray) -> Iterator[Added]:
    group = table.group if isinstance(table, Arrival) else 1
    # Those that do not establish are a reaction with no effect, so that they are counted and paid for.
    outcomes = [(action.label, table.effectiveness / group, {table.species: group})]
    if table.effectiveness < 1:
        outcomes.append((f"{action.label} (lost)", 1 - table.effectiveness, {}))
    for name, share, change in outcomes:
        gated: Formula = call("gate", Name(f"#cover {name}"), rate)
        if action.switched:
            gated = call("gate", Name(switch_name(action)), gated)
        yield Added(Process(name, gated, change), action, cover * share)


def _residues(action: Action, table: Spray) -> Iterator[Added]:
    switch = Name(switch_name(action))
    age = call("sub", call("add", Name(TIME), Number(1)), switch)
    level = call("gate", call("min", switch, Number(1)), call("exp", call("mul", Number(-decay_rate(table)), age)))
    for species, share in table.lingering.items():
        rate = call("mul", call("mul", Number(-math.log1p(-share)), Name(species)), level)
        yield Added(Process(f"{action.label} (residue, {species})", rate, {species: -1}, actors=(species,)), action)


def _catches(action: Action, table: Trap, cover: np.ndarray, scenario: Scenario) -> Iterator[Added]:
    for species, swept in table.catch.items():
        name, change = f"{action.label} ({species})", {species: -1} if table.removes else {}
        process = Process(name, call("gate", Name(f"#cover {name}"), Name(species)), change, actors=(species,))
        yield Added(process, action, cover * swept / scenario.field.cell_area)
