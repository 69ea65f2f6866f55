"""The command that compares two saved fits."""

import sys
from typing import Any

import click

import bayesfh as bf
from bayesfh.cli import options, parsing
from bayesfh.cli.inputs import check_needs, given, names
from bayesfh.cli.publishing import check_report_options, write_folder
from bayesfh.cli.sections import SectionedCommand


@click.command(cls=SectionedCommand, short_help="Print each area's change between two saved fits.")
@click.argument("fits", type=options.FILE, nargs=2, metavar="EARLIER LATER")
@click.option(
    "--populations",
    type=options.FILE,
    nargs=2,
    metavar="FILE FILE",
    help="For nested-error fits: each one's census.",
)
@click.option("--indicators", help="For those: comma-separated.  [default: mean]")
@click.option(
    "--threshold",
    callback=parsing.number_or_column,
    help="For those: the poverty line of both, or its column.",
)
@options.level
@click.option(
    "--periods",
    nargs=2,
    metavar="EARLIER LATER",
    help="The two surveys' years or other names, which --out needs.",
)
@options.writing
def change(fits: tuple[str, str], populations: tuple[str, str] | None, **values: Any) -> None:
    """Print each area's change between saved fits or estimates of independent samples, as CSV.

    With --out it writes a report of both, with maps and plots of the change, and no fit.nc. For the
    periods of one fit, use fh with --time and --change.
    """
    from bayesfh.display.spreadsheets import write_csv

    check_report_options(values)
    check_needs(values, out="periods", periods="out", shapes="out")
    censuses = populations or (None, None)
    earlier, later = (_estimates(*pair, values) for pair in zip(fits, censuses, strict=True))
    if values["out"] is None:
        write_csv(earlier.change(later), sys.stdout, values["spreadsheet_safe"])
        return
    both = bf.Estimates.over_time(dict(zip(values["periods"], (earlier, later), strict=True)))
    write_folder(None, both, values | {"change": values["periods"]})


def _estimates(path: str, census: str | None, values: dict[str, Any]) -> Any:
    from bayesfh.results.area_eb import AreaEB
    from bayesfh.results.area_posterior import AreaPosterior
    from bayesfh.results.unit_eb import UnitEB

    fit = bf.load(path)
    if isinstance(fit, bf.Estimates):
        if census or given(values, "indicators", "threshold"):
            raise click.UsageError(f"{path} holds estimates, which are predicted already.")
        return fit
    if not hasattr(fit, "predict"):
        raise click.UsageError(f"{path} is a whole analysis. Save one geography's estimates of it.")
    if isinstance(fit, AreaPosterior | AreaEB):
        if census or given(values, "indicators", "threshold"):
            raise click.UsageError(f"{path} is an area-level fit, which takes only --level.")
        return fit.predict(level=values["level"])
    if census is None:
        raise click.UsageError(f"{path} is a nested-error fit. Give --populations.")
    errors: dict[str, Any] = {"mse": "parametric"} if isinstance(fit, UnitEB) else {}
    indicators = names(values["indicators"] or "mean")
    return fit.predict(census, indicators, **errors, **given(values, "level", "threshold"))
