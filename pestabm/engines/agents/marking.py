"""Mark, release and recapture: each firing of a release is a cohort, counted by distance from where each was let go."""

from typing import TYPE_CHECKING

import numpy as np

from pestabm.engines.agents.organisms import Organism

if TYPE_CHECKING:
    from pestabm.engines.agents.model import World


class Cohort:
    def __init__(self) -> None:
        self.size = 0
        self.homes: dict[Organism, int] = {}  # the cell in which each survivor was released
        self.caught: list[tuple[int, int]] = []  # since the last count: its home, and the trap's cell


class Marks:
    def __init__(self, world: "World") -> None:
        self._world = world
        self._cohorts: dict[tuple[str, float], Cohort] = {}
        self._rows: list[tuple[float, ...]] = []

    def release(self, agent: Organism, cell: int) -> None:
        if (key := (agent.origin, agent.born)) not in self._cohorts:
            self._cohorts[key] = Cohort()
        self._cohorts[key].size += 1
        self._cohorts[key].homes[agent] = cell

    def catch(self, agent: Organism, cell: int) -> None:
        if (cohort := self._cohorts.get((agent.origin, agent.born))) and agent in cohort.homes:
            cohort.caught.append((cohort.homes[agent], cell))

    def count(self) -> None:
        world = self._world
        # A live run gains actions as it goes.
        numbers = {action.label: number for number, action in enumerate(world.system.scenario.actions)}
        for (origin, time), cohort in self._cohorts.items():
            cohort.homes = {agent: home for agent, home in cohort.homes.items() if agent.alive}
            cells = [agent.cell or world.waiting_room.cell_of.get(agent) for agent in cohort.homes]
            places = [(home, cell.index) for home, cell in zip(cohort.homes.values(), cells, strict=True) if cell]
            rings = [self._rings(pairs) for pairs in (places, cohort.caught)]
            alive, caught = (np.bincount(some, minlength=np.concatenate(rings).max(initial=0) + 1) for some in rings)
            cohort.caught = []
            head = (0, numbers[origin], time, cohort.size, world.now)
            for ring in np.union1d(np.flatnonzero(alive + caught), [0]).tolist():
                self._rows.append((*head, ring * world.field.cell_size, alive[ring], caught[ring]))

    def _rings(self, pairs: list[tuple[int, int]]) -> np.ndarray:
        """The distance between each pair of cells, to the nearest cell's width."""
        field = self._world.field
        ends = field.centres[np.array(pairs, np.intp).reshape(-1, 2)]
        gaps = np.abs(ends[:, 1] - ends[:, 0])
        if field.edge == "wrap":
            gaps = np.minimum(gaps, [field.width, field.height] - gaps)
        return np.rint(np.hypot(*gaps.T) / field.cell_size).astype(np.intp)

    def tables(self) -> dict[str, np.ndarray]:
        return {"cohort": np.array(self._rows, float)}
