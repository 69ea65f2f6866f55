"""Rates of 0 or 1 that a covariate sets apart from all the others."""

import numpy as np
from scipy.optimize import linprog

from bayesfh.data.areas import AreaData
from bayesfh.data.labels import name_areas
from bayesfh.errors import BayesFHError


def check_separation(data: AreaData) -> None:
    """Refuse a direction of β that moves no area but those on a limit, and those only outwards.

    The likelihood then rises for ever along it (Albert and Anderson 1984), so the coefficient has
    no estimate and its flat prior no posterior. A folded κ turns back, and is safe.
    """
    low, high = data.link.family.domain
    side = (data.observed == high).astype(int) - (data.observed == low)
    inner = data.x_observed[side == 0]
    if data.link.tails == "fold" or (len(inner) and np.linalg.matrix_rank(inner) == inner.shape[1]):
        return
    outwards = (side[:, None] * data.x_observed)[side != 0]
    found = linprog(
        -outwards.sum(axis=0),
        A_ub=-outwards,
        b_ub=np.zeros(len(outwards)),
        A_eq=inner,
        b_eq=np.zeros(len(inner)),
        bounds=(-1, 1),
    )
    moved = side * (data.x_observed @ found.x) > 1e-6
    if moved.any():
        raise BayesFHError(
            f"The direct rate is on its limit for {name_areas(data.labels[data.sample], moved)}, "
            "and the covariates set these apart from all other areas, so a coefficient has no "
            "finite estimate. Merge their category with another, or drop that covariate."
        )
