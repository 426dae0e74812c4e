"""rebop, libRoadRunner, GillesPy2 and a plain C program, each set up from one of our scenarios."""

import ctypes
import os
import shutil
import subprocess
import sysconfig
import tempfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from timeit import repeat

import numpy as np

import pestabm
from benchmarks.timing import SEED, Simulator
from pestabm import Scenario
from pestabm.errors import require_extra
from pestabm.model.tape import Tape


@dataclass(frozen=True)
class _Term:
    """A number times a product of factors, each a count's name or a bracketed expression."""

    scale: float
    factors: tuple[str, ...] = ()

    def __str__(self) -> str:
        number = [np.format_float_positional(self.scale, trim="0")]
        return " * ".join([*number, *self.factors] if self.scale != 1 or not self.factors else self.factors)

    @property
    def mass_action(self) -> bool:
        """A square is not: the peers would read it as x(x − 1)."""
        return all(factor.isidentifier() for factor in self.factors) and len(set(self.factors)) == len(self.factors)


_TERMS = {
    "number": _Term,
    "mul": lambda a, b: _Term(a.scale * b.scale, a.factors + b.factors),
    "div": lambda a, b: (
        _Term(a.scale, (*a.factors[:-1], f"({(a.factors or ['1.0'])[-1]} / ({b}))"))
        if b.factors
        else _Term(a.scale / b.scale, a.factors)
    ),
    "add": lambda a, b: _Term(1.0, (f"({a} + {b})",)) if a.factors or b.factors else _Term(a.scale + b.scale),
}


def _name(species: int, cell: int) -> str:
    return f"s{species}c{cell}"


def _reactions(scenario: Scenario) -> Iterator[tuple[_Term, dict[str, int]]]:
    """Each process and hop in each cell, as a propensity with its constants folded, and a change of counts."""
    model, units = scenario.model, scenario.cell_units
    tape = Tape.of([process.rate for process in model.processes], model.formulas)
    parameters = {name: _Term(value) for name, value in scenario.parameters.at(0).items()}
    for cell in range(scenario.field.cells):
        names = {name: _name(species, cell) for species, name in enumerate(scenario.species)}
        densities = {name: _Term(1 / units, (count,)) for name, count in names.items()}
        for process, rate in zip(model.processes, tape.evaluate(parameters | densities, _TERMS), strict=True):
            yield _Term(rate.scale * units, rate.factors), {names[name]: step for name, step in process.change.items()}
        for species, direction in np.argwhere(scenario.hop_rates):
            here, there = _name(species, cell), _name(species, scenario.field.neighbours[cell, direction])
            if here != there:
                yield _Term(float(scenario.hop_rates[species, direction]), (here,)), {here: -1, there: 1}


def _start(scenario: Scenario) -> dict[str, int]:
    counts = scenario.starting_density() * scenario.cell_units
    return {_name(*place): round(count) for place, count in np.ndenumerate(counts)}


def rebop(scenario: Scenario) -> Simulator:
    require_extra("rebop", "bench")
    from rebop import Gillespie

    system, start, rng = Gillespie(), _start(scenario), np.random.default_rng(SEED)
    for rate, change in _reactions(scenario):
        taken = Counter(rate.factors) if rate.mass_action else -Counter(change)
        given = list((taken + Counter(change)).elements())
        system.add_reaction(rate.scale if rate.mass_action else str(rate), list(taken.elements()), given)
    solver = system.gillespie  # the wrapper would spend time on an xarray Dataset for every run
    solver.set_init(start)

    def trial(sparse: bool) -> float:
        return min(repeat(lambda: solver.run(horizon, 1, params={}, seed=SEED, sparse=sparse), number=1, repeat=3))

    horizon, steps = scenario.duration / scenario.field.cells, len(scenario.times) - 1
    sparse = min((True, False), key=trial)  # left to itself, it takes the far slower form for a grid

    def once() -> np.ndarray:
        _, counts = solver.run(scenario.duration, steps, params={}, seed=int(rng.integers(2**63)), sparse=sparse)
        by_cell = np.array([counts[name] for name in start]).reshape(len(scenario.species), scenario.field.cells, -1)
        return by_cell.sum(axis=1).T

    return lambda replicates: np.array([once() for _ in range(replicates)], float)


def roadrunner(scenario: Scenario) -> Simulator:
    require_extra("roadrunner", "bench")
    from roadrunner import RoadRunner

    solver = RoadRunner(pestabm.export(scenario).sbml)
    solver.setIntegrator("gillespie")
    solver.integrator.seed, solver.integrator.variable_step_size = SEED, False
    solver.timeCourseSelections = scenario.species

    def once() -> np.ndarray:
        solver.reset()
        return np.array(solver.simulate(0, scenario.duration, len(scenario.times)))

    return lambda replicates: np.array([once() for _ in range(replicates)])


def gillespy2(scenario: Scenario) -> Simulator:
    require_extra("gillespy2", "bench")
    import gillespy2 as library

    os.environ["PATH"] = sysconfig.get_path("scripts") + os.pathsep + os.environ.get("PATH", "")  # for scons
    model, start = library.Model(name="benchmark"), _start(scenario)
    model.add_species([library.Species(name=name, initial_value=count) for name, count in start.items()])
    for number, (rate, change) in enumerate(_reactions(scenario)):
        taken, given = dict(-Counter(change)), dict(+Counter(change))
        model.add_reaction(
            library.Reaction(name=f"r{number}", reactants=taken, products=given, propensity_function=str(rate))
        )
    model.timespan(scenario.times)
    solver = library.SSACSolver(model=model)

    def run(replicates: int) -> np.ndarray:
        paths = solver.run(number_of_trajectories=replicates, seed=SEED)
        return np.array([np.column_stack([path[name] for name in start]) for path in paths])

    return run


def plain_c(scenario: Scenario) -> Simulator:
    """`direct_method.c`, with this model's propensities and changes written into it."""
    compiler = shutil.which(os.environ.get("CC", "cc"))
    if compiler is None:
        raise RuntimeError("the C baseline needs a C compiler: install gcc or clang, or name one in the variable CC")
    start, reactions = _start(scenario), list(_reactions(scenario))
    places = {name: place for place, name in enumerate(start)}
    changes = ", ".join("{" + ", ".join(str(change.get(name, 0)) for name in start) + "}" for _, change in reactions)
    model = [
        f"enum {{ SPECIES = {len(start)}, REACTIONS = {len(reactions)} }};",
        f"static const double START[SPECIES] = {{{', '.join(map(str, start.values()))}}};",
        f"static const double CHANGE[REACTIONS][SPECIES] = {{{changes}}};",
        "static inline void propensities(const double *x, double *a) {",
        *(f"    const double {name} = x[{place}];" for name, place in places.items()),
        *(f"    a[{number}] = {rate};" for number, (rate, _) in enumerate(reactions)),
        "}",
    ]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.h").write_text("\n".join(model))
        program, library = Path(__file__).with_name("direct_method.c"), str(Path(folder, "direct_method.so"))
        options = ["-O3", "-march=native", "-shared", "-fPIC", "-I", folder]
        subprocess.run([compiler, *options, program, "-o", library, "-lm"], check=True)
        simulate = ctypes.CDLL(library).simulate
    simulate.argtypes, simulate.restype = [ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p], None
    words, times = np.random.default_rng(SEED).bit_generator.random_raw(4), np.array(scenario.times, float)

    def run(replicates: int) -> np.ndarray:
        counts = np.empty((replicates, len(times), len(start)))
        for path in counts:
            simulate(words.ctypes.data, times.ctypes.data, len(times), path.ctypes.data)
        return counts

    return run


PEERS = {"C": plain_c, "rebop": rebop, "libRoadRunner": roadrunner, "GillesPy2": gillespy2}
