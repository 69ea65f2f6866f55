"""The content of the HTML report."""

from typing import Any

import numpy as np
import pandas as pd

from bayesfh.data.areas import AreaData
from bayesfh.errors import BayesFHError, collected_warnings, counted
from bayesfh.fits.fit import Fit
from bayesfh.fits.posterior import Posterior
from bayesfh.reporting import maps, page, plots
from bayesfh.reporting.display import rounded
from bayesfh.reporting.page import Picture
from bayesfh.reporting.style import axes
from bayesfh.results.comparison import compare
from bayesfh.results.estimates import Estimates
from bayesfh.runtime.writing import PathLike

_MODEL_FIGURES = {
    "qq": "Residuals and area effects lie near the line when the transformation makes them normal.",
    "predictive": "The data should stay inside the band of data sets simulated from the model.",
}


def report(
    fit: Fit,
    estimates: Estimates,
    path: PathLike,
    *,
    title: str | None = None,
    shapes: Any = None,
    key: str | None = None,
    compare_with: Estimates | bool = True,
) -> None:
    """Write one self-contained, printable HTML file that needs no network.

    Parameters
    ----------
    fit, estimates
        A fit of either model and either kind, and what its `predict` returned.
    shapes, key
        For maps, as in `Estimates.map`.
    compare_with : Estimates or bool
        By default a posterior is compared with its REML fit. Give other estimates, or False for none.
    """
    if not isinstance(fit, Fit) or not isinstance(estimates, Estimates):
        raise BayesFHError('Give a fit, its estimates and a path: bf.report(post, post.predict(), "report.html").')
    diagnosis, about, table = fit.diagnose(estimates), fit.summary(), estimates.to_frame()
    findings, sections, notes = [], [], list(estimates.notes)
    for name in estimates.indicators:
        rows = table[table["indicator"] == name].reset_index(drop=True)
        findings += _findings(rows, estimates._what(name), estimates.level)
        shown = rows.drop(columns=["indicator", "in_sample", "mcse"], errors="ignore").dropna(axis=1, how="all")
        sections.append(
            {
                "name": _sentence(estimates._what(name)),
                "table": shown,
                "pictures": _pictures(estimates, name, shapes, key, notes),
            }
        )
    captions = _MODEL_FIGURES | dict.fromkeys(
        fit._data.link.free, "What the data say about the transformation's parameter."
    )
    unsampled = int((~estimates._in_sample).sum())
    coverage = f"There are estimates for {counted(len(estimates.areas), 'area')}"
    coverage += (
        f"; {unsampled:,} have no usable sample and are predicted from the model alone."
        if unsampled
        else ", each with a sample."
    )
    page.write(
        path,
        title=title or f"Small-area estimates of {estimates._origin.outcome}",
        findings=[coverage, *findings, diagnosis.verdict],
        notes=list(dict.fromkeys(notes + diagnosis.advice)),
        legend=estimates._legend(),
        sections=sections,
        has_priors=isinstance(fit, Posterior),
        model={
            **about.facts,
            **{("Estimate" if item == "Method" else item): text for item, text in estimates._facts.items()},
        },
        parameter_notes=[note for note in about.notes if note not in fit.notes],
        parameters=about.to_frame().reset_index(),
        verdict=diagnosis.verdict,
        checks=diagnosis.to_frame().drop(columns="advice"),
        check_pictures=[
            Picture.of(fit.plot(kind, ax=axes(None, detached=True)), text) for kind, text in captions.items()
        ],
        comparison=_comparison(fit, estimates._origin.before or estimates, compare_with),
        provenance=fit._provenance(),
    )


def _sentence(text: str) -> str:
    return text[:1].upper() + text[1:] if " of " in text else text


def _findings(rows: pd.DataFrame, what: str, level: float) -> list[str]:
    if rows["estimate"].isna().all():
        return [f"{_sentence(what)} is undefined in every area."]
    text, shown = rounded(rows.drop(columns="indicator")), rows["estimate"][rows["flag"] != "suppress"]

    def quote(row: int) -> str:
        interval = (
            f" ({100 * level:g}% interval {text['lower'][row]} to {text['upper'][row]})"
            if np.isfinite(rows["lower"][row])
            else ""
        )
        return f"{text['estimate'][row]} in {text['area'][row]}{interval}"

    found = f"Every estimate of {what} is too imprecise to publish."
    if len(shown):
        which = "" if len(shown) == len(rows) else " that are not suppressed"
        found = f"The estimates of {what}{which} run from {quote(shown.idxmin())} to {quote(shown.idxmax())}."
    if rows["cv"].isna().all():
        return [f"{found} No errors were computed, so their reliability is not known."]
    flags, direct_cv = rows["flag"].value_counts(), rows["direct_se"] / rows["direct"].abs()
    both = np.isfinite(direct_cv) & rows["cv"].notna()
    quality = (
        f"By their precision, {flags.get('publish', 0):,} can be published, {flags.get('caution', 0):,} need caution "
    )
    quality += f"and {flags.get('suppress', 0):,} should be suppressed."
    if both.any():
        quality += (
            f" Where the survey alone gives a coefficient of variation, its median is {direct_cv[both].median():.1%}; "
            f"with the model it is {rows['cv'][both].median():.1%}."
        )
    return [found, quality]


def _pictures(estimates: Estimates, name: str, shapes: Any, key: str | None, notes: list[str]) -> list[Picture]:
    quantity = estimates._quantities[name]
    has_errors, has_direct = np.isfinite(quantity.cv).any(), np.isfinite(quantity["direct"]).any()
    captions = {"intervals": "The estimates in order, beside the survey's direct estimates."}
    captions |= (
        {"shrinkage": "The model draws noisy direct estimates towards what the covariates predict."}
        if has_direct
        else {}
    )
    captions |= {"cv": "The coefficient of variation: lower is more precise."} if has_errors else {}
    pictures = []
    for kind, caption in captions.items():
        size = plots.intervals_size(len(estimates.areas)) if kind == "intervals" else (6.4, 4.2)
        pictures.append(Picture.of(estimates.plot(kind, name, ax=axes(None, size, detached=True)), caption))
    for kind in ("estimate", "cv")[: (shapes is not None) * (1 + has_errors)]:
        joined, what = (
            estimates._joined(shapes, kind, name, key, None),
            "CV of " * (kind == "cv") + estimates._what(name),
        )
        notes += joined.notes
        pictures.append(
            Picture.of(maps.draw(joined, what, kind, axes(None, (6.0, 5.0), detached=True)), f"Map: {what}.")
        )
    return pictures


def _comparison(fit: Any, estimates: Estimates, other: Estimates | bool) -> dict[str, Any]:
    names = ("posterior", "EB") if estimates._is_posterior else ("EB", "other")
    section: dict[str, Any] = {
        "title": "Comparison with empirical Bayes" if estimates._is_posterior else "Comparison",
        "table": None,
    }
    if other is False or (other is True and not isinstance(fit, Posterior)):
        return section | {"text": "No other estimates were given to compare with."}
    if other is True:
        if getattr(fit._data.options, "sampling", "transformed") != "transformed":
            return section | {"text": "This sampling model has no empirical Bayes counterpart."}
        with collected_warnings():  # they are shown in the section
            units = 1.0 if estimates._sizes is None else estimates._sizes.sum()
            draws = int(np.clip(1e8 / units, 200, 4000))  # enough that simulation noise is not taken for a gap
            options = {"mse": "analytic"} if isinstance(fit._data, AreaData) else {"draws": draws}
            other = fit._eb().predict(**estimates._origin.request, **options)
    assert isinstance(other, Estimates)
    found = compare(dict(zip(names, (estimates, other), strict=True)), reference=names[0])
    text = (
        f"The estimates as first predicted, against {other._facts['Method']}. "
        "Gaps are relative, and in standard errors. "
    )
    text += "Empirical Bayes treats the variances and λ as known. " + " ".join(
        n for n in other.notes if n not in estimates.notes
    )
    picture = Picture.of(
        found.plot(ax=axes(None, detached=True)), f"Each area's gap, for {estimates._what(estimates.indicators[0])}."
    )
    return section | {"text": text, "table": found.summary().to_frame(), "pictures": [picture]}
