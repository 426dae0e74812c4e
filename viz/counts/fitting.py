"""Fitting a scenario to a log, and leaving its field and plan as they were."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

import pestabm
from pestabm import InputError, Scenario

from ..pest.known import pest_of
from ..place.moving import room_key
from ..plan.editor import Table, changed, with_caution
from ..task import Progress
from ..widgets.answer import without_traits
from ..widgets.display import number
from ..widgets.map import INK, Mark, mark
from ..words import UNCOUNTED, day_in_words, reworded, sentence_case, start_of
from .log import Log, counted_as

UNMEASURED_TRAPS = (
    "Nothing says what share of the insects a trap catches, so the counts give the pest's rise and fall but not its "
    "numbers. Those, and so the number to release, rest on the model's usual values. A mark–release–recapture would settle it."
)
UNTESTED = "The fit has not been tested on later counts. In such tests on real counts, the bands were too narrow."
COARSE = (
    "To be quick, the fit cut the field into about ten cells. On patchy land that can put the pest's numbers out by a third, "
    "which the ranges do not cover."
)
_WIDER = 10  # times those factors, where the counts call for it
_FITTED_CELLS = 10
_TRAPS, _PLACES = "counted", "trap_places.csv"
_DOUBT_OF_A_VALUE, _DOUBT_OF_A_START = 3, 10  # factors either way, where no range is given
_DOUBT_OF_A_TRAP, _DOUBT_OF_A_MEASURED_TRAP = 10, 2


@dataclass(frozen=True)
class Wishes:
    """`free` is None for the usual values. `swept` is the m² that a trap clears in a day, if that is known."""

    free: list[str] | None = None
    swept: float | None = None
    treated: bool = False  # whether the plan was being carried out while the counts were made
    wide: bool = False  # whether values may be far from the usual ones


def candidates(scenario: Scenario, log: Log) -> dict[str, str]:
    """What can be fitted, by key, in words. The usual ones come first."""
    parameters, start = scenario.parameters, scenario.starting_density()
    plain = parameters.described.keys() - {
        *parameters.varying,
        *parameters.formulas,
        *parameters.maps,
        *scenario.model.daily,
    }
    even = [
        name for name in (_first_stage(scenario, log), *log.species) if not np.ptp(start[scenario.species.index(name)])
    ]
    keys = [*(f"initial.{name}" for name in even), room_key(scenario), pest_of(scenario).growth, *parameters.described]
    keys = [key for key in keys if "." in key or (key in plain and parameters.described[key].source != "weather")]
    moving = [name for name in log.species if name in scenario.file.dispersal and scenario.field.cells > 1]
    return {key: _meaning(scenario, log, key) for key in (*keys, *(f"dispersal.{name}" for name in moving))}


def _first_stage(scenario: Scenario, log: Log) -> str:
    """The species whose start is usually fitted: one with which the model begins, and a counted one if it can be."""
    begun = [name for name, each in scenario.model.species.items() if each.initial]
    return next((name for name in (*log.species, *scenario.model.counted_pests) if name in begun), log.species[0])


def _meaning(scenario: Scenario, log: Log, key: str) -> str:
    text = scenario.meaning(key)
    for name in scenario.species if key not in scenario.parameters.described else ():
        text = text.replace(scenario.called(name), counted_as(scenario, name))
    return sentence_case(text)


def chosen(scenario: Scenario, log: Log, wishes: Wishes) -> list[str]:
    usual = [f"initial.{_first_stage(scenario, log)}", room_key(scenario), pest_of(scenario).growth]
    return [key for key in candidates(scenario, log) if key in (usual if wishes.free is None else wishes.free)]


def with_traps(scenario: Scenario, log: Log, swept: Mapping[str, float] | None = None, last: float = 1) -> Scenario:
    """With the log's traps, which count and take none away. Each is read on its own rows' days, up to `last`."""
    located = bool(log.axes) and (scenario.field.cells > 1 or "rows" in scenario.document.get("field", {}))
    where = {"shape": "points", "file": _PLACES} if located else "everywhere"
    trap = {"name": _TRAPS, "kind": "trap", "catch": swept or dict.fromkeys(log.species, 1), "removes": False}
    actions = [*scenario.document.get("action", []), trap | {"where": where, "at": last}]
    try:
        return (scenario.with_files({_PLACES: log.places}) if located else scenario).set({".action": actions})
    except InputError as error:
        raise InputError(str(error).rpartition(f"{_PLACES}: ")[2].replace("point ", "trap ", 1)) from None


def trap_marks(scenario: Scenario, log: Log | None) -> list[Mark]:
    if log and log.axes and scenario.field.cells > 1:
        with suppress(InputError):  # of another field
            trapped = with_traps(scenario, log)
            points = trapped.actions[-1].table.where.points(trapped.field)
            return [mark("your traps", INK, "▲", points=[] if points is None else points.tolist())]
    return []


def _while_counted(scenario: Scenario, log: Log, treated: bool) -> Scenario:
    """In the days and the recorded weather of the counts."""
    start, span, counted = start_of(scenario), log.span, without_traits(scenario if treated else scenario.untreated())
    if span and not (start and 0 <= (span.first - start).days <= scenario.duration):
        if treated:
            raise InputError(f"the plan's season does not hold the counts, which begin on {day_in_words(span.first)}")
        start = span.first
    keys: Table = {".duration": math.ceil(log.on_clock(start)["time"].max()), ".optimize": None, ".variants": None}
    if span:
        keys[".weather"] = changed(scenario.document.get("weather", {}), start=start, years=None)
    try:
        return _in_one_cell(_without_level_maps(counted.set(keys)))
    except InputError as error:
        raise InputError(
            f"the weather must cover the counts. {sentence_case(str(error).rpartition(': ')[2])}"
        ) from None


def _without_level_maps(scenario: Scenario) -> Scenario:
    level = {
        f".parameters.{name}": float(cells[0]) for name, cells in scenario.parameters.maps.items() if not np.ptp(cells)
    }
    return scenario.set(level) if level else scenario


def _coarse(scenario: Scenario, log: Log) -> Scenario:
    """A fit solves the field some ten thousand times, and traps tell little of its detail."""
    field, table = scenario.field, scenario.document.get("field", {})
    if field.cells > 2 * _FITTED_CELLS and field.boundary and "rows" not in table:
        with suppress(InputError):
            coarse = scenario.set(
                {".field": table | {"cell_size": float(f"{math.sqrt(field.area / _FITTED_CELLS):.2g}")}}
            )
            with_traps(coarse, log)
            return coarse
    return scenario


def _in_one_cell(scenario: Scenario) -> Scenario:
    """Where every cell has the same history, one gives the same fit in a fraction of the time."""
    field, placements = scenario.field, [placed.table for placed in scenario.placements]
    varies = scenario.actions or scenario.arrivals or scenario.parameters.maps or field.edge == "open"
    carried = any(any(each.drift) or each.flights for each in scenario.dispersal)
    if (
        field.cells == 1
        or varies
        or carried
        or any(it.density is None or "where" in it.model_fields_set for it in placements)
    ):
        return scenario
    cell = {"rows": 1, "columns": 1, "cell_size": max(field.width, field.height), "origin": list(field.origin)}
    return scenario.set({".field": changed(cell, crs=field.crs)})


def _priors(scenario: Scenario, keys: list[str], wide: bool) -> Table:
    """For those that have no range yet; or if `wide`, for all."""
    known = {*scenario.document.get("posterior", {}).get("prior", {}), *scenario.uncertainty.distributions}
    known -= set(scenario.file.uncertain.fixed)
    starts = dict(zip(scenario.species, scenario.starting_density().mean(axis=1).tolist(), strict=True))
    priors: Table = {}
    for key in (key for key in keys if wide or key not in known):
        section, _, name = key.partition(".")
        if section == "initial":
            priors[key] = {"median": starts[name] or max(starts.values()) or 1, "factor": _DOUBT_OF_A_START}
        elif section == "dispersal":
            priors[key] = {"median": scenario.file.dispersal[name].diffusion or 1, "factor": _DOUBT_OF_A_VALUE}
        else:
            parameter = scenario.parameters.described[key]
            limits = dict(zip(("low", "high"), parameter.range or (), strict=False))
            if parameter.value <= 0 and not limits:
                raise InputError(f"give '{scenario.meaning(key)}' a range under 'What is not known', on the Odds page")
            priors[key] = limits | (
                {"median": parameter.value, "factor": _DOUBT_OF_A_VALUE} if parameter.value > 0 else {}
            )
    return {
        key: it | {"factor": _WIDER * it["factor"]} if wide and "factor" in it else it for key, it in priors.items()
    }


def _usual_sweeps(scenario: Scenario, log: Log) -> dict[str, float]:
    """The m² a day with which the model's usual numbers would give these catches."""
    usual = pestabm.run(scenario.central(), "ode", workers=1).mean().mean() / scenario.model.unit_area
    catches = {name: max(log.table[name].mean(), 0.1) / log.interval for name in log.species}
    return {name: float(f"{catch / (usual[name] or usual.max() or 1):.3g}") for name, catch in catches.items()}


def fit_log(scenario: Scenario, log: Log, wishes: Wishes, progress: Progress) -> tuple[Scenario, dict[str, Any]]:
    """The fitted scenario for the days of the counts, and what the page shows of the fit."""
    if wishes.treated and "female" in log.species and "sterile_mated" in scenario.species:
        raise InputError(
            "under sterile releases a trap catches females of both matings, which this fit cannot add up. Fit only the "
            "counts from before the first release, by typing a date such as date<2025-06-01 under 'Keep rows where'."
        )
    counted = _coarse(fine := _while_counted(scenario, log, wishes.treated), log)
    table, free = log.on_clock(start_of(counted)), chosen(scenario, log, wishes)
    priors, traps = _priors(counted, free, wishes.wide), 1
    placed = bool(log.axes) and (counted.field.cells > 1 or "rows" in counted.document.get("field", {}))
    if not placed:
        table, traps = table.drop(columns=log.axes), counted.field.cells  # then a part of the trap stands in each cell
    if log.catches:
        swept = dict.fromkeys(log.species, wishes.swept) if wishes.swept else _usual_sweeps(counted, log)
        counted = with_traps(counted, log, {name: area / traps for name, area in swept.items()}, table["time"].max())
        factor = _DOUBT_OF_A_MEASURED_TRAP if wishes.swept else _DOUBT_OF_A_TRAP * (_WIDER if wishes.wide else 1)
        catches = {
            f"action.{_TRAPS}.catch.{name}": {"median": it / traps, "factor": factor} for name, it in swept.items()
        }
        priors, free = priors | catches, [*free, *catches]
        table = table if placed else table.rename(columns={name: f"caught_{name}" for name in log.species})
    if not free:
        raise InputError("tick at least one value to fit")
    counted = counted.set({".uncertain": counted.document.get("uncertain", {}) | priors})
    whole = (log.table[log.species].dropna(how="all").fillna(0) % 1 == 0).all(axis=None)
    criterion = "negative_binomial" if whole else "lognormal"
    try:
        fits = pestabm.fit(table, counted, criterion, free=free, posterior=True, progress=progress)
    except InputError as error:
        raise InputError(reworded(str(error).removeprefix(f"{counted.name}: "), counted)) from None
    findings = _findings(fits, counted, log, traps)
    if coarser := counted.field.cells < fine.field.cells:
        findings["notes"].append(COARSE)
    if followers := [
        key for key in fits.best.scenario.uncertainty.columns if key.startswith("initial.") and key not in free
    ]:
        findings["notes"].append(
            f"{len(followers)} other stages start in proportion to that number, as in a settled population."
        )
    return with_caution(fits.best.scenario, COARSE, coarser), findings


def _findings(fits: Any, counted: Scenario, log: Log, traps: int) -> dict[str, Any]:
    """As plain data, which saved work can hold."""
    fit, values = fits.best, []
    for key, estimate in fit.estimates.items():
        described, of_trap = counted.parameters.described.get(key), key.startswith("action.")
        unit = (
            described.unit
            if described
            else "m² a day"
            if "." in key and "initial" not in key
            else counted.model.density_unit
        )
        low, high = (number(end * (traps if of_trap else 1), 3) for end in estimate.interval)
        found = number(estimate.value * (traps if of_trap else 1), 3)
        values.append(
            [
                _meaning(counted, log, key),
                f"{found} {unit}".removesuffix(" 1").replace(" 1/", " per "),
                f"{low} to {high}",
            ]
        )
    bands = [
        {"name": band.name.removeprefix("caught_")}
        | {key: getattr(band, key).tolist() for key in ("times", "counts", "edges")}
        for band in fit.bands
    ]
    start, notes = start_of(counted), [reworded(warning, counted) for warning in fit.warnings]
    return {"values": values, "bands": bands, "start": start and start.isoformat(), "notes": notes}


def with_fit(scenario: Scenario, fitted: Scenario, log: Log, wishes: Wishes) -> Scenario:
    """The fitted values and their draws, on the field and with the plan and the dates of `scenario`."""
    if fitted.model.document != scenario.model.document:
        raise InputError("the pest was changed while its counts were fitted. Fit them again.")
    own, found = scenario.document, fitted.document
    of_plan = {key: it for key, it in own.get("uncertain", {}).items() if key.startswith("action.")}
    drawn = {name: it for name, it in found.get("parameters", {}).items() if name in fitted.uncertainty.columns}
    of_traps = {key: "fixed" for key in fitted.uncertainty.keys if key.startswith(f"action.{_TRAPS}.")}
    keys = {f".{key}": found.get(key) for key in ("initial", "posterior", "cautions", "dispersal")}
    keys[".parameters"] = own.get("parameters", {}) | drawn or None
    keys[".uncertain"] = found["uncertain"] | of_plan | of_traps
    planned = scenario.with_files(fitted.attachments.used).set(keys)
    planned = with_caution(planned, UNCOUNTED, False)
    return with_caution(with_caution(planned, UNMEASURED_TRAPS, log.catches and not wishes.swept), UNTESTED, True)
