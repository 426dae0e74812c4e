"""The Analysis page: what the equations say about the scenario."""

from pathlib import Path

import solara
from pestabm.viz.pages.analysis_along import Along
from pestabm.viz.pages.analysis_answer import traits_notes
from pestabm.viz.pages.analysis_equations import Equations
from pestabm.viz.pages.analysis_equilibria import Equilibria
from pestabm.viz.pages.analysis_plan import BestPlan
from pestabm.viz.session import Session
from pestabm.viz.widgets.display import Box, Chip, Notes

_PARTS = {"Equations": Equations, "Equilibria": Equilibria, "Along a parameter": Along, "Best release plan": BestPlan}


def _chosen(session: Session) -> solara.Reactive[str]:
    return solara.reactive("Equilibria")


@solara.component
def AnalysisPage(session: Session) -> None:
    chosen = session.kept(_chosen)
    with Box("page", "analysis"):
        solara.Style(Path(__file__).with_name("analysis.css"))
        with Box("row", "chips"):
            for name in _PARTS:
                Chip(name, name == chosen.value, lambda name=name: chosen.set(name))
        Notes(traits_notes(session.scenario.value))
        _PARTS[chosen.value](session)
