"""A Mesa cell that adds, removes and picks an agent in constant time."""

from typing import Any

from mesa.discrete_space import Cell


class FieldCell(Cell):
    """`coordinate` is (column, row), counted from the south-west corner."""

    index: int  # in the field's arrays
    _by_species: list[list[Any]]
    _tally: Any

    def join(self, index: int, species: int, tally: Any) -> None:
        """`tally` is the field's flat (cell, species) table of counts, which the cell keeps equal to its lists."""
        self.index = index
        self._by_species = [[] for _ in range(species)]
        self._tally = tally
        self._tally_start = index * species

    def residents(self, species_index: int) -> list[Any]:
        """The live list of one species' agents: copy it before a loop that moves or kills them."""
        return self._by_species[species_index]

    def vacate(self) -> None:
        for agents in (self._agents, *self._by_species):
            agents.clear()

    def add_agent(self, agent: Any) -> None:
        everyone = self._agents
        if not everyone:
            self.empty = False
        agent._place_in_cell = len(everyone)
        everyone.append(agent)
        species = getattr(agent, "species_index", None)
        if species is not None:
            kin = self._by_species[species]
            agent._place_among_kin = len(kin)
            kin.append(agent)
            self._tally[self._tally_start + species] += 1

    def remove_agent(self, agent: Any) -> None:
        everyone = self._agents
        last = everyone.pop()
        if last is not agent:
            everyone[agent._place_in_cell] = last
            last._place_in_cell = agent._place_in_cell
        elif not everyone:
            self.empty = True
        species = getattr(agent, "species_index", None)
        if species is not None:
            kin = self._by_species[species]
            last = kin.pop()
            if last is not agent:
                kin[agent._place_among_kin] = last
                last._place_among_kin = agent._place_among_kin
            self._tally[self._tally_start + species] -= 1
