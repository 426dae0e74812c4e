"""The answer to the user's question, beside the same field left untreated, and what a reader must know to trust it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from pestabm.engines.system import System
from pestabm.ensemble.outcome import Outcome
from pestabm.io import display
from pestabm.model.definition import PEST_ROLES
from pestabm.model.tape import Tape
from pestabm.results.curve_ranges import curves_left
from pestabm.results.goals import goal_met, measures_tape
from pestabm.results.loss import LOSS, LOSS_AVERTED, MONEY_LABELS
from pestabm.results.measures import DAMAGED_AREA, measures, never_infested, pest_still_rising, with_totals
from pestabm.results.orders.handover import Orders
from pestabm.results.outputs import (
    gap_notes,
    measure_in_words,
    output_labels,
    plain_name,
    programme_verdict,
    releases_sterile,
    shown_outputs,
    suppression_labels,
)
from pestabm.results.records import can_declare, declaration_verdict, declarations
from pestabm.results.statistics import chance, estimate
from pestabm.results.suppression import Burdens, burdens, paired_suppression, suppression
from pestabm.results.unknowns import Unknowns
from pestabm.results.worth import Worth
from pestabm.scenario.checks import absent_actions
from pestabm.scenario.definition import Scenario
from pestabm.scenario.field.shapes import Everywhere, Points
from pestabm.wording import counted, number, percent, plural

NO_VALUE = "no value"
LESS_THAN_ONE = (
    "The ODE has no whole insects, so eradication here means that less than one is left at the end. A real remnant may "
    "die out sooner or hang on, and a fraction of an insect may recover later. gillespie and leap add that luck."
)
STILL_RISING = "The pest is still rising at the end. The plan may only put the outbreak off: try a longer duration."
_FEW = 10
_MOST_STAGES = 4  # of the pest, that each get rows of their own
_BENDING = ("div", "pow", "min", "max", "exp", "log", "sqrt")
Figures = dict[str, dict[str, Any]]


def cautions(outcome: Outcome, untreated: Outcome | None = None) -> list[str]:
    scenario = outcome.scenario
    notes = [_runaways(outcome, "runs")]
    if untreated is not None and scenario.actions:
        notes.append(_runaways(untreated, "untreated runs"))
    notes.append(small_cells(scenario, outcome.data["total"].values.mean(axis=(0, 1))))
    notes += scenario.cautions + _unresolved_places(scenario) + _unresolved_movement(scenario)
    notes += signed_rates(scenario)
    curves, gaps = curves_left(outcome), gap_notes(outcome)
    notes += [f"{key}: {text}" for key, text in curves.items()] + gaps
    if untreated is not None and scenario.actions:
        others = [f"{key}: {text}" for key, text in curves_left(untreated).items() if key not in curves]
        others += [note for note in gap_notes(untreated) if note not in gaps]
        notes += [f"In the untreated field, {note}" for note in others]
    if scenario.actions and pest_still_rising(outcome):
        notes.append(STILL_RISING)
    if len(scenario.times) <= _FEW:
        notes.append(f"Peaks are read from only {len(scenario.times)} outputs. Lower output_every to sharpen them.")
    return [note for note in notes if note]


def signed_rates(scenario: Scenario) -> list[str]:
    """The ODE may never come to where such a rate is negative, and chance will."""
    written = scenario.model.processes[: len(scenario.model.file.process)]  # a term of an equation may change sign
    risky = zip(written, System(scenario).may_be_negative, strict=False)
    return [
        f"The rate of '{process.name}' could turn negative, which would stop a run. If it is a gain less a loss, as "
        f"r * x * (1 - x / K) is, write two processes in {scenario.document['model']}."
        for process, negative in risky
        if negative and set(scenario.species).intersection(scenario.model.reads(process.rate))
    ]


def _unresolved_places(scenario: Scenario) -> list[str]:
    notes = []
    for action in scenario.actions:
        where = action.table.where
        if action in scenario.traps.actions.values():
            continue
        if scenario.field.cells == 1 and not isinstance(where, Everywhere):
            notes.append(f"The field is one cell, so '{action.label}' covers all of it, whatever its 'where' says.")
        elif isinstance(where, Points) and not where.has_shares and where.counts(scenario.field).max() > 1:
            notes.append(f"Some points of '{action.label}' share a cell. Each cell counts once, however many it holds.")
    return notes


def _unresolved_movement(scenario: Scenario) -> list[str]:
    notes, size = [], scenario.field.cell_size
    for name, table in zip(scenario.species, scenario.dispersal, strict=True):
        if least := table.smeared(size):
            notes.append(
                f"Drifting over cells of {size:g} m spreads {name} along the wind as a diffusion of {least:.3g} would, "
                f"which is more than its {table.diffusion:g}. Smaller cells lessen that."
            )
        if table.flights and table.flights.distance < size:
            notes.append(f"The flights of {name} are shorter than a cell, so most end where they began. Use diffusion.")
    return notes


def _runaways(outcome: Outcome, runs: str) -> str:
    if not outcome.runaway.any():
        return ""
    return (
        f"{outcome.runaway.sum()} of {outcome.replicates} {runs} passed the ceiling of "
        f"{number(outcome.data.attrs['ceiling'])} individuals and were stopped as runaway outbreaks. They count as not "
        "eradicated and keep their last densities and costs, so the means understate them. The key 'ceiling' sets the limit."
    )


def small_cells(scenario: Scenario, mean_totals: np.ndarray) -> str:
    """A warning where a rate saturates over the handful of individuals that share a cell."""
    per_cell = dict(zip(scenario.species, mean_totals * scenario.cell_units / scenario.field_units, strict=True))
    rates = Tape.of([process.smooth_rate for process in scenario.model.processes], scenario.model.formulas)
    for position, (operation, _, second) in enumerate(rates.steps):
        if operation in _BENDING:
            read = rates.select([second if operation == "div" and second is not None else position]).inputs
            species = [name for name in scenario.species if name in read]
            if species and 0 < (count := sum(per_cell[name] for name in species)) < _FEW:
                return (
                    f"Cells are small: one holds {number(count, 2)} {' and '.join(species)} on average, and a rate saturates in "
                    "that number. Stochastic means will differ from the ODE's for that reason, which is biology and no fault."
                )
    return ""


def mating_range(scenario: Scenario) -> str:
    return (
        f"A cell, here {number(scenario.field.cell_area)} m², is the range within which insects meet and mate, and a "
        "model may let a lone insect mate with itself. In small cells one survivor then founds a new population far "
        "more easily, so the chance of eradication depends on the cell size: choose it from the insect's biology."
    )


@dataclass(frozen=True)
class Row:
    key: str
    label: str
    treated: tuple[str, str]  # the value, and its range
    untreated: tuple[str, str]


class Summary:
    """`treated` and `untreated` hold each measure's mean and band, or its probability and confidence interval."""

    def __init__(self, outcome: Outcome, untreated: Outcome) -> None:
        self._outcome = outcome
        self._scenario = scenario = outcome.scenario
        table, baseline = measures(outcome), measures(untreated)
        self.treated = _figures(table, outcome.varies)
        self.untreated = _figures(baseline, outcome.varies)
        self.worth = None
        if scenario.actions:
            pests = burdens(scenario, table), burdens(untreated.scenario, baseline)
            self.treated |= _suppression_figures(*pests)
            table = table.assign(**suppression(*pests))
            self.worth = Worth(scenario, with_totals(outcome, table), with_totals(untreated, baseline), outcome.varies)
        self.warning = self.worth.warning if self.worth else ""
        self.unknowns, self._measures = Unknowns(outcome, table), table
        self.notes = cautions(outcome, untreated) + (absent_actions(scenario) if scenario.actions else [])
        self.traps = declaration_verdict(outcome) if can_declare(outcome) else ""
        labels = _labels(scenario, shown_outputs(outcome), bool(outcome.runaway.any() or untreated.runaway.any()))
        self._labels = {key: label for key, label in labels.items() if key in self.treated}
        self._never_infested = never_infested(outcome)
        if self._never_infested:
            del self._labels["eradicated"]
        if outcome.stochastic and "eradicated" in self._labels:
            self.notes.append(mating_range(scenario))
        elif outcome.varies and "eradicated" in self._labels:
            self._labels["eradicated"] = "Chance that less than one is left"
            self.notes.append(LESS_THAN_ONE)
        elif "eradicated" in self._labels:
            self._labels["eradicated"] = "Eradicated (less than one left)"

    def chance_of(self, goal: str) -> dict[str, float]:
        """How many runs meet `goal`, a formula as under [optimize]: `count`, `of`, `probability`, `low` and `high`."""
        met, _ = goal_met(measures_tape(self._scenario, "goal", goal), self._measures)
        return chance(met, not self._outcome.varies)

    @cached_property
    def orders(self) -> Orders | None:
        averted = self.treated.get(LOSS_AVERTED, {}).get("mean")
        return Orders(self._outcome, averted) if self._scenario.actions else None

    @property
    def method(self) -> str:
        outcome = self._outcome
        if not outcome.varies:
            return "Deterministic run (ode)"
        return f"{counted(outcome.replicates, 'run')} of the {outcome.engine} engine, seed {outcome.seed}"

    @property
    def legend(self) -> str:
        if self._outcome.replicates == 1:
            return self._outcome.coverage.sentence
        figures = "Means, with the range of the middle 90% of runs; chances, with their 95% confidence interval."
        return f"{figures} {self._outcome.coverage.sentence}"

    @property
    def rows(self) -> list[Row]:
        nothing = {"mean": 0.0, "low": None}
        return [
            Row(key, label, self._words(key, self.treated[key]), self._words(key, self.untreated.get(key, nothing)))
            for key, label in self._labels.items()
        ]

    def _words(self, key: str, figure: dict[str, Any]) -> tuple[str, str]:
        if "probability" in figure:
            if not self._outcome.varies:
                return "yes" if figure["count"] else "no", ""
            return percent(figure["probability"]), f"{percent(figure['low'])} to {percent(figure['high'])}"
        if figure["mean"] is None:
            return NO_VALUE, ""
        ranged = figure["low"] is not None and not all(
            math.isclose(figure[end], figure["mean"]) for end in ("low", "high")
        )
        usual = partial(measure_in_words, self._scenario.model, key, digits=3 if ranged else 4)
        write = percent if key.startswith(DAMAGED_AREA) else usual
        low, high = (write(figure[end if ranged else "mean"]) for end in ("low", "high"))
        details = [f"{low} to {high}"] if low != high else []
        if gaps := figure.get("gaps"):
            details.append(f"in {counted(self._outcome.replicates - gaps, 'run')}")
        return write(figure["mean"]), ", ".join(details)

    @property
    def verdict(self) -> str:
        return f"{self.warning} {self.course}".lstrip()

    @property
    def course(self) -> str:
        """The verdict without the `warning` that opens it."""
        scenario, model = self._scenario, self._scenario.model
        pests = model.counted_pests
        name = (pests or scenario.species)[0]
        subject = f"the pest ({model.headline})" if pests and model.headline != "pest" else f"the {model.headline}"

        def course(figures: Figures) -> str:
            peak, final = (number(figures[f"{key}_{model.headline}"]["mean"], 3) for key in ("peak", "final"))
            stopped = figures["runaway"]
            if stopped["count"] == stopped["of"]:
                return f"is at {final} {model.density_unit} when the run is stopped as a runaway outbreak"
            if stopped["count"]:
                share = f"{stopped['count']:,} of {stopped['of']:,}"
                return f"peaks at {peak} {model.density_unit} or more, with {share} runs stopped as runaway outbreaks"
            return f"peaks at {peak} and ends at {final} {model.density_unit}"

        average = "On average " if self._outcome.replicates > 1 else ""
        text = f"{average}{subject} {course(self.treated)}"
        text = text[0].upper() + text[1:] + (f"; untreated, it {course(self.untreated)}." if scenario.actions else ".")
        gone = self.treated["eradicated"]
        if self._never_infested:
            runs = f" in {self._never_infested:,} of {gone['of']:,} runs" if gone["of"] > 1 else ""
            text += f" The field never shows one whole pest{runs}, so this says nothing about eradication."
        elif pests and self._outcome.replicates > 1:
            fate = "It is gone" if self._outcome.stochastic else "Less than one is left"
            text += f" {fate} by {model.time_unit} {scenario.duration:g} in {gone['count']:,} of {gone['of']:,} runs."
        if damaged := self.treated.get(f"{DAMAGED_AREA}{name}", {}).get("mean"):
            opening = "With the plan, at" if scenario.actions else "At"
            text += f" {opening} the worst time {percent(damaged)} of the area is above the damage threshold."
        if table := scenario.file.agents.resistance:
            end = percent(self.treated["resistance"]["mean"])
            start = np.mean(self._outcome.cases.values.get("agents.resistance.frequency", table.frequency))
            text += f" The resistance allele goes from {percent(float(start))} to {end}."
        if releases_sterile(scenario):
            text = " ".join([text, *programme_verdict(scenario, self.treated)])
        if self.worth and self.worth.in_money:
            text = " ".join(filter(None, [self.worth.payoff, self.worth.odds, text]))
        return text

    def to_dict(self) -> dict[str, Any]:
        outcome, scenario = self._outcome, self._scenario
        document = {
            "title": scenario.title,
            "model": scenario.model.name,
            "engine": outcome.engine,
            "replicates": outcome.replicates,
            "seed": outcome.seed,
            "duration": scenario.duration,
            "time_unit": scenario.model.time_unit,
            "density_unit": scenario.model.density_unit,
            "verdict": self.verdict,
            "chances_cover": outcome.coverage.names,
            "treated": self.treated,
            "untreated": self.untreated,
            "notes": self.notes,
        }
        if self.orders:
            document |= {"warning": self.warning, "orders": self.orders.to_dict()}
        if scenario.uncertainty:
            document["unknowns"] = self.unknowns.to_dict()
        if self.traps:
            document["traps"] = {"verdict": self.traps, "declarations": declarations(outcome).to_dict("records")}
        return document

    def table(self) -> tuple[Sequence[str], Sequence[Sequence[str]]]:
        """The headings and the rows, in words."""
        heads, *rows = (row if self._scenario.actions else row[::2] for row in self._table())
        return heads, rows

    def _table(self) -> list[tuple[str, str, str]]:
        def cell(words: tuple[str, str]) -> str:
            return f"{words[0]} ({words[1]})" if words[1] else words[0]

        rows = [(row.label, cell(row.treated), cell(row.untreated)) for row in self.rows]
        return [("", "with the plan", "untreated"), *rows]

    def _repr_html_(self, figure: str = "") -> str:
        verdict = display.text(f"{self.verdict}\n{self.method}.")
        orders = self.orders.lines if self.orders else []
        table = display.table(*self.table()) + display.text("\n".join([self.legend, self.traps, *orders]))
        if self._scenario.uncertainty:
            table += display.table(self.unknowns.heads, self.unknowns.rows) + display.text(self.unknowns.verdict)
        return display.card(self._scenario.title, verdict, figure, table, display.notes(self.notes))

    def __repr__(self) -> str:
        lines = [*_aligned(self._table()), *filter(None, [self._outcome.coverage.sentence])]
        if self._scenario.uncertainty:
            lines += [*_aligned([self.unknowns.heads, *self.unknowns.rows]), self.unknowns.verdict]
        lines += [self.traps, *(self.orders.lines if self.orders else []), *self.notes]
        return "\n".join(filter(None, [self.warning, f"{self._scenario.title}. {self.method}.", self.course, *lines]))


def _aligned(table: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  ".join(map(str.ljust, line, widths)).rstrip() for line in table]


def _figures(table: pd.DataFrame, varies: bool) -> Figures:
    return {
        str(name): chance(values.to_numpy(), not varies) if values.dtype == bool else estimate(values.to_numpy())
        for name, values in table.drop(columns="eradicated_at").items()
    }


def _suppression_figures(*pests: Burdens) -> Figures:
    paired = paired_suppression(*pests)
    return {
        name: estimate(values) | {"standard_error": estimate(paired[name])["standard_error"]}
        for name, values in suppression(*pests).items()
    }


def _labels(scenario: Scenario, outputs: list[str], runaways: bool) -> dict[str, str]:
    model = scenario.model
    unit, pests = model.density_unit, model.with_role(*PEST_ROLES)
    stages, labels = pests or list(scenario.damage_thresholds or scenario.species), {}
    if len(pests) > _MOST_STAGES:  # only the counted ones, unless an output adds those up
        stages = [] if model.headline in outputs else model.counted_pests
    for name in dict.fromkeys([*stages, *scenario.damage_thresholds]):
        labels[f"peak_{name}"] = f"Peak {plain_name(name)}, {unit}"
        labels[f"final_{name}"] = f"Final {plain_name(name)}, {unit}"
        if name in scenario.damage_thresholds:
            drawn = f"damage_threshold.{name}" in scenario.uncertainty.keys
            above = f"{name} above " + ("its threshold" if drawn else f"{scenario.damage_thresholds[name]:g} {unit}")
            mean = "the field's mean " if scenario.field.cells > 1 else ""
            labels[f"days_above_{name}"] = f"{plural(model.time_unit).capitalize()} with {mean}{above}"
            labels[f"{DAMAGED_AREA}{name}"] = f"Largest share of the area with {above}"
    labels |= {f"final_{name}": f"Crop left ({name}), {unit}" for name in model.with_role("crop")}
    labels |= output_labels(model, outputs)
    if scenario.actions:
        labels |= suppression_labels(model)
    if pests:
        labels["eradicated"] = "Chance of eradication"
    if scenario.file.agents.resistance:
        labels["resistance"] = "Final frequency of resistance"
    if runaways:
        labels["runaway"] = "Runaway outbreaks"
    released = [action.species[0] for action in scenario.actions if action.table.releases]
    labels |= {f"released_{name}": f"Released: {name}" for name in released}
    money = MONEY_LABELS if scenario.actions else [LOSS]
    return labels | {key: scenario.file.economics.labelled(MONEY_LABELS[key]) for key in money}
