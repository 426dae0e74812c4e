"""The `[variants.NAME]` tables: named changes to a scenario."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from pestabm.errors import InputError
from pestabm.io.documents import Document
from pestabm.scenario.actions.plan import formulas_written
from pestabm.scenario.definition import Scenario
from pestabm.scenario.overrides import overridden, written_at
from pestabm.scenario.uncertainty.distributions import is_complete

_WHOLE = ("shape", "kind", "times")  # a table with one of these keys cannot be mixed with the one that it replaces
_BEGINS_WITH_KEY = re.compile(r"[\w.]+: ")


def variants(scenario: Scenario) -> dict[str, Scenario]:
    """Each variant as a scenario of its own."""
    return {name: variant(scenario, name) for name in scenario.file.variants}


def variant(scenario: Scenario, name: str) -> Scenario:
    base = scenario.set({".variants": None})
    try:
        return _varied(base, name, scenario.file.variants[name])
    except InputError as error:
        joint = "." if _BEGINS_WITH_KEY.match(str(error)) else ": "
        raise InputError(f"variants.{name}{joint}{str(error).lstrip('.')}") from None


def _varied(base: Scenario, name: str, table: Mapping[str, Any]) -> Scenario:
    if any(key.lstrip(".").split(".")[0] == "variants" for key in table):
        raise InputError("variants: a variant cannot have variants of its own")
    settings = {".title": f"{base.title}: {name}"}
    for key, value in table.items():
        bare = key in base.parameters.described
        settings |= _leaves(key, value, (base.document.get("parameters", {}) if bare else base.document).get(key))
    document = overridden(base.document, settings, base.parameters.described)
    return base.set(settings | dict.fromkeys(_left_over(base, document)))


def _leaves(key: str, value: Any, old: Any, step: str = "") -> Iterator[tuple[str, Any]]:
    """TOML turns `initial.prey = 3` into nested tables; this turns them back. A quoted key is taken as it is."""
    opens = isinstance(value, dict) and value and "." not in (step or key) and isinstance(old, dict | list | None)
    if key.startswith("uncertain.") and opens and is_complete(value):
        opens = False
    if not opens or (any(part in value for part in _WHOLE) and not _changes_one_part(value, old)):
        yield key, value
        return
    for part, inner in value.items():
        yield from _leaves(f"{key}.{part}", inner, written_at(old, [part]), part)


def _changes_one_part(value: Document, old: Any) -> bool:
    return len(value) == 1 and isinstance(old, dict) and "shape" not in value and set(value) <= set(old)


def _left_over(base: Scenario, document: Document) -> list[str]:
    """The question and the parameters that served only the actions that a variant has replaced."""
    actions, question = document.get("action", []), document.get("optimize")
    parameters = document.get("parameters", {})
    if actions == base.document.get("action", []) or not isinstance(parameters, dict):
        return []
    unasked = not actions and question == base.document.get("optimize")
    tables = [table for table in actions if isinstance(table, dict)] if isinstance(actions, list) else []
    formulas = [formula for table in tables for formula in formulas_written(table)]
    formulas += [question.get("minimize", "")] if isinstance(question, dict) and not unasked else []
    formulas += [each.get("formula", "") if isinstance(each, dict) else each for each in parameters.values()]
    used = base.parameters.behind([*base.used_parameters([]), *re.findall(r"\w+", " ".join(map(str, formulas)))])
    unused = [f"parameters.{name}" for name in base.file.parameters if name not in used]
    return [".optimize", *unused] if unasked else unused
