"""Dates, species and the package's messages, as the app words them."""

import datetime
import re
from contextlib import suppress

import pandas as pd

from pestabm import InputError, Scenario

HELPFUL = ("sterile", "enemy", "parasitoid")  # the roles that are released against a pest
ISOLATED = (
    "No pests are taken to fly in from outside. If the land around is infested, the plan will do worse than this says: "
    "add arrivals, or draw the boundary wider."
)
UNCOUNTED = (
    "This rests on no count of your pests: the run starts from the model's usual numbers, so the number to release may be "
    "out a hundredfold or more. Fit your counts, or give the numbers under Start on the Plan page."
)
_KEY = r"(?<![\w./-])(?:action|arrival|initial|dispersal|damage_threshold)\.[\w.]*\w"
# The messages name flags and tables, where the app has inputs.
_REWORDINGS = {
    r" \(in a scenario, [^)]*\)": "",
    r"Pair them with --column.*": "Choose each species' column below.",
    r"Name it with --time.*": "Choose the time column below.",
    r"--time COLUMN": "'Time column'",
    r"--decimal \w+( or comma)?": "'Decimal mark'",
    r"--date-order \w+( or [dmy]{3})*": "'Order of dates'",
    r'--sheet ("[^"]*"|\S+?(?=\.?$))': "'Sheet'",
    r"--header \w+": "'Header line'",
    r"--encoding (\w+)": r"\1 in 'Encoding'",
    r"give --scale time=7": "set 'Multiply time by' to 7",
    r'with --where "(.*)"': r"by typing \1 in 'Keep rows where'",
    r"--where": "the filter",
    r"--scale": "Multiply by",
    r"--replay ode shows": "Apply it and run it to see",
    r", unless named with --free": "",
    r" To start them otherwise, give them under \[initial\]\.": "",
    r"(in|under) \[uncertain\]": "under 'What is not known'",
    r"Choose one, as with station = .*": "Type one under 'Station'.",
    r"Say which with units = .*": "Choose its unit below.",
    r"Choose one, as with columns = .*": "Choose its column below.",
    r", row_weight": "",
    r" \(R-hat [^)]*\)": "",
    r"The sampler has not converged in [\d,]+ steps": "The fit did not settle",
    r"Fit fewer values, or narrow their ranges": "On the Counts page, tick fewer values and fit again",
    r"The prior excludes the counts: they call": "The counts call",
    r"Widen that range, or check": "On the Counts page, tick 'Allow values far from the usual ones' and fit again; or check",
    r"than its range under 'What is not known' allows": "than was allowed",
    r"From an earlier fit, for .*?: (?=[A-Z])": "From the fit: ",
}


def reworded(message: str, scenario: Scenario | None = None) -> str:
    """With a `scenario`, its keys become what they mean."""

    def meaning(key: re.Match[str]) -> str:
        with suppress(InputError):
            return f"'{scenario.meaning(key[0])}'" if scenario else key[0]
        return key[0]

    for pattern, words in _REWORDINGS.items():
        message = re.sub(pattern, words, message)
    # A symbol such as K_max is no word. A parameter such as `search` is, but not in what a fit says.
    symbol = r"\w+" if re.search("cannot pin|counts call", message) else r"\w*_\w*|\w{1,4}"
    keys = [key for key in (scenario.uncertainty.keys if scenario else ()) if re.fullmatch(symbol, key)]
    symbols = [rf"(?<![\w.'’-]){key}(?![\w'’-]|\.\w| \()" for key in keys if key not in ("a", "A")]
    return re.sub("|".join([_KEY, *symbols]), meaning, message)


def sentence_case(text: str) -> str:
    return text[:1].upper() + text[1:]


def start_of(scenario: Scenario) -> datetime.date | None:
    return scenario.file.weather.start if scenario.file.weather else None


def date_at(scenario: Scenario, time: float) -> datetime.date | None:
    with suppress(OverflowError):
        return (start := start_of(scenario)) and start + datetime.timedelta(float(time) // 1)
    return None


def day_in_words(date: datetime.date) -> str:
    return f"{date.day} {date:%b %Y}"


def moment(scenario: Scenario, time: float) -> str:
    """Its date, if the scenario has a calendar."""
    date = date_at(scenario, time)
    return day_in_words(date) if date else f"{scenario.model.time_unit} {time:g}"


def area_in_words(square_metres: float) -> str:
    return f"{square_metres:,.0f} m²" if square_metres < 10_000 else f"{float(f'{square_metres / 10_000:.3g}'):,g} ha"


def headed(table: pd.DataFrame, scenario: Scenario) -> pd.DataFrame:
    """With headings in words."""
    words = {name: reworded(str(name), scenario).strip("'").replace("_", " ") for name in table}
    return table.rename(columns=words | {"runaways": "runs that grew without limit"})
