"""A rough prediction for each unit, which needs no transformation and no priors."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from bayesfh.data.units import UnitData
from bayesfh.runtime.arrays import Array, mid_rank_shares

NO_SPREAD = 1e-7

_PENALTIES = np.geomspace(0.1, 1e5, 25)


class PilotFit(NamedTuple):
    """A regression of the outcome's normal scores, which have about the normalised scale.

    Attributes
    ----------
    slopes : of `all_columns`; by least squares for the formula's, and by a ridge for the shrunk
        covariates' straight lines. Curves get 0, since they would blur which places are extreme.
    overfit : for each sampled unit, the part of its prediction that the ridge owes to its own
        outcome. Less that, the prediction is the leave-one-out one, and is like a census unit's.
    """

    slopes: Array
    residual_sd: float
    overfit: Array

    def predictions(self, data: UnitData) -> Array:
        """The sampled units'."""
        return data.all_columns @ self.slopes - self.overfit


def pilot_fit(data: UnitData) -> PilotFit:
    hurdle = data.options.hurdle
    has_amount = np.ones(len(data.y), bool) if hurdle is None else data.observed != hurdle
    scores = ndtri(mid_rank_shares(data.y[has_amount]))
    scores = (scores - scores.mean()) / scores.std()
    curves = 0 if data.covariates is None else len(data.covariates.smooth_labels)
    columns = data.all_columns[has_amount, : data.all_columns.shape[1] - curves]
    x, shrunk = np.hsplit(columns - columns.mean(axis=0), [data.design.size])
    df: float = len(x) - x.shape[1]

    of_shrunk, overfit = np.zeros(0), np.zeros(len(data.y))
    if shrunk.size:
        both = np.column_stack([scores, shrunk])
        left_over = both - x @ np.linalg.lstsq(x, both, rcond=1e-8)[0]
        of_shrunk, leverages = _ridge(left_over[:, 0], left_over[:, 1:], df)
        residuals = left_over[:, 0] - left_over[:, 1:] @ of_shrunk
        overfit[has_amount] = residuals * leverages / (1 - leverages)
        scores, df = scores - shrunk @ of_shrunk, max(df - leverages.sum(), 1)
    of_x = np.linalg.lstsq(x, scores, rcond=1e-8)[0] * (x.std(axis=0) > NO_SPREAD)
    residual_sd = np.sqrt(np.sum((scores - x @ of_x) ** 2) / df).clip(0.01, 1)
    return PilotFit(np.r_[of_x, of_shrunk, np.zeros(curves)], float(residual_sd), overfit)


def _ridge(y: Array, columns: Array, df: float) -> tuple[Array, Array]:
    """The slopes and each unit's leverage, at the penalty that generalised cross-validation picks.

    That minimises RSS/(residual df)² (Golub, Heath and Wahba 1979).
    """
    eigenvalues, directions = np.linalg.eigh(columns.T @ columns)
    rotated = columns @ directions
    projections = y @ rotated
    inverses = 1 / (eigenvalues + _PENALTIES[:, None])  # (penalties, directions)
    explained = (inverses * (2 - eigenvalues * inverses)) @ projections**2
    residual_df = np.maximum(df - inverses @ eigenvalues, 1)
    best = inverses[np.argmin((y @ y - explained) / residual_df**2)]
    return directions @ (best * projections), rotated**2 @ best


def with_pilot_index(data: UnitData) -> Array:
    """The formula's design; and the pilot's prediction, to stand for any shrunk covariates."""
    if data.covariates is None:
        return data.x_observed
    return np.column_stack([data.x_observed, pilot_fit(data).predictions(data)])
