"""A rough fit of a unit-level model, from which both samplers start. It changes no posterior."""

from dataclasses import dataclass

import numpy as np

from bayesfh.data.groups import Groups
from bayesfh.data.units import UnitData
from bayesfh.model.likelihoods.unit.base import UnitLikelihood
from bayesfh.model.normalised import NormalisedModel
from bayesfh.runtime.arrays import Array

_LEAST_RATIO = 0.02


@dataclass(frozen=True)
class RoughFit:
    """Least squares at the reference shape, and moment estimates, on the normalised scale.

    Attributes
    ----------
    shares, sizes : each unit's share of its area's mean, and the areas' weighted sizes.
    """

    beta: Array
    error_sd: float
    effect_sd: float
    shares: Array
    sizes: Array
    groups: Groups

    @classmethod
    def of(cls, model: NormalisedModel[UnitData]) -> "RoughFit":
        spec, groups, x = model.spec, model.data.groups, model.data.x_observed
        assert isinstance(spec.likelihood, UnitLikelihood)
        weights = spec.likelihood.has_error(spec.inputs) * spec.weights_or_ones
        if not weights.any():  # a 0/1 outcome, whose stand-ins are on the scale of θ
            weights = np.ones(len(x))
        z = model.normaliser.evaluate(model.reference).z
        root = np.sqrt(weights)
        beta = np.linalg.lstsq(x * root[:, None], z * root)[0]
        residuals = z - x @ beta

        totals = groups.sizes * groups.means(weights)
        shares = weights / np.maximum(totals, 1e-12)[groups.codes]
        means = groups.sizes * groups.means(shares * residuals)
        df = max(np.count_nonzero(weights) - np.count_nonzero(totals), 1) * weights.mean()
        error_variance = weights @ (residuals - means[groups.codes]) ** 2 / df
        error_variance *= np.mean(weights > 0)
        excess = (totals @ means**2 / error_variance - np.count_nonzero(totals)) / totals.sum()
        effect_variance = max(excess, _LEAST_RATIO) * error_variance
        error_sd, effect_sd = np.sqrt([error_variance, effect_variance])
        return cls(beta, error_sd, effect_sd, shares, np.maximum(totals, 1e-3), groups)
