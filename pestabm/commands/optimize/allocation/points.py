"""The release whose insects are to be shared out, and its points."""

from dataclasses import dataclass

import numpy as np

from pestabm.errors import InputError, located
from pestabm.scenario.actions.base import Action
from pestabm.scenario.definition import Scenario
from pestabm.scenario.field.shapes import Points
from pestabm.scenario.overrides import position_of


@dataclass(frozen=True)
class ReleasePoints:
    """Points in one cell are one site, since no engine tells them apart. Shares are by site unless they say not."""

    index: int  # among the actions
    label: str
    places: np.ndarray  # (point, [x, y])
    site_of: np.ndarray  # by point; sites are in the order of the action's cells
    written: np.ndarray | None  # the shares that the scenario came with

    @property
    def sites(self) -> int:
        return int(self.site_of.max()) + 1

    @property
    def even(self) -> np.ndarray:
        return np.full(self.sites, 1 / self.sites)

    def by_point(self, shares: np.ndarray) -> np.ndarray:
        return (shares / np.bincount(self.site_of))[self.site_of]

    def sharing(self, scenario: Scenario, shares: np.ndarray) -> Scenario:
        return scenario.set({f"action.{self.index + 1}.where.shares": self.by_point(shares)})


def release_points(scenario: Scenario, key: str) -> ReleasePoints:
    """`key` is such as "action.1" or "action.hedges"."""
    with located("optimize.allocate"):
        section, _, item = key.lstrip(".").partition(".")
        if section != "action" or not item:
            raise InputError(f'expected one of the actions, as "action.1" or "action.NAME", found "{key}"')
        index = position_of(list(scenario.document.get("action", [])), item)
        action = scenario.actions[index]
        places = _points_of(action).points(scenario.field)
        if len(action.cells) < 2:
            raise InputError(
                f"all the points of '{action.label}' lie in one cell, so there is nothing to share out. "
                "Give it more points, or the field smaller cells."
            )
        for drawn, place in scenario.uncertainty.places.items():
            if place[:3] == ("action", str(index + 1), "where"):
                raise InputError(f"'{drawn}' is uncertain, and the points must lie in the same cells in every run")
    site_of = np.unique(scenario.field.place_of(places), return_inverse=True)[1]
    return ReleasePoints(index, action.label, places, site_of, action.shares)


def _points_of(action: Action) -> Points:
    table, label = action.table, action.label
    if not table.releases:
        raise InputError(f"'{label}' is of kind '{table.kind}', and only a release can be shared among points")
    if action.timetable and len(action.timetable.places):
        raise InputError(f"the file of '{label}' says where each release goes. Remove its coordinates.")
    if not isinstance(table.where, Points):
        raise InputError(
            f"'{label}' is not released at points: its 'where' is '{getattr(table.where, 'shape', '')}'. "
            "Write where = { shape = \"points\", at = [[x, y], …] }, or give the points in a 'file'."
        )
    if not table.shares_out:
        amount = "rate" if table.inflow else "density"
        raise InputError(f"'{label}' has a '{amount}', which is the same at every point. Give it a 'number' to share.")
    return table.where
