"""The small regressions that the weights are put through. Columns may be collinear."""

import numpy as np

from bayesfh.data.groups import Groups
from bayesfh.runtime.arrays import Array, mid_rank_shares

_MOST_KNOTS = 12
_DF_PER_KNOT = 30
_SCORING_STEPS = 8
_ROUNDING = 1e-6


def hat_functions(outcomes: Array, df: int) -> Array:
    """A basis, as (units, knots), of the broken lines in the outcome's rank.

    It has a knot for every 30 degrees of freedom, but from 2 to 12.
    """
    knots = int(np.clip(df // _DF_PER_KNOT, 2, _MOST_KNOTS))
    places = mid_rank_shares(outcomes) * (knots - 1)
    return np.maximum(1 - np.abs(places[:, None] - np.arange(knots)), 0)


def within(values: Array, groups: Groups) -> Array:
    """The values less their groups' means, along the first axis."""
    return values - groups.means(values.T).T[groups.codes]


def residuals(values: Array, columns: Array, weights: Array | None = None) -> Array:
    """Of least squares, weighted or not."""
    root = np.ones(len(values)) if weights is None else np.sqrt(weights / weights.mean())
    return values - columns @ (_solver(columns * root[:, None]) @ (values * root))


def gamma_regression(weights: Array, columns: Array, groups: Groups) -> Array:
    """The b of log E(w) = a_g + columns·b for groups g, by Fisher's scoring from least squares."""
    solver = _solver(within(columns, groups))
    coefficients = solver @ np.log(weights)
    for _ in range(_SCORING_STEPS):
        ratios = weights / np.exp(columns @ coefficients)
        coefficients += solver @ (ratios / groups.means(ratios)[groups.codes] - 1)
    return coefficients


def f_statistic(values: Array, tested: Array, others: Array, df: int) -> float:
    """For adding the `tested` columns to the `others`. It is 0 if the data cannot tell.

    `df` are the values' degrees of freedom before any column is fitted.
    """
    both = np.column_stack([tested, others])
    before, after = (np.sum(residuals(values, columns) ** 2) for columns in (others, both))
    rank_before, rank = (np.linalg.matrix_rank(columns, _ROUNDING) for columns in (others, both))
    if before < _ROUNDING**2 or not rank_before < rank < df:
        return 0.0
    explained = (before - after) / (rank - rank_before)
    return float(explained / max(after / (df - rank), _ROUNDING**2))


def james_stein_factor(f: float) -> float:
    """1 - 1/F: the share of a fitted trend that is not put down to chance."""
    return 1 - 1 / max(f, 1)


def shrunk_means(values: Array, groups: Groups) -> tuple[Array, Array, float]:
    """The best linear predictors of the groups' true means, by the method of moments.

    Returns those, their standard errors, and the standard deviation of the true means.
    """
    means, centre = groups.means(values), values.mean()
    noise = np.sum(within(values, groups) ** 2) / (len(values) - len(means)) / groups.sizes
    between = max(np.average((means - centre) ** 2 - noise, weights=groups.sizes), 0)
    reliability = between / np.maximum(between + noise, 1e-300)
    predictors = centre + reliability * (means - centre)
    return predictors, np.sqrt(between * (1 - reliability)), float(np.sqrt(between))


def _solver(columns: Array) -> Array:
    """The matrix that takes values to their least-squares coefficients, as (columns, rows)."""
    left, singular_values, right = np.linalg.svd(columns, full_matrices=False)
    kept = singular_values > _ROUNDING
    return (right[kept].T / singular_values[kept]) @ left[:, kept].T
