"""Whether the posterior of an outcome has a mean and a variance. Draws alone cannot tell."""

import numpy as np

from bayesfh.model.normalised import NormalisedModel
from bayesfh.model.priors import Prior
from bayesfh.runtime.arrays import Array


def moment_limits(model: NormalisedModel) -> tuple[float, float]:
    """The orders below which the moments are finite, in areas with a sample and in the others.

    In an area with a sample the data hold the effect in, so only the errors' scales matter.
    """
    if _has_pole(model):
        return 0.0, 0.0
    data, spec = model.data, model.spec
    error_df = len(data.y) - data.design.size
    of_errors = [_limit_of_scale(model, name, error_df) for name in spec.likelihood.scales]
    # A sampled area can hold sub-areas without a sample, so the terms' scales matter everywhere.
    of_errors += [_limit_of_scale(model, name, data.area_df) for name in spec.terms.scales]
    of_effects = [_limit_of_scale(model, name, data.area_df) for name in spec.effects.scales]
    return min([np.inf, *of_errors]), min([_limit_of_tails(model), *of_errors, *of_effects])


def lost_moments(model: NormalisedModel, limits: Array) -> list[str]:
    """A warning if any of these areas' `limits` leave no mean or no variance."""
    if limits.min() > 2:
        return []
    order = 1 if limits.min() <= 1 else 2
    moment = "mean" if order == 1 else "variance"
    where = "every area" if (limits <= order).all() else "areas without a sample"
    effects = model.spec.effects
    verb = "is"
    if _has_pole(model):
        cause, cure = "κ has a pole when λ is below 0", "keep λ at or above 0"
    elif _limit_of_tails(model) > order:
        cause, cure = "the priors on the scales have too heavy a tail", "use the default priors"
    elif effects.finite_moments is None:
        verb = "may be"
        cause = f"nothing is known of the tails of the effects ({effects.describe()})"
        cure = "set the effect's finite_moments"
    else:
        cause = f"the tails of the effects ({effects.describe()}) are too heavy for this κ"
        cure = "use effects with lighter tails"
    return [
        f"The posterior {moment} {verb} infinite for {where}, because {cause}. Draws hide this "
        f"and give a finite but unstable number. Report the median and the interval, or {cure}."
    ]


def _lowest_shape(model: NormalisedModel) -> dict[str, Array]:
    """Where κ grows fastest."""
    return {name: np.array([model.priors[name].low]) for name in model.spec.shape_bounds}


def _has_pole(model: NormalisedModel) -> bool:
    return model.data.link.has_pole(_lowest_shape(model))


def _growth(model: NormalisedModel) -> float:
    link = model.data.link
    lam = link.values(_lowest_shape(model)).get("lam", 1.0)
    return link.family.growth(float(np.min(lam)))


def _limit_of_tails(model: NormalisedModel) -> float:
    """If κ grows as z^g and the effect has ν moments, κ(effect) has ν/g."""
    growth = _growth(model)
    moments = model.spec.effects.finite_moments
    if moments is None:
        return 0.0 if np.isinf(growth) else np.inf
    if np.isinf(moments) or growth == 0:
        return np.inf
    return moments / growth


def _limit_of_scale(model: NormalisedModel, name: str, df: int) -> float:
    """The order below which E|κ(σt)|^order is finite, for normal t and σ from its posterior.

    The likelihood falls as σ^-`df`. Only a prior with a bound or a normal tail can overcome
    the exp(σ²/2) of an exponential κ.
    """
    prior: Prior = model.priors[name]
    growth = _growth(model)
    if np.isfinite(prior.high) or growth == 0:
        return np.inf
    # The prior's tail is read from how far its log density drops as σ doubles, far out.
    far = np.array([1e4, 2e4])
    log_density = np.maximum(prior.log_density(far), [-1e290, -1e300])
    drop = log_density[0] - log_density[1]
    if np.isinf(growth):  # a tail exp(-σ²/2τ²) holds moments up to 1/τ on the working scale
        _, spread = model.normaliser.line(_lowest_shape(model), 1)
        precision = max(2 * drop / (far[1] ** 2 - far[0] ** 2), 0)
        return float(np.sqrt(precision) / spread[0])
    tail_power = drop / np.log(2)
    return float((df + tail_power - 1) / growth)
