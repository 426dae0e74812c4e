"""The measure `loss`, which [economics] defines."""

from collections.abc import Mapping

import numpy as np

from pestabm.ensemble.outcome import Outcome
from pestabm.errors import InputError, located, require_known
from pestabm.model.arithmetic import on_arrays
from pestabm.model.formula import parse
from pestabm.model.tape import Tape

LOSS, LOSS_AVERTED, NET_BENEFIT = "loss", "loss_averted", "net_benefit"
MONEY_LABELS = {"cost": "Cost", LOSS: "Loss", LOSS_AVERTED: "Loss averted", NET_BENEFIT: "Net benefit"}
_OF_THE_PLAN = ("cost", "released", "caught_", "suppression", "final_suppression")  # how their names begin


def losses(outcome: Outcome, measures: Mapping[str, np.ndarray]) -> np.ndarray:
    """For each replicate. One that is not finite is a gap."""
    scenario = outcome.scenario
    inputs = {name: values for name, values in measures.items() if not name.startswith(_OF_THE_PLAN[:3])}
    inputs["eradicated_at"] = np.nan_to_num(measures["eradicated_at"], nan=np.inf)
    for name in scenario.damage_thresholds if scenario.field.cells == 1 else ():  # one cell is damaged or it is not
        inputs[f"damaged_area_{name}"] = measures[f"days_above_{name}"] > 0
    inputs |= {name: np.float64(value) for name, value in scenario.parameters.at(0).items()}  # type: ignore[misc]
    for key, drawn in outcome.cases.columns().items():
        if key in scenario.uncertainty.keys and (parameter := scenario.uncertainty.parameter_of(key)):
            inputs[parameter] = drawn
    with located("economics.loss"):
        tape = Tape.of([parse(str(scenario.file.economics.loss))], {})
        for name in tape.inputs:
            if name not in inputs and name.startswith(_OF_THE_PLAN):
                raise InputError(
                    f"'{name}' describes the plan, and the loss is the pest's harm alone, which the untreated field "
                    "suffers too. The plan's cost is taken off afterwards."
                )
            require_known(name, inputs, "measure or parameter")
    read = {name: np.asarray(inputs[name], float) for name in tape.inputs}
    found = np.broadcast_to(on_arrays(tape, read)[0], outcome.replicates)
    known = np.isfinite(found) & ~np.isnan(sum((np.abs(values) for values in read.values()), np.zeros(len(found))))
    return np.where(known, found, np.nan)
