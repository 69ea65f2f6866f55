"""Standardised residuals and influence, at single values of the parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, logsumexp, ndtri, ndtri_exp, softmax

from bayesfh.analytic.area.variance import SampledAreas
from bayesfh.data.areas import AreaData
from bayesfh.data.groups import Groups
from bayesfh.data.units import UnitData
from bayesfh.model.specification import Specification
from bayesfh.runtime.arrays import Array, Shape, blocks, row_products
from bayesfh.runtime.streams import stream


@dataclass(frozen=True)
class Point:
    """Values of the parameters on the working scale.

    Attributes
    ----------
    origin : a value from which the transformed outcome can be measured.
    parameters : those of the likelihood, by name.
    simulated_effects : if the effects are not normal, a large sample from their distribution.
    synthetic : at area level, x'β for each observation.
    conditional_sd : under a structured effect, `synthetic` also holds what the other areas say of
        each θ, and this is θ's sd about it.
    working : at unit level, if the model has more than x'β + u + normal errors: values of that
        form, made from the data, to take the place of h(y).
    """

    shape: Shape
    origin: float
    effect_sd: float
    parameters: Mapping[str, float]
    simulated_effects: Array | None = None
    synthetic: Array | None = None
    working: Array | None = None
    conditional_sd: Array | None = None

    def normal_scores(self, standardised: Array, noise_variance: Array) -> Array:
        """Area residuals, standardised as if normal, on the scale that makes them so.

        A residual r is an effect plus normal noise, so its score is Φ⁻¹ of the mean over the
        simulated effects u of Φ((r - u)/sd). It is taken in the nearer tail, in logarithms.
        """
        effects = self.simulated_effects
        if effects is None:
            return standardised
        residuals = standardised * np.sqrt(self.effect_sd**2 + noise_variance)
        side = np.where(residuals > np.median(effects), -1, 1)
        scores = np.empty(len(residuals))
        for block in blocks(len(residuals), len(effects), 1 << 20):
            distances = (residuals[block] - effects[:, None]) / np.sqrt(noise_variance[block])
            log_tail = logsumexp(log_ndtr(side[block] * distances), axis=0) - np.log(len(effects))
            scores[block] = side[block] * ndtri_exp(log_tail)
        return scores


@dataclass(frozen=True, kw_only=True)
class Residuals:
    """Each of the first two is standard normal if the model is right.

    Attributes
    ----------
    errors : one for each observation.
    by_area : each sampled area's mean residual.
    judges_effects : which of the latter say something of the effects.
    fitted : at unit level, x'β for each observation, in units of σ_e.
    cook : each sampled area's Cook's distance.
    covariance : that of β, up to a factor.
    whiten : at unit level, what makes errors independent, along the last axis.
    are_given_the_others : whether they are from what the other areas and periods predict.
    """

    errors: Array
    by_area: Array
    judges_effects: Array
    cook: Array
    covariance: Array
    fitted: Array | None = None
    whiten: Callable[[Array], Array] = np.asarray
    are_given_the_others: bool = False

    @property
    def effects(self) -> Array:
        return self.by_area[self.judges_effects]

    def normal_quantiles(self, spec: Specification) -> pd.DataFrame:
        """The table of a normal quantile plot.

        An outlier lies so far out that, of samples of this size, only one in five would have one.
        """
        areas, data = spec.sampled_areas, spec.data
        of_errors = areas[data.groups.codes] if isinstance(data, UnitData) else areas
        frames = []
        for kind, values, labels in (
            ("residuals", self.errors, of_errors),
            ("area effects", self.effects, areas[self.judges_effects]),
        ):
            order = np.argsort(values)
            normal = ndtri((np.arange(len(values)) + 0.5) / len(values))
            is_outlier = np.abs(values[order]) > -ndtri(0.1 / len(values))
            columns = {"kind": kind, "normal": normal, "observed": values[order]}
            frames.append(pd.DataFrame(columns | {"area": labels[order], "outlier": is_outlier}))
        return pd.concat(frames, ignore_index=True)


def residuals_at(spec: Specification, point: Point) -> Residuals:
    data = spec.data
    w = data.link.forward(data.y, point.shape) if point.working is None else point.working
    w = w - point.origin
    log_slopes = data.link.log_slope(data.slope_points, point.shape)
    error_variance = spec.likelihood.error_variance(spec.inputs, log_slopes, point.parameters)
    if isinstance(data, AreaData):
        scores = None
        if spec.likelihood.is_skewed:
            scores = quantile_residuals(spec, point)
        elif point.conditional_sd is not None and point.synthetic is not None:
            spread = np.sqrt(point.conditional_sd**2 + error_variance)
            scores = (w + point.origin - point.synthetic) / spread
        return _area_level(data, point, w, error_variance, scores)
    return _unit_level(data, point, w, error_variance)


def quantile_residuals(spec: Specification, point: Point) -> Array:
    """Φ⁻¹ of each direct estimate's distribution function, with its effect integrated out.

    A value with a mass of its own, such as a rate of 0, is put at a random place within that mass
    (Dunn and Smyth 1996).
    """
    law, link = spec.law, spec.data.link
    assert law is not None and point.synthetic is not None
    if point.simulated_effects is None:
        t = np.linspace(-7, 7, 281)
        sd = point.effect_sd if point.conditional_sd is None else point.conditional_sd
        effects, weights = sd * t[:, None], softmax(-t * t / 2)
    else:
        effects = np.quantile(point.simulated_effects, (np.arange(2000) + 0.5) / 2000)[:, None]
        weights = np.full(len(effects), 1 / len(effects))
    place = stream(0, "quantile residuals").random(len(point.synthetic))
    share = np.zeros(len(place))
    for block in blocks(len(effects), len(place)):
        below, up_to = law.tail(link.inverse(point.synthetic + effects[block], point.shape))
        share += weights[block] @ (below + place * (up_to - below))
    return ndtri(np.clip(share, 1e-12, 1 - 1e-12))


def _area_level(
    data: AreaData, point: Point, w: Array, sampling_variance: Array, scores: Array | None
) -> Residuals:
    """With leverage h, the residual is e = r/√((σ_u² + D)(1 - h)), and Cook's is e² h/(p - ph).

    An area's error and its effect cannot be told apart, so effects are judged in the half of the
    areas whose direct estimates are most precise. Any `scores` stand in for r/√(σ_u² + D).
    """
    fit = SampledAreas(w, data.x_observed, sampling_variance).regress(point.effect_sd**2)
    leverage = np.minimum(fit.weights * row_products(data.x_observed, fit.covariance), 1 - 1e-9)
    if scores is None:
        standardised = fit.residuals * np.sqrt(fit.weights / (1 - leverage))
        scores = point.normal_scores(standardised, sampling_variance)
    elif point.conditional_sd is None:
        standardised = scores = scores / np.sqrt(np.maximum(1 - leverage, 0.25))
    else:
        standardised = scores
    is_precise = sampling_variance <= np.median(sampling_variance) * (1 + 1e-9)
    return Residuals(
        errors=scores,
        by_area=scores,
        judges_effects=is_precise,
        cook=standardised**2 * leverage / (1 - leverage) / data.design.size,
        covariance=fit.covariance,
        are_given_the_others=point.conditional_sd is not None,
    )


def _unit_level(data: UnitData, point: Point, w: Array, error_variance: float) -> Residuals:
    """Generalised least squares as ordinary least squares on whitened values, in units of σ_e."""
    groups = data.groups
    ratio = point.effect_sd**2 / error_variance
    whiten = partial(_whitened, groups=groups, ratio=ratio)
    z = w / np.sqrt(error_variance)
    white_z = whiten(z)
    white_x = whiten(data.x_observed.T).T
    information = white_x.T @ white_x
    beta = np.linalg.solve(information, white_z @ white_x)
    errors = white_z - white_x @ beta

    standardised = groups.means(z - data.x_observed @ beta) / np.sqrt(ratio + 1 / groups.sizes)
    scores = point.normal_scores(standardised, error_variance / groups.sizes)
    return Residuals(
        errors=errors,
        by_area=scores,
        judges_effects=np.ones(len(scores), bool),
        cook=_cook_by_area(white_x, errors, groups),
        covariance=np.linalg.inv(information),
        fitted=data.x_observed @ beta,
        whiten=whiten,
    )


def _whitened(values: Array, groups: Groups, ratio: float) -> Array:
    """Taking 1 - 1/√(1 + nσ_u²/σ_e²) of its area's mean from each value (Fuller and Battese)."""
    share = 1 - 1 / np.sqrt(1 + groups.sizes * ratio)
    return values - (share * groups.means(values))[..., groups.codes]


def _cook_by_area(x: Array, errors: Array, groups: Groups) -> Array:
    """d'X'Xd/p, where d is the change in β when a whole area is left out."""
    size = x.shape[1]
    information = x.T @ x
    cook = np.empty(len(groups.sizes))
    for block in blocks(len(cook), size**2):
        own_rows = [groups.rows(area) for area in range(block.start, block.stop)]
        scores = np.array([errors[rows] @ x[rows] for rows in own_rows])
        own_information = np.array([x[rows].T @ x[rows] for rows in own_rows])
        # The small excess keeps it invertible when one area alone informs a coefficient.
        rest = information * (1 + 1e-9) - own_information
        change = np.linalg.solve(rest, scores[..., None])[..., 0]
        cook[block] = row_products(change, information) / size
    return cook
