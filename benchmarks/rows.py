"""The rows of the table. Each takes whether to run at a tiny size, which tests the command and measures nothing."""

from collections.abc import Callable, Iterator
from functools import cache
from time import perf_counter, process_time
from typing import Any

import numpy as np

import pestabm
from benchmarks.allocation import allocation
from benchmarks.fitting import posterior, posterior_weather, recapture
from benchmarks.frames import frames_a_second
from benchmarks.mosquito import mosquito
from benchmarks.peers import PEERS, rebop
from benchmarks.processes import run_apart, seconds_in_turn
from benchmarks.release import RELEASE, ode_beside_release
from benchmarks.timing import SEED, Line, Timing, disagreement, our_agents, ours, timed
from pestabm import Scenario
from pestabm.engines.driver import simulate
from pestabm.engines.system import System
from pestabm.model.definition import Model

_AGENT_STEP = 0.1  # about what the automatic step picks for lotka_volterra
# Per day, of an individual in lotka_volterra: a first-order step biases a mean by about rate × step.
_FASTEST_RATE = 0.5


def _mixed(model: str, duration: float, area: float = 100, **keys: Any) -> Scenario:
    return pestabm.load(model).set(area=area, duration=duration, output_every=min(1, duration), **keys)


def _grid(side: int, duration: float, cell_size: float = 2, **keys: Any) -> Scenario:
    """lotka_volterra; in cells of 2 m an individual hops once a day."""
    cells = {"rows": side, "columns": side, "cell_size": cell_size, "edge": "wrap"}
    dispersal = {"prey": 1, "predator": 1}
    return _mixed("lotka_volterra", duration, **keys).set(field=cells, dispersal=dispersal, map_every=duration)


@cache
def _peers(model: str, quick: bool) -> tuple[Scenario, Timing, dict[str, Timing]]:
    scenario = _mixed(model, 4 if quick else 100)
    runs = 10 if quick else {"crop_pest_enemy": 10, "lotka_volterra": 50}[model]
    timings = {name: timed(build(scenario), runs) for name, build in PEERS.items()}
    return scenario, ours(scenario, "gillespie", 64 if quick else 256), timings


def _against_peers(work: str, own: Timing, ensemble: Timing, peers: dict[str, Timing]) -> Line:
    ratios = ", ".join(f"{peer.seconds / own.seconds:,.1f} × {name}" for name, peer in peers.items())
    costs = ", ".join(
        f"{name} {1e9 * it.seconds / ensemble.events:,.1f}" for name, it in {"ours": own, **peers}.items()
    )
    gaps = [gap for name, peer in peers.items() for gap in disagreement(name, peer.totals, ensemble.totals)]
    return Line(work, f"{ratios} (ns an event: {costs})", gaps)


def crop(quick: bool) -> Iterator[Line]:
    _, own, peers = _peers("crop_pest_enemy", quick)
    yield _against_peers("exact ensemble, crop_pest_enemy, area 100, 100 days", own, own, peers)


def lotka(quick: bool) -> Iterator[Line]:
    _, own, peers = _peers("lotka_volterra", quick)
    yield _against_peers("exact ensemble, lotka_volterra, area 100, 100 days", own, own, peers)


def single(quick: bool) -> Iterator[Line]:
    scenario, ensemble, peers = _peers("crop_pest_enemy", quick)
    own = ours(scenario, "gillespie", 2 if quick else 20, batch=1)
    yield _against_peers("one exact run of crop_pest_enemy", own, ensemble, peers)


def grid(quick: bool) -> Iterator[Line]:
    days = 0.2 if quick else 5
    scenario = _grid(10, days)
    small = ours(scenario, "gillespie", 50)
    peer = {"rebop": timed(rebop(scenario), 3)}
    yield _against_peers("exact, lotka_volterra, 10 × 10 cells of 4 m², dispersal", small, small, peer)
    large = ours(_grid(20 if quick else 100, days), "gillespie", 1)
    growth = (large.seconds / large.events) / (small.seconds / small.events)
    measured = f"{growth:.2f} × the cost ({1e9 * large.seconds / large.events:,.1f} ns an event)"
    yield Line("the same on 100 × 100 cells, per event", measured)


def agents(quick: bool) -> Iterator[Line]:
    from benchmarks.plain_mesa import plain_mesa

    side, days = (3, 1) if quick else (18, 4)
    fields = {"well mixed": _mixed("lotka_volterra", days, 4 * side**2), "grid with dispersal": _grid(side, days)}
    for name, scenario in fields.items():
        scenario = scenario.set({"agents.step": _AGENT_STEP})
        own, plain = our_agents(scenario, 2), plain_mesa(scenario, _AGENT_STEP, 1)
        exact = ours(scenario, "gillespie", 50).totals
        gaps = disagreement("agents", own.totals, exact)
        gaps += disagreement("plain Mesa", plain.totals, exact, _FASTEST_RATE * _AGENT_STEP)
        ratio, fewest = plain.seconds / own.seconds, own.totals.sum(axis=2).min()
        measured = (
            f"{ratio:.1f} × plain Mesa ({own.seconds:.2f} s against {plain.seconds:.2f} s; {fewest:,.0f} or more alive)"
        )
        yield Line(f"agents, 40,000 or more, {name}", measured, gaps)


def million(quick: bool) -> Iterator[Line]:
    used = run_apart(_grid(4 if quick else 75, 0.5), "agents", 1)
    measured = f"{used.gigabytes:.2f} GB ({used.fewest:,.0f} or more alive)"
    yield Line("a million live agents", measured)


def leap(quick: bool) -> Iterator[Line]:
    scenario = _grid(3, 2 if quick else 50, cell_size=15)
    exact, leaping = ours(scenario, "gillespie", 8 if quick else 40), ours(scenario, "leap", 20 if quick else 400)
    ratio, expected = exact.seconds / leaping.seconds, exact.totals.mean(axis=0)
    gap = np.abs(leaping.totals.mean(axis=0) / expected - 1).max()
    error = (exact.totals.std(axis=0, ddof=1) / expected).max() / np.sqrt(len(exact.totals))
    fewest = expected.sum(axis=1).min() / scenario.field.cells
    yield Line(
        "leap, 5,000 or more a cell",
        f"{ratio:,.1f} × gillespie, means within {gap:.2%} (standard error up to {error:.2%}; {fewest:,.0f} or more a cell)",
        disagreement("leap", leaping.totals, exact.totals, 0.01),
    )


def landscape(quick: bool) -> Iterator[Line]:
    side = 10 if quick else 500
    scenario = pestabm.load("sterile_insect").set(
        duration=8 if quick else 120,
        field={"rows": side, "columns": side, "cell_size": 10},
        initial={"plant": 25, "fertile": 10},
        dispersal={"fertile": 1.5, "sterile": 3, "enemy": 4},
        action=[{"kind": "release", "species": "sterile", "density": 10, "start": 0, "every": 7}],
    )
    used = run_apart(scenario, "leap", 1, workers=2)
    yield Line(
        "leap, 500 × 500 cells, a billion individuals, 120 days, on two cores",
        f"{used.seconds:.0f} s, {used.gigabytes:.2f} GB ({used.fewest:.2g} to {used.most:.2g} individuals)",
    )


def workers(quick: bool) -> Iterator[Line]:
    days = 0.01 if quick else 1
    loads = {
        "gillespie": (_mixed("crop_pest_enemy", 100 * days), 16 if quick else 256),
        "leap": (_grid(20, 100 * days, cell_size=15), 4 if quick else 96),
        "agents": (_mixed("lotka_volterra", 100 * days), 2 if quick else 16),
    }
    for engine, (scenario, replicates) in loads.items():
        pestabm.run(scenario.set(duration=days), engine, replicates, SEED, workers=1)
        times, totals = [], []
        for count in (1, 2) * (1 if quick or engine == "agents" else 3):  # short runs are the noisiest
            started = perf_counter()
            totals.append(pestabm.run(scenario, engine, replicates, SEED, workers=count).data["total"].values)
            times.append(perf_counter() - started)
        seconds = np.median(np.reshape(times, (-1, 2)), axis=0)
        ratio = seconds[0] / seconds[1]
        gaps = [] if np.array_equal(totals[0], totals[1]) else [f"{engine}: two workers changed the numbers"]
        measured = f"{ratio:.2f} × one ({seconds[0]:.1f} s, then {seconds[1]:.1f} s)"
        yield Line(f"two workers, {engine}", measured, gaps)


def startup(quick: bool) -> Iterator[Line]:
    small_run = ("run", "lotka_volterra", "--engine", "gillespie", "--replicates", "20", "--seed", "1")
    commands = [("-m", "pestabm", "--help"), ("-m", "pestabm", *small_run), ("-c", "import numpy, pandas")]
    helping, running, importing = seconds_in_turn(commands, 1 if quick else 7)
    yield Line("start-up, --help", f"{helping:.2f} s")
    measured = f"{running / importing:.1f} × import numpy, pandas ({running:.2f} s against {importing:.2f} s)"
    yield Line("start-up, a small cached run", measured)


def memory(quick: bool) -> Iterator[Line]:
    scenario = _grid(4 if quick else 50, 1).set(map_every=0.02, initial={"prey": 8, "predator": 4})
    few, many = (run_apart(scenario, "gillespie", replicates).gigabytes for replicates in (100, 1000))
    kept = 1000 * len(scenario.map_times) * len(scenario.species) * scenario.field.cells * 8 / 1e9
    measured = f"{few:.3f} GB, then {many:.3f} GB (every map would add {kept:.3f} GB)"
    yield Line("memory, 50 × 50 cells, 100 then 1,000 replicates", measured)


def app(quick: bool) -> Iterator[Line]:
    side = 10 if quick else 100
    scenario = pestabm.load("paddy_invasion").set(rows=side, columns=side, duration=10 if quick else 120)
    rate = frames_a_second(scenario)
    yield Line("the app, playing 100 × 100 cells in Chromium", f"{rate:.1f} frames a second")


def ode(quick: bool) -> Iterator[Line]:
    for years, cells in ((3, 1), (10, 1), (1, 500)):
        (seconds, error), (old_seconds, old_error) = ode_beside_release(10 if quick else 365 * years, cells)
        ratio = old_seconds / seconds
        yield Line(
            f"ode, sterile_insect, {years} year(s) of daily weather, {cells} cell(s)",
            f"{ratio:,.1f} × commit {RELEASE}: {seconds:.3f} s against {old_seconds:.2f} s; "
            f"errors {error:.1g} and {old_error:.1g}",
        )


def _life_cycle(shape: int) -> Scenario:
    """Eggs, larvae and pupae of 4, 12 and 7 days, with deaths in each, and adults that lay.

    Sites for eggs are limited and it starts at rest, so that every shape has about as many insects and events.
    """
    ends = {"egg": ("larva", 4), "larva": ("pupa", 12), "pupa": ("adult", 7)}
    processes: list[dict[str, Any]] = [
        {"name": "laying", "rate": "16 * adult / (4 + adult)", "change": {"egg": 1}, "actor": "adult"},
        {"name": "adult death", "rate": "0.12 * adult", "change": {"adult": -1}},
    ]
    for stage, (following, days) in ends.items():
        change = {stage: -1, following: 1}
        processes.append({"name": f"{stage} ends", "rate": f"{stage} / {days}", "change": change, "shape": shape})
        processes.append({"name": f"{stage} death", "rate": f"0.02 * {stage}", "change": {stage: -1}})
    species = {"egg": 56, "larva": 136, "pupa": 70, "adult": 83}
    model = Model({"format": 1, "species": species, "process": processes})
    return Scenario({"format": 1, "model": "life_cycle.toml", "duration": 100, "field": {"area": 100}}, model)


def stages(quick: bool) -> Iterator[Line]:
    cells = {"field": {"rows": 10, "columns": 10, "cell_size": 1}, "dispersal": {"adult": 0.25}}
    for engine, replicates in (("ode", 1), ("gillespie", 128), ("leap", 128), ("agents", 1)):
        for name, keys in (("well mixed", {}), ("10 × 10 cells", cells)):
            runs, seconds, events, gaps = 2 if quick else replicates // 16 if keys else replicates, [], [], []
            for shape in (1, 10):
                scenario = _life_cycle(shape).set({**keys, "duration": 2 if quick else 100})
                pestabm.run(scenario.set(duration=1), engine, max(runs, 1), SEED, workers=1)
                times = []
                for _ in range(1 if quick else 3):
                    started = perf_counter()
                    data = pestabm.run(scenario, engine, max(runs, 1), SEED, workers=1).data
                    times.append(perf_counter() - started)
                totals = data["total"].values
                seconds.append(min(times))
                events.append(data["events"].values.sum())
                if len(totals) > 2 and not keys:  # in small cells, crowding differs from the ODE's
                    gaps += disagreement(engine, totals, ours(scenario, "gillespie", 64).totals, 0.01)
            ratio = seconds[1] / seconds[0]
            measured = f"{ratio:.1f} × the cost at shape 1 ({seconds[1]:.3f} s against {seconds[0]:.3f} s)"
            measured += f", for {events[1] / events[0]:.2f} × the events"
            work = f"three stages at shape 10, {engine}, {name}"
            yield Line(work, measured, gaps)


def draws(quick: bool) -> Iterator[Line]:
    known = _mixed("lotka_volterra", 2 if quick else 100)
    # Narrow, so that both fire about as many events.
    unknowns = {name: {"median": it.value, "factor": 1.2} for name, it in known.parameters.described.items()}
    scenarios = known, known.set(uncertain=unknowns | {"initial.prey": {"low": 28, "high": 36}})
    costs = [np.inf, np.inf]
    for _ in range(1 if quick else 4):  # the first compiles
        results = []
        for side, scenario in enumerate(scenarios):
            started = process_time()
            results.append(pestabm.run(scenario, "gillespie", 8 if quick else 1024, SEED, workers=1))
            costs[side] = min(costs[side], (process_time() - started) / results[-1].data["events"].values.sum())
    alone = simulate(System(results[1].cases.scenario_of(5)), "gillespie", SEED, [5]).replicates["total"][0]
    gaps = [] if np.array_equal(alone, results[1].data["total"][5]) else ["a replicate differs from its run alone"]
    ratio = costs[1] / costs[0]
    measured = f"{ratio:.2f} × the cost with none ({1e9 * costs[1]:.2f} ns an event against {1e9 * costs[0]:.2f})"
    yield Line("exact ensemble, lotka_volterra, five values drawn", measured, gaps)


def odds(quick: bool) -> Iterator[Line]:
    """town_quarter's weather and unknowns, on 20 ha that no mosquito enters."""
    release = {"kind": "release", "species": "sterile", "density": 6000, "start": 0, "every": 7}
    settings = {".field": {"area": 200_000}, ".dispersal": None, ".variants": None, ".ode": None, ".action": [release]}
    scenario = pestabm.load("town_quarter").set(settings, duration=14 if quick else 730)
    question: dict[str, Any] = {
        "goal": "final_suppression > 0.05" if quick else "eradicated",
        "chance": 0.5 if quick else 0.95,
    }
    for engine in ("ode", "leap"):
        pestabm.run(scenario.set(duration=7), engine, 8, SEED)
        started = perf_counter()
        plan = pestabm.optimize(
            scenario,
            engine,
            8 if quick else None,
            SEED,
            workers=2,
            smallest={"action.1.density": [0, 64_000]},
            **question,
        )
        seconds = perf_counter() - started
        measured = f"{seconds:.0f} s ({plan.objective:,.0f} a hectare each week, from {plan.to_dict()['replicates']} runs each)"
        work = f"the least release at 95%, well-mixed tiger mosquito, two years, {engine}, on two cores"
        yield Line(work, measured)


ROWS: dict[str, Callable[[bool], Iterator[Line]]] = {
    row.__name__: row
    for row in (
        ode,
        crop,
        lotka,
        single,
        grid,
        agents,
        million,
        leap,
        mosquito,
        stages,
        draws,
        odds,
        allocation,
        posterior,
        posterior_weather,
        recapture,
        landscape,
        workers,
        startup,
        memory,
        app,
    )
}
