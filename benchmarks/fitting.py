"""The rows that time a fit. Their counts are drawn from the `ode` engine's answer for known values."""

import datetime
from collections.abc import Iterator, Mapping
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

import pestabm
from benchmarks.timing import SEED, Line
from pestabm import Scenario
from pestabm.io.attachments import Attachments

_DISPERSION = 10
_START = datetime.date(2024, 1, 1)


def _scattered(expected: np.ndarray) -> np.ndarray:
    return np.random.default_rng(SEED).negative_binomial(_DISPERSION, _DISPERSION / (_DISPERSION + expected))


def _line(work: str, truth: Mapping[str, float], counts: Any, scenario: Scenario, **options: Any) -> Line:
    held = dict(zip(scenario.species, scenario.starting_density().mean(axis=1), strict=True))
    pestabm.fit(counts, scenario, "poisson", free=[], fix=held, effort=options.get("effort"))  # compiles
    started = perf_counter()
    best = pestabm.fit(counts, scenario, "negative_binomial", workers=2, **options).best
    seconds, intervals = perf_counter() - started, {name: best.estimates[name].interval for name in truth}
    right = sum((low or 0) <= truth[name] <= (high or np.inf) for name, (low, high) in intervals.items())
    measured = f"{seconds:.1f} s; {right} of {len(truth)} intervals hold the truth"
    if best.sampler:
        measured += f"; R-hat {best.sampler['r_hat']:.2f}, {best.sampler['effective_draws']:,.0f} independent draws"
        measured += "" if best.sampler["converged"] else "; it did not converge"
    return Line(f"{work}, on two cores", measured)


def _mosquito_season(weeks: int) -> Scenario:
    days = np.arange(7 * weeks + 1)
    weather = {"date": pd.date_range(_START, periods=len(days)), "temp": 25 + 3 * np.sin(days / 40) + np.sin(days)}
    record = pd.DataFrame(weather | {"rain": 24.0 * (days % 9 == 0), "humidity": 75}).to_csv(index=False)
    release = {"kind": "release", "species": "sterile", "density": 9000, "start": 7 * (weeks // 3), "every": 7}
    document = {"format": 1, "model": "aedes_albopictus", "duration": 7 * weeks, "output_every": 7, "action": [release]}
    document["weather"] = {"start": _START, "file": "weather.csv"}
    model = pestabm.load("aedes_albopictus").model
    return Scenario(document, model, "season", Attachments((), {"weather.csv": record.encode()}))


def posterior(quick: bool) -> Iterator[Line]:
    scenario = pestabm.load("lotka_volterra").set(duration=140, output_every=7)
    truth = {name: each.value for name, each in scenario.parameters.described.items()} | {"prey": 32.0}
    truth = dict(list(truth.items())[: 1 if quick else None])
    means = pestabm.run(scenario, "ode").mean()
    counts = pd.DataFrame({"day": means.index} | {name: _scattered(means[name]) for name in scenario.species})
    keys = [f"initial.{name}" if name in scenario.species else name for name in truth]
    prior = {key: {"median": 1.2 * value, "factor": 2} for key, value in zip(keys, truth.values(), strict=True)}
    work = "posterior of 5 unknowns, lotka_volterra, 20 weeks of counts"
    yield _line(work, truth, counts, scenario.set(uncertain=prior), posterior=True)


def posterior_weather(quick: bool) -> Iterator[Line]:
    scenario = _mosquito_season(8 if quick else 26)
    truth = {"beta": 0.6, "K_max": 7000.0, "H_0": 150.0, "female": 2500.0, "action.1.effectiveness": 0.7}
    prior = {
        "beta": {"low": 0.1, "high": 1},
        "K_max": {"median": 10000, "factor": 3},
        "H_0": {"low": 20, "high": 290},
        "initial.female": {"median": 5000, "factor": 5},
        "action.1.effectiveness": {"low": 0.2, "high": 1},
    }
    means = pestabm.run(scenario.set(dict(zip(prior, truth.values(), strict=True))), "ode").mean()
    counts = {"day": means.index, "hectares": 0.01} | {
        name: _scattered(0.01 * means[name]) for name in ("female", "sterile")
    }
    if quick:
        truth, prior = {"beta": truth["beta"]}, {"beta": prior["beta"]}
    work = "posterior of 5 unknowns, aedes_albopictus, 26 weekly counts under daily weather and releases"
    yield _line(work, truth, pd.DataFrame(counts), scenario.set(uncertain=prior), effort="hectares", posterior=True)


def recapture(quick: bool) -> Iterator[Line]:
    side = 4 if quick else 20
    centre = {"shape": "points", "at": [25 * side + 25, 25 * side + 25]}
    scenario = pestabm.load("aedes_polynesiensis").set(
        duration=3 if quick else 14,
        field={"rows": side, "columns": side, "cell_size": 50, "edge": "open"},
        dispersal={"sterile": 1800},
        action=[
            {"kind": "release", "species": "sterile", "number": 20000, "at": 0, "where": centre},
            {"kind": "trap", "catch": {"sterile": 30}, "where": {"shape": "grid", "spacing": 100}, "every": 1},
        ],
    )
    truth = {"dispersal.sterile": 1800.0, "action.2.catch.sterile": 30.0, "mu_S": scenario.parameters.at(0)["mu_S"]}
    catches = pestabm.run(scenario, "ode").catches()
    counts = catches[["time", "x", "y"]].assign(sterile=_scattered(catches["caught_sterile"]))
    bound = {name: (value / 10, value * 5) for name, value in truth.items()}
    work = "recapture fit of 3 unknowns, aedes_polynesiensis, 20 × 20 cells, 100 traps read on 14 days"
    yield _line(work, truth, counts, scenario, bound=bound, free=[])
