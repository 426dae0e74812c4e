"""What the traps caught, and how far a spell without catches can be trusted."""

import numpy as np
import pandas as pd

from pestabm.analysis.statistics import proportion_interval
from pestabm.analysis.wording import percent, plural
from pestabm.ensemble.outcome import Outcome
from pestabm.errors import InputError
from pestabm.model.definition import PEST_ROLES
from pestabm.scenario.clock import tidy

_MOST_SPELLS = 60
_ACCEPTED_RISK = 0.05


def catch_table(outcome: Outcome) -> pd.DataFrame:
    if "catches" not in outcome.data:
        raise InputError('this scenario has no traps. Add an action of kind = "trap".')
    data, catches = outcome.data, outcome.data["catches"].values
    replicate, reading, trap = np.nonzero(~np.isnan(catches).all(axis=3))
    columns = {"replicate": replicate, "time": data["reading"].values[reading]}
    columns["action"] = data["action"].values[data["trap_action"].values[trap]]
    columns |= {name: data[f"trap_{name}"].values[trap] for name in ("x", "y", "count")}
    caught = dict(zip(data["trapped"].values, catches[replicate, reading, trap].T, strict=True))
    return pd.DataFrame(columns | {f"caught_{name}": values for name, values in caught.items()})


def trapped_pests(outcome: Outcome) -> list[str]:
    return [name for name in outcome.scenario.model.with_role(*PEST_ROLES) if name in outcome.scenario.traps.species]


def can_declare(outcome: Outcome) -> bool:
    return outcome.engine != "ode" and bool(trapped_pests(outcome)) and bool(len(outcome.scenario.traps.times))


def _pests(outcome: Outcome) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As (replicate, reading): whether the traps for pests were read, whether they held any, and whether any is alive."""
    catches = outcome.data["catches"].sel(trapped=trapped_pests(outcome)).values
    alive = outcome.data["alive_at_reading"].sel(species=outcome.scenario.model.with_role(*PEST_ROLES)).values
    return ~np.isnan(catches).all(axis=(2, 3)), np.nansum(catches, axis=(2, 3)) > 0, alive.sum(axis=2) > 0


def declarations(outcome: Outcome) -> pd.DataFrame:
    """For each length of spell: the runs in which it would declare the pest gone, and those in which some still live.

    A spell counts from the last catch; or, if the field starts infested, from when the traps were set.
    """
    if not can_declare(outcome):
        raise InputError("this needs a stochastic engine, and traps that catch a species of role 'pest' or 'egg'")
    scenario, times = outcome.scenario, outcome.scenario.traps.times
    read, caught, alive = _pests(outcome)
    infested = any(
        scenario.starting_density()[scenario.species.index(name)].any()
        for name in scenario.model.with_role(*PEST_ROLES)
    )
    begun = min(action.dates[0] for action in scenario.traps.actions.values())
    last = np.maximum.accumulate(np.where(caught, times, begun if infested else -np.inf), axis=1)
    quiet = np.where(read & np.isfinite(last), times - last, 0).round(9)
    spells = np.unique([tidy(spell) for spell in times - begun if spell > 0])
    spells = spells[:: -(-len(spells) // _MOST_SPELLS) or 1]
    declared, wrong = np.zeros((2, len(spells)), int)
    for at, spell in enumerate(spells):
        runs = np.flatnonzero((quiet >= spell - 1e-9).any(axis=1))
        declared[at], wrong[at] = len(runs), alive[runs, (quiet[runs] >= spell - 1e-9).argmax(axis=1)].sum()
    table = pd.DataFrame({"no_catches_for": spells, "declared": declared, "wrong": wrong})[declared > 0]
    ends = [proportion_interval(count, of) for count, of in zip(table["wrong"], table["declared"], strict=True)]
    low, high = np.reshape(ends, (-1, 2)).T
    return table.assign(share_wrong=table["wrong"] / table["declared"], low=low, high=high)


def declaration_verdict(outcome: Outcome) -> str:
    table, unit = declarations(outcome), plural(outcome.scenario.model.time_unit)
    _, caught, alive = _pests(outcome)
    unseen = int((alive[:, -1] & ~caught.any(axis=1)).sum())
    missed = f" In {unseen:,} of {outcome.replicates:,} runs the pest is there at the end and was never caught." * bool(
        unseen
    )
    if table.empty:
        return f"No run goes from a catch to an empty reading, so eradication would never be declared.{missed}"
    risk, first = percent(_ACCEPTED_RISK), table.iloc[0]

    def wrong(row: pd.Series) -> str:
        return f"{row['wrong']:,.0f} of {row['declared']:,.0f} runs"

    text = f"Declaring eradication after {first['no_catches_for']:g} {unit} without a catch would be wrong in {wrong(first)}."
    for column, wording in (
        ("high", f"The shortest spell that is shown to be wrong less than {risk} of the time is {{}} ({{}})."),
        (
            "share_wrong",
            f"After {{}} it is wrong in {{}}; more runs are needed to be sure that the risk is under {risk}.",
        ),
    ):
        for _, row in table[table[column] <= _ACCEPTED_RISK].iterrows():
            return " ".join([text, wording.format(f"{row['no_catches_for']:g} {unit}", wrong(row))]) + missed
    return f"{text} No spell within this run is wrong less than {risk} of the time.{missed}"
