"""Weights that make a sample reproduce known covariate means."""

from typing import Any

import numpy as np

from bayesfh.errors import BayesFHError
from bayesfh.runtime.arrays import Array


def empirical_likelihood_weights(x: Any, means: Any, constant: float | None = None) -> tuple[Array, Array]:
    """Adjusted empirical likelihood weights, by Li et al. (2017), equations 12 and 13.

    A pseudo-observation on the far side of `means` makes a solution exist. Directions in which every row
    equals the mean, such as the intercept's, are left out of the constraints; the paper keeps them, which
    makes its equations singular.

    Parameters
    ----------
    x : array of shape (n, p)
    means : array of shape (p,)
    constant : float, optional
        How far out the pseudo-observation lies; the paper's 1/(2n) by default.

    Returns
    -------
    rows : array of shape (n + 1, p)
        x with the pseudo-observation last.
    weights : array of shape (n + 1,)
    """
    x, means = np.asarray(x, float), np.asarray(means, float)
    constant = 1 / (2 * len(x)) if constant is None else constant
    rows = np.vstack([x, means - constant * (x.mean(axis=0) - means)])
    vectors, sizes, _ = np.linalg.svd(rows - means, full_matrices=False)
    gaps = vectors[:, sizes > 1e-9 * np.abs(rows).max() * np.sqrt(len(rows))]
    margins = np.ones(len(rows))
    for _ in range(1000):  # damped Newton steps never leave the domain, as the objective is self-concordant
        move = gaps @ np.linalg.lstsq(gaps / margins[:, None], np.ones(len(rows)))[0]
        decrement = np.linalg.norm(move / margins)
        margins += move / (1 + decrement)
        if decrement < 1e-7:
            return rows, 1 / (margins * (1 / margins).sum())
    raise BayesFHError("The empirical likelihood weights did not settle. Check the area means, or give a census.")
