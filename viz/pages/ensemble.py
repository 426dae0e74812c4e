"""The Ensemble page: many runs of the plan, plans side by side, and the cross-check."""

from functools import partial
from pathlib import Path

import solara
from pestabm.viz.pages.ensemble_check import CheckPart
from pestabm.viz.pages.ensemble_compare import ComparePart
from pestabm.viz.pages.ensemble_outcome import OutcomePart
from pestabm.viz.session import Session
from pestabm.viz.widgets.display import Box, Chip

_PARTS = {"This plan": OutcomePart, "Compare plans": ComparePart, "Cross-check": CheckPart}


def _chosen_part(session: Session) -> solara.Reactive[str]:
    return solara.reactive(next(iter(_PARTS)))


@solara.component
def EnsemblePage(session: Session) -> None:
    part = session.kept(_chosen_part)
    with Box("page", "ensemble"):
        solara.Style(Path(__file__).with_name("ensemble.css"))
        with Box("row", "chips"):
            for name in _PARTS:
                Chip(name, name == part.value, partial(part.set, name))
        _PARTS[part.value](session)
