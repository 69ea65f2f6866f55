"""What the extended methods share. Each fits normal errors on the working scale."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bayesfh.analytic.area.eblup import AreaFit
from bayesfh.analytic.area.uncertainty import through_beta
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.covariance import ErrorCovariance
from bayesfh.transforms.link import Link


class WorkingData(NamedTuple):
    """z and D by area, and the design. An area without a sample has z = 0 and an infinite D."""

    z: Array
    x: Array
    sampling_variance: Array

    @classmethod
    def of(cls, z: Array, x: Array, sampling_variance: Array) -> "WorkingData":
        """From a z that is NaN without a sample."""
        sampled = np.isfinite(z)
        return cls(np.where(sampled, z, 0.0), x, np.where(sampled, sampling_variance, np.inf))

    @property
    def sampled(self) -> Array:
        return np.isfinite(self.sampling_variance)


@dataclass(frozen=True)
class ExtendedFit(AreaFit):
    """Here `synthetic` and `model_variance` describe each θ before its own direct estimate is seen.

    They hold what the covariates, the neighbours and the other periods say of it. The EBLUP and g1
    then have their usual forms, and so does every back-transformation.

    Attributes
    ----------
    regression : x'β.
    own_mse : the EBLUP's MSE.
    parameters, errors : by name, the effects' variances and correlations, and any standard errors.
    position : where the search ended, from which another can start.
    exact : the moments of κ(θ), if the normal errors only stand in for the sampling model's.
    """

    regression: Array
    own_mse: Array
    parameters: dict[str, float]
    position: Array
    errors: dict[str, float] = field(default_factory=dict)
    exact: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def of(
        cls, data: WorkingData, beta: Array, mean: Array, variance: Array, **others: Any
    ) -> "ExtendedFit":
        """From θ's `mean` and `variance` before its own estimate. The MSE is g1 for now."""
        none = np.zeros(len(mean))
        return cls(
            beta=beta,
            sampling_variance=data.sampling_variance,
            residual=np.where(data.sampled, data.z - mean, 0.0),
            synthetic=mean,
            synthetic_variance=none,
            model_variance=variance,
            variance_bias=none,
            variance_variance=none,
            regression=data.x @ beta,
            own_mse=variance / (1 + variance / data.sampling_variance),
            sigma2_u=others["parameters"]["sigma2_u"],
            **others,
        )

    @property
    def mse(self) -> Array:
        return self.own_mse

    def moments(self, link: Link) -> tuple[Array, Array, Array]:
        if not self.exact:
            return super().moments(link)
        return self.exact["mean"], self.exact["variance"], self.exact["outside"]


class ExtendedMethod(ABC):
    """A way to fit working data.

    Attributes
    ----------
    mse_name : how its own MSE is found.
    has_likelihood : whether it maximises one, by which λ can be estimated and models compared.
    """

    mse_name: ClassVar[str]
    has_likelihood: ClassVar[bool] = False

    @abstractmethod
    def describe(self) -> str: ...

    @abstractmethod
    def fit(self, data: WorkingData, start: ExtendedFit | None, precise: bool) -> ExtendedFit:
        """Without the MSE. Unless it is to be `precise`, a few digits will do."""

    @abstractmethod
    def with_mse(self, data: WorkingData, fit: ExtendedFit) -> ExtendedFit: ...

    def error_covariance(self, data: WorkingData, fit: ExtendedFit, mse: Array) -> ErrorCovariance:
        """Of errors that have this MSE, and the correlations of the EBLUPs' errors."""
        return through_beta(fit, data.x, mse)

    def draw_effects(self, data: WorkingData, fit: ExtendedFit, normals: Array) -> Array:
        """New effects for a bootstrap, from `normal_count` standard normals."""
        return np.sqrt(fit.sigma2_u) * normals

    def normal_count(self) -> int | None:
        """None for one for each area."""
        return None

    def doubts(self, data: WorkingData, fit: ExtendedFit) -> list[str]:
        return []
