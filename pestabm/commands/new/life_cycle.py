"""The life cycle that a life table describes, as curves of temperature."""

import math
import statistics
from dataclasses import dataclass

from pestabm import limits
from pestabm.commands.new import curves
from pestabm.commands.new.curves import Constant, Curve
from pestabm.commands.new.reading import LifeTable, Points
from pestabm.commands.new.stage_names import ADULT, ADULT_ROWS, FEMALE, MALE, OVIPOSITION, PREOVIPOSITION
from pestabm.errors import InputError

# Illustrative values, for what a table does not give.
FEMALE_SHARE = 0.5
IMMATURE_SHAPE, ADULT_SHAPE = 10, 4
ADULT_DAYS, EGGS = 10.0, 100.0

YOUNG_FEMALE = "young_female"


@dataclass(frozen=True)
class Stage:
    name: str
    rate: Curve  # 1 / its length in days; without points, illustrative
    shape: int
    variation: float | None  # sd / days, if the table gives it
    survival: Curve | None = None  # an adult has none


@dataclass(frozen=True)
class LifeCycle:
    immature: list[Stage]
    young_female: Stage | None  # before she lays
    female: Stage
    male: Stage
    eggs: Curve
    measured: tuple[float, float]  # the temperatures between which the table covers every stage
    temperatures: list[float]  # all of the table's
    notes: list[str]

    @property
    def before_laying(self) -> list[Stage]:
        return [*self.immature, self.young_female] if self.young_female else self.immature

    @property
    def stages(self) -> list[Stage]:
        return [*self.before_laying, self.female, self.male]


def life_cycle(table: LifeTable) -> LifeCycle:
    notes = list(table.notes)
    immature = [_immature(table, name) for name in table.immature]
    young, female, male = _adults(table, notes)
    laid = table.points("eggs", *ADULT_ROWS)
    eggs = curves.interpolated(laid) if laid else Constant({}, EGGS)
    if not laid:
        notes.append(f"The table gives no eggs, so {EGGS:g} for each female is illustrative, as are R0 and growth.")
    unknown = [stage.name for stage in immature if stage.survival and not stage.survival.points]
    if unknown:
        notes.append(f"The table gives no survival for {', '.join(unknown)}, so all survive, which overstates growth.")
    temperatures = sorted({record.temperature for record in table.records})
    measured = _measured(table, [*immature, female], notes)
    cycle = LifeCycle(immature, young, female, male, eggs, measured, temperatures, notes)
    unshaped = [stage.name for stage in cycle.stages if stage.variation is None]
    if unshaped:
        notes.append(
            f"The table gives no sd for {', '.join(unshaped)}, so the spread of their lengths is illustrative."
        )
    return cycle


def _rates(days: Points) -> Points:
    return {temperature: 1 / length for temperature, length in days.items()}


def _shape(table: LifeTable, row: str, default: int) -> tuple[int, float | None]:
    """A gamma distribution's shape is (mean / sd)². One shape serves all temperatures, so it takes their median."""
    variations = [record.sd / record.days for record in table.rows(row) if not math.isnan(record.sd / record.days)]
    if not variations:
        return default, None
    variation = statistics.median(variations)
    return max(1, round(1 / max(variation**2, 1 / limits.SHAPE))), variation


def _immature(table: LifeTable, name: str) -> Stage:
    rates, survival = _rates(table.points("days", name)), table.points("survival", name)
    return Stage(
        name,
        curves.development(rates, min([*rates, *survival])),
        *_shape(table, name, IMMATURE_SHAPE),
        curves.interpolated(survival) if survival else Constant({}, 1.0),
    )


def _adults(table: LifeTable, notes: list[str]) -> tuple[Stage | None, Stage, Stage]:
    """Their points are joined: a curve of development would have them live for ever in the cold."""

    def stage(name: str, *rows: str, less: Stage | None = None) -> Stage:
        row = next((row for row in rows if table.points("days", row)), None)
        if row is None:
            return Stage(name, Constant({}, 1 / ADULT_DAYS), ADULT_SHAPE, None)
        days = table.points("days", row)
        if less and row != OVIPOSITION:
            days = _after(less, table, row)
        return Stage(name, curves.interpolated(_rates(days)), *_shape(table, row, ADULT_SHAPE))

    young = stage(YOUNG_FEMALE, PREOVIPOSITION) if table.points("days", PREOVIPOSITION) else None
    female = stage(FEMALE, OVIPOSITION, FEMALE, ADULT, less=young)
    male = stage(MALE, MALE, ADULT, FEMALE, OVIPOSITION)
    if not female.rate.points:
        notes.append(
            f"The table gives no days for the adult female, so her life of {ADULT_DAYS:g} days is illustrative."
        )
    elif not table.points("days", MALE, ADULT):
        notes.append("The table gives no days for males, so they live as long as females.")
    if table.points("days", OVIPOSITION):
        notes.append("Females are counted until their oviposition period ends.")
    else:
        notes.append(
            "A female lays evenly until she dies. If yours lay most of their eggs early, growth is understated: add "
            "rows for the stage 'oviposition', with the days over which they lay."
        )
    return young, female, male


def _after(young: Stage, table: LifeTable, row: str) -> Points:
    """What is left of a female's life once she starts to lay."""
    left = {at: days - 1 / float(young.rate(at)) for at, days in table.points("days", row).items()}
    for record in table.rows(row):
        if left.get(record.temperature, 1) < 0.01:
            raise InputError(
                f"line {record.line}: at {record.temperature:g} °C a female dies before her preoviposition period ends. "
                "Give her whole adult life there, or add rows for 'oviposition'."
            )
    return left


def _measured(table: LifeTable, stages: list[Stage], notes: list[str]) -> tuple[float, float]:
    """A temperature at which one stage dies out needs no figures for the rest."""
    lethal = [record.temperature for record in table.records if record.survival == 0]
    spans = [[*stage.rate.points, *lethal] for stage in stages if stage.rate.points]
    low, high = max(map(min, spans)), min(map(max, spans))
    if low > high:
        notes.append("The stages were reared at different temperatures, and none of those covers them all.")
    return min(low, high), max(low, high)
