"""The frequentist Fay-Herriot fit."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

from bayesfh.analytic.area.back_transformation import BackTransformation
from bayesfh.analytic.area.criteria import r_squared
from bayesfh.analytic.area.eblup import AreaFit, linear_mse
from bayesfh.analytic.area.estimation import AreaEstimation
from bayesfh.analytic.area.linearised import linearised_variance
from bayesfh.analytic.area.resampling import Resampler
from bayesfh.analytic.area.uncertainty import Uncertainty, area_uncertainty
from bayesfh.analytic.area.unmatched import UnmatchedFit
from bayesfh.choices import AreaMethod, AreaMSE, Back, Correction, values_of
from bayesfh.data.areas import AreaData
from bayesfh.diagnostics.residuals import Point
from bayesfh.engines.frequentist import area_estimation
from bayesfh.errors import check_choice, check_share
from bayesfh.estimates.estimates import Estimates
from bayesfh.estimates.quantity import Quantity
from bayesfh.model.specification import Specification
from bayesfh.results.area_results import area_table
from bayesfh.results.empirical import EmpiricalFit, PointEstimates, check_has_estimators
from bayesfh.results.fit import Record
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.limits import refusing_overflow
from bayesfh.runtime.streams import resolve_seed, stream
from bayesfh.runtime.workers import Workers, one_blas_thread
from bayesfh.storage.saved_fit import SavedFit
from bayesfh.transforms.base import Bounds
from bayesfh.transforms.link import Link


class AreaEB(EmpiricalFit[AreaData]):
    """The result of `FayHerriot.fit_eb`.

    Attributes
    ----------
    method : str
    """

    def __init__(
        self,
        spec: Specification[AreaData],
        record: Record,
        estimation: AreaEstimation,
        fit: AreaFit,
        link: Link,
        point: PointEstimates | None = None,
    ) -> None:
        super().__init__(spec, record, point or _point_estimates(estimation, fit, link))
        self.method = fit.method
        self._estimation = estimation
        self._fit = fit

    def predict(
        self,
        back: Back = "exact",
        mse: AreaMSE | None = "auto",
        *,
        correction: Correction | None = None,
        level: float = 0.95,
        nodes: int | ArrayLike | None = None,
        order: int | None = None,
        interval: tuple[float, float] | None = None,
        replicates: int = 200,
        seed: int = 0,
        workers: int = 1,
        client: Any = None,
        progress: bool | None = None,
    ) -> Estimates:
        """Estimate every area's mean on the outcome's own scale.

        Parameters
        ----------
        back : str
            "exact" is E[κ(θ) | data] at the fitted parameters. The others are "naive", "crude",
            "slud-maiti", "hirose", "gauss-hermite", "gauss-legendre", "monte-carlo", "taylor" and
            "exp-sum".
        mse : str or None
            "auto" is "bootstrap" when λ is estimated and "analytic" otherwise, which picks the
            closed form that suits the family. The others are "crude", "slud-maiti", "hirose",
            "hirose-m1" and "jackknife". For a spatial or robust fit "auto" is "analytic", for one
            with periods "bootstrap", and for noisy covariates "jackknife".
        correction : {"multiplicative", "additive"}, optional
            Priam's second-stage correction for the estimation of β and the model variance.
        nodes : int or array, optional
            For the quadratures and Monte Carlo. An array holds standardised errors, such as
            bootstrap residuals.
        order : int, optional
            Of the Taylor series; 2 by default.
        interval : (float, float), optional
            For "gauss-legendre" and "exp-sum": limits on the transformed scale, outside which mass
            is dropped.
        replicates, seed
            For the bootstrap and Monte Carlo.
        workers, client
            Local processes, or a Dask client or scheduler address, for the bootstrap and jackknife.
        level : float
            The intervals' probability.
        progress : bool, optional
            By default a bar shows in terminals and notebooks.

        Returns
        -------
        Estimates
            One for each area, with any MSE and its interval.

        Examples
        --------
        >>> fit = bf.FayHerriot("y ~ C(region)", milk, area="id", se="sd").fit_eb()
        >>> fit.predict().to_frame()[["area", "estimate", "se"]].head(2).round(4)
           area  estimate      se
        0     1    1.0220  0.1160
        1     2    1.0476  0.0733
        """
        check_choice("mse", mse, (*values_of(AreaMSE), None))
        check_share("level", level)
        if correction:
            self._check_is_plain("correction=")
        fit, link = self._fit, self._link
        estimator = BackTransformation(back, correction, nodes, order, interval, resolve_seed(seed))
        facts = {
            "Method": f"empirical Bayes ({self._describe()}), {estimator.describe()}",
            "MSE": "not computed",
        }
        notes: list[str] = []
        covariance = None
        with refusing_overflow(), one_blas_thread():
            _, _, censored = fit.moments(link)
            columns = {"estimate": estimator(fit, link, notes), "censored": censored}
            if mse is not None:
                pool = Workers(workers, client)
                uncertainty = self._uncertainty(mse, estimator, replicates, pool, progress)
                covariance = uncertainty.covariance
                columns |= self._error_columns(columns["estimate"], uncertainty, level)
                facts["MSE"] = uncertainty.description
                notes += uncertainty.notes
        if back != "naive":  # which is a median
            columns["infinite_mean"] = np.full(len(censored), float(link.has_pole()))
            notes += self._pole_notes()
        limits = link.outcome_range()
        means = Quantity(columns, additive=True, limits=limits, covariance=covariance)
        return Estimates(area_table(self, self._spec, means, level, facts).with_warnings(notes))

    def _uncertainty(
        self,
        kind: AreaMSE,
        estimator: BackTransformation,
        replicates: int,
        workers: Workers,
        progress: bool | None,
    ) -> Uncertainty:
        resampler = Resampler(self._estimation, self._fit, self._link, estimator)
        return area_uncertainty(
            kind, resampler, estimator, self._data, replicates, workers, progress
        )

    def _check_is_plain(self, what: str) -> None:
        """Refuse something that was derived for independent normal effects, if these are not."""

    def _describe(self) -> str:
        return self.method

    def _regression(self) -> Array:
        """x'β on the working scale."""
        return self._fit.synthetic

    def _error_columns(
        self, estimate: Array, uncertainty: Uncertainty, level: float
    ) -> dict[str, Array]:
        """The interval is the EBLUP ± z√M carried through κ, and widened to hold the estimate."""
        fit, link = self._fit, self._link
        half_width = ndtri((1 + level) / 2) * np.sqrt(linear_mse(fit) * uncertainty.inflation)
        lower, upper = link.image(fit.eblup - half_width, fit.eblup + half_width)
        inside = np.clip(estimate, *link.outcome_range())
        return {
            "se": np.sqrt(uncertainty.mse),
            "lower": np.minimum(lower, inside),
            "upper": np.maximum(upper, inside),
        }

    def transformed(self) -> pd.DataFrame:
        """Each area on the transformed scale, with its gamma, synthetic value, EBLUP and MSE.

        `gamma` is the weight of the area's own direct estimate, and `sigma2_u` the variance of its
        θ before that is seen.
        """
        fit = self._fit
        slope, intercept = self._link.textbook()
        if_sampled = np.where(self._data.in_sample, 1, np.nan)
        columns = {
            **self._data.identifying_columns(),
            "direct": if_sampled * (slope * (fit.synthetic + fit.residual) + intercept),
            "sampling_variance": if_sampled * slope**2 * fit.sampling_variance,
            "sigma2_u": slope**2 * fit.model_variance,
            "gamma": fit.gamma,
            "synthetic": slope * self._regression() + intercept,
            "eblup": slope * fit.eblup + intercept,
            "mse": slope**2 * linear_mse(fit),
        }
        return pd.DataFrame(columns)

    def linearised_variance(self) -> pd.Series:
        """Priam's variance of each estimate from estimating the parameters. It is not an MSE."""
        self._check_is_plain("linearised_variance()")
        values = linearised_variance(self._estimation, self._fit, self._link)
        name = "variance from the parameters only (not an MSE)"
        return pd.Series(values, self._data.labels.rename("area"), name=name)

    @property
    def r2(self) -> pd.Series:
        """The share of the differences between areas that the covariates explain.

        "r2" and "r2_adjusted" are those of least squares on the transformed scale. "r2_fh" leaves
        out the sampling errors, which no covariate could explain.
        """
        data = self._data
        w, sampling_variance = data.transformed(self._shape)
        z = w - self._estimation.origin(self._shape)
        return pd.Series(r_squared(z, data.x_observed, sampling_variance), name="explained")

    def _default_estimates(self) -> Estimates:
        return self.predict(mse="analytic")

    def _method_facts(self) -> dict[str, str]:
        method = self._describe()
        if self.method == "hl":
            method += " (sigma2_u is the median of the areas' own)"
        r2 = self.r2
        explained = f"adjusted R² {r2['r2_adjusted']:.3f}; {r2['r2_fh']:.3f} net of sampling error"
        return {"Method": method, "Explained": explained}

    def _point(self) -> Point:
        origin = self._estimation.origin(self._shape)
        synthetic = self._fit.synthetic[self._data.sample]
        return Point(self._shape, origin, np.sqrt(self._fit.sigma2_u), {}, synthetic=synthetic)

    def _replicates(self, count: int) -> Array:
        return self._estimation.simulate(self._fit, self._link, count, stream(0, "replicates"))

    def _state(self) -> tuple[dict[str, Any], dict[str, Any]]:
        values = dict(vars(self._fit))
        header = {
            "method": values.pop("method"),
            "shape": self._shape,
            "bounds": self._point_estimates.bounds,
        }
        return header, values


def _point_estimates(estimation: AreaEstimation, fit: AreaFit, link: Link) -> PointEstimates:
    return PointEstimates(
        link=link,
        bounds=estimation.bounds,
        criterion=estimation.log_likelihood,
        beta=fit.beta,
        covariance=fit.covariance,
        variances={"sigma2_u": fit.sigma2_u},
        log_likelihood=float(estimation.log_densities(fit, link).sum()),
    )


def default_bounds(spec: Specification[AreaData]) -> Bounds:
    """The papers' model has its own default bounds for λ; the others have the posterior's."""
    return spec.data.transformation.eb_bounds if spec.likelihood.is_normal else spec.shape_bounds


def fit_area_eb(
    spec: Specification[AreaData], method: AreaMethod, bounds: Bounds | None = None
) -> AreaEB:
    check_choice("method", method, values_of(AreaMethod))
    check_has_estimators(spec)
    spec.likelihood.check_coefficients(spec.data)
    estimation = area_estimation(spec, method, default_bounds(spec) if bounds is None else bounds)
    fit, link = estimation.solve()
    record = _point_estimates(estimation, fit, link).record(spec)
    return AreaEB(spec, record, estimation, fit, link)


def restore_area_eb(spec: Specification[AreaData], saved: SavedFit, record: Record) -> AreaEB:
    header = saved.header
    estimation = area_estimation(spec, header["method"], header["bounds"])
    fit = (AreaFit if spec.law is None else UnmatchedFit)(header["method"], **saved.values)
    return AreaEB(spec, record, estimation, fit, spec.data.link.fix(header["shape"]))
