"""A survey's own figures as targets, with their design-based errors and their correlations."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from bayesfh.data.labels import clean_name, label_keys, locate
from bayesfh.data.survey_design.absurd_weights import trimmed_weights
from bayesfh.data.survey_design.reading import read_people
from bayesfh.data.table import column, name_rows, positive_numbers
from bayesfh.errors import BayesFHError, counted, listing
from bayesfh.estimates.benchmarking.targets import RegionTargets, standard_normals
from bayesfh.estimates.regions import Regions
from bayesfh.estimates.table import ByArea, EstimateTable
from bayesfh.population.indicators.catalogue import Indicator, built_in
from bayesfh.population.indicators.identified import is_identified
from bayesfh.runtime.arrays import Array
from bayesfh.survey.estimation import DirectEstimate, SampleByArea, standard_errors
from bayesfh.survey.survey import Survey, rows_with, table_and_design, weighted_rows

_BY_HAND = "Give the figure from bf.direct as the target, and its error as se=."


@dataclass(frozen=True)
class SurveyFigures:
    """A survey's sample by region. One more region holds its units from areas without an estimate.

    Attributes
    ----------
    indicators : by the name that the estimates have for each.
    notes : warnings about the sample.
    """

    sample: SampleByArea
    regions: Regions
    indicators: dict[str, Indicator]
    notes: list[str]

    @classmethod
    def of(
        cls,
        survey: Survey,
        table: EstimateTable,
        regions: Regions,
        by: ByArea | None,
        names: Sequence[str],
    ) -> "SurveyFigures":
        if table.periods is not None:
            raise BayesFHError("A survey is of one period. Choose that with at(period) first.")
        origin = table.origin
        outcome = (origin.direct_of and origin.direct_of.outcome) or origin.outcome
        rows = rows_with(survey, [origin.area, by if isinstance(by, str) else None], [outcome])
        form = origin.outcome_form
        rows = form.prepared(rows, outcome)
        if clean_name(outcome) not in rows:
            raise BayesFHError(f"The survey has no column {outcome!r}, the outcome. {_BY_HAND}")
        indicators = {name: _indicator(table, name) for name in names}

        _, options = table_and_design(survey)
        rows, answer = form.with_answers(rows, outcome)
        rows, design = weighted_rows(rows, options, "drop", also_needed=[answer, form.trials])
        codes = _regions_of(rows, table, regions, by)
        notes = []
        if (codes < 0).any():
            units = counted((codes < 0).sum(), "unit")
            notes.append(f"The targets leave out {units} of the survey, in areas with no estimate.")

        areas = column(rows, origin.area) if clean_name(origin.area) in rows else codes
        areas, _ = pd.factorize(areas, use_na_sentinel=False)
        trimming = trimmed_weights(design.weights, areas) / design.weights
        if (trimming < 1).any():
            notes.append(
                f"The survey weight in {name_rows(rows, trimming < 1)} is far beyond all others of "
                "its area. The targets cut it back, and so differ from the direct estimates."
            )
        reported = form.read(rows, outcome)
        people = _people(rows, survey, table) if reported.trials is None else reported.trials
        count = len(regions.labels)
        sample = SampleByArea(
            y=reported.values,
            design=design.for_people(trimming if people is None else trimming * people),
            codes=np.where(codes < 0, count, codes),
            count=count + 1,
            line=_line(rows, table, list(indicators.values())),
        )
        for name, indicator in indicators.items():
            if not is_identified(indicator, reported, sample.design.weights, sample.line):
                raise BayesFHError(
                    f"With {form.arguments[0]} the survey does not give {name!r} by itself. "
                    "Benchmark a head count whose line is one of the limits, with indicator=; or "
                    "give a figure from another source as the target."
                )
        return cls(sample, regions, indicators, notes)

    def direct(self) -> dict[str, dict[str, Array]]:
        """By indicator, the regions' "direct" estimates and their "direct_se"."""
        columns = {}
        for (name, indicator), result in zip(self.indicators.items(), self._means, strict=True):
            size, se = self._size(indicator), standard_errors(result.estimate, result.variance)
            columns[name] = {"direct": size * result.estimate[:-1], "direct_se": size * se[:-1]}
        return columns

    @cached_property
    def _means(self) -> list[DirectEstimate]:
        means = [indicator.as_mean() for indicator in self.indicators.values()]
        return self.sample.estimates(means, self.regions.labels) if means else []

    def _size(self, indicator: Indicator) -> Array | float:
        """A total is the mean times the population's known size."""
        return self.regions.totals(self.regions.sizes) if indicator.is_total else 1

    def targets(self, draws: int, level: float) -> dict[str, RegionTargets]:
        """NaN for a region without a variance, as one with one cluster or with no poor unit has.

        An error is widened by t/z, so that an interval allows for its few degrees of freedom.
        """
        sample, regions = self.sample, self.regions
        means = [indicator.as_mean() for indicator in self.indicators.values()]
        results = self._means
        values = np.array([result.estimate for result in results])  # (indicators, regions + 1)
        errors = np.array([standard_errors(*result[:2]) for result in results])
        scores = [
            sample.unit_values(indicator) - by_region[sample.codes]
            for indicator, by_region in zip(means, values, strict=True)
        ]
        df = np.array([sample.design.effective_df(z, sample.codes, sample.count) for z in scores])
        errors *= stdtrit(df, (1 + level) / 2) / ndtri((1 + level) / 2)

        independent = [
            standard_normals(regions, values[0, :-1], draws, name) for name in self.indicators
        ]
        roots = _square_roots(self._correlations(scores))
        normals = np.einsum("rij,jdr->idr", roots, np.array(independent))

        targets = {}
        for row, (name, indicator) in enumerate(self.indicators.items()):
            size = self._size(indicator)
            has_error = np.isfinite(errors[row, :-1])
            targets[name] = RegionTargets(
                values=np.where(has_error, size * values[row, :-1], np.nan),
                errors=np.where(has_error, size * errors[row, :-1], 0),
                normals=normals[row],
                is_skewed=True,
            )
        return targets

    def _correlations(self, all_scores: list[Array]) -> Array:
        """As (regions, indicators, indicators), from 2 Cov(a, b) = V(a + b) - V(a) - V(b)."""
        sample = self.sample

        def variance(scores: Array) -> Array:
            return sample.design.total_variance(scores, sample.codes, sample.count)

        standardised = []
        for scores in all_scores:
            sd = np.sqrt(variance(scores))
            standardised.append(scores / np.where(sd > 0, sd, np.inf)[sample.codes])

        correlations = np.tile(np.eye(len(all_scores)), (sample.count, 1, 1))
        for (i, first), (j, second) in combinations(enumerate(standardised), 2):
            doubled = variance(first + second) - variance(first) - variance(second)
            correlations[:, i, j] = correlations[:, j, i] = np.nan_to_num(doubled / 2)
        return correlations[:-1]


def _square_roots(matrices: Array) -> Array:
    """Symmetric ones, which exist even where two indicators are perfectly correlated."""
    eigenvalues, vectors = np.linalg.eigh(matrices)
    return (vectors * np.sqrt(np.maximum(eigenvalues, 0))[:, None, :]) @ vectors.mT


def _indicator(table: EstimateTable, name: str) -> Indicator:
    """An area-level model's "mean" is whichever indicator its direct estimates were of."""
    direct_of = table.origin.direct_of
    name = table.estimand(name)
    indicator = built_in(name)
    is_summed = indicator is not None and indicator.is_summed
    if indicator is None or not is_summed or (direct_of and indicator.is_total):
        raise BayesFHError(f"A survey gives no target for {name!r}. {_BY_HAND}")
    return indicator


def _regions_of(
    rows: pd.DataFrame, table: EstimateTable, regions: Regions, by: ByArea | None
) -> Array:
    """Each row's region, or -1: by its area if the survey has those, or else by its own column."""
    area = table.origin.area
    if clean_name(area) in rows:
        places = locate(label_keys(column(rows, area)), label_keys(table.areas))
        if (places >= 0).any():
            return np.where(places >= 0, regions.codes[places], -1)
        if len(table.areas) > 1:
            raise BayesFHError(
                f"The survey's column {area!r} has none of the estimates' areas, such as "
                f"{listing(table.areas, 3)}. Use the same codes in both."
            )
    if by is None:
        return np.zeros(len(rows), int)
    if not isinstance(by, str) or clean_name(by) not in rows:
        raise BayesFHError(
            f"The survey needs the column {area!r}, or the column of regions that by= names."
        )
    return locate(label_keys(column(rows, by)), label_keys(regions.labels))


def _people(rows: pd.DataFrame, survey: Survey, table: EstimateTable) -> Array | None:
    """The units' sizes, if the estimates count people."""
    origin, people = table.origin, read_people(rows, table_and_design(survey)[1])
    if people is not None and origin.counted == "units":
        raise BayesFHError(
            "The Survey counts people, but these estimates count units. Leave its size= out, or "
            "predict for people."
        )
    if people is not None or origin.size is None:
        return people
    if clean_name(origin.size) not in rows:
        raise BayesFHError("These estimates count people. Give the Survey their number, as size=.")
    return positive_numbers(rows, origin.size, "sizes")


def _line(rows: pd.DataFrame, table: EstimateTable, indicators: list[Indicator]) -> float | Array:
    line = table.origin.line
    if not any(indicator.uses_threshold for indicator in indicators):
        return np.nan
    if line is not None and line.amount is not None:
        return line.amount
    if line is not None and line.column is not None:
        return positive_numbers(rows, line.column, "poverty lines")
    raise BayesFHError(
        "These estimates have no fixed poverty line to hold the survey to. Predict with a number "
        f'as threshold=, or pass indicator="mean". Otherwise: {_BY_HAND}'
    )
