"""Plan releases of sterile insects and natural enemies: one model as an ODE, as Gillespie ensembles and as Mesa agents."""

import importlib
from typing import TYPE_CHECKING, Any

from pestabm.errors import InputError
from pestabm.version import VERSION as __version__

if TYPE_CHECKING:
    from pestabm.commands.check.api import check as check
    from pestabm.commands.compare.api import compare as compare
    from pestabm.commands.equilibria.api import equilibria as equilibria
    from pestabm.commands.export.api import export as export
    from pestabm.commands.fit.api import fit as fit
    from pestabm.commands.fit.reading import read_counts as read_counts
    from pestabm.commands.fit.reading import table_names as table_names
    from pestabm.commands.identify import identify as identify
    from pestabm.commands.new.api import new as new
    from pestabm.commands.optimize.api import optimize as optimize
    from pestabm.commands.reproduce.api import reproduce as reproduce
    from pestabm.commands.run.api import run as run
    from pestabm.commands.run.simulation import Simulation as Simulation
    from pestabm.commands.sweep.api import sweep as sweep
    from pestabm.io.files import to_csv as to_csv
    from pestabm.library.catalogue import catalogue as catalogue
    from pestabm.results.inputs import colours as colours
    from pestabm.results.inputs import equations as equations
    from pestabm.results.result import Result as Result
    from pestabm.results.result import load_result as load_result
    from pestabm.scenario.definition import Scenario as Scenario
    from pestabm.scenario.loading import load as load
    from pestabm.viz.server import app as app

# Each name is imported when it is first used, so that the command line starts at once.
_HOMES = {
    "check": "commands.check.api",
    "compare": "commands.compare.api",
    "equilibria": "commands.equilibria.api",
    "export": "commands.export.api",
    "fit": "commands.fit.api",
    "read_counts": "commands.fit.reading",
    "table_names": "commands.fit.reading",
    "identify": "commands.identify",
    "optimize": "commands.optimize.api",
    "reproduce": "commands.reproduce.api",
    "run": "commands.run.api",
    "Simulation": "commands.run.simulation",
    "sweep": "commands.sweep.api",
    "to_csv": "io.files",
    "catalogue": "library.catalogue",
    "new": "commands.new.api",
    "colours": "results.inputs",
    "equations": "results.inputs",
    "Result": "results.result",
    "load_result": "results.result",
    "Scenario": "scenario.definition",
    "load": "scenario.loading",
    "app": "viz.server",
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
