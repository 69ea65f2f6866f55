"""The weighted lasso (Tibshirani 1996), with its penalty chosen by cross-validation."""

import numpy as np

from bayesfh.runtime.arrays import Array

_PENALTIES = np.geomspace(1, 1e-3, 40)
"""As shares of the least one that leaves no column in."""

_MOST_ITERATIONS = 5000
_TOLERANCE = 1e-7


def cross_validated_lasso(x: Array, y: Array, weights: Array, folds: Array, forced: Array) -> Array:
    """The coefficients of x's standardised columns, at the penalty that predicts best.

    They minimise Σ w (y - a - f'c - x'β)²/2Σw + penalty × Σ|β|. `forced` are the columns f, which
    are never penalised. `folds` number the rows' folds from 0.
    """
    weights = weights / weights.sum()
    sd = np.sqrt(weights @ (x - weights @ x) ** 2)
    both = np.column_stack([x / sd, y])
    unpenalised = np.column_stack([np.ones(len(y)), forced])

    # Each fold is left out in turn, and then none is.
    grams, held_out = [], []
    for fold in range(folds.max() + 2):
        is_out = folds == fold
        root = np.sqrt(weights * ~is_out / weights[~is_out].sum())[:, None]
        left_over = both - unpenalised @ np.linalg.lstsq(root * unpenalised, root * both)[0]
        grams.append((root * left_over).T @ (root * left_over))
        held_out.append((left_over[is_out].T * weights[is_out]) @ left_over[is_out])
    gram, cross = np.array(grams)[:, :-1, :-1], np.array(grams)[:, :-1, -1]

    beta, path, errors = np.zeros(cross.shape), [], []
    for penalty in np.abs(cross[-1]).max() * _PENALTIES:
        beta = lasso(gram, cross, penalty, beta)
        contrast = np.column_stack([-beta, np.ones(len(beta))])  # which gives the residual
        errors.append(np.einsum("fi,fij,fj->", contrast, np.array(held_out), contrast))
        path.append(beta[-1])
    return path[np.argmin(errors)]


def lasso(gram: Array, cross: Array, penalty: float, start: Array) -> Array:
    """Minimise β'Gβ/2 - c'β + penalty × Σ|β|, for each G (problems, p, p) and c (problems, p).

    By accelerated proximal gradient steps (Beck and Teboulle 2009), whose momentum starts anew
    whenever it points uphill.
    """
    step = 1 / np.linalg.eigvalsh(gram).max(initial=1e-12)
    beta = ahead = start
    run = 0
    for _ in range(_MOST_ITERATIONS):
        moved = ahead - step * ((gram @ ahead[..., None])[..., 0] - cross)
        new = np.sign(moved) * np.maximum(np.abs(moved) - step * penalty, 0)
        if np.abs(new - ahead).max() <= _TOLERANCE * step * np.abs(cross).max():
            return new
        run = 0 if np.vdot(ahead - new, new - beta) > 0 else run + 1
        beta, ahead = new, new + run / (run + 3) * (new - beta)
    return beta


def variance_inflation(blocks: list[Array]) -> Array:
    """For each block of centred columns, how far the others inflate its coefficients' variance.

    For k columns it is the kth root of Fox and Monette's (1992) generalised factor, which for one
    column is 1/(1 - R²). It is infinite for a block that the others span in part.
    """
    bases = [_basis(block) for block in blocks]
    factors = np.ones(len(bases))
    for position, basis in enumerate(bases if len(bases) > 1 else []):
        others = _basis(np.hstack(bases[:position] + bases[position + 1 :]))
        unexplained = 1 - np.linalg.svdvals(others.T @ basis) ** 2  # by canonical correlations
        is_spanned = unexplained.min() < 1e-9
        factors[position] = np.inf if is_spanned else np.prod(unexplained) ** (-1 / basis.shape[1])
    return factors


def _basis(columns: Array) -> Array:
    left, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return left[:, lengths > 1e-9 * lengths[0]]
