"""The MSE of area-level estimates, by whichever method was asked for."""

from typing import NamedTuple

import numpy as np

from bayesfh.analytic.area.back_transformation import BackTransformation, closed_mse
from bayesfh.analytic.area.eblup import AreaFit
from bayesfh.analytic.area.mse import propagated_mse
from bayesfh.analytic.area.resampling import Resampler, jackknife_mse
from bayesfh.choices import AreaMSE
from bayesfh.data.areas import AreaData
from bayesfh.errors import check_count
from bayesfh.runtime.arrays import Array, blocks
from bayesfh.runtime.covariance import ErrorCovariance, LowRankCovariance
from bayesfh.runtime.limits import check_stored_draws
from bayesfh.runtime.streams import normals_by_key
from bayesfh.runtime.workers import Workers
from bayesfh.transforms.advice import edge_notes

FITS_PER_TASK = 10


class Uncertainty(NamedTuple):
    """The errors' MSE and covariance on the outcome's scale.

    `inflation` is by how much the intervals' linear MSE is to be scaled.
    """

    mse: Array
    covariance: ErrorCovariance
    inflation: Array | float
    description: str
    notes: tuple[str, ...] = ()


def area_uncertainty(
    kind: AreaMSE,
    resampler: Resampler,
    estimator: BackTransformation,
    data: AreaData,
    replicates: int,
    workers: Workers,
    progress: bool | None,
) -> Uncertainty:
    fit, link = resampler.fit, resampler.link
    estimates_lam = bool(resampler.estimation.bounds)
    if kind == "auto":
        kind = "bootstrap" if estimates_lam else "analytic"

    if kind in ("bootstrap", "parametric"):
        check_stored_draws(2 * check_count("replicates", replicates, 2), len(data.keys))
        normals = normals_by_key(estimator.seed, "bootstrap", data.keys, 2 * replicates)
        normals = normals.reshape(replicates, 2, -1)
        tasks = [normals[block] for block in blocks(replicates, 1, FITS_PER_TASK)]
        parts, on_edge = zip(
            *workers.gather(resampler.bootstrap, tasks, "Bootstrap", progress), strict=True
        )
        uncertainty = _from_bootstrap(np.concatenate(parts), estimator.seed)
        return uncertainty._replace(notes=edge_notes(sum(on_edge), replicates))

    if kind == "jackknife":
        tasks = [data.sample[block] for block in blocks(len(data.sample), 1, FITS_PER_TASK)]
        sums = np.sum(workers.gather(resampler.jackknife, tasks, "Jackknife", progress), axis=0)
        mse = jackknife_mse(fit, link, sums)
        covariance = through_beta(fit, data.x, mse)
        return Uncertainty(mse, covariance, mse / propagated_mse(fit, link), "jackknife")

    mse, description = closed_mse(kind, estimator.name, fit, link)
    if estimates_lam:
        description += ", with λ treated as known"
    return Uncertainty(mse, through_beta(fit, data.x, mse), 1.0, description)


def _from_bootstrap(replicates: Array, seed: int) -> Uncertainty:
    """From the errors and the studentised errors, as (replicates, 2, areas)."""
    mse, inflation = np.mean(replicates**2, axis=0)
    covariance = LowRankCovariance.of_replicates(replicates[:, 0].T)
    description = f"parametric bootstrap, {len(replicates)} replicates, seed {seed}"
    return Uncertainty(mse, covariance, inflation, description)


def through_beta(fit: AreaFit, x: Array, mse: Array) -> ErrorCovariance:
    """Errors of this MSE with the EBLUPs' correlations, which come from B_i x_i'(β̂ - β)."""
    rows = (fit.shrinkage * np.sqrt(mse / fit.mse))[:, None] * x
    return LowRankCovariance.sharing_beta(mse, rows, fit.covariance)
