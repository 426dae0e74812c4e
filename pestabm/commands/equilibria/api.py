"""`pestabm.equilibria`."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pestabm.commands.candidates import fixing
from pestabm.commands.equilibria.autonomous import AutonomousODE
from pestabm.commands.equilibria.branches import Axis, Diagram, follow
from pestabm.commands.equilibria.descriptions import read_bifurcation, read_point
from pestabm.commands.equilibria.paths import Paths, trace
from pestabm.commands.equilibria.roots import Search, find_equilibria
from pestabm.commands.equilibria.stability import Equilibrium
from pestabm.commands.findings import Findings
from pestabm.ensemble.coverage import central_notes
from pestabm.errors import InputError, require_known
from pestabm.scenario.definition import Scenario
from pestabm.scenario.loading import load

if TYPE_CHECKING:
    import pandas as pd

    from pestabm.results.style import Plot


class Phase(Findings):
    """Trajectories round the equilibria. Path 0 is from the scenario's own start."""

    _stem = "phase"

    def __init__(self, scenario: Scenario, points: list[Equilibrium], paths: Paths) -> None:
        self.scenario, self.notes = scenario, paths.notes
        self._points, self._paths = points, paths

    def table(self) -> "pd.DataFrame":
        import pandas as pd

        count, steps, _ = self._paths.densities.shape
        columns = [np.repeat(np.arange(count), steps), np.tile(self._paths.times, count)]
        table = pd.DataFrame(dict(enumerate([*columns, *np.vstack(list(self._paths.densities)).T])))
        return table.set_axis(["path", "time", *self.scenario.species], axis="columns")

    def to_dict(self) -> dict[str, Any]:
        paths = [dict(zip(self.scenario.species, path.T.tolist(), strict=True)) for path in self._paths.densities]
        return {"species": self._paths.pair, "times": self._paths.times.tolist(), "paths": paths, "notes": self.notes}

    def plot(self) -> "Plot":
        from pestabm.commands.equilibria.plot import plot_phase

        return plot_phase(self._paths, self._points, self.scenario.model)


class Equilibria(Findings):
    """`points` are those of the scenario as it stands. With `along`, the table and the plot show the branches."""

    _stem = "equilibria"

    def __init__(self, scenario: Scenario, search: Search, diagram: Diagram | None) -> None:
        self.scenario = scenario
        self.points = search.points
        self.complete = search.complete
        self.bifurcations = diagram.bifurcations if diagram else []
        self.notes = list(dict.fromkeys([*search.notes, *(diagram.notes if diagram else []), *scenario.cautions]))
        self._diagram = diagram

    def table(self) -> "pd.DataFrame":
        import pandas as pd

        heads: list[str] = []
        rows: list[list[Any]] = [[*point.densities, point.stability] for point in self.points]
        if self._diagram:
            heads = ["branch", self._diagram.axis.key]
            rows = [
                [number, value, *point.densities, point.stability]
                for number, branch in enumerate(self._diagram.branches, start=1)
                for value, point in branch
            ]
        return pd.DataFrame(rows, columns=[*heads, *self.scenario.species, "stability"])

    def to_dict(self) -> dict[str, Any]:
        document = {
            "scenario": self.scenario.name,
            "equilibria": [self._describe(point) for point in self.points],
            "complete": self.complete,
            "notes": self.notes,
        }
        return document | ({"along": self._describe_diagram(self._diagram)} if self._diagram else {})

    def plot(self) -> "Plot":
        from pestabm.commands.equilibria.plot import plot_branches, plot_eigenvalues

        model = self.scenario.model
        return plot_branches(self._diagram, model) if self._diagram else plot_eigenvalues(self.points, model)

    def summary(self) -> str:
        """What happens at each bifurcation."""
        key, model = self._diagram and self._diagram.axis.name, self.scenario.model
        return "\n".join(f"{key} = {each.value:.6g}: {read_bifurcation(each, model)}" for each in self.bifurcations)

    def phase(self, across: str, up: str, *, progress: Callable[[float], None] | None = None) -> Phase:
        """The phase portrait of the species `across` and `up`, over twice the duration. `progress` is as for `run`."""
        for name in (across, up):
            require_known(name, self.scenario.species, "species")
        if across == up:
            raise InputError(f"a phase portrait needs two different species, found '{up}' twice")
        paths = trace(AutonomousODE(self.scenario), self.points, [across, up], progress or (lambda share: None))
        return Phase(self.scenario, self.points, paths)

    def _describe(self, point: Equilibrium) -> dict[str, Any]:
        return {
            "state": point.state,
            "stability": point.stability,
            "eigenvalues": [{"real": root.real, "imaginary": root.imag} for root in point.eigenvalues.tolist()],
            "characteristic_polynomial": point.polynomial.tolist(),
            "routh_hurwitz": {"stable": point.routh_hurwitz, "determinants": point.hurwitz_determinants.tolist()},
            "isolated": point.isolated,
            "delay_unsafe": point.delay_unsafe,
            "reading": read_point(point, self.scenario),
        }

    def _describe_diagram(self, diagram: Diagram) -> dict[str, Any]:
        bifurcations = [
            {
                **{key: getattr(change, key) for key in ("kind", "value", "state", "stable_side", "period")},
                "reading": read_bifurcation(change, self.scenario.model),
            }
            for change in diagram.bifurcations
        ]
        branches = [
            {
                "values": [value for value, _ in branch],
                "state": {name: [point.state[name] for _, point in branch] for name in self.scenario.species},
                "stability": [point.stability for _, point in branch],
            }
            for branch in diagram.branches
        ]
        axis = diagram.axis
        about = {"key": axis.key, "between": [axis.low, axis.high], "complete": diagram.complete}
        return about | {"bifurcations": bifurcations, "branches": branches}


def equilibria(
    scenario: Scenario | str | Path,
    *,
    along: str | None = None,
    between: Sequence[float] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Equilibria:
    """Return the `Equilibria` of `scenario`: every non-negative one of its well-mixed ODE, with its stability.

    `along` is a parameter, or a release's size such as "action.1.number". The equilibria are followed as it goes from
    the first value of `between` to the second, by default over the parameter's range. `progress` is as for `run`.
    """
    uncertain = fixing(load(scenario), [along] if along else [])
    scenario = uncertain.central()
    if along is None and between is not None:
        raise InputError("'between' needs 'along', the parameter to vary")
    diagram = None if along is None else follow(Axis(scenario, along, between, progress))
    found = Equilibria(scenario, find_equilibria(scenario), diagram)
    found.notes = [*found.notes, *central_notes(uncertain, "These equilibria are")]
    return found
