"""The command that makes direct estimates from microdata, and can go on to a report."""

import sys
from typing import Any

import click

import bayesfh as bf
from bayesfh.choices import DirectVariance, Engine, FamilyName
from bayesfh.cli import options, parsing
from bayesfh.cli.inputs import check_needs, given, missing, names, reading_arguments, survey_of
from bayesfh.cli.publishing import flag_arguments
from bayesfh.cli.running import prediction_arguments, run
from bayesfh.cli.sections import SectionedCommand, heading
from bayesfh.errors import BayesFHError

_COLUMNS = ("time", "subset", "denominator", "threshold")
_VARIANCE = ("variance", "replicates", "seed", "smooth")
_GAPS = ("poverty_gap", "poverty_severity")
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
@click.option(
    "--area",
    multiple=True,
    callback=parsing.joined,
    metavar="COL",
    help="The column of area labels. Repeatable. Without it, the estimates are for the nation.",
)
@click.option("--time", metavar="COL", help="A column of periods, each a survey of its own.")
@click.option(
    "--indicators", default="mean", show_default=True, help="Comma-separated, such as head_count."
)
@options.threshold
@click.option("--denominator", metavar="COL", help="Estimate the ratio of the outcome to this.")
@click.option("--subset", metavar="COL", help="A yes-or-no column that picks a subpopulation.")
@options.drop_missing
@options.design
@heading("Variances")
@click.option(
    "--variance", type=options.choice(DirectVariance), help="How it is estimated.  [default: auto]"
)
@click.option("--replicates", type=int, help="For its bootstrap.  [default: 200]")
@click.option("--smooth", is_flag=True, help="Replace the variances by a smooth curve.")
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
    """Turn a SURVEY of units into direct estimates by area.

    They go to standard output as CSV, which fh takes with --variance variance --n n --df df. With
    --formula, this command fits that model itself, and --out writes its report.
    """
    from bayesfh.display.spreadsheets import write_csv
    from bayesfh.estimates.flags import CV_LIMITS
    from bayesfh.population.indicators.catalogue import ALL

    check_needs(values, **dict.fromkeys(_OF_THE_MODEL, "formula"))
    check_needs(values, formula="area", covariates="area")
    indicators = list(ALL) if values["indicators"] == "all" else names(values["indicators"])
    if values["formula"] and (len(indicators) > 1 or isinstance(values["threshold"], list)):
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
    from bayesfh.population.indicators.threshold import at_their_lines

    labels = list(given(values, "area", "strata", "clusters").values())
    columns = given(values, "outcome", "weights", "size", *_COLUMNS).values()
    named = [*labels, *(name for name in columns if isinstance(name, str))]
    data = bf.read(survey, labels=labels, expect=named, **reading_arguments(values))
    arguments = given(values, "area", "share", *_COLUMNS, *_VARIANCE)
    if values["covariates"] is not None:
        reading = reading_arguments(values, is_first_file=False)
        arguments["covariates"] = bf.read(values["covariates"], labels=[values["area"]], **reading)
    table = bf.direct(
        survey_of(data, values),
        values["outcome"],
        indicators=indicators,
        missing=missing(values),
        **arguments,
    )
    chosen, _ = at_their_lines(indicators, 0.2, values["threshold"])
    has_line = any(item.uses_threshold for item in chosen)
    described = {"outcome": table.attrs["outcome"]}
    if has_line:
        line = table.attrs["threshold"]
        is_by_period = isinstance(line, dict)
        described["threshold"] = table[values["time"]].map(str).map(line) if is_by_period else line
    if values["size"]:
        described["size_column"] = values["size"]
    return table.assign(**{name: value for name, value in described.items() if name not in table})


def _model(table: Any, values: dict[str, Any]) -> Any:
    outcome, tilde, covariates = values["formula"].rpartition("~")
    if tilde and outcome.strip() not in ("", "direct"):
        raise BayesFHError(
            f'The model is for the direct estimates. Write "direct ~ {covariates.strip()}".'
        )
    if table.duplicated(list(given(values, "area", "time").values())).any():
        raise BayesFHError(
            "An area-level model is for one share, and this outcome has several categories. Make a "
            "0/1 column for the one that you want."
        )
    return bf.FayHerriot(
        f"direct ~ {covariates.strip()}",
        table,
        area=values["area"],
        time=values["time"],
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
