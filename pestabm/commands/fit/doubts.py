"""What a reader must know before trusting a fit."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
from scipy import special

from pestabm.commands.fit.criteria import Criterion
from pestabm.commands.fit.estimates import LOOSE_FACTOR, Estimate, Optimum, widen
from pestabm.commands.fit.likelihoods import NOTHING
from pestabm.commands.fit.sampling import Sample, prior_of
from pestabm.commands.fit.score import FINE
from pestabm.commands.fit.unknowns import DISPERSION, Unknown, counts_of
from pestabm.scenario.definition import Scenario
from pestabm.scenario.meanings import short_name
from pestabm.wording import counted, number, percent

_FAR_ABOVE = 5  # times the largest count
_RARE = 0.002  # the chance that one check of the counts' scatter raises a false alarm
_PRIOR_TAILS = [0.005, 0.995]
_LITTLE_LEARNT = 0.75  # the share of the prior that the posterior's interval still holds

Warnings = dict[str, list[str]]  # each with the names of the unknowns that it concerns


def called(scenario: Scenario, name: str) -> str:
    return f"starting {name}" if name in scenario.species else short_name(scenario, name)


def about_fit(best: Optimum, curves: Mapping[str, np.ndarray]) -> list[str]:
    """Those that concern every unknown. `curves` are the fitted ones."""
    criterion = best.loss.criterion
    return (
        _about_counts(criterion)
        + _about_curves(best, curves)
        + (_about_scatter(best) if criterion.is_likelihood else [])
    )


def about_estimates(scenario: Scenario, best: Optimum, futile: Collection[str]) -> Warnings:
    """`futile` names those that wider bounds did not help."""
    unknowns, warnings = [each for each in best.loss.unknowns if each.name != DISPERSION], {}
    estimates = {each.name: best.estimates[each.name] for each in unknowns}
    bounded = [each for each in unknowns if each.name not in futile and _only_cut_off(estimates[each.name])]
    excused = {each.name for each in bounded}
    if loose := [name for name, each in estimates.items() if not each.pinned and name not in excused]:
        warnings[
            f"The counts cannot pin {', '.join(called(scenario, name) for name in loose)}: values up to a bound, or "
            f"{LOOSE_FACTOR} times apart, fit about as well. Add counts, fix what you know, or choose a few values with --free."
        ] = loose
    if edges := [name for name, each in estimates.items() if each.on_bound]:
        places = ", ".join(f"{called(scenario, name)} = {number(estimates[name].value)}" for name in edges)
        text = f"The fit ends on a bound, at {places}. There the bound decides, not the counts."
        if any(name in futile and estimates[name].value for name in edges):
            text += " Wider bounds fit no clearly better; --bound sets your own."
        warnings[text] = edges
    for each in unknowns:
        estimate = estimates[each.name]
        if each.name not in futile and any(estimate.cut_off):
            warnings[_about_bound(called(scenario, each.name), each, estimate)] = [each.name]
    return warnings


def _only_cut_off(estimate: Estimate) -> bool:
    """Whether the estimate would count as pinned, if its interval ended at the one bound that cuts it off."""
    low, high = (estimate.bounds[end] if estimate.cut_off[end] else estimate.interval[end] for end in (0, 1))
    return sum(estimate.cut_off) == 1 and replace(estimate, interval=(low, high)).pinned


def _about_bound(name: str, unknown: Unknown, estimate: Estimate) -> str:
    low, high = widen(*estimate.bounds, *estimate.cut_off, 10)
    ends = " and ".join(number(bound) for bound, cut in zip(estimate.bounds, estimate.cut_off, strict=True) if cut)
    return (
        f"The interval of {name} is cut off at {ends} by {unknown.origin}. "
        f"If values beyond that are possible, fit again with --bound {unknown.name}={low:g}:{high:g}."
    )


def _about_counts(criterion: Criterion) -> list[str]:
    warnings = []
    if absent := [name for name in criterion.species if (seen := counts_of(criterion, name)).size and not seen.any()]:
        warnings.append(
            f"Every count of {', '.join(absent)} is 0, so the counts say nothing of the rates of such a species. "
            "Check the columns, and leave a cell empty where nothing was counted."
        )
    if swamped := criterion.swamped():
        warnings.append(
            f"The counts of {', '.join(swamped)} hardly move the score. Raise their --weight, or use 'relative'."
        )
    return warnings


def _about_curves(best: Optimum, curves: Mapping[str, np.ndarray]) -> list[str]:
    criterion, warnings = best.loss.criterion, []
    if criterion.is_poor(best.score):
        warnings.append("The fit is little or no better than a level line through each species' counts.")
    for name, curve in curves.items() if criterion.table.of_whole_field else ():
        if not (counts := counts_of(criterion, name)).any():
            continue
        peak = float(np.fmax.reduce(curve) / counts.max())
        if peak > _FAR_ABOVE:
            warnings.append(
                f"Between counts, {name} reaches {number(peak, 2)} times its largest count. Check the plot."
            )
        if peak < 1 / _FAR_ABOVE and not criterion.is_likelihood:
            remedy = "'relative' favours small counts" if criterion.power == 1 else "a greater weight may help"
            warnings.append(
                f"The fit misses the peak of {name}, reaching {percent(peak)} of its largest count: {remedy}."
            )
    return warnings


def _about_scatter(best: Optimum) -> list[str]:
    """Whether the counts scatter as the likelihood assumes, since the intervals rest on that."""
    loss, criterion, warnings = best.loss, best.loss.criterion, []
    point = loss.points(best.accepted[:1])
    (expected,) = loss.expected(point, FINE)
    if (impossible := (expected <= NOTHING) & (criterion.counts > 0)).any():
        warnings.append(
            f"The model expects nothing where insects were counted, first on line "
            f"{criterion.table.lines[criterion.rows[impossible][0]]}. Check the starting densities and the releases."
        )
    elif criterion.name == "poisson" and (telling := expected > 0.2).sum() > loss.size:
        # Pearson's statistic, without the counts so unlikely that one insect would decide it.
        means, spare = expected[telling], int(telling.sum()) - loss.size
        excess = float(((criterion.counts[telling] - means) ** 2 / means).sum())
        if excess > spare + (special.chdtri(spare, _RARE) - spare) * np.sqrt(1 + np.mean(0.5 / means)):
            warnings.append(
                f"The counts scatter {number(excess / spare, 2)} times as much as Poisson counts, so the intervals are "
                "too narrow. Use --criterion negative_binomial."
            )
    if criterion.zeros_left_out:
        warnings.append(
            f"'lognormal' cannot score {counted(criterion.zeros_left_out, 'zero count')}, and leaving zeros out makes "
            "low densities look higher. For whole counts, use --criterion negative_binomial."
        )
    dispersion = loss.dispersions(point)
    errors = criterion.counts - expected
    if criterion.scores_zeros:
        errors /= np.sqrt(np.maximum(expected + (0 if dispersion is None else expected**2 / dispersion), 0.2))
    else:
        errors = criterion.residuals(expected)
    if best.score > 1e-6 and _runs_together(criterion, errors):
        warnings.append(
            "The counts stay above or below the model for long spells, so it misses something, and the intervals are "
            "too narrow. Check the plot."
        )
    return warnings


def _runs_together(criterion: Criterion, errors: np.ndarray) -> bool:
    """By the correlation of each time's summed errors with the next time's, within each series at each site."""
    products = []
    for rows in criterion.table.site_rows().values():
        for column in range(len(criterion.species)):
            own = np.isin(criterion.rows, rows) & (criterion.column == column)
            sums = np.bincount(np.unique(criterion.moment[own], return_inverse=True)[1], errors[own])
            products += (sums[1:] * sums[:-1]).tolist()
    return bool(np.sum(products) > special.ndtri(1 - _RARE) * np.sqrt(np.square(products).sum()))


def about_posterior(scenario: Scenario, best: Optimum, estimates: Mapping[str, Estimate]) -> Warnings:
    """`estimates` are the posterior's."""
    warnings, loose = {}, []
    for axis, each in enumerate(best.loss.unknowns):
        if each.name == DISPERSION:
            continue
        shares = prior_of(each).quantile(np.linspace(0.0025, 0.9975, 200))
        low, high = estimates[each.name].interval
        if _excludes_counts(best, axis):
            side = "higher" if best.estimates[each.name].value > prior_of(each).central else "lower"
            warnings[
                f"The prior excludes the counts: they call for a {side} {called(scenario, each.name)} than {each.origin} "
                "allows, so the draws are wrong and too sure. Widen that range, or check the counts' units and the model."
            ] = [each.name]
        elif not estimates[each.name].pinned or ((shares >= low) & (shares <= high)).mean() > _LITTLE_LEARNT:
            loose.append(each.name)
    if loose:
        warnings[
            f"The counts cannot pin {', '.join(called(scenario, name) for name in loose)}: the range that was assumed "
            "beforehand still decides much of the answer. Check that it is honest, or add counts."
        ] = loose
    return warnings


def _excludes_counts(best: Optimum, axis: int) -> bool:
    """Whether the counts alone put the value beyond the prior's tails, or press it against the prior's end.

    That is judged by Rao's score test, which needs no solution beyond the end.
    """
    loss, unknown = best.loss, best.loss.unknowns[axis]
    estimate, prior = best.estimates[unknown.name], prior_of(unknown)
    (low, high), (lowest, highest) = estimate.interval, prior.quantile(_PRIOR_TAILS)
    if prior.kind != "uniform" and ((low is not None and low > highest) or (high is not None and high < lowest)):
        return True
    if not estimate.on_bound or estimate.value == 0:
        return False
    residuals, slopes = loss.linearised(loss.points(best.accepted[0]))
    free = np.array([not best.estimates[each.name].on_bound for each in loss.unknowns])

    def gain(moving: np.ndarray) -> float:
        along = slopes[moving].T
        return float(((along @ np.linalg.lstsq(along, residuals, rcond=1e-4)[0]) ** 2).sum())

    rise = loss.criterion.tolerated(best.score, loss.size) - best.score
    return gain(free | (np.arange(loss.size) == axis)) - gain(free) > 1.5 * rise


def about_sampler(sample: Sample) -> list[str]:
    if sample.converged:
        return []
    return [
        f"The sampler has not converged in {sample.steps:,} steps (R-hat {sample.r_hat:.2f}, about "
        f"{sample.effective_draws:,.0f} independent draws), so the intervals, bands and chances may be wrong. Fit fewer "
        "values, or narrow their ranges."
    ]
