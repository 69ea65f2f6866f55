"""The clusters and strata behind replicate weights, which a survey's file seldom names.

A row's factors are its replicate weights over its weight. Every method gives a cluster's rows the
same factors, and makes the factors of a stratum's clusters average 1 in every replicate. Rounding
and calibration blur both, so rows are compared by correlation and not for equality.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from bayesfh.runtime.arrays import Array, blocks
from bayesfh.runtime.sparse import indicator_matrix

_SAME_CLUSTER = 0.9
"""The least correlation within a cluster. Between clusters no method gives over about 0.5."""

_LEAST_LEFT_OUT = 0.3
"""A paired jackknife leaves out about half the rows. Fewer zeros than this are accidents."""

_NO_VARIATION = 1e-9
_MOST_PRODUCTS = 4e10
"""A limit on the work of merging. Past it, only rows of the same coarse pattern share a cluster."""


class HiddenDesign(NamedTuple):
    """Each row's cluster; each cluster's stratum; and its factors, as (clusters, replicates).

    Rows that no replicate changes were certain to be drawn. Each is a cluster, and they come last,
    in a stratum of their own, with no row in `factors`.
    """

    cluster: Array
    stratum: Array
    factors: Array

    @property
    def sampled_strata(self) -> int:
        return len(np.unique(self.stratum[: len(self.factors)]))


def hidden_design(weights: Array, replicate_weights: Array, may_have_strata: bool) -> HiddenDesign:
    """From positive weights, and the replicates' as (replicates, rows). Some row must vary."""
    varies = is_varied(weights, replicate_weights)
    weights, by_row = weights[varies], replicate_weights.T[varies]

    pattern = _coarse_patterns(by_row)
    pattern_totals = indicator_matrix(pattern, pattern.max() + 1).T @ by_row
    of_varied = _merged(_standardised(pattern_totals))[pattern]

    # A cluster's totals average the rounding of its rows out.
    count = of_varied.max() + 1
    totals = indicator_matrix(of_varied, count).T @ by_row
    factors = totals / np.bincount(of_varied, weights)[:, None]
    stratum = _strata(factors) if may_have_strata else np.zeros(count, int)

    certain = np.count_nonzero(~varies)
    cluster = np.empty(len(varies), int)
    cluster[varies] = of_varied
    cluster[~varies] = count + np.arange(certain)
    return HiddenDesign(cluster, np.r_[stratum, np.full(certain, stratum.max() + 1)], factors)


def is_varied(weights: Array, replicate_weights: Array) -> Array:
    """Which rows have other weights in some replicates than in others."""
    return np.ptp(replicate_weights, axis=0) > _NO_VARIATION * weights


def _standardised(rows: Array) -> Array:
    """Centred and of length 1, so that the product of two rows is their correlation."""
    centred = rows - rows.mean(axis=1, keepdims=True)
    return centred / np.linalg.norm(centred, axis=1, keepdims=True)


def _coarse_patterns(by_row: Array) -> Array:
    """A code that rows share if the same replicates raise them, and the same ones lower them.

    If the method leaves clusters out, which replicates do so is a mark that no rounding blurs.
    """
    is_ever_left_out = (by_row == 0).any(axis=1)
    is_marked = is_ever_left_out & (is_ever_left_out.mean() > _LEAST_LEFT_OUT)
    half_sd = 0.5 / np.sqrt(by_row.shape[1])
    patterns: list[bytes] = []
    for block in blocks(len(by_row), by_row.shape[1], 1 << 22):
        scores = _standardised(by_row[block])
        is_raised = (scores > half_sd) & ~is_marked[block, None]
        is_lowered = np.where(is_marked[block, None], by_row[block] == 0, scores < -half_sd)
        marks = np.hstack([is_raised, is_lowered])
        patterns += map(bytes, np.packbits(marks, axis=1))
    return pd.factorize(np.array(patterns, object), sort=True)[0]


def _merged(directions: Array) -> Array:
    """Each standardised row's cluster. A row joins the first leader that it is close to."""
    directions = directions.astype(np.float32)
    cluster = np.full(len(directions), -1)
    waiting = np.arange(len(directions))
    count, products = 0, 0
    while len(waiting) and products < _MOST_PRODUCTS:
        # Of the next few rows, each leads a cluster unless it is close to an earlier one.
        candidates = directions[waiting[:128]]
        are_close = candidates @ candidates.T > _SAME_CLUSTER
        leaders = candidates[~np.tril(are_close, -1).any(axis=1)]

        is_close = directions[waiting] @ leaders.T > _SAME_CLUSTER
        has_joined = is_close.any(axis=1)
        cluster[waiting[has_joined]] = count + is_close[has_joined].argmax(axis=1)
        count += len(leaders)
        products += len(waiting) * leaders.size
        waiting = waiting[~has_joined]
    cluster[waiting] = count + np.arange(len(waiting))
    return cluster


def _strata(factors: Array) -> Array:
    """Each cluster's stratum: the deviations of a stratum's clusters add up to 0.

    So the strata span the null space of the deviations. Its projector has 1/n for each pair of
    clusters in a stratum of n, and 0 elsewhere. Clusters in no such sum share one stratum.
    """
    clusters, replicates = factors.shape
    unstratified = np.zeros(clusters, int)
    if not 2 < clusters <= 2 * replicates:  # the replicates are then too few to tell
        return unstratified

    directions = _standardised(factors)
    eigenvalues, vectors = np.linalg.eigh(directions @ directions.T)
    is_null = eigenvalues < _least_eigenvalue(directions) / 4
    projector = vectors[:, is_null] @ vectors[:, is_null].T

    in_a_sum = np.diag(projector) > 0.25 / clusters
    root = np.sqrt(np.where(in_a_sum, np.diag(projector), np.inf))
    are_together = projector / np.outer(root, root) > 0.5
    are_together |= np.outer(~in_a_sum, ~in_a_sum)
    _, stratum = connected_components(are_together, directed=False)

    # Random replicates that are fewer than the clusters have sums of 0 by chance, in no pattern.
    are_blocks = (are_together == np.equal.outer(stratum, stratum)).all()
    has_lonely = (np.bincount(stratum)[stratum[in_a_sum]] < 2).any()
    return stratum if are_blocks and not has_lonely else unstratified


def _least_eigenvalue(directions: Array) -> float:
    """About the least that the correlations have where no clusters add up to 0.

    The jackknife and half-samples are orthogonal by design, and have 1. A bootstrap's K clusters
    are only so on average, and have (1 - √(K/R))² in R replicates (Marchenko and Pastur's law).
    """
    clusters, replicates = directions.shape
    typical_correlation = np.median(np.abs(directions @ directions.T)[np.triu_indices(clusters, 1)])
    is_orthogonal = typical_correlation < 0.25 / np.sqrt(replicates) + 1 / replicates
    if is_orthogonal:
        return 1.0
    return max(1 - np.sqrt(clusters / replicates), 1e-4) ** 2
