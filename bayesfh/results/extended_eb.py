"""The frequentist Fay-Herriot fit with space, time, noisy covariates or outliers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesfh.analytic.area.back_transformation import BackTransformation
from bayesfh.analytic.area.extended.correlated import CorrelatedMethod
from bayesfh.analytic.area.extended.estimation import ExtendedEstimation
from bayesfh.analytic.area.extended.latent import LatentEffects
from bayesfh.analytic.area.extended.measurement_error import MeasurementErrorMethod
from bayesfh.analytic.area.extended.method import ExtendedFit, ExtendedMethod
from bayesfh.analytic.area.extended.precisions import latent_parts
from bayesfh.analytic.area.extended.robust import RobustMethod
from bayesfh.analytic.area.extended.uncertainty import ExtendedBootstrap, extended_uncertainty
from bayesfh.analytic.area.uncertainty import Uncertainty
from bayesfh.choices import AreaMethod, AreaMSE, values_of
from bayesfh.data.areas import AreaData
from bayesfh.diagnostics.dependence import common_trend
from bayesfh.diagnostics.residuals import Point, residuals_at
from bayesfh.engines.frequentist import area_estimation
from bayesfh.errors import BayesFHError, check_choice, check_number
from bayesfh.model.effects.structure_choice import SHARED_WALK
from bayesfh.model.specification import Specification
from bayesfh.results.area_eb import AreaEB, default_bounds
from bayesfh.results.empirical import PointEstimates, check_has_estimators
from bayesfh.results.fit import Record
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.workers import Workers
from bayesfh.storage.saved_fit import SavedFit
from bayesfh.transforms.base import Bounds
from bayesfh.transforms.link import Link

HUBER_K = 1.345


@dataclass(frozen=True)
class Robustness:
    """Huber's k, and the c of the bias correction if there is one."""

    k: float
    leash: float | None

    @classmethod
    def of(cls, robust: bool, k: float, bias_correction: bool | float) -> "Robustness | None":
        check_choice("robust", robust, (False, True))
        if not robust:
            if bias_correction or k != HUBER_K:
                raise BayesFHError("k= and bias_correction= belong to robust=True. Pass that too.")
            return None
        leash = None
        if bias_correction is not False:
            leash = (
                1.0 if bias_correction is True else _positive("bias_correction", bias_correction)
            )
        return cls(_positive("k", k), leash)


def _positive(argument: str, value: Any) -> float:
    if check_number(argument, value) <= 0:
        raise BayesFHError(f"{argument} must be positive, not {value!r}.")
    return float(value)


class ExtendedEB(AreaEB):
    """The result of `FayHerriot.fit_eb` with neighbours, periods, noisy covariates or `robust=`.

    Its `params` may also have "rho" or "phi" for space, and "sigma2_t" and "rho_t" for time.
    """

    def __init__(
        self,
        spec: Specification[AreaData],
        record: Record,
        estimation: ExtendedEstimation,
        fit: ExtendedFit,
        link: Link,
    ) -> None:
        point = _point_estimates(estimation, fit, link)
        super().__init__(spec, record, estimation.plain, fit, link, point)
        self._extended = estimation
        self._extended_fit = fit

    def _uncertainty(
        self,
        kind: AreaMSE,
        estimator: BackTransformation,
        replicates: int,
        workers: Workers,
        progress: bool | None,
    ) -> Uncertainty:
        bootstrap = ExtendedBootstrap(self._extended, self._extended_fit, self._link, estimator)
        return extended_uncertainty(kind, bootstrap, self._data, replicates, workers, progress)

    def _check_is_plain(self, what: str) -> None:
        raise BayesFHError(
            f"{what} holds for the plain Fay-Herriot model only, and not for this one. Leave it "
            "out, or use the posterior, with fit()."
        )

    def _facts(self) -> dict[str, str]:
        facts = super()._facts()
        if "Area effects" in facts:  # only the posterior has the periods' own effects
            facts["Area effects"] = facts["Area effects"].replace(f", plus {SHARED_WALK}", "")
        return facts

    def _describe(self) -> str:
        return self._extended.method.describe()

    def _regression(self) -> Array:
        return self._extended_fit.regression

    def _point(self) -> Point:
        return _point_of(self._extended, self._extended_fit, self._link)

    def _state(self) -> tuple[dict[str, Any], dict[str, Any]]:
        header, values = super()._state()
        method = self._extended.method
        header["robustness"] = (
            [method.k, method.leash] if isinstance(method, RobustMethod) else None
        )
        header["plain_method"] = self._estimation.method
        header["parameters"] = values.pop("parameters")
        header["errors"] = values.pop("errors")
        return header, values


def _point_estimates(
    estimation: ExtendedEstimation, fit: ExtendedFit, link: Link
) -> PointEstimates:
    variances = {name: value for name, value in fit.parameters.items() if "sigma2" in name}
    return PointEstimates(
        link=link,
        bounds=estimation.plain.bounds,
        criterion=estimation.log_likelihood,
        beta=fit.beta,
        covariance=fit.covariance,
        variances=variances,
        unitless={name: value for name, value in fit.parameters.items() if name not in variances},
        errors=fit.errors,
        log_likelihood=estimation.outcome_log_likelihood(fit, link),
        doubts=estimation.method.doubts(estimation.working_data(fit, link), fit),
    )


def _point_of(estimation: ExtendedEstimation, fit: ExtendedFit, link: Link) -> Point:
    """Each area is judged against what the others say of it. A robust fit's has the common A."""
    sample = estimation.plain.sample
    variance = fit.model_variance[sample]
    if isinstance(estimation.method, RobustMethod):
        variance = np.full(len(sample), fit.sigma2_u)
    shape = estimation.plain.shape_of(link)
    return Point(
        shape,
        estimation.origin(link),
        float(np.sqrt(variance.mean())),
        {},
        synthetic=fit.synthetic[sample],
        conditional_sd=np.sqrt(variance),
    )


def _method(data: AreaData, method: AreaMethod, robustness: Robustness | None) -> ExtendedMethod:
    wanted = {
        "robust=True": robustness is not None,
        "covariate_variances=": data.covariate_errors is not None,
        "neighbours= or time=": data.spatial is not None or data.panel is not None,
    }
    names = [name for name, is_wanted in wanted.items() if is_wanted]
    if len(names) > 1:
        way_out = ' with effects="heavy-tailed"' if robustness else ""
        raise BayesFHError(
            f"No frequentist estimator has both {names[0]} and {names[1]}. Use the posterior, with "
            f"fit(){way_out}."
        )
    if method not in ("reml", "ml"):
        raise BayesFHError(f"method={method!r} does not apply with {names[0]}. Leave it out.")
    if robustness is not None:
        is_positive = data.link.is_linear and bool((data.observed > 0).all())
        return RobustMethod(robustness.k, robustness.leash, is_positive)
    if data.covariate_errors is not None:
        return MeasurementErrorMethod(data.covariate_errors, data.sample)
    return CorrelatedMethod(LatentEffects(latent_parts(data)), method)


def _estimation(
    spec: Specification[AreaData], method: AreaMethod, robustness: Robustness | None, bounds: Bounds
) -> ExtendedEstimation:
    chosen = _method(spec.data, method, robustness)
    plain = area_estimation(spec, method, bounds)
    return ExtendedEstimation(plain, chosen, spec.data.in_outcome_units)


def fit_extended_eb(
    spec: Specification[AreaData], method: AreaMethod, robustness: Robustness | None
) -> ExtendedEB:
    check_choice("method", method, values_of(AreaMethod))
    check_has_estimators(replace(spec, effects=spec.effects.as_given))
    spec.likelihood.check_coefficients(spec.data)
    estimation = _estimation(spec, method, robustness, default_bounds(spec))
    fit, link = estimation.solve()
    trend = common_trend(spec.data, residuals_at(spec, _point_of(estimation, fit, link)))
    remarks = [trend.advice] if trend is not None and trend.failed else []
    record = _point_estimates(estimation, fit, link).record(spec, remarks)
    return ExtendedEB(spec, record, estimation, fit, link)


def restore_extended_eb(
    spec: Specification[AreaData], saved: SavedFit, record: Record
) -> ExtendedEB:
    header = saved.header
    robustness = header["robustness"] and Robustness(*header["robustness"])
    estimation = _estimation(spec, header["plain_method"], robustness, header["bounds"])
    fit = ExtendedFit(
        header["method"], parameters=header["parameters"], errors=header["errors"], **saved.values
    )
    return ExtendedEB(spec, record, estimation, fit, spec.data.link.fix(header["shape"]))
