"""Weights that make a sample reproduce known covariate means."""

import numpy as np
from numpy.typing import ArrayLike

from bayesfh.errors import BayesFHError
from bayesfh.runtime.arrays import Array


def empirical_likelihood_weights(
    x: ArrayLike, means: ArrayLike, constant: float | None = None
) -> tuple[Array, Array]:
    """Adjusted empirical likelihood weights, by Li et al. (2017), equations 12 and 13.

    They maximise Σ log w_j subject to Σ w_j x_j = `means`, and are proportional to
    1/(1 + t'(x_j - means)) for a Lagrange multiplier t. A pseudo-observation on the far side of
    `means` makes a solution exist. Directions in which every row equals the mean, such as the
    intercept's, are left out of the constraints; the paper keeps them, which makes its equations
    singular.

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
    x = np.asarray(x, float)
    means = np.asarray(means, float)
    if constant is None:
        constant = 1 / (2 * len(x))
    pseudo_observation = means - constant * (x.mean(axis=0) - means)
    rows = np.vstack([x, pseudo_observation])
    directions, lengths, _ = np.linalg.svd(rows - means, full_matrices=False)
    # An orthonormal basis of the gaps x - means, without the directions that are only rounding.
    rounding = 1e-9 * np.abs(rows).max() * np.sqrt(len(rows))
    gaps = directions[:, lengths > rounding]

    # The objective is self-concordant, so damped Newton steps keep every margin positive.
    margins = np.ones(len(rows))  # 1 + t'(x_j - means)
    for _ in range(1000):
        step = gaps @ np.linalg.lstsq(gaps / margins[:, None], np.ones(len(rows)))[0]
        decrement = np.linalg.norm(step / margins)
        margins += step / (1 + decrement)
        if decrement < 1e-7:
            return rows, 1 / (margins * (1 / margins).sum())
    raise BayesFHError(
        "The empirical likelihood weights did not settle. Check the area means, or give a census."
    )
