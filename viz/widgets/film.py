"""A result's maps, with a choice of what they show."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import solara

from pestabm import Result, Scenario

from ..words import HELPFUL
from .display import Box, Chip
from .map import FieldMap, Mark, film, ground_of, plan_marks


@solara.component
def Film(
    scenario: Scenario,
    result: Result | None,
    marks: Sequence[Mark] = (),
    aim: dict[str, Any] | None = None,
    on_pick: Callable[[list[float]], None] = lambda point: None,
) -> None:
    """The places of the plan in `scenario`, and any other `marks`, over the densities of `result`."""
    pest = scenario.model.headline
    views: dict[str, tuple[str, bool] | None] = {"Pest, with the plan": (pest, False)} if scenario.actions else {}
    views["Pest, untreated"] = (pest, True)
    helpful = scenario.model.with_role(*HELPFUL)
    released = [
        action.species[0] for action in scenario.actions if action.table.releases and action.species[0] in helpful
    ]
    views |= {scenario.called(name).capitalize(): (name, False) for name in released}
    views |= {"Land": None} if scenario.land else {}
    chosen, choose = solara.use_state("")
    chosen = chosen if chosen in views else next(iter(views))
    view = views[chosen]
    ground = solara.use_memo(lambda: ground_of(scenario, [*plan_marks(scenario), *marks]), [scenario, marks])
    picture = solara.use_memo(lambda: film(result, *view) if result and view else "{}", [result, view])
    with Box("column", "grow"):
        FieldMap(ground, picture, aim=aim, on_pick=on_pick)
        with Box("row", "chips", "layers"):
            for title in views:
                Chip(title, title == chosen, partial(choose, title))
