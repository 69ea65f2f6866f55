"""One indicator's results, as arrays over areas."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesfh.bayes.draws import RunningMean
from bayesfh.population.simulation import defined_mean
from bayesfh.runtime.arrays import Array, blocks

UNSTABLE_K = 0.7
MOST_UNDEFINED = 0.05


@dataclass(frozen=True)
class Quantity:
    """Columns by name; one that is absent was not computed.

    Besides those of `Estimates.to_frame` there may be `censored`, `undefined` and `out_of_range`, which are
    shares of the draws, `pareto_k`, and `infinite_mean`.

    Attributes
    ----------
    draws : joint posterior draws of shape (draws, areas), NaN where the indicator is undefined.
    batch : how many successive draws make one that is about independent.
    """

    columns: dict[str, Array]
    additive: bool
    limits: tuple[float, float]
    draws: Any = None
    batch: int = 1

    def __getitem__(self, name: str) -> Array:
        return self.columns.get(name, np.full(len(self.columns["estimate"]), np.nan))

    @property
    def cv(self) -> Array:
        size = np.abs(self["estimate"])
        return self["se"] / np.where(size > 0, size, np.nan)

    @property
    def unstable(self) -> Array:
        return (self["pareto_k"] > UNSTABLE_K) | (self["infinite_mean"] > 0)

    def flags(self, limits: tuple[float, float]) -> Array:
        """By the CV where there is one, and never better than the doubts about the estimate allow."""
        grade = np.where(np.isnan(self["se"]), -1, np.searchsorted(limits, self.cv))
        doubtful = self.unstable | (self["undefined"] > 0) | (self["out_of_range"] > 0)
        grade = np.where(doubtful, np.maximum(grade, 1), grade)
        grade = np.where(np.isnan(self["estimate"]) | (self["undefined"] > MOST_UNDEFINED), 2, grade)
        return np.array(["publish", "caution", "suppress", None], dtype=object)[grade]


def summarise(draws: Array, level: float, batch: int) -> dict[str, Array]:
    """Columns from joint draws. Undefined draws are counted and left out; an area with mostly such has no estimate."""
    names = ("estimate", "se", "mcse", "lower", "median", "upper", "undefined", "pareto_k")
    found = np.empty((len(names), draws.shape[1]))
    for block in blocks(draws.shape[1], len(draws), 1 << 18):
        values = draws[:, block]
        undefined, mean = np.isnan(values).sum(axis=0), defined_mean(values.T)
        running, defined = RunningMean(batch), np.maximum(len(values) - undefined, 2)
        running.add(np.where(np.isnan(values), mean, values) if undefined.any() else values)
        sd = np.sqrt(running.variance * (len(values) - 1) / (defined - 1))
        ordered, rows = np.sort(values.T, axis=1), np.arange(values.shape[1])
        below, fraction = np.divmod(np.array([[(1 - level) / 2], [0.5], [(1 + level) / 2]]) * (defined - 1), 1)
        low, high = (ordered[rows, below.astype(int)], ordered[rows, np.minimum(below.astype(int) + 1, defined - 1)])
        quantiles = np.where(np.isnan(mean), np.nan, low + fraction * (high - low))
        mcse = running.mcse * len(values) / defined
        found[:, block] = [mean, sd, mcse, *quantiles, undefined / len(values), _pareto_k(ordered, mean, sd, defined)]
    return dict(zip(names, found, strict=True))


def _pareto_k(ordered: Array, mean: Array, sd: Array, defined: Array) -> Array:
    """The tail's shape, where one draw holds a twentieth of the variance; elsewhere no few draws carry the mean."""
    top = ordered[np.arange(len(ordered)), defined - 1]
    extreme = np.maximum(top - mean, mean - ordered[:, 0])
    shape = np.full(len(ordered), np.nan)
    for row in np.flatnonzero((extreme**2 > 0.05 * defined * sd**2) & (extreme > 3 * np.abs(mean)) & (defined >= 400)):
        from arviz_stats.base import array_stats

        values = ordered[row, : defined[row]] * (1 if top[row] - mean[row] >= extreme[row] else -1)
        if len(np.unique(values)) > len(values) / 2:
            shape[row] = array_stats.pareto_khat(values[None] / sd[row], r_eff=1.0, tail="right")
    return shape
