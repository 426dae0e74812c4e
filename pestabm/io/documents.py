"""TOML documents, and their validation with messages that name the key."""

import datetime
import re
import reprlib
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

import tomli_w
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails

from pestabm import limits
from pestabm.errors import InputError, did_you_mean
from pestabm.io.frozen import refuse_attribute
from pestabm.io.mistakes import other_kind_of_file, syntax_advice, type_advice
from pestabm.io.text import decode, read_bytes

FORMAT = 1
_NUMBER_LIST = re.compile(r"\[\n((?: +[-+.\w]+,\n)+) *\]")
_EXPECTED = {
    "model_type": "a table",
    "model_attributes_type": "a table",
    "dict_type": "a table",
    "list_type": "a list in square brackets",
    "float_type": "a number",
    "int_type": "a whole number",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "date_type": "a date without quotes, such as 2013-04-01",
}


def _within_reason(value: float) -> float:
    if not 1e-12 <= value <= 1e30:
        raise ValueError(f"expected a number from 1e-12 to 1e30, found {value:g}")
    return value


def _not_a_percentage(value: Any) -> Any:
    if type(value) in (int, float) and 1 < value <= 100:
        raise ValueError(f"expected a share from 0 to 1, found {value:g}; write {value:g}% as {value / 100:g}")
    return value


Document = dict[str, Any]
Positive = Annotated[float, Field(gt=0), AfterValidator(_within_reason)]
NonNegative = Annotated[float, Field(ge=0, le=1e30)]
Share = Annotated[float, Field(ge=0, le=1), BeforeValidator(_not_a_percentage)]
Bounded = Annotated[float, Field(ge=-1e30, le=1e30)]
Pair = Annotated[list[Bounded], Field(min_length=2, max_length=2)]


def _number_as_text(value: Any) -> Any:
    return repr(value) if type(value) in (int, float) else value


FormulaText = Annotated[str, BeforeValidator(_number_as_text)]


def shorthand(key: str) -> BeforeValidator:
    """Let a bare value stand for a table that holds it under `key`."""
    return BeforeValidator(lambda value: value if isinstance(value, dict) else {key: value})


def one_or_many() -> BeforeValidator:
    return BeforeValidator(lambda value: value if isinstance(value, list) else [value])


class Table(BaseModel):
    """A TOML table that takes no unknown key and converts nothing."""

    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys_only(cls, data: Any) -> Any:
        if isinstance(data, dict):
            for key in data:
                if key not in cls.model_fields:
                    raise ValueError(
                        f"unknown key '{key}'. {cls._homes_of(key)}{did_you_mean(str(key), cls.model_fields)}"
                    )
        return data

    @classmethod
    def _homes_of(cls, key: str) -> str:
        """For a key that was typed without its table's heading."""
        if "format" not in cls.model_fields:
            return ""
        homes = [
            f"[{name}]"
            for name, field in cls.model_fields.items()
            for kind in (field.annotation, *(get_args(field.annotation) if field.default is None else ()))
            if key in getattr(kind, "model_fields", ())
        ]
        return f"It belongs below the heading {' or '.join(homes)}. " if homes else ""

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            refuse_attribute(name)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        refuse_attribute(name)


TableT = TypeVar("TableT", bound=Table)


def require_one_of(table: Table, *keys: str) -> None:
    given = [key for key in keys if getattr(table, key) is not None]
    if len(given) != 1:
        raise ValueError(f"expected exactly one of {', '.join(keys)}; found {' and '.join(given) or 'none'}")


def read_document(path: Path) -> Document:
    return document_from(read_bytes(path, limits.TOML_BYTES), path.name)


def document_from(content: bytes, name: str) -> Document:
    if len(content) > limits.TOML_BYTES:
        raise InputError(f"is larger than the limit of {limits.TOML_BYTES / 1e6:g} MB")
    try:
        return parse_document(decode(content))
    except InputError as error:
        raise InputError(other_kind_of_file(name, content) or str(error)) from None


def parse_document(text: str) -> Document:
    try:
        return tomllib.loads(f"{text}\n")  # so that a mistake in the last line has a line number too
    except ValueError as error:
        raise InputError(f"is not valid TOML: {error}. {syntax_advice(text, str(error))}") from None
    except RecursionError:
        raise InputError("is not valid TOML: brackets are nested too deeply") from None


def to_toml(document: Document) -> str:
    """With lists of numbers on one line, and each action as an [[action]] table, after which a user can add more."""
    listed = {
        key: value
        for key, value in document.items()
        if isinstance(value, list) and value and isinstance(value[0], dict)
    }
    parts = [tomli_w.dumps({key: value for key, value in document.items() if key not in listed})]
    parts += [
        f"[[{key}]]\n" + tomli_w.dumps({key: table}).removeprefix(f"[{key}]\n")
        for key, tables in listed.items()
        for table in tables
    ]
    return _NUMBER_LIST.sub(lambda found: f"[{' '.join(found[1].split()).rstrip(',')}]", "\n".join(parts))


def require_readable_format(version: Any) -> None:
    if type(version) is not int or version < 1:
        found = "" if version is None else f", found {version!r}"
        raise InputError(f"format: expected the line 'format = {FORMAT}' at the top of the file{found}")
    if version > FORMAT:
        raise InputError(
            f"format: this file has format {version}, and this version of pestabm reads up to format {FORMAT}. "
            "Install a newer pestabm."
        )


def validate(schema: type[TableT], document: Document) -> TableT:
    try:
        return schema.model_validate(document)
    except ValidationError as error:
        raise InputError("\n  ".join(_describe(problem, document) for problem in error.errors()[:5])) from None


def _describe(problem: ErrorDetails, document: Document) -> str:
    kind, context = problem["type"], problem.get("ctx", {})
    key = _key_as_written(problem["loc"], document)
    if kind == "missing":
        text = f"the key '{problem['loc'][-1]}' is missing"
    elif kind == "value_error":
        text = str(context["error"])
    elif kind == "union_tag_not_found":
        text = f"the key {context['discriminator']} is missing"
    elif kind == "union_tag_invalid":
        valid = context["expected_tags"].replace("'", "").split(", ")
        text = f"unknown {context['discriminator'][1:-1]} '{context['tag']}'. {did_you_mean(context['tag'], valid)}"
    elif kind == "literal_error":
        valid = context["expected"].replace("'", "").replace(" or ", ", ").split(", ")
        text = f"found {reprlib.repr(problem['input'])}. {did_you_mean(str(problem['input']), valid)}"
    else:
        expected = f"expected {_EXPECTED[kind]}" if kind in _EXPECTED else problem["msg"]
        expected = expected.replace("Input should be", "expected a value that is").replace(" after validation", "")
        found = problem["input"]
        text = f"{expected}, found {found if isinstance(found, datetime.date) else reprlib.repr(found)}"
        if advice := type_advice(key, kind, found):
            text += f". {advice}"
    return f"{key}: {text}" if key else text


def _key_as_written(location: tuple[int | str, ...], document: Document) -> str:
    """The dotted key, counting list items from 1, without the steps that only the schema has."""
    parts = []
    here: Any = document
    for step in location:
        if isinstance(here, Mapping) and step in here:
            parts.append(str(step))
        elif isinstance(here, list) and isinstance(step, int):
            parts.append(str(step + 1))
        else:
            continue
        here = here[step]
    return ".".join(parts)
