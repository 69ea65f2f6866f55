"""The commands that fit a model."""

from typing import Any

import click

import bayesfh as bf
from bayesfh.choices import (
    Correction,
    Extremes,
    LamMethod,
    SamplingName,
    UnitEstimatorName,
    Variances,
    Zeros,
)
from bayesfh.cli import options, parsing
from bayesfh.cli.inputs import check_needs, given, missing, names, read_table, structure, survey_of
from bayesfh.cli.running import prediction_arguments, run
from bayesfh.cli.sections import SectionedCommand, heading

_PRECISION = ("variance", "se", "moe", "moe_level", "interval", "cv", "cv_percent")
_MODEL = ("formula", "area", "transform", "lam", "lam_bounds", "shift", "bounds", "tails")


@click.command(cls=SectionedCommand)
@click.argument("file", type=options.FILE)
@options.model
@options.precision
@click.option(
    "--counts/--no-counts", default=None, help="Whether a binomial outcome is counts or shares."
)
@click.option(
    "--n", metavar="COL", help="The column of sample sizes; alone, it serves for proportions."
)
@click.option(
    "--df", metavar="COL", help="The column of the variances' degrees of freedom.  [default: n - 1]"
)
@click.option(
    "--exposure", metavar="COL", help="For Poisson counts: populations at risk, or expected counts."
)
@click.option(
    "--sampling",
    type=options.choice(SamplingName),
    help="The model of the sampling error.  [default: auto]",
)
@click.option(
    "--variances",
    type=options.choice(Variances),
    help="Whether the sampling variances are taken as known.  [default: auto]",
)
@options.effects
@options.periods
@options.noisy_covariates
@click.option("--covariates", metavar="COLS", help="Comma-separated; they enter as components.")
@options.selection
@options.fitting
@click.option(
    "--back", metavar="B", help="For --engine eb: the back-transformation.  [default: exact]"
)
@click.option("--correction", type=options.choice(Correction), help="For --engine eb: Priam's.")
@options.robustness
@options.benchmarking
@click.option("--shares", metavar="COL", help="The areas' populations, for --benchmark.")
@options.flagging
@options.reading
@options.writing
def fh(file: str, **values: Any) -> None:
    """Fit a Fay-Herriot model to a FILE with one row per area.

    Without --out, the estimates go to standard output as CSV, and all else to standard error.
    """
    arguments = given(values, *_MODEL, *_PRECISION, "n", "df", "counts", "sampling", "variances")
    arguments |= given(values, "exposure")
    arguments |= structure(values)
    if values["covariates"]:
        arguments["covariates"] = names(values["covariates"])
    check_needs(values, change="time", benchmark="shares")
    predict = prediction_arguments(values)
    model = bf.FayHerriot(data=read_table(file, values), missing=missing(values), **arguments)
    run(model, values, predict)


@click.command(cls=SectionedCommand)
@click.argument("sample", type=options.FILE)
@heading("The population")
@click.option(
    "--population", type=options.FILE, metavar="FILE", help="A census, with one row per unit."
)
@click.option(
    "--means",
    type=options.FILE,
    metavar="FILE",
    help="In place of a census: covariate means by area.",
)
@options.model
@heading("What to estimate")
@click.option(
    "--indicators",
    default="mean",
    show_default=True,
    help="Comma-separated, such as mean,head_count,gini; or all.",
)
@options.threshold
@click.option(
    "--by",
    metavar="COL",
    multiple=True,
    callback=parsing.joined,
    help="Give results for these census regions or groups. Repeat it for their combinations.",
)
@options.design
@heading("The sample and the census")
@click.option(
    "--unit", metavar="COL", help="An id in both files, so that observed values are kept."
)
@click.option("--keep-observed/--no-keep-observed", default=None, help="Whether to use that id.")
@click.option(
    "--extremes",
    type=options.choice(Extremes),
    help="Census values far beyond the sample's.  [default: auto, which cuts under --adaptive]",
)
@click.option("--counts", metavar="COL", help="How many units each census row stands for.")
@click.option(
    "--population-weights", metavar="COL", help="The census's sizes, if not named as --size."
)
@click.option("--sizes", metavar="COL", help="The areas' sizes, in the file of means.")
@heading("Real surveys")
@click.option(
    "--adaptive",
    is_flag=False,
    flag_value="all",
    metavar="[PARTS]",
    help="The adaptive model, best with --engine fast; or some of context,errors,spread,slopes.",
)
@click.option("--subarea", metavar="COL", help="Clusters or villages, which get effects too.")
@click.option("--covariates", metavar="COLS", help="Comma-separated; their effects are shrunk.")
@click.option("--smooth/--no-smooth", default=None, help="Curves for those that are numbers.")
@click.option("--regions", metavar="COL", help="The census's regions, which get effects too.")
@click.option("--drift", is_flag=True, default=None, help="Allow for the census being old.")
@click.option("--zeros", type=options.choice(Zeros), help="Model outcomes of exactly 0 apart.")
@heading("Outcomes that are totals, or known only to an interval")
@click.option("--trials", metavar="COL", help="The outcome is the cases out of so many.")
@click.option(
    "--brackets",
    callback=parsing.numbers,
    metavar="CUTS",
    help="Such as 500,1000,2000. The outcome is then the class, from 1.",
)
@click.option("--limits", nargs=2, metavar="COL COL", help="Each unit's lower and upper limit.")
@click.option("--rounding", type=float, help="The step to which outcomes were rounded.")
@click.option("--bottom-code", type=float, help="This value stands for all below it.")
@click.option("--top-code", type=float, help="This value stands for all above it.")
@options.effects
@options.selection
@options.fitting
@click.option("--lam-method", type=options.choice(LamMethod), help="For --engine eb.")
@click.option("--estimator", type=options.choice(UnitEstimatorName), help="For --engine eb.")
@click.option("--shrink/--no-shrink", default=None, help="For the estimators of Li et al.")
@click.option(
    "--weighted", is_flag=True, help="Use the survey weights in the fit, as --adaptive does anyway."
)
@click.option("--unweighted", is_flag=True, help="Leave them out even under --adaptive.")
@options.benchmarking
@click.option("--benchmark-indicator", metavar="NAME", help="Which one, if there are several.")
@options.flagging
@click.option("--flag-indicator", metavar="NAME", help="The one that those limits are for.")
@options.parallel
@options.reading
@options.writing
def ner(sample: str, population: str | None, means: str | None, **values: Any) -> None:
    """Fit a nested-error model to a SAMPLE, and predict a population.

    Without --out, the estimates go to standard output as CSV, and all else to standard error.
    """
    from bayesfh.data.files.parquet.reader import is_parquet

    if (population is None) == (means is None):
        raise click.UsageError("Give one of --population and --means.")
    if values["weighted"] and values["unweighted"]:
        raise click.UsageError("Give only one of --weighted and --unweighted.")
    predict = prediction_arguments(values)
    data = survey_of(read_table(sample, values), values)
    is_read_in_parts = population is not None and is_parquet(population)
    is_read_in_parts &= not values["missing_marks"]  # which only a whole read applies
    source = population or means or ""
    table = source if is_read_in_parts else read_table(source, values, is_population=True)
    arguments = given(values, *_MODEL, "unit", "subarea", "zeros", "smooth", "regions")
    arguments |= given(values, "trials", "brackets", "limits", "rounding")
    arguments |= given(values, "bottom_code", "top_code")
    arguments |= structure(values)
    if values["covariates"]:
        arguments["covariates"] = names(values["covariates"])
    if values["adaptive"]:
        arguments["adaptive"] = values["adaptive"] == "all" or names(values["adaptive"])
    if population:
        arguments |= {"census": table, "counts": values["counts"]}
    model = bf.NestedError(data=data, missing=missing(values), **arguments)

    if values["engine"] == "eb":
        has_formula = means and values["transform"] in (None, "identity") and not values["weighted"]
        is_eblup = values["estimator"] in (None, "eblup")
        predict.setdefault("mse", "analytic" if has_formula and is_eblup else "parametric")
        predict |= given(values, "draws")
    predict |= given(
        values,
        "threshold",
        "share",
        "by",
        "counts",
        "sizes",
        "keep_observed",
        "extremes",
        "drift",
        "workers",
    )
    predict |= {
        "census" if population else "means": table,
        "indicators": "all" if values["indicators"] == "all" else names(values["indicators"]),
        "weights": values["population_weights"],
        "missing": missing(values),
        "client": values["scheduler"],
    }
    is_chosen = values["weighted"] or values["unweighted"]
    weighted = {"weighted": values["weighted"]} if is_chosen else {}
    run(model, values, predict, survey=data, **weighted)
