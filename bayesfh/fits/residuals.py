"""Residuals, influence and design checks at single values of the parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from bayesfh.analytic.variance import Sample
from bayesfh.data.areas import AreaData
from bayesfh.data.units import UnitData
from bayesfh.results import checks
from bayesfh.results.checks import Check
from bayesfh.runtime.arrays import Array, Shape, blocks
from bayesfh.transforms.bounded import Bounded


@dataclass(frozen=True)
class Point:
    """Parameters on the working scale; `origin` is a value from which the outcome can be measured."""

    shape: Shape
    origin: float
    sigma_u: float
    sigma_e: float = 0.0


@dataclass(frozen=True)
class Residuals:
    """Standardised errors and effects; and for each sampled area its label, standardised effect and Cook's distance."""

    errors: Array
    effects: Array
    labels: pd.Index
    standardised: Array
    cook: Array
    design_checks: Callable[[Mapping[str, Array], bool], list[Check]]


def residuals_at(data: AreaData | UnitData, point: Point) -> Residuals:
    return _area_level(data, point) if isinstance(data, AreaData) else _unit_level(data, point)


def delta_method_check(data: AreaData | UnitData, shape: Shape) -> Check | None:
    """None for a model that does not use the delta method."""
    if not isinstance(data, AreaData) or data.options.sampling != "transformed" or data.link.is_linear:
        return None
    with np.errstate(all="ignore"):
        sides = data.slope_points + np.sqrt(data.variance[data.sample]) * np.array([[-1], [0], [1]])
        change = np.abs(np.diff(data.link.log_slope(sides, shape), axis=0)).mean(axis=0)
    return checks.delta_method(change, isinstance(data.link.family, Bounded) and bool(data.options.n))


def _area_level(data: AreaData, point: Point) -> Residuals:
    """An area's error and effect cannot be told apart, so effects are judged where the direct estimate is precise."""
    w, sampling_variance = data.transformed(point.shape)
    fit = Sample(w - point.origin, data.x[data.sample], sampling_variance).regress(point.sigma_u**2)
    variance = ((data.x @ fit.covariance) * data.x).sum(axis=1)
    leverage = np.minimum(fit.weights * variance[data.sample], 1 - 1e-9)
    standardised = fit.residuals * np.sqrt(fit.weights / (1 - leverage))
    cook = standardised**2 * leverage / (1 - leverage) / data.design.size
    precise = sampling_variance <= np.median(sampling_variance) * (1 + 1e-9)

    def design_checks(x_means: Mapping[str, Array], weighted: bool) -> list[Check]:
        found = checks.extrapolation(variance, data.in_sample, data.labels), delta_method_check(data, point.shape)
        return [check for check in found if check]

    return Residuals(standardised, standardised[precise], data.labels[data.sample], standardised, cook, design_checks)


def _unit_level(data: UnitData, point: Point) -> Residuals:
    groups, size = data.groups, data.design.size
    w = (data.link.forward(data.y, point.shape) - point.origin) / point.sigma_e
    ratio = (point.sigma_u / point.sigma_e) ** 2
    # Taking this share of its area's mean from each value leaves independent errors (Fuller and Battese).
    share = (1 - 1 / np.sqrt(1 + groups.sizes * ratio))[groups.codes]
    columns = np.vstack([data.x.T, w])
    whitened = columns - share * groups.means(columns)[:, groups.codes]
    x, information = whitened[:-1].T, whitened[:-1] @ whitened[:-1].T
    beta = np.linalg.solve(information, whitened[-1] @ x)
    residual, errors = w - data.x @ beta, whitened[-1] - x @ beta
    means = groups.means(residual)
    effects = means / np.sqrt(ratio + 1 / groups.sizes)

    cook = np.empty(len(means))
    for block in blocks(len(means), size**2):
        own = [x[groups.rows(area)] for area in range(block.start, block.stop)]
        scores = np.array([errors[groups.rows(block.start + i)] @ rows for i, rows in enumerate(own)])
        rest = information * (1 + 1e-9) - np.array([rows.T @ rows for rows in own])
        change = np.linalg.solve(rest, scores[..., None])[..., 0]
        cook[block] = ((change @ information) * change).sum(axis=1) / size
    return Residuals(errors, effects, data.labels, effects, cook, partial(_unit_design_checks, data, errors, x, share))


def _unit_design_checks(
    data: UnitData, errors: Array, x: Array, share: Array, x_means: Mapping[str, Array], weighted: bool
) -> list[Check]:
    groups, found = data.groups, [_against_census(data, x_means)]
    if data.weights is None or np.ptp(data.weights) == 0:
        return [*found, Check("informative weights", None, "no unequal weights were given")]
    between = groups.means(np.log(data.weights))[groups.codes]
    scores = [0.0]
    for added in (np.log(data.weights) - between, (between - between.mean()) * (1 - share)):
        added = added - x @ np.linalg.lstsq(x, added)[0]
        if added.std() > 1e-6:
            scores.append(added @ errors / (np.linalg.norm(added) * errors.std()))
    return [*found, checks.informative_weights(scores[1:] or scores, weighted)]


def _against_census(data: UnitData, x_means: Mapping[str, Array]) -> Check:
    """Each sampled unit is set against its own area's census mean, so the allocation of the sample does not matter."""
    groups, known = data.groups, np.array([key in x_means for key in data.keys])
    to_columns = np.linalg.inv(data.design.to_basis)
    spread = (data.x @ to_columns).std(axis=0)
    varying = spread > 1e-9 * np.abs(data.x @ to_columns).max(axis=0)
    if not (known.any() and varying.any()):
        return Check("sample against census", None, "needs covariates, and estimates for a population")
    targets = np.array([x_means.get(key, data.x[0]) for key in data.keys])
    gaps = ((data.x - targets[groups.codes]) @ to_columns)[:, varying] / spread[varying]
    weights = (np.ones(len(gaps)) if data.weights is None else data.weights) * known[groups.codes]
    weights = weights / weights.sum()
    mean = weights @ gaps
    return checks.covariates(
        np.array(data.design.names)[varying].tolist(), mean, np.sqrt(weights**2 @ (gaps - mean) ** 2)
    )
