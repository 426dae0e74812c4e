"""Source code from tapes. It is built from operation names and indices alone: no user's text, and no value."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from pestabm.engines.system import ROUNDING, System
from pestabm.model.formula import COMPARISONS, TIME
from pestabm.model.tape import Tape

# The slots that come before the system's own in each row of constants.
CELL_UNITS, PER_CELL_UNIT, FIELD_UNITS, CEILING, DURATION, OWN_SLOTS = range(6)

_HEADER = """import math
from pestabm.engines.compiled import intervals
from pestabm.engines.compiled.primitives import from_bits, prefer_wide_vectors, select, to_bits
from pestabm.engines.compiled.streams import log, uniform, wound_back
from pestabm.engines.compiled.vectors import rows_of
def generated(x, constants, switches, start, end, out):"""

_TEMPLATES = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "div": "select({0} == 0.0, 0.0, {0} / {1})",
    "gate": "select({0} == 0.0, 0.0, {0} * {1})",
    "pow": "{0} ** {1}",
    "neg": "-{0}",
    "abs": "abs({0})",
    "min": "select(({0} < {1}) | ({0} != {0}), {0}, {1})",
    "max": "select(({0} > {1}) | ({0} != {0}), {0}, {1})",
    "and": "select(({0} != 0.0) & ({1} != 0.0), 1.0, 0.0)",
    "or": "select(({0} != 0.0) | ({1} != 0.0), 1.0, 0.0)",
    "not": "select({0} == 0.0, 1.0, 0.0)",
    **{name: f"math.{name}({{0}})" for name in ("exp", "log", "sqrt", "sin", "cos")},
    **{name: f"select({{0}} {symbol} {{1}}, 1.0, 0.0)" for symbol, name in COMPARISONS.items()},
}


class Source:
    """The body of one generated function. Its methods write lines and return the names of the results."""

    def __init__(self) -> None:
        self._lines = [_HEADER]
        self._depth = 1
        self._numbers = itertools.count()
        self._known: dict[str, str] = {}
        self._ranges: set[str] = set()

    def __str__(self) -> str:
        return "\n".join(self._lines) + "\n"

    def line(self, *lines: str) -> None:
        self._lines += ["    " * self._depth + line for line in lines]

    @contextmanager
    def block(self, opening: str) -> Iterator[None]:
        self.line(opening)
        self._depth += 1
        known = dict(self._known)
        yield
        self._known = known
        self._depth -= 1

    def let(self, expression: str) -> str:
        if expression not in self._known:
            self._known[expression] = f"v{next(self._numbers)}"
            self.line(f"{self._known[expression]} = {expression}")
        return self._known[expression]

    def total(self, terms: list[str]) -> str:
        """A sum taken in pairs, which keeps the chain of dependent additions short."""
        if len(terms) < 2:
            return terms[0] if terms else "0.0"
        half = len(terms) // 2
        return self.let(f"{self.total(terms[:half])} + {self.total(terms[half:])}")

    def window(self, start: str, end: str) -> str:
        self._ranges.add(name := self.let(f"({start}, {end})"))
        return name

    def upper(self, value: str) -> str:
        return self.let(f"{value}[1]") if value in self._ranges else value

    def evaluate(self, tape: Tape, inputs: Mapping[str, str]) -> list[str]:
        """Whatever depends on a `window` becomes an interval."""
        return tape.evaluate(inputs, {name: self._operation(name) for name in _TEMPLATES})

    def _operation(self, name: str) -> Callable[..., str]:
        def write(*operands: str) -> str:
            if self._ranges.isdisjoint(operands):
                return self.let(_TEMPLATES[name].format(*operands))
            ranges = [operand if operand in self._ranges else f"({operand}, {operand})" for operand in operands]
            self._ranges.add(result := self.let(f"intervals.{name}_({', '.join(ranges)})"))
            return result

        return write


class SystemSource(Source):
    """Adds the steps that every engine's code takes from counts to rates.

    With `ticking`, a process that ends a stage gets the rate at which individuals pass from any part to the next.
    With `vectors`, the function's arrays are rows of vectors.
    """

    def __init__(self, system: System, ticking: bool = True, vectors: bool = False) -> None:
        super().__init__()
        if vectors:
            self.line(*(f"{array} = rows_of({array})" for array in ("x", "constants", "switches", "out")))
        self.system = system
        self._speeds = {reaction: stage.shape for stage in system.stages if ticking for reaction in stage.processes}
        self.slots = [self.let(f"constants[{slot}]") for slot in range(OWN_SLOTS + len(system.constant_names))]

    def _operation(self, name: str) -> Callable[..., str]:
        write = super()._operation(name)

        def divide(top: str, bottom: str) -> str:
            if bottom in self.slots and top not in self._ranges:  # the reciprocal is taken once, outside any loop
                return self.let(f"select({top} == 0.0, 0.0, {top} * {self.let(f'1.0 / {bottom}')})")
            return write(top, bottom)

        exact = self.system.rates.comparisons or self.system.watch.comparisons
        return divide if name == "div" and not exact else write

    def read_constants(self, values: list[str], reciprocals: list[str]) -> None:
        """From here on, take the system's own constants from these expressions."""
        self.slots = [*self.slots[:OWN_SLOTS], *map(self.let, values)]
        for slot, reciprocal in zip(self.slots[OWN_SLOTS:], reciprocals, strict=True):
            self._known[f"1.0 / {slot}"] = self.let(reciprocal)

    def _inputs(self, densities: list[str], time: str) -> dict[str, str]:
        names = [*self.system.constant_names, *self.system.species, TIME]
        return dict(zip(names, [*self.slots[OWN_SLOTS:], *densities, time], strict=True))

    def rates(self, counts: list[str], switches: list[str], time: str) -> list[str]:
        """Events per unit area and time; their upper bounds where `time` is a window."""
        system = self.system
        # Multiplying is quicker, but its rounding could tip a comparison such as `pest >= 20`.
        scale = f"/ {self.slots[CELL_UNITS]}" if system.rates.comparisons else f"* {self.slots[PER_CELL_UNIT]}"
        inputs = self._inputs([self.let(f"{count} {scale}") for count in counts], time)
        inputs.update(zip(system.switch_names, switches, strict=True))
        rates = [self.upper(rate) for rate in self.evaluate(system.rates, inputs)]
        for reaction, speed in self._speeds.items():
            rates[reaction] = self.let(f"{speed}.0 * {rates[reaction]}")
        for reaction, species, needed in system.shortage_guards:
            rates[reaction] = self.let(f"select({counts[species]} < {needed}.0, 0.0, {rates[reaction]})")
        return rates

    def not_negative(self, rates: list[str]) -> list[str]:
        return [
            self.let(f"select({rate} < 0.0, 0.0, {rate})") if risky else rate
            for rate, risky in zip(rates, self.system.may_be_negative, strict=True)
        ]

    def running_sums(self, rates: list[str]) -> list[str]:
        return list(itertools.accumulate(self.not_negative(rates), lambda total, rate: self.let(f"{total} + {rate}")))

    def any_bad(self, rates: list[str], total: str, counts: list[str]) -> str:
        if not any(self.system.may_be_negative):
            return self.let(f"~({total} < math.inf)")
        lowest = "0.0"
        for rate in itertools.compress(rates, self.system.may_be_negative):
            lowest = self.let(f"select({rate} < {lowest}, {rate}, {lowest})")
        slack = self.let(f"{-ROUNDING!r} * (1.0 + {self.total(counts)} * {self.slots[PER_CELL_UNIT]})")
        return self.let(f"({lowest} < {slack}) | ~({total} < math.inf)")

    def conditions(self, totals: list[str], time: str) -> str:
        """The watched conditions as the bits of one number."""
        means = [self.let(f"{total} / {self.slots[FIELD_UNITS]}") for total in totals]
        truths = self.evaluate(self.system.watch, self._inputs(means, time))
        return self.total([self.let(f"select({truth} != 0.0, {2**bit}.0, 0.0)") for bit, truth in enumerate(truths)])


def cell_function(system: System, job: str) -> str:
    """For one cell: "each" propensity, their running "sums", or their "bound" from `start` to `end`. Or the field's "conditions".

    The first two return the total, or NaN for a bad rate.
    """
    source = SystemSource(system, ticking=job != "each")
    counts = [source.let(f"x[{species}]") for species in range(len(system.species))]
    switches = [source.let(f"switches[{switch}]") for switch in range(len(system.switched))]
    units = source.slots[CELL_UNITS]
    if job == "conditions":
        source.line(f"return {source.conditions(counts, 'start')}")
    elif job == "bound":
        bounds = source.rates(counts, switches, source.window("start", "end"))
        source.line(f"return {units} * {source.running_sums(bounds)[-1]}")
    else:
        rates = source.rates(counts, switches, "start")
        sums = source.running_sums(rates)
        values = sums if job == "sums" else source.not_negative(rates)
        source.line(*(f"out[{reaction}] = {units} * {value}" for reaction, value in enumerate(values)))
        total = source.total(values) if job == "each" or not sums else sums[-1]
        source.line(f"return select({source.any_bad(rates, total, counts)}, math.nan, {units} * {total})")
    return str(source)


def vector_function(system: System) -> str:
    """Each propensity, for a vector of cells. The first row of `switches` is the time. That after the propensities
    gets their total, or NaN for a bad rate.
    """
    source = SystemSource(system, ticking=False, vectors=True)
    counts = [source.let(f"x[{species}]") for species in range(len(system.species))]
    time, *switches = (source.let(f"switches[{row}]") for row in range(1 + len(system.switched)))
    rates = source.rates(counts, switches, time)
    values = source.not_negative(rates)
    total = source.total(values)
    values.append(source.let(f"select({source.any_bad(rates, total, counts)}, math.nan, {total})"))
    source.line(
        *(f"out[{row}] = {source.slots[CELL_UNITS]} * {value}" for row, value in enumerate(values)), "return 0.0"
    )
    return str(source)


class ConstantTable:
    """The constants as generated code reads them: the scenario's sizes, then the system's own."""

    def __init__(self, system: System) -> None:
        scenario, units = system.scenario, system.scenario.cell_units
        self._sizes = [units, 1 / units, scenario.field_units, system.ceiling, scenario.duration]
        self._constants = self._table = np.empty((0, 0))

    def of(self, constants: np.ndarray) -> np.ndarray:
        if constants is not self._constants:
            self._constants, self._table = constants, np.hstack([np.tile(self._sizes, (len(constants), 1)), constants])
        return self._table
