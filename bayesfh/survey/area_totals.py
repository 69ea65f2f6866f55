"""Sums by area from which any region's direct estimate follows, with its design-based error.

They let estimates be aggregated without keeping the sample. For an area with the mean R of the
units' values t, they are D = Σw(t - R), which is 0 in the full sample, and W = Σw. A region's are

    D* = Σ [D + (R - R*) W],    W* = ΣW,

where R* is its own mean, and the variance of R* is that of D* over W*².
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from bayesfh.data.survey_design.design import SurveyDesign, averaging_factors
from bayesfh.data.survey_design.replicates import ReplicateRule
from bayesfh.population.indicators.catalogue import Indicator
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.sparse import indicator_matrix
from bayesfh.survey.estimation import SampleByArea, standard_errors


@dataclass(frozen=True)
class _LinearisedSums:
    """With z a cluster's totals of every area's D and then every W, and a, b as in
    `SurveyDesign.variance_factors`.

    Attributes
    ----------
    products : Σ a z z', over the clusters.
    by_stratum : each stratum's Σz, as (strata, 2 areas).
    of_squared_sum, is_averaged : each stratum's b, and whether it takes the others' variance.
    """

    products: sparse.csr_array
    by_stratum: sparse.csr_array
    of_squared_sum: Array
    is_averaged: Array

    @classmethod
    def of(cls, design: SurveyDesign, by_row: sparse.csr_array, has_structure: bool) -> Self:
        """`by_row` has each row's share of the D and the W, before weighting."""
        weighted = by_row * design.weights[:, None]
        by_cluster = indicator_matrix(design.cluster, len(design.stratum)).T @ weighted
        of_squares, of_squared_sum = design.variance_factors
        if (
            not has_structure
        ):  # a region's D is then 0 in its one stratum, and n/(n - 1) comes later
            of_squares, of_squared_sum = np.ones(1), np.zeros(1)
        products = sparse.csr_array(by_cluster.T @ (by_cluster * of_squares[design.stratum, None]))
        by_stratum = indicator_matrix(design.stratum, len(design.sizes)).T @ by_cluster
        return cls(products, sparse.csr_array(by_stratum), of_squared_sum, design.is_averaged)

    def mapped(self, to_regions: sparse.csr_array) -> Self:
        return replace(
            self,
            products=to_regions.T @ self.products @ to_regions,
            by_stratum=self.by_stratum @ to_regions,
        )

    def variances(self, weights: Array) -> Array:
        count = len(weights)
        of_deviations, of_weights = self.by_stratum[:, :count], self.by_stratum[:, count:]
        squares = self.products.diagonal()[:count]
        variance = squares - self.of_squared_sum @ of_deviations.power(2)
        strata, areas = of_weights.nonzero()
        return variance * averaging_factors(areas, self.is_averaged[strata], count) / weights**2


@dataclass(frozen=True)
class _ReplicatedSums:
    """`totals` are every area's D and then every W, as (replicates, 2 areas)."""

    totals: Array
    rule: ReplicateRule

    def mapped(self, to_regions: sparse.csr_array) -> Self:
        return replace(self, totals=self.totals @ to_regions)

    def variances(self, weights: Array) -> Array:
        deviations, replicate_weights = np.split(self.totals.T, 2)
        errors = deviations / np.where(replicate_weights != 0, replicate_weights, np.nan)
        return self.rule.variance(np.zeros(len(weights)), errors)


@dataclass(frozen=True)
class AreaTotals:
    """Each area's n and W, and by indicator its R (0 without a sample) and its sums.

    Attributes
    ----------
    sole_cluster : the area's cluster if it has just one, -1 if it has none, and otherwise -2.
    has_structure : whether the design has strata, clusters or the like. If it has only weights,
        each region is taken to be a stratum.
    """

    n: Array
    weights: Array
    sole_cluster: Array
    means: dict[str, Array]
    sums: dict[str, _LinearisedSums | _ReplicatedSums]
    has_structure: bool

    @classmethod
    def of(
        cls, sample: SampleByArea, indicators: Sequence[Indicator], count: int, has_structure: bool
    ) -> Self:
        """Of the sample's first `count` areas, for those of the indicators that are sums."""
        is_inside = sample.codes < count
        design, codes = sample.design.take(is_inside), sample.codes[is_inside]
        in_area = indicator_matrix(codes, count)
        weights = design.weights @ in_area
        if not has_structure:
            design = SurveyDesign.stratified(design.weights, np.zeros(len(codes), int))

        means: dict[str, Array] = {}
        sums: dict[str, _LinearisedSums | _ReplicatedSums] = {}
        for indicator in (item for item in indicators if item.is_summed):
            values = sample.unit_values(indicator)[is_inside]
            mean = (design.weights * values) @ in_area / np.where(weights > 0, weights, 1)
            by_row = sparse.hstack([in_area * (values - mean[codes])[:, None], in_area], "csr")
            means[indicator.name] = mean
            if design.replicates is not None:
                totals = design.replicates.weights @ by_row
                sums[indicator.name] = _ReplicatedSums(totals, design.replicates.rule)
            else:
                sums[indicator.name] = _LinearisedSums.of(design, by_row, has_structure)

        n = np.bincount(codes, minlength=count)
        return cls(n, weights, _sole(design.cluster, codes, count), means, sums, has_structure)

    @property
    def indicators(self) -> tuple[str, ...]:
        return tuple(self.means)

    def merged(self, regions: Array) -> Self:
        """The same for regions. `regions` has each area's."""
        count = int(regions.max()) + 1
        in_region = indicator_matrix(regions, count)
        weights = self.weights @ in_region
        means, sums = {}, {}
        for name, mean in self.means.items():
            means[name] = (self.weights * mean) @ in_region / np.where(weights > 0, weights, 1)
            recentring = in_region * (mean - means[name][regions])[:, None]
            to_regions = sparse.block_array([[in_region, None], [recentring, in_region]])
            sums[name] = self.sums[name].mapped(sparse.csr_array(to_regions))

        is_sampled = self.n > 0
        sole = _sole(self.sole_cluster[is_sampled], regions[is_sampled], count)
        n = np.bincount(regions, self.n, count)
        return replace(self, n=n, weights=weights, sole_cluster=sole, means=means, sums=sums)

    def direct(self, name: str) -> dict[str, Array]:
        """The mean of an indicator's unit values, and its standard error."""
        weights = np.where(self.n > 0, self.weights, np.nan)
        estimate = np.where(self.n > 0, self.means[name], np.nan)
        variance = self.sums[name].variances(weights)
        if not self.has_structure:
            variance = variance * self.n / np.maximum(self.n - 1, 1)
        variance = np.where(self.sole_cluster == -2, variance, np.nan)
        return {"direct": estimate, "direct_se": standard_errors(estimate, variance)}


def _sole(clusters: Array, codes: Array, count: int) -> Array:
    """By code: the one value of `clusters` that it has, -1 if it has none, and otherwise -2."""
    lowest, highest = np.full(count, np.iinfo(int).max), np.full(count, -2)
    np.minimum.at(lowest, codes, clusters)
    np.maximum.at(highest, codes, clusters)
    has_any = np.bincount(codes, minlength=count) > 0
    return np.where(has_any, np.where(lowest == highest, lowest, -2), -1)
