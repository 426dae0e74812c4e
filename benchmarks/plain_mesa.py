"""A Mesa model as a careful user would write it: every agent takes a turn in every step.

Cells keep counts, and each cell's chances are worked out once a step, so a turn usually costs one random number.
"""

from bisect import bisect
from itertools import accumulate
from time import perf_counter

import mesa
import numpy as np
from mesa.discrete_space import CellAgent, OrthogonalVonNeumannGrid

from benchmarks.timing import SEED, Timing
from pestabm import Scenario
from pestabm.model.arithmetic import on_floats
from pestabm.model.tape import Tape


class Patch:
    def __init__(self, cell: object, species: list[str]) -> None:
        self.cell = cell
        self.counts = dict.fromkeys(species, 0)
        self.chances: dict[str, list[float]] = {}  # running sums over the processes that a species carries out
        self.neighbours: list[Patch] = []


class Insect(CellAgent):
    def __init__(self, model: "Field", species: str, patch: Patch) -> None:
        super().__init__(model)
        self.species, self.hop = species, model.hops[species]
        self.draw = model.random.random
        self.enter(patch)

    def enter(self, patch: Patch) -> None:
        self.patch, self.cell = patch, patch.cell
        patch.counts[self.species] += 1

    def step(self) -> None:
        if self.hop and self.draw() < self.hop:
            self.patch.counts[self.species] -= 1
            self.enter(self.random.choice(self.patch.neighbours))
        chances, draw = self.patch.chances[self.species], self.draw()
        if draw < chances[-1]:
            for species, change in self.model.changes[self.species][bisect(chances, draw)].items():
                for _ in range(change):
                    Insect(self.model, species, self.patch)
                if change < 0:
                    self.patch.counts[species] -= 1
                    self.remove()


class Field(mesa.Model):
    """For models in which each process has one actor, and takes no life but the actor's."""

    def __init__(self, scenario: Scenario, step: float, seed: int) -> None:
        super().__init__(rng=seed)
        model, field, species = scenario.model, scenario.field, scenario.species
        self.scenario_run, self.span, self.values = scenario, step, scenario.parameters.at(0)
        self.tape = Tape.of([process.rate for process in model.processes], model.formulas)
        self.own = {name: [at for at, it in enumerate(model.processes) if it.actors == (name,)] for name in species}
        self.changes = {name: [model.processes[at].change for at in own] for name, own in self.own.items()}
        self.hops = dict(zip(species, (scenario.hop_rates.sum(axis=1) * step).tolist(), strict=True))
        if field.cells == 1:  # one Mesa cell would make each death search a list of every agent
            self.patches = [Patch(None, species)]
        else:
            grid = OrthogonalVonNeumannGrid((field.columns, field.rows), torus=True, random=self.random)
            patches = {cell: Patch(cell, species) for cell in grid.all_cells}
            for cell, patch in patches.items():
                patch.neighbours = [patches[other] for other in cell.connections.values()]
            self.patches = list(patches.values())
        for (kind, cell), density in np.ndenumerate(scenario.starting_density()):
            Insect.create_agents(self, round(density * scenario.cell_units), species[kind], self.patches[cell])

    def step(self) -> None:
        units = self.scenario_run.cell_units
        for patch in self.patches:
            rates = on_floats(self.tape, self.values | {name: count / units for name, count in patch.counts.items()})
            for name, own in self.own.items():
                share = units * self.span / max(patch.counts[name], 1)
                patch.chances[name] = list(accumulate(rates[at] * share for at in own))
        self.agents.shuffle_do("step")

    def totals(self) -> list[int]:
        return [sum(patch.counts[name] for patch in self.patches) for name in self.own]


def plain_mesa(scenario: Scenario, step: float, replicates: int) -> Timing:
    seconds, totals = 0.0, []
    for replicate in range(replicates):
        field = Field(scenario, step, SEED + replicate)
        path, started = [field.totals()], perf_counter()
        for interval in np.diff(scenario.times):
            for _ in range(round(interval / step)):
                field.step()
            path.append(field.totals())
        seconds += perf_counter() - started
        totals.append(path)
    return Timing(seconds / replicates, np.array(totals, float))
