"""Tables and JSON for other programs to read."""

import json
import math
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that begins like a formula."""
    return (
        f"'{value}"
        if isinstance(value, str) and value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
        else value
    )


def to_csv(table: "pd.DataFrame") -> str:
    texts = {name: values.map(_inert) for name, values in table.items() if values.dtype.kind not in "biuf"}
    safe = table.copy(deep=False)
    for name, values in texts.items():
        safe[name] = values
    return safe.rename(columns=_inert).to_csv(index=False, lineterminator="\n")


def _finite(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(document: Any) -> str:
    """Strict JSON: a number that is not finite becomes null."""
    return json.dumps(_finite(document), indent=2, allow_nan=False) + "\n"
