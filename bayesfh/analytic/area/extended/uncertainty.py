"""The MSE of an extended fit's estimates, on the outcome's scale."""

from dataclasses import dataclass, replace

import numpy as np

from bayesfh.analytic.area.back_transformation import BackTransformation, closed_mse
from bayesfh.analytic.area.extended.estimation import ExtendedEstimation
from bayesfh.analytic.area.extended.method import ExtendedFit
from bayesfh.analytic.area.uncertainty import FITS_PER_TASK, Uncertainty
from bayesfh.choices import AreaMSE
from bayesfh.data.areas import AreaData
from bayesfh.errors import BayesFHError, check_count, listing
from bayesfh.runtime.arrays import Array, blocks
from bayesfh.runtime.covariance import LowRankCovariance
from bayesfh.runtime.limits import check_stored_draws
from bayesfh.runtime.streams import normals_by_key, stream
from bayesfh.runtime.workers import Workers
from bayesfh.transforms.link import Link


@dataclass(frozen=True)
class ExtendedBootstrap:
    """A parametric bootstrap of the working model, with λ held at its estimate."""

    estimation: ExtendedEstimation
    fit: ExtendedFit
    link: Link
    estimator: BackTransformation

    def __call__(self, task: tuple[range, Array]) -> Array:
        """The EBLUPs' errors as (replicates, areas), from normals as (replicates, 2, areas)."""
        numbers, normals = task
        estimation, fit, link = self.estimation, self.fit, self.link
        data = estimation.working_data(fit, link)
        error_sd = np.sqrt(np.where(fit.sampled, fit.sampling_variance, 0))
        squared_errors = np.empty_like(normals[:, 0])
        for result, number, (effects, errors) in zip(squared_errors, numbers, normals, strict=True):
            if count := estimation.method.normal_count():
                effects = stream(self.estimator.seed, "effects", number).standard_normal(count)
            theta = fit.regression + estimation.method.draw_effects(data, fit, effects)
            z = np.where(fit.sampled, theta + error_sd * errors - estimation.origin(link), 0)
            refit = estimation.fit_working(data._replace(z=z), link, start=fit)
            result[:] = refit.eblup - theta
        return squared_errors


def extended_uncertainty(
    kind: AreaMSE,
    bootstrap: ExtendedBootstrap,
    data: AreaData,
    replicates: int,
    workers: Workers,
    progress: bool | None,
) -> Uncertainty:
    """Any MSE is found on the working scale, and carried through κ at each area's own estimate.

    A bootstrap of κ(θ) itself would redraw the areas' levels, which a panel knows well. It would
    overstate the errors of low areas, and understate those of high ones.
    """
    estimation, fit, link = bootstrap.estimation, bootstrap.fit, bootstrap.link
    method, estimator = estimation.method, bootstrap.estimator
    by_refitting = ("bootstrap", "parametric") if data.covariate_errors is None else ()
    allowed = ("auto", "analytic", "crude", *(by_refitting or ["jackknife"]))
    if kind not in allowed:
        raise BayesFHError(f"mse={kind!r} does not hold for this model. Use {listing(allowed)}.")
    is_crude = "crude" in (kind, estimator.name)
    formula = "crude" if is_crude else "propagated"
    route = "" if link.is_linear else ", crude" if is_crude else ", carried through κ"
    route += ", with λ treated as known" if estimation.plain.bounds else ""

    if kind in by_refitting or (kind == "auto" and data.panel is not None):
        errors = _replicated_errors(bootstrap, data.keys, replicates, workers, progress)
        working = errors.diagonal
        mse, _ = closed_mse(formula, estimator.name, replace(fit, own_mse=working), link)
        name = f"parametric bootstrap, {replicates} replicates, seed {estimator.seed}"
        return Uncertainty(
            mse, errors.scaled(np.sqrt(mse / working)), working / fit.mse, name + route
        )

    mse, _ = closed_mse(formula, estimator.name, fit, link)
    covariance = method.error_covariance(estimation.working_data(fit, link), fit, mse)
    return Uncertainty(mse, covariance, 1.0, method.mse_name + route)


def _replicated_errors(
    bootstrap: ExtendedBootstrap, keys: Array, count: int, workers: Workers, progress: bool | None
) -> LowRankCovariance:
    check_stored_draws(2 * check_count("replicates", count, 2), len(keys))
    normals = normals_by_key(bootstrap.estimator.seed, "bootstrap", keys, 2 * count)
    normals = normals.reshape(count, 2, -1)
    tasks = [(range(count)[block], normals[block]) for block in blocks(count, 1, FITS_PER_TASK)]
    errors = np.concatenate(workers.gather(bootstrap, tasks, "Bootstrap", progress))
    return LowRankCovariance.of_replicates(errors.T)
