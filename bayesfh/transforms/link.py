"""A family tied to one data set: its shift, unit, fixed parameters and rule for the tails."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesfh.errors import BayesFHError
from bayesfh.runtime.arrays import Array, Shape
from bayesfh.transforms.base import Bounds, Transform
from bayesfh.transforms.families import LogShift
from bayesfh.transforms.ops import ops_for

TAILS = ("fold", "clip", "renormalise", "drop")


@dataclass(frozen=True)
class Link:
    """The map between the outcome y and the working scale w, on which everything is computed.

    The working scale is the textbook one, except that power families act on y over `unit`, where they
    keep their digits. `textbook` gives the line from one to the other. Methods take the values of the
    parameters that are not `fixed`.

    `ceiling` is where outcomes are censored when κ has a pole, as Box-Cox has below λ = 0.
    """

    family: Transform
    fixed: Mapping[str, float] = field(default_factory=dict)
    shift: float = 0.0
    unit: float = 1.0
    tails: str = "clip"
    ceiling: float = np.inf

    @cached_property
    def _rescaled(self) -> tuple[Transform, Any]:
        return (self.family, 1.0) if self.unit == 1 else self.family._working(self.unit)

    @property
    def working(self) -> Transform:
        return self._rescaled[0]

    @property
    def _divisor(self) -> Any:
        return self._rescaled[1]

    @property
    def free(self) -> tuple[str, ...]:
        return tuple(name for name in self.family.parameters if name not in self.fixed)

    @property
    def is_linear(self) -> bool:
        return self.family._linear

    def fix(self, shape: Shape) -> "Link":
        return replace(self, fixed={**self.fixed, **{name: float(value) for name, value in shape.items()}})

    def values(self, shape: Shape | None) -> dict[str, Any]:
        return {**self.fixed, **(shape or {})}

    def forward(self, y: Any, shape: Shape | None = None) -> Any:
        return self.working.forward((y + self.shift) / self._divisor, **self.values(shape))

    def log_slope(self, y: Any, shape: Shape | None = None) -> Any:
        slope = self.working.log_derivative((y + self.shift) / self._divisor, **self.values(shape))
        return slope - ops_for(self._divisor).log(self._divisor)

    def kappa(self, w: Any, shape: Shape | None = None) -> Any:
        """The inverse, for w inside `range`."""
        y = self.working.inverse(w, **self.values(shape))
        if (self._divisor, self.shift) == (1, 0):
            return y
        return y * self._divisor - self.shift

    def overwrite(self, w: Array, shape: Shape) -> Array:
        """`kappa`, in w's own memory where the family can."""
        y = self.working._overwrite(w, **self.values(shape))
        if self._divisor != 1:
            y *= float(self._divisor)
        if self.shift:
            y -= float(self.shift)
        return y

    def textbook(self, shape: Shape | None = None) -> tuple[Any, Any]:
        """Return a and b such that the textbook value is a·w + b."""
        if self.unit == 1:
            return 1.0, 0.0
        values = self.values(shape)
        return self.family._affine(ops_for(self.unit, *values.values()), self.unit, **values)

    def outcome_range(self, shape: Shape | None = None) -> tuple[float, float]:
        """The lowest and highest outcomes that κ can give."""
        if isinstance(self.family, LogShift):
            return -float(np.max(self.values(shape).get("lam", np.inf))), np.inf
        return self.family.domain[0] - self.shift, self.family.domain[1] - self.shift

    def feasible(self, bounds: Bounds, y: Array) -> Bounds:
        """The bounds of the free parameters, narrowed so that other outcomes `y` stay inside the domain."""
        if not isinstance(self.family, LogShift) or not bounds or bounds["lam"][0] + y.min() > 0:
            return bounds
        return self.family._bounds(y, bayesian=False)

    def range(self, shape: Shape | None = None) -> tuple[Array, Array]:
        """The working values that stand for an outcome; a pole is cut off at the ceiling."""
        values = self.values(shape)
        ends = list(self.working.range(**values))
        for side, sign in enumerate((-1, 1)):
            if np.isinf(self.family.domain[side]) and np.isfinite(self.ceiling) and np.isfinite(ends[side]).any():
                at_ceiling = self.working.forward(sign * self.ceiling / self._divisor, **values)
                ends[side] = np.where(np.isfinite(ends[side]), at_ceiling, ends[side])
        return ends[0], ends[1]

    def has_pole(self, shape: Shape | None = None) -> bool:
        ends = self.working.range(**self.values(shape))
        return any(np.isinf(y) and np.isfinite(w).any() for y, w in zip(self.family.domain, ends, strict=True))

    def inverse(self, w: Array, shape: Shape | None = None, ends: tuple[Array, Array] | None = None) -> Array:
        """The inverse on the whole line, by the rule for the tails. `ends` saves computing `range` again."""
        low, high = ends or self.range(shape)
        if not (np.isfinite(low).any() or np.isfinite(high).any()):
            return self.kappa(w, shape)
        if self.tails == "fold":
            return self.kappa(_fold(w, low, high), shape)
        y = self.kappa(np.clip(w, low, high), shape)
        return np.where((w < low) | (w > high), 0.0, y) if self.tails == "drop" else y

    __call__ = inverse

    def observable(self, w: Array) -> Array:
        """Outcomes for a bootstrap sample, which must lie inside the domain as the real one did.

        Values past the range are reflected. NaN, for an area without a sample, stays NaN.
        """
        y = self.kappa(_fold(w, *self.range()))
        with np.errstate(divide="ignore", invalid="ignore"):
            if (np.isfinite(w) & ~np.isfinite(self.log_slope(y))).any():
                raise BayesFHError(
                    "The fitted model is so uncertain that bootstrap outcomes land on the edge of the transformation's "
                    "domain. Check the data for extreme values, fix λ with lam=, or choose another mse=."
                )
        return y

    def image(self, low: Array, high: Array, shape: Shape | None = None) -> tuple[Array, Array]:
        """The lowest and highest outcomes over intervals of the working scale."""
        ends = self.range(shape)
        points = [np.clip(low, *ends), np.clip(high, *ends)]
        if self.tails == "fold":  # an interval that lies mostly outside the range reaches back into it
            points += [_fold(low, *ends), _fold(high, *ends)]
        return self.kappa(np.min(points, axis=0), shape), self.kappa(np.max(points, axis=0), shape)

    def describe(self) -> str:
        """The family's name with whatever is fixed."""
        details = [f"{name} = {value:.4g}" for name, value in self.fixed.items()]
        if self.shift:
            details.append(f"shift = {self.shift:.6g}")
        if self.family.domain != type(self.family).domain:
            details.append("bounds {:g} to {:g}".format(*self.family.domain))
        return self.family.name + (f" ({', '.join(details)})" if details else "")


def _fold(w: Array, low: Array, high: Array) -> Array:
    """Reflect values at the ends of the range until they lie inside it."""
    if np.isfinite(low).all() and np.isfinite(high).all():
        width = high - low
        return np.where((w < low) | (w > high), high - np.abs((w - low) % (2 * width) - width), w)
    return np.clip(np.where(w < low, 2 * low - w, np.where(w > high, 2 * high - w, w)), low, high)
