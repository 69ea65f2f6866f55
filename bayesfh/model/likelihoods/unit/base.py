"""The interface of a unit-level likelihood."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from bayesfh.data.units import GivenOutcome, UnitData
from bayesfh.errors import BayesFHError
from bayesfh.model.likelihoods.base import Inputs, Likelihood, Predictor
from bayesfh.population.simulation.superpopulation import CellDraw, OutcomeDraw
from bayesfh.population.simulation.unit_errors import (
    UnitErrors,
)
from bayesfh.runtime.arrays import Array


class NormalisedPoint(NamedTuple):
    """A point of the posterior for each chain, on the normalised scale.

    Attributes
    ----------
    z, predictors : the outcome, and "theta" with any other predictors, as (chains, units). If the
        likelihood has `points` of its own, z is of those.
    parameters : columns.
    centre, spread : the line from this scale to the working one.
    """

    z: Array
    predictors: Mapping[str, Array]
    parameters: Mapping[str, Array]
    centre: Any
    spread: Any


class Scores(NamedTuple):
    """Each unit's log density of z, and its derivatives by predictor and by parameter.

    With k `points` for each unit, "z" has the derivatives by those, as (chains, k, units).
    """

    log_density: Array
    derivatives: dict[str, Array]


class UnitLikelihood(Likelihood[UnitData]):
    """At unit level: the distribution of a unit's outcome, in the sample and in the census.

    Start from `AdditiveErrors` or `DiscreteLikelihood`, which have most of this.
    """

    @classmethod
    @abstractmethod
    def for_outcome(cls, given: GivenOutcome) -> Self | None:
        """The likelihood, if it is the one that this outcome and these options call for."""

    @abstractmethod
    def read(self, given: GivenOutcome, notes: list[str]) -> tuple[Array, Array]:
        """Check the outcome. Return values inside h's domain, and the points for h's slope.

        Where h cannot take an outcome, as with a count of 0, a stand-in takes its place. Stand-ins
        only set up the transformation and the priors' scale. They are never observations.
        """

    def has_density(self, inputs: Inputs) -> Array:
        """Which outcomes are transformed, and so bring a Jacobian."""
        return np.ones(len(inputs["y"]), bool)

    def has_error(self, inputs: Inputs) -> Array:
        """Which outcomes are θ plus an error, whether or not they are seen exactly."""
        return self.has_density(inputs)

    def points(self, inputs: Inputs) -> Array | None:
        """The outcomes that `scores` needs transformed, if they are not the units' own."""
        return None

    def residuals(self, inputs: Inputs, at: Predictor) -> Array:
        """h(y) - θ on the working scale. Only those of units that have an error count."""
        return at.link.forward(inputs["y"], at.shape) - at.theta

    def scores(self, inputs: Inputs, at: NormalisedPoint) -> Scores:
        """Optional derivatives, for the fast engine. The log density may leave out a constant."""
        raise BayesFHError(f'With {self.name} the fast engine cannot run. Use engine="nuts".')

    @property
    def has_derivatives(self) -> bool:
        """Without them, engine="fast" is NUTS."""
        return type(self).scores is not UnitLikelihood.scores

    def information(self, inputs: Inputs, residual_sd: float | Array) -> dict[str, Array]:
        """About how much each unit says of each predictor. It only preconditions samplers."""
        return {"theta": np.ones(len(inputs["y"])) / residual_sd**2}

    @abstractmethod
    def normal_scores(self, inputs: Inputs, at: Predictor, rng: np.random.Generator) -> Array:
        """Residuals that are independent standard normals if the model is right."""

    @abstractmethod
    def census_errors(self, parameters: Mapping[str, Array], sets: int) -> UnitErrors:
        """The errors of the census's units, under each draw of the working scale's parameters."""

    def outcome_draw(self) -> OutcomeDraw | None:
        """A last random step from κ's value to a unit's outcome, such as a Bernoulli draw."""
        return None

    def cell_draw(self) -> CellDraw | None:
        """The same for the mean of many units that share κ's value, if that is quicker."""
        return None
