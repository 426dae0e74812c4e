"""`pestabm equilibria`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from pestabm.commands import options
from pestabm.commands.findings import file_names
from pestabm.commands.folders import output_folder
from pestabm.commands.options import option
from pestabm.commands.terminal import deliver, say, show_notes, show_table

if TYPE_CHECKING:
    from pestabm.commands.equilibria.api import Equilibria

Along = Annotated[
    str | None, option("--along", "KEY", "Follow them along a parameter, or a key such as action.1.number.")
]
Between = Annotated[
    tuple[float, float] | None, option("--between", "LOW HIGH", "The values to cover. Default: the parameter's range.")
]
Out = Annotated[
    Path | None, option("--out", "DIR", "Where to write. Default: nowhere; with --along, a new folder in results/.")
]


def equilibria(
    source: options.ScenarioName,
    settings: options.Settings = None,
    along: Along = None,
    between: Between = None,
    out: Out = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Find every equilibrium and its stability, and where they change along a parameter."""
    from pestabm.commands.equilibria import api

    scenario = options.load_with(source, settings)
    if out is not None or (along and not json):
        out = output_folder(out, f"{scenario.name}-equilibria", file_names("equilibria"), overwrite)
    found = api.equilibria(scenario, along=along, between=between)
    deliver(found, out, overwrite, json, lambda: _show(found, along))


def _show(found: "Equilibria", along: str | None) -> None:
    from pestabm.commands.equilibria.descriptions import polynomial_text, read_bifurcation, read_point
    from pestabm.scenario.meanings import short_name

    scenario = found.scenario
    along = along and short_name(scenario, along)
    say(scenario.title, "bold")
    count = {0: "No equilibrium", 1: "1 equilibrium"}.get(len(found.points), f"{len(found.points)} equilibria")
    say(f"{count}; an exact count shows that none is missing." if found.complete else f"{count} found.")
    numbered = list(enumerate(found.points, start=1))
    if numbered:
        say(f"Densities are {scenario.model.density_unit}.")
        rows = [[str(row), *(f"{value:.7g}" for value in point.densities), point.stability] for row, point in numbered]
        show_table(["", *scenario.species, "stability"], rows)
    for row, point in numbered:
        say(f"{row}. {read_point(point, scenario)}", "bold" if point.stability == "stable" else "")
        if len(point.eigenvalues) and not along:
            leading = point.leading_eigenvalues
            upper, more = leading[leading.imag >= 0], len(point.eigenvalues) - len(leading)
            roots = (f"{z.real:.5g} ± {z.imag:.5g}i" if z.imag else f"{z.real:.5g}" for z in upper)
            say(f"   Eigenvalues:    {', '.join(roots)}" + (f", and {more} more" if more else ""))
        if len(point.polynomial) and not along:
            determinants = ", ".join(f"{value:.4g}" for value in point.hurwitz_determinants)
            say(f"   Polynomial:     {polynomial_text(point)}")
            say(f"   Routh–Hurwitz:  {'met' if point.routh_hurwitz else 'not met'} (determinants {determinants})")
    if along and found.bifurcations:
        rows = [
            [
                f"{change.value:.6g}",
                change.kind,
                ", ".join(f"{value:.4g}" for value in change.state.values()),
                read_bifurcation(change, scenario.model),
            ]
            for change in found.bifurcations
        ]
        show_table([along, "change", f"at ({', '.join(scenario.species)})", "meaning"], rows)
    elif along and found.to_dict()["along"]["complete"]:
        say(f"No equilibrium appears, vanishes or changes stability along {along} in this range.")
    elif along:
        say(f"Whether anything changes along {along} in this range could not be decided.")
    show_notes(found.notes)
