"""Outcomes with probabilities, whose mean is κ(θ): the generalised linear mixed models."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayesfh.data.units import GivenOutcome, UnitData
from bayesfh.errors import BayesFHError
from bayesfh.model.likelihoods.base import Inputs, Predictor
from bayesfh.model.likelihoods.unit.base import UnitLikelihood
from bayesfh.population.simulation.superpopulation import OutcomeDraw
from bayesfh.population.simulation.unit_errors import NoErrors
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.ops import ops_for


class DiscreteLikelihood(UnitLikelihood):
    """A subclass gives `for_outcome`, `log_density` of the input "y", and the four below."""

    is_discrete = True

    @abstractmethod
    def stand_ins(self, given: GivenOutcome) -> Array:
        """Check the outcomes, and return values like them that lie inside h's domain."""

    @abstractmethod
    def variance(self, mean: Any) -> Any:
        """Of an outcome with this mean, for arrays or tensors."""

    @abstractmethod
    def from_uniforms(self, means: Array, uniforms: Array) -> Array:
        """Outcomes with these means, in the means' precision."""

    @abstractmethod
    def mass_limits(self, y: Array, means: Array) -> tuple[Array, Array]:
        """The two values of the distribution function between which each outcome's mass lies."""

    def read(self, given: GivenOutcome, notes: list[str]) -> tuple[Array, Array]:
        """h's slope is taken at the overall mean."""
        if given.options.zeros:
            raise BayesFHError(f'{self.name.capitalize()} needs no zeros="hurdle". Leave it out.')
        return self.stand_ins(given), np.full(len(given.values), given.values.mean())

    def inputs(self, data: UnitData) -> dict[str, Array]:
        return {"y": data.observed, "overall_mean": data.slope_points}

    def has_density(self, inputs: Inputs) -> Array:
        return np.zeros(len(inputs["y"]), bool)

    def error_variance(self, inputs: Inputs, log_slopes: Any, parameters: Mapping[str, Any]) -> Any:
        """By the delta method, at the overall mean."""
        slope = ops_for(log_slopes).exp(log_slopes[0])
        return slope**2 * self.variance(inputs["overall_mean"][0])

    def simulate(
        self, inputs: Inputs, at: Predictor, normals: Array, rng: np.random.Generator
    ) -> Array:
        return self.from_uniforms(at.mean, rng.random(at.theta.shape))

    def normal_scores(self, inputs: Inputs, at: Predictor, rng: np.random.Generator) -> Array:
        """Each outcome is put at a random place within its own mass (Dunn and Smyth 1996)."""
        start, end = self.mass_limits(inputs["y"], at.mean)
        share = start + rng.random(at.theta.shape) * (end - start)
        return ndtri(np.clip(share, 1e-12, 1 - 1e-12))

    def census_errors(self, parameters: Mapping[str, Array], sets: int) -> NoErrors:
        return NoErrors(np.ones(sets))

    def outcome_draw(self) -> OutcomeDraw:
        return self._census_outcomes

    def _census_outcomes(self, means: Array, _: Mapping[str, Array], uniforms: Array) -> Array:
        return self.from_uniforms(means, uniforms)
