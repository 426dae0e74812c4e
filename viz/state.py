"""Values that the page follows, and that outlast it."""

from typing import TypeVar

import solara
from solara._stores import SharedStore

T = TypeVar("T")


def lasting(value: T) -> solara.Reactive[T]:
    """Solara's own reactive values go with the page that set them, so a reload would lose them."""
    return solara.Reactive(SharedStore(value))


def lasting_answer() -> solara.Reactive:
    """For what is too large to compare with its last value."""
    return solara.Reactive(SharedStore(None, equals=lambda old, new: old is new))
