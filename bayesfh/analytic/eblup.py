"""The Fay-Herriot EBLUP and its second-order MSE, on the transformed scale."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from bayesfh.analytic.variance import METHODS, Sample, bias_and_variance
from bayesfh.errors import BayesFHError, check_choice
from bayesfh.runtime.arrays import Array


@dataclass(frozen=True)
class AreaFit:
    """A fitted Fay-Herriot model. Arrays have one entry per area, sampled or not.

    Attributes
    ----------
    beta, covariance : the coefficients and their covariance matrix.
    sigma2_u : the model variance; under "hl", the median of the areas' own.
    log_likelihood : the unrestricted log-likelihood of z at the estimates.
    sampling_variance : D, infinite for an area without a sample.
    residual : z minus `synthetic`, and 0 for an area without a sample.
    synthetic, synthetic_variance : x'β and its variance h.
    model_variance : A for each area; they differ only under "hl".
    variance_bias, variance_variance : the second-order bias b_A and variance V_A of the estimate of A.
    """

    method: str
    beta: Array
    covariance: Array
    sigma2_u: float
    log_likelihood: float
    sampling_variance: Array
    residual: Array
    synthetic: Array
    synthetic_variance: Array
    model_variance: Array
    variance_bias: Array
    variance_variance: Array

    @property
    def precision(self) -> Array:
        """1/(A + D)."""
        return 1 / (self.model_variance + self.sampling_variance)

    @property
    def gamma(self) -> Array:
        """The weight of the direct estimate, A/(A + D)."""
        return self.model_variance * self.precision

    @property
    def shrinkage(self) -> Array:
        """The weight of the regression, B = D/(A + D)."""
        return 1 / (1 + self.model_variance / self.sampling_variance)

    @property
    def eblup(self) -> Array:
        return self.synthetic + self.gamma * self.residual

    @property
    def g1(self) -> Array:
        """The conditional variance of θ, AD/(A + D)."""
        return self.model_variance * self.shrinkage

    @property
    def g2(self) -> Array:
        """The part of the MSE that comes from estimating β."""
        return self.shrinkage**2 * self.synthetic_variance

    @property
    def g3(self) -> Array:
        """The part of the MSE that comes from estimating A."""
        return self.shrinkage**2 * self.variance_variance * self.precision

    def with_outcomes(self, z: Array, sampling_variance: Array) -> "AreaFit":
        """The same parameters applied to other direct estimates; a missing one means no sample."""
        sampled = np.isfinite(z)
        residual = np.where(sampled, z - self.synthetic, 0.0)
        return replace(self, residual=residual, sampling_variance=np.where(sampled, sampling_variance, np.inf))


def fit_fay_herriot(z: Any, x: Any, sampling_variance: Any, method: str = "reml") -> AreaFit:
    """Fit z = x'β + u + e by one of nine methods.

    Parameters
    ----------
    z : array of shape (m,)
        Direct estimates on the transformed scale; NaN for an area without a sample.
    x : array of shape (m, p)
        The design, with its own column of ones.
    sampling_variance : array of shape (m,)
    method : {"reml", "ml", "fh", "pr", "amrl", "ampl", "amrl_yl", "ampl_yl", "hl"}
    """
    check_choice("method", method, METHODS)
    z, x, sampling_variance = (np.asarray(values, dtype=float) for values in (z, x, sampling_variance))
    if x.ndim != 2 or not z.shape == sampling_variance.shape == x.shape[:1]:
        raise BayesFHError("z and sampling_variance need one value, and x one row, for each area.")
    sampled = ~np.isnan(z)
    if not (
        np.isfinite(x).all()
        and np.isfinite((z + sampling_variance)[sampled]).all()
        and (sampling_variance[sampled] > 0).all()
    ):
        raise BayesFHError("x and z must be finite, and sampling_variance positive. Mark unsampled areas by NaN in z.")
    basis, to_beta = orthogonalise(x, sampled)
    start = basis[sampled].T @ z[sampled]
    sample = Sample((z - basis @ start)[sampled], np.asfortranarray(basis[sampled]), sampling_variance[sampled])
    own_variance = np.where(sampled, sampling_variance, np.inf)

    per_area = _area_specific(sample, basis, own_variance) if method == "hl" else None
    variance = float(np.median(per_area[2])) if per_area else sample.estimate(method)
    fit = sample.regress(variance)
    if per_area is None:
        constants = (np.full(len(z), value) for value in (variance, *bias_and_variance(method, variance, fit)))
        per_area = [basis @ fit.beta, ((basis @ fit.covariance) * basis).sum(axis=1), *constants]
    synthetic = basis @ start + per_area[0]
    return AreaFit(
        method,
        to_beta @ (start + fit.beta),
        to_beta @ fit.covariance @ to_beta.T,
        variance,
        fit.log_likelihood(restricted=False),
        own_variance,
        np.where(sampled, z - synthetic, 0.0),
        synthetic,
        *per_area[1:],
    )


def orthogonalise(x: Array, fitted: Array) -> tuple[Array, Array]:
    """Return x in a basis that is orthonormal over the fitted rows, and the matrix that leads there."""
    triangle = np.linalg.qr(x[fitted], mode="r")
    if fitted.sum() <= x.shape[1] or (np.abs(np.diag(triangle)) <= 1e-10 * np.linalg.norm(triangle, axis=0)).any():
        raise BayesFHError("The design is collinear, or has too few rows for its columns. Drop a column.")
    to_beta = np.linalg.inv(triangle)
    return x @ to_beta, to_beta


def _area_specific(sample: Sample, x: Array, own_variance: Array) -> list[Array]:
    """Hirose and Lahiri's estimate for each area, without one fit for each.

    Area i solves score(A) + 1/(A + D_i) = 0. The score and the regression are smooth in log A, so
    Chebyshev series through 48 fits between the lowest and highest solutions give them to about 1e-10.
    """
    ends = np.log([sample.estimate("amrl_yl"), sample.estimate("amrl_yl", own_variance.min())])
    centre, radius = ends.mean(), abs(ends[1] - ends[0]) / 2 + 1e-6
    nodes, size = chebyshev.chebpts1(48), x.shape[1]
    values = []
    for variance in np.exp(centre + radius * nodes):
        fit = sample.regress(variance)
        scalars = [variance * sample.score(variance, "amrl_yl"), np.log(fit.weights @ fit.weights)]
        values.append(np.r_[scalars, fit.beta, fit.covariance.ravel()])
    series = chebyshev.chebfit(nodes, values, len(nodes) - 1)
    position, step = np.zeros(len(x)), 1.0
    for _ in range(48):
        step /= 2
        slope = chebyshev.chebval(position, series[:, 0]) + 1 / (1 + own_variance / np.exp(centre + radius * position))
        position += np.where(slope > 0, step, -step)
    variance, terms = np.exp(centre + radius * position), chebyshev.chebvander(position, len(nodes) - 1)
    t2 = np.exp(terms @ series[:, 1])
    synthetic = ((terms @ series[:, 2 : 2 + size]) * x).sum(axis=1)
    covariances = series[:, 2 + size :].reshape(-1, size, size)
    leverage = sum(term * ((x @ matrix) * x).sum(axis=1) for term, matrix in zip(terms.T, covariances, strict=True))
    return [synthetic, np.asarray(leverage), variance, 2 / (t2 * (variance + own_variance)), 2 / t2]


def linear_mse(fit: AreaFit) -> Array:
    """The second-order MSE of the EBLUP, g1 + g2 + 2 g3 - b_A B².

    This is Prasad and Rao's estimator under "pr", Datta and Lahiri's under "reml" and "ml", and their
    relatives under the other methods. Where the bias term would take it to zero or below, which a tiny A can
    do under "fh" and the adjusted likelihoods, that term is left out.
    """
    plain = fit.g1 + fit.g2 + 2 * fit.g3
    corrected = plain - fit.variance_bias * fit.shrinkage**2
    return np.where(corrected > 0, corrected, plain)
