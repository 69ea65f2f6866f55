"""A survey's weights, strata and clusters as arrays, and the variance of a total under them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayesfh.choices import LonelyPSU
from bayesfh.data.survey_design.replicates import ReplicateWeights
from bayesfh.errors import counted
from bayesfh.runtime.arrays import Array, distinct_pairs
from bayesfh.runtime.streams import stream


@dataclass(frozen=True)
class SurveyDesign:
    """A stratified sample of clusters, which are the primary sampling units or else the rows.

    Attributes
    ----------
    weights, cluster : of each row.
    stratum : of each cluster.
    unsampled : each stratum's 1 - f, where f is its sampling fraction.
    lonely_psu : the rule for a stratum that has one cluster.
    replicates : if the survey ships any, they give every variance. The clusters and strata are
        then those that they reveal, and serve for degrees of freedom and smoothing.
    """

    weights: Array
    cluster: Array
    stratum: Array
    unsampled: Array
    lonely_psu: LonelyPSU = "adjust"
    replicates: ReplicateWeights | None = None

    @classmethod
    def stratified(cls, weights: Array, strata: Array) -> Self:
        """Rows drawn with replacement within the given strata."""
        return cls(weights, np.arange(len(weights)), strata, np.ones(strata.max() + 1))

    def take(self, rows: Array) -> Self:
        """For a subpopulation. Every cluster still counts, with a total of 0 if it has no row."""
        return replace(
            self,
            weights=self.weights[rows],
            cluster=self.cluster[rows],
            replicates=self.replicates and self.replicates.take(rows),
        )

    def numbered_by_row(self) -> Self:
        """Where each row is a cluster: with the clusters in the rows' present order.

        The bootstrap then draws the same units, whatever order the user's table had.
        """
        without_a_row = np.setdiff1d(np.arange(len(self.stratum)), self.cluster)
        stratum = np.r_[self.stratum[self.cluster], np.sort(self.stratum[without_a_row])]
        return replace(self, cluster=np.arange(len(self.cluster)), stratum=stratum)

    def for_people(self, people: Array | None) -> Self:
        """With every weight multiplied by its row's number of people, if those are given."""
        if people is None:
            return self
        replicates = self.replicates and self.replicates.times(people)
        return replace(self, weights=self.weights * people, replicates=replicates)

    @cached_property
    def sizes(self) -> Array:
        """Each stratum's number of clusters."""
        return np.bincount(self.stratum, minlength=len(self.unsampled))

    @property
    def is_lonely(self) -> Array:
        """Which strata have one cluster, and were not taken whole."""
        return (self.sizes == 1) & (self.unsampled > 0)

    def describe(self) -> str:
        if self.replicates is not None:
            return self.replicates.describe()
        strata = "1 stratum" if len(self.sizes) == 1 else f"{len(self.sizes):,} strata"
        is_clustered = np.bincount(self.cluster).max() > 1
        text = f"{counted(len(self.stratum), 'cluster' if is_clustered else 'unit')} in {strata}"
        return text + (", drawn without replacement" if (self.unsampled < 1).any() else "")

    def clusters_in(self, codes: Array, count: int) -> Array:
        """How many clusters each area has rows in. `codes` are the rows' areas."""
        areas, _, _ = distinct_pairs(codes, self.cluster)
        return np.bincount(areas, minlength=count)

    def df(self, codes: Array, count: int) -> Array:
        """Each area's degrees of freedom: its clusters less its strata."""
        areas, _, _ = distinct_pairs(codes, self.stratum[self.cluster])
        df = self.clusters_in(codes, count) - np.bincount(areas, minlength=count)
        return df if self.replicates is None else np.minimum(df, self.replicates.count - 1)

    def effective_df(self, scores: Array, codes: Array, count: int) -> Array:
        """Satterthwaite's for `total_variance`, which are few if a few clusters make most of it.

        With q the k clusters' squared deviations, they are 2(Σq)²/(Σq² - (Σq)²/k), but from 1 to
        `df`. For normal totals that is about k.
        """
        cell_area, cell_cluster, cell_of_row = distinct_pairs(codes, self.cluster)
        totals = np.bincount(cell_of_row, self.weights * scores)
        _, stratum, block_of_cell = distinct_pairs(cell_area, self.stratum[cell_cluster])
        stratum_means = np.bincount(block_of_cell, totals) / self.sizes[stratum]
        squares = (totals - stratum_means[block_of_cell]) ** 2

        clusters = np.maximum(np.bincount(cell_area, minlength=count), 1)
        variance = np.bincount(cell_area, squares, count)
        its_variance = np.bincount(cell_area, squares**2, count) - variance**2 / clusters
        df = 2 * variance**2 / np.where(its_variance > 0, its_variance, np.nan)
        return np.maximum(np.fmin(df, self.df(codes, count)), 1)

    @property
    def variance_factors(self) -> tuple[Array, Array]:
        """By stratum, the a and b for which its share of a total's variance is a Σt² - b (Σt)².

        With t its n clusters' totals, that share is (1 - f) n/(n - 1) Σ(t - t̄)². Under "adjust" a
        lonely cluster is measured against 0, the scores' overall mean, which errs upwards.
        """
        n = self.sizes
        of_squared_sum = np.where(n > 1, self.unsampled / np.maximum(n - 1, 1), 0)
        of_lonely = self.unsampled if self.lonely_psu == "adjust" else 0
        return np.where(n > 1, n * of_squared_sum, of_lonely), of_squared_sum

    @property
    def is_averaged(self) -> Array:
        """Which strata take the average variance of the others."""
        return self.is_lonely & (self.lonely_psu == "average")

    def averaging_factors(self, codes: Array, count: int) -> Array:
        """By area, what the variance from its other strata is multiplied by to stand for those."""
        areas, strata, _ = distinct_pairs(codes, self.stratum[self.cluster])
        return averaging_factors(areas, self.is_averaged[strata], count)

    def total_variance(self, scores: Array, codes: Array, count: int) -> Array:
        """The variance of each area's weighted total of the scores, which are 0 outside the area.

        `scores` and the area `codes` have one entry per row.
        """
        if self.replicates is not None:
            totals = np.bincount(codes, self.weights * scores, count)
            replicated = self.replicates.totals(scores, codes, count)
            return self.replicates.rule.variance(totals, replicated)

        # A cell is a cluster's part of an area, and a block is a stratum's.
        cell_area, cell_cluster, cell_of_row = distinct_pairs(codes, self.cluster)
        cell_totals = np.bincount(cell_of_row, self.weights * scores)
        area, stratum, block_of_cell = distinct_pairs(cell_area, self.stratum[cell_cluster])
        sums = np.bincount(block_of_cell, cell_totals)
        squares = np.bincount(block_of_cell, cell_totals**2)

        of_squares, of_squared_sum = self.variance_factors
        by_block = of_squares[stratum] * squares - of_squared_sum[stratum] * sums**2
        variance = np.bincount(area, np.maximum(by_block, 0), count)
        return variance * averaging_factors(area, self.is_averaged[stratum], count)

    def bootstrap_weights(self, seed: int, replicate: int) -> Array:
        """Rao and Wu's rescaled bootstrap, which draws n - 1 of each stratum's n clusters.

        A cluster drawn r times has its weights multiplied by 1 + √(1 - f)·(r·n/(n - 1) - 1).
        """
        rng = stream(seed, "survey bootstrap", replicate)
        by_stratum = np.argsort(self.stratum, kind="stable")
        starts = np.cumsum(self.sizes) - self.sizes
        strata = np.repeat(np.arange(len(self.sizes)), self.sizes - 1)
        drawn = by_stratum[starts[strata] + rng.integers(self.sizes[strata])]

        n = self.sizes[self.stratum]
        multiple = np.bincount(drawn, minlength=len(n)) * n / np.maximum(n - 1, 1)
        doubled_or_dropped = 2 * rng.integers(2, size=(n == 1).sum())
        multiple[n == 1] = doubled_or_dropped if self.lonely_psu == "adjust" else 1
        factor = 1 + np.sqrt(self.unsampled[self.stratum]) * (multiple - 1)
        return self.weights * factor[self.cluster]


def averaging_factors(areas: Array, is_averaged: Array, count: int) -> Array:
    """An area's strata over those of them that have a variance; NaN if none has.

    The first two arguments have an entry for each pair of an area and one of its strata.
    """
    strata = np.bincount(areas, minlength=count)
    with_variance = np.bincount(areas, ~is_averaged, count)
    return strata / np.where(with_variance > 0, with_variance, np.nan)
