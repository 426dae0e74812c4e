"""Tables and JSON for other programs to read."""

import json
import math
import re
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def _inert(value: Any) -> Any:
    risky = isinstance(value, str) and value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if risky and not _PLAIN_NUMBER.fullmatch(value) else value


def to_csv(table: "pd.DataFrame") -> str:
    """Without the index. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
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
