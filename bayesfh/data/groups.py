"""Observations that are sorted by area."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesfh.runtime.arrays import Array

EXACT_FIT = (
    "The covariates and areas explain the outcome exactly. Check for a copy of it in the formula."
)


@dataclass(frozen=True)
class Groups:
    """Consecutive runs of observations, one run for each sampled area."""

    sizes: Array

    @cached_property
    def starts(self) -> Array:
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def codes(self) -> Array:
        """Each observation's area."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def rows(self, area: int) -> slice:
        return slice(self.starts[area], self.starts[area] + self.sizes[area])

    def means(self, values: Array) -> Array:
        """Area means along the last axis."""
        return np.add.reduceat(values, self.starts, axis=-1) / self.sizes


class ResidualSums(NamedTuple):
    """All that a normal nested-error likelihood needs of z, with one row for each z.

    Attributes
    ----------
    least_squares : (rows, p), the ordinary coefficients. The rest are sums of their residuals.
    means : (rows, areas).
    cross : (rows, p), the products with `x_within`.
    within : (rows,), the sum of squares about the area means.
    """

    least_squares: Array
    means: Array
    cross: Array
    within: Array


class SplitDesign:
    """A design x of shape (units, p), split into its area means and the deviations from them.

    Attributes
    ----------
    x_means : (areas, p).
    x_within : (units, p).
    within : (p, p), the cross products of `x_within`.
    """

    def __init__(self, x: Array, groups: Groups) -> None:
        self.x = x
        self.groups = groups
        self.x_means = groups.means(x.T).T
        self.x_within = x - self.x_means[groups.codes]
        self.within = self.x_within.T @ self.x_within

    @property
    def constant_within(self) -> int:
        """How many coefficients belong to covariates that do not vary within areas."""
        return int((np.linalg.eigvalsh(self.within) < 1e-10 * len(self.x)).sum())

    def sums(self, z: Array) -> ResidualSums:
        """For z of shape (rows, units) or (units,). The design must be in its orthogonal basis."""
        z = np.atleast_2d(z)
        least_squares = z @ self.x / len(self.x)
        residuals = z - least_squares @ self.x.T
        means = self.groups.means(residuals)
        residuals -= np.repeat(means, self.groups.sizes, axis=1)
        within = np.einsum("ij,ij->i", residuals, residuals)
        return ResidualSums(least_squares, means, residuals @ self.x_within, within)
