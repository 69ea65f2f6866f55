"""From the `priors=` argument to a prior for every parameter of a model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesfh.choices import PriorPreset, values_of
from bayesfh.errors import BayesFHError, check_choice, listing, warn
from bayesfh.model import priors as densities
from bayesfh.model.priors import Prior, UserPrior
from bayesfh.model.specification import Specification

type PriorChoice = PriorPreset | Mapping[str, Any]

_FOR_EFFECTS = {
    "default": densities.RAYLEIGH,
    "horseshoe": densities.RAYLEIGH,
    "proper": densities.RAYLEIGH,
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
    if preset == "proper":
        return {name: made_proper(name, prior) for name, prior in priors.items()}
    if not isinstance(given, Mapping):
        return priors
    _check_names(given, spec, [*priors, *spec.data.design.names])

    scale = ", on the normalised scale" if spec.shape_bounds else ", on the transformed scale"
    factor = 1.0 if spec.shape_bounds else textbook_unit
    for name, distribution in given.items():
        if name not in priors:
            continue
        if name == "beta" and isinstance(distribution, str) and distribution == "horseshoe":
            priors[name] = _horseshoe(spec)
            continue
        if isinstance(distribution, str) and distribution == "proper":
            priors[name] = made_proper(name, priors[name])
            continue
        _check_distribution(name, distribution)
        if name == "beta":
            _check_length(distribution, spec.data.design.names)
            priors[name] = UserPrior(scale, distribution=distribution, factor=factor)
        elif name in bounds:
            prior = UserPrior(densities.LIMITS_TEXT, *bounds[name], distribution=distribution)
            prior = priors[name] = prior.on_support(name)
            _note_cut(name, prior, spec, notes)
        else:
            prior = UserPrior(scale, 0, np.inf, distribution=distribution, factor=factor)
            priors[name] = prior.on_support(name)
    return priors


def made_proper(name: str, prior: Prior) -> Prior:
    """The prior itself if it is proper, and otherwise a weak one that takes its place."""
    if prior.is_proper:
        return prior
    if name == "beta":
        return densities.WEAK_NORMAL
    if prior.is_user_defined and np.isfinite(prior.high):
        return densities.uniform(prior.low, prior.high)
    return densities.RAYLEIGH


def coefficient_priors(
    given: PriorChoice, spec: Specification, others: Mapping[str, Prior]
) -> dict[str, UserPrior]:
    """Those of single coefficients, in the formula's order. A parameter's name is never one."""
    names = spec.data.design.names
    if not isinstance(given, Mapping):
        return {}
    scale = ", in the outcome's own units" if spec.shape_bounds else ", on the transformed scale"
    priors = {}
    for name in names:
        if name in given and name not in others:
            _check_distribution(name, given[name])
            priors[name] = UserPrior(scale, distribution=given[name]).on_own_support()

    of_all = others["beta"]
    is_joint = isinstance(of_all, UserPrior) and of_all.is_joint
    if priors and is_joint:
        raise BayesFHError(
            f'The prior of "beta" is a joint one, so {listing(priors)} cannot have its own. Put '
            "that into the joint prior, or leave one of them out."
        )
    if of_all.shrinks and not set(names) - {"Intercept", *priors}:
        raise BayesFHError("Every covariate has a prior of its own, so leave the horseshoe out.")
    return priors


def _check_names(given: Mapping[str, Any], spec: Specification, known: list[str]) -> None:
    for name in given:
        if name not in known and name in getattr(spec.data.options, "covariates", ()):
            raise BayesFHError(
                f"{name!r} is among covariates=, whose coefficients share one prior. To give it a "
                "prior of its own, move it to the formula."
            )
        check_choice("priors key", name, known)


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


def _check_length(distribution: Any, names: list[str]) -> None:
    if distribution.type.shape not in ((), (1,), (None,), (len(names),)):
        raise BayesFHError(
            f'The prior of "beta" has the shape {distribution.type.shape}, but the coefficients '
            f"are {listing(names)}. Give one value for each, or give priors by their names."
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
