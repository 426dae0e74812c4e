"""The Odds page: how many, where and when, with what chance, and whether it pays."""

import pandas as pd
import solara

from ..counts.fitting import UNMEASURED_TRAPS
from ..ensemble.settings import Progressing
from ..plan.editor import Editor
from ..session import Session
from ..widgets.curves import Curves
from ..widgets.display import Box, Button, Fold, Notes, Opening, Problem, Table, Tile, Words, number
from ..widgets.film import Film
from ..words import UNCOUNTED, reworded, sentence_case
from .advice import cautions, chance, cover_in_words, odds_in_words, orders_in_words, start_in_words, warnings
from .forms import MethodForm, PricesForm, QuestionForm, UnknownsForm
from .question import Answer, releases
from .state import OddsState


@solara.component
def OddsPage(session: Session) -> None:
    state, editor, scenario = session.kept(OddsState), session.kept(Editor), session.scenario.value
    answer, edition = state.task.result.value, str(editor.edition.value)
    with Box("page"):
        Opening(
            "How many, where and when?",
            "Set a goal. The plan is played through many possible seasons, each beside the same field left untreated.",
            "orders",
        )
        with Box("beside", "asking"):
            with Box("card", "column"):
                Words("Your goal", "heading", tag="h2")
                QuestionForm(state, scenario)
                Words("Prices, to see whether it pays", "heading", tag="h2")
                PricesForm(editor, scenario).key(edition)
                with Box("row"):
                    Button(
                        "Find the plan", lambda: state.ask(True), "magnify", main=True, disabled=not releases(scenario)
                    )
                    Button("Odds of my plan as it is", lambda: state.ask(False))
                Progressing(state.task, "Working…")
                Fold("What is not known", lambda: UnknownsForm(editor, scenario).key(edition))
                Fold("Engine and runs", lambda: MethodForm(state))
            if answer is None:
                with Box("card", "column", "view"):
                    Words("Your plan as it stands", "heading", tag="h2")
                    Problem(UNCOUNTED if UNCOUNTED in scenario.file.cautions else "")
                    Words(" ".join(orders_in_words(scenario)))
                    Curves(scenario, session.forecast())
                    Words("This is one forecast, at the likeliest values. Press 'Find the plan' for the odds.", "muted")
            else:
                _Answer(answer, state.staleness(answer))


@solara.component
def _Answer(answer: Answer, staleness: str) -> None:
    scenario, notes = answer.scenario, cautions(answer)
    with Box("column", "answered", *(["stale"] if staleness else [])):
        Notes([f"{staleness} Ask again." if staleness else ""])
        with Box("card", "column"):
            Words("The plan that was found" if answer.searched else "Your plan", "heading", tag="h2")
            Problem("\n".join(warnings(answer)))
            Words(" ".join(orders_in_words(scenario)), "recommendation", tag="p")
            _Figures(answer)
            Words(start_in_words(scenario), "muted")
            if answer.steps:
                Fold("How it was found", lambda: Words(" ".join(answer.steps), "muted"))
        with Box("card", "column"):
            Words("The odds", "heading", tag="h2")
            Words(odds_in_words(answer))
            Words(cover_in_words(answer))
            Notes(notes["odds"])
            if notes["files"]:
                Fold("How the files were read", lambda: Notes(notes["files"]))
        with Box("halves"):
            _Worth(answer)
            _ToMeasure(answer)
        with Box("card", "column"):
            Words("Over the season", "heading", tag="h2")
            with Box("column", "plot"):
                Curves(scenario, answer.result)
            Notes(notes["course"])
        if answer.result.spatial:
            with Box("card", "column", "atlas"):
                Words("On the field, on average", "heading", tag="h2")
                Film(scenario, answer.result)


def _Figures(answer: Answer) -> None:
    found, figures = chance(answer), answer.summary.treated
    currency = answer.scenario.file.economics.currency or ""

    def spread(key: str, write: str) -> str:
        low, high = figures[key]["low"], figures[key]["high"]
        return (
            ""
            if low is None or f"{low:{write}}" == f"{high:{write}}"
            else f"{low:{write}} to {high:{write}} in 9 runs of 10"
        )

    with Box("tiles"):
        if found:
            Tile(
                "Chance of meeting the goal",
                f"{found['probability']:.0%}",
                f"{found['low']:.0%} to {found['high']:.0%}",
            )
        key, label = (
            ("suppression", "in the season")
            if answer.question.goal == "season"
            else ("final_suppression", "at the end")
        )
        if figures.get(key, {}).get("mean") is not None:
            Tile(f"Fewer pests {label}", f"{figures[key]['mean']:.0%}", spread(key, ".0%"))
        if figures["released"]["mean"]:
            Tile("Insects in all", number(figures["released"]["mean"]))
        if figures["cost"]["mean"]:
            Tile("Cost", number(figures["cost"]["mean"]), currency)
        if figures.get("net_benefit", {}).get("mean") is not None:
            Tile(
                "Loss averted, less cost",
                number(figures["net_benefit"]["mean"]),
                spread("net_benefit", ",.0f") or currency,
            )


def _Worth(answer: Answer) -> None:
    summary, worth = answer.summary, answer.summary.worth
    with Box("card", "column"):
        Words("Does it pay?", "heading", tag="h2")
        if worth and worth.in_money and summary.orders.priced:
            Words(" ".join([worth.payoff or worth.warning, worth.odds]))
        else:
            Words("That cannot be told until the plan has a price and the pest a loss. Give both, and ask again.")
        if summary.orders and summary.orders.priced:
            Words(summary.orders.cost)


def _ToMeasure(answer: Answer) -> None:
    scenario, unknowns = answer.scenario, answer.summary.unknowns
    with Box("card", "column"):
        Words("What to measure next", "heading", tag="h2")
        if not scenario.uncertainty:
            Words("Every value was taken as exact. List those that are not under 'What is not known'.")
            return
        measure = next(
            (name for name in ("eradicated", "suppression") if name in unknowns.shares), next(iter(unknowns.shares), "")
        )
        shares = [each for each in unknowns.shares.get(measure, ()) if each.clear]
        if not shares:
            Words(reworded(unknowns.verdict, scenario))
            return
        rows = [
            [sentence_case(scenario.meaning(it.key)), f"{it.share:.0%} ({it.low:.0%} to {it.high:.0%})"]
            for it in shares
        ]
        advice = "Knowing these would narrow the outcome most."
        if any(it.key == "weather.year" for it in shares):
            advice += " The weather to come cannot be measured."
        if UNMEASURED_TRAPS in scenario.cautions:
            advice += " To learn the pest's numbers, release marked insects and see what share your traps catch."
        Words(advice)
        Table(pd.DataFrame(rows, columns=["Unknown", f"Share of the spread in {unknowns.labels[measure]}"]))
