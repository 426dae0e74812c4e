"""The keys of --set in words."""

import re

import pytest
from support import make_model, make_scenario

import pestabm
from pestabm.io.mistakes import entries
from pestabm.model.definition import builtin_models, load_model

RELEASE = {"kind": "release", "species": "sterile", "number": 5, "every": 2}


def field(*actions, **keys):
    species = {"larva": {"role": "pest", "initial": 1}, "sterile": {"meaning": "sterile males (S), reared in bulk"}}
    parameters = {"r": {"value": 1, "meaning": "growth rate; a guess"}, "bare": 1}
    return make_scenario(
        make_model(species, [("r * bare * larva", {"larva": 1})], parameters), action=[*actions], **keys
    )


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("action.1.number", "sterile males in each release"),
        ("action.1.every", "days between releases"),
        ("action.late.kill.larva", "share of larva that each spray kills"),
        ("action.1.where.centre.1", "where centre 1 of the releases"),
        ("r", "growth rate"),
        ("parameters.r.value", "growth rate"),
        ("bare", "bare"),
        ("sterile", "sterile males at the start"),
        ("initial.sterile.2.number", "number of sterile males at the start, in place 2"),
        ("dispersal.sterile", "how fast sterile males spread"),
        ("area", "area of the field"),
        (".duration", "length of the run"),
        ("uncertain.action.1.number.low", "range of sterile males in each release (low)"),
        ("variants.north.r", "growth rate, in 'north'"),
        ("variants.north.action.9.number", "action 9 number, in 'north'"),
    ],
)
def test_a_key_in_words(key, words):
    assert field(RELEASE, {"name": "late", "kind": "spray", "kill": {"larva": 0.5}, "at": 5}).meaning(key) == words


def test_two_actions_of_one_kind_are_told_apart():
    scenario = field(RELEASE | {"name": "hedges"}, RELEASE)
    assert scenario.meaning("action.1.number") == "sterile males in each release (hedges)"
    assert scenario.meaning("action.2.number") == "sterile males in each release (no. 2)"


@pytest.mark.parametrize(("key", "cause"), [("action.2.number", "no item '2'"), ("rr", "Did you mean 'r'")])
def test_a_key_that_the_scenario_lacks_is_refused(key, cause):
    with pytest.raises(pestabm.InputError, match=f"{key}: .*{cause}"):
        field(RELEASE).meaning(key)


@pytest.mark.parametrize("name", builtin_models())
def test_each_bundled_parameter_means_something_of_its_own(name):
    meanings = [each.meaning.partition(";")[0] for each in load_model(name).parameters.values()]
    assert all(meanings) and len(set(meanings)) == len(meanings)


@pytest.mark.thorough
def test_no_number_of_a_bundled_scenario_reads_as_its_key():
    for name in pestabm.catalogue()["scenarios"]:
        scenario = pestabm.load(name)
        for table, key, value in entries(scenario.document):
            if type(value) in (int, float) and table.split(".")[0] in ("action", "arrival", "initial", "dispersal"):
                assert not re.search(r"\w[._]\w", scenario.meaning(f"{table}.{key}")), (name, table, key)
