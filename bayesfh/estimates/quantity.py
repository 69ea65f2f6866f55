"""One indicator's results, as arrays over areas."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import csr_array

from bayesfh.runtime.arrays import Array
from bayesfh.runtime.covariance import ErrorCovariance, MappedCovariance
from bayesfh.runtime.sparse import indicator_matrix

UNSTABLE_K = 0.7
MOST_UNDEFINED = 0.05
MOST_CENSORED = 0.01
CHAINS_APART = "chains far apart"
"""The one doubt that suppresses an estimate."""

_WITH_UNIT = {"estimate", "se", "lower", "upper", "median", "mcse", "direct", "direct_se"}


@dataclass(frozen=True)
class Quantity:
    """Columns by name; one that is absent was not computed, and reads as NaN.

    Besides those of `Estimates.to_frame` there may be `censored`, `undefined` and `out_of_range`,
    which are shares of the draws, `pareto_k`, `infinite_mean` and `direct_df`.

    Attributes
    ----------
    draws : joint posterior draws of shape (draws, areas), NaN where the indicator is undefined.
    batch : how many successive draws make one that is about independent.
    covariance : that of an EB estimator's errors, if it has an MSE.
    is_total : whether a region's value is the sum of its areas'.
    doubts : by its name, the areas that each reason for caution applies to.
    """

    columns: dict[str, Array]
    additive: bool
    limits: tuple[float, float]
    draws: Array | None = None
    batch: int = 1
    covariance: ErrorCovariance | None = None
    is_total: bool = False
    doubts: Mapping[str, Array] = field(default_factory=dict)

    def take(self, rows: Array) -> "Quantity":
        chosen = indicator_matrix(rows, len(self["estimate"]))
        return replace(
            self,
            columns={name: values[rows] for name, values in self.columns.items()},
            doubts={name: where[rows] for name, where in self.doubts.items()},
            draws=None if self.draws is None else self.draws[:, rows],
            covariance=self.covariance and MappedCovariance(self.covariance, chosen),
        )

    def scaled(self, factors: Array) -> "Quantity":
        """Each area's figures times its own factor."""
        scaled = {name: self[name] * factors for name in self.columns.keys() & _WITH_UNIT}
        return replace(
            self,
            columns=self.columns | scaled,
            draws=None if self.draws is None else self.draws * factors,
            covariance=self.covariance and self.covariance.scaled(factors),
        )

    def as_total(self, populations: Array) -> "Quantity":
        """From a mean or a rate."""
        limits = (0 if self.limits[0] >= 0 else -np.inf, np.inf)
        return replace(self.scaled(populations), additive=False, is_total=True, limits=limits)

    def as_rate(self, populations: Array) -> "Quantity":
        """From a number of the population's members."""
        rate = self.scaled(1 / np.where(populations > 0, populations, np.inf))
        return replace(rate, additive=True, is_total=False, limits=(0, 1))

    def __getitem__(self, name: str) -> Array:
        if name in self.columns:
            return self.columns[name]
        return np.full(len(self.columns["estimate"]), np.nan)

    @property
    def cv(self) -> Array:
        return _relative(self["se"], self["estimate"])

    @property
    def direct_cv(self) -> Array:
        return _relative(self["direct_se"], self["direct"])

    @property
    def has_infinite_mean(self) -> Array:
        return self["infinite_mean"] > 0

    @property
    def unstable(self) -> Array:
        return (self["pareto_k"] > UNSTABLE_K) | self.has_infinite_mean

    @property
    def all_doubts(self) -> dict[str, Array]:
        """The `doubts`, and those that the draws themselves give."""
        return {
            **self.doubts,
            "unstable mean": self.unstable,
            "undefined draws": self["undefined"] > 0,
            "draws at a limit": self["out_of_range"] > 0,
        }

    @property
    def is_doubtful(self) -> Array:
        """Where there is a reason for caution that the standard error does not show."""
        return np.any(list(self.all_doubts.values()), axis=0)

    @property
    def is_summed(self) -> bool:
        """Whether a region's value follows from its areas'."""
        return self.additive or self.is_total

    def variances_of(self, weights: csr_array) -> Array:
        """Of the errors in weighted sums over the areas, one for each row; 0 if there is no MSE."""
        variances = np.zeros(weights.shape[0])
        if self.draws is not None:
            variances = np.var(weights @ self.draws.T, axis=1)
        elif self.covariance is not None:
            variances = self.covariance.variances_of(weights)
        return np.nan_to_num(variances)

    @property
    def is_rate(self) -> bool:
        """Whether it is a share or a percentage."""
        return tuple(self.limits) in ((0, 1), (0, 100))


def _relative(error: Array, value: Array) -> Array:
    size = np.abs(value)
    return error / np.where(size > 0, size, np.nan)
