"""The report's part for statisticians: warnings, the model, its checks and a comparison."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayesfh.diagnostics.diagnosis import Diagnosis
from bayesfh.errors import collected_warnings
from bayesfh.estimates.comparison import compare
from bayesfh.estimates.estimates import Estimates, table_of
from bayesfh.estimates.table import EstimateTable
from bayesfh.reporting.embedding import Picture, blank
from bayesfh.results.fit import Fit, shape_names
from bayesfh.results.posterior import PosteriorFit, counterpart_of
from bayesfh.runtime.provenance import describe_versions, versions

_CAPTIONS = {
    "qq": "Residuals and area effects lie near the line if they are normal. Outliers are named.",
    "predictive": "The data should stay inside the band of data sets simulated from the model.",
}
_SHAPE_CAPTION = "What the data say about the transformation's parameter."
_NOTHING_TO_COMPARE = "No other estimates were given to compare with."


@dataclass(frozen=True)
class Exhibit:
    """A heading, a paragraph, and perhaps a table and plots."""

    title: str
    text: str
    table: pd.DataFrame | None = None
    pictures: tuple[Picture, ...] = ()


def each_warning_once(notes: Iterable[str], diagnosis: Diagnosis | None) -> list[str]:
    """The notes, and the advice of any failed check that no note has already given."""
    warnings = list(dict.fromkeys(notes))
    if diagnosis is None:
        return warnings
    said = " ".join(warnings)
    failed = diagnosis.to_frame().query("status == 'warning'")
    for check, advice in zip(failed.itertuples(), diagnosis.advice, strict=True):
        # Whatever makes a mean unstable has warned of it, in other words.
        is_said = check.finding in said or check.advice in said or check.check == "unstable means"
        if not is_said:
            warnings.append(advice)
    return warnings


def model_facts(fit: Fit | None, table: EstimateTable) -> dict[str, str]:
    of_estimates = {
        ("Estimate" if name == "Method" else name): text for name, text in table.facts.items()
    }
    return of_estimates if fit is None else {**fit.summary().facts, **of_estimates}


def provenance(fit: Fit | None) -> dict[str, str]:
    return {"Versions": describe_versions(versions())} if fit is None else fit.provenance()


def diagnostics(fit: Fit, diagnosis: Diagnosis) -> Exhibit:
    captions: dict[Any, str] = _CAPTIONS | dict.fromkeys(shape_names(fit), _SHAPE_CAPTION)
    figures = (Picture.of(fit.plot(kind, ax=blank()), text) for kind, text in captions.items())
    checks = diagnosis.to_frame().drop(columns="advice")
    return Exhibit("Diagnostics", diagnosis.verdict, checks, tuple(figures))


def comparison(
    fit: Fit | None, predicted: EstimateTable, given: Estimates | bool, warnings: list[str]
) -> Exhibit | None:
    """None where a report without a fit has nothing to compare with."""
    caveat = ""
    if isinstance(given, Estimates):
        other = table_of(given)
    elif fit is None:
        return None
    elif not (given and predicted.has_draws and isinstance(fit, PosteriorFit)):
        return Exhibit("Comparison", _NOTHING_TO_COMPARE)
    else:
        with collected_warnings():  # they are shown in the section
            counterpart, caveat = counterpart_of(fit, predicted)
        if counterpart is None:
            return Exhibit("Comparison", caveat)
        other = counterpart

    is_against_eb = predicted.has_draws and not other.has_draws
    own_name = "posterior" if predicted.has_draws else "EB"
    other_name = "EB" if is_against_eb else "other"
    compared = compare(
        {own_name: Estimates(predicted), other_name: Estimates(other)}, reference=own_name
    )
    caption = f"Each area's gap, for {predicted.what(predicted.first_indicator)}."
    return Exhibit(
        "Comparison with empirical Bayes" if is_against_eb else "Comparison",
        _about_comparison(predicted, other, caveat, warnings),
        compared.summary().to_frame(),
        (Picture.of(compared.plot(ax=blank()), caption),),
    )


def _about_comparison(
    predicted: EstimateTable, other: EstimateTable, caveat: str, warnings: list[str]
) -> str:
    sentences = [
        f"The estimates as first predicted, against {other.facts['Method']}.",
        "Gaps are relative, and in standard errors.",
    ]
    if not (predicted.has_draws and other.has_draws):
        sentences.append("Empirical Bayes treats the variances and λ as known.")
    # The other fit's notes often repeat a warning, with slightly different figures.
    given = {_without_figures(note) for note in warnings}
    sentences += [caveat, *(note for note in other.notes if _without_figures(note) not in given)]
    return " ".join(filter(None, sentences))


def _without_figures(note: str) -> str:
    return re.sub(r"\([^()]*\)|[\d.,]*\d", "", note)
