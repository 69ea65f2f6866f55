"""From survey weights to the likelihood weights of a pseudo-posterior."""

import numpy as np

from bayesfh.data.groups import Groups
from bayesfh.runtime.arrays import Array, mid_rank_shares

_MOST_KNOTS = 12
_DF_PER_KNOT = 30
_MOST_OVER_KISH = 1.5


def pseudo_posterior_weights(weights: Array, outcomes: Array, groups: Groups) -> Array:
    """Weights r relative to their group's usual one, times the whole sample's Σr/Σr².

    The second factor makes them sum to Kish's effective sample size, so that the posterior
    is as wide as a weighted mean is variable (compare Williams and Savitsky 2021). A group's own
    factor would depend on its outcomes, and bring back part of the bias. It is used only to keep a
    group with a few huge weights from counting as over 1.5 times its effective size.
    """
    relative = weights / _usual_weights(np.log(weights), outcomes, groups)[groups.codes]
    overall = relative.sum() / np.sum(relative**2)
    in_group = groups.means(relative) / groups.means(relative**2)
    return relative * np.minimum(overall, _MOST_OVER_KISH * in_group)[groups.codes]


def _usual_weights(log_weights: Array, outcomes: Array, groups: Groups) -> Array:
    """How heavily each group was sampled by design, whatever outcomes it happened to have.

    Dividing by a group's mean weight would undo the weighting in one that got only poor units. So
    the trend of the log weight in the outcome is learnt within groups and taken out first, and
    what is left of each group's mean is shrunk as far as it is due to chance.
    """
    df = len(outcomes) - len(groups.sizes)
    basis = _hat_functions(outcomes, knots=min(df // _DF_PER_KNOT, _MOST_KNOTS))

    def within(values: Array) -> Array:
        return values - groups.means(values)[..., groups.codes]

    trend = np.linalg.lstsq(within(basis).T, within(log_weights), rcond=1e-8)[0] @ basis
    levels = groups.means(log_weights - trend)
    noise = np.sum(within(log_weights - trend) ** 2) / df / groups.sizes
    centre = np.average(levels, weights=groups.sizes)
    between = max(np.average((levels - centre) ** 2 - noise, weights=groups.sizes), 0)
    reliability = between / np.maximum(between + noise, 1e-300)
    return np.exp(centre + reliability * (levels - centre))


def _hat_functions(outcomes: Array, knots: int) -> Array:
    """A basis, as (knots, units), of the broken lines in the outcome's rank."""
    shares = mid_rank_shares(outcomes)
    knots = max(knots, 2)
    distance_in_knots = np.abs(shares * (knots - 1) - np.arange(knots)[:, None])
    return np.maximum(1 - distance_in_knots, 0)
