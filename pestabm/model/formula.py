"""The formula language: text is parsed to a tree, and never executed."""

import math
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import NoReturn

from pestabm import limits
from pestabm.errors import InputError, require_known
from pestabm.wording import WITH_COMMAS, comma_advice

TIME = "t"
KEYWORDS = ("and", "or", "not")
COMPARISONS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}
_ARITY = {
    **dict.fromkeys(("exp", "log", "sqrt", "sin", "cos", "cosh", "abs"), 1),
    **dict.fromkeys(("min", "max", "holling1"), 2),
    **dict.fromkeys(("holling2", "holling3"), 3),
    "briere": 4,
}
_SYMBOLS = {  # with how tightly each binds
    "or": ("or", 1),
    "and": ("and", 2),
    **{name: (symbol, 4) for symbol, name in COMPARISONS.items()},
    "add": ("+", 5),
    "sub": ("-", 5),
    "mul": ("*", 6),
    "div": ("/", 6),
}
_NOT, _NEGATION, _POWER, _ATOM = 3, 7, 8, 9
_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[^\W\d]\w*|\*\*|[<>=!]=|\S")
_ADVICE = {  # for signs from other languages, by a pattern for the text at which the parser stopped
    "=>|≥": 'Write >= for "at least".',
    "=<|≤": 'Write <= for "at most".',
    "=": 'A single = does not compare. Write >= for "has reached", or == for "is exactly".',
    r"&|AND\b|And\b": "Join conditions with the word and, in small letters.",
    r"\||OR\b|Or\b": "Join conditions with the word or, in small letters.",
    "[!~≠]": 'Write != for "is not", and the word not before a condition.',
    "%": "Write a percentage as a share, such as 0.2 for 20%.",
    "[×·]": "Write * to multiply.",
    "[−–]": "Type a plain - to subtract.",
    r"[\[{]": "Formulas take only round brackets.",
    r"\w*[⁰¹²³⁴-⁹]": "Write a power with ^, as in x^2.",
    "['′’]": 'Give only the right-hand side, as in prey = "r * prey".',
}
_OTHER_NAMES = {"ln": "log(x) for the natural logarithm", "log10": "log(x) / log(10)", "pow": "x^y"}
_TOO_DEEP = f"the formula is nested more than {limits.FORMULA_DEPTH} deep. Split it into named formulas."


@dataclass(frozen=True)
class Number:
    value: float
    text: str = field(default="", compare=False, repr=False)  # for a constant that has a name


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Call:
    operation: str
    arguments: tuple["Formula", ...]
    depth: int = field(default=1, compare=False, repr=False)
    text: str = field(default="", compare=False, repr=False)  # as typed, for a function made of other operations


Formula = Number | Name | Call


def call(operation: str, *arguments: Formula) -> Call:
    return Call(operation, arguments, 1 + max(part.depth if isinstance(part, Call) else 0 for part in arguments))


def total(terms: Sequence[Formula]) -> Formula:
    """Their sum, taken in pairs so that it is shallow."""
    half = len(terms) // 2
    return call("add", total(terms[:half]), total(terms[half:])) if half else terms[0]


def written(formula: Formula, least_binding: int = 0) -> str:
    """Text that parses to the same formula. It is bracketed if it binds less tightly than `least_binding`."""
    text, binding = _text_and_binding(formula)
    return text if binding >= least_binding else f"({text})"


def _text_and_binding(formula: Formula) -> tuple[str, int]:
    if isinstance(formula, Number):
        return formula.text or repr(float(formula.value)).removesuffix(".0"), _ATOM
    if isinstance(formula, Name):
        return formula.name, _ATOM
    operation, first, last = formula.operation, formula.arguments[0], formula.arguments[-1]
    if formula.text:
        return formula.text, _ATOM
    if operation in _SYMBOLS:
        symbol, binding = _SYMBOLS[operation]
        left = written(first, binding + 1 if symbol in COMPARISONS else binding)
        return f"{left} {symbol} {written(last, binding + 1)}", binding
    if operation == "pow":
        return f"{written(first, _ATOM)}^{written(last, _NEGATION)}", _POWER
    if operation == "neg":
        return f"-{written(first, _NEGATION)}", _NEGATION
    if operation == "not":
        return f"not {written(first, _NOT)}", _NOT
    return f"{operation}({', '.join(map(written, formula.arguments))})", _ATOM


def is_name(text: str) -> bool:
    return text.isidentifier() and bool(re.fullmatch(r"[^\W\d]\w*", text)) and text not in KEYWORDS


def names_in(formula: Formula) -> list[str]:
    """In the order in which they first appear. A part that is shared is searched once."""
    pending, seen, names = [formula], set(), []
    while pending:
        part = pending.pop()
        if isinstance(part, Name):
            names.append(part.name)
        elif isinstance(part, Call) and id(part) not in seen:
            seen.add(id(part))
            pending.extend(reversed(part.arguments))
    return list(dict.fromkeys(names))


def parse_among(text: str, known: Collection[str], kind: str = "name", unlisted: Collection[str] = ()) -> Formula:
    """Parse a formula that may read the `known` and `unlisted` names, and `pi` unless that is one of them."""
    formula = parse(text, pi_is_a_name="pi" in known)
    for name in names_in(formula):
        if name not in unlisted:
            require_known(name, dict.fromkeys(known), kind)
    return formula


def parse(text: str, pi_is_a_name: bool = True) -> Formula:
    if len(text) > limits.FORMULA_LENGTH:
        raise InputError(
            f"the formula is longer than {limits.FORMULA_LENGTH} characters. Split it into named formulas."
        )
    try:
        formula = _Parser(text, pi_is_a_name).whole()
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    if isinstance(formula, Call) and formula.depth > limits.FORMULA_DEPTH:
        raise InputError(_TOO_DEEP)
    return formula


class _Parser:
    """Recursive descent with Python's precedence, and `^` for `**`.

    Python's own parser would refuse `lambda` as a name and bind `^` too loosely.
    """

    def __init__(self, text: str, pi_is_a_name: bool) -> None:
        self._text, self._pi_is_a_name = text, pi_is_a_name
        self._tokens = list(_TOKEN.finditer(text))
        self._next = 0

    def whole(self) -> Formula:
        formula = self._either()
        if self._peek():
            self._fail("an operator such as * or +")
        return formula

    def _peek(self) -> str:
        return self._tokens[self._next].group() if self._next < len(self._tokens) else ""

    def _take(self) -> str:
        token = self._peek()
        self._next += 1
        return token

    def _expect(self, token: str) -> None:
        if self._peek() != token:
            self._fail(f"'{token}'")
        self._take()

    def _fail(self, expected: str) -> NoReturn:
        token = self._peek()
        found = f"'{token}' at character {self._tokens[self._next].start() + 1}" if token else "the end"
        shown = self._text if len(self._text) < 200 else self._text[:200] + "…"
        raise InputError(f'expected {expected}, found {found} of "{shown}"{self._advice()}')

    def _advice(self) -> str:
        if not self._peek():
            return ""
        start = self._tokens[self._next].start()
        before, rest = self._text[:start], self._text[start:]
        if rest.startswith(">") and before.endswith("<"):
            return '. Write != for "is not".'
        for typed in re.finditer(WITH_COMMAS, self._text):
            if typed.start() < start < typed.end():
                return f". {comma_advice(typed[0])}"
        return next((f". {advice}" for sign, advice in _ADVICE.items() if re.match(sign, rest)), "")

    def _chain(self, operators: dict[str, str], operand: Callable[[], Formula]) -> Formula:
        left = operand()
        while self._peek() in operators:
            left = call(operators[self._take()], left, operand())
        return left

    def _either(self) -> Formula:
        return self._chain({"or": "or"}, self._both)

    def _both(self) -> Formula:
        return self._chain({"and": "and"}, self._comparison)

    def _comparison(self) -> Formula:
        if self._peek() == "not":
            return call(self._take(), self._comparison())
        left = self._sum()
        links: list[Formula] = []
        while self._peek() in COMPARISONS:
            operation, right = COMPARISONS[self._take()], self._sum()
            links.append(call(operation, left, right))
            left = right
        return reduce(lambda first, second: call("and", first, second), links) if links else left

    def _sum(self) -> Formula:
        return self._chain({"+": "add", "-": "sub"}, self._product)

    def _product(self) -> Formula:
        return self._chain({"*": "mul", "/": "div"}, self._power)

    def _power(self) -> Formula:
        if self._peek() in ("+", "-"):
            return call("neg", self._power()) if self._take() == "-" else self._power()
        base = self._atom()
        if self._peek() in ("^", "**"):
            self._take()
            return call("pow", base, self._power())
        return base

    def _atom(self) -> Formula:
        token = self._peek()
        if token == "(":
            self._take()
            inner = self._either()
            self._expect(")")
            return inner
        if re.match(r"\.?[0-9]", token):
            if not math.isfinite(float(token)):
                self._fail("a number below 1e308")
            return Number(float(self._take()))
        if not is_name(token):
            self._fail("a number, a name or '('")
        self._take()
        if self._peek() == "(":
            return self._function(token)
        return Number(math.pi, token) if token == "pi" and not self._pi_is_a_name else Name(token)

    def _function(self, name: str) -> Formula:
        self._require_function(name)
        start = self._tokens[self._next - 1].start()
        self._take()
        arguments = [self._either()]
        while self._peek() == ",":
            self._take()
            arguments.append(self._either())
        self._expect(")")
        if name in ("min", "max") and len(arguments) > 2:
            return reduce(lambda first, second: call(name, first, second), arguments)
        if name == "briere" and len(arguments) not in (4, 5):
            raise InputError(f"expected briere(temperature, a, low, high), found {len(arguments)} argument(s)")
        if name != "briere" and len(arguments) != _ARITY[name]:
            raise InputError(f"{name} takes {_ARITY[name]} argument(s), found {len(arguments)}")
        if name == "briere":
            _require_rising_limits(*arguments[2:4])
        if name not in _COMPOSED:
            return call(name, *arguments)
        return replace(_COMPOSED[name](*arguments), text=self._text[start : self._tokens[self._next - 1].end()])

    def _require_function(self, name: str) -> None:
        """A paper leaves out the sign of a product, and writes a species as a function of time."""
        try:
            require_known(name, _ARITY, "function")
        except InputError as error:
            bracket = self._text[self._tokens[self._next].start() :]
            if name in _OTHER_NAMES:
                advice = f"Write {_OTHER_NAMES[name]}."
            elif re.match(r"\(\s*t\s*[-−]", bracket):
                advice = "A formula cannot read the past: write that term as a [[process]] with a 'delay'."
            elif re.match(r"\(\s*t\s*\)", bracket):
                advice = f"For its present value, write {name} without (t)."
            else:
                advice = f"To multiply, write {name} * (…)."
            raise InputError(f"{error} {advice}") from None


def _require_rising_limits(low: Formula, high: Formula) -> None:
    if isinstance(low, Number) and isinstance(high, Number) and low.value >= high.value:
        raise InputError(
            f"this Brière curve is 0 at every temperature, since its lower limit ({low.value:g}) is not below its "
            f"upper one ({high.value:g}). The order is briere(temperature, a, low, high)."
        )


def _briere(temperature: Formula, scale: Formula, low: Formula, high: Formula, root: Formula | None = None) -> Call:
    """Brière et al. 1999."""
    above_zero, above_low, below_high = (
        call("max", part, Number(0))
        for part in (temperature, call("sub", temperature, low), call("sub", high, temperature))
    )
    fall = call("sqrt", below_high) if root is None else call("pow", below_high, call("div", Number(1), root))
    return call("mul", call("mul", call("mul", scale, above_zero), above_low), fall)


def _cosh(argument: Formula) -> Call:
    return call("mul", Number(0.5), call("add", call("exp", argument), call("exp", call("neg", argument))))


def _holling(name: str, prey: Formula, attack: Formula, half: Formula | None = None) -> Call:
    if half is None:
        return call("mul", attack, prey)
    if name == "holling3":
        prey, half = call("pow", prey, Number(2)), call("pow", half, Number(2))
    return call("div", call("mul", attack, prey), call("add", half, prey))


_COMPOSED: dict[str, Callable[..., Call]] = {"briere": _briere, "cosh": _cosh}
_COMPOSED |= {name: partial(_holling, name) for name in ("holling1", "holling2", "holling3")}
