"""How long the field's next step is, in each replicate.

Splitting is out by about a 24th of (rate × step)², for the rate at which an individual is lost or multiplies. That rate
is averaged over the cells by how many it acts on, so a sprayed strip counts and a freak cell does not. On a patchy map,
hops between unlike cells put the rate itself out by hops × its variance × step² / 12. The step also follows the clock,
the arrivals from delays, and the distance to a threshold.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pestabm.engines.compiled.cache import kernel
from pestabm.engines.leap.cell_step import SCARCE
from pestabm.engines.leap.rules import Rules
from pestabm.engines.leap.survey import (
    CAP,
    DRIFT,
    EXPOSED,
    RATES,
    RATES_SQUARED,
    SQUARES,
    SUMS,
    TRAPPING,
    VARIANCE,
    WEIGHT,
    Movement,
    survey,
)
from pestabm.engines.leap.waiting import Waiting
from pestabm.engines.population import Population
from pestabm.engines.timing import FINE_TURN, SURE_DEVIATIONS, FineClock, Thresholds, even_end, time_within

MOST_HOPS = 0.8  # for an individual in one step, on average
_HOPS_AFTER_RELEASE = 0.15  # splitting errs most while a crowd is still in the cells where it was put
_FEWEST_HOPS = 0.02  # in shorter steps too few move for splitting to matter
_RATE_BY_STEP, _RATE_BY_STEP_WITH_DELAYS = 0.4, 0.2
_MOST_LENGTHENING = 4  # from one step to the next
_SHARP_SHAPE = 10  # beyond this, steps follow the spread of a stage's length
_FEWEST_STEPS, _FEWEST_TIMED_STEPS = 50, 200
_SHORTEST_STEP = 1e-12  # of the run: the clock must still move
_PATCHY_ERROR = 0.003  # for each e-fold change in numbers


class StepSize:
    """`bounds` are the counts, as (row, [low, high], species), at which the step must end early."""

    def __init__(
        self,
        population: Population,
        counts: np.ndarray,
        waiting: Waiting,
        scratch: np.ndarray,
        each_block: Callable[[Callable[[int, int, int], Any]], list[Any]],
    ) -> None:
        self._population, self._counts, self._waiting, self._each_block = population, counts, waiting, each_block
        self._scratch = scratch
        self._system = system = population.system
        scenario, delays, quickest_move = system.scenario, system.delays[system.delayed], system.moves.max()
        self._clock, self._thresholds = FineClock(system), Thresholds(system)
        self._shortest, self._is_set = _SHORTEST_STEP * scenario.duration, bool(scenario.file.leap.step)
        self._longest = min([scenario.duration / (_FEWEST_TIMED_STEPS if system.timed else _FEWEST_STEPS), *delays / 4])
        self._floor = self._shortest
        if quickest_move:
            self._longest = min(self._longest, MOST_HOPS / quickest_move)
            if not (len(delays) or system.stages or self._thresholds.watched):
                self._floor = _FEWEST_HOPS / quickest_move
        if scenario.file.leap.step:
            self._longest = min([scenario.file.leap.step, *delays])
        is_split = quickest_move or len(delays) or system.stages
        self._follows_rates = bool(self._thresholds.watched or (is_split and not self._is_set))
        self._rate_by_step = _RATE_BY_STEP_WITH_DELAYS if len(delays) or system.stages else _RATE_BY_STEP
        self._shape = int(system.parts.shapes.max())
        self._rate_by_step *= min(1, (_SHARP_SHAPE / self._shape) ** 0.5)
        self._paces = np.full(population.size, self._longest)  # what the rates allowed at the last step
        self._stops_exactly = system.field.cells == 1 and not quickest_move and not system.stages
        self.bounds = np.tile([[-np.inf], [np.inf]], (population.size, 1, len(system.species)))
        escapes = np.zeros(len(system.species))
        for species, flights in scenario.flights.items() if system.field.edge == "open" else ():
            escapes[species] = flights.rate
        neighbours = system.field.neighbours
        unlike = (system.zone[neighbours] != system.zone[:, None]) & (neighbours >= 0)
        self._crossings = min(2 * unlike.mean(), 1) * system.hops.sum(axis=1)  # by species
        carried = (system.moves > 0) | system.later.any(axis=0)
        traps = np.array(list(system.trap_of), np.intp)
        self._movement = Movement(system.hops, neighbours, bool((neighbours < 0).any()), escapes, carried, traps)
        self._sums = np.zeros((len(scratch), 1 + system.timed, population.size, SUMS, len(system.species)))
        self._looks_ahead = self._follows_rates and bool(self._thresholds.watched or len(delays))

    def follow_release(self, rows: np.ndarray, species: int) -> None:
        """It has just been added to some cells and not to others."""
        if self._system.moves[species] and not self._is_set:
            step = _HOPS_AFTER_RELEASE / self._system.moves[species]
            self._paces[rows] = np.minimum(self._paces[rows], step / _MOST_LENGTHENING)

    def ends(self, rules: Rules, rows: np.ndarray, starts: np.ndarray, until: float, totals: np.ndarray) -> np.ndarray:
        """Where the step of each of these rows ends, given where it starts. `totals` has every row."""
        population, steps = self._population, np.minimum(_MOST_LENGTHENING * self._paces[rows], self._longest)
        ends: Any = np.inf
        stops, times = until, starts[None]
        if rules.timed:
            stops, state = (
                self._clock.next_stop(starts, until),
                (self._counts, population.constants, population.switches),
            )
            ends = self._clock.own.horizons(*state, rows, starts, even_end(starts, stops, steps), FINE_TURN)
            margin = np.minimum(self._clock.margin, (ends - starts) / 2)
            times = np.array([starts + margin, ends - margin])
        if self._follows_rates:
            self._follow_rates(rules, rows, times, totals, steps)
            self._paces[rows] = steps
        if not self._looks_ahead:
            return np.minimum(ends, even_end(starts, stops, steps))
        totals, paces = totals[rows], steps
        room = self._thresholds.room(totals, starts, population.constants)
        if self._thresholds.watched:
            exact, sums = (room < SCARCE) & self._stops_exactly, self._sums[:, :, rows].sum(axis=0)
            self.bounds[rows] = totals[:, None] + np.where(exact, room, np.inf)[:, None] * [[-1], [1]]
            drift, variance = np.abs(sums[:, :, DRIFT]).max(axis=0), sums[:, :, VARIANCE].max(axis=0)
            # A stage may end as many times faster than its mean rate as it has parts.
            drift, variance = drift + (self._shape - 1) * variance, self._shape * variance
            within = time_within(room, drift, variance, np.where(exact, 1, SURE_DEVIATIONS))
            steps = np.clip(within, self._shortest, paces)
        ends = np.minimum(ends, even_end(starts, stops, steps))
        self._waiting.shorten(rows, starts, ends, paces, totals, room)
        self._waiting.join_within[rows] = np.where(steps < paces / 8, paces / 4, 0)
        return ends

    def _follow_rates(
        self, rules: Rules, rows: np.ndarray, times: np.ndarray, totals: np.ndarray, steps: np.ndarray
    ) -> None:
        """Survey the field at these times, and shorten `steps` to what the rates allow."""
        state = (self._counts, self._population.switches, totals, self._waiting.totals)
        while True:
            self._each_block(
                lambda block, first, last: survey(
                    rules, self._movement, rows, first, last, times, steps, *state, self._scratch[block], self._sums[block]
                )
            )  # fmt: skip
            if self._is_set or _allow(self._sums, rows, self._rate_by_step, self._crossings, self._floor, steps):
                return


@kernel
def _allow(
    sums: np.ndarray, rows: np.ndarray, rate_by_step: float, crossings: np.ndarray, floor: float, steps: np.ndarray
) -> bool:
    """Shorten `steps`. Returns False if the survey must be repeated, as its cap may have hidden a still higher rate.

    `sums` is (block, time, row, sum, species).
    """
    settled = True
    for final in (False, True):
        for at, row in enumerate(rows):
            rate = error = 1e-300
            for look in range(sums.shape[1]):
                for species in range(sums.shape[4]):
                    weight = squares = exposed = rates = rates_squared = 0.0
                    for block in range(len(sums)):
                        own = sums[block, look, row, :, species]
                        weight, squares, exposed = weight + own[WEIGHT], squares + own[SQUARES], exposed + own[EXPOSED]
                        rates, rates_squared = rates + own[RATES], rates_squared + own[RATES_SQUARED]
                        rate = max(rate, own[TRAPPING])
                    rate = max(rate, np.sqrt(squares / max(weight, 1e-300)))
                    if rates > 0:
                        error = max(error, crossings[species] * (rates_squared / rates - rates / exposed) / 12)
            allowed = min(max(min(rate_by_step / rate, np.sqrt(_PATCHY_ERROR / error)), floor), steps[at])
            capped = allowed < steps[at] / CAP
            if capped or final:
                steps[at] = allowed
            settled &= not capped
        if not settled:
            break
    return settled
