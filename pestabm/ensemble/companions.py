"""The untreated field and the ODE, which go with every run."""

from dataclasses import replace

from pestabm.ensemble.job import Job

_ODE_OVERLAY_CELLS = 10_000  # on more, the ODE would take longer than the run that it is drawn beside


def companion_jobs(job: Job) -> dict[str, Job]:
    """The runs that the summary and the report set beside this one."""
    jobs = {}
    if job.scenario.actions:
        jobs["untreated"] = replace(
            job, scenario=job.scenario.untreated(), keep_maps=False, label="the untreated field"
        )
    if job.engine != "ode" and job.scenario.field.cells <= _ODE_OVERLAY_CELLS:
        # A rate can be sound for whole individuals and not for fractions, and that must not spoil the run.
        plain = job.scenario.set({".agents": None}) if job.scenario.file.agents.exclusive else job.scenario
        jobs["ode"] = Job(plain, "ode", 1, job.seed, optional=True)
    return jobs
