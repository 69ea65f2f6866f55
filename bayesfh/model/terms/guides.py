"""Rough figures by which both samplers scale the terms' coefficients. They change no posterior."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesfh.data.groups import Groups
from bayesfh.data.units import UnitData
from bayesfh.model.likelihoods.unit import UnitLikelihood
from bayesfh.model.normalised import NormalisedModel
from bayesfh.model.specification import Specification
from bayesfh.model.terms.base import Term
from bayesfh.runtime.arrays import Array

_LEAST_RATIO = 0.02
_USUAL_RATIO = 0.1
_LEAST_SHIFT_SHARE = 0.1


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
        weights = spec.likelihood.has_density(spec.inputs) * spec.powers_or_ones
        if not weights.any():  # a 0/1 outcome, whose stand-ins are on the scale of θ
            weights = np.ones(len(x))
        z = model.normaliser.evaluate(model.reference).z
        root = np.sqrt(weights)
        beta = np.linalg.lstsq(x * root[:, None], z * root)[0]
        residuals = z - x @ beta

        totals = groups.sizes * groups.means(weights)
        shares = weights / np.maximum(totals, 1e-12)[groups.codes]
        means = groups.sizes * groups.means(shares * residuals)
        freedom = max(np.count_nonzero(weights) - np.count_nonzero(totals), 1) * weights.mean()
        error_variance = weights @ (residuals - means[groups.codes]) ** 2 / freedom
        error_variance *= np.mean(weights > 0)
        excess = (totals @ means**2 / error_variance - np.count_nonzero(totals)) / totals.sum()
        effect_variance = max(excess, _LEAST_RATIO) * error_variance
        error_sd, effect_sd = np.sqrt([error_variance, effect_variance])
        return cls(beta, error_sd, effect_sd, shares, np.maximum(totals, 1e-3), groups)


def term_information(spec: Specification, terms: Sequence[Term], rough: RoughFit) -> list[Array]:
    """For each term, about how much the data say of each of its coefficients.

    A term that is the same throughout an area competes with the area's own effect. With r the
    ratio of the effects' variance to the errors', its n units then count as n/(1 + nr).
    """
    assert isinstance(spec.likelihood, UnitLikelihood)
    by_unit = spec.likelihood.information(spec.inputs, rough.error_sd)
    sizes = rough.groups.sizes[rough.groups.codes]
    found = []
    for term in terms:
        information = spec.powers_or_ones * by_unit[term.predictor]
        if term.is_area_level:
            is_beside_u = term.predictor in ("theta", "shift")
            ratio = (rough.effect_sd / rough.error_sd) ** 2 if is_beside_u else _USUAL_RATIO
            # Errors of unequal spread tell a shift from u, however large the ratio is.
            least = _LEAST_SHIFT_SHARE if term.predictor == "shift" else 0
            information = information * np.maximum(1 / (1 + sizes * ratio), least)
        found.append(information @ term.matrix().power(2))
    return found
