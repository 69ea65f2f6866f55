"""The frequentist Fay-Herriot fit."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesfh import analytic
from bayesfh.analytic.area_problem import AreaProblem
from bayesfh.analytic.area_resampling import Resampler, jackknife_mse
from bayesfh.analytic.choices import BackTransformation, closed_mse
from bayesfh.analytic.eblup import AreaFit
from bayesfh.analytic.linearised import linearised_variance
from bayesfh.analytic.variance import METHODS
from bayesfh.data.areas import AreaData
from bayesfh.errors import BayesFHError, check_choice, check_count, check_share, warn
from bayesfh.fits import storage
from bayesfh.fits.area_results import area_estimates
from bayesfh.fits.empirical import EmpiricalFit
from bayesfh.fits.residuals import Point
from bayesfh.results.estimates import Estimates
from bayesfh.runtime.arrays import Array, blocks
from bayesfh.runtime.limits import check_stored_draws, refusing_overflow
from bayesfh.runtime.streams import normals_by_key, resolve_seed, stream
from bayesfh.runtime.workers import Workers
from bayesfh.transforms.base import Bounds
from bayesfh.transforms.expectation import mass_outside
from bayesfh.transforms.link import Link

_MSE = ("auto", "analytic", "crude", "slud-maiti", "hirose", "hirose-m1", "jackknife", "bootstrap", "parametric", None)


def area_problem(data: AreaData, method: str, bounds: Bounds) -> AreaProblem:
    y, points = data.spread_out(data.y), data.spread_out(data.slope_points)
    return AreaProblem(y, data.variance, points, data.x, data.link, bounds, method, data.design.constant is not None)


class AreaEB(EmpiricalFit):
    """The result of `FayHerriot.fit_eb`.

    Attributes
    ----------
    method : str
    """

    def __init__(self, data: AreaData, problem: AreaProblem, fit: AreaFit, link: Link) -> None:
        self._data, self._problem, self._fit, self._link = data, problem, fit, link
        self.method, self.notes = fit.method, data.notes

    @classmethod
    def _solve(cls, data: AreaData, method: str, bounds: Bounds, quiet: bool = False) -> Self:
        check_choice("method", method, METHODS)
        if data.options.sampling != "transformed":
            raise BayesFHError(
                f"The frequentist estimators assume normal errors on the transformed scale, not "
                f"sampling={data.options.sampling!r}. Use fit(), or leave sampling= out."
            )
        problem = area_problem(data, method, bounds)
        result = cls(data, problem, *problem.solve())
        doubts = result._boundary_notes('method="amrl_yl", which is never 0, or ') + result._strain_notes()
        result.notes += tuple(doubts if quiet else map(warn, doubts))
        return result

    @refusing_overflow()
    def predict(
        self,
        back: str = "exact",
        mse: str | None = "auto",
        *,
        correction: str | None = None,
        level: float = 0.95,
        nodes: Any = None,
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
            "exact" is E[κ(θ) | data] at the fitted parameters. The others are "naive", "crude", "slud-maiti",
            "hirose", "gauss-hermite", "gauss-legendre", "monte-carlo", "taylor" and "exp-sum".
        mse : str or None
            "auto" is "bootstrap" when λ is estimated and "analytic" otherwise, which picks the closed form that
            suits the family. The others are "crude", "slud-maiti", "hirose", "hirose-m1" and "jackknife".
        correction : {"multiplicative", "additive"}, optional
            Priam's second-stage correction for the estimation of β and the model variance.
        nodes : int or array, optional
            For the quadratures and Monte Carlo. An array holds standardised errors, such as bootstrap residuals.
        order : int, optional
            Of the Taylor series; 2 by default.
        interval : (float, float), optional
            For "gauss-legendre" and "exp-sum": limits on the transformed scale, outside which mass is dropped.
        replicates, seed
            For the bootstrap and Monte Carlo.
        workers, client
            Local processes, or a Dask client or scheduler address, for the bootstrap and jackknife.
        """
        check_choice("mse", mse, _MSE)
        fit, link, seed, notes = self._fit, self._link, resolve_seed(seed), list[str]()
        estimator = BackTransformation(back, correction, nodes, order, interval, seed)
        columns = {"estimate": estimator(fit, link, notes), "censored": mass_outside(link, fit.eblup, np.sqrt(fit.g1))}
        half_width = ndtri((1 + check_share("level", level)) / 2) * np.sqrt(analytic.linear_mse(fit))
        mse = {"auto": "bootstrap" if self._shape else "analytic", "parametric": "bootstrap"}.get(mse or "", mse)
        resampler, pool, name = (
            Resampler(self._problem, fit, link, estimator),
            Workers(workers, client),
            "not computed",
        )
        if mse == "bootstrap":
            check_stored_draws(2 * check_count("replicates", replicates, 2), len(half_width))
            normals = normals_by_key(seed, "bootstrap", self._data.keys, 2 * replicates).reshape(replicates, 2, -1)
            tasks = [normals[block] for block in blocks(replicates, 1, 10)]
            sums = np.sum(pool.gather(resampler.bootstrap, tasks, "Bootstrap", progress), axis=0)
            variance, inflation = sums / replicates
            half_width *= np.sqrt(inflation)
            name = f"parametric bootstrap, {replicates} replicates, seed {seed}"
        elif mse == "jackknife":
            tasks = [self._data.sample[block] for block in blocks(len(self._data.sample), 1, 10)]
            variance, name = (
                jackknife_mse(
                    fit, link, np.sum(pool.gather(resampler.jackknife, tasks, "Jackknife", progress), axis=0)
                ),
                mse,
            )
            half_width *= np.sqrt(variance / closed_mse("propagated", back, fit, link)[0])
        elif mse is not None:
            variance, name = closed_mse(mse, back, fit, link)
            name += ", with λ treated as known" * bool(self._shape)
        if mse is not None:
            lower, upper = link.image(fit.eblup - half_width, fit.eblup + half_width)
            inside = np.clip(columns["estimate"], *link.outcome_range())
            columns |= {"se": np.sqrt(variance), "lower": np.minimum(lower, inside), "upper": np.maximum(upper, inside)}
        facts = {"Method": f"empirical Bayes ({self.method}), {estimator.describe()}", "MSE": name}
        return area_estimates(self, columns, level, facts, link.outcome_range())._with_warnings(notes)

    def transformed(self) -> pd.DataFrame:
        """Each area on the transformed scale: direct, sampling_variance, sigma2_u, gamma, synthetic, eblup and mse."""
        fit, (a, b), sampled = self._fit, self._link.textbook(), np.where(self._data.in_sample, 1, np.nan)
        columns = {
            "direct": sampled * (a * (fit.synthetic + fit.residual) + b),
            "sampling_variance": sampled * a**2 * fit.sampling_variance,
            "sigma2_u": a**2 * fit.model_variance,
            "gamma": fit.gamma,
            "synthetic": a * fit.synthetic + b,
            "eblup": a * fit.eblup + b,
            "mse": a**2 * analytic.linear_mse(fit),
        }
        return pd.DataFrame({"area": self._data.labels, **columns})

    def linearised_variance(self) -> pd.Series:
        """Priam's variance of each estimate from the estimation of the parameters alone. It is not an MSE."""
        values = linearised_variance(self._problem, self._fit, self._link)
        return pd.Series(
            values, self._data.labels.rename("area"), name="variance from the parameters only (not an MSE)"
        )

    def _plain_estimates(self) -> Estimates:
        return self.predict(mse="analytic")

    def _variances(self) -> dict[str, float]:
        return {"sigma2_u": self._fit.sigma2_u}

    def _working_log_likelihood(self) -> tuple[float, Array]:
        return self._fit.log_likelihood, self._data.slope_points

    def _method_facts(self) -> dict[str, str]:
        return {"Method": self.method + (" (sigma2_u is the median of the areas' own)" if self.method == "hl" else "")}

    def _point(self) -> Point:
        return Point(self._shape, self._problem.origin(self._shape), np.sqrt(self._fit.sigma2_u))

    def _replicates(self) -> Array:
        sample = self._data.sample
        normals = stream(0, "replicates").standard_normal((self._replicate_count, len(sample)))
        return self._link.inverse(self._fit.synthetic[sample] + normals / np.sqrt(self._fit.precision[sample]))

    def _state(self) -> tuple[dict[str, Any], dict[str, Array]]:
        return {"method": self.method, "shape": self._shape, "bounds": self._problem.bounds}, storage.flatten(self._fit)

    @classmethod
    def _restore(cls, data: AreaData, header: dict[str, Any], values: dict[str, Any]) -> Self:
        problem = area_problem(data, header["method"], header["bounds"])
        return cls(data, problem, AreaFit(header["method"], **values), data.link.fix(header["shape"]))
