"""Numbers as people read them."""

import re

WITH_COMMAS = r"[-+]?\d[\d.]*(?:,\d+)+(?:\.\d+)?"  # a number such as 3,200 or 1,5


def number(value: float, digits: int = 4) -> str:
    if abs(value) >= 10 ** (digits - 1) and abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value:.{digits if abs(value) >= 0.01 else 2}g}"


def percent(share: float) -> str:
    """Never rounds a near thing to 0% or 100%."""
    if share < 0:
        return f"-{percent(-share)}"
    digits = 0
    while 0 < share < 1 and float(f"{100 * share:.{digits}f}") in (0, 100) and digits < 6:
        digits += 1
    return f"{100 * share:.{digits}f}%"


def plural(unit: str) -> str:
    return unit if unit.endswith("s") or len(unit) < 3 else f"{unit}s"


def joined(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun if count == 1 else plural(noun)}"


def comma_advice(text: str) -> str:
    """For a number that was typed with commas. To offer only one reading of 3,200 could be wrong a thousandfold."""
    thousands, decimal = text.replace(",", ""), text.replace(".", "").replace(",", ".")
    may_group = re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d\d\d?)*,\d{3}(\.\d*)?", text)
    may_be_decimal = re.fullmatch(r"[-+]?(\d*|[1-9]\d{0,2}(\.\d{3})+),\d+", text)
    if may_group and may_be_decimal:
        return (
            f"Write {thousands} if the comma marks thousands, or {float(decimal):g} if it stands for a decimal point."
        )
    if may_group:
        return f"Write {thousands}, with no mark between thousands."
    if may_be_decimal:
        return f"Write {float(decimal):.15g}, with a decimal point."
    return "Write each number with no comma in it."
