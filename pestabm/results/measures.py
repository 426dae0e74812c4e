"""The numbers by which a plan is judged, for each replicate, and the paths from which they are read."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pestabm.ensemble.job import Job
from pestabm.ensemble.outcome import Outcome, outcome_of
from pestabm.model.definition import PEST_ROLES
from pestabm.results.loss import LOSS, losses
from pestabm.results.outputs import STERILE_TO_WILD, has_implied_ratio, implied_ratio
from pestabm.results.records import resistance
from pestabm.scenario.action_cautions import less_than_one
from pestabm.scenario.cases import Cases
from pestabm.scenario.definition import Scenario
from pestabm.scenario.outputs import output_values

CLEARLY_MORE = 1.1
DAMAGED_AREA = "damaged_area_"  # before a species' name
_CHUNK = 2000  # replicates whose paths are held at once


def measures(outcome: Outcome) -> pd.DataFrame:
    """One row for each replicate. docs/reference/results.md defines the columns."""
    scenario, data = outcome.scenario, outcome.data
    chunks = [path_measures(scenario, *chunk) for chunk in paths_in_chunks(outcome)]
    columns = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}
    if "damaged_cells" in data:  # a grid has it, unless the result was saved by an early version
        for name in scenario.damage_thresholds:
            most = data["damaged_cells"].sel(species=name).max("time").values
            columns[f"{DAMAGED_AREA}{name}"] = most / scenario.field.cells
    eradicated = outcome.eradicated.transpose("replicate", "time").values
    clear_since = np.logical_and.accumulate(eradicated[:, ::-1], axis=1).sum(axis=1)
    columns["eradicated"] = eradicated[:, -1]
    columns["eradicated_at"] = np.where(eradicated[:, -1], scenario.times[-np.maximum(clear_since, 1)], np.nan)
    columns["released"] = data["released"].values.sum(axis=1)
    for number, action in enumerate(scenario.actions):
        if action.table.releases:
            name = f"released_{action.species[0]}"
            columns[name] = columns.get(name, 0) + data["released"].values[:, number]
    for name in scenario.traps.species:
        columns[f"caught_{name}"] = np.nansum(data["catches"].sel(trapped=name).values, axis=(1, 2))
    if "resistance" in data:
        columns["resistance"] = resistance(outcome)[:, -1]
    columns["cost"] = data["cost"].values.sum(axis=1)
    columns["runaway"] = outcome.runaway
    if scenario.file.economics.loss is not None:
        columns[LOSS] = losses(outcome, columns)
    return pd.DataFrame(columns).rename_axis("replicate")


def with_totals(outcome: Outcome, table: pd.DataFrame) -> pd.DataFrame:
    """Its `table` of measures, with the peak of all the pests together, and the crop that is left."""
    scenario = outcome.scenario
    pests = [scenario.species.index(name) for name in scenario.model.counted_pests]
    peaks = [density[..., pests].sum(axis=2).max(axis=1) for _, density, _ in paths_in_chunks(outcome)]
    table = table.assign(peak_pest=np.hstack(peaks))
    crops = [f"final_{name}" for name in scenario.model.with_role("crop")]
    return table.assign(crop=table[crops].sum(axis=1)) if crops else table


def measure_names(scenario: Scenario) -> list[str]:
    empty = Job(scenario, "ode", 1, 0)
    return list(measures(outcome_of(empty, empty.empty_recording())).columns)


def require_sound_loss(scenario: Scenario) -> None:
    """Before any run is spent on it."""
    if scenario.file.economics.loss is not None:
        measure_names(scenario)


def path_measures(scenario: Scenario, times: np.ndarray, density: np.ndarray, cases: Cases) -> dict[str, np.ndarray]:
    of = dict(zip(scenario.species, np.moveaxis(density, 2, 0), strict=True))
    columns = {f"peak_{name}": values.max(axis=1) for name, values in of.items()}
    columns |= {f"final_{name}": values[:, -1] for name, values in of.items()}
    for name, level in scenario.damage_thresholds.items():
        columns[f"days_above_{name}"] = _time_above(
            times, of[name], cases.values.get(f"damage_threshold.{name}", level)
        )
    pests = scenario.model.counted_pests
    columns["pest_days"] = np.trapezoid(sum((of[name] for name in pests), np.zeros_like(times)), times)
    by_output = np.moveaxis(output_values(scenario, times, density, cases), 2, 0)
    outputs = dict(zip(scenario.model.outputs, by_output, strict=True))
    if has_implied_ratio(scenario.model):
        outputs[STERILE_TO_WILD] = implied_ratio(scenario, density)
    for name, values in outputs.items():
        columns |= {f"peak_{name}": np.fmax.reduce(values, axis=1), f"final_{name}": values[:, -1]}
    return columns


def paths(outcome: Outcome, replicates: range) -> tuple[np.ndarray, np.ndarray]:
    """Times (replicate, point) and densities (replicate, point, species), with both sides of every action's jump."""
    data, scenario = outcome.data, outcome.scenario
    totals = data["total"].values[replicates.start : replicates.stop]
    owners = data["firing_replicate"].values
    own = slice(*np.searchsorted(owners, [replicates.start, replicates.stop]))
    rows = owners[own] - replicates.start
    places = 2 * (np.arange(len(rows)) - np.searchsorted(rows, rows))
    width = places.max() + 2 if len(rows) else 0
    jump_times, jumps = np.full((len(totals), width), scenario.duration), np.repeat(totals[:, -1:], width, axis=1)
    for offset, side in enumerate(("firing_before", "firing_after")):
        jump_times[rows, places + offset] = data["firing_time"].values[own]
        jumps[rows, places + offset] = data[side].values[own]
    times = np.hstack([jump_times, np.tile(scenario.times, (len(totals), 1))])
    order = np.argsort(times, axis=1, kind="stable")
    values = np.take_along_axis(np.hstack([jumps, totals]), order[:, :, None], axis=1)
    return np.take_along_axis(times, order, axis=1), values / scenario.field_units


def paths_in_chunks(outcome: Outcome, size: int = _CHUNK) -> Iterator[tuple[np.ndarray, np.ndarray, Cases]]:
    for first in range(0, outcome.replicates, size):
        yield *paths(outcome, range(first, min(first + size, outcome.replicates))), outcome.cases[first : first + size]


def _time_above(times: np.ndarray, density: np.ndarray, level: float | np.ndarray) -> np.ndarray:
    low, high = np.minimum(density[:, 1:], density[:, :-1]), np.maximum(density[:, 1:], density[:, :-1])
    share = np.where(high > low, np.clip((high - level) / np.where(high > low, high - low, 1), 0, 1), high > level)
    return (share * np.diff(times)).sum(axis=1)


def never_infested(outcome: Outcome) -> int:
    """How many runs never show a pest, if that leaves the chance of eradication without meaning; otherwise 0.

    It does so where less than one pest was placed, or no run has any. An arrival that may never come is a real chance.
    """
    scenario, data = outcome.scenario, outcome.data
    pests = [scenario.species.index(name) for name in scenario.model.with_role(*PEST_ROLES)]
    empty = outcome.eradicated.all("time").values.copy()
    met = (data["firing_before"].values[:, pests].sum(axis=1) >= 1).nonzero()
    empty[data["firing_replicate"].values[met]] = False
    placed = scenario.central().starting_density()[pests].sum() * scenario.cell_units
    return int(empty.sum()) if less_than_one(placed) or empty.all() else 0


def still_rising(times: np.ndarray, mean: np.ndarray) -> bool:
    """Whether a curve ends clearly above all that it was in the late part of the run, short of the very end."""
    late = np.interp(np.linspace(0.75, 0.95, 50) * times[-1], times, mean)
    return bool(mean[-1] > max(CLEARLY_MORE * late.max(), mean[-2]))


def pest_still_rising(outcome: Outcome) -> bool:
    pests = outcome.density.sel(species=outcome.scenario.model.counted_pests)
    return still_rising(outcome.scenario.times, pests.values.sum(axis=2).mean(axis=0))
