"""A picture of the live run at one moment, in the form that the browser draws."""

import base64
import io
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from PIL import Image, ImageColor

import pestabm
from pestabm import Simulation

MOST_DOTS = 15_000
_PAPER = (251, 250, 247)
_CONTRAST = 0.6  # below 1, the sparse front of an invasion stays visible


@dataclass(frozen=True, eq=False)
class Frame:
    time: float
    finished: bool
    verdict: str
    cost: float
    series: pd.DataFrame
    picture: dict[str, Any]  # what map.vue takes


def round_up(value: float) -> float:
    power = 10.0 ** math.floor(math.log10(value)) if value > 0 else 1.0
    return next(float(f"{factor * power:.3g}") for factor in (1, 1.5, 2, 3, 5, 7.5, 10, 15) if factor * power >= value)


class Painter:
    """It remembers each species' highest density, so that the colours' scale never falls during a run."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation, self._scenario = simulation, simulation.scenario
        self._colours = pestabm.colours(self._scenario)
        self._highest = dict.fromkeys(self._scenario.species, 0.0)

    def frame(self, layer: str | None) -> Frame:
        run, series = self._simulation, self._simulation.series()
        verdict = "stopped as a runaway outbreak" if run.runaway else "no pest is left" if run.eradicated else ""
        individuals = series.iloc[-1] * self._scenario.field_units
        return Frame(run.time, run.finished, verdict, run.cost, series, self._picture(layer, individuals))

    def _picture(self, layer: str | None, individuals: pd.Series) -> dict[str, Any]:
        scenario = self._scenario
        crops = scenario.model.with_role("crop")
        dotted = [layer] if layer else [name for name in scenario.species if name not in crops]
        few = self._simulation.engine != "ode" and individuals[dotted].sum() <= MOST_DOTS
        ground = layer or (
            next(iter(crops), None) if few else (scenario.model.with_role("pest") or scenario.species)[0]
        )
        dotted.sort(key=lambda name: -individuals[name])  # the rare ones are drawn on top
        field = scenario.field
        return {
            "width": field.width,
            "height": field.height,
            **self._ground(ground, strength=1 if not few else 0.17 if layer is None else 0.6),
            "dots": [self._dots(name) for name in dotted if few],
            "traps": field.centres[scenario.traps.cell].tolist(),
            "note": "" if few or self._simulation.engine == "ode" else "too many to draw one by one",
        }

    def _ground(self, species: str | None, strength: float) -> dict[str, Any]:
        density = self._simulation.map(species or self._scenario.species[0])
        colour = np.array(ImageColor.getrgb(self._colours[species]) if species else _PAPER)
        top = 1.0
        if species is not None:
            top = round_up(max(self._highest[species], np.nanmax(density)))
            self._highest[species] = max(self._highest[species], np.nanmax(density))
        levels = strength * np.linspace(0, 1, 255) ** _CONTRAST
        stops = np.array([_PAPER, colour, 0.35 * colour if species else colour])
        palette = np.column_stack([np.interp(levels, (0, 0.65, 1), channel) for channel in stops.T]).astype(np.uint8)
        shades = np.where(np.isnan(density), 255, np.clip(np.nan_to_num(density) / top, 0, 1) * 254).astype(np.uint8)
        image, content = Image.fromarray(shades[::-1]), io.BytesIO()
        image.putpalette([*palette.ravel().tolist(), 0, 0, 0])
        image.save(content, "png", transparency=255, compress_level=1)
        ramp = [f"rgb({red}, {green}, {blue})" for red, green, blue in palette[np.linspace(0, 254, 17).astype(int)]]
        scale = species and {"name": species, "top": top, "unit": self._scenario.model.density_unit, "ramp": ramp}
        return {"image": base64.b64encode(content.getvalue()).decode(), "scale": scale}

    def _dots(self, species: str) -> dict[str, Any]:
        field = self._scenario.field
        places = (self._simulation.positions(species) / [field.width, field.height] * 65535).astype("<u2")
        return {
            "name": species,
            "colour": self._colours[species],
            "count": len(places),
            "places": base64.b64encode(places.tobytes()).decode(),
        }
