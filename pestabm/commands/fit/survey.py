"""What each count is of: the whole field's density, one cell's, or a trap's catch since its last reading."""

import re
from dataclasses import replace

import numpy as np

from pestabm.commands.fit.counts import EVERY_CELL, Catches, Counts
from pestabm.commands.fit.sites import ONLY_SITE, at_site, site_named
from pestabm.errors import InputError, located
from pestabm.scenario.actions.base import CAUGHT
from pestabm.scenario.clock import tidy
from pestabm.scenario.definition import Scenario
from pestabm.scenario.field.maps import points_on_field
from pestabm.wording import counted, number

_OF_TRAPS = re.compile(r"trap|catch|caught|captur|sweep", re.IGNORECASE)


def surveyed(scenario: Scenario, counts: Counts) -> tuple[Counts, list[str]]:
    """The counts with their sites, cells and catches worked out; and warnings. A catch is renamed caught_SPECIES."""
    if counts.sites is not None:
        names = {written: site_named(scenario, written) for written in dict.fromkeys(counts.sites.tolist())}
        counts = replace(counts, sites=np.array([names[written] for written in counts.sites.tolist()]))
        scenario = scenario.set({".uncertain": None})
    sites = {name: at_site(scenario, name) for name in counts.site_rows()}
    for name, rows in counts.site_rows().items():
        starts = {each.file.weather and each.file.weather.start for each in (scenario, sites[name])}
        if len(starts) > 1 or sites[name].duration < counts.time[rows[-1]] or sites[name].species != scenario.species:
            raise InputError(
                f"site '{name}' must have the scenario's species and start date, and last until its last count"
            )
    trapped = {name for site in sites.values() for name in site.traps.species}
    counts = replace(counts, notes=list(counts.notes))
    if counts.places is not None:
        counts = _placed(sites, counts, trapped)
    species = {CAUGHT.format(name): name for name in trapped if CAUGHT.format(name) not in scenario.model.names}
    warnings: list[str] = []
    for name in [name for name in counts.values if name in species]:
        counts = _with_catches(sites, counts, name, species[name], warnings)
    if len(sites) > 1:
        counts.notes.append(
            f"The sites {', '.join(sites)} share every value that their variants do not set, starting densities too."
        )
    if counts.catches and counts.effort is not None and np.median(counts.effort) != 1:
        warnings.append(
            "The effort multiplies what the scenario's trap catches between two readings. If it is the days that the "
            "trap stood, those now count twice: leave out --effort."
        )
    if mistaken := [name for name in counts.values if name in trapped]:
        warnings.append(
            f"The scenario traps {mistaken[0]}, but the table has no places, so its counts were taken as densities. If "
            f"they are catches, add columns x and y; or, for the catch of all traps, head them {CAUGHT.format(mistaken[0])}."
        )
    return counts, warnings


def density_notes(scenario: Scenario, counts: Counts, whole_insects: bool) -> list[str]:
    """Says so wherever what may be a catch is taken for a density."""
    names = [name for name in counts.values if name in scenario.species]
    if not names or not (whole_insects or counts.effort is not None or _OF_TRAPS.search(" ".join(counts.headings))):
        return []
    sample = "each sample" if counts.effort is None else "one unit of effort"
    return [
        f"The counts of {', '.join(names)} were taken as densities ({scenario.model.density_unit}): {sample} finds all "
        f"on {number(scenario.model.unit_area)} m². If they are catches, so are the fitted densities, and release "
        "numbers will not match them. Then give the scenario its traps, or count an output such as "
        f'catch = "q * {names[0]}".'
    ]


def _placed(sites: dict[str, Scenario], counts: Counts, trapped: set[str]) -> Counts:
    assert counts.places is not None
    cells = np.empty(len(counts.time), np.intp)
    for name, rows in counts.site_rows().items():
        field, places = sites[name].field, replace(counts.places, points=counts.places.points[rows])
        called = [f"the place on line {line}" for line in counts.lines[rows]]
        points = points_on_field(places, field, counts.notes, called.__getitem__)
        cells[rows] = field.cell_of[field.place_of(points)]
    model, values = next(iter(sites.values())).model, {}
    for name, series in counts.values.items():
        if name in model.outputs:
            raise InputError(f"'{name}' is an output, which describes the whole field. Remove the table's places.")
        if trapped and name in model.species and name not in trapped:
            raise InputError(
                f"the table has places and the scenario has traps, so each row is a catch, but no trap catches {name}. "
                "Add it to a trap's 'catch', or remove its column."
            )
        renamed = CAUGHT.format(name) if name in trapped else name
        if renamed in values:
            raise InputError(f"two columns hold the catch '{renamed}'. Remove one.")
        values[renamed] = series
    if not trapped:
        counts.notes.append("The scenario has no traps, so each count was taken as the density at its place.")
    return replace(counts, values=values, cells=cells)


def _with_catches(sites: dict[str, Scenario], counts: Counts, name: str, species: str, warnings: list[str]) -> Counts:
    size, values = len(counts.time), counts.values[name].copy()
    catches = Catches(species, np.full(size, -1), np.zeros(size))
    skipped = unscheduled = 0
    for site, rows in counts.site_rows().items():
        with located(f"site '{site}'" if site != ONLY_SITE else name):
            for row in rows.tolist():
                catches.action[row] = _trap_at(sites[site], counts, row, species, values[row])
        for own in _rows_of_each_trap(counts, catches, rows[catches.action[rows] >= 0]):
            action, times = sites[site].actions[catches.action[own[0]]], np.array([*map(tidy, counts.time[own])])
            listed = np.union1d(times, [action.dates[0]])
            on_schedule = np.isin(listed[1:], action.times).all()
            readings = np.union1d(listed, action.times) if on_schedule else listed
            catches.since[own] = readings[np.maximum(np.searchsorted(readings, times) - 1, 0)]
            skipped += int((~np.isin(catches.since[own], listed)).sum())
            unscheduled += not on_schedule
    values[catches.action < 0] = np.nan
    where = "of all traps together" if counts.cells is None else "of one trap"
    counts.notes.append(f"Each count of {species} is the catch {where} since its last reading.")
    if unscheduled:
        counts.notes.append(
            f"For {counted(unscheduled, 'trap')}, the table's times are not the scenario's readings. Each such catch "
            "counts from that trap's previous row, so list every reading, with a gap where a sample was lost."
        )
    if skipped:
        warnings.append(
            f"Before {skipped:,} of the catches of {species}, the scenario has a reading that the table lacks. The trap "
            "was taken as emptied then. If it was not, correct the trap's 'every' or 'at'."
        )
    return replace(counts, values=counts.values | {name: values}, catches=counts.catches | {name: catches})


def _trap_at(scenario: Scenario, counts: Counts, row: int, species: str, count: float) -> int:
    """The number of the action whose trap gave this row; or −1 if it could have caught nothing, and did not."""
    traps, time, line = scenario.traps, tidy(counts.time[row]), f"line {counts.lines[row]}"
    cell = EVERY_CELL if counts.cells is None else counts.cells[row]
    there = np.unique(traps.action if cell == EVERY_CELL else traps.action[traps.cell == cell]).tolist()
    able = {each: traps.actions[each] for each in there if species in traps.actions[each].species}
    standing = [each for each, action in able.items() if action.dates[0] < time <= action.dates[1]]
    standing = [each for each in standing if time in able[each].times] or standing
    if len(standing) == 1:
        return standing[0]
    if np.isnan(count) or (count == 0 and not standing and any(time == each.dates[0] for each in able.values())):
        return -1
    if standing:
        labels = " and ".join(f"'{able[each].label}'" for each in standing)
        raise InputError(f"{line}: this catch could be from the traps of {labels}. Put them in different cells.")
    if not able:
        place = "" if counts.places is None else " at [{:.10g}, {:.10g}]".format(*counts.places.points[row])
        raise InputError(
            f"{line}: the scenario has no trap for {species}{place}. To put one at each place of the table, give the "
            'trap where = { shape = "points", file = "TABLE" }.'
        )
    start, end = next(iter(able.values())).dates
    raise InputError(
        f"{line}: this catch is at time {time:g}, and the trap stands only after {start:g} and until its last reading, "
        f"at {end:g}. Correct the trap's 'start', 'until' or 'at', or the scenario's start."
    )


def _rows_of_each_trap(counts: Counts, catches: Catches, rows: np.ndarray) -> list[np.ndarray]:
    found: dict[tuple[float, ...], list[int]] = {}
    for row in rows.tolist():
        place = () if counts.places is None else counts.places.points[row].tolist()
        found.setdefault((catches.action[row], *place), []).append(row)
    return [np.array(each) for each in found.values()]
