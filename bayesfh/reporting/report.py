"""`report`: one geography's estimates as a page, with the figure of all its areas together."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from bayesfh.data.files.composite import LabelColumns
from bayesfh.display.classes import Breaks
from bayesfh.errors import BayesFHError, collected_warnings
from bayesfh.estimates.estimates import Estimates, table_of
from bayesfh.estimates.regions import aggregate
from bayesfh.estimates.table import EstimateTable
from bayesfh.reporting import technical
from bayesfh.reporting.edition import Edition, Presentation
from bayesfh.reporting.names import Names
from bayesfh.reporting.page import write_page
from bayesfh.reporting.places import Geographies, Places
from bayesfh.reporting.technical import Technical
from bayesfh.results.fit import Fit, tables_of
from bayesfh.runtime.language import N_
from bayesfh.runtime.writing import PathLike


def report(
    fit: Fit | None,
    estimates: Estimates,
    path: PathLike,
    *,
    language: str | PathLike = "en",
    title: str | None = None,
    outcome: str | None = None,
    unit: str | Mapping[str, str] | None = None,
    labels: Mapping[str, str] | None = None,
    counted: str | None = None,
    when: str | int | None = None,
    where: str | None = None,
    source: str | None = None,
    poverty_line: float | str | None = None,
    names: Names | None = None,
    shapes: Any = None,
    key: LabelColumns | None = None,
    cmap: Any = None,
    breaks: Breaks | Mapping[str, Breaks] | None = None,
    withhold: bool = False,
    min_population: float | None = None,
    compare_with: Estimates | bool = True,
) -> None:
    """Write one geography's estimates as a printable HTML file that needs no network.

    Its first page is for a reader who is no statistician. Every area's figures follow, and then a
    technical part. For the nation, regions and areas together, use `Analysis.publish`.

    Parameters
    ----------
    fit, estimates
        A fit of either model and either kind, and what its `predict` returned. With None for the
        fit, as for `Estimates.from_draws`, the report has no parameters or diagnostics.
    language : str or path
        Of the reader's part: "en", "es", "fr" or "pt", perhaps with a country for its numbers, as
        in "es_MX"; or a gettext catalogue of your own.
    title, outcome, when, where, source : str, optional
        Words for the first page. `outcome` takes the place of the column's name, as in "yearly
        spending per person".
    unit : str, or dict by indicator, optional
        The outcome's, such as "dollars"; or each indicator's own.
    labels : dict by indicator, optional
        Your own names for them, as in `{"head_count": "share of small schools"}`.
    counted : str, optional
        What the population is made of, such as "schools".
    poverty_line : float or str, optional
        Only for the first page, where the estimates do not know their line. It changes no figure.
    names : str, dict or Series, optional
        The areas' names by code; or their column in the census, the table of areas or the shapes.
    shapes, key, cmap
        For maps, as in `Estimates.map`.
    breaks : int, list of float, or dict of those by indicator, optional
        The maps' classes, as in `Estimates.map`. Five by default.
    withhold : bool
        Whether suppressed figures are left out of every table, picture and embedded file.
    min_population : float, optional
        With `withhold`, the figures of smaller places are left out too.
    compare_with : Estimates or bool
        By default a posterior is compared with its REML fit. Give other estimates, or False for
        none. With `withhold` there is no comparison.
    path : path
        The file to write. One that exists is replaced only once the new one is whole.

    Examples
    --------
    >>> fit = bf.FayHerriot("y ~ C(region)", milk, area="id", se="sd").fit_eb()
    >>> bf.report(fit, fit.predict(), "report.html", title="Spending on milk", unit="dollars")
    >>> Path("report.html").read_text(encoding="utf-8").count("<h1>Spending on milk</h1>")
    1
    """
    if not (isinstance(fit, Fit | None) and isinstance(estimates, Estimates)):
        raise BayesFHError(
            "Give a fit or None, the estimates and a path: "
            'bf.report(post, post.predict(), "report.html").'
        )
    if not isinstance(compare_with, Estimates | bool):
        raise BayesFHError("compare_with= takes other estimates, True or False.")
    presentation = Presentation.of(
        outcome=outcome,
        unit=unit,
        labels=labels or {},
        counted=counted,
        when=when,
        where=where,
        source=source,
        poverty_line=poverty_line,
        language=language,
        title=title,
        names=names,
        shapes=shapes,
        key=key,
        cmap=cmap,
        breaks=breaks,
        withhold=withhold,
        min_population=min_population,
    )
    write_page(edition_of(fit, estimates, presentation, compare_with), path)


def edition_of(
    fit: Fit | None,
    estimates: Estimates,
    presentation: Presentation,
    compare_with: Estimates | bool = True,
) -> Edition:
    table = table_of(estimates)
    areas = Places(table, table.origin.area)
    fits = {} if fit is None else {"": tables_of(fit, estimates)}
    whole_name = N_("All areas together")
    edition = presentation.edition(
        Geographies(areas, whole=_whole(table)), Technical(fits), whole_name
    )
    if presentation.withhold:
        return edition
    comparison = technical.comparison(fit, table.as_predicted, compare_with, edition.warnings)
    pictures = () if fit is None else technical.fit_pictures(fit)
    exhibits = () if comparison is None else (comparison,)
    return replace(edition, technical=Technical(fits, pictures, exhibits))


def _whole(table: EstimateTable) -> Places | None:
    """All areas together, if their populations are known, for the indicators that add up."""
    summed = {name: item for name, item in table.quantities.items() if item.is_summed}
    if table.sizes is None or not summed or len(table.distinct_areas) == 1:
        return None
    with collected_warnings():  # what they say reaches its flags
        return Places(aggregate(replace(table, quantities=summed), None, None, None))
