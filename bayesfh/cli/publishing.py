"""From a command's options to flags, a report, and the folder of results."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bayesfh.cli.flags import in_flags
from bayesfh.cli.inputs import given
from bayesfh.runtime.writing import atomic_folder

if TYPE_CHECKING:
    from bayesfh.reporting.report import Report

_MEASURES = ("cv", "se", "width")


def flag_arguments(values: dict[str, Any]) -> dict[str, Any]:
    """Those of `Estimates.with_flags`, or none."""
    chosen = given(values, *(f"flag_{name}" for name in (*_MEASURES, "indicator")))
    return {name.removeprefix("flag_"): value for name, value in chosen.items()}


def report_of(values: dict[str, Any]) -> "Report":
    from bayesfh.reporting.report import Report
    from bayesfh.reporting.subject import Subject

    subject = Subject(
        outcome=values.get("outcome_name"),
        unit=values.get("outcome_unit"),
        **given(values, "when", "where", "source", "poverty_line"),
    )
    in_own_flags = partial(in_flags, flags=click.get_current_context().find_object(set) or ())
    choices = given(values, "title", "shapes", "key", "cmap", "breaks")
    return Report(subject=subject, reworded=in_own_flags, **choices)


def write_folder(
    fit: Any, estimates: Any, values: dict[str, Any], tables: dict[str, Any] | None = None
) -> None:
    """Everything or nothing. `tables` are further CSV files, by name."""
    from bayesfh.display.spreadsheets import write_csv

    out: Path = values["out"]
    tables = {"estimates.csv": estimates.to_frame(), **(tables or {})}
    with atomic_folder(out) as draft:
        for name, table in tables.items():
            write_csv(table, draft / name, bool(values.get("spreadsheet_safe")))
        estimates.to_excel(draft / "estimates.xlsx")
        fit.save(draft / "fit.nc")
        report_of(values).write(fit, estimates, draft / "report.html")
    beside = f"{', '.join(tables)}, estimates.xlsx and fit.nc"
    click.echo(f"Wrote {out / 'report.html'}, with {beside} beside it.", err=True)
