"""The usual slips in typing a TOML file, told by their cause and not by the complaint that they lead to."""

import datetime
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import PurePath
from typing import Any

from pestabm.errors import InputError
from pestabm.wording import WITH_COMMAS, comma_advice

_BACKSLASH = "Between double quotes a backslash changes the letter after it. Write the path with / in place of each \\."
_DATE = "Write a date without quotes, as year-month-day, such as 2024-05-31."
_DATE_LIKE = re.compile(
    r"\d{1,4}([-/. ])\d{1,2}\1\d{1,4}\b.*|.*\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\b.*",
    re.IGNORECASE,
)
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TEXT_KEYS = ("model", "title", "description", "name", "meaning", "unit", "source", "when", "rate", "goal", "minimize")
_TABLE = (
    "is a table of data, not a scenario or a model. To fit a model to counts, use `pestabm fit FILE --model logistic`. "
    "A weather record or a map goes under 'file' in a scenario, and `pestabm new scenario` writes one to start from."
)
_OTHER_FILES = {
    (".csv", ".tsv", ".xls", ".xlsx", ".xlsm", ".ods"): _TABLE,
    (".asc", ".tif", ".tiff", ".geojson", ".kml", ".kmz", ".shp"): (
        'is a map, not a scenario or a model. Name it in a scenario, as outline = "FILE" under [field].'
    ),
    (".nc",): "is a result, not a scenario or a model. In Python, pestabm.load_result opens it, with its scenario.",
    (".json", ".yaml", ".yml", ".xml", ".html", ".docx", ".rtf", ".pdf"): (
        "is not a scenario or a model, which are plain TOML text. `pestabm new scenario` writes one to start from."
    ),
}


def other_kind_of_file(name: str, content: bytes) -> str:
    """What a file that is not TOML is instead, if its name or its first lines show that."""
    for suffixes, advice in _OTHER_FILES.items():
        if PurePath(name).suffix.lower() in suffixes:
            return advice
    lines = content[:2000].splitlines()[:3]
    return _TABLE if len(lines) > 1 and all(re.fullmatch(rb"[^=#\[]*[,;\t][^=]*", line) for line in lines) else ""


def syntax_advice(text: str, complaint: str) -> str:
    """For the line at which the TOML parser stopped."""
    place = re.search(r"line (\d+), column (\d+)", complaint)
    if not place:
        return "A quote or a bracket is never closed."
    line, column = f"{text}\n".split("\n")[int(place[1]) - 1], int(place[2]) - 1
    found = line[column : column + 1]
    if not found.isascii() and not found.isalpha():  # word processors put in spaces and quotes that look plain
        return f"The character there is a {unicodedata.name(found, 'special one').lower()}; type a plain one."
    if heading := re.fullmatch(r"\s*\[+\s*([\w.]+)\s*\]+\s*(#.*)?", line):
        name = heading[1]
        if name.rpartition(".")[2] in ("action", "arrival", "process"):
            return f"Head each of these tables [[{name}]], with two brackets on each side."
        return f"Write the heading [{name}] once, with all of its keys below it."
    if line.lstrip().startswith("```"):
        return "Remove the lines of backticks, which were copied with the text."
    if "declaration" in complaint:
        return "A heading is one name in square brackets, alone on its line, such as [field] or [[action]]."
    if "\\" in line and re.search(r"Unescaped|hex value|Escaped char", complaint):
        return _BACKSLASH
    if "overwrite" in complaint or "Duplicate" in complaint:
        return "A key is given twice in one table. Remove one, or put the missing heading between them."
    if "Expected '='" in complaint or "Invalid statement" in complaint or "key part" in complaint:
        if found.isalpha() and not found.isascii():
            return "Put quotes round a key that has letters beyond a to z."
        if line[:column].rstrip().endswith(",") and "{" in line:
            return "A table in braces stays on one line, with no comma after its last key."
        for typed in re.finditer(WITH_COMMAS, line):  # in braces, what follows its comma is taken for a key
            if typed.start() < column and not line[typed.end() : column].strip():
                return comma_advice(typed[0])
        return "Write each line as key = value, with no space inside the key, and begin a comment with #."
    return _value_advice(line, column)


def _value_advice(line: str, column: int) -> str:
    keys = [key for key in re.finditer(r"(?:^|[{,])\s*([\w.\"-]+)\s*=\s*", line) if key.end() <= column]
    if not keys:
        return "Put quotes round text, and commas between the items of a list."
    key, value = keys[-1][1], line[keys[-1].end() :].partition("#")[0].strip()
    if "{" in line[: keys[-1].end()]:
        value = re.split(r"\s*[,}]", value)[0]
    if not value:
        return f"Give '{key}' a value, or remove it."
    if value[0] in "\"'":
        return "Text needs one quote at each end, and nothing after it."
    if value.lower() in ("true", "false"):
        return f"Write {value.lower()} in small letters."
    if key not in _TEXT_KEYS and _DATE_LIKE.fullmatch(value.lstrip("[ ")):
        return _DATE
    if value[0] in "[{":
        return "Put quotes round text and commas between items, and close each bracket."
    if re.fullmatch(WITH_COMMAS, value):
        return f"{comma_advice(value)} A list goes in square brackets."
    if re.fullmatch(r"[\d.]+(,\s*[\d.]+)+", value):
        return f"A list goes in square brackets: {key} = [{value}]"
    if key not in _TEXT_KEYS and (advice := _number_advice(value)):
        return advice
    quoted = value.replace("\\", "/")
    return f'Text and formulas go in quotes: {key} = "{quoted}"'


def _number_advice(text: str) -> str:
    if typed := re.fullmatch(rf"[$€£]?\s*({WITH_COMMAS})[^\d%]*", text.strip()):
        return comma_advice(typed[1])
    found = re.fullmatch(rf"[$€£]?\s*({_NUMBER})\s*(%|[^\W\d][\w /²]*)?", text.strip())
    if not found:
        return ""
    if found[2] == "%":
        return f"Write {text} as {float(found[1]) / 100:g}."
    if found[2]:
        return "Write the number alone, with no quotes, converted to the model's units; lengths are in metres."
    if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", found[1]):
        return f"Write it as {float(found[1]):g}; or as {found[1].replace('.', '')}, if the point marks thousands."
    return f"Write it as {float(found[1]):.15g}."


def type_advice(key: str, expected: str, found: Any) -> str:
    """For a value of the wrong type. `expected` is pydantic's name for the mistake."""
    if expected == "list_type" and isinstance(found, dict):
        return f"Head each of these tables [[{key}]], with two brackets on each side."
    if expected in ("model_type", "dict_type") and found and isinstance(found, list) and isinstance(found[0], dict):
        return f"There is only one such table: head it [{key}], with one bracket on each side."
    if expected not in ("float_type", "int_type"):
        return ""
    if isinstance(found, datetime.datetime):
        return "Give the date alone, or the days since the start, such as 3.25."
    if isinstance(found, datetime.date):
        return "This key takes no date. Give the time since the start."
    if isinstance(found, list) and re.fullmatch(r"(action|arrival)\.\d+\.at\.\d+", key):
        return "'at' gives times. For places, write where = { shape = \"points\", at = [[x, y]] }."
    if isinstance(found, str):
        return _DATE if _DATE_LIKE.fullmatch(found) else _number_advice(found)
    return ""


@contextmanager
def explaining_mistakes(
    document: Mapping[str, Any], top_keys: Collection[str], names: Collection[str] = ()
) -> Iterator[None]:
    """Replace an error that comes of a top-level key typed below a heading, or of a backslash in a path.

    `names` are the model's own, which a table may rightly hold whatever they are called.
    """
    try:
        yield
    except InputError as error:
        for table, key, value in entries(document):
            if key in ("model", "file", "outline") and isinstance(value, str) and re.search(r"[\b\t\n\f\r]", value):
                raise InputError(f"{table}.{key}: found {value!r}. {_BACKSLASH}".lstrip(".")) from None
            if not table or key not in top_keys or key in names or re.match(r"variants\.", table):
                continue
            if table == "uncertain" and isinstance(value, dict):  # it is meant to be drawn
                continue
            missing = key in ("format", "model") and key not in document
            place, name = re.escape(table), re.escape(key)
            if missing or re.search(
                rf"(?m)^\s*{place}(\.{name}[.:]|: .*(key|species|process|list) '{name}')", str(error)
            ):
                # A title may be meant for the table that holds it, and then the list of that table's keys helps.
                unsure = key in ("title", "description") and "unknown key" in str(error)
                before = f"{error} Or else" if unsure else f"{table}:"
                raise InputError(f"{before} {misplaced(key)}") from None
        raise


def misplaced(key: str) -> str:
    return (
        f"'{key}' is a key of the whole file, but a key typed below a [heading] belongs to that table. "
        "Move it to the top of the file, above the first heading."
    )


def entries(value: Any, table: str = "") -> Iterator[tuple[str, str, Any]]:
    """Each key at any depth, with its table's dotted name and its value."""
    items = value.items() if isinstance(value, dict) else enumerate(value, start=1) if isinstance(value, list) else ()
    for key, item in items:
        yield table, str(key), item
        yield from entries(item, f"{table}.{key}" if table else str(key))
