"""A survey's design: weights, strata and first-stage units."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesfh.data.labels import factorise
from bayesfh.data.table import column, positive_numbers
from bayesfh.errors import BayesFHError, listing, warn
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.streams import stream


@dataclass(frozen=True)
class Survey:
    """Each row's weight and cluster, each cluster's stratum, and each stratum's unsampled share."""

    weights: Array
    cluster: Array
    stratum: Array
    unsampled: Array

    @classmethod
    def stratified(cls, weights: Array, strata: Array) -> "Survey":
        """Units drawn with replacement within the given strata."""
        return cls(weights, np.arange(len(weights)), strata, np.ones(strata.max() + 1))

    def within(self, is_kept: Array) -> "Survey":
        """For a subpopulation. Every cluster still counts, with a total of 0 if it has no row."""
        return replace(self, weights=self.weights[is_kept], cluster=self.cluster[is_kept])

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.stratum, minlength=len(self.unsampled))

    def total_variance(self, scores: Array, codes: Array, count: int) -> Array:
        """The variance of each area's total of the scores, which count as zero outside the area.

        It is Σ_h (1 - f_h) n_h/(n_h - 1) Σ_c (t_hc - t̄_h)², over the strata h and the totals t_hc
        of their n_h clusters. A stratum with one cluster is measured against zero, the scores'
        overall mean, which errs upwards. `scores` and the area `codes` have one entry per row.
        """
        cell_area, cell_cluster, cell_of_row = distinct_pairs(codes, self.cluster)
        totals = np.bincount(cell_of_row, scores)
        area, stratum, pair_of_cell = distinct_pairs(cell_area, self.stratum[cell_cluster])
        sums = np.bincount(pair_of_cell, totals)
        squares = np.bincount(pair_of_cell, totals**2)
        n = self.sizes[stratum]
        scatter = np.where(n > 1, (n * squares - sums**2) / np.maximum(n - 1, 1), squares)
        return np.bincount(area, self.unsampled[stratum] * np.maximum(scatter, 0), count)

    def replicate_weights(self, seed: int, replicate: int) -> Array:
        """Rao and Wu's rescaled bootstrap, which draws n - 1 of each stratum's n clusters.

        A cluster drawn r times has its weights multiplied by 1 + √(1 - f)·(r·n/(n - 1) - 1).
        A lone cluster is doubled or dropped.
        """
        rng = stream(seed, "survey bootstrap", replicate)
        by_stratum = np.argsort(self.stratum, kind="stable")
        starts = np.cumsum(self.sizes) - self.sizes
        strata = np.repeat(np.arange(len(self.sizes)), self.sizes - 1)
        picks = by_stratum[starts[strata] + rng.integers(self.sizes[strata])]

        n = self.sizes[self.stratum]
        times = np.bincount(picks, minlength=len(n)) * n / np.maximum(n - 1, 1)
        times[n == 1] = 2 * rng.integers(2, size=(n == 1).sum())
        factor = 1 + np.sqrt(self.unsampled[self.stratum]) * (times - 1)
        return self.weights * factor[self.cluster]


def distinct_pairs(first: Array, second: Array) -> tuple[Array, Array, Array]:
    """The two members of each distinct pair of codes, in order, and each entry's pair."""
    base = int(second.max()) + 1
    pairs, pair_of_entry = np.unique(first.astype(np.int64) * base + second, return_inverse=True)
    return pairs // base, pairs % base, pair_of_entry


def read_survey(
    table: pd.DataFrame,
    weights: Array,
    strata: str | None,
    clusters: str | None,
    fpc: str | None,
) -> Survey:
    """The design from its columns. A cluster's label need be distinct only within its stratum."""
    stratum_labels = column(table, strata) if strata else pd.Series(np.zeros(len(table), int))
    stratum, labels, _ = factorise(stratum_labels)
    within = factorise(column(table, clusters))[0] if clusters else np.arange(len(table))
    stratum_of_cluster, _, cluster = distinct_pairs(stratum, within)
    sizes = np.bincount(stratum_of_cluster)

    unsampled = np.ones(len(labels))
    if fpc:
        given = pd.Series(positive_numbers(table, fpc, "population sizes")).groupby(stratum)
        wrong = ((given.nunique() > 1) | (given.min() < sizes)).to_numpy()
        if wrong.any():
            raise BayesFHError(
                f"Column {fpc!r} must hold each stratum's number of first-stage units in the "
                "population: the same in every row, and no fewer than were sampled. It does not "
                f"in strata {listing(labels[wrong])}."
            )
        unsampled = 1 - sizes / given.min().to_numpy()
    lone = (sizes == 1) & (unsampled > 0)
    if lone.any():
        warn(
            f"These strata have one {'cluster' if clusters else 'observation'}: "
            f"{listing(labels[lone])}. Each is measured against the area's mean, which overstates "
            "the variance. Merge it with a similar stratum to avoid that."
        )
    return Survey(weights, cluster, stratum_of_cluster, unsampled)
