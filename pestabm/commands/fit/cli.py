"""`pestabm fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from pestabm.commands import options
from pestabm.commands.folders import output_folder
from pestabm.commands.options import option
from pestabm.commands.terminal import deliver, progress_bar, say, show_notes, show_table
from pestabm.wording import number

if TYPE_CHECKING:
    from pestabm.commands.fit.api import Fits
    from pestabm.commands.fit.fitting import Fit

Many = list[str] | None
_READING = "Reading the table"

Data = Annotated[str, Argument(metavar="DATA", help="A table of counts, or soybean_counts for the bundled one.")]
Model = Annotated[
    Many, option("--model", "M", "A model or scenario. Repeatable. Default: all, the prey and predator models.")
]
Criterion = Annotated[str, option("--criterion", "NAME", "squares, relative, poisson, negative_binomial or lognormal.")]
Weight = Annotated[Many, option("--weight", "SPECIES=W", "A weight, or a list with one for each row. Repeatable.")]
Bound = Annotated[
    Many, option("--bound", "NAME=LOW:HIGH", "Fit a parameter, start or key of --set within these. Repeatable.")
]
Fix = Annotated[Many, option("--fix", "NAME=VALUE", "Hold a parameter or starting density. Repeatable.")]
Free = Annotated[Many, option("--free", "NAME,NAME", "Fit only these and what has a --bound; the rest stay put.")]
Effort = Annotated[str | None, option("--effort", "COLUMN", "The size of each sample: count = effort × density.")]
Site = Annotated[str | None, option("--site", "COLUMN", "Each sample's site: a variant, treated or untreated.")]
HoldOut = Annotated[
    str | None, option("--hold-out", "TIME_OR_DATE", "Fit up to then, and score the forecast of the rest.")
]
Posterior = Annotated[
    bool, Option("--posterior", help="Sample the values, with the scenario's uncertain ones as the prior.")
]
Seed = Annotated[int | None, option("--seed", "N", "Of the search. Default: 0, so a fit repeats.")]
Time = Annotated[str | None, option("--time", "COLUMN", "The column of times or dates.", _READING)]
Column = Annotated[Many, option("--column", "SPECIES=COLUMN", "Where a species' counts are. Repeatable.", _READING)]
Where = Annotated[Many, option("--where", "CONDITION", "Keep only some rows: field=north. Repeatable.", _READING)]
Scale = Annotated[Many, option("--scale", "NAME=FACTOR", "Multiply a species' counts, or time. Repeatable.", _READING)]
Sheet = Annotated[str | None, option("--sheet", "NAME", "The sheet of a workbook.", _READING)]
Encoding = Annotated[str | None, option("--encoding", "NAME", "The text's encoding, such as cp1252.", _READING)]
Decimal = Annotated[str | None, option("--decimal", "MARK", "point or comma.", _READING)]
DateOrder = Annotated[str | None, option("--date-order", "ORDER", "dmy, mdy or ymd.", _READING)]
Header = Annotated[int | None, option("--header", "LINE", "The line that holds the headings.", _READING)]


def fit(
    data: Data,
    model: Model = None,
    criterion: Criterion = "squares",
    weight: Weight = None,
    bound: Bound = None,
    fix: Fix = None,
    free: Free = None,
    effort: Effort = None,
    site: Site = None,
    hold_out: HoldOut = None,
    posterior: Posterior = False,
    time: Time = None,
    column: Column = None,
    where: Where = None,
    scale: Scale = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    date_order: DateOrder = None,
    header: Header = None,
    seed: Seed = None,
    workers: options.Workers = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Fit models to field counts, rank them, and write scenarios that are ready to run."""
    from pestabm.commands.fit import api

    sources = [part for text in model or ["all"] for part in ([text] if Path(text).exists() else text.split(","))]
    weights = {
        name: options.numbers("--weight", text) for name, text in options.assignments("--weight", weight).items()
    }
    bounds = {name: options.bounds("--bound", text) for name, text in options.assignments("--bound", bound).items()}
    if out is not None or not json:
        names = api.saved_names(list(api.scenarios_to_fit(sources)), posterior)
        out = output_folder(out, f"{Path(data).stem}-fit", names, overwrite, "fit")
    with progress_bar("Fitting") as progress:
        found = api.fit(
            data,
            sources,
            criterion,
            weight=weights,
            bound=bounds,
            fix=_numbers("--fix", fix),
            free=[name.strip() for text in free for name in text.split(",")] if free else None,
            effort=effort,
            site=site,
            hold_out=hold_out,
            posterior=posterior,
            time=time,
            column=options.assignments("--column", column),
            where=where or (),
            scale=_numbers("--scale", scale),
            sheet=sheet,
            encoding=encoding,
            decimal=decimal,
            date_order=date_order,
            header=header,
            seed=seed,
            workers=workers,
            progress=progress,
        )
    deliver(found, out, overwrite, json, lambda: _show(found))


def _numbers(option: str, texts: Many) -> dict[str, float]:
    return {name: options.number(f"{option} {name}", text) for name, text in options.assignments(option, texts).items()}


def _show(found: "Fits") -> None:
    from pestabm.commands.fit.brief import ranking_table

    if len(found.fits) > 1:
        show_table(*ranking_table(found.fits, found.criterion))
    for each in found.fits:
        if each is found.best or each.rank == 1:
            _show_values(each, found.criterion)
    show_notes(found.notes)


def _show_values(fit: "Fit", criterion: str) -> None:
    from pestabm.commands.fit.brief import values_table
    from pestabm.commands.fit.forecast import in_words

    scenario = fit.scenario
    say(f"{fit.model}: {criterion} score {number(fit.score)}; rates are per {scenario.model.time_unit}", "bold")
    show_table(*values_table(fit))
    if fit.sampler and fit.sampler["converged"]:
        say(
            "The sampler converged: R-hat {r_hat:.2f}, about {effective_draws:,.0f} independent draws.".format(
                **fit.sampler
            )
        )
    if fit.hold_out:
        say(in_words(fit.hold_out))
    for warning in fit.warnings:
        say(f"Warning: {warning}", "yellow")
    say()
