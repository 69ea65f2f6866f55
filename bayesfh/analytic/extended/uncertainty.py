"""The MSE of an extended fit's estimates, on the outcome's scale."""

from dataclasses import dataclass

import numpy as np

from bayesfh.analytic.area_uncertainty import FITS_PER_TASK, Uncertainty, from_bootstrap
from bayesfh.analytic.back_transformation import BackTransformation, closed_mse
from bayesfh.analytic.extended.estimation import ExtendedEstimation
from bayesfh.analytic.extended.method import ExtendedFit
from bayesfh.choices import AreaMSE
from bayesfh.data.areas import AreaData
from bayesfh.errors import BayesFHError, check_count, listing
from bayesfh.runtime.arrays import Array, blocks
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
        """As `Resampler.bootstrap`, for the replicates of these numbers and with these normals."""
        numbers, normals = task
        estimation, fit, link = self.estimation, self.fit, self.link
        data = estimation.working_data(fit, link)
        error_sd = np.sqrt(np.where(fit.sampled, fit.sampling_variance, 0))
        found = np.empty_like(normals)
        for result, number, (effects, errors) in zip(found, numbers, normals, strict=True):
            if count := estimation.method.normal_count():
                effects = stream(self.estimator.seed, "effects", number).standard_normal(count)
            theta = fit.regression + estimation.method.draw_effects(data, fit, effects)
            z = np.where(fit.sampled, theta + error_sd * errors - estimation.origin(link), 0)
            refit = estimation.fit_working(data._replace(z=z), link, start=fit)
            result[0] = self.estimator(refit, link) - link.inverse(theta)
            result[1] = (refit.eblup - theta) / np.sqrt(fit.mse)
        return found


def extended_uncertainty(
    kind: AreaMSE,
    bootstrap: ExtendedBootstrap,
    data: AreaData,
    replicates: int,
    workers: Workers,
    progress: bool | None,
) -> Uncertainty:
    estimation, fit, link = bootstrap.estimation, bootstrap.fit, bootstrap.link
    method, estimator = estimation.method, bootstrap.estimator
    by_refitting = ("bootstrap", "parametric") if data.covariate_errors is None else ()
    allowed = ("auto", "analytic", "crude", *(by_refitting or ["jackknife"]))
    if kind not in allowed:
        raise BayesFHError(f"mse={kind!r} does not hold for this model. Use {listing(allowed)}.")
    caveat = ", with λ treated as known" if estimation.plain.bounds else ""

    if kind in by_refitting or (kind == "auto" and data.panel is not None):
        check_stored_draws(2 * check_count("replicates", replicates, 2), len(data.keys))
        normals = normals_by_key(estimator.seed, "bootstrap", data.keys, 2 * replicates)
        normals = normals.reshape(replicates, 2, -1)
        steps = blocks(replicates, 1, FITS_PER_TASK)
        tasks = [(range(replicates)[block], normals[block]) for block in steps]
        parts = workers.gather(bootstrap, tasks, "Bootstrap", progress)
        found = from_bootstrap(np.concatenate(parts), estimator.seed)
        return found._replace(description=found.description + caveat)

    is_crude = "crude" in (kind, estimator.name)
    mse, _ = closed_mse("crude" if is_crude else "propagated", estimator.name, fit, link)
    covariance = method.error_covariance(estimation.working_data(fit, link), fit, mse)
    route = "" if link.is_linear else ", crude" if is_crude else ", carried through κ"
    return Uncertainty(mse, covariance, 1.0, method.mse_name + route + caveat)
