"""An answer in words: what to do, its odds, and the cautions that concern each part."""

from pestabm import Scenario

from ..counts.state import OTHER_SEASON
from ..place.moving import MADE_UP_WEATHER
from ..plan.shapes import SHAPES
from ..widgets.display import number
from ..words import UNCOUNTED, moment, reworded, sentence_case
from .question import Answer, goal_of

_GRAVE = (UNCOUNTED, MADE_UP_WEATHER, OTHER_SEASON, "prior excludes the counts", "has not converged")
_OF_THE_COURSE = ("still rising", "Peaks are read", "runaway", "beyond its points", "gap")


def orders_in_words(scenario: Scenario) -> list[str]:
    """A sentence for each action."""
    sentences, unit = [], scenario.model.time_unit
    for action, written in zip(scenario.actions, scenario.document.get("action", []), strict=True):
        table, times = action.table, action.times
        what, size = table.describe(action), written.get("number", written.get("density"))
        if table.kind == "release" and isinstance(size, int | float):
            size *= written.get("scale", 1) * (len(action.cells) * scenario.cell_units if "density" in written else 1)
            what = f"release {number(min(size, written.get('most', size)))} {scenario.called(action.species[0])}"
        where, points = getattr(table.where, "shape", "everywhere"), table.where.points(scenario.field)
        place = {"everywhere": "over the whole field", "map": "over the marked area"}.get(where, SHAPES[where].lower())
        if points is not None and table.kind != "trap":
            used = sum(map(bool, getattr(table.where, "shares", None) or [1] * len(points)))
            place = "at one point" if used == 1 else f"shared among {used:,} points"
        if action.rate is not None or not len(times):
            when = f"from {moment(scenario, action.dates[0])} to {moment(scenario, min(action.dates[1], scenario.duration))}"
        elif len(times) == 1:
            when = f"on {moment(scenario, times[0])}"
        else:
            pace = f"every {table.every:g} {unit}s" if table.every else f"{len(times):,} times"
            when = f"{pace} from {moment(scenario, times[0])} to {moment(scenario, times[-1])}"
        if table.kind == "trap" and len(times):
            traps = table.where.counts(scenario.field).sum()
            what = f"set out {traps:,} traps or targets on {moment(scenario, action.dates[0])}, and visit them"
            if spacing := getattr(table.where, "spacing", None) if where == "grid" else None:
                place += f" {number(spacing, 3)} m apart"
        parts = [f"{what} {when}", place if scenario.field.cells > 1 else "", f"if {table.when}" if table.when else ""]
        sentences.append(sentence_case(", ".join(filter(None, parts))) + ".")
    return sentences or ["The plan has no actions, so this is the untreated field."]


def chance(answer: Answer) -> dict[str, float] | None:
    """None if there is none to give."""
    formula, _ = goal_of(answer.question, answer.scenario)
    untreated = not answer.scenario.actions and "suppression" in formula
    return None if untreated or answer.result.replicates == 1 else answer.summary.chance_of(formula)


def odds_in_words(answer: Answer) -> str:
    (formula, goal), found = goal_of(answer.question, answer.scenario), chance(answer)
    if found is None:
        if answer.result.replicates > 1 or not answer.scenario.actions:
            return "With no treatment, no goal of cutting the pest can be met."
        met = "meets" if answer.summary.chance_of(formula)["count"] else "misses"
        return f"This one run {met} the goal, which is that the plan {goal}. One run gives no odds."
    text = (
        f"In {found['count']:,} of {found['of']:,} fresh runs the plan {goal}. So the chance is about "
        f"{found['probability']:.0%} (95% interval: {found['low']:.0%} to {found['high']:.0%})."
    )
    wanted = answer.question.chance
    return f"{text} That is short of the {wanted:g}% that you want." if 100 * found["probability"] < wanted else text


def cover_in_words(answer: Answer) -> str:
    covered = {
        "values": "the values that are not known",
        "weather": "which year's weather comes",
        "events": "the luck of single births and deaths",
    }
    names = answer.result.coverage.names
    inside = [words for name, words in covered.items() if name in names]
    left_out = {"values": "doubt about any value", "weather": "other weather than this", "events": covered["events"]}
    outside = [
        words
        for name, words in left_out.items()
        if name not in names and (name != "weather" or answer.scenario.weather)
    ]
    opening = f"These odds cover {' and '.join(inside)}. They" if inside else "This run is meant to"
    return f"{opening} leave out {', '.join([*outside, 'and anything' if outside else 'anything'])} that the model has wrong."


def cautions(answer: Answer) -> dict[str, list[str]]:
    """By what they concern: the "files", the pest's "course", or the "odds"."""
    scenario = answer.scenario
    of_files = {*scenario.field.notes, *(scenario.weather.notes if scenario.weather else ())}
    parts: dict[str, list[str]] = {"files": [], "course": [], "odds": []}
    for note in answer.summary.notes:
        if note in _grave(answer) or (note.startswith("dispersal") and scenario.field.cells == 1):
            continue
        if note.startswith(tuple(scenario.model.outputs)) or note.startswith("In the untreated field,"):
            continue  # of a figure that is not shown, or said already
        if note.startswith("formulas.") and "temp " in note:
            note = "On some days the temperature is outside the range in which the pest's rates were measured."
        if "eradication" in note and note not in scenario.cautions and answer.question.goal != "gone":
            continue  # no chance of it is shown
        of_course = note not in scenario.cautions and any(words in note for words in _OF_THE_COURSE)
        parts["files" if note in of_files else "course" if of_course else "odds"].append(reworded(note, scenario))
    return parts


def _grave(answer: Answer) -> list[str]:
    return [note for note in answer.scenario.cautions if any(words in note for words in _GRAVE)]


def warnings(answer: Answer) -> list[str]:
    """What must be read before the plan is."""
    return [*(reworded(note, answer.scenario) for note in _grave(answer)), *filter(None, [answer.summary.warning])]


def start_in_words(scenario: Scenario) -> str:
    start, model = scenario.starting_density().mean(axis=1), scenario.model
    density = sum(start[scenario.species.index(name)] for name in model.counted_pests or scenario.species[:1])
    return f"The season starts with about {number(density, 2)} {scenario.called(model.headline)} {model.density_unit}."


def opening(answer: Answer) -> list[str]:
    """Of the report."""
    doubts = [reworded(note, answer.scenario) for note in _grave(answer)]
    return [*doubts, " ".join(orders_in_words(answer.scenario)), f"{odds_in_words(answer)} {cover_in_words(answer)}"]
