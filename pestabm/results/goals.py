"""Formulas over a run's measures, such as the goal of a plan."""

import numpy as np
import pandas as pd

from pestabm.errors import located, require_known
from pestabm.model.arithmetic import on_arrays
from pestabm.model.formula import parse
from pestabm.model.tape import Tape
from pestabm.results.measures import measure_names
from pestabm.results.suppression import names_against_untreated
from pestabm.scenario.definition import Scenario


def measures_tape(scenario: Scenario, key: str, text: str) -> Tape:
    """The formula under this key of [optimize]."""
    names = [*measure_names(scenario), *names_against_untreated(scenario)]
    with located(f"optimize.{key}"):
        tape = Tape.of([parse(text)], {})
        for name in tape.inputs:
            require_known(name, names, "measure")
    return tape


def values_and_gaps(tape: Tape, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """For each run: the formula's value, and whether it read a gap."""
    table = table.fillna({"eradicated_at": np.inf})
    # A candidate may have dropped the release that a measure counts.
    inputs = {name: table[name].to_numpy(float) if name in table else np.float64(0) for name in tape.inputs}
    gaps = table.filter(tape.inputs).isna().any(axis=1).to_numpy(bool)
    return np.broadcast_to(on_arrays(tape, inputs)[0], len(table)), gaps


def goal_met(goal: Tape, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """For each run: whether it met the goal, and whether that read a gap. A gap or a runaway misses it."""
    truths, gaps = values_and_gaps(goal, table)
    return (truths != 0) & ~table["runaway"].to_numpy() & ~gaps, gaps
