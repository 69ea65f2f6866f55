"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from bayesfh.choices import DecimalMark, Engine, PriorPreset, values_of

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
    click.option(
        "--spreadsheet-safe",
        is_flag=True,
        help="Put an apostrophe before CSV text that looks like a formula.",
    ),
)
parallel = _together(
    click.option("--workers", type=click.IntRange(1), help="Local workers; all cores by default."),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
)
