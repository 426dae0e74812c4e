"""How a front end takes the offer of a quicker engine. It imports nothing, so that the terminal starts quickly."""

from collections.abc import Callable
from contextvars import ContextVar

# Puts a question of yes or no to the user. Where there is nobody to ask, the offer is a warning.
asker: ContextVar[Callable[[str], bool] | None] = ContextVar("asker", default=None)
