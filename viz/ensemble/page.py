"""The Ensemble page: many runs of the plan, plans side by side, and the cross-check."""

from functools import partial

import solara

from ..session import Session
from ..state import lasting
from ..widgets.display import Box, Chip
from .check import CheckPart
from .compare import ComparePart
from .outcome import OutcomePart

_PARTS = {"This plan": OutcomePart, "Compare plans": ComparePart, "Cross-check": CheckPart}


def _chosen_part(session: Session) -> solara.Reactive[str]:
    return lasting(next(iter(_PARTS)))


@solara.component
def EnsemblePage(session: Session) -> None:
    part = session.kept(_chosen_part)
    with Box("page", "ensemble"):
        with Box("row", "chips"):
            for name in _PARTS:
                Chip(name, name == part.value, partial(part.set, name))
        _PARTS[part.value](session)
