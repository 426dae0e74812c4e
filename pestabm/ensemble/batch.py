"""Running one batch of a job's replicates.

Those that have drawn different values run side by side where the engine can, and else one by one. A replicate gives the
same numbers either way.
"""

from collections.abc import Callable, Sequence

import numpy as np

from pestabm.engines import register
from pestabm.engines.driver import simulate
from pestabm.engines.recording import Recording
from pestabm.engines.system import System
from pestabm.ensemble.job import Job
from pestabm.errors import InputError, MachineError, located
from pestabm.scenario.cases import drawn_cases


def run_batch(
    job: Job, replicates: range, tick: Callable[[float], None] = lambda share: None, threads: int = 1
) -> Recording:
    register(job.traits)  # another process may not know an engine that was added from outside
    replicates = range(job.first + replicates.start, job.first + replicates.stop)
    options = {**job.options, "threads": threads} if job.traits.takes_threads else job.options

    def run(system: System, rows: Sequence[int], tick: Callable[[float], None]) -> Recording:
        return simulate(system, job.engine, job.seed, rows, keep_maps=job.keep_maps, tick=tick, options=options)

    if not job.scenario.uncertainty:
        return run(job.system, replicates, tick)
    cases, alone = drawn_cases(job.scenario, job.seed, replicates), list(range(len(replicates)))
    batch = Recording(job.system.scenario, len(job.system.reactions), len(replicates), job.keep_maps)
    if job.shares_batches:
        try:
            batch = run(job.system.for_cases(cases), replicates, tick)
        except MachineError:
            raise
        except InputError:  # alone, the replicate that is at fault will say so
            pass
        else:
            stopped = np.flatnonzero(~np.isnan(batch.replicates["runaway_time"])).tolist()
            alone = [] if job.stochastic else stopped  # see `DensitiesSideBySide`
            batch.forget_firings(alone)
    names = [reaction.name for reaction in job.system.reactions]
    for done, row in enumerate(alone):
        with located(f"replicate {replicates[row]}, which drew {cases.in_words(row)}"):
            system = System(cases.scenario_of(row), job.ceiling)
            single = run(system, [replicates[row]], lambda share, done=done: tick((done + share) / len(alone)))  # type: ignore[misc]
        # A value at its very end can take a reaction away, as an effectiveness of 1 leaves no insect to be lost.
        fired = dict(zip((reaction.name for reaction in system.reactions), single.replicates["events"][0], strict=True))
        single.replicates["events"] = np.array([[fired.get(name, 0.0) for name in names]])
        batch.absorb(single, row)
    return batch
