"""Outputs as a reader meets them: their names, units and gaps, and the words of a sterile-insect programme."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pestabm.ensemble.outcome import Outcome
from pestabm.model.arithmetic import gap_ratio
from pestabm.model.definition import Model
from pestabm.results.suppression import FINAL_SUPPRESSION, SUPPRESSION, suppression_names
from pestabm.scenario.definition import Scenario
from pestabm.wording import number, percent

STERILE_TO_WILD, EGG_STERILITY = "sterile_to_wild", "egg_sterility"
_PLAIN_NAMES = {STERILE_TO_WILD: "sterile-to-wild ratio", EGG_STERILITY: "egg sterility"}
_COUNTLESS = 1e6  # a larger ratio says only that the wild insects are all but gone


def has_implied_ratio(model: Model) -> bool:
    """Whether it has sterile and wild insects, and does not itself say how to set one against the other."""
    declared = STERILE_TO_WILD in (*model.species, *model.outputs)
    return bool(model.with_role("sterile") and model.counted_pests) and not declared


def implied_ratio(scenario: Scenario, density: np.ndarray) -> np.ndarray:
    """All the sterile insects over the counted pests. `density` has the species along its last axis."""
    model = scenario.model
    sterile, wild = (
        density[..., [scenario.species.index(name) for name in names]].sum(axis=-1)
        for names in (model.with_role("sterile"), model.counted_pests)
    )
    return gap_ratio(sterile, wild)


def measured_outputs(model: Model) -> list[str]:
    """Those that have the measures `peak_NAME` and `final_NAME`."""
    return [*model.outputs, STERILE_TO_WILD] if has_implied_ratio(model) else list(model.outputs)


def releases_sterile(scenario: Scenario) -> bool:
    sterile = scenario.model.with_role("sterile")
    return any(action.table.releases and action.species[0] in sterile for action in scenario.actions)


def shown_outputs(outcome: Outcome) -> list[str]:
    """Without those of a sterile-insect programme, where there is none."""
    model = outcome.scenario.model
    sterile, names = model.with_role("sterile"), measured_outputs(model)
    if not sterile or releases_sterile(outcome.scenario) or outcome.data["total"].sel(species=sterile).values.any():
        return names
    return [name for name in names if name not in _PLAIN_NAMES]


def plain_name(name: str) -> str:
    return _PLAIN_NAMES.get(name, name.replace("_", " "))


def output_unit(model: Model, name: str) -> str:
    unit = model.outputs[name].unit if name in model.outputs else ""
    return "" if unit == "1" else unit


def is_share(model: Model, measure: str) -> bool:
    """Whether it runs up to 1, and is written as a percentage."""
    if measure in (f"peak_{EGG_STERILITY}", f"final_{EGG_STERILITY}"):
        return EGG_STERILITY in model.outputs and output_unit(model, EGG_STERILITY) != "%"
    return measure in suppression_names(model)


def share_in_words(share: float) -> str:
    """The ODE comes ever closer to all or none, and the further digits say nothing."""
    if 0.999 < share < 1:
        return "over 99.9%"
    return "under 0.1%" if 0 < share < 0.001 else percent(share)


def measure_in_words(model: Model, measure: str, value: float, digits: int) -> str:
    if is_share(model, measure):
        return share_in_words(value)
    if measure in (f"peak_{STERILE_TO_WILD}", f"final_{STERILE_TO_WILD}") and value > _COUNTLESS:
        return "over a million"
    return number(value, digits)


def output_labels(model: Model, names: list[str]) -> dict[str, str]:
    """By measure."""
    labels: dict[str, str] = {}
    for name in names:
        text = ", ".join(filter(None, [plain_name(name), output_unit(model, name)]))
        labels |= {f"peak_{name}": f"Peak {text}", f"final_{name}": f"Final {text}"}
    return labels


def suppression_labels(model: Model) -> dict[str, str]:
    labels = {SUPPRESSION: "Suppression over the run", FINAL_SUPPRESSION: "Suppression at the end"}
    return {name: labels[name] for name in suppression_names(model)}


def gap_notes(outcome: Outcome) -> list[str]:
    scenario, notes = outcome.scenario, []
    for name in shown_outputs(outcome):
        if name in scenario.model.outputs:
            gaps = np.isnan(outcome.outputs.sel(output=name).values)
        else:
            gaps = np.isnan(implied_ratio(scenario, outcome.density.values))
        if not gaps.any():
            continue
        where = f"at {percent(gaps.mean())} of the output times"
        if last := int(gaps[:, -1].sum()):
            where += f", and at the end in {last:,} of {len(gaps):,} runs" if len(gaps) > 1 else ", and at the end"
        notes.append(f"{name} has no value {where}, as when it divides by zero. Means and peaks skip those gaps.")
    return notes


def programme_verdict(scenario: Scenario, figures: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """The sentences in which a sterile-insect programme reports."""
    model, sentences = scenario.model, []

    def words(measure: str) -> str:
        text = measure_in_words(model, measure, figures[measure]["mean"], 3)
        if is_share(model, measure):
            return text
        return f"{text}%" if measure.endswith(EGG_STERILITY) else f"{text} to 1"

    for name, subject in ((STERILE_TO_WILD, "The sterile-to-wild ratio"), (EGG_STERILITY, "Egg sterility")):
        if name not in measured_outputs(model) or figures[f"peak_{name}"]["mean"] is None:
            continue
        peak, final = words(f"peak_{name}"), figures[f"final_{name}"]
        if final["mean"] is None:
            course = f"peaks at {peak}"
        elif (last := words(f"final_{name}")) == peak:
            course = f"ends at its peak, {peak}"
        else:
            course = f"peaks at {peak} and ends at {last}"
        if final["mean"] is not None and final.get("gaps"):
            course += ", in the runs where it has a value"
        sentences.append(f"{subject} {course}.")
    spans = {SUPPRESSION: "over the whole run", FINAL_SUPPRESSION: "at the end"}
    known = [name for name in suppression_names(model) if figures[name]["mean"] is not None]
    if known:
        text = " and ".join(f"{words(name)} {spans[name]}" for name in known)
        if any(figures[name]["mean"] < 0 for name in known):
            text += "; below 0 means more pests"
        sentences.append(f"Suppression against the untreated field is {text}.")
    return sentences
