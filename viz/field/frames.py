"""A picture of the live run at one moment, in the form that the browser draws."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import pestabm
from pestabm import Simulation

from ..widgets.map import encoded, ground_of, plan_marks, round_up, shaded, summed

MOST_DOTS = 15_000
_MOST_DOTTED = 5  # species; a life cycle of more stages is shown by its pest and what is released


@dataclass(frozen=True, eq=False)
class Frame:
    time: float
    finished: bool
    verdict: str
    cost: float
    series: pd.DataFrame
    ground: str
    picture: str


class Painter:
    """It remembers each species' highest density, so that the colours' scale never falls during a run."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation, self._scenario = simulation, simulation.scenario
        self._colours = pestabm.colours(self._scenario)
        self._highest: dict[str, float] = {}
        self._ground = ground_of(self._scenario, plan_marks(self._scenario, only_traps=True))

    def frame(self, layer: str | None) -> Frame:
        run, series = self._simulation, self._simulation.series()
        verdict = "stopped: it grew without limit" if run.runaway else "no pest is left" if run.eradicated else ""
        picture = self._picture(layer, series.iloc[-1] * self._scenario.field_units)
        return Frame(run.time, run.finished, verdict, run.cost, series, self._ground, json.dumps(picture))

    def _picture(self, layer: str | None, individuals: pd.Series) -> dict[str, Any]:
        scenario, counted = self._scenario, self._simulation.engine != "ode"
        crops = scenario.model.with_role("crop")
        dotted = [name for name in scenario.species if name not in crops]
        if layer or len(dotted) > _MOST_DOTTED:
            dotted = summed(scenario, layer or scenario.model.headline)
        few = counted and individuals[dotted].sum() <= MOST_DOTS
        beneath = layer or (next(iter(crops), None) if few else scenario.model.headline)
        dotted = sorted(dotted, key=lambda name: -individuals[name])  # the rare ones are drawn on top
        return {
            **(self._shaded(beneath, 1 if not few else 0.17 if layer is None else 0.6) if beneath else {}),
            "dots": [self._dots(name) for name in dotted if few and (individuals[name] or len(dotted) <= _MOST_DOTTED)],
            "note": "too many to draw one by one" if counted and not few else "",
        }

    def _shaded(self, name: str, strength: float) -> dict[str, Any]:
        density = np.sum([self._simulation.map(species) for species in summed(self._scenario, name)], axis=0)
        self._highest[name] = max(self._highest.get(name, 0), np.nanmax(density))
        return shaded(self._scenario, name, density, round_up(self._highest[name]), strength)

    def _dots(self, species: str) -> dict[str, Any]:
        field = self._scenario.field
        places = (self._simulation.positions(species) / [field.width, field.height] * 65535).astype("<u2")
        name, colour = self._scenario.called(species), self._colours[species]
        return {"name": name, "colour": colour, "count": len(places), "places": encoded(places)}
