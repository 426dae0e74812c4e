"""Where a scenario's values came from, and what a reader must know of that.

A fit's warning is kept in `cautions` with the values that it concerns: "From the fit (a = 1, prey = 32): …". It is
passed on for as long as the scenario has one of those values, so that changing them by any means ends it.
"""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence

from pestabm.scenario.meanings import short_name
from pestabm.scenario.overrides import number_at
from pestabm.scenario.parameters import is_rounding_of
from pestabm.scenario.resolved import ResolvedScenario

_VALUE = r"[^\s=(),][^=(),]* = -?\d+(?:\.\d+)?(?:e[+-]\d+)?"
_FROM_FIT = re.compile(rf"From (the|an earlier) fit \(({_VALUE}(?:, {_VALUE})*)\): (.*)", re.DOTALL)


def provenance_cautions(scenario: ResolvedScenario) -> list[str]:
    notes = []
    for caution in scenario.file.cautions:
        parts = _FROM_FIT.fullmatch(caution)
        if not parts:
            notes.append(caution)
        elif standing := _standing(parts[2], scenario):
            whole = parts[1] == "the" and len(standing) == parts[2].count("=")
            source = "the fit" if whole else f"an earlier fit, for {', '.join(standing)}"
            notes.append(f"From {source}: {parts[3]}")
    return [*dict.fromkeys(notes), *_source_cautions(scenario)]


def _source_cautions(scenario: ResolvedScenario) -> list[str]:
    described = scenario.parameters.described
    described = {name: each for name, each in described.items() if name not in scenario.model.daily}
    notes = []
    if illustrative := sum(parameter.status == "illustrative" for parameter in described.values()):
        notes.append(
            f"Illustrative values, not measured ones, stand for {illustrative} of the {len(described)} "
            "parameters. Replace them before advising on a real field."
        )
    if borrowed := [name for name, each in described.items() if each.status == "borrowed"]:
        notes.append(f"These values were measured on another species or in another setting: {', '.join(borrowed)}.")
    ranges = scenario.uncertainty.distributions.items()
    if guessed := [
        short_name(scenario, key) for key, each in ranges if each.source.casefold().startswith("illustrative")
    ]:
        notes.append(f"These ranges are illustrative, and so are the chances that rest on them: {', '.join(guessed)}.")
    curves = scenario.model.curves.items()
    if made_up := [name for name, (curve, _) in curves if curve.source.casefold().startswith("illustrative")]:
        notes.append(f"These curves are illustrative, not measured: {', '.join(made_up)}.")
    return notes


def cautions_after_fit(
    scenario: ResolvedScenario, fitted: Collection[str], warnings: Mapping[str, Sequence[str]]
) -> list[str]:
    """`warnings` gives the names that each concerns. An earlier fit's stay only for values that were not fitted anew."""
    cautions = []
    for caution in scenario.file.cautions:
        parts = _FROM_FIT.fullmatch(caution)
        if not parts:
            cautions.append(caution)
        elif kept := [name for name in _standing(parts[2], scenario) if name not in fitted]:
            cautions.append(_written("an earlier", kept, scenario, parts[3]))
    cautions += [_written("the", names, scenario, text) for text, names in warnings.items() if names]
    return cautions


def _written(which: str, names: Sequence[str], scenario: ResolvedScenario, text: str) -> str:
    values = _values(scenario, names)
    return f"From {which} fit ({', '.join(f'{name} = {values[name]:.6g}' for name in names)}): {text}"


def _values(scenario: ResolvedScenario, names: Iterable[str]) -> dict[str, float]:
    """Parameters, starting densities, and those of `names` that are other keys of the scenario."""
    starts, described = scenario.starting_density().mean(axis=1).tolist(), scenario.parameters.described
    written = {name: value for name in names if (value := number_at(scenario.document, name, described)) is not None}
    return written | scenario.parameters.at(0) | dict(zip(scenario.species, starts, strict=True))


def _standing(listed: str, scenario: ResolvedScenario) -> list[str]:
    """Those of the listed values that the scenario still has, if only rounded as a table shows them."""
    pairs = [pair.split(" = ") for pair in listed.split(", ")]
    values = _values(scenario, (name for name, _ in pairs))
    return [name for name, value in pairs if name in values and is_rounding_of(values[name], float(value))]
