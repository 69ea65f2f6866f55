"""A user's priors for single coefficients, and the linear form that normal priors take.

Each coefficient that a user sees is linear in the normalised β, and the line does not move with λ.
So normal priors act as further observations of β, and engines can still integrate it out.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesfh.data.prepared import ModelData
from bayesfh.model.priors import UserPrior
from bayesfh.runtime.arrays import Array

_CONFLICT = 5.0
"""In standard deviations of the gap between a prior's mean and the least-squares estimate."""


class LinearMap(NamedTuple):
    """k coefficients as `rows` @ β + `offsets`, of shapes (k, p) and (k,)."""

    rows: Array
    offsets: Array

    def __call__(self, beta: Any) -> Any:
        """For arrays or tensors whose last axis is β's."""
        return beta @ self.rows.T + self.offsets

    def take(self, positions: Array) -> "LinearMap":
        return LinearMap(self.rows[positions], self.offsets[positions])


@dataclass(frozen=True)
class NormalPrior:
    """Rβ ~ N(t, I), for the `root` R of shape (k, p) and the `target` t. It is flat if k is 0."""

    root: Array
    target: Array

    @classmethod
    def of(cls, coefficients: LinearMap, mean: Array, sd: Array) -> "NormalPrior":
        return cls(coefficients.rows / sd[:, None], (mean - coefficients.offsets) / sd)

    def __bool__(self) -> bool:
        return len(self.target) > 0

    def __add__(self, other: "NormalPrior") -> "NormalPrior":
        return NormalPrior(np.vstack([self.root, other.root]), np.r_[self.target, other.target])

    @property
    def precision(self) -> Array:
        return self.root.T @ self.root

    def gaps(self, beta: Array) -> Array:
        """t - Rβ, along the last axis."""
        return self.target - beta @ self.root.T

    def log_density(self, beta: Array) -> Array:
        """Up to a constant."""
        return -np.sum(self.gaps(beta) ** 2, axis=-1) / 2

    def gradient(self, beta: Array) -> Array:
        return self.gaps(beta) @ self.root


def least_squares(data: ModelData, z: Array, coefficients: LinearMap) -> tuple[Array, Array]:
    """The coefficients' rough estimates from the normalised outcome z, and their standard errors.

    Each error is the larger of the usual one and the sandwich one that is clustered by area.
    """
    x, groups = data.x_observed, data.groups
    beta = z @ x / len(z)  # the basis is orthogonal
    residuals = z - x @ beta
    loadings = coefficients.rows @ x.T / len(z)  # (k, observations)
    usual = residuals.var(ddof=x.shape[1]) * np.sum(loadings**2, axis=1)
    by_area = groups.sizes * groups.means(loadings * residuals)
    return coefficients(beta), np.sqrt(np.maximum(usual, np.sum(by_area**2, axis=1)))


def conflicts(priors: Mapping[str, UserPrior], estimates: Array, errors: Array) -> list[str]:
    """A warning for each normal prior that the data contradict, as one in wrong units would."""
    messages = []
    for (name, prior), estimate, error in zip(priors.items(), estimates, errors, strict=True):
        if prior.normal is None:
            continue
        mean, sd = prior.normal
        if abs(estimate - mean) > _CONFLICT * np.hypot(error, sd):
            messages.append(
                f"The prior of {name!r} is {prior.describe()}. But least squares on the formula "
                f"alone puts it at {estimate:.3g} ± {error:.2g} there. Check the prior's units."
            )
    return messages
