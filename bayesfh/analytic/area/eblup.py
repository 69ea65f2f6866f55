"""The Fay-Herriot EBLUP and its second-order MSE, on the transformed scale."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from bayesfh.analytic.area.area_specific import ByArea, hirose_lahiri
from bayesfh.analytic.area.variance import SampledAreas, bias_and_variance
from bayesfh.choices import AreaMethod, values_of
from bayesfh.errors import BayesFHError, check_choice
from bayesfh.runtime.arrays import Array, row_products
from bayesfh.transforms.expectation import gaussian_moments, mass_outside
from bayesfh.transforms.link import Link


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
    variance_bias, variance_variance : the second-order bias b_A and variance V_A of the estimate of
        A.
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
    def sampled(self) -> Array:
        """Which areas have a sample."""
        return np.isfinite(self.sampling_variance)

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
        """x'β + γ(z - x'β)."""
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

    @property
    def mse(self) -> Array:
        """That of `linear_mse`."""
        plain = self.g1 + self.g2 + 2 * self.g3
        corrected = plain - self.variance_bias * self.shrinkage**2
        return np.where(corrected > 0, corrected, plain)

    def moments(self, link: Link) -> tuple[Array, Array, Array]:
        """κ(θ)'s mean and variance given the data, and θ's mass outside κ's range.

        Parameters
        ----------
        link : inverse
            From `transforms.inverse`.

        Returns
        -------
        tuple of ndarray
            The three, each with one value for each area.
        """
        sd = np.sqrt(self.g1)
        return *gaussian_moments(link, self.eblup, sd), mass_outside(link, self.eblup, sd)

    def with_outcomes(self, z: Array, sampling_variance: Array) -> "AreaFit":
        """The same parameters applied to other direct estimates; a missing one means no sample.

        Parameters
        ----------
        z : array
            The direct estimates, on the transformed scale.
        sampling_variance : array
            Their variances on that scale.

        Returns
        -------
        AreaFit
            With the same β and model variance.
        """
        sampled = np.isfinite(z)
        residual = np.where(sampled, z - self.synthetic, 0.0)
        return replace(
            self, residual=residual, sampling_variance=np.where(sampled, sampling_variance, np.inf)
        )


def fit_fay_herriot(
    z: ArrayLike, x: ArrayLike, sampling_variance: ArrayLike, method: AreaMethod = "reml"
) -> AreaFit:
    """Fit z = x'β + u + e by one of nine methods.

    Parameters
    ----------
    z : array of shape (m,)
        Direct estimates on the transformed scale; NaN for an area without a sample.
    x : array of shape (m, p)
        The design, with its own column of ones.
    sampling_variance : array of shape (m,)
    method : {"reml", "ml", "fh", "pr", "amrl", "ampl", "amrl_yl", "ampl_yl", "hl"}

    Returns
    -------
    AreaFit
        The parameters, and each area's EBLUP.

    Examples
    --------
    >>> fit = bf.analytic.fit_fay_herriot([1, 3, 5], np.ones((3, 1)), [1, 1, 1])
    >>> round(fit.sigma2_u, 6), fit.eblup
    (3.0, array([1.5, 3. , 4.5]))
    """
    check_choice("method", method, values_of(AreaMethod))
    return fit_checked(*_checked(z, x, sampling_variance), method)


def fit_checked(
    z: Array, x: Array, sampling_variance: Array, method: AreaMethod, known: float | None = None
) -> AreaFit:
    """The same for arrays that are in order. `known` is the method's A, if it is known already."""
    sampled = ~np.isnan(z)
    own_variance = np.where(sampled, sampling_variance, np.inf)

    # The search works on least-squares residuals and an orthonormal design, and so loses no digits.
    basis, to_beta = orthogonalise(x, sampled)
    least_squares = basis[sampled].T @ z[sampled]
    first_fit = basis @ least_squares
    sample = SampledAreas(
        (z - first_fit)[sampled], np.asfortranarray(basis[sampled]), sampling_variance[sampled]
    )

    if method == "hl":
        by_area = hirose_lahiri(sample, basis, own_variance)
        model_variance = float(np.median(by_area.model_variance))
        regression = sample.regress(model_variance)
    else:
        model_variance = sample.estimate(method) if known is None else known
        regression = sample.regress(model_variance)
        bias, variance = bias_and_variance(method, model_variance, regression)
        by_area = ByArea(
            synthetic=basis @ regression.beta,
            synthetic_variance=row_products(basis, regression.covariance),
            model_variance=np.full(len(z), model_variance),
            variance_bias=np.full(len(z), bias),
            variance_variance=np.full(len(z), variance),
        )
    synthetic = first_fit + by_area.synthetic
    return AreaFit(
        method=method,
        beta=to_beta @ (least_squares + regression.beta),
        covariance=to_beta @ regression.covariance @ to_beta.T,
        sigma2_u=model_variance,
        log_likelihood=regression.log_likelihood(restricted=False),
        sampling_variance=own_variance,
        residual=np.where(sampled, z - synthetic, 0.0),
        synthetic=synthetic,
        synthetic_variance=by_area.synthetic_variance,
        model_variance=by_area.model_variance,
        variance_bias=by_area.variance_bias,
        variance_variance=by_area.variance_variance,
    )


def _checked(*given: ArrayLike) -> tuple[Array, Array, Array]:
    z, x, sampling_variance = (np.asarray(values, dtype=float) for values in given)
    if x.ndim != 2 or not z.shape == sampling_variance.shape == x.shape[:1]:
        raise BayesFHError("z and sampling_variance need one value, and x one row, for each area.")
    sampled = ~np.isnan(z)
    finite = np.isfinite(x).all() and np.isfinite((z + sampling_variance)[sampled]).all()
    if not (finite and (sampling_variance[sampled] > 0).all()):
        raise BayesFHError(
            "x and z must be finite, and sampling_variance positive. Mark unsampled areas by NaN "
            "in z."
        )
    return z, x, sampling_variance


def orthogonalise(x: Array, fitted: Array) -> tuple[Array, Array]:
    """Return x in a basis that is orthonormal over the fitted rows, and the change of basis."""
    triangle = np.linalg.qr(x[fitted], mode="r")
    too_few_rows = fitted.sum() <= x.shape[1]
    if (
        too_few_rows
        or (np.abs(np.diag(triangle)) <= 1e-10 * np.linalg.norm(triangle, axis=0)).any()
    ):
        raise BayesFHError(
            "The design is collinear, or has too few rows for its columns. Drop a column."
        )
    to_beta = np.linalg.inv(triangle)
    return x @ to_beta, to_beta


def linear_mse(fit: AreaFit) -> Array:
    """The second-order MSE of the EBLUP, g1 + g2 + 2 g3 - b_A B².

    This is Prasad and Rao's estimator under "pr", Datta and Lahiri's under "reml" and "ml", and
    their relatives under the other methods. Where the bias term would take it to zero or below,
    which a tiny A can do under "fh" and the adjusted likelihoods, that term is left out.

    Parameters
    ----------
    fit : AreaFit
        From `fit_fay_herriot`.

    Returns
    -------
    ndarray
        One value for each area.
    """
    return fit.mse
