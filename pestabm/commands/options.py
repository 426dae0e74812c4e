"""The options that commands share, so that their names and meanings agree."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from pestabm import limits
from pestabm.errors import InputError, located
from pestabm.wording import WITH_COMMAS, comma_advice

if TYPE_CHECKING:
    from pestabm.scenario.definition import Scenario


def option(flag: str, metavar: str, text: str, panel: str | None = None) -> Any:
    return Option(flag, metavar=metavar, help=text, rich_help_panel=panel)


ScenarioName = Annotated[str, Argument(metavar="SCENARIO", help="A file, a bundled scenario's name or a model's name.")]
Engine = Annotated[str | None, option("--engine", "NAME", "ode, gillespie, leap or agents.")]
Replicates = Annotated[int | None, option("--replicates", "N", "How many stochastic runs.")]
Seed = Annotated[int | None, option("--seed", "N", "The same seed gives the same runs.")]
Workers = Annotated[int | None, option("--workers", "N", "Cores to use. Default: all.")]
Scheduler = Annotated[str | None, option("--scheduler", "ADDRESS", "Run on a Dask cluster, such as tcp://host:8786.")]
Settings = Annotated[
    list[str] | None,
    option("--set", "KEY=VALUE", "Change a parameter or key: r_h=10, action.1.number=500. Repeatable."),
]
Out = Annotated[Path | None, option("--out", "DIR", "Where to write. Default: a new folder in results/.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace files of the same name.")]
Resume = Annotated[bool, Option("--resume", help="Go on from where the same command was stopped.")]
Json = Annotated[bool, Option("--json", help="Print JSON, and nothing else, on standard output.")]


def load_with(source: str, settings: list[str] | None) -> "Scenario":
    from pestabm.scenario.loading import load
    from pestabm.scenario.overrides import parse_setting

    scenario = load(source)
    with located(f"{source} with --set"):
        return scenario.set(dict(map(parse_setting, settings))) if settings else scenario


def number(option: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{option}: expected a number, found '{text}'{_about_commas(text)}") from None


def _about_commas(text: str) -> str:
    typed = re.search(WITH_COMMAS, text)
    return f". {comma_advice(typed[0])}" if typed else ""


def _refuse_thousands(option: str, text: str) -> None:
    """As a list, 1,000,2,000 would be 1, 0, 2 and 0."""
    if re.search(r"\d,0\d\d(?!\d)", text):
        raise InputError(f"{option}: commas part the values of '{text}'. Write 1000, and not 1,000.")


def numbers(option: str, text: str) -> list[float]:
    _refuse_thousands(option, text)
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{option}: expected numbers with commas between them, found '{text}'") from None


def assignments(option: str, texts: list[str] | None) -> dict[str, str]:
    """A repeatable NAME=VALUE option."""
    found: dict[str, str] = {}
    for text in texts or []:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise InputError(f"{option}: expected a name, = and a value, found '{text}'")
        if name in found:
            raise InputError(f"{option}: '{name}' is given twice")
        found[name] = value
    return found


def bounds(option: str, text: str) -> list[float]:
    """LOW:HIGH."""
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise InputError(f"{option}: expected LOW:HIGH, such as 0:1, found '{text}'{_about_commas(text)}") from None
    return [low, high]


def values(option: str, text: str) -> list[Any]:
    """A list with commas, or LOW:HIGH:STEP with both ends. Whole numbers stay whole."""
    from pestabm.scenario.clock import regular_times
    from pestabm.scenario.overrides import parse_value

    if ":" not in text:
        _refuse_thousands(option, text)
        listed = parse_value(f"[{text}]")
        return listed if isinstance(listed, list) else [parse_value(part) for part in text.split(",")]
    parts = [parse_value(part) for part in text.split(":")]
    numeric = len(parts) == 3 and all(type(part) in (int, float) and math.isfinite(part) for part in parts)
    if not numeric or parts[0] > parts[1] or parts[2] <= 0:
        raise InputError(
            f"{option}: expected values such as 1,2,5, or LOW:HIGH:STEP such as 0:1:0.1, "
            f"found '{text}'{_about_commas(text)}"
        )
    low, high, step = parts
    with located(option):
        spaced = regular_times(low, step, high, limits.CANDIDATES).tolist()
    return [round(value) for value in spaced] if type(low) is type(step) is int else spaced
