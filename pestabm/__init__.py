"""Plan releases of sterile insects and natural enemies: one model as an ODE, as Gillespie ensembles and as Mesa agents."""

import importlib
from typing import TYPE_CHECKING, Any

from pestabm.errors import InputError
from pestabm.version import VERSION as __version__

if TYPE_CHECKING:
    from pestabm.api.check import check as check
    from pestabm.api.compare import compare as compare
    from pestabm.api.counts import read_counts as read_counts
    from pestabm.api.counts import table_names as table_names
    from pestabm.api.describe import colours as colours
    from pestabm.api.describe import equations as equations
    from pestabm.api.equilibria import equilibria as equilibria
    from pestabm.api.export import export as export
    from pestabm.api.fit import fit as fit
    from pestabm.api.optimize import optimize as optimize
    from pestabm.api.reproduce import reproduce as reproduce
    from pestabm.api.run import run as run
    from pestabm.api.simulation import Simulation as Simulation
    from pestabm.api.sweep import sweep as sweep
    from pestabm.io.writing import to_csv as to_csv
    from pestabm.result import Result as Result
    from pestabm.result import load_result as load_result
    from pestabm.scenario.catalogue import catalogue as catalogue
    from pestabm.scenario.catalogue import new as new
    from pestabm.scenario.definition import Scenario as Scenario
    from pestabm.scenario.loading import load as load
    from pestabm.viz.server import app as app

# Each name is imported when it is first used, so that the command line starts at once.
_HOMES = {
    "Result": "result",
    "Scenario": "scenario.definition",
    "catalogue": "scenario.catalogue",
    "check": "api.check",
    "equilibria": "api.equilibria",
    "reproduce": "api.reproduce",
    "export": "api.export",
    "fit": "api.fit",
    "optimize": "api.optimize",
    "compare": "api.compare",
    "sweep": "api.sweep",
    "Simulation": "api.simulation",
    "colours": "api.describe",
    "equations": "api.describe",
    "read_counts": "api.counts",
    "table_names": "api.counts",
    "app": "viz.server",
    "to_csv": "io.writing",
    "load": "scenario.loading",
    "load_result": "result",
    "new": "scenario.catalogue",
    "run": "api.run",
}
__all__ = ["InputError", "__version__"]
__all__.extend(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "agents":
        return importlib.import_module("pestabm.agents")
    if name not in _HOMES:
        raise AttributeError(f"module 'pestabm' has no attribute '{name}'")
    return getattr(importlib.import_module(f"pestabm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
