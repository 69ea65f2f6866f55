"""A model with its priors, on the normalised scale. It is all that an engine needs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesfh.data.prepared import ModelData
from bayesfh.model.draws import Draws
from bayesfh.model.prior_choice import PriorChoice, choose_priors
from bayesfh.model.priors import Prior, UserPrior
from bayesfh.model.specification import Specification
from bayesfh.runtime.arrays import Array, Shape, as_columns
from bayesfh.runtime.workers import PYTENSOR
from bayesfh.transforms.normalised import Normaliser


@dataclass(frozen=True)
class NormalisedModel[D: ModelData]:
    """The scale's unit is chosen so that the priors' s is 1.

    Attributes
    ----------
    reference : the shape at which that unit is set.
    priors : for "beta" and for every parameter, by name.
    """

    spec: Specification[D]
    normaliser: Normaliser
    reference: Shape
    priors: dict[str, Prior]

    @classmethod
    def of(
        cls, spec: Specification[D], priors: PriorChoice, notes: list[str]
    ) -> "NormalisedModel[D]":
        """s² is the variance of z at the reference, plus the median known sampling variance."""
        data = spec.data
        normaliser, reference = data.in_outcome_units.with_unit_variance(spec.shape_bounds)
        z, log_slopes, _ = normaliser.evaluate(reference)
        # Without a constant in the design, the residuals can vary more than z itself.
        residuals = z - data.x_observed @ (z @ data.x_observed) / len(z)
        scatter = max(1, np.mean(residuals**2))
        known = float(np.median(spec.likelihood.known_variance(spec.inputs, log_slopes)))
        normaliser = replace(normaliser, size=normaliser.size * np.sqrt(scatter + known))

        z, _, spread = normaliser.evaluate(reference)
        textbook_slope, _ = data.link.textbook(reference)
        chosen = choose_priors(priors, spec, float(spread) * float(textbook_slope), notes)
        spec.likelihood.check(data, z)
        return cls(spec, normaliser, reference, chosen)

    @property
    def data(self) -> D:
        return self.spec.data

    @property
    def has_flat_beta(self) -> bool:
        return not (self.priors["beta"].is_user_defined or self.priors["beta"].shrinks)

    def without(self, observation: int) -> "NormalisedModel[D]":
        """The same model and priors with one observation left out."""
        spec = replace(self.spec, data=self.data.without(observation))
        return replace(NormalisedModel.of(spec, "default", []), priors=self.priors)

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

    def beta_log_prior(self, beta: Any, textbook: Any) -> Any:
        """A user's prior for β as a tensor, from β on the normalised and textbook scales."""
        import pymc as pm

        prior = self.priors["beta"]
        assert isinstance(prior, UserPrior)
        target = self.data.design.coefficients(beta) if self.spec.shape_bounds else textbook
        return pm.logp(prior.distribution, target)

    def log_priors(self, draws: Draws) -> dict[str, Array]:
        """Each parameter's log prior density up to a constant, of shape (draws,).

        The horseshoe's has no closed form, and is left out.
        """
        log_priors = {"beta": np.zeros(len(draws))} if self.has_flat_beta else {}
        if self.priors["beta"].is_user_defined:
            centre, spread = draws.centre[:, None], draws.spread[:, None]
            shape = as_columns(draws.shape)
            textbook = self.textbook_coefficients(draws.beta, centre, spread, shape)
            with PYTENSOR:
                terms = self.beta_log_prior(draws.beta, textbook).eval(mode="FAST_COMPILE")
            log_priors["beta"] = terms.reshape(len(draws), -1).sum(axis=1)
        for name, values in (draws.parameters | draws.shape).items():
            log_priors[name] = self.priors[name].log_density(values)
        return log_priors
