"""The interface of a sampling law."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bayesfh.runtime.arrays import Array


@dataclass(frozen=True)
class SamplingLaw(ABC):
    """The distribution of the direct estimates y, given the true means μ. It knows nothing of λ.

    Its density is written as its peak, which is at μ = y, less half a deviance. The fields have
    one value for each area, and μ broadcasts against them. `deviance` also takes tensors.

    Attributes
    ----------
    precision : the variance function at μ, over the variance of y.
    ends : the outcome's lowest and highest possible values.
    """

    direct: Any
    precision: Any
    ends: tuple[Any, Any] = (-np.inf, np.inf)

    @abstractmethod
    def variance_function(self, mean: Array) -> Array:
        """How the variance of y moves with μ."""

    @abstractmethod
    def log_peak(self) -> Array:
        """log p(y | μ = y)."""

    @abstractmethod
    def deviance(self, mean: Any) -> Any:
        """2 log p(y | y) - 2 log p(y | μ)."""

    @abstractmethod
    def means_within(self, deviance: Array) -> tuple[Array, Array]:
        """An interval that holds every μ whose deviance is no larger than this."""

    @abstractmethod
    def simulate(self, mean: Array, uniforms: Array) -> Array:
        """New direct estimates: the quantiles of y at these uniform numbers."""

    @abstractmethod
    def tail(self, mean: Array) -> tuple[Array, Array]:
        """P(Y < y) and P(Y ≤ y). They differ only where y is a value with a mass of its own."""

    def inside(self) -> Array:
        """The direct estimates, with any that lie on an end moved a little off it."""
        return self.direct

    def take(self, areas: Array | slice) -> Self:
        return replace(self, direct=self.direct[areas], precision=self.precision[areas])
