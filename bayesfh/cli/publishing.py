"""From a command's options to flags, a report, and the folder of results."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bayesfh.cli.flags import in_flags
from bayesfh.cli.inputs import check_needs, given
from bayesfh.runtime.writing import atomic_folder

if TYPE_CHECKING:
    from bayesfh.reporting.edition import Presentation

_MEASURES = ("cv", "se", "width")
_FOR_THE_REPORT = (
    *("title", "outcome_name", "outcome_unit", "label", "counted", "when", "where", "source"),
    *("poverty_line", "language", "names", "cmap", "breaks", "withhold", "min_population"),
)


def flag_arguments(values: dict[str, Any]) -> dict[str, Any]:
    """Those of `Estimates.with_flags`, or none."""
    chosen = given(values, *(f"flag_{name}" for name in (*_MEASURES, "indicator")))
    return {name.removeprefix("flag_"): value for name, value in chosen.items()}


def check_report_options(values: dict[str, Any]) -> None:
    check_needs(
        values | {"label": values.get("label") or None}, **dict.fromkeys(_FOR_THE_REPORT, "out")
    )


def presentation_of(values: dict[str, Any]) -> "Presentation":
    from bayesfh.reporting.edition import Presentation

    words = ("title", "counted", "when", "where", "source", "poverty_line", "language", "names")
    return Presentation.of(
        outcome=values.get("outcome_name"),
        unit=values.get("outcome_unit"),
        labels=dict(values.get("label") or ()),
        reworded=partial(in_flags, flags=click.get_current_context().find_object(set) or ()),
        **given(values, *words, "shapes", "key", "cmap", "breaks", "withhold", "min_population"),
    )


def write_folder(
    fit: Any, estimates: Any, values: dict[str, Any], tables: dict[str, Any] | None = None
) -> None:
    """Everything or nothing. `tables` are further CSV files, by name.

    Those and the fit would give away what is withheld, and are then left out.
    """
    from bayesfh.display.spreadsheets import write_csv
    from bayesfh.estimates.estimates import Estimates
    from bayesfh.reporting.page import write_page
    from bayesfh.reporting.report import edition_of

    out: Path = values["out"]
    edition = edition_of(fit, estimates, presentation_of(values))
    shown = Estimates(edition.geographies.areas.table)
    is_whole = fit is not None and not values.get("withhold")
    tables = {"estimates.csv": edition.frame(), **(tables or {} if is_whole else {})}
    if values.get("change"):
        tables["change.csv"] = shown.change(*values["change"])
    with atomic_folder(out) as draft:
        for name, table in tables.items():
            write_csv(table, draft / name, bool(values.get("spreadsheet_safe")))
        shown.to_excel(draft / "estimates.xlsx")
        if is_whole:
            fit.save(draft / "fit.nc")
        write_page(edition, draft / "report.html")
    edition.note_other_files(out, tables)
    *others, last = list(tables) + (
        ["estimates.xlsx", "fit.nc"] if is_whole else ["estimates.xlsx"]
    )
    click.echo(
        f"Wrote {out / 'report.html'}, with {', '.join(others)} and {last} beside it.", err=True
    )
