"""The selection of sub-areas, which is the first stage of a clustered design."""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc, ndtri

from bayesfh.data.groups import Groups
from bayesfh.data.pilot import with_pilot_index
from bayesfh.data.units import UnitData
from bayesfh.model.selection import regression
from bayesfh.model.terms.features import Features
from bayesfh.model.terms.subarea_context import sampled_sizes
from bayesfh.population.census.context import AreaContext
from bayesfh.runtime.arrays import Array, mid_rank_shares

_NO_SPREAD = 1e-3
_LEAST_F = 2.0
"""Akaike's criterion keeps one more coefficient from here on."""


@dataclass(frozen=True)
class FirstStage:
    """The sampled sub-areas' log first-stage weights, as a covariate for their effects.

    A sub-area's score is its log weight, less what the model already knows: the level of its area,
    and the regression on its covariates. That regression is weighted, so in the population the
    scores average 0 whatever the covariates are, and the other coefficients keep their meaning.

    Attributes
    ----------
    scores : (sub-areas,), with the standard deviation 1.
    log_weights : the same in their own unit, shrunk by James and Stein's factor.
    represented : (sub-areas,), the sum of each one's survey weights.
    level_errors : (sampled areas,), the standard errors of the areas' levels, in scores.
    level_sd : that of an area without a sample.
    p_value : of the hypothesis that the weights say nothing of the outcomes.
    """

    scores: Array
    log_weights: Array
    represented: Array
    level_errors: Array
    level_sd: float
    p_value: float

    @classmethod
    def of(
        cls, data: UnitData, features: Features, census: AreaContext | None, trend: Array
    ) -> "FirstStage | None":
        """None if the weights say nothing of the outcomes. `trend` is the units' `weight_trend`."""
        subareas, weights = data.subareas, data.trimmed_weights
        assert subareas is not None and weights is not None
        groups, areas = subareas.groups, Groups(np.bincount(subareas.areas))
        represented = groups.sizes * groups.means(weights)
        known = _covariates(data, features)

        log_weights = _log_first_stage_weights(data, census, represented, trend)
        log_weights = regression.residuals(log_weights, known, represented)
        levels, level_errors, level_sd = regression.shrunk_means(log_weights, areas)
        log_weights = regression.residuals(log_weights - levels[areas.codes], known, represented)

        sd = log_weights.std()
        f = _link_with_outcomes(data, log_weights, known) if sd > _NO_SPREAD else 0
        if f < _LEAST_F:
            return None
        informative = regression.james_stein_factor(f) * log_weights
        p_value = min(2 * fdtrc(1, len(represented) - known.shape[1], f), 1.0)  # for two tests
        return cls(
            log_weights / sd, informative, represented, level_errors / sd, level_sd / sd, p_value
        )

    def undrawn(self, census_shares: Array) -> Array:
        """The shares of the undrawn sub-areas' units that the sampled ones stand for.

        They are in proportion to w - 1 times the size, for the first-stage weight w (Pfeffermann
        and Sverchkov 2007). `census_shares` are the sampled sub-areas' own shares of the census.
        """
        shares = self.represented / self.represented.sum()
        others = np.maximum(shares - census_shares, 0)
        return others / others.sum() if others.any() else shares


def _covariates(data: UnitData, features: Features) -> Array:
    """By sub-area: a constant, its sample's mean pilot index, and any context of its own."""
    of_subareas = features.of_sample(data).context[:, features.context.shape[1] :]
    pilot_index = features.pilot.predictions(data)
    columns = np.column_stack([np.ones(len(pilot_index)), pilot_index, of_subareas])
    return data.smallest_groups.means(columns.T).T


def _log_first_stage_weights(
    data: UnitData, census: AreaContext | None, represented: Array, trend: Array
) -> Array:
    """A sub-area's sum of weights over its size in the census.

    Without the sizes the two stages cannot be told apart, and its units' mean log weight stands in.
    That leaves out the trend in their own outcomes, which is the second stage's.
    """
    groups, weights = data.smallest_groups, data.trimmed_weights
    assert weights is not None
    sizes = sampled_sizes(data, census)
    if sizes is None:
        return groups.means(np.log(weights) - trend)
    sizes = np.where(np.isnan(sizes), groups.sizes * np.nanmedian(sizes / groups.sizes), sizes)
    return np.log(represented / sizes)


def _link_with_outcomes(data: UnitData, log_weights: Array, known: Array) -> float:
    """The larger F statistic: for the sub-areas' mean residuals, or for their residuals' sizes."""
    normal_scores = ndtri(mid_rank_shares(data.observed))
    residuals = regression.residuals(normal_scores, with_pilot_index(data))
    return max(
        regression.f_statistic(
            data.smallest_groups.means(values), log_weights, known, df=len(log_weights)
        )
        for values in (residuals, np.abs(residuals))
    )
