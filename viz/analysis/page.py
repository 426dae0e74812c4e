"""The Analysis page: what the equations say about the scenario."""

from functools import partial

import solara

from ..session import Session
from ..state import lasting
from ..widgets.answer import traits_notes
from ..widgets.display import Box, Chip, Notes
from .along import Along
from .equations import Equations
from .equilibria import Equilibria
from .plan import BestPlan

_PARTS = {"Equations": Equations, "Equilibria": Equilibria, "Along a parameter": Along, "Best release plan": BestPlan}


def _chosen(session: Session) -> solara.Reactive[str]:
    return lasting("Equilibria")


@solara.component
def AnalysisPage(session: Session) -> None:
    chosen = session.kept(_chosen)
    with Box("page", "analysis"):
        with Box("row", "chips"):
            for name in _PARTS:
                Chip(name, name == chosen.value, partial(chosen.set, name))
        Notes(traits_notes(session.scenario.value))
        _PARTS[chosen.value](session)
