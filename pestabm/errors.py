"""The errors that a user can put right, and the wording that they share."""

import difflib
import importlib
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import ModuleType


class InputError(ValueError):
    """A file, option or argument is wrong. The message names the cause."""


def did_you_mean(name: str, valid: Iterable[str]) -> str:
    """A sentence that offers the nearest valid name and lists the others."""
    names = list(valid)
    by_folded = {candidate.casefold(): candidate for candidate in names}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.5)
    offer = f"Did you mean '{by_folded[nearest[0]]}'? " if nearest else ""
    if not names:
        return "None is defined."
    return f"{offer}Expected one of: {', '.join(names[:40])}{', …' if len(names) > 40 else ''}."


def require_known(name: str, valid: Iterable[str], kind: str) -> None:
    names = list(valid)
    if name not in names:
        raise InputError(f"unknown {kind} '{name}'. {did_you_mean(name, names)}")


def require_extra(module: str, extra: str) -> ModuleType:
    """Import a module that an optional extra installs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        command = f'{sys.executable} -m pip install "pestabm[{extra}]"'
        raise InputError(f"this needs {module} ({error}). Install it with: {command}") from None


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put a file's name or a key in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
