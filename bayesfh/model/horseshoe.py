"""The regularised horseshoe (Piironen and Vehtari 2017)."""

from typing import Any, NamedTuple, Self

import numpy as np

from bayesfh.model.normalised import NormalisedModel
from bayesfh.runtime.arrays import Array

SLAB = 2.0
"""The prior sd of a standardised coefficient that is not shrunk. The outcome's spread is 1."""

_MOST_EXPECTED = 5


class Horseshoe(NamedTuple):
    """The standardised coefficients are normal with precisions 1/(τλ_j)² + 1/`SLAB`².

    Each λ_j is half-Cauchy. So is τ, with the `scale` p₀/((p - p₀)√n) for p₀ covariates that are
    expected to matter: five, or half of them if that is fewer.

    Attributes
    ----------
    to_standardised : (p, p), which takes β to the standardised coefficients.
    shrunk : the positions of those that it shrinks.
    """

    to_standardised: Array
    shrunk: Array
    scale: float

    @classmethod
    def of(cls, model: NormalisedModel) -> Self:
        design = model.data.design
        columns = model.data.x_observed @ np.linalg.inv(design.to_basis)
        size = np.sqrt(np.mean(columns**2, axis=0))
        varies = columns.std(axis=0) > 1e-9 * size
        units = np.where(varies, columns.std(axis=0), size)
        shrunk = np.flatnonzero(varies & ~model.is_named)
        expected = min(_MOST_EXPECTED, len(shrunk) / 2)
        scale = expected / (len(shrunk) - expected) / np.sqrt(len(columns))
        return cls(units[:, None] * design.to_basis, shrunk, scale)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """The shrunk standardised coefficients, as (draws, coefficients)."""
        size = count, len(self.shrunk)
        scales = self.scale * rng.standard_cauchy((count, 1)) * rng.standard_cauchy(size)
        return rng.standard_normal(size) / np.sqrt(precisions_at(scales))


def precisions_at(scales: Any) -> Any:
    """From τλ_j, for arrays or tensors."""
    return scales**-2 + SLAB**-2
