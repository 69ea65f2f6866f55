"""Outcomes that are θ plus an error on the transformed scale."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from bayesfh.choices import PriorPreset
from bayesfh.data.groups import EXACT_FIT
from bayesfh.data.units import GivenOutcome, UnitData
from bayesfh.errors import BayesFHError
from bayesfh.model.likelihoods.base import Inputs, Predictor
from bayesfh.model.likelihoods.unit.base import NormalisedPoint, Scores, UnitLikelihood
from bayesfh.model.priors import FLAT_RATIO, LOG_UNIFORM, Prior
from bayesfh.population.simulation.unit_errors import (
    LOG_SPREAD_LIMIT,
    bounded_log_spread,
)
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.ops import ops_for


class AdditiveErrors(UnitLikelihood):
    """h(y_ij) = θ_ij + σ_e exp(η_ij) (a_ij + ε_ij), where a subclass gives the distribution of ε.

    η is the bounded "spread" predictor and a the "location"; each is 0 if the model lacks it.
    """

    scales: ClassVar[tuple[str, ...]] = ("sigma_e",)

    @abstractmethod
    def standard_log_density(self, errors: Any, parameters: Mapping[str, Any]) -> Any:
        """Of ε, for arrays or tensors."""

    @abstractmethod
    def standard_scores(self, errors: Array, parameters: Mapping[str, Array]) -> Scores:
        """The same up to a constant, with its derivatives by "error" and by its parameters."""

    @abstractmethod
    def from_normals(self, normals: Array, parameters: Mapping[str, Array]) -> Array:
        """The ε that has the same rank as each standard normal."""

    @abstractmethod
    def to_normals(self, errors: Array, parameters: Mapping[str, Array]) -> Array:
        """The inverse of `from_normals`."""

    @abstractmethod
    def normals_with_slopes(
        self, errors: Array, parameters: Mapping[str, Array]
    ) -> tuple[Array, dict[str, Any]]:
        """`to_normals`, with its derivatives by "error" and by its parameters."""

    def read(self, given: GivenOutcome, notes: list[str]) -> tuple[Array, Array]:
        low, high = given.family.domain
        on_edge = np.isin(given.values, (low, high))
        is_inside = (given.values >= low) & (given.values <= high)  # or else the family refuses
        if given.family.closed and on_edge.any() and is_inside.all():
            raise BayesFHError(
                f"A unit-level outcome needs a density, but {given.where(on_edge)} exactly on a "
                f"bound of {given.family.name!r}. Widen bounds= a little. For a 0/1 outcome, use "
                'transform="logit".'
            )
        return given.values, given.values

    def inputs(self, data: UnitData) -> dict[str, Array]:
        return {"y": data.y}

    def log_density(self, inputs: Inputs, at: Predictor) -> Any:
        scale = error_scale(at)
        errors = standard_errors(inputs["y"], at)
        log_slopes = at.link.log_slope(inputs["y"], at.shape) - ops_for(scale).log(scale)
        return self.standard_log_density(errors, at.parameters) + log_slopes

    def scores(self, inputs: Inputs, at: NormalisedPoint) -> Scores:
        sigma_e = at.parameters["sigma_e"]
        log_spread = bounded_log_spread(at.predictors.get("spread", 0.0))
        scale = sigma_e * np.exp(log_spread)
        errors = (at.z - at.predictors["theta"]) / scale
        log_density, derivatives = self.standard_scores(
            errors - at.predictors.get("location", 0), at.parameters
        )

        by_error = derivatives.pop("error")
        derivatives |= scale_derivatives(at, by_error, -1 - errors * by_error, log_spread)
        return Scores(log_density - log_spread - np.log(sigma_e), derivatives)

    def information(self, inputs: Inputs, residual_sd: float | Array) -> dict[str, Array]:
        ones = np.ones(len(inputs["y"]))
        return {"theta": ones / residual_sd**2, "spread": 1.5 * ones, "location": ones}

    def simulate(
        self, inputs: Inputs, at: Predictor, normals: Array, rng: np.random.Generator
    ) -> Array:
        errors = self.from_normals(normals, at.parameters) + at.others.get("location", 0)
        return at.link.inverse(at.theta + error_scale(at) * errors, at.shape)

    def normal_scores(self, inputs: Inputs, at: Predictor, rng: np.random.Generator) -> Array:
        return self.to_normals(standard_errors(inputs["y"], at), at.parameters)

    def error_variance(self, inputs: Inputs, log_slopes: Any, parameters: Mapping[str, Any]) -> Any:
        return parameters["sigma_e"] ** 2

    def default_priors(self, preset: PriorPreset) -> dict[str, Prior]:
        return {"sigma_e": FLAT_RATIO if preset == "flat" else LOG_UNIFORM}

    def check(self, data: UnitData, z: Array) -> None:
        """With no residual inside the areas, the posterior of σ_e is improper at 0."""
        sums = data.split.sums(z)
        explained = sums.cross[0] @ np.linalg.lstsq(data.split.within, sums.cross[0])[0]
        if sums.within[0] - explained <= 1e-14 * len(z):
            raise BayesFHError(EXACT_FIT)


def scale_derivatives(
    at: NormalisedPoint, by_error: Array, by_log_scale: Array, log_spread: Array
) -> dict[str, Array]:
    """From a log density's derivatives by ε and by the log of its scale, to the model's own."""
    sigma_e = at.parameters["sigma_e"]
    derivatives = {
        "theta": -by_error / (sigma_e * np.exp(log_spread)),
        "sigma_e": by_log_scale / sigma_e,
    }
    if "location" in at.predictors:
        derivatives["location"] = -by_error
    if "spread" in at.predictors:
        derivatives["spread"] = by_log_scale * (1 - (log_spread / LOG_SPREAD_LIMIT) ** 2)
    return derivatives


def standard_errors(y: Any, at: Predictor) -> Any:
    """The ε that gives each unit this outcome."""
    residuals = at.link.forward(y, at.shape) - at.theta
    return residuals / error_scale(at) - at.others.get("location", 0)


def error_scale(at: Predictor) -> Any:
    sigma_e = at.parameters["sigma_e"]
    if "spread" not in at.others:
        return sigma_e
    log_spread = bounded_log_spread(at.others["spread"])
    return sigma_e * ops_for(log_spread).exp(log_spread)
