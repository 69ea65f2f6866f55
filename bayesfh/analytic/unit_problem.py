"""The nested-error model on the outcome's scale, with λ estimated (Rojas-Perilla et al. 2017, section 4)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from bayesfh.analytic.nested import UnitDesign, UnitFit
from bayesfh.analytic.search import maximise_shape
from bayesfh.runtime.arrays import Array, Shape
from bayesfh.runtime.workers import one_blas_thread
from bayesfh.transforms.base import Bounds
from bayesfh.transforms.link import Link

CRITERIA = ("reml", "ml", "skewness", "pooled-skewness", "kolmogorov-smirnov", "cramer-von-mises")


@dataclass(frozen=True)
class Solution:
    """A fit on the working scale less `origin`, and the link with its parameters set."""

    fit: UnitFit
    link: Link
    origin: float
    y: Array

    def fitted(self, design: UnitDesign) -> Array:
        return self.origin + design.x @ self.fit.beta + self.fit.effects[design.groups.codes]

    def residuals(self, design: UnitDesign) -> Array:
        return self.link.forward(self.y) - self.fitted(design)


@dataclass(frozen=True)
class UnitProblem:
    """Outcomes and how to fit them. With `weights`, the coefficients and effects are survey-weighted."""

    y: Array
    design: UnitDesign
    link: Link
    bounds: Bounds
    method: str
    criterion: str
    has_constant: bool
    weights: Array | None = None

    def _origin(self, shape: Shape) -> float:
        a, b = self.link.textbook(shape)
        return 0.0 if self.has_constant else float(-b / a)

    def _scaled(self, shape: Shape) -> Array:
        """The transformed outcome over the geometric mean of h′, so that the Jacobian is 1."""
        w = self.link.forward(self.y, shape)
        centre = w.mean() if self.has_constant else self._origin(shape)
        return (w - centre) / np.exp(self.link.log_slope(self.y, shape).mean())

    def log_likelihood(self, shape: Shape) -> float:
        method = self.criterion if self.criterion in ("reml", "ml") else self.method
        return self.design.fit(self._scaled(shape), method).log_likelihood

    def _normality(self, shape: Shape) -> float:
        """Minus the distance of the residuals from normal, by the criteria of section 4.3."""
        z = self._scaled(shape)
        fit = self.design.fit(z, self.method)
        residuals = z - self.design.x @ fit.beta - fit.effects[self.design.groups.codes]
        if self.criterion == "skewness":
            return -_skewness(residuals)
        if self.criterion == "pooled-skewness":
            share = fit.sigma2_e / (fit.sigma2_e + fit.sigma2_u)
            return -share * _skewness(residuals) - (1 - share) * _skewness(fit.effects)
        gaps = np.abs(ndtr(np.sort(residuals) / np.sqrt(fit.sigma2_e)) - (np.arange(len(z)) + 0.5) / len(z))
        return -float(gaps.max() if self.criterion == "kolmogorov-smirnov" else gaps @ gaps)

    @one_blas_thread()
    def solve(self) -> Solution:
        by_likelihood = self.criterion in ("reml", "ml")
        shape = maximise_shape(
            *((self.log_likelihood, self.bounds, 7) if by_likelihood else (self._normality, self.bounds, 21))
        )
        z = self.link.forward(self.y, shape) - self._origin(shape)
        fit = self.design.fit(z, self.method)
        if self.weights is not None:
            fit = self.design.reweight(fit, z, self.weights)
        return Solution(fit, self.link.fix(shape), self._origin(shape), self.y)


def _skewness(values: Array) -> float:
    centred = values - values.mean()
    return float(abs((centred**2 * centred).mean()) / centred.std() ** 3) if centred.any() else 0.0
