"""What only agents record: the frequency of resistance, the lives of a sample, and recaptures."""

import numpy as np
import pandas as pd

from pestabm.analysis.wording import percent
from pestabm.engines.recording import OTHER_FATES, TABLES, TRACK_EVENTS
from pestabm.ensemble.outcome import Outcome
from pestabm.errors import InputError
from pestabm.scenario.actions import WILD
from pestabm.scenario.definition import Scenario

_FRACTIONAL = ("born", "died", "time", "released_at", "distance")


def resistance(outcome: Outcome) -> np.ndarray:
    """The allele's frequency as (replicate, time). While there is no carrier it keeps its last value."""
    table = outcome.scenario.file.agents.resistance
    if table is None:
        raise InputError("this scenario has no [agents.resistance]")
    return pd.DataFrame(outcome.data["resistance"].values).ffill(axis=1).fillna(table.frequency).to_numpy()


def life_histories(outcome: Outcome) -> pd.DataFrame:
    scenario, table = outcome.scenario, _table(outcome, "life", "sample = 100")
    names = {
        "origin": [*outcome.data["action"].values, WILD],  # which is stored as −1
        "first_species": scenario.species,
        "last_species": scenario.species,
        "fate": [*outcome.data["process"].values, *OTHER_FATES],
    }
    table = _named(table, names)
    return table if scenario.file.agents.resistance else table.drop(columns="resistance_alleles")


def tracks(outcome: Outcome) -> pd.DataFrame:
    table = _named(
        _table(outcome, "track", "sample = 100"), {"event": list(TRACK_EVENTS), "species": outcome.scenario.species}
    )
    x, y = outcome.scenario.field.centres[table.pop("cell").to_numpy()].T
    return table.assign(x=x, y=y)


def recaptures(outcome: Outcome) -> pd.DataFrame:
    table = _named(_table(outcome, "cohort", "recaptures = true"), {"action": list(outcome.data["action"].values)})
    table.insert(4, "since_release", (table.pop("time") - table["released_at"]).round(9))
    return table


def describe_traits(scenario: Scenario) -> list[tuple[str, str, str]]:
    """Each trait, what has it, and its setting in words."""
    agents, model = scenario.file.agents, scenario.model
    rows = [("Factor on the rate", name, text) for name, text in agents.factors.items()]
    rows += [("Stage length", name, f"gamma, of shape {shape:g}") for name, shape in agents.stage_shapes.items()]
    for name, search in agents.search.items():
        rows.append(("Searching", name, f"for {', '.join(search.sought(model))}, with strength {search.strength:g}"))
    if gene := agents.resistance:
        setting = (
            f"allele at {percent(gene.frequency)}; {percent(gene.protection)} protection against "
            f"{', '.join(gene.sprays or ['all sprays'])}; fitness cost {percent(gene.cost)}; dominance {gene.dominance:g}"
        )
        rows.append(("Resistance", ", ".join(gene.carriers(model)), setting))
    return rows


def _table(outcome: Outcome, name: str, key: str) -> pd.DataFrame:
    if f"{name}_replicate" not in outcome.data:
        raise InputError(f"this run did not record that. Put {key} under [agents] in the scenario.")
    columns = {column: outcome.data[f"{name}_{column}"].values for column in TABLES[name]}
    return pd.DataFrame(columns).astype({column: np.int64 for column in columns if column not in _FRACTIONAL})


def _named(table: pd.DataFrame, names: dict[str, list[str]]) -> pd.DataFrame:
    return table.assign(**{key: np.array([*map(str, of)], object)[table[key].to_numpy()] for key, of in names.items()})
