"""The real pests are their sources' equations in any weather, and say where they stop holding."""

import datetime

import numpy as np
import pandas as pd
import pytest
from reference.real_pests import SOLUTIONS
from support import ROOT, SHARED, invoke

import pestabm
from pestabm.results.summary import signed_rates

thorough = pytest.mark.thorough
RANGES = {"aedes_albopictus": (15, 35), "drosophila_suzukii": (3, 33), "tuta_absoluta": (10, 32), "tsetse": (16, 32)}
START = datetime.date(2025, 1, 1)


def with_weather(scenario, **columns):
    table = pd.DataFrame(columns)
    table.set_index(pd.date_range(START, periods=len(table), name="date")).to_csv("weather.csv")
    return scenario.set(weather={"file": "weather.csv", "start": START}, duration=len(table))


def assert_follows(scenario, reference):
    solved = pestabm.run(scenario.set(output_every=1), "ode").mean()[list(reference)]
    assert (np.abs(solved.values - reference.values) <= 1e-6 * reference.values.max(axis=0) + 1e-12).all()


@pytest.mark.parametrize(
    ("name", "parameters", "initial"),
    [
        ("aedes_albopictus", {"temp": 18, "rain": 0, "eps": 0.012, "c": 0.3}, {"sterile": 30_000}),
        ("aedes_albopictus", {"temp": 33, "rain": 20, "H_0": 0}, {}),
        ("aedes_polynesiensis", {}, {"sterile": 50_000}),
        ("drosophila_suzukii", {"temp": 17, "day_length": 12.5}, {"male": 10, "sterile": 100}),
        ("drosophila_suzukii", {"temp": 30.5}, {}),
        ("drosophila_suzukii", {"temp": 1}, {"male": 10}),
        ("tuta_absoluta", {"temp": 21}, {"egg": 5, "card_pupa": 10}),
        ("tuta_absoluta", {"temp": 12}, {"egg": 5, "card_pupa": 10}),
        ("tsetse", {"temp": 17}, {}),
        ("tsetse", {"temp": 31}, {}),
    ],
)
def test_other_temperatures_and_released_insects_follow_the_reference(name, parameters, initial):
    scenario = pestabm.load(name).set(parameters, initial=initial, duration=40)
    assert_follows(scenario, SOLUTIONS[name](40, **parameters, **initial))


def test_the_tiger_mosquito_follows_the_reference_through_a_flood_and_a_drought():
    weather = {"temp": np.linspace(20, 34, 40), "rain": 60.0 * (np.arange(40) < 5), "humidity": np.linspace(60, 5, 40)}
    assert_follows(
        with_weather(pestabm.load("aedes_albopictus"), **weather), SOLUTIONS["aedes_albopictus"](40, **weather)
    )


@pytest.mark.parametrize("engine", ["ode", pytest.param("gillespie", marks=thorough)])
@pytest.mark.parametrize("name", RANGES)
def test_frost_and_heat_are_warned_of_and_stop_no_run(name, engine):
    scenario = pestabm.load(name)
    scenario = scenario.set(initial=dict.fromkeys(scenario.species, 50 / scenario.field_units))
    for temps in (np.arange(25, -40, -1.0), np.arange(25, 55, 0.5)):
        extreme = with_weather(scenario, temp=temps)
        assert signed_rates(extreme) == []
        assert any("temp" in note and "{} to {}".format(*RANGES[name]) in note for note in extreme.cautions)
        result = pestabm.run(extreme, engine, 1, 1)
        assert np.isfinite(result.density.values).all() and not result.runaway.any()


@pytest.mark.parametrize(("name", "limits"), RANGES.items())
def test_a_constant_temperature_is_warned_of_only_outside_the_range(name, limits):
    low, high = limits
    scenarios = [pestabm.load(name).set(temp=temp) for temp in (low - 1, low, high, high + 1)]
    assert [any("temp" in note for note in each.cautions) for each in scenarios] == [True, False, False, True]


@pytest.mark.parametrize("name", SOLUTIONS)
def test_each_cites_its_sources_and_has_a_page(name):
    model = pestabm.load(name).model
    assert model.file.references and all(species.meaning for species in model.species.values())
    sources = [each.source for each in model.parameters.values()] + [curve.source for curve, _ in model.curves.values()]
    assert [source for source in sources if source != "weather" and ": " not in source] == []
    assert (ROOT / "docs" / "reference" / "pests" / f"{name}.md").is_file()


def test_the_list_begins_with_them_and_cites_the_stem_borers_values():
    shelves, count = pestabm.catalogue(), len(SOLUTIONS)
    assert set(list(shelves["models"])[:count]) == set(SOLUTIONS)
    models = [pestabm.load(name).model.name for name in list(shelves["scenarios"])[: 2 * count]]
    assert list(dict.fromkeys(models))[:count] == list(shelves["models"])[:count]
    assert "Limeira" in invoke("list", "stem_borer").stdout


@thorough
def test_tsetse_follows_the_catches_to_which_its_authors_fitted_it():
    folder = SHARED / "field-data" / "tsetse"
    if not folder.is_dir():
        pytest.skip("the tsetse catches are not beside the project")

    def by_month(file, date, column):
        table = pd.read_csv(folder / file)
        return table[column].groupby(pd.to_datetime(table[date], dayfirst=True).dt.to_period("M")).mean().dropna()

    temps = by_month("data_bioassay_temps.csv", "Date", "MeanC")
    catches = by_month("data_bioassay_counts.csv", "Mon-yr", "Mean")
    months = np.concatenate([np.tile(temps["1960"], 5), temps])
    scenario = pestabm.load("tsetse").set(
        {"parameters.temp": {"times": [30.0 * month for month in range(len(months))], "values": months.tolist()}},
        duration=30 * len(months),
        output_every=30,
    )
    females = pestabm.run(scenario, "ode").mean()[["young", "adult"]].sum(axis=1).values[60:-1]
    assert pd.Series(females, temps.index).corr(catches) == pytest.approx(0.87, abs=0.005)


@pytest.mark.parametrize(
    ("name", "competitiveness"), [("aedes_albopictus", 0.9), ("aedes_polynesiensis", 1), ("drosophila_suzukii", 0.6)]
)
def test_egg_sterility_settles_at_the_sterile_males_share_of_matings(name, competitiveness):
    scenario = pestabm.load(name).set(action=[{"kind": "release", "species": "sterile", "rate": "0.1 * male"}])
    if name == "drosophila_suzukii":
        scenario = scenario.set(residual_fertility=0)
    end = pestabm.run(scenario.set(duration=2000), "ode").mean().iloc[-1]
    odds = competitiveness * end["sterile_to_wild"]
    assert odds > 0.1 and end["egg_sterility"] == pytest.approx(odds / (1 + odds), rel=1e-5)


def test_a_listed_model_shows_its_curves_and_outputs_and_what_its_species_are():
    listed = invoke("list", "aedes_albopictus").output
    assert all(text in listed for text in ("4.1957", "all_females", "larvae and pupae"))
