"""From the `priors=` argument to a prior for every parameter of a model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesfh.choices import PriorPreset, values_of
from bayesfh.errors import BayesFHError, check_choice, warn
from bayesfh.model import priors as densities
from bayesfh.model.priors import Prior, UserPrior
from bayesfh.model.specification import Specification

type PriorChoice = PriorPreset | Mapping[str, Any]

_FOR_EFFECTS = {
    "default": densities.RAYLEIGH,
    "horseshoe": densities.RAYLEIGH,
    "half-normal": densities.HALF_NORMAL,
    "flat": densities.FLAT_VARIANCE,
}


def choose_priors(
    given: PriorChoice, spec: Specification, textbook_unit: float, notes: list[str]
) -> dict[str, Prior]:
    """Return a prior for β, each scale and each bounded parameter.

    A user's priors for β and the scales act on the textbook scale, whose values are
    `textbook_unit` times the normalised ones. With a random shape that scale has no fixed unit, so
    they then act on the normalised scale.
    """
    preset: PriorPreset = "default" if isinstance(given, Mapping) else given
    check_choice("priors", preset, values_of(PriorPreset))
    if preset == "flat" and spec.data.area_df <= 2:
        raise BayesFHError(
            "With flat priors the posterior is improper unless there are three more areas than "
            "coefficients that vary only between areas. Use the default priors."
        )
    if preset == "flat" and "sigma_period" in spec.scales:
        raise BayesFHError(
            "Flat priors leave the spread of the periods' common effects improper, or nearly so. "
            "Use the default priors, or put C() of the periods in the formula."
        )
    bounds = {**spec.bounds, **spec.shape_bounds}
    priors = {
        "beta": _horseshoe(spec) if preset == "horseshoe" else densities.FLAT,
        **dict.fromkeys(spec.scales, _FOR_EFFECTS[preset]),
        **{name: densities.uniform(*ends) for name, ends in bounds.items()},
    }
    priors |= spec.likelihood.default_priors(preset) | spec.terms.priors
    if not isinstance(given, Mapping):
        return priors

    scale = ", on the normalised scale" if spec.shape_bounds else ", on the transformed scale"
    factor = 1.0 if spec.shape_bounds else textbook_unit
    for name, distribution in given.items():
        check_choice("priors key", name, priors)
        if name == "beta" and isinstance(distribution, str) and distribution == "horseshoe":
            priors[name] = _horseshoe(spec)
            continue
        _check_distribution(name, distribution)
        if name == "beta":
            priors[name] = UserPrior(scale, distribution=distribution, factor=factor)
        elif name in bounds:
            prior = UserPrior(densities.LIMITS_TEXT, *bounds[name], distribution=distribution)
            prior = priors[name] = prior.on_support(name)
            _note_cut(name, prior, spec, notes)
        else:
            prior = UserPrior(scale, 0, np.inf, distribution=distribution, factor=factor)
            priors[name] = prior.on_support(name)
    return priors


def _horseshoe(spec: Specification) -> Prior:
    design = spec.data.design
    if design.size == design.has_constant:
        raise BayesFHError("The horseshoe shrinks covariates, and the formula has none. Add some.")
    return densities.HORSESHOE


def _check_distribution(name: str, distribution: Any) -> None:
    is_tensor = type(distribution).__module__.startswith("pytensor")
    if not is_tensor or distribution.owner is None or (name != "beta" and distribution.ndim):
        raise BayesFHError(
            f"The prior of {name!r} must be one unnamed PyMC distribution, such as "
            "pm.HalfNormal.dist(1)."
        )


def _note_cut(name: str, prior: UserPrior, spec: Specification, notes: list[str]) -> None:
    mass = prior.mass_within_limits()
    if mass < 0.95:
        way_out = "Choose a prior that fits inside them."
        if name in spec.shape_bounds:
            way_out = "Widen lam_bounds= to keep it."
        elif name in spec.effects.bounds:
            way_out = "Widen the effect's parameters to keep it."
        message = (
            f"Only {mass:.0%} of the prior of {name!r} lies within its bounds, {prior.low:g} to "
            f"{prior.high:g}; the rest is cut off. {way_out}"
        )
        notes.append(warn(message))
