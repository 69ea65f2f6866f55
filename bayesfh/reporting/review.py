"""What a reviewer asks for first: the model beside the survey, and that beside the census."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesfh.data.labels import label_keys, locate
from bayesfh.reporting.places import FEWEST_SAMPLED, Geographies, Places
from bayesfh.reporting.subject import Measure
from bayesfh.reporting.tables import TextGrid, in_words, written
from bayesfh.runtime.language import N_, _

AGREEMENT_HEADERS = {
    "direct": N_("Survey alone"),
    "direct_se": N_("Its standard error"),
    "before": N_("Model, before adjusting"),
    "estimate": N_("Model, as published"),
}
POPULATION_HEADERS = {
    "n": N_("Sample"),
    "survey": N_("Survey, weighted"),
    "census": N_("Census"),
    "ratio": N_("Survey over census"),
}
COVARIATE_HEADERS = {
    "covariate": N_("Variable"),
    "statistic": N_("Measure"),
    "survey": N_("Survey, weighted"),
    "census": N_("Census"),
    "usable": N_("Used in the model"),
}
_STATISTICS = {
    "mean": N_("average"),
    "spread": N_("spread"),
    "share missing": N_("share missing"),
    "share of other labels": N_("share of other categories"),
}


@dataclass(frozen=True)
class Review:
    """For the nation and the regions, which the columns `geography` and `area` name.

    Attributes
    ----------
    agreement : by `indicator` too: the survey's `direct` and `direct_se`, and the model's estimate
        `before` any benchmark.
    populations : the sample's `n`, and the population by the `survey` and by the `census`. None
        unless both give one.
    covariates : as `Screening.to_frame`, for the candidates that were compared.
    is_by_region : whether a benchmark was.
    """

    agreement: pd.DataFrame
    populations: pd.DataFrame | None
    covariates: pd.DataFrame | None
    is_by_region: bool

    def agreement_of(self, name: str, places: Places) -> pd.DataFrame:
        """Beside the published estimates, and withheld where those are."""
        rows = places.rows_of(name)
        of_survey = _of(self.agreement[self.agreement["indicator"] == name], places)
        is_thin = bool(places.withheld) & (places.table.n < FEWEST_SAMPLED)
        for column in ("direct", "direct_se", "before"):
            is_left_out = places.is_withheld(name) | (is_thin & (column != "before"))
            rows[column] = np.where(is_left_out, np.nan, of_survey[column])
        return rows

    def populations_of(self, places: Places) -> pd.DataFrame:
        assert self.populations is not None
        rows = _of(self.populations, places)
        return rows.assign(ratio=rows["survey"] / rows["census"])

    def covariates_in_words(self) -> pd.DataFrame:
        """With the figures still as numbers."""
        assert self.covariates is not None
        return self.covariates[list(COVARIATE_HEADERS)].assign(
            statistic=self.covariates["statistic"].map(_statistic),
            usable=np.where(self.covariates["usable"], _("yes"), _("no")),
        )


def _of(table: pd.DataFrame, places: Places) -> pd.DataFrame:
    table = table[table["geography"] == places.geography]
    return table.iloc[locate(places.keys, label_keys(table["area"]))].reset_index(drop=True)


def _statistic(name: str) -> str:
    if name in _STATISTICS:
        return _(_STATISTICS[name])
    return _("share of {category}", category=name.removeprefix("share of "))


def wider(geographies: Geographies, indicator: str | None = None) -> list[Places]:
    """The nation and the regions, as far as they have the indicator."""
    return [
        places
        for places in (geographies.whole, geographies.regions)
        if places and (indicator is None or indicator in places.table.quantities)
    ]


def agreement_grid(
    review: Review, geographies: Geographies, name: str, measure: Measure
) -> TextGrid | None:
    pieces = [
        review.agreement_of(name, places).assign(area=places.name_of(places.table.areas))
        for places in wider(geographies, name)
    ]
    if not pieces:
        return None
    rows = []
    for piece in pieces:  # each with the digits that its own table has
        text = in_words(piece, measure)[list(AGREEMENT_HEADERS)]
        rows += text.set_axis(piece["area"]).itertuples(name=None)
    return TextGrid([_("Place"), *map(_, AGREEMENT_HEADERS.values())], rows)


def population_grid(review: Review, geographies: Geographies) -> TextGrid | None:
    if review.populations is None or not wider(geographies):
        return None
    rows: list[tuple[str, ...]] = []
    for places in wider(geographies):
        table = review.populations_of(places).astype(dict.fromkeys(POPULATION_HEADERS, float))
        cells = [written(table[name], 2 if name == "ratio" else 0) for name in POPULATION_HEADERS]
        rows += zip(places.name_of(places.table.areas), *cells, strict=True)
    return TextGrid([_("Place"), *map(_, POPULATION_HEADERS.values())], rows)


def covariate_grid(review: Review) -> TextGrid | None:
    if review.covariates is None or review.covariates.empty:
        return None
    table = review.covariates_in_words()
    table = table.assign(survey=written(table["survey"]), census=written(table["census"]))
    rows = list(table.itertuples(index=False, name=None))
    return TextGrid(list(map(_, COVARIATE_HEADERS.values())), rows, words=(1, 4))
