"""The `[agents]` table: what only individuals can have."""

from pestabm.io.documents import Positive, Table


class AgentSettings(Table):
    step: Positive | None = None
