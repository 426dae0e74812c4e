"""Sums over the field of how fast things happen, from which `pace` chooses a step."""

from typing import NamedTuple

import numpy as np

from pestabm.engines.compiled.cache import helper, kernel
from pestabm.engines.compiled.primitives import select
from pestabm.engines.compiled.vectors import WIDTH, Mask, Rows, Vector, filled, first_lanes, rows_of, some
from pestabm.engines.leap.rules import Cells, Rules, cells_in, load_cell, read_rates, terms_of

CAP = 8.0  # on a cell's rate × step
WEIGHT, SQUARES, TRAPPING, DRIFT, VARIANCE, EXPOSED, RATES, RATES_SQUARED, SUMS = range(9)
_FEW = 10  # growth from nothing is measured against so many individuals


class Movement(NamedTuple):
    hops: np.ndarray  # (species, direction)
    neighbours: np.ndarray
    leaks: bool  # whether any hop leaves the field
    escapes: np.ndarray  # (species): the rate of flights that may end outside
    carried: np.ndarray  # (species): whether it can come to a cell, from another or after a delay
    trapping: np.ndarray  # the traps' reactions


class Work(NamedTuple):
    kinds: int
    cells: Cells
    rates: Rows  # by reaction
    probe: Rows  # by species
    growth: Rows
    losses: Rows
    net: Rows
    variance: Rows
    maturing: Rows
    coming: Rows  # hops into the cell in unit time
    edges: Rows  # by direction: 1 where a hop leaves the field
    sums: Rows  # (species × SUMS)


@helper
def _flows(rules: Rules, work: Work) -> None:
    for species in range(work.kinds):
        work.losses[species] = work.net[species] = work.variance[species] = 0.0
    for reaction in range(len(rules.first_term) - 1):
        rate = select(abs(work.rates[reaction]) < np.inf, work.rates[reaction], 0.0)  # the step reports a bad one
        for term in terms_of(rules, reaction):
            species, change = rules.term_species[term], rules.term_change[term]
            work.losses[species] -= rate * min(change, 0.0)
            work.net[species] += rate * change
            work.variance[species] += rate * (change * change)


@helper
def _tally(work: Work, species: int, which: int, amount: Vector, used: Mask) -> None:
    work.sums[species * SUMS + which] += select(used, amount, 0.0)


@helper
def _look_around(movement: Movement, work: Work, counts: np.ndarray, start: int, lanes: int) -> None:
    for direction in range(4):
        work.edges[direction] = 0.0
        for lane in range(lanes if movement.leaks else 0):
            work.edges[direction, lane] = movement.neighbours[start + lane, direction] < 0
    for species in range(work.kinds):
        hops, work.coming[species] = movement.hops[species], 0.0
        for lane in range(lanes if hops[0] + hops[1] + hops[2] + hops[3] else 0):
            coming = 0.0
            for direction in range(4):
                other = movement.neighbours[start + lane, direction]
                if other >= 0:
                    coming += hops[direction] * counts[other, species]
            work.coming[species, lane] = coming


@helper
def _add_cells(
    rules: Rules,
    movement: Movement,
    work: Work,
    time: float,
    step: float,
    totals: np.ndarray,
    waiting: np.ndarray,
    used: Mask,
) -> None:
    here, absent, cells = work.cells.counts, filled(False), len(movement.neighbours)
    read_rates(rules, work.cells, here, filled(time), work.rates)  # 1
    _flows(rules, work)
    for species in range(work.kinds):
        work.maturing[species] = 0.0
    for reaction in rules.shaped:  # their own stage sets the pace, and a young cohort yields none for a while
        for term in terms_of(rules, reaction):
            work.maturing[rules.term_species[term]] += work.rates[reaction] * max(rules.term_change[term], 0.0)
    for species in range(work.kinds):
        leaving = filled(movement.escapes[species])
        for direction in range(4):
            leaving += movement.hops[species, direction] * work.edges[direction]
        _tally(work, species, DRIFT, work.net[species] - leaving * here[species], used)
        _tally(work, species, VARIANCE, work.variance[species] + leaving * here[species], used)
        work.growth[species] = max(work.net[species], 0.0)
        supplied = movement.carried[species] and totals[species] + waiting[species] > 0
        arrives = used & (here[species] == 0) & ((work.net[species] > 0) | supplied)
        work.probe[species] = here[species] + arrives
        absent |= arrives
    if some(absent):  # 2
        read_rates(rules, work.cells, work.probe, filled(time), work.rates)
        _flows(rules, work)
    for species in range(work.kinds):  # 3
        if cells == 1:
            _tally(work, species, VARIANCE, work.variance[species], absent)
        exposed = here[species] + waiting[species] / cells + step * (work.growth[species] + work.coming[species])
        multiplying = (work.growth[species] - work.maturing[species]) / (here[species] + _FEW)
        rate = min(max(work.losses[species] / max(work.probe[species], 1.0), multiplying), CAP / step)
        weight = min(rate * step, 1.0) * exposed
        _tally(work, species, WEIGHT, weight, used)
        _tally(work, species, SQUARES, weight * rate * rate, used)
        _tally(work, species, EXPOSED, exposed, used)
        _tally(work, species, RATES, exposed * rate, used)
        _tally(work, species, RATES_SQUARED, exposed * rate * rate, used)
    for reaction in movement.trapping:  # few cells, but their catches are read
        for term in terms_of(rules, reaction):
            caught = int(rules.term_species[term])
            rate = min(work.rates[reaction] / max(work.probe[caught], 1.0), CAP / step)
            work.sums[caught * SUMS + TRAPPING] = max(work.sums[caught * SUMS + TRAPPING], select(used, rate, 0.0))


@kernel
def survey(
    rules: Rules,
    movement: Movement,
    rows: np.ndarray,
    first: int,
    last: int,
    times: np.ndarray,
    steps: np.ndarray,
    counts: np.ndarray,
    switches: np.ndarray,
    totals: np.ndarray,
    waiting: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add up a block of cells, at each of `times`, into `out`, which is (time, row, sum, species). In each cell:

    1. read the rates, for each species' drift and variance, and its growth;
    2. read them again with one of each absent species that may arrive, since it may be lost quickly once it does;
    3. weigh the rate at which an individual is lost or multiplies by how many that happens to in a step.
    """
    work = Work(
        counts.shape[2], cells_in(scratch), rows_of(scratch[4]), rows_of(scratch[5]), rows_of(scratch[6]),
        rows_of(scratch[7]), rows_of(scratch[8]), rows_of(scratch[9]), rows_of(scratch[10]), rows_of(scratch[11]),
        rows_of(scratch[12]), rows_of(scratch[13 : 13 + SUMS]),
    )  # fmt: skip
    for turn in range(times.size):
        look, at = divmod(turn, len(rows))
        row = rows[at]
        for place in range(work.kinds * SUMS):
            work.sums[place] = 0.0
        for start in range(first, last, WIDTH):
            lanes = min(last - start, WIDTH)
            for lane in range(lanes):
                load_cell(rules, work.cells, lane, row, start + lane, counts, switches)
            _look_around(movement, work, counts[row], start, lanes)
            _add_cells(rules, movement, work, times[look, at], steps[at], totals[row], waiting[row], first_lanes(lanes))
        for species in range(work.kinds):
            for which in range(SUMS):
                total = 0.0
                for lane in range(min(last - first, WIDTH)):
                    amount = work.sums[species * SUMS + which, lane]
                    total = max(total, amount) if which == TRAPPING else total + amount
                out[look, row, which, species] = total
