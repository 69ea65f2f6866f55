"""At unit level: the pilot fit, and the likelihood with normal effects integrated out."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import eigh

from bayesfh.data.units import UnitData
from bayesfh.engines.nuts.graph import Symbols, data, datum, whitened_coefficients
from bayesfh.model.normalised import NormalisedModel
from bayesfh.runtime.arrays import Array, Shape


class UnitPilot:
    """Generalised least squares at the reference shape, with moment estimates of the variances.

    Attributes
    ----------
    projection : (p, units), which takes z to β.
    root : (p, p). Its columns are directions in which β's precision within areas and its
        precision between them are both diagonal.
    """

    def __init__(self, model: NormalisedModel[UnitData]) -> None:
        design = model.data.split
        sizes = design.groups.sizes
        sums = design.sums(model.normaliser.evaluate(model.reference).z)
        error_variance = sums.within[0] / (len(design.x) - len(sizes))
        self._typical_size = float(np.median(sizes))
        excess = np.mean(sums.means[0] ** 2 / error_variance - 1 / sizes)
        self._ratio = max(excess, 0.3 / self._typical_size)  # σ_u²/σ_e²
        self.effect_variance = self._ratio * error_variance

        weights = 1 / (self._ratio + 1 / sizes)
        precision = design.within + (design.x_means.T * weights) @ design.x_means
        self._within_share, self.root = eigh(design.within, precision)
        between = design.x_means * (weights / sizes)[:, None]
        instruments = design.x_within + between[design.groups.codes]
        self.projection = np.linalg.solve(precision, instruments.T)

    def spread(self, effect_variance: Any, error_variance: Any) -> Any:
        """β's conditional standard deviation along each column of `root`."""
        between_share = (1 - self._within_share) * (self._ratio + 1 / self._typical_size)
        between_share = data("between_share", between_share)
        within = data("within_share", self._within_share.clip(0)) / error_variance
        mean_variance = effect_variance + error_variance / data("typical_size", self._typical_size)
        return 1 / pt.sqrt(within + between_share / mean_variance)

    def coefficients(self, z: Any, effect_variance: Any, error_variance: Any) -> Any:
        sd = self.spread(effect_variance, error_variance)
        centre = data("projection", self.projection) @ z
        beta, _ = whitened_coefficients(len(self.root), centre, data("root", self.root), sd)
        return beta


def area_means(model: NormalisedModel, values: Any) -> Any:
    """The mean in each sampled area of a tensor with one value per observation."""
    sizes = data("sizes", model.data.groups.sizes)
    return pt.zeros_like(sizes)[area_codes(model)].inc(values) / sizes


def area_codes(model: NormalisedModel) -> Any:
    return datum("codes", model.data.groups.codes)


def add_unit_marginal(
    model: NormalisedModel[UnitData], symbols: Symbols, series: Array | None
) -> tuple[Any, Any]:
    """Add β to the open model. Returns it and z's log-likelihood, through any `series` of z.

    With r̄_i an area's mean residual and S the sum of squares about those means, it is

        -[(n - m) log σ_e² + S/σ_e² + Σ (log V_i + r̄_i²/V_i)]/2, where V_i = σ_u² + σ_e²/n_i.
    """
    effect_variance, error_variance = (scale**2 for scale in symbols.scales.values())
    pilot = UnitPilot(model)
    if series is None:
        z = symbols.outcome.z
        create = partial(pilot.coefficients, z, effect_variance, error_variance)
        beta = symbols.declare.vector("beta", create)
        residuals = z - data("x", model.data.x_observed) @ beta
        means = area_means(model, residuals)
        squares = pt.sum((residuals - means[area_codes(model)]) ** 2)
    else:
        sd = pilot.spread(effect_variance, error_variance)
        beta, means, squares = _through_series(model.data, pilot, series, symbols, sd)

    sizes = model.data.groups.sizes
    mean_variance = effect_variance + error_variance / data("sizes", sizes)
    df = data("within_freedom", sizes.sum() - len(sizes))
    within = df * pt.log(error_variance) + squares / error_variance
    between = pt.sum(pt.log(mean_variance) + means**2 / mean_variance)
    return beta, -(within + between) / 2


def _through_series(
    sample: UnitData, pilot: UnitPilot, series: Array, symbols: Symbols, sd: Any
) -> tuple[Any, Any, Any]:
    """β, the mean residuals and S, from small matrices alone.

    The residuals are linear in the series' terms and in β's offset from its centre. So their area
    means are one matrix times those, and S is the squared length of a triangular one times those.
    """
    x, groups = sample.x_observed, sample.groups
    terms = series_terms(symbols.shape, len(series))
    fitted = pilot.projection @ series.T  # (p, terms)
    centre = data("fitted", fitted) @ terms
    beta, offset = whitened_coefficients(x.shape[1], centre, data("root", pilot.root), sd)

    position = pt.concatenate([terms, offset])
    residuals = np.vstack([series - (x @ fitted).T, -(x @ pilot.root).T])  # (terms + p, units)
    means = groups.means(residuals)
    triangle = np.linalg.qr((residuals - means[:, groups.codes]).T, mode="r")
    mean_residuals = data("area_means", means.T) @ position
    return beta, mean_residuals, pt.sum((data("triangle", triangle) @ position) ** 2)


def series_terms(shape: Shape, terms: int) -> Any:
    """The tensor of polynomials T_k(t) = cos(k arccos t), with t λ's position in its bounds."""
    if not shape:
        return pt.ones(1)
    ((name, lam),) = shape.items()
    graph = pm.modelcontext(None)
    low, high = graph[f"{name}_low"], graph[f"{name}_high"]
    position = (2 * lam - low - high) / (high - low)
    return pt.cos(data("orders", range(terms)) * pt.arccos(position))
