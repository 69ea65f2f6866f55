"""The unit errors that a simulated population is given, on the working scale."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesfh.runtime.arrays import Array, Shape
from bayesfh.transforms.expectation import gaussian_moments
from bayesfh.transforms.link import Link
from bayesfh.transforms.ops import ops_for

LOG_SPREAD_LIMIT = 1.5
"""No unit's errors are over exp(1.5), about 4.5, times as wide or as narrow as the typical ones."""


def bounded_log_spread(predictor: Any) -> Any:
    """η = L tanh(predictor/L), for arrays or tensors. Near 0 it is the predictor itself."""
    return LOG_SPREAD_LIMIT * ops_for(predictor).tanh(predictor / LOG_SPREAD_LIMIT)


def johnson_from_normals(normals: Array, skew: Array, tail: Array) -> Array:
    """sinh(τZ)/τ + g (cosh(τZ) - 1)/τ² with τ² = g² + k², through one exponential."""
    tau = np.hypot(skew, tail).astype(normals.dtype)
    lean = (skew / tau).astype(normals.dtype)
    up = np.expm1(tau * normals)
    down = up / (1 + up)  # 1 - exp(-τZ)
    up_weight = (1 + lean) / (2 * tau)
    down_weight = (1 - lean) / (2 * tau)
    return up_weight * up + down_weight * down


@dataclass(frozen=True)
class UnitErrors(ABC):
    """The errors under each of several sets of parameters. `sd` has shape (sets,)."""

    sd: Array

    @abstractmethod
    def draw(self, predictor: Array, normals: Array, sets: Array) -> Array:
        """Errors from standard normals, for units with this linear predictor.

        Both are of shape (populations, units), and `sets` has each population's set of parameters.
        """

    def outcome_moments(
        self, link: Link, predictor: Array, shape: Shape, sets: slice
    ) -> tuple[Array, Array]:
        """The mean and variance of κ(predictor + error), here as if the error were normal."""
        return gaussian_moments(link, predictor, self.sd[sets, None], shape, tol=1e-6)


@dataclass(frozen=True)
class NormalErrors(UnitErrors):
    """Independent normal errors. A large census draws them in a fused kernel."""

    def draw(self, predictor: Array, normals: Array, sets: Array) -> Array:
        return normals * self.sd[sets, None]


@dataclass(frozen=True)
class JohnsonErrors(UnitErrors):
    """Johnson's S_U errors, whose scale is `sd`. All three arrays have shape (sets,)."""

    skew: Array
    tail: Array

    def draw(self, predictor: Array, normals: Array, sets: Array) -> Array:
        errors = johnson_from_normals(normals, self.skew[sets, None], self.tail[sets, None])
        return errors * self.sd[sets, None].astype(predictor.dtype)


@dataclass(frozen=True)
class NoErrors(UnitErrors):
    """For a discrete outcome, with the mean κ(θ). `sd` is only the scale that matters in θ."""

    def draw(self, predictor: Array, normals: Array, sets: Array) -> Array:
        return np.zeros_like(predictor)


@dataclass(frozen=True)
class WildErrors(UnitErrors):
    """Residuals with random signs. A unit takes the one whose fitted value is nearest its own.

    Attributes
    ----------
    boundaries : the midpoints between the sample's sorted fitted values.
    sizes : the absolute residuals, in that order.
    """

    boundaries: Array
    sizes: Array

    @classmethod
    def of(cls, sd: Array, fitted: Array, residuals: Array) -> "WildErrors":
        order = np.argsort(fitted, kind="stable")
        ordered = fitted[order]
        midpoints = (ordered[1:] + ordered[:-1]) / 2
        return cls(sd, midpoints, np.abs(residuals[order]))

    def draw(self, predictor: Array, normals: Array, sets: Array) -> Array:
        nearest = np.searchsorted(self.boundaries, predictor)
        return np.copysign(self.sizes[nearest], normals)
