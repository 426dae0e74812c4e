"""A Mesa model whose agent sets are brought up to date when they are looked at.

Entering an agent in Mesa's sets and taking it out again costs more than all the rest of its life, and most insects
are born and die between two looks.
"""

import itertools
from typing import Any

import mesa


class IdCounters:
    """Stands in for Mesa 3.3's table of id counters, which never lets go of a model."""

    def __getitem__(self, model: "LazyModel") -> Any:
        return model._id_counter


class LazyModel(mesa.Model):
    def __init__(self, **keywords: Any) -> None:
        self._id_counter = itertools.count(1)
        self._newcomers: dict[Any, None] = {}
        super().__init__(**keywords)

    def register_agent(self, agent: Any) -> None:
        if agent.unique_id is None:  # later versions of Mesa leave this to the model
            agent.unique_id = next(self._id_counter)
        self._newcomers[agent] = None

    def deregister_agent(self, agent: Any) -> None:
        if self._newcomers.pop(agent, True):
            super().deregister_agent(agent)

    def update_agent_sets(self) -> None:
        newcomers, self._newcomers = self._newcomers, {}
        for agent in newcomers:
            identity = agent.unique_id
            super().register_agent(agent)
            agent.unique_id = identity

    @property
    def agents(self) -> Any:
        self.update_agent_sets()
        return super().agents

    @property
    def agents_by_type(self) -> Any:
        self.update_agent_sets()
        return super().agents_by_type

    @property
    def agent_types(self) -> Any:
        self.update_agent_sets()
        return super().agent_types

    def remove_all_agents(self) -> None:
        self.update_agent_sets()
        super().remove_all_agents()
