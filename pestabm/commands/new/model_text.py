"""A life cycle, written out as a commented model file."""

from pestabm import limits
from pestabm.commands.new.controls import Control
from pestabm.commands.new.curves import CLOSE, Constant, Curve, Fitted, PiecewiseLinear, rounded
from pestabm.commands.new.entries import assignment, comment, entry, illustrative, process
from pestabm.commands.new.growth import HEADINGS, growth_at, growth_rows
from pestabm.commands.new.life_cycle import FEMALE_SHARE, LifeCycle, Stage

_STARTING_ADULTS = 0.2  # of each sex, per m²
_CROWDING = 0.005


def model_text(cycle: LifeCycle, control: Control, title: str, table: str) -> str:
    """`table` is the name of the life table's file."""
    values = _Values(cycle, table)
    description = f"A life cycle fitted to the life table {table}. Crowding and the sex ratio are illustrative"
    description += f", as are the values for '{control.released}'." if control.released else "."
    top = [
        "format = 1",
        assignment("title", title),
        assignment("description", description),
        'time_unit = "day"',
        "unit_area = 1                  # densities are per m²",
    ]
    sections = [
        _preface(cycle, control) + top,
        ["[species]", *_species(cycle), *control.species],
        ["[parameters]", *values.parameters, *control.parameters],
        ["[formulas]", *values.formulas, *control.formulas],
        ["[outputs]", *control.outputs] if control.outputs else [],
        *([text] for text in _processes(cycle, control) + control.processes),
        ["[defaults]", "duration = 120", "area = 100"],
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines) + "\n"


def _preface(cycle: LifeCycle, control: Control) -> list[str]:
    lines = ["# Without crowding or control, and with the values as they were first written:", "#"]
    for row in [HEADINGS, *growth_rows(cycle)]:
        lines.append("#" + "".join(cell.rjust(max(7, len(head) + 3)) for cell, head in zip(row, HEADINGS, strict=True)))
    lines += ["#", "# Insects in the field grow more slowly than in the laboratory.", *map(comment, cycle.notes)]
    if control.released:
        lines += [
            f"# '{control.released}' starts at 0. Release it with an [[action]] in a scenario, or try:",
            f"#     pestabm run THIS_FILE --set initial.{control.released}=1",
        ]
    return [*lines, ""]


def _species(cycle: LifeCycle) -> list[str]:
    lines = [
        entry(stage.name, role="egg" if stage.name == "egg" else "pest", initial=0) for stage in cycle.before_laying
    ]
    return lines + [entry(stage.name, role="pest", initial=_STARTING_ADULTS) for stage in (cycle.female, cycle.male)]


def _feeding(cycle: LifeCycle) -> list[str]:
    """The stages that compete for food."""
    names = [stage.name for stage in cycle.immature]
    return [name for name in names if not name.startswith(("egg", "prepupa", "pupa"))] or names[-1:]


def _usual_temperature(cycle: LifeCycle) -> float:
    """The nearest to 25 °C at which the table holds, and if possible the insect increases."""
    low, high = cycle.measured
    choices = [each for each in (25.0, low, high, *cycle.temperatures) if low <= each <= high]
    return min(choices, key=lambda each: (growth_at(cycle, each).r0 <= 1, abs(each - 25)))


class _Values:
    """The lines of [parameters] and [formulas]. A quantity is in the first if it is constant."""

    def __init__(self, cycle: LifeCycle, table: str) -> None:
        self._source = f"fitted: {table}"
        self.parameters = [
            "# A scenario's [weather] replaces temp. A run warns if it leaves the range in which every stage was reared.",
            entry(
                "temp",
                value=_usual_temperature(cycle),
                unit="°C",
                meaning="temperature",
                range=list(cycle.measured),
                source="weather",
            ),
        ]
        self.formulas: list[str] = []
        constant = all(isinstance(stage.rate, Constant) for stage in cycle.immature)
        if constant:  # unless a rate reads temp, a run ignores the weather and cannot warn of it
            low, high = cycle.measured
            self.formulas += [
                "# The speed of development, relative to the table's. One temperature shows no change; add points if you can.",
                entry("pace", of="temp", at=[low - 1, high + 1], values=[1, 1]),
            ]
        for stage in cycle.stages:
            self._length(stage, "pace" if constant and stage.survival else "1")
            if stage.survival:
                self._add(f"{stage.name}_survival", stage.survival, "", f"share that survive the {stage.name} stage", 1)
        self._add("fecundity", cycle.eggs, "", "offspring of a female in her life")
        feeding = _feeding(cycle)
        self.parameters += [
            illustrative("female_share", FEMALE_SHARE, "", "share of new adults that are female", 1),
            illustrative("crowding", _CROWDING, "m²/day", f"deaths from competition in {', '.join(feeding)}", 1),
        ]
        self.formulas += [
            "# Crowding sets the level at which the pest stops growing. Halve `crowding` to double that level.",
            assignment(
                "crowding_death", f"crowding * ({' + '.join(feeding)})" if feeding[1:] else f"crowding * {feeding[0]}"
            ),
        ]

    def _length(self, stage: Stage, pace: str) -> None:
        name, curve = stage.name, stage.rate
        if isinstance(curve, Constant):
            days = Constant(curve.points, rounded(1 / next(iter(curve.points.values()), curve.value)))
            self._add(f"{name}_days", days, "days", f"mean length of the {name} stage")
            self.formulas.append(assignment(f"{name}_rate", f"{pace} / {name}_days"))
            return
        self.formulas.append(comment(f"{name}: 1 / days. {_account(stage)}"))
        if isinstance(curve, Fitted):
            self.parameters += [
                entry(
                    f"{name}_{key}",
                    value=value,
                    unit=unit,
                    meaning=f"{meaning} of the {name} stage",
                    source=self._source,
                )
                for key, value, unit, meaning in curve.coefficients()
            ]
            self.formulas.append(assignment(f"{name}_rate", curve.formula(name)))
        else:
            self._add(f"{name}_rate", curve, "1/day", "")

    def _add(self, name: str, curve: Curve, unit: str, meaning: str, most: float | None = None) -> None:
        if isinstance(curve, PiecewiseLinear):
            self.formulas.append(entry(name, of="temp", at=curve.at, values=curve.values, source=self._source))
            return
        source = self._source if curve.points else "illustrative: not in the life table"
        bounds = {"range": [0, most]} if most else {}
        self.parameters.append(entry(name, value=float(curve(0)), unit=unit, meaning=meaning, **bounds, source=source))


def _account(stage: Stage) -> str:
    """How a rate was fitted, and what it does beyond the table."""
    curve = stage.rate
    coldest, warmest = min(curve.points), max(curve.points)
    if isinstance(curve, Fitted):
        text = f"A {curve.form}, within {abs(curve.misses).max():.1%} of the table from {coldest:g} to {warmest:g} °C."
    elif stage.survival:
        text = f"The table's points, joined, since no simple curve passes within {CLOSE:.0%} of them all."
    else:
        text = "The table's points, joined."
    if curve.stops_at is not None:
        return (
            f"{text} Level above {warmest:g} °C. It stops at {curve.stops_at:g} °C, and below that none develop or die."
        )
    if curve(coldest - 1) < curve(coldest):
        return f"{text} Level above {warmest:g} °C. Below {coldest:g} °C it slows but never stops, so that cold still kills."
    return f"{text} Level below {coldest:g} and above {warmest:g} °C."


def _shape_comment(stage: Stage) -> str:
    if stage.variation is None:
        return f"# {stage.name}: the shape is illustrative, since the table gives no sd."
    limited = f", but no more than {limits.SHAPE}" if stage.variation**2 * (limits.SHAPE + 0.5) < 1 else ""
    return f"# {stage.name}: sd is {stage.variation:.0%} of the days, and the shape is (days / sd)²{limited}."


def _outcomes(stage: Stage, following: str, cycle: LifeCycle, control: Control) -> list[tuple[str, list[str]]]:
    """What a survivor of the stage becomes, with the factors of its chance."""
    emerges = stage is cycle.immature[-1]
    share = ["female_share"] if emerges else []
    outcomes = [(following, share)]
    if following == cycle.female.name and control.wastes_matings:
        outcomes = [
            (following, [*share, "max(0, 1 - sterile_matings)"]),
            ("sterile_mated", [*share, "sterile_matings"]),
        ]
    return [*outcomes, (cycle.male.name, ["(1 - female_share)"])] if emerges else outcomes


def _processes(cycle: LifeCycle, control: Control) -> list[str]:
    first, female = cycle.immature[0].name, cycle.female
    texts = [
        process("laying", "fecundity * female_rate * female", {first: 1}, actor="female"),
        "# The processes that end a stage share one clock. `shape` says how alike its lengths are: 1 is exponential.\n"
        "# A lower shape runs sooner, and overstates growth. Change it alike in every process of the stage.",
    ]
    for stage, following in zip(cycle.before_laying, [*cycle.before_laying[1:], female], strict=True):
        name, ending = stage.name, f"{stage.name}_rate * {stage.name}"
        surviving = [f"{name}_survival"] if stage.survival else []
        ends = [
            process(f"{name} to {to}", " * ".join([*surviving, *share, ending]), {name: -1, to: 1}, shape=stage.shape)
            for to, share in _outcomes(stage, following.name, cycle, control)
        ]
        if stage.survival:
            ends.append(process(f"{name} death", f"(1 - {name}_survival) * {ending}", {name: -1}, shape=stage.shape))
        texts += [f"{_shape_comment(stage)}\n{ends[0]}", *ends[1:]]
    for stage in (female, cycle.male):
        death = process(f"{stage.name} death", f"{stage.name}_rate * {stage.name}", {stage.name: -1}, shape=stage.shape)
        texts.append(f"{_shape_comment(stage)}\n{death}")
    if control.wastes_matings:
        texts.append(
            process("sterile_mated death", "female_rate * sterile_mated", {"sterile_mated": -1}, shape=female.shape)
        )
    return texts + [process(f"{name} crowding", f"crowding_death * {name}", {name: -1}) for name in _feeding(cycle)]
