"""The gap between a survey's statistics and the census's, with design-based tests.

Each sampled unit is held against its own area's census mean. So it does not matter how the sample
was shared out among the areas, or that some have none.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import stdtr

from bayesfh.analysis.screening.statistics import Statistics
from bayesfh.data.labels import factorise, locate
from bayesfh.data.survey_design.design import SurveyDesign
from bayesfh.data.table import column, numbers
from bayesfh.errors import BayesFHError
from bayesfh.population.census.census import CensusRows
from bayesfh.population.census.sources import Source
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.sparse import indicator_matrix


@dataclass
class CensusSums:
    """One covariate in the census. The arrays have the shape (statistics, sampled areas).

    Attributes
    ----------
    sums, weights : of the statistics' values, and of the units that have one.
    labels : the keys of its categories.
    fault : why it could not be read, if so.
    """

    sums: Array
    weights: Array
    labels: set[str] = field(default_factory=set)
    fault: str = ""

    @property
    def means(self) -> Array:
        return self.sums / np.where(self.weights > 0, self.weights, np.nan)


def places_of(table: pd.DataFrame, area: str, keys: Array) -> Array:
    """Each row's position among these areas, or -1."""
    codes, _, own_keys = factorise(column(table, area))
    return np.r_[locate(own_keys, keys), -1][codes]


def census_sums(
    source: Source, rows: CensusRows, area: str, keys: Array, statistics: Mapping[str, Statistics]
) -> dict[str, CensusSums]:
    """From one pass over the census, for the areas with these `keys`."""
    shapes = {name: (len(item.names), len(keys)) for name, item in statistics.items()}
    result = {name: CensusSums(np.zeros(shape), np.zeros(shape)) for name, shape in shapes.items()}
    multipliers = [name for name in (rows.counts, rows.weights) if name]
    for table in source.batches(list(dict.fromkeys([area, *multipliers, *statistics]))):
        places = places_of(table, area, keys)
        weights = np.prod([places >= 0, *(numbers(table, name) for name in multipliers)], axis=0)
        to_areas = indicator_matrix(np.maximum(places, 0), len(keys)).T * np.nan_to_num(weights)
        for name, item in statistics.items():
            try:
                values = item.by_unit(table)
            except BayesFHError as error:
                result[name].fault = str(error)
                continue
            result[name].sums += (to_areas @ np.nan_to_num(values).T).T
            result[name].weights += (to_areas @ ~np.isnan(values).T).T
            if not item.is_number:
                result[name].labels.update(factorise(column(table, name))[2])
    return result


@dataclass(frozen=True)
class Sample:
    """A survey's rows, their design, and each one's position among the sampled areas, or -1."""

    table: pd.DataFrame
    design: SurveyDesign
    places: Array

    def variance_of_total(self, scores: Array) -> float:
        return float(self.design.total_variance(scores, np.zeros(len(scores), int), 1)[0])


def gaps_of(
    statistics: Statistics, sample: Sample, census: CensusSums, larger: Sample | None
) -> pd.DataFrame:
    """A row for each statistic. If the census is itself a `larger` survey, its error counts too.

    `census` is weighted over the areas as the survey is. `gap` and `se` are in standard deviations
    of the statistic's values; but those of a spread are relative to the spread itself.
    """
    in_sample = statistics.by_unit(sample.table)
    in_larger = None if larger is None else statistics.by_unit(larger.table)
    df = max(sample.design.df(np.zeros(len(sample.places), int), 1)[0], 1)
    rows = []
    for position, name in enumerate(statistics.names):
        values, area_means = in_sample[position], census.means[position]
        differences = values - area_means[sample.places]
        is_known = ~np.isnan(differences)
        if not is_known.any():
            continue
        total_weight = sample.design.weights @ is_known
        shares = sample.design.weights * is_known / total_weight
        mean, difference = shares @ np.nan_to_num(values), shares @ np.nan_to_num(differences)
        variance = sample.variance_of_total(np.nan_to_num(differences - difference) / total_weight)

        if name.startswith("share"):
            # A sample that lacks a rare category has no variance, but proves little.
            pooled = mean - difference / 2
            unit = np.sqrt(max(pooled * (1 - pooled), 0))
            variance = max(variance, unit**2 * shares @ shares)
        else:
            unit = np.sqrt(shares @ np.nan_to_num(values - mean) ** 2) if name == "mean" else mean
        if larger is not None and in_larger is not None:
            area_shares = np.bincount(sample.places, shares, len(area_means))
            per_weight = area_shares / np.maximum(census.weights[position], 1e-300)
            scores = (in_larger[position] - area_means[larger.places]) * per_weight[larger.places]
            variance += larger.variance_of_total(np.nan_to_num(scores) * (larger.places >= 0))

        if unit > 1e-9 * abs(mean):
            se = max(np.sqrt(variance), 1e-9 * unit)
            figures = {"survey": mean, "census": mean - difference}
            test = {"se": se / unit, "p_value": 2 * stdtr(df, -abs(difference) / se)}
            rows.append({"statistic": name, **figures, "gap": difference / unit, **test})
    return pd.DataFrame(rows, columns=["statistic", "survey", "census", "gap", "se", "p_value"])
