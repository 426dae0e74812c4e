"""A result's maps as GeoTIFFs: one for each statistic and species, with a band for each time."""

from pestabm.ensemble.outcome import Outcome
from pestabm.errors import InputError
from pestabm.io.rasters import geotiff_bytes
from pestabm.scenario.definition import Scenario

_SHARE = "share of runs"


def geotiff_names(scenario: Scenario) -> dict[str, tuple[str, str]]:
    """The statistic and species of each file that may be written."""
    clash = len({name.casefold() for name in scenario.species}) < len(scenario.species)  # as on Windows and macOS
    return {
        f"{species}{f'_{number}' * clash}_{statistic}.tif": (statistic, species)
        for number, species in enumerate(scenario.species, start=1)
        for statistic in ("mean", "sd", "present", "damaging")
        if statistic != "damaging" or species in scenario.damage_thresholds
    }


def to_geotiffs(outcome: Outcome) -> tuple[dict[str, bytes], list[str]]:
    """The files by name, and notes."""
    if not outcome.spatial:
        raise InputError("this field is one well-mixed cell, so it has no maps")
    scenario, field = outcome.scenario, outcome.scenario.field
    bands = [f"{scenario.model.time_unit} {time:g}" for time in scenario.map_times]
    files = {}
    for name, (statistic, species) in geotiff_names(scenario).items():
        if statistic == "mean" or outcome.replicates > 1:
            values = outcome.data[f"map_{statistic}"].sel(species=species).values
            unit = scenario.model.density_unit if statistic in ("mean", "sd") else _SHARE
            files[name] = geotiff_bytes(values, bands, unit, field.origin, field.cell_size / field.map_unit, field.crs)
    unplaced = "The field has no coordinate system, so a GIS cannot place these maps. Give field.crs and field.origin."
    return files, [unplaced] * (field.crs is None)
