"""The live field: watch one run, and act on it by clicking."""

import secrets
from functools import partial
from typing import Any

import numpy as np
import solara

import pestabm
from pestabm import InputError, Scenario

from ..session import Session, saved_files
from ..state import lasting
from ..widgets.curves import Curves, colour_of, main_series
from ..widgets.display import Box, Button, Chip, Fold, Problem, Tile, Words, number
from ..widgets.inputs import Choice, NumberInput
from ..widgets.map import FieldMap
from ..words import date_at, moment
from .player import Player

ENGINES = ("agents", "gillespie", "leap", "ode")
_SPRAY = "spray"  # the tool that is not a species' name with "release " before it


class _Tools:
    """The chosen tool, and what the user has typed for each."""

    def __init__(self, session: Session) -> None:
        self.chosen = lasting("")
        self.typed: solara.Reactive[dict[tuple[str, str, str], float]] = lasting({})

    def titles(self, scenario: Scenario) -> dict[str, str]:
        model = scenario.model
        helpful = model.with_role("sterile", "enemy", "parasitoid")
        names = dict.fromkeys([*helpful, *model.with_role("pest", "egg", "other")] or scenario.species)
        return {f"release {name}": f"Release {scenario.called(name)}" for name in names} | {_SPRAY: "Spray"}

    def current(self, scenario: Scenario) -> str:
        titles = self.titles(scenario)
        usual = next(iter(titles)) if scenario.model.with_role("sterile", "enemy", "parasitoid") else _SPRAY
        return self.chosen.value if self.chosen.value in titles else usual

    def values(self, scenario: Scenario) -> dict[str, float]:
        """The amount and price start as those of a like action in the plan."""
        tool, field = self.current(scenario), scenario.field
        like = [
            table
            for table in scenario.document.get("action", [])
            if f"{table['kind']} {table.get('species', '')}".strip() == tool
        ]
        known: dict[str, Any] = next(iter(like), {})
        known = {key: value for key, value in known.items() if isinstance(value, int | float)}
        values = (
            {"kill": 90, "others": 50}
            if tool == _SPRAY
            else {"number": known.get("number", max(round(scenario.field_units), 1))}
        )
        values |= {"radius": float(f"{max(field.cell_size, min(field.width, field.height) / 5):.2g}")}
        values |= {"price": known.get("unit_cost", 0)}
        return {key: self.typed.value.get((scenario.name, tool, key), value) for key, value in values.items()}

    def type_in(self, scenario: Scenario, key: str, value: float) -> None:
        if value < 0 or (key in ("kill", "others") and value > 100):
            raise InputError("expected 0 to 100" if key in ("kill", "others") else "expected 0 or more")
        self.typed.value = self.typed.peek() | {(scenario.name, self.current(scenario), key): value}

    def action(self, scenario: Scenario, point: list[float]) -> dict[str, Any]:
        tool, values, model, field = self.current(scenario), self.values(scenario), scenario.model, scenario.field
        action: dict[str, Any] = {
            "kind": "release",
            "species": tool.removeprefix("release "),
            "number": values.get("number"),
        }
        if tool == _SPRAY:
            pests = model.with_role("pest", "egg")
            shares = {
                name: values["kill" if name in pests or not pests else "others"] / 100 for name in scenario.species
            }
            action = {
                "kind": "spray",
                "kill": {name: kill for name, kill in shares.items() if name not in model.with_role("crop")},
            }
        if field.cells > 1:
            nearest = field.centres[np.hypot(*(field.centres - point).T).argmin()]
            action["where"] = {
                "shape": "circle",
                "centre": nearest.round(6).tolist(),
                "radius": max(values["radius"], field.cell_size / 4),
            }
        return action | {"unit_cost": values["price"]}


@solara.component
def LiveField(session: Session) -> None:
    player, tools, scenario = session.kept(Player), session.kept(_Tools), session.scenario.value
    solara.use_effect(lambda: player.follow(scenario), [scenario])
    solara.use_effect(lambda: player.pause, [])
    with Box("live"):
        with Box("column", "stage"):
            _Transport(player, scenario)
            _Map(player, tools, scenario)
            _Toolbar(player, tools, scenario)
        with Box("column", "side"):
            _Readings(player, session)
            Fold("Engine and downloads", lambda: _Options(player, session))


@solara.component
def _Transport(player: Player, scenario: Scenario) -> None:
    with Box("row"):
        if player.playing.value:
            Button("Pause", player.pause, "pause", main=True)
        else:
            Button("Play", player.play, "play", main=True)
        Button("Step", player.step, "skip-next")
        Button("Reset", player.reset, "restore")
        with Box("row", "push", "chips"):
            layer = player.view.value.layer
            Chip("All", layer is None, lambda: player.show(None))
            for name in main_series(scenario):
                Chip(scenario.called(name), layer == name, partial(player.show, name), colour_of(scenario, name))


@solara.component
def _Map(player: Player, tools: _Tools, scenario: Scenario) -> None:
    frame, species = player.frame.value, tools.current(scenario).removeprefix("release ")
    with Box("column", "grow"):
        Problem(player.error.value)
        if frame is None or player.busy.value:
            Words("Setting up the field…" if player.busy.value else "Press Reset to start again.", "empty", "grow")
        else:
            aim = {
                "radius": tools.values(scenario)["radius"] if scenario.field.cells > 1 else 0,
                "colour": pestabm.colours(scenario).get(species, "#1f2933"),
            }
            FieldMap(
                frame.ground, frame.picture, frame.time, aim, lambda point: player.act(tools.action(scenario, point))
            )


@solara.component
def _Toolbar(player: Player, tools: _Tools, scenario: Scenario) -> None:
    tool = tools.current(scenario)
    labels = {
        "number": ("Insects", ""),
        "kill": ("Pests killed", "%"),
        "others": ("Others killed", "%"),
        "radius": ("Radius", "m"),
        "price": ("Price per m²" if tool == _SPRAY else "Price each", ""),
    }
    with Box("row", "tools"):
        Choice("A click on the map will", tool, tools.titles(scenario), tools.chosen.set, "220px")
        for key, value in tools.values(scenario).items():
            if key != "radius" or scenario.field.cells > 1:
                label, unit = labels[key]
                NumberInput(label, value, partial(tools.type_in, scenario, key), unit=unit, width="108px").key(
                    tool + key
                )
        if player.clicks.value:
            Button("Take back", player.undo, "undo")


@solara.component
def _Readings(player: Player, session: Session) -> None:
    frame, scenario = player.reading.value, session.scenario.value
    model = scenario.model
    pest = model.headline
    current = frame and list(frame.series) == [*scenario.species, *model.outputs]
    run = frame.series if frame and current else None
    preview = session.preview.status.value
    with Box("column", "grow"):
        with Box("tiles"):
            when = moment(scenario, frame.time) if frame and date_at(scenario, 0) else f"of {scenario.duration:g}"
            Tile(model.time_unit.capitalize(), f"{frame.time:g}" if frame else "–", when)
            density = "–" if run is None else number(run[pest].iloc[-1], 3)
            Tile("Pest", density, (frame and frame.verdict) or model.density_unit, colour_of(scenario, pest))
            Tile(
                "Cost so far",
                number(frame.cost) if frame else "–",
                f"{player.clicks.value} by click" if player.clicks.value else "",
            )
        Curves(scenario, session.forecast(), run, live=True)
        Words("Working out the forecast…" if preview.running else preview.error, "muted", "aside")


@solara.component
def _Options(player: Player, session: Session) -> None:
    def series() -> str:
        frame = player.frame.peek()
        return pestabm.to_csv(frame.series.reset_index()) if frame else ""

    def report() -> bytes:
        return saved_files(pestabm.run(player.repeatable))["report.html"]

    with Box("row"):
        Choice("Engine", player.engine.value, ENGINES, player.reset, "118px")
        Button("", lambda: player.reset(seed=secrets.randbelow(10**9)), "dice-5", tip="Another run, with a new seed")
        Button("Scenario", lambda: session.download_scenario(player.repeatable), "download")
        Button("CSV", lambda: session.download("series.csv", series))
        Button("Report", lambda: session.download("report.html", report))
