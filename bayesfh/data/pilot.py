"""A rough prediction for each unit, which needs no transformation and no priors."""

import numpy as np
from scipy.special import ndtri

from bayesfh.data.units import UnitData
from bayesfh.runtime.arrays import Array, mid_rank_shares

NO_SPREAD = 1e-7


def pilot_fit(data: UnitData) -> tuple[Array, float]:
    """Least squares of the outcome's normal scores on x: the slopes, and the residuals' sd.

    Those scores have about the normalised scale, whatever the transformation is.
    """
    hurdle = data.options.hurdle
    has_amount = np.ones(len(data.y), bool) if hurdle is None else data.observed != hurdle
    scores = ndtri(mid_rank_shares(data.y[has_amount]))
    scores = (scores - scores.mean()) / scores.std()
    x = data.x_observed[has_amount]
    x = x - x.mean(axis=0)
    pilot = np.linalg.lstsq(x, scores, rcond=1e-8)[0] * (x.std(axis=0) > NO_SPREAD)
    df = len(x) - x.shape[1]
    return pilot, float(np.sqrt(np.sum((scores - x @ pilot) ** 2) / df).clip(0.01, 1))
