"""The report's part for statisticians: warnings, the model, its checks and a comparison."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bayesfh.errors import collected_warnings
from bayesfh.estimates.comparison import compare
from bayesfh.estimates.estimates import Estimates, table_of
from bayesfh.estimates.origin import FitTables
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


@dataclass(frozen=True)
class Technical:
    """What the technical notes are made from.

    Attributes
    ----------
    fits : each model's tables, by the indicator that it is for; by "" if there is one for all.
    pictures, exhibits : of the fit, and further ones. They show single areas' figures.
    decisions : of `estimate`.
    """

    fits: Mapping[str, FitTables] = field(default_factory=dict)
    pictures: tuple[Picture, ...] = ()
    exhibits: tuple[Exhibit, ...] = ()
    decisions: Mapping[str, str] = field(default_factory=dict)

    def _failed(self) -> list[Any]:
        tables = (fit.diagnostics for fit in self.fits.values())
        return [row for table in tables for row in table.itertuples() if row.status == "warning"]

    @property
    def failed_checks(self) -> list[str] | None:
        """None if there is no fit to check."""
        return list(dict.fromkeys(row.check for row in self._failed())) if self.fits else None

    def each_warning_once(self, notes: Iterable[str]) -> list[str]:
        """The notes, and the advice of any failed check that no note has already given."""
        warnings = list(dict.fromkeys(notes))
        said = " ".join(warnings)
        for row in self._failed():
            # Whatever makes a mean unstable has warned of it, in other words.
            if not (row.finding in said or row.advice in said or row.check == "unstable means"):
                warnings.append(f"{row.check.capitalize()}: {row.advice}")
        return list(dict.fromkeys(warnings))

    @property
    def provenance(self) -> dict[str, str]:
        first = next(iter(self.fits.values()), None)
        return {"Versions": describe_versions(versions())} if first is None else first.provenance


def estimate_facts(table: EstimateTable) -> dict[str, str]:
    return {("Estimate" if name == "Method" else name): text for name, text in table.facts.items()}


def fit_pictures(fit: Fit) -> tuple[Picture, ...]:
    captions: dict[Any, str] = _CAPTIONS | dict.fromkeys(shape_names(fit), _SHAPE_CAPTION)
    return tuple(Picture.of(fit.plot(kind, ax=blank()), text) for kind, text in captions.items())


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
