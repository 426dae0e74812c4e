"""The equilibria as one parameter, or the size of a release, changes."""

from dataclasses import dataclass

import pandas as pd
import solara

import pestabm
from pestabm import InputError, Scenario

from ..session import Session
from ..state import lasting
from ..task import Progress
from ..widgets.answer import Answer, Following, Heading, Job, traits_notes, without_traits
from ..widgets.display import Box, Notes, Picture, Words, number
from ..widgets.inputs import Choice, NumberInput


@dataclass(frozen=True)
class Setting:
    title: str
    unit: str
    value: float
    between: tuple[float, float]


def release_sizes(scenario: Scenario, only_steady: bool = False) -> dict[str, Setting]:
    """By key, each release whose size is a plain number."""
    model, sizes = scenario.model, {}
    units = {"number": "insects", "density": model.density_unit, "rate": f"{model.density_unit} a {model.time_unit}"}
    for count, table in enumerate(scenario.document.get("action", []), start=1):
        steady = ("every" in table or "rate" in table) and "when" not in table
        for key in units.keys() & table.keys() if table["kind"] == "release" and (steady or not only_steady) else ():
            try:
                value = float(table[key])
            except (TypeError, ValueError):  # a list, or a formula
                continue
            title = table.get("name") or f"release {count}, of {table['species']}"
            sizes[f"action.{count}.{key}"] = Setting(title, units[key], value, (0, 4 * value or 1))
    return sizes


def _settings(scenario: Scenario) -> dict[str, Setting]:
    settings = release_sizes(scenario, only_steady=True)
    for name, each in scenario.parameters.described.items():
        low, high = (
            each.range
            if each.range and each.range[0] < each.range[1]
            else sorted([0, float(f"{2 * each.value:.2g}") or 1])
        )
        title = f"{name}: {each.meaning}" if each.meaning else name
        settings[name] = Setting(title, "" if each.unit == "1" else each.unit, each.value, (low, high))
    return settings


class _State:
    def __init__(self, session: Session) -> None:
        self.job, self.key = Job(session), lasting("")
        self.ranges: solara.Reactive[dict[tuple[str, str], tuple[float, float]]] = lasting({})


def _follow(scenario: Scenario, key: str, setting: Setting, between: tuple[float, float], progress: Progress) -> Answer:
    found = pestabm.equilibria(without_traits(scenario), along=key, between=between, progress=progress)
    along = found.to_dict()["along"]
    changes = along["bifurcations"]
    words = [f"At {number(change['value'])} {setting.unit}".strip() + f": {change['reading']}" for change in changes]
    if not along["complete"]:
        words.append("Not every change in this range could be decided.")
    figure = found.plot()
    for panel in figure.axes:
        if between[0] <= setting.value <= between[1]:
            panel.axvline(setting.value, color="#0b6b4f", linewidth=6, alpha=0.15)
        if key.startswith("action."):
            panel.set_xlabel(f"{setting.title} ({setting.unit})", parse_math=False)
    rows = [[change["value"], change["kind"], *change["state"].values()] for change in changes]
    return Answer(
        "along",
        f"{scenario.title}: equilibria along {setting.title}",
        found.table(),
        words or ["No equilibrium appears, vanishes or changes its stability in this range."],
        {"Changes": pd.DataFrame(rows, columns=[key, "change", *scenario.species])} if rows else {},
        {"along": figure.to_bytes("png")},
        [*traits_notes(scenario), *found.notes],
        found,
    )


@solara.component
def Along(session: Session) -> None:
    state, scenario = session.kept(_State), session.scenario.value
    settings = _settings(scenario)
    if not settings:
        Words("This scenario has no parameter or regular release to vary.", "card", "empty")
        return
    key = state.key.value if state.key.value in settings else next(iter(settings))
    setting = settings[key]
    low, high = between = state.ranges.value.get((scenario.name, key), setting.between)

    def set_range(low: float, high: float) -> None:
        if low >= high:
            raise InputError("'From' must be below 'To'")
        state.ranges.value = state.ranges.peek() | {(scenario.name, key): (low, high)}

    question = (scenario, key, between)
    answer = state.job.answer(question)
    with Box("sided"):
        with Box("card", "column"):
            Words("What if one thing changed?", "heading")
            Choice("Vary", key, {name: each.title for name, each in settings.items()}, state.key.set)
            with Box("pair").key(key):
                NumberInput("From", low, lambda typed: set_range(typed, high), unit=setting.unit)
                NumberInput("To", high, lambda typed: set_range(low, typed), unit=setting.unit)
            Words(f"The green band marks today's value, {number(setting.value)} {setting.unit}".strip() + ".", "muted")
            if answer:
                with Box("readings"):
                    for text in answer.words:
                        Words(text, "reading")
                Notes(answer.found.notes)
        with Box("card", "column", "diagram"):
            Heading(session, "Equilibria along it", answer)
            Following(
                state.job,
                question,
                lambda progress: _follow(scenario, key, setting, between, progress),
                "Following the equilibria…",
            )
            if answer:
                Picture(answer.pictures["along"], "Equilibria along the parameter")
