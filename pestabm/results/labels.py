"""Measures and the columns of tables in an entomologist's words. Files and `table()` keep the plain keys."""

import pandas as pd

from pestabm.results.outputs import measured_outputs, plain_name
from pestabm.scenario.definition import Scenario
from pestabm.scenario.meanings import short_name
from pestabm.wording import plural

STOPPED = "Runs stopped at the ceiling"

# {units} is the model's unit of time, and {0} the species or output whose name ends the measure's.
_MEASURES = {
    "pest_days": "pest-{units}",
    "eradicated": "eradication",
    "eradicated_at": "time of eradication",
    "released": "insects released",
    "resistance": "final frequency of resistance",
    "runaway": "share of runs stopped at the ceiling",
    "runaways": STOPPED.lower(),
    "final_suppression": "suppression at the end",
    "meets_goal": "meets the goal",
}
_OF_A_SPECIES = {
    "peak_": "peak {0}",
    "final_": "final {0}",
    "days_above_": "{units} with {0} above threshold",
    "damaged_area_": "largest area with {0} above threshold",
    "released_": "{0} released",
    "caught_": "{0} caught",
}


def measure_name(scenario: Scenario, measure: str) -> str:
    """A phrase that can stand in a sentence."""
    units, names = plural(scenario.model.time_unit), [*scenario.species, *measured_outputs(scenario.model)]
    for start, text in _OF_A_SPECIES.items():
        if measure.startswith(start) and (name := measure.removeprefix(start)) in names:
            return text.format(plain_name(name), units=units)
    return _MEASURES[measure].format(units=units) if measure in _MEASURES else measure.replace("_", " ")


def with_headings(table: pd.DataFrame, scenario: Scenario) -> pd.DataFrame:
    """A copy whose keys and measures are headed in words. The model's own names stay as they are."""

    def heading(column: str) -> str:
        if column in (*scenario.model.names, *scenario.parameters.described):
            return column
        stem, _, end = column.rpartition("_")
        if end in ("low", "high") and stem in table:
            return f"{heading(stem)}, {end}"
        return (short_name if "." in column else measure_name)(scenario, column)

    return table.rename(columns=lambda column: heading(str(column)))
