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
    PriorPreset,
    SelectionCriterion,
    Spatial,
    Temporal,
    values_of,
)

FILE = click.Path(path_type=Path)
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


model = _together(
    click.option("--formula", required=True, help='Such as "y ~ x + C(region)".'),
    click.option("--area", required=True, metavar="COL", help="The column of area labels."),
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
    click.option(
        "--drop-missing", is_flag=True, help="Leave out rows with missing values, with a warning."
    ),
)
effects = _together(
    click.option("--effects", type=choice(EffectName), help="The areas' own.  [default: normal]"),
    click.option(
        "--neighbours", type=FILE, metavar="FILE", help="Two columns of area labels, or GeoJSON."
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
        help="First choose among the formula's terms, stepwise.",
    ),
    click.option("--direction", type=choice(Direction), help="[default: backward]"),
)
benchmarking = _together(
    click.option(
        "--benchmark",
        metavar="TARGET",
        help="A mean for the whole; or a file with regions or periods, target and perhaps se.",
    ),
    click.option("--benchmark-se", type=float, help="The target's standard error."),
    click.option("--benchmark-by", metavar="COL", help="The regions that have targets."),
    click.option("--benchmark-method", type=choice(BenchmarkMethod), help="[default: ratio]"),
)
fitting = _together(
    click.option("--engine", type=choice(Engine, "eb"), default="nuts", show_default=True),
    click.option("--seed", type=click.IntRange(0), help="The same seed gives the same result."),
    click.option("--draws", type=int, help="Draws per chain; for the EBP, simulated populations."),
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
    click.option(
        "--level", type=float, default=0.95, show_default=True, help="The intervals' probability."
    ),
)
reading = _together(
    click.option(
        "--decimal", type=choice(DecimalMark), help="The decimal mark, if the file leaves it open."
    ),
    click.option("--separator", metavar="CHAR", help="Detected by default."),
    click.option("--encoding", metavar="NAME", help="Detected by default."),
    click.option("--sheet", metavar="NAME", help="For a workbook with several."),
)
spreadsheet_safe = click.option(
    "--spreadsheet-safe",
    is_flag=True,
    help="Put an apostrophe before CSV text that looks like a formula.",
)
writing = _together(
    click.option(
        "--out",
        type=FOLDER,
        metavar="DIR",
        help="Write report.html, estimates.csv, estimates.xlsx and fit.nc here.",
    ),
    click.option(
        "--shapes", type=FILE, metavar="GEOJSON", help="Outlines, for maps in the report."
    ),
    spreadsheet_safe,
)
parallel = _together(
    click.option("--workers", type=click.IntRange(1), help="Local workers; all cores by default."),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
)
