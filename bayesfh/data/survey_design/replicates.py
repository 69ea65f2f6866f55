"""The replicate weights that a survey ships, and the variance that they give."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayesfh.choices import ReplicateType
from bayesfh.runtime.arrays import Array


@dataclass(frozen=True)
class ReplicateRule:
    """`scales` has each replicate's factor in the variance."""

    kind: ReplicateType
    scales: Array
    is_centred_on_estimate: bool

    def variance(self, estimates: Array, replicated: Array) -> Array:
        """Σ scale × (replicate - centre)², with the replicates along the last axis.

        Where some replicates have no value, the others are scaled up to stand for them.
        """
        is_defined = np.isfinite(replicated)
        defined_count = is_defined.sum(axis=-1)
        centres = estimates
        if not self.is_centred_on_estimate:
            centres = np.nansum(replicated, axis=-1) / np.maximum(defined_count, 1)

        squares = np.nan_to_num((replicated - centres[..., None]) ** 2) @ self.scales
        defined_share = is_defined @ self.scales / self.scales.sum()
        return squares / np.where((defined_count > 1) & (defined_share > 0), defined_share, np.nan)


@dataclass(frozen=True)
class ReplicateWeights:
    """Complete weights, of shape (replicates, rows)."""

    weights: Array
    rule: ReplicateRule

    @property
    def count(self) -> int:
        return len(self.weights)

    def take(self, rows: Array) -> Self:
        return replace(self, weights=self.weights[:, rows])

    def times(self, factors: Array) -> Self:
        return replace(self, weights=self.weights * factors)

    def totals(self, values: Array, codes: Array, count: int) -> Array:
        """Each area's weighted total of the values, as (areas, replicates)."""
        return np.column_stack([np.bincount(codes, row * values, count) for row in self.weights])

    def describe(self) -> str:
        return f"{self.count:,} replicate weights of the type {self.rule.kind!r}"
