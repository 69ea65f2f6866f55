"""A model with its priors, on the normalised scale. It is all that an engine needs."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import null_space

from bayesfh.data.prepared import ModelData
from bayesfh.errors import warn
from bayesfh.model.coefficient_priors import LinearMap, NormalPrior, conflicts, least_squares
from bayesfh.model.draws import Draws
from bayesfh.model.prior_choice import PriorChoice, choose_priors, coefficient_priors
from bayesfh.model.priors import FLAT, WEAK_NORMAL, Prior, UserPrior
from bayesfh.model.specification import Specification
from bayesfh.runtime.arrays import Array, Shape, as_columns
from bayesfh.runtime.pytensor_settings import using_pytensor
from bayesfh.transforms.normalised import Normaliser


@dataclass(frozen=True)
class NormalisedModel[D: ModelData]:
    """The scale's unit is chosen so that the priors' s is 1.

    Attributes
    ----------
    reference : the shape at which that unit is set.
    priors : for "beta" and for every parameter, by name.
    named_priors : a user's for single coefficients. For those they replace that of "beta".
    """

    spec: Specification[D]
    normaliser: Normaliser
    reference: Shape
    priors: dict[str, Prior]
    named_priors: dict[str, UserPrior] = field(default_factory=dict)

    @classmethod
    def of(
        cls, spec: Specification[D], priors: PriorChoice, notes: list[str]
    ) -> "NormalisedModel[D]":
        """s² is the variance of z at the reference, plus the median known sampling variance."""
        data = spec.data
        normaliser, reference = data.in_outcome_units.with_unit_variance(spec.shape_bounds)
        z, log_slopes, spread = normaliser.evaluate(reference)
        # Without a constant in the design, the residuals can vary more than z itself.
        residuals = z - data.x_observed @ (z @ data.x_observed) / len(z)
        scatter = max(1, np.mean(residuals**2))
        known = float(np.median(spec.likelihood.known_variance(spec.inputs, log_slopes)))
        s = np.sqrt(scatter + known)
        if spec.likelihood.prior_spread is not None:
            s = spec.likelihood.prior_spread / float(spread)
        normaliser = replace(normaliser, size=normaliser.size * s)

        z, _, spread = normaliser.evaluate(reference)
        textbook_slope, _ = data.link.textbook(reference)
        chosen = choose_priors(priors, spec, float(spread) * float(textbook_slope), notes)
        spec.likelihood.check(data, z)
        model = cls(spec, normaliser, reference, chosen, coefficient_priors(priors, spec, chosen))
        has_stand_ins = spec.likelihood.is_discrete and spec.law is None
        if model.named_priors and not has_stand_ins:
            rough = least_squares(data, z, model.named_coefficients)
            notes += map(warn, conflicts(model.named_priors, *rough))
        return model

    @property
    def data(self) -> D:
        return self.spec.data

    @property
    def has_flat_beta(self) -> bool:
        return self.priors["beta"] == FLAT and not self.named_priors

    def with_flat_beta(self) -> "NormalisedModel[D]":
        return replace(self, priors=self.priors | {"beta": FLAT}, named_priors={})

    def describe_priors(self) -> dict[str, str]:
        """By name, with those of single coefficients after that of "beta"."""
        priors = {"beta": self.priors["beta"], **self.named_priors, **self.priors}
        return {name: prior.describe() for name, prior in priors.items()}

    @cached_property
    def is_named(self) -> Array:
        """For each coefficient, whether it has a prior of its own."""
        return np.array([name in self.named_priors for name in self.data.design.names])

    @cached_property
    def shown_coefficients(self) -> LinearMap:
        """As a summary has them: of h(y) if the shape is fixed, and else in the outcome's units."""
        design = self.data.design
        unit, level = self.normaliser.size, self.normaliser.middle
        if not self.spec.shape_bounds:
            (centre,), (spread,) = self.normaliser.line({}, 1)
            slope, intercept = self.data.link.textbook({})
            unit, level = slope * spread, slope * centre + intercept
        offsets = design.coefficients(design.with_constant(np.zeros(design.size), level))
        return LinearMap(unit * design.to_basis, offsets)

    @property
    def named_coefficients(self) -> LinearMap:
        return self.shown_coefficients.take(self.is_named)

    @property
    def for_beta_prior(self) -> LinearMap:
        """The coefficients on the scale on which a user's prior for "beta" acts."""
        design = self.data.design
        normalised = LinearMap(design.to_basis, np.zeros(design.size))
        return normalised if self.spec.shape_bounds else self.shown_coefficients

    @cached_property
    def weak_centre(self) -> Array:
        """The β that comes nearest to giving every observation the outcome's mean."""
        mean = self.normaliser.evaluate(self.reference).z.mean()
        return mean * self.data.x_observed.mean(axis=0)  # as the basis is orthogonal

    @property
    def _weak_prior(self) -> NormalPrior:
        """N(`weak_centre`, I), in the directions that leave the named coefficients alone."""
        directions = np.eye(self.data.design.size)
        if self.named_priors:
            directions = null_space(self.named_coefficients.rows).T
        return NormalPrior(directions, directions @ self.weak_centre)

    @property
    def has_beta_density(self) -> bool:
        """Whether `beta_log_prior` has anything to add."""
        of_others = self.priors["beta"]
        return of_others.is_user_defined or of_others == WEAK_NORMAL or bool(self.named_priors)

    @cached_property
    def normal_prior(self) -> NormalPrior | None:
        """β's whole prior, if each part of it is normal or flat."""
        moments = [prior.normal for prior in self.named_priors.values()]
        if any(pair is None for pair in moments):
            return None
        prior = NormalPrior(np.empty((0, self.data.design.size)), np.empty(0))
        if moments:
            prior = NormalPrior.of(self.named_coefficients, *np.reshape(moments, (-1, 2)).T)  # type: ignore[arg-type]
        of_others = self.priors["beta"]
        if of_others == FLAT:
            return prior
        if of_others == WEAK_NORMAL:
            return prior + self._weak_prior
        if not isinstance(of_others, UserPrior) or of_others.normal is None:
            return None
        mean, sd = (np.broadcast_to(item, self.is_named.shape) for item in of_others.normal)
        is_other = ~self.is_named
        others = self.for_beta_prior.take(is_other)
        return prior + NormalPrior.of(others, mean[is_other], sd[is_other])

    @property
    def has_bounded_coefficients(self) -> bool:
        return any(
            np.isfinite([prior.low, prior.high]).any() for prior in self.named_priors.values()
        )

    def check_flat_coefficients(self) -> None:
        """Refuse data that leave some direction of β, in which its prior is flat, unbounded."""
        if self.priors["beta"] != FLAT or self.is_named.all():
            return
        data = self.data
        if self.named_priors:
            flat_directions = null_space(self.named_coefficients.rows)
            data = replace(data, x_observed=data.x_observed @ flat_directions)
        self.spec.likelihood.check_coefficients(data)

    def without(self, observation: int) -> "NormalisedModel[D]":
        """The same model and priors with one observation left out."""
        spec = replace(self.spec, data=self.data.without(observation))
        model = NormalisedModel.of(spec, "default", [])
        return replace(model, priors=self.priors, named_priors=self.named_priors)

    def draws(self, beta: Array, shape: dict[str, Array], **others: Any) -> Draws:
        """Draws of the parameters, with the centre and spread of each draw's own scale."""
        centre, spread = self.normaliser.line(shape, len(beta))
        return Draws(beta=beta, shape=shape, centre=centre, spread=spread, **others)

    def outcomes_under(self, draws: Draws) -> tuple[Array, Array]:
        """z and log dz/dy as (draws, observations), on each draw's own normalised scale.

        That scale may come from other data, as it does when an observation was left out.
        """
        data = self.data
        shape = as_columns(draws.shape)
        spread = draws.spread[:, None]
        z = (data.link.forward(data.y, shape) - draws.centre[:, None]) / spread
        return z, data.link.log_slope(data.slope_points, shape) - np.log(spread)

    def textbook_coefficients(self, beta: Any, centre: Any, spread: Any, shape: Shape) -> Any:
        """From the normalised β to the formula's coefficients of h(y); for tensors or columns."""
        design = self.data.design
        slope, intercept = self.data.link.textbook(shape)
        in_basis = design.with_constant(slope * spread * beta, slope * centre + intercept)
        return design.coefficients(in_basis)

    def beta_log_prior(self, beta: Any) -> Any:
        """For the normalised β, as a tensor without its last axis. A horseshoe is left out."""
        import pymc as pm
        import pytensor.tensor as pt

        values = self.shown_coefficients(beta)
        total = pt.zeros(values.shape[:-1])
        for place, prior in zip(
            np.flatnonzero(self.is_named), self.named_priors.values(), strict=True
        ):
            total += pm.logp(prior.distribution, values[..., place])
        of_others = self.priors["beta"]
        if of_others == WEAK_NORMAL:
            return total - (self._weak_prior.gaps(beta) ** 2).sum(axis=-1) / 2
        if not isinstance(of_others, UserPrior):
            return total
        terms = pm.logp(of_others.distribution, self.for_beta_prior(beta))
        return total + (terms if of_others.is_joint else terms[..., ~self.is_named].sum(axis=-1))

    def log_priors(self, draws: Draws) -> dict[str, Array]:
        """Each parameter's log prior density up to a constant, of shape (draws,).

        The horseshoe's has no closed form, and is left out.
        """
        log_priors = {}
        if self.normal_prior is not None:
            log_priors["beta"] = self.normal_prior.log_density(draws.beta)
        elif self.has_beta_density:
            with using_pytensor():
                log_priors["beta"] = self.beta_log_prior(draws.beta).eval(mode="FAST_COMPILE")
        for name, values in (draws.parameters | draws.shape).items():
            log_priors[name] = self.priors[name].log_density(values)
        return log_priors
