"""Outcomes at an end of their range that a covariate sets apart from all the others."""

import numpy as np
from scipy.optimize import linprog

from bayesfh.data.areas import AreaData
from bayesfh.data.labels import name_areas
from bayesfh.data.table import name_rows
from bayesfh.data.units import UnitData
from bayesfh.errors import BayesFHError
from bayesfh.runtime.arrays import Array


def separated(x: Array, side: Array) -> Array:
    """The rows that some direction of β moves outwards, while it moves no other row otherwise.

    `side` is -1 or 1 for an observation on its lower or upper limit, and 0 between them. The
    likelihood rises for ever along such a direction (Albert and Anderson 1984), so the coefficient
    has no estimate and its flat prior no posterior.
    """
    inner = x[side == 0]
    if len(inner) and np.linalg.matrix_rank(inner) == inner.shape[1]:
        return np.zeros(len(x), bool)
    outwards = (side[:, None] * x)[side != 0]
    optimum = linprog(
        -outwards.sum(axis=0),
        A_ub=-outwards,
        b_ub=np.zeros(len(outwards)),
        A_eq=inner,
        b_eq=np.zeros(len(inner)),
        bounds=(-1, 1),
    )
    return side * (x @ optimum.x) > 1e-6


def check_separation(data: AreaData) -> None:
    if data.link.tails == "fold":  # such a κ turns back, and is safe
        return
    low, high = data.link.family.domain
    moved = separated(data.x_observed, (data.observed == high).astype(int) - (data.observed == low))
    if moved.any():
        raise BayesFHError(
            f"The direct rate is on its limit for {name_areas(data.labels[data.sample], moved)}, "
            "and the covariates set these apart from all other areas, so a coefficient has no "
            "finite estimate. Merge their category with another, or drop that covariate."
        )


def check_unit_separation(data: UnitData, side: Array) -> None:
    apart = separated(data.x_observed, side)
    if apart.any():
        rows = name_rows(data.table, apart[np.argsort(data.rows)])
        raise BayesFHError(
            f"The covariates predict the outcome perfectly in {rows}, so a coefficient has no "
            "finite estimate. Merge their category with another, move that covariate from the "
            'formula to covariates=, or give "beta" a prior.'
        )
