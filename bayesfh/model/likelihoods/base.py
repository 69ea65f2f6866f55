"""The interface of a likelihood."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bayesfh.choices import PriorPreset
from bayesfh.data.prepared import ModelData
from bayesfh.model.priors import Prior
from bayesfh.runtime.arrays import Array, Shape
from bayesfh.survey.laws.base import SamplingLaw
from bayesfh.transforms.base import Bounds
from bayesfh.transforms.link import Link

type Inputs = Mapping[str, Any]
"""A likelihood's data by name, one value per observation: arrays, or in PyMC their tensors."""


@dataclass(frozen=True)
class Predictor:
    """θ = x'β + u for each observation, with all else that a likelihood needs of the parameters.

    Everything is on the working scale, as tensors or as arrays that broadcast against θ.
    `kappa` is the link's inverse by its rule for the tails, unless another is given. At unit level,
    `others` holds any predictors besides θ: "spread", "location" and "zero".
    """

    link: Link
    theta: Any
    shape: Shape
    parameters: Mapping[str, Any]
    kappa: Callable[[Any, Shape], Any] | None = None
    others: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def mean(self) -> Any:
        """κ(θ)."""
        return (self.kappa or self.link.inverse)(self.theta, self.shape)


class Likelihood[D: ModelData](ABC):
    """The distribution of the observations given θ. One definition serves NumPy and PyMC.

    Attributes
    ----------
    name : how messages call it.
    scales : its own parameters, which have the unit of θ.
    is_normal : whether h(y) - θ is normal, so that normal effects can be integrated out.
    is_discrete : whether it gives probabilities, which cannot be compared with densities.
    is_skewed : whether h(y) can be far from normal, so that residuals must come from its `law`.
    fits_skewness : whether its own parameters take up the skewness that h leaves.
    prior_spread : the priors' s on the working scale, if it is not the outcome's own spread.
    """

    name: ClassVar[str]
    scales: ClassVar[tuple[str, ...]] = ()
    is_normal: ClassVar[bool] = False
    is_discrete: ClassVar[bool] = False
    is_skewed: ClassVar[bool] = False
    fits_skewness: bool = False
    prior_spread: ClassVar[float | None] = None

    @abstractmethod
    def inputs(self, data: D) -> dict[str, Array]:
        """What the other methods need of the data."""

    @abstractmethod
    def log_density(self, inputs: Inputs, at: Predictor) -> Any:
        """log p(y | θ) for each observation, on the outcome's own scale."""

    @abstractmethod
    def simulate(
        self, inputs: Inputs, at: Predictor, normals: Array, rng: np.random.Generator
    ) -> Array:
        """New observations, from standard normals of θ's shape or else from `rng`."""

    @abstractmethod
    def error_variance(self, inputs: Inputs, log_slopes: Any, parameters: Mapping[str, Any]) -> Any:
        """The variance of h(y) about θ, to a normal approximation.

        It standardises residuals and preconditions the sampler. `log_slopes` are those of the scale
        on which it is wanted, and `parameters` are on that scale too.
        """

    def known_variance(self, inputs: Inputs, log_slopes: Any) -> Any:
        """The part of `error_variance` that no parameter governs."""
        return 0.0

    def default_priors(self, preset: PriorPreset) -> dict[str, Prior]:
        """For each of its parameters."""
        return {}

    @property
    def bounds(self) -> Bounds:
        """Of its parameters that have no unit."""
        priors = self.default_priors("default").items()
        return {name: (prior.low, prior.high) for name, prior in priors if name not in self.scales}

    def check(self, data: D, z: Array) -> None:  # noqa: B027
        """Refuse data for which it has no proper posterior. z is the normalised outcome."""

    def check_coefficients(self, data: D) -> None:  # noqa: B027
        """Refuse data that leave a coefficient with no finite estimate."""

    def law(self, data: D) -> SamplingLaw | None:
        """At area level, if it depends on θ only through the mean κ(θ): its law given that mean.

        A normal effect can then be integrated out by quadrature.
        """
        return None

    def with_reachable_ends(
        self, data: D, columns: dict[str, Array], level: float
    ) -> dict[str, Array]:
        """The estimates' columns, with any change that intervals need near the outcome's limits."""
        return columns

    def slope_change(self, data: D, shape: Shape) -> Array | None:
        """If it rests on the delta method: how far log h′ moves over each standard error."""
        return None

    def better_sampling(self, data: D) -> str | None:
        """If it rests on the delta method: the arguments that do without."""
        return None

    def simplified(self) -> "Likelihood[D]":
        """The likelihood that it extends, if there is one."""
        return self

    def for_ranking(self, link: Link) -> "Likelihood[D]":
        """The likelihood by which this transformation is fairly compared with others."""
        return self

    def facts(self, data: D) -> dict[str, str]:
        """Lines for a summary."""
        return {}

    def settled_options(self, data: D) -> dict[str, Any]:
        """What the options that were left to "auto" came to. A saved fit keeps these."""
        return {}
