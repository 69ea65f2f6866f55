"""Posterior draws of the parameters, as either engine delivers them."""

from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from bayesfh.runtime.arrays import Array


@dataclass(frozen=True)
class Draws:
    """Draws on the normalised scale, chain after chain along the first axis.

    The working value is `centre` + `spread` × the normalised one.

    Attributes
    ----------
    beta : the coefficients in the design's orthogonal basis.
    latent : θ of the sampled areas where it is sampled directly, or u at unit level.
    stats : the sampler's statistics; empty for independent draws.
    """

    chains: int
    shape: dict[str, Array]
    scales: dict[str, Array]
    beta: Array
    centre: Array
    spread: Array
    latent: Array | None = None
    stats: dict[str, Array] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.beta)

    def take(self, rows: Any) -> "Draws":
        changes: dict[str, Any] = {}
        for name in (item.name for item in fields(self)):
            value = getattr(self, name)
            if isinstance(value, dict):
                changes[name] = {key: values[rows] for key, values in value.items()}
            elif isinstance(value, np.ndarray):
                changes[name] = value[rows]
        return replace(self, **changes)

    def thinned(self, most: int) -> "Draws":
        """At most this many draws, evenly spaced."""
        return self if most >= len(self) else self.take(np.linspace(0, len(self) - 1, most).round().astype(int))

    def working_scale(self, name: str) -> Array:
        return self.scales[name] * self.spread


def batch_size(draws: int, independent: bool) -> int:
    """How many successive draws to average so that the averages are about independent."""
    return 1 if independent else max(1, min(int(np.sqrt(draws) / 2), draws // 10))


class RunningMean:
    """The mean, variance and Monte Carlo error (by batch means) of draws that arrive in blocks."""

    def __init__(self, batch: int) -> None:
        self._batch, self._count, self._batches = batch, 0, 0
        self._origin: Any = None
        self._sums: Any = 0.0
        self._open: Any = None

    def add(self, block: Array) -> None:
        if self._origin is None:
            self._origin, self._open = block[0].copy(), block[:0]
        block = block - self._origin
        pending = np.concatenate([self._open, block]) if len(self._open) else block
        whole = len(pending) // self._batch
        means = pending[: whole * self._batch].reshape(whole, self._batch, *block.shape[1:]).mean(axis=1)
        self._sums = self._sums + np.array([block.sum(0), (block**2).sum(0), means.sum(0), (means**2).sum(0)])
        self._open, self._count, self._batches = (
            pending[whole * self._batch :],
            self._count + len(block),
            self._batches + whole,
        )

    @property
    def mean(self) -> Array:
        return self._origin + self._sums[0] / self._count

    @property
    def variance(self) -> Array:
        return np.maximum(self._sums[1] - self._sums[0] ** 2 / self._count, 0) / (self._count - 1)

    @property
    def mcse(self) -> Array:
        scatter = np.maximum(self._sums[3] - self._sums[2] ** 2 / self._batches, 0) / (self._batches - 1)
        return np.sqrt(scatter * self._batch / self._count)
