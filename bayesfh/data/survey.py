"""A survey's design: weights, strata and first-stage units."""

from dataclasses import dataclass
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

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.stratum, minlength=len(self.unsampled))

    def total_variance(self, scores: Array, codes: Array, count: int) -> Array:
        """The variance of each area's total of the scores, which are zero outside the area.

        A stratum with one cluster is measured against zero, the scores' overall mean, which errs upwards.
        """
        cells, cell_of_row = np.unique(codes.astype(np.int64) * len(self.stratum) + self.cluster, return_inverse=True)
        area, cluster = np.divmod(cells, len(self.stratum))
        totals = np.bincount(cell_of_row, scores)
        pairs, pair_of_cell = np.unique(area * len(self.sizes) + self.stratum[cluster], return_inverse=True)
        area, stratum = np.divmod(pairs, len(self.sizes))
        n, squares = self.sizes[stratum], np.bincount(pair_of_cell, totals**2)
        centred = np.where(
            n > 1, (n * squares - np.bincount(pair_of_cell, totals) ** 2) / np.maximum(n - 1, 1), squares
        )
        return np.bincount(area, self.unsampled[stratum] * np.maximum(centred, 0), count)

    def replicate_weights(self, seed: int, replicate: int) -> Array:
        """Rao and Wu's rescaled bootstrap: n - 1 of each stratum's n clusters. A lone cluster is doubled or dropped."""
        rng, order = stream(seed, "survey bootstrap", replicate), np.argsort(self.stratum, kind="stable")
        strata = np.repeat(np.arange(len(self.sizes)), self.sizes - 1)
        picks = order[(np.cumsum(self.sizes) - self.sizes)[strata] + rng.integers(self.sizes[strata])]
        n = self.sizes[self.stratum]
        times = np.bincount(picks, minlength=len(n)) * n / np.maximum(n - 1, 1)
        times[n == 1] = 2 * rng.integers(2, size=(n == 1).sum())
        return self.weights * (1 + np.sqrt(self.unsampled[self.stratum]) * (times - 1))[self.cluster]


def read_survey(
    table: pd.DataFrame, weights: str | None, strata: str | None, clusters: str | None, fpc: str | None
) -> Survey:
    stratum, labels, _ = factorise(column(table, strata) if strata else pd.Series(np.zeros(len(table), int)))
    within = factorise(column(table, clusters))[0] if clusters else np.arange(len(table))
    _, first, cluster = np.unique(
        stratum.astype(np.int64) * len(table) + within, return_index=True, return_inverse=True
    )
    sizes, unsampled = np.bincount(stratum[first]), np.ones(len(labels))
    if fpc:
        given = pd.Series(positive_numbers(table, fpc, "population sizes")).groupby(stratum)
        if (wrong := ((given.nunique() > 1) | (given.min() < sizes)).to_numpy()).any():
            raise BayesFHError(
                f"Column {fpc!r} must hold each stratum's number of first-stage units in the population: the same in "
                f"every row, and no fewer than were sampled. It does not in strata {listing(labels[wrong])}."
            )
        unsampled = 1 - sizes / given.min().to_numpy()
    if (lone := (sizes == 1) & (unsampled > 0)).any():
        warn(
            f"These strata have one {'cluster' if clusters else 'observation'}: {listing(labels[lone])}. Each is "
            "measured against the area's mean, which overstates the variance. "
            "Merge it with a similar stratum to avoid that."
        )
    return Survey(
        positive_numbers(table, weights, "weights") if weights else np.ones(len(table)),
        cluster,
        stratum[first],
        unsampled,
    )
