"""The command that makes direct estimates from microdata, and can go on to a report."""

import sys
from typing import Any

import click

import bayesfh as bf
from bayesfh.choices import DirectVariance, Engine, FamilyName, ReplicateCentre, ReplicateType
from bayesfh.cli import options, parsing
from bayesfh.cli.inputs import check_needs, given, missing, names, reading_arguments
from bayesfh.cli.publishing import flag_arguments
from bayesfh.cli.running import prediction_arguments, run
from bayesfh.cli.sections import SectionedCommand, heading
from bayesfh.errors import BayesFHError

_DESIGN = ("weights", "strata", "clusters", "fpc", "subset", "denominator", "threshold")
_GAPS = ("poverty_gap", "poverty_severity")
_VARIANCE = ("variance", "replicates", "seed", "smooth", "fay")
_REPLICATES = ("replicate_type", "replicate_scale", "replicate_centre")
_OF_THE_MODEL = (
    "transform",
    "engine",
    "level",
    "out",
    "shapes",
    "flag_cv",
    "flag_se",
    "flag_width",
)


@click.command(cls=SectionedCommand)
@click.argument("survey", type=options.FILE)
@heading("What to estimate")
@click.option("--outcome", required=True, metavar="COL", help="What was measured on each unit.")
@options.area
@click.option(
    "--indicators", default="mean", show_default=True, help="Comma-separated, such as head_count."
)
@options.threshold
@click.option("--denominator", metavar="COL", help="Estimate the ratio of the outcome to this.")
@click.option("--subset", metavar="COL", help="A yes-or-no column that picks a subpopulation.")
@options.drop_missing
@heading("The design and its variances")
@click.option("--weights", metavar="COL", help="The survey weights.")
@click.option("--strata", metavar="COL", help="The design's strata.")
@click.option("--clusters", metavar="COL", help="Its first-stage units.")
@click.option("--fpc", metavar="COL", help="How many of those each stratum's population has.")
@click.option(
    "--variance", type=options.choice(DirectVariance), help="How it is estimated.  [default: auto]"
)
@click.option("--replicates", type=int, help="For its bootstrap.  [default: 200]")
@click.option("--smooth", is_flag=True, help="Replace the variances by a smooth curve.")
@click.option(
    "--replicate-weights",
    metavar="COLS",
    help="What their names have before their numbers; or all of them, comma-separated.",
)
@click.option("--replicate-type", type=options.choice(ReplicateType), help="How they were made.")
@click.option("--fay", type=float, help="Fay's coefficient.")
@click.option(
    "--replicate-scale",
    callback=parsing.numbers,
    metavar="FACTORS",
    help="The factor of the squared deviations, or one for each.",
)
@click.option("--replicate-centre", type=options.choice(ReplicateCentre), help="Of the deviations.")
@heading("A model for the direct estimates")
@click.option(
    "--covariates",
    type=options.FILE,
    metavar="FILE",
    help="A table with one row for every area, sampled or not, to join on.",
)
@click.option("--formula", help='Go on to a Fay-Herriot model, such as "direct ~ x + C(region)".')
@click.option(
    "--transform",
    metavar="T",
    help="The model's.  [default: bounded-box-cox for a rate, box-cox if positive, else identity]",
)
@click.option("--engine", type=options.choice(Engine, "eb"), help="As for fh.  [default: fast]")
@click.option("--level", type=float, help="The intervals' probability.  [default: 0.95]")
@options.seed
@options.flagging
@options.reading
@options.writing
def direct(survey: str, **values: Any) -> None:
    """Turn a SURVEY with one row per unit into direct estimates by area.

    They go to standard output as CSV, which fh takes with --variance variance --n n --df df. With
    --formula, this command fits that model itself, and --out writes its report.
    """
    from bayesfh.display.spreadsheets import write_csv
    from bayesfh.estimates.flags import CV_LIMITS
    from bayesfh.population.indicators.catalogue import ALL

    check_needs(values, **dict.fromkeys(_OF_THE_MODEL, "formula"))
    indicators = list(ALL) if values["indicators"] == "all" else names(values["indicators"])
    if values["formula"] and len(indicators) > 1:
        raise click.UsageError("An area-level model is for one indicator. Run this once for each.")
    of_model = {"engine": "fast", "level": 0.95} | given(values, *values)
    of_model = dict.fromkeys(values) | of_model | {"replicates": None}  # those are the survey's
    if indicators[0] in _GAPS and not flag_arguments(values):
        of_model["flag_cv"] = CV_LIMITS  # they are bounded as a rate is, but far smaller
    predict = prediction_arguments(of_model)

    table = _direct_estimates(survey, indicators, values)
    if values["formula"] is None:
        write_csv(table, sys.stdout, values["spreadsheet_safe"])
    else:
        run(_model(table, values), of_model, predict, {"direct.csv": table})


def _direct_estimates(survey: str, indicators: list[str], values: dict[str, Any]) -> Any:
    """With the outcome's name and any poverty line as columns, from which a report is worded."""
    from bayesfh.population.indicators.catalogue import resolve

    labels = list(given(values, "area", "strata", "clusters").values())
    named = [name for name in given(values, "outcome", *_DESIGN).values() if isinstance(name, str)]
    data = bf.read(survey, labels=labels, expect=named, **reading_arguments(values))
    arguments = given(values, "area", "share", *_DESIGN, *_VARIANCE, *_REPLICATES)
    if values["covariates"] is not None:
        reading = reading_arguments(values, is_first_file=False)
        arguments["covariates"] = bf.read(values["covariates"], labels=[values["area"]], **reading)
    if listed := values["replicate_weights"]:
        arguments["replicate_weights"] = names(listed) if "," in listed else listed
    table = bf.direct(
        data, values["outcome"], indicators=indicators, missing=missing(values), **arguments
    )
    has_line = any(item.uses_threshold for item in resolve(indicators))
    described = ["outcome", "threshold"] if has_line else ["outcome"]
    return table.assign(**{name: table.attrs[name] for name in described if name not in table})


def _model(table: Any, values: dict[str, Any]) -> Any:
    outcome, tilde, covariates = values["formula"].rpartition("~")
    if tilde and outcome.strip() not in ("", "direct"):
        raise BayesFHError(
            f'The model is for the direct estimates. Write "direct ~ {covariates.strip()}".'
        )
    return bf.FayHerriot(
        f"direct ~ {covariates.strip()}",
        table,
        area=values["area"],
        variance="variance",
        n="n",
        df="design_df" if "design_df" in table else "df",
        transform=values["transform"] or _suitable_family(table),
        missing=missing(values),
        variances="known" if values["smooth"] else "auto",
    )


def _suitable_family(table: Any) -> FamilyName:
    estimates = table["direct"].dropna()
    may_be_zero = table["indicator"].iloc[0] in ("mean", "head_count", *_GAPS)
    if may_be_zero and estimates.between(0, 1).all():
        return "bounded-box-cox"
    return "box-cox" if (estimates > 0).all() else "identity"
