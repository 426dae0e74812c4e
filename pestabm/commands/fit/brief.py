"""Whether a fit can be planned on, for its report; and its tables, which the terminal shows too."""

from collections.abc import Sequence

from pestabm.commands.fit.doubts import called
from pestabm.commands.fit.estimates import Estimate
from pestabm.commands.fit.fitting import Fit
from pestabm.commands.fit.forecast import in_words
from pestabm.results.brief import Brief
from pestabm.results.statistics import CONFIDENCE
from pestabm.scenario.meanings import full_name
from pestabm.wording import counted, joined, number

Table = tuple[list[str], list[list[str]]]
_MOST_HELD = 12  # values that were not fitted: more would bury those that were


def brief_of(fits: Sequence[Fit], criterion: str, counts: int, best_file: str) -> Brief:
    """`fits` are in order of score, and `counts` is how many were fitted."""
    fit = min(fits, key=lambda each: each.rank)
    file = best_file if fit is fits[0] else f"{fit.model}.toml"
    doubt, values = _doubt(fit), counted(len(fit.estimates), "fitted value")
    rank = f", which ranks first of {len(fits)} models" if len(fits) > 1 else ""
    advice = f"Plan with {fit.model}{rank}, as saved in {file}: the counts pin its {values}."
    if fit.warnings:
        caution = fit.warnings[0].split(". ")[0].rstrip(".")
        advice = f"Check the cautions below before you plan with {fit.model}{rank}: {caution[0].lower()}{caution[1:]}."
    if doubt:
        advice = f"Do not plan with {fit.model} yet{', though it ranks first' if rank else ''}: {doubt}."
    odds = [
        f"The counts pin {sum(each.pinned for each in fit.estimates.values())} of its {values}. The "
        f"{CONFIDENCE:.0%} intervals below cover the scatter of the counts, and take the model itself as right.",
        in_words(fit.hold_out)
        if fit.hold_out
        else "Its forecasts are untested: --hold-out tries them on later counts.",
    ]
    tables = {"The models": ranking_table(fits, criterion)} if len(fits) > 1 else {}
    return Brief(
        "Models fitted to counts" if rank else f"{fit.scenario.model.title}, fitted to counts",
        advice,
        bool(doubt or fit.warnings),
        " ".join(odds),
        f"A fit orders no treatment. To price one, give {file} a plan and run it.",
        [
            f"{counted(counts, 'count')}, scored by the criterion '{criterion}'.",
            f"The model '{fit.scenario.model.title}', with the values that were not fitted taken as exact.",
            f"Only these models were tried: {joined([each.model for each in fits])}." if rank else "",
        ],
        [],
        {**tables, f"The values of {fit.model}": values_table(fit)},
        f"Rates are per {fit.scenario.model.time_unit}.",
    )


def _doubt(fit: Fit) -> str:
    """The gravest reason not to rely on it."""
    if fit.hold_out and fit.hold_out["score"] > fit.hold_out["naive_score"]:
        return "it forecast the later counts worse than a naive guess did"
    if fit.sampler and not fit.sampler["converged"]:
        return "the sampling of its values did not converge"
    if loose := [called(fit.scenario, name) for name, each in fit.estimates.items() if not each.pinned]:
        return f"the counts do not pin {joined(loose)}, so count more often or measure {'them' if loose[1:] else 'it'} in a trial"
    if held := [called(fit.scenario, name) for name, each in fit.estimates.items() if each.on_bound]:
        return f"a bound, and not the counts, set {joined(held)}"
    return ""


def ranking_table(fits: Sequence[Fit], criterion: str) -> Table:
    rows = [
        [
            each.model,
            number(each.score),
            str(len(each.estimates)),
            "too few counts" if each.aicc is None else f"{each.aicc:.1f}",
            str(each.rank),
            str(sum(not estimate.pinned for estimate in each.estimates.values())),
            ", ".join(called(each.scenario, name) for name, estimate in each.estimates.items() if estimate.on_bound),
        ]
        for each in fits
    ]
    return ["model", criterion, "unknowns", "AICc", "rank", "not pinned", "on a bound"], rows


def values_table(fit: Fit) -> Table:
    scenario, rows = fit.scenario, []
    units = {name: each.unit for name, each in scenario.parameters.described.items()}
    values = fit.parameters | fit.initial
    if (held := len(values) - len(fit.estimates)) > _MOST_HELD:
        values = {name: value for name, value in values.items() if name in fit.estimates}
    for name, value in values.items():
        started = name in scenario.species
        unit = scenario.model.density_unit if started else units.get(name, "")
        rows.append(
            [(called if started else full_name)(scenario, name), f"{value:.4g}", unit, *_spans(fit.estimates.get(name))]
        )
    if fit.dispersion:
        rows.append(["dispersion of the counts", f"{fit.dispersion.value:.4g}", "", *_spans(fit.dispersion)])
    if held > _MOST_HELD:
        rows.append([f"the other {held} values", "in fit.csv", "", *_spans(None)])
    return ["", "value", "unit", f"{CONFIDENCE:.0%} interval", "bounds"], rows


def _spans(estimate: Estimate | None) -> list[str]:
    if estimate is None:
        return ["not fitted", ""]
    interval = " to ".join("open" if end is None else f"{end:.4g}" for end in estimate.interval)
    return [
        interval.replace("open to open", "anywhere in its bounds"),
        " to ".join(f"{end:.4g}" for end in estimate.bounds),
    ]
