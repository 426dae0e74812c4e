"""A scenario for a pest of which the user has a life table."""

import tempfile
from pathlib import Path, PurePath
from typing import Any

import pestabm
from pestabm import InputError, Scenario

from ..words import HELPFUL, UNCOUNTED

CONTROLS = {"sterile": "Sterile males", "parasitoid": "A parasitoid", "predator": "A predator"}
_DAYS = 180
_DOUBT = 2  # the factor, either way, by which a value that the table cannot give may be out


def from_life_table(name: str, content: bytes, control: str = "sterile", **reading: Any) -> tuple[Scenario, bytes]:
    """With a weekly release to start from; and the picture of the curves that were fitted."""
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "table" + PurePath(name).suffix[:8])
        table.write_bytes(content)
        try:
            path = pestabm.new("model", Path(folder, "own_pest.toml"), life_table=table, control=control, **reading)
        except InputError as error:
            raise InputError(str(error).replace(str(table), name)) from None
        model, picture = path.read_bytes(), path.with_suffix(".png").read_bytes()
    files = {"own_pest.toml": model, "own_plan.toml": b'format = 1\nmodel = "own_pest.toml"\n'}
    scenario = pestabm.load("own_plan.toml", files=files)
    density = float(f"{scenario.starting_density().max():.2g}")
    release = {"kind": "release", "species": scenario.model.with_role(*HELPFUL)[-1], "density": density, "every": 7}
    guessed = {
        key: {"median": each.value, "factor": _DOUBT, "source": "illustrative"}
        | dict(zip(("low", "high"), each.range or (), strict=False))
        for key, each in scenario.parameters.described.items()
        if each.status == "illustrative" and each.value > 0 and key != "temp"
    }
    keys = {
        ".title": f"The pest of {name}",
        ".duration": _DAYS,
        ".cautions": [UNCOUNTED],
        ".action": [release],
        ".uncertain": guessed or None,
    }
    return scenario.set(keys), picture
