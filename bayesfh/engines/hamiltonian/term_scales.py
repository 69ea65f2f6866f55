"""Which single parameter is each coefficient's prior standard deviation."""

from collections.abc import Sequence

import numpy as np

from bayesfh.model.terms.base import Term
from bayesfh.runtime.arrays import Array


class TermScales:
    """`scalars` are the single parameters in the order of `names`, with a row for each chain."""

    def __init__(self, terms: Sequence[Term], names: Sequence[str]) -> None:
        self._sizes = np.array([term.size for term in terms])
        # As (parameters, terms): 1 where the parameter is the term's scale.
        self._is_scale_of = np.array([[t.scale == name for t in terms] for name in names], float)
        self._fixed_sd = np.array([term.fixed_sd or 0.0 for term in terms])
        self._by_coefficient = self._is_scale_of.T.repeat(self._sizes, axis=0)
        self._is_scale = self._is_scale_of.any(axis=1)

    def precision(self, scalars: Array) -> Array:
        """Each coefficient's 1/τ², as (chains, coefficients)."""
        sd = scalars @ self._is_scale_of + self._fixed_sd
        return (1 / sd**2).repeat(self._sizes, axis=1)

    def by_scalar(self, by_log_scale: Array, scalars: Array) -> Array:
        """From derivatives by each coefficient's log τ to those by the single parameters."""
        return by_log_scale @ self._by_coefficient / np.where(self._is_scale, scalars, 1)
