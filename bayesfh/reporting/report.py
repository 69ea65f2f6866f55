"""The content of the HTML report."""

from typing import Any

import numpy as np

from bayesfh.choices import EstimatePlot, MapKind
from bayesfh.data.files.composite import LabelColumns
from bayesfh.diagnostics.diagnosis import Diagnosis
from bayesfh.display import maps, plots
from bayesfh.display.style import axes
from bayesfh.errors import BayesFHError, collected_warnings
from bayesfh.estimates import pictures
from bayesfh.estimates.comparison import compare
from bayesfh.estimates.estimates import Estimates, table_of
from bayesfh.estimates.pictures import View
from bayesfh.estimates.table import EstimateTable
from bayesfh.reporting import page, prose
from bayesfh.reporting.page import Picture
from bayesfh.results.fit import Fit
from bayesfh.results.posterior import PosteriorFit
from bayesfh.runtime.provenance import describe_versions, versions
from bayesfh.runtime.writing import PathLike


def report(
    fit: Fit | None,
    estimates: Estimates,
    path: PathLike,
    *,
    title: str | None = None,
    shapes: Any = None,
    key: LabelColumns | None = None,
    compare_with: Estimates | bool = True,
) -> None:
    """Write one self-contained, printable HTML file that needs no network.

    Parameters
    ----------
    fit, estimates
        A fit of either model and either kind, and what its `predict` returned. With None for the
        fit, as for `Estimates.from_draws`, the report has no parameters or diagnostics.
    shapes, key
        For maps, as in `Estimates.map`.
    compare_with : Estimates or bool
        By default a posterior is compared with its REML fit. Give other estimates, or False for
        none.

    Examples
    --------
    >>> fit = bf.FayHerriot("y ~ C(region)", milk, area="id", se="sd").fit_eb()
    >>> bf.report(fit, fit.predict(), "report.html", title="Spending on milk")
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
    table = table_of(estimates)
    diagnosis = None if fit is None else fit.diagnose(estimates)
    notes = list(table.notes)
    findings = [prose.coverage(table)]
    sections = []
    for indicator in table.quantities:
        view = View(table, indicator)
        findings += prose.findings(view.section, indicator)
        section = _indicator_section(view, shapes, key, notes)
        if table.periods is not None:
            section["change"] = _change_section(view, shapes, key, notes)
            findings.append(section["change"]["finding"])
        sections.append(section)

    facts = {("Estimate" if name == "Method" else name): text for name, text in table.facts.items()}
    if fit is None or diagnosis is None:
        findings.append(prose.WITHOUT_FIT)
        of_fit = None
        provenance = {"Versions": describe_versions(versions())}
    else:
        findings.append(diagnosis.verdict)
        notes += diagnosis.advice
        about = fit.summary()
        facts = {**about.facts, **facts}
        of_fit = _diagnostics(fit, table, diagnosis) | {
            "parameters": about.to_frame().reset_index()
        }
        provenance = fit.provenance()
    page.write(
        path,
        title=title or f"Small-area estimates of {table.origin.outcome}",
        findings=findings,
        notes=list(dict.fromkeys(notes)),
        legend=table.legend(),
        sections=sections,
        has_priors=isinstance(fit, PosteriorFit),
        model=facts,
        fit=of_fit,
        comparison=_comparison(fit, table.as_predicted, compare_with),
        provenance=provenance,
    )


def _indicator_section(
    view: View, shapes: Any, key: LabelColumns | None, notes: list[str]
) -> dict[str, Any]:
    """With periods, its pictures are of the last one that has a sample."""
    table = view.table
    quantity = view.section.quantities[view.name]
    has_errors = bool(np.isfinite(quantity.cv).any())
    has_direct = bool(np.isfinite(quantity["direct"]).any())
    captions = prose.ESTIMATE_CAPTIONS
    first_caption = captions["intervals"] if has_direct else prose.WITHOUT_DIRECT_CAPTION
    figures = [_plot(view, "intervals", first_caption)]
    if has_direct:
        figures.append(_plot(view, "shrinkage", captions["shrinkage"]))
    if has_errors:
        figures.append(_plot(view, "cv", captions["cv"]))
    if shapes is not None:
        kinds: list[MapKind] = ["estimate", "cv"] if has_errors else ["estimate"]
        figures += [_map(view, shapes, kind, key, notes) for kind in kinds]
    rows = table.rows_of(view.name).drop(
        columns=["indicator", "in_sample", "mcse"], errors="ignore"
    )
    return {
        "name": prose.as_heading(table.what(view.name)),
        "table": rows.dropna(axis=1, how="all"),
        "pictures": figures,
        "change": None,
    }


def _change_section(
    view: View, shapes: Any, key: LabelColumns | None, notes: list[str]
) -> dict[str, Any]:
    with collected_warnings() as found:
        changes = view.changes()
        figures = [
            _plot(view, "trend", prose.TREND_CAPTION),
            _plot(view, "change", prose.CHANGE_CAPTION),
        ]
        if shapes is not None:
            figures.append(_map(view, shapes, "change", key, notes))
    notes += found
    what = view.what("change")
    return {
        "name": what[0].upper() + what[1:],
        "finding": prose.about_changes(changes, what, view.table.level),
        "table": changes.drop(columns="indicator").dropna(axis=1, how="all"),
        "pictures": figures,
    }


def _plot(view: View, kind: EstimatePlot, caption: str) -> Picture:
    size = (6.4, 4.2)
    if kind in ("intervals", "change"):
        size = plots.intervals_size(len(view.table.distinct_areas))
    return Picture.of(pictures.plot(view, kind, axes(None, size, detached=True)), caption)


def _map(
    view: View, shapes: Any, kind: MapKind, key: LabelColumns | None, notes: list[str]
) -> Picture:
    joined = pictures.map_values(view, shapes, kind, key)
    notes += joined.notes
    matched_by = f"Shapes are matched by their {joined.table.attrs['key']!r}."
    what = pictures.map_title(view, kind)
    drawn = maps.draw(joined, what, kind, axes(None, (6.0, 5.0), detached=True))
    return Picture.of(drawn, f"Map: {what}. {matched_by}")


def _diagnostics(fit: Fit, table: EstimateTable, diagnosis: Diagnosis) -> dict[str, Any]:
    assert table.origin.data is not None  # `diagnose` has checked that they are this fit's
    captions: dict[Any, str] = dict(prose.FIT_CAPTIONS)
    captions |= dict.fromkeys(table.origin.data.link.free, prose.SHAPE_CAPTION)
    figures = [
        Picture.of(fit.plot(kind, ax=axes(None, detached=True)), caption)
        for kind, caption in captions.items()
    ]
    checks = diagnosis.to_frame().drop(columns="advice")
    return {"verdict": diagnosis.verdict, "checks": checks, "pictures": figures}


def _comparison(
    fit: Fit | None, own: EstimateTable, given: Estimates | bool
) -> dict[str, Any] | None:
    """None where a report without a fit has nothing to compare with."""
    caveat = ""
    if isinstance(given, Estimates):
        other = table_of(given)
    elif fit is None:
        return None
    elif not (given and own.has_draws):
        return {"title": "Comparison", "text": prose.NOTHING_TO_COMPARE, "table": None}
    elif own.origin.twin is None:
        return {"title": "Comparison", "text": prose.NO_TWIN, "table": None}
    else:
        with collected_warnings():  # they are shown in the section
            other = own.origin.twin.predict()
        caveat = own.origin.twin.caveat

    is_against_eb = own.has_draws and not other.has_draws
    own_name = "posterior" if own.has_draws else "EB"
    other_name = "EB" if is_against_eb else "other"
    found = compare({own_name: Estimates(own), other_name: Estimates(other)}, reference=own_name)
    caption = f"Each area's gap, for {own.what(own.first_indicator)}."
    return {
        "title": "Comparison with empirical Bayes" if is_against_eb else "Comparison",
        "text": prose.about_comparison(own, other, caveat),
        "table": found.summary().to_frame(),
        "pictures": [Picture.of(found.plot(ax=axes(None, detached=True)), caption)],
    }
