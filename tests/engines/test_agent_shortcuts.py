"""Hops, births and deaths that no user's code can see are made in bulk, and must leave all as their methods would."""

import copy
import pickle
from collections import Counter

import numpy as np
import pytest
from support import birth_death, grid, make_model, make_scenario

from pestabm.agents import FieldModel, Organism
from pestabm.engines.agents.cells import FieldCell


def overriding(*methods, calls=None):
    def passed_on(method):
        def call(self, *arguments):
            if calls is not None:
                calls[method] += 1
            return getattr(Organism, method)(self, *arguments)

        return call

    return type("Watcher", (Organism,), {method: passed_on(method) for method in methods})


def field(edge):
    """Sparse enough for cells to empty, with hops so frequent that many make two at once, and a stage that moves."""
    processes = [
        ("0.5 * x", {"y": 1}, {"actor": "x"}),
        ("0.2 * x * y", {"x": -1}, {"actor": "x"}),
        ("y", {"y": -1, "x": 1}, {"shape": 3}),
        ("0.1 * y", {"y": -1}),
    ]
    model = make_model({"x": 1.5, "y": 1}, processes)
    return make_scenario(model, 1, output_every=0.5, field=grid(20, edge=edge), dispersal={"x": 2, "y": 1})


def state(model):
    for cell in model.cells:
        assert all(agent.cell is cell for agent in cell.agents) and cell.empty == (not cell.agents)
    np.testing.assert_array_equal(
        model.counts.T, [[len(cell.agents_of(name)) for name in "xy"] for cell in model.cells]
    )
    assert set(model.agents) == {agent for cell in model.cells for agent in cell.agents}
    private = ("model", "_cell", "_kept_id")
    return [
        [{name: value for name, value in vars(agent).items() if name not in private} for agent in cell.agents]
        for cell in model.cells
    ]


@pytest.mark.parametrize("edge", ["wrap", "closed", "open"])
def test_every_agent_ends_as_it_would_by_its_own_methods(edge, monkeypatch):
    watcher = overriding("move", "give_birth", "die")
    slow = FieldModel(field(edge), rng=1, agent_classes={"x": watcher, "y": watcher})
    slow.run_model()
    monkeypatch.delattr(FieldCell, "hand_over")  # which the bulk does without
    quick = FieldModel(field(edge), rng=1)
    monkeypatch.setattr("pestabm.engines.agents.hopping._WORTH_BULK", 0)
    quick.step()
    copies = [copy.deepcopy(quick), pickle.loads(pickle.dumps(quick))]
    for model in (quick, *copies):
        model.run_model()
        assert state(model) == state(slow)


@pytest.mark.parametrize("method", ["move", "act", "give_birth", "die", "remove", "__init__"])
def test_one_overridden_method_is_called_as_often_as_among_all(method):
    scenario = birth_death(20, 1, 1, duration=0.3, field=grid(5, edge="open"), dispersal={"x": 1})
    alone, among_all = Counter(), Counter()
    for calls, others in ((alone, ()), (among_all, ("move", "act"))):
        FieldModel(scenario, rng=1, agent_classes={"x": overriding(method, *others, calls=calls)}).run_model()
    assert alone[method] == among_all[method] > 0


def test_an_agent_of_a_class_of_its_own_is_heard_from_its_first_step():
    calls, made = Counter(), []
    special = overriding("die", "move", calls=calls)

    class Mother(Organism):
        def give_birth(self, species):
            made.append(special(self.model, species, self.cell))
            return made[-1]

    model = make_model({"x": 200, "y": 200}, [("x", {"y": 1}, {"actor": "x"}), ("y", {"y": -1})])
    scenario = make_scenario(model, 1, output_every=1, field=grid(2), dispersal={"y": 0.1}, agents={"step": 1})
    FieldModel(scenario, rng=1, agent_classes={"x": Mother}).run_model()
    assert calls["die"] == sum(not agent.alive for agent in made) > 0 and calls["move"]


def test_a_subclass_may_ask_for_its_cell_before_it_is_in_one():
    class Early(Organism):
        def __init__(self, *arguments):
            self.first_cell = self.cell
            super().__init__(*arguments)

    model = FieldModel(birth_death(), rng=1, agent_classes={"x": Early})
    assert {agent.first_cell for agent in model.agents} == {None}
