"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from bayesfh.choices import (
    BenchmarkMethod,
    DecimalMark,
    Direction,
    EffectName,
    Engine,
    LonelyPSU,
    PriorPreset,
    ReplicateCentre,
    ReplicateType,
    SelectionCriterion,
    Spatial,
    Tails,
    Temporal,
    values_of,
)
from bayesfh.cli import parsing
from bayesfh.cli.sections import heading

FILE = click.Path()  # as text, since a Path would mangle a URL
FOLDER = click.Path(path_type=Path, file_okay=False)


def choice(option: Any, *more: str) -> click.Choice:
    """From one of the types in `bayesfh.choices`."""
    return click.Choice([*values_of(option), *more])


def _together(*options: Any) -> Callable[[Any], Any]:
    def decorate(function: Any) -> Any:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


def engine(default: str, *more: str) -> Callable[[Any], Any]:
    text = "What draws the posterior; fast picks the quickest that can."
    if "eb" in more:
        text += " With eb, the fit is by empirical Bayes."
    return click.option(
        "--engine", type=choice(Engine, *more), default=default, show_default=True, help=text
    )


area = click.option(
    "--area",
    required=True,
    multiple=True,
    callback=parsing.joined,
    metavar="COL",
    help="The column of area labels. Repeat it if several columns hold them together.",
)
drop_missing = click.option(
    "--drop-missing", is_flag=True, help="Leave out rows with missing values, with a warning."
)
level = click.option(
    "--level", type=float, default=0.95, show_default=True, help="The intervals' probability."
)
seed = click.option("--seed", type=click.IntRange(0), help="The same seed gives the same result.")
threshold = _together(
    click.option(
        "--threshold",
        callback=parsing.lines_or_column,
        metavar="LINE",
        help='The poverty line, its column, or several as "1200 1800".  '
        "[default: 60% of the sample's weighted median]",
    ),
    click.option("--share", type=float, help="The groups' size in quintile_share.  [default: 0.2]"),
)
model = _together(
    heading("The model"),
    click.option("--formula", required=True, help='Such as "y ~ x + C(region)".'),
    area,
    click.option(
        "--transform",
        metavar="T",
        help="Such as log, box-cox, dual, logit or arcsine.  [default: identity]",
    ),
    click.option(
        "--lam", type=float, help="Fix λ; otherwise it is random, or estimated under --engine eb."
    ),
    click.option(
        "--lam-bounds",
        type=(float, float),
        default=None,
        metavar="LOW HIGH",
        help="The bounds of λ.",
    ),
    click.option("--shift", type=float, help="Add this to the outcome before transforming it."),
    click.option(
        "--bounds",
        type=(float, float),
        default=None,
        metavar="LOW HIGH",
        help="The limits of a bounded outcome.",
    ),
    click.option("--tails", type=choice(Tails), help="What becomes of mass outside κ's range."),
    drop_missing,
)


def _labels(flag: str, text: str) -> Any:
    text += " Repeatable, as --area is."
    return click.option(flag, multiple=True, callback=parsing.joined, metavar="COL", help=text)


design = _together(
    heading("The survey's design"),
    click.option("--weights", metavar="COL", help="The survey weights."),
    _labels("--strata", "The design's strata."),
    _labels("--clusters", "Its primary sampling units."),
    click.option(
        "--fpc",
        metavar="COL",
        help="How many of those each stratum's population has, or the fraction; or one number.",
    ),
    click.option("--size", metavar="COL", help="Each unit's people, to make figures for people."),
    click.option(
        "--lonely-psu",
        type=choice(LonelyPSU),
        help="The rule for a stratum with one cluster.  [default: adjust, with a warning]",
    ),
    click.option(
        "--replicate-weights",
        metavar="COLS",
        help="What their names have before their numbers; or all of them, comma-separated.",
    ),
    click.option("--replicate-type", type=choice(ReplicateType), help="How they were made."),
    click.option("--fay", type=float, help="Fay's coefficient."),
    click.option(
        "--replicate-scale",
        callback=parsing.numbers,
        metavar="FACTORS",
        help="The factor of the squared deviations, or one for each.",
    ),
    click.option("--replicate-centre", type=choice(ReplicateCentre), help="Of the deviations."),
)
precision = _together(
    heading("Sampling errors"),
    click.option("--variance", metavar="COL", help="The column of sampling variances."),
    click.option("--se", metavar="COL", help="Or that of standard errors."),
    click.option("--moe", metavar="COL", help="Or that of margins of error."),
    click.option("--interval", nargs=2, metavar="COL COL", help="Or those of an interval's ends."),
    click.option("--moe-level", type=float, help="The level of either, such as 0.9."),
    click.option("--cv", metavar="COL", help="Or that of coefficients of variation."),
    click.option("--cv-percent/--cv-fraction", default=None, help="Their unit."),
)
effects = _together(
    heading("Area effects and covariates"),
    click.option(
        "--effects",
        type=choice(EffectName),
        help="Heavy tails shrink outlying areas less.  [default: normal]",
    ),
    click.option(
        "--neighbours", type=FILE, metavar="FILE", help="Two columns of area labels, or shapes."
    ),
    click.option(
        "--spatial",
        type=choice(Spatial, "none"),
        help="With none, the neighbours serve only the diagnostics.  [default: bym2]",
    ),
)
periods = _together(
    click.option("--time", metavar="COL", help="The column of periods."),
    click.option("--temporal", type=choice(Temporal), help="The model in time.  [default: ar1]"),
    click.option(
        "--change",
        nargs=2,
        metavar="FROM TO",
        help="Print each area's change in place of its estimates; with --out, add change.csv.",
    ),
)
noisy_covariates = _together(
    click.option(
        "--covariate-variance",
        nargs=2,
        multiple=True,
        metavar="X COL",
        help="A covariate that is an estimate, and the column of its variance. Repeatable.",
    ),
    click.option(
        "--covariate-covariance",
        nargs=3,
        multiple=True,
        metavar="X X COL",
        help="Two of those, and the column of their errors' covariance. Repeatable.",
    ),
)
robustness = _together(
    click.option("--robust", is_flag=True, default=None, help="For --engine eb: the robust EBLUP."),
    click.option("--k", type=float, help="Its Huber constant.  [default: 1.345]"),
    click.option(
        "--bias-correction",
        type=float,
        metavar="C",
        help="Keep it within C standard errors of the direct estimate. emdi's C is 1.",
    ),
)
selection = _together(
    click.option(
        "--select",
        type=choice(SelectionCriterion),
        help="First choose among the formula's terms: stepwise by this criterion, or by the lasso.",
    ),
    click.option(
        "--direction", type=choice(Direction), help="Of those steps.  [default: backward]"
    ),
)
benchmarking = _together(
    heading("Benchmarking"),
    click.option(
        "--benchmark",
        metavar="TARGET",
        help="A mean for the whole; a file with regions or periods, target and perhaps se; or for "
        "ner the word survey.",
    ),
    click.option("--benchmark-se", type=float, help="The target's standard error."),
    click.option("--benchmark-by", metavar="COL", help="The regions that have targets."),
    click.option(
        "--benchmark-method",
        type=choice(BenchmarkMethod),
        help="How the gap to the target is shared out.  [default: ratio]",
    ),
)
fitting = _together(
    heading("Fitting"),
    engine("nuts", "eb"),
    seed,
    click.option("--draws", type=int, help="Draws per chain; for the EBP, simulated populations."),
    click.option("--tune", type=int, help="Tuning steps for each chain.  [default: 1000]"),
    click.option("--chains", type=int, help="The sampler's chains.  [default: 4]"),
    click.option("--target-accept", type=float, help="Raise it if the sampler diverges."),
    click.option("--priors", type=choice(PriorPreset), help="For the posterior."),
    click.option(
        "--method",
        metavar="M",
        help="For --engine eb: reml (default), ml, and others at area level.",
    ),
    click.option(
        "--mse", metavar="M", help="For --engine eb: such as analytic, bootstrap, wild or none."
    ),
    click.option("--replicates", type=int, help="For --engine eb: bootstrap replicates."),
    level,
)
_LIMITS: dict[str, Any] = {"type": (float, float), "default": None, "metavar": "CAUTION SUPPRESS"}
flagging = _together(
    heading("Quality flags"),
    click.option("--flag-cv", **_LIMITS, help="Flag by the CV.  [default: 0.166 0.333]"),
    click.option("--flag-se", **_LIMITS, help="Flag by the standard error."),
    click.option(
        "--flag-width", **_LIMITS, help="Flag by the interval's width.  [for rates also: 0.1 0.2]"
    ),
)
reading = _together(
    heading("Reading files"),
    click.option(
        "--decimal", type=choice(DecimalMark), help="The decimal mark, if the file leaves it open."
    ),
    click.option("--separator", metavar="CHAR", help="Detected by default."),
    click.option("--encoding", metavar="NAME", help="Detected by default."),
    click.option("--sheet", metavar="NAME", help="For a workbook, zip or .rda file with several."),
    click.option(
        "--skip",
        type=click.IntRange(0, 10**6),
        metavar="N",
        help="Leave out so many rows at the top of the first file.",
    ),
    click.option(
        "--skip-rows",
        callback=parsing.rows,
        metavar="ROWS",
        help="Leave out these rows of it, such as 2 or 3-5,-1. The last is -1.",
    ),
    click.option(
        "--missing-mark",
        "missing_marks",
        multiple=True,
        metavar="TEXT",
        help="What else means missing, such as -99. Repeatable.",
    ),
    click.option(
        "--value-labels/--no-value-labels", default=True, help="Whether labels replace their codes."
    ),
)
spreadsheet_safe = click.option(
    "--spreadsheet-safe",
    is_flag=True,
    help="Put an apostrophe before CSV text that looks like a formula.",
)
writing = _together(
    heading("Output"),
    click.option(
        "--out",
        type=FOLDER,
        metavar="DIR",
        help="Write report.html, estimates.csv, estimates.xlsx and fit.nc here.",
    ),
    click.option(
        "--shapes",
        type=FILE,
        metavar="FILE",
        help="GeoJSON, a shapefile or a GeoPackage, for maps in the report.",
    ),
    click.option(
        "--key",
        multiple=True,
        callback=parsing.joined,
        metavar="NAME",
        help="The shapes' property that holds the areas. Repeatable, as --area is.",
    ),
    click.option("--cmap", metavar="NAME", help="The maps' colours, as Matplotlib names them."),
    click.option(
        "--breaks",
        callback=parsing.breaks,
        metavar="EDGES",
        help="The number of the maps' classes; or the first indicator's edges, as in 0.1,0.2,0.4.",
    ),
    click.option("--title", help="The report's title."),
    click.option("--outcome-name", metavar="TEXT", help="The outcome in words, for the report."),
    click.option("--outcome-unit", metavar="TEXT", help="Its unit, such as dollars a year."),
    click.option(
        "--label",
        nargs=2,
        multiple=True,
        metavar="INDICATOR TEXT",
        help="Your own name for an indicator. Repeatable.",
    ),
    click.option(
        "--counted", metavar="TEXT", help="What the population is made of, such as schools."
    ),
    click.option("--names", metavar="COL", help="The areas' names, in their table or the shapes."),
    click.option(
        "--language",
        metavar="CODE",
        help="The report's: en, es, fr or pt, or a .po file.  [default: en]",
    ),
    click.option(
        "--withhold",
        is_flag=True,
        default=None,
        help="Leave suppressed figures out of every file, and so write no fit.nc.",
    ),
    click.option(
        "--min-population", type=float, metavar="N", help="Withhold those of smaller areas too."
    ),
    click.option("--when", metavar="TEXT", help="The time that the figures are for."),
    click.option("--where", metavar="TEXT", help="The country or region."),
    click.option("--source", metavar="TEXT", help="The survey and other sources."),
    click.option(
        "--poverty-line",
        metavar="TEXT",
        help="The line as the report states it; no figure changes.",
    ),
    spreadsheet_safe,
)
parallel = _together(
    heading("Workers"),
    click.option("--workers", type=click.IntRange(1), help="Local workers; all cores by default."),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
)
