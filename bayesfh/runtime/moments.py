"""Means of draws, with their Monte Carlo errors."""

from typing import Any

import numpy as np

from bayesfh.runtime.arrays import Array


def batch_size(draws: int, independent: bool) -> int:
    """How many successive draws to average so that the averages are about independent."""
    if independent:
        return 1
    return max(1, min(int(np.sqrt(draws) / 2), draws // 10))


def defined_mean(values: Array) -> Array:
    """The mean along the last axis of the values that are defined; NaN if fewer than half are."""
    defined = np.isfinite(values).sum(axis=-1)
    count = np.where(2 * defined >= values.shape[-1], defined, np.nan)
    return np.nansum(values, axis=-1) / count


class RunningMean:
    """The mean, variance and Monte Carlo error of draws that arrive in blocks of rows.

    The error is by batch means: the variance of the averages of `batch` successive draws, times
    `batch`, over the number of draws.
    """

    def __init__(self, batch: int) -> None:
        self._batch = batch
        self._origin: Any = None  # the first draw, taken from all so that no digits are lost
        self._unbatched: Any = None
        self._draws = _Sums()
        self._batches = _Sums()

    def add(self, block: Array) -> None:
        if self._origin is None:
            self._origin = block[0].copy()
            self._unbatched = block[:0]
        block = block - self._origin
        self._draws.add(block)

        pending = np.concatenate([self._unbatched, block]) if len(self._unbatched) else block
        whole = len(pending) // self._batch
        batches = pending[: whole * self._batch].reshape(whole, self._batch, *block.shape[1:])
        self._batches.add(batches.mean(axis=1))
        self._unbatched = pending[whole * self._batch :]

    @property
    def mean(self) -> Array:
        return self._origin + self._draws.total / self._draws.count

    @property
    def variance(self) -> Array:
        return self._draws.variance

    @property
    def mcse(self) -> Array:
        return np.sqrt(self._batches.variance * self._batch / self._draws.count)


class AveragedMoments:
    """A posterior's moments from those given each draw of the parameters, which arrive in blocks.

    The mean is the average conditional mean. The variance is the average conditional variance
    plus the variance of those means.
    """

    def __init__(self, batch: int) -> None:
        self._means = RunningMean(batch)
        self._variances = _Sums()
        self._censored = _Sums()

    def add(self, mean: Array, variance: Array, censored: Array) -> None:
        self._means.add(mean)
        self._variances.add(variance)
        self._censored.add(censored)

    def columns(self) -> dict[str, Array]:
        count = self._variances.count
        return {
            "estimate": self._means.mean,
            "se": np.sqrt(self._variances.total / count + self._means.variance),
            "mcse": self._means.mcse,
            "censored": self._censored.total / count,
        }


class _Sums:
    """The number of rows so far, and their sums and sums of squares."""

    def __init__(self) -> None:
        self.count = 0
        self.total: Any = 0.0
        self.squares: Any = 0.0

    def add(self, rows: Array) -> None:
        self.count += len(rows)
        self.total = self.total + rows.sum(axis=0)
        self.squares = self.squares + (rows**2).sum(axis=0)

    @property
    def variance(self) -> Array:
        scatter = self.squares - self.total**2 / self.count
        return np.maximum(scatter, 0) / (self.count - 1)
