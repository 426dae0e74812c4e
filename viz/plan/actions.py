"""The list of actions, and the form for one."""

from collections.abc import Callable
from functools import partial
from typing import Any

import solara

import pestabm
from pestabm import InputError, Scenario

from ..task import message_for
from ..widgets.display import Box, Button, Problem, Words
from ..widgets.inputs import Choice, read_number
from ..words import moment, start_of
from .editor import Editor, Table, changed
from .inputs import (
    NARROW,
    WIDE,
    Day,
    Number,
    Percent,
    Typed,
    in_days,
    listed,
    read_amount,
    read_time,
    words_in,
    written,
)
from .shapes import SHAPES, WhereInputs, shape_of, usual_shapes

_KINDS = {"release": "Release", "spray": "Spray", "set": "Set densities", "trap": "Traps"}
_PRICES = {"release": "Price per insect", "spray": "Price per m²", "set": "Price per m²", "trap": "Price per reading"}
_AMOUNTS = {"number": "A number", "density": "A density", "rate": "A steady flow"}
_TIMINGS = {"at": "At set times", "every": "Repeatedly", "trigger": "When triggered"}
_NONE_YET = {
    "action": "This field is left untreated. Add an action above to make a plan.",
    "arrival": "No pests fly in from outside. Arrivals cost nothing, and reach the untreated field too.",
}
Change = Callable[..., None]


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _pest(scenario: Scenario) -> str:
    return (scenario.model.with_role("pest") or scenario.species)[0]


def _interval(scenario: Scenario) -> float:
    return (
        7 if scenario.model.time_unit == "day" and 21 <= scenario.duration <= 1000 else _rounded(scenario.duration / 10)
    )


def new_action(scenario: Scenario, kind: str) -> Table:
    pest, time = _pest(scenario), _rounded(scenario.duration / 5)
    helpful = (scenario.model.with_role("sterile", "enemy", "parasitoid") or scenario.species[::-1])[0]
    shape = "grid" if scenario.field.cells > 1 else "everywhere"
    tables: dict[str, Table] = {
        "release": {"species": helpful, "number": max(round(_rounded(scenario.field_units)), 1), "at": time},
        "spray": {"kill": {pest: 0.9}, "at": time},
        "set": {"to": {pest: 0}, "at": time},
        "trap": {
            "catch": {pest: _rounded(scenario.field.cell_area / 50)},
            "every": _interval(scenario),
            "where": {"shape": shape, **usual_shapes(scenario)[shape]},
        },
    }
    if kind == "arrival":
        edge = {"where": {"shape": "border"}} if scenario.field.cells > 1 else {}
        return {"species": pest, "number": 10, "every": _interval(scenario), **edge}
    return {"kind": kind, **tables[kind]}


def _reads_catches(table: Table) -> bool:
    return any("caught_" in str(table.get(key)) for key in ("number", "density", "kill", "to"))


def _timing(table: Table) -> str:
    triggered = "when" in table or _reads_catches(table) or shape_of(table)["shape"] == "around_traps"
    return "at" if "at" in table else "every" if "every" in table else "trigger" if triggered else "at"


def _outline(scenario: Scenario, table: Table) -> str:
    unit, shape = scenario.model.time_unit, shape_of(table)["shape"]
    kind, species = table.get("kind", ""), scenario.called(table["species"]) if "species" in table else ""
    what, times = (
        f"{_KINDS.get(kind, kind.capitalize())} {species}".strip(),
        listed(table.get("at", table.get("start", 0))),
    )
    when = {
        "at": ", ".join(moment(scenario, in_days(scenario, time)) for time in times),
        "every": f"every {written(table.get('every'))} {unit}{'' if table.get('every') == 1 else 's'}",
        "trigger": "",
    }[_timing(table)]
    if "file" in table:
        when = f"from {table['file']}"
    parts = [what, "steadily" if "rate" in table else when, f"if {table['when']}" if "when" in table else ""]
    return " · ".join(filter(None, [*parts, SHAPES[shape].lower() if shape != "everywhere" else ""]))


@solara.component
def ActionsForm(editor: Editor, scenario: Scenario, opened: solara.Reactive[int], section: str = "action") -> None:
    """Or, with that `section`, the arrivals of pests from outside."""
    actions: list[Table] = scenario.document.get(section, [])
    problem, set_problem = solara.use_state((-1, ""))

    def rearrange(new: list[Table], beside: int, show: int) -> None:
        try:
            with editor.together:
                editor.put_actions(new, section=section)
                opened.value = show
                editor.refresh()
        except InputError as error:
            set_problem((beside, message_for(error)))

    def Heading(index: int, table: Table) -> None:
        others = actions[:index] + actions[index + 1 :]

        def move(to: int) -> None:
            rearrange([*others[:to], table, *others[to:]], index, to if opened.peek() == index else -1)

        with Box("row", "action-head"):
            colour = pestabm.colours(scenario).get(table.get("species", ""), "#7b8794")
            solara.Button(
                children=[
                    solara.v.Icon(children=["mdi-chevron-down" if opened.value == index else "mdi-chevron-right"]),
                    Words("", "dot", tag="i", background=colour),
                    Words(table.get("name") or f"{section.capitalize()} {index + 1}", tag="b"),
                    Words(_outline(scenario, table), "muted"),
                ],
                on_click=lambda: opened.set(-1 if opened.peek() == index else index),
                classes=["pa-action-name"],
                text=True,
            )
            if index:
                Button("", lambda: move(index - 1), "arrow-up", tip=f"Move {section} {index + 1} up")
            Button("", lambda: rearrange(others, index, -1), "delete-outline", tip=f"Remove {section} {index + 1}")

    def add(kind: str) -> Callable[[], None]:
        return lambda: rearrange(
            [*editor.latest.document.get(section, []), new_action(scenario, kind)], -1, len(actions)
        )

    with Box("column"):
        with Box("row"):
            for kind, title in (_KINDS if section == "action" else {"arrival": "Pests from outside"}).items():
                Button(title, add(kind), "plus")
        Problem(problem[1] if problem[0] == -1 else "")
        for index, table in enumerate(actions):
            with Box("column", "action"):
                Heading(index, table)
                Problem(problem[1] if problem[0] == index else "")
                if opened.value == index:
                    _ActionForm(editor, scenario, index, section).key(f"action {index}")
        advice = "Actions that are due together run from the top down." if len(actions) > 1 else ""
        Words(advice if actions else _NONE_YET[section], "muted")


@solara.component
def _ActionForm(editor: Editor, scenario: Scenario, index: int, section: str) -> None:
    table = {"kind": "release"} | scenario.document[section][index]
    kind = table["kind"]
    if kind not in _KINDS:
        Words("This kind of action has no form. Change it under Modeller, Settings.", "muted")
        return

    def change(**values: Any) -> None:
        actions = list(editor.latest.document[section])
        actions[index] = changed(actions[index], **values)
        editor.put_actions(actions, index, section)

    with Box("column", "action-form"):
        with Box("inputs"):
            (_ReleaseInputs if kind == "release" else _SpeciesInputs)(scenario, table, change)
        with Box("inputs"):
            _ScheduleInputs(scenario, table, change)
        with Box("inputs"):
            WhereInputs(scenario, table, lambda where: change(where=where), kind != "trap" and "rate" not in table)
        with Box("inputs"):
            Typed("Name", table.get("name", ""), str, lambda name: change(name=name), width="190px")
            if section == "arrival":
                Number("Random spots", table.get("spots"), lambda spots: change(spots=spots), optional=True)
                return
            Number(_PRICES[kind], table.get("unit_cost", 0), lambda price: change(unit_cost=price))
            if "rate" not in table:
                Number("Cost each time", table.get("fixed_cost"), lambda cost: change(fixed_cost=cost), optional=True)
            if kind in ("release", "spray"):
                Percent("Effectiveness", table.get("effectiveness", 1), lambda share: change(effectiveness=share))


def _ReleaseInputs(scenario: Scenario, table: Table, change: Change) -> None:
    model, amount = scenario.model, next(key for key in (*_AMOUNTS, "file") if key in table)
    given = table[amount]
    plain = amount == "rate" or not isinstance(given, str | list)

    def measure(key: str) -> None:
        density = table["number"] / scenario.field_units if amount == "number" else table.get("density", 1)
        values = {"number": density * scenario.field_units, "density": density, "rate": density / _interval(scenario)}
        pulses = {"at": None, "every": None} if key == "rate" else {}
        if amount == "rate" and "every" not in table:
            pulses = {"every": _interval(scenario)}  # type: ignore[dict-item]
        change(**{amount: None, key: _rounded(values[key])}, **pulses)

    Choice(
        "Species",
        table["species"],
        {name: scenario.called(name) for name in scenario.species},
        lambda name: change(species=name),
        "230px",
    )
    if plain:
        Choice("Amount as", amount, _AMOUNTS, measure, NARROW)
    if amount == "rate":
        hint = f"{model.density_unit} and {model.time_unit}; a number or a formula"
        Typed("Flow", str(table["rate"]), str, lambda rate: change(rate=rate), hint=hint)
        return
    label, unit = ("Density added", model.density_unit) if amount == "density" else ("Insects each time", "")
    if plain:
        Number(label, given, lambda value: change(**{amount: value}), unit)
    elif amount != "file" and isinstance(given, str):
        Typed(label, given, read_amount, lambda value: change(**{amount: value}), unit=unit, width=WIDE)
    if "scale" in table or amount == "file" or isinstance(given, list):
        Number("Multiplied by", table.get("scale", 1), lambda scale: change(scale=scale))
    Number("At most", table.get("most"), lambda most: change(most=most), "insects", optional=True)


def _SpeciesInputs(scenario: Scenario, table: Table, change: Change) -> None:
    model, kind = scenario.model, table["kind"]

    def put(key: str, name: str, given: Table) -> Callable[[float | None], None]:
        def put(value: float | None) -> None:
            if not (values := changed(given, **{name: value})):
                raise InputError("give a value for at least one species")
            change(**{key: values})

        return put

    key = {"spray": "kill", "set": "to", "trap": "catch"}[kind]
    given = table[key]
    names = [name for name in scenario.species if kind == "set" or name in given or name not in model.with_role("crop")]
    for name in names:
        if isinstance(given.get(name), str):
            label = f"Kills {name}, as a share" if kind == "spray" else f"Set {name} to"
            Typed(label, given[name], read_amount, put(key, name, given), width=WIDE)
        elif kind == "spray":
            Percent(f"Kills {name}", given.get(name), put(key, name, given), optional=True)
        elif kind == "set":
            Number(f"Set {name} to", given.get(name), put(key, name, given), model.density_unit, optional=True)
        else:
            Number(f"Catches {name}", given.get(name), put(key, name, given), f"m²/{model.time_unit}", optional=True)
    if kind == "spray":

        def fade(time: float | None) -> None:
            change(half_life=time, residue=table.get("residue") if time else None)

        Number("Residue half-life", table.get("half_life"), fade, f"{model.time_unit}s", optional=True)
        residue: Any = table.get("residue", given)
        for name in names if "half_life" in table else ():
            Percent(f"Residue kills {name}", residue.get(name), put("residue", name, residue), optional=True)
    if kind == "trap":
        fates = {"yes": "Removed", "no": "Only counted"}
        fate = "yes" if table.get("removes", True) else "no"
        Choice("The catch is", fate, fates, lambda chosen: change(removes=chosen == "yes"), NARROW)


def _read_listed(text: str) -> Table:
    pairs = [part.split(":") for part in text.split(";") if part.strip()]
    if not pairs or any(len(pair) != 2 for pair in pairs):
        raise InputError("expected times with their numbers, such as 7: 500; 14: 300")
    return {
        "at": [read_time(time.strip()) for time, _ in pairs],
        "number": [read_number(number.strip()) for _, number in pairs],
    }


def _ScheduleInputs(scenario: Scenario, table: Table, change: Change) -> None:
    pest = _pest(scenario)
    example = f"{pest} > {scenario.damage_thresholds.get(pest, scenario.model.species[pest].initial or 1):g}"
    if "file" in table:
        Words(f"times and numbers from {table['file']}", "fixed")
    elif isinstance(table.get("number"), list):  # in one box, since the two lists must change together
        pairs = zip(listed(table["at"]), table["number"], strict=True)
        text = "; ".join(f"{written(time)}: {written(number)}" for time, number in pairs)
        Typed("Times and numbers", text, _read_listed, lambda keys: change(**keys or _read_listed("")), width=WIDE)
    else:
        _TimingInputs(scenario, table, change, example)
    if table["kind"] != "trap":
        hint = f"A condition, such as {example}"
        Typed("Only if", str(table.get("when", "")), str, lambda when: change(when=when), hint=hint, width=WIDE)


def _TimingInputs(scenario: Scenario, table: Table, change: Change, example: str) -> None:
    unit, timing, steady, trap = scenario.model.time_unit, _timing(table), "rate" in table, table["kind"] == "trap"
    times = table.get("at", table.get("start", 0))

    def retime(chosen: str) -> None:
        first = times[0] if isinstance(times, list) else times
        keys: dict[str, Table] = {
            "at": {"at": first, "start": None, "every": None, "until": None},
            "every": {"at": None, "start": first, "every": _interval(scenario)},
            "trigger": {"at": None, "every": None, "when": table.get("when", example)},
        }
        change(**keys[chosen])

    def set_times(new: list[Any] | None) -> None:
        if not new:
            raise InputError("expected one time or more, such as 14, 35")
        change(at=new, start=None)

    if not steady:
        titles = {key: title for key, title in _TIMINGS.items() if not (trap and key == "trigger")}
        Choice("Timing", timing, titles, retime, "190px")
    dated = start_of(scenario) is not None
    if timing == "at" and not steady and dated:
        for count, time in enumerate([*listed(times), None]):
            others = [*listed(times)[:count], *listed(times)[count + 1 :]]
            label = "Another date" if time is None else f"Date {count + 1}"
            on_date = partial(lambda others, day: set_times([*others, *([] if day is None else [day])]), others)
            Day(label, scenario, time, on_date).key(f"{label} {len(listed(times))}")
    elif timing == "at" and not steady:
        Typed(f"On {unit}s", written(times), lambda text: [*map(read_time, words_in(text))], set_times, width=WIDE)
    else:
        if "when" in table if steady else timing == "every":
            label = "Checked every" if steady else "Every"
            Typed(
                label,
                written(table.get("every")),
                read_time,
                lambda gap: change(every=gap),
                unit=f"{unit}s",
                width="118px",
            )
        for key, label, usual in (("start", "From", 0), ("until", "Until", scenario.duration)):
            time, on_time = table.get(key, usual), partial(lambda key, time: change(**{key: time}), key)
            if dated:
                Day(label, scenario, time, on_time)
            else:
                Typed(f"{label} {unit}", written(time), read_time, on_time, width="118px")
