"""The unit errors that a simulated population is given, on the working scale."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from bayesfh.runtime.arrays import Array, Shape
from bayesfh.transforms.expectation import gaussian_moments
from bayesfh.transforms.link import Link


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
        return cls(sd, (ordered[1:] + ordered[:-1]) / 2, np.abs(residuals[order]))

    def draw(self, predictor: Array, normals: Array, sets: Array) -> Array:
        nearest = np.searchsorted(self.boundaries, predictor)
        return np.copysign(self.sizes[nearest], normals)
