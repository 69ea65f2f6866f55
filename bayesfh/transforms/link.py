"""A family tied to one data set: its shift, unit, fixed parameters and rule for the tails."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesfh.choices import Tails
from bayesfh.runtime.arrays import Array, Shape
from bayesfh.transforms.family import Family
from bayesfh.transforms.ops import ops_for


@dataclass(frozen=True)
class Link:
    """The map between the outcome y and the working scale w, on which everything is computed.

    The working scale is the textbook one, except that power families act on y over `unit`, where
    they keep their digits. `textbook` gives the line from one to the other. A method's `shape`
    holds the values of the parameters that are not `fixed`.

    `ceiling` is where outcomes are censored when κ has a pole, as Box-Cox has below λ = 0.
    """

    family: Family
    fixed: Mapping[str, float] = field(default_factory=dict)
    shift: float = 0.0
    unit: float = 1.0
    tails: Tails = "clip"
    ceiling: float = np.inf

    @cached_property
    def _rescaled(self) -> tuple[Family, Any]:
        if self.unit == 1:
            return self.family, 1.0
        return self.family.in_unit(self.unit)

    @property
    def working(self) -> Family:
        """The family that gives w from the shifted and divided outcome."""
        return self._rescaled[0]

    @property
    def _divisor(self) -> Any:
        return self._rescaled[1]

    @property
    def free(self) -> tuple[str, ...]:
        """The names of the parameters that are random or estimated."""
        return tuple(name for name in self.family.parameters if name not in self.fixed)

    @property
    def is_linear(self) -> bool:
        return self.family.is_linear

    def fix(self, shape: Shape) -> "Link":
        """The same link with more parameters fixed."""
        values = {name: float(value) for name, value in shape.items()}
        return replace(self, fixed={**self.fixed, **values})

    def values(self, shape: Shape | None) -> dict[str, Any]:
        """All of the family's parameters."""
        return {**self.fixed, **(shape or {})}

    def forward(self, y: Any, shape: Shape | None = None) -> Any:
        """w = h(y)."""
        return self.working.forward((y + self.shift) / self._divisor, **self.values(shape))

    def log_slope(self, y: Any, shape: Shape | None = None) -> Any:
        """log dw/dy."""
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
        y = self.working.inverse_in_place(w, **self.values(shape))
        if self._divisor != 1:
            y *= float(self._divisor)
        if self.shift:
            y -= float(self.shift)
        return y

    def textbook(self, shape: Shape | None = None) -> tuple[Any, Any]:
        """The slope a and intercept b for which the textbook value is a·w + b."""
        if self.unit == 1:
            return 1.0, 0.0
        values = self.values(shape)
        xp = ops_for(self.unit, *values.values())
        return self.family.textbook_line(xp, self.unit, **values)

    def textbook_zero(self, shape: Shape | None = None) -> Any:
        """The w at which the textbook value is 0. A design without a constant starts there."""
        slope, intercept = self.textbook(shape)
        return -intercept / slope

    def outcome_range(self, shape: Shape | None = None) -> tuple[float, float]:
        """The lowest and highest outcomes that κ can give."""
        low, high = self.family.outcome_range(self.values(shape))
        return low - self.shift, high - self.shift

    def range(self, shape: Shape | None = None) -> tuple[Array, Array]:
        """The working values that stand for an outcome; a pole is cut off at the ceiling."""
        values = self.values(shape)
        ends = list(self.working.range(**values))
        for side, sign in enumerate((-1, 1)):
            is_pole = np.isinf(self.family.domain[side]) & np.isfinite(ends[side])
            if np.isfinite(self.ceiling) and is_pole.any():
                at_ceiling = self.working.forward(sign * self.ceiling / self._divisor, **values)
                ends[side] = np.where(is_pole, at_ceiling, ends[side])
        return ends[0], ends[1]

    def has_pole(self, shape: Shape | None = None) -> bool:
        """Whether κ reaches infinity at a finite w."""
        ends = self.working.range(**self.values(shape))
        pairs = zip(self.family.domain, ends, strict=True)
        return any(np.isinf(y) and np.isfinite(w).any() for y, w in pairs)

    def inverse(
        self, w: Array, shape: Shape | None = None, ends: tuple[Array, Array] | None = None
    ) -> Array:
        """The inverse on the whole line, by the rule for the tails. `ends` is `range`, if known."""
        low, high = ends or self.range(shape)
        if not (np.isfinite(low).any() or np.isfinite(high).any()):
            return self.kappa(w, shape)
        if self.tails == "fold":
            return self.kappa(_fold(w, low, high), shape)
        y = self.kappa(np.clip(w, low, high), shape)
        if self.tails == "drop":
            return np.where((w < low) | (w > high), 0.0, y)
        return y

    __call__ = inverse

    def observable(self, w: Array, real: Array) -> tuple[Array, bool]:
        """Outcomes for a bootstrap sample, which must lie inside the domain as the `real` one did.

        Values past the range are reflected. One that then rounds to the domain's very edge is moved
        to the most extreme of the other outcomes, real or simulated, and the flag says whether any
        was. NaN, for an area without a sample, stays NaN.
        """
        y = self.kappa(_fold(w, *self.range()))
        with np.errstate(divide="ignore", invalid="ignore"):
            on_edge = np.isfinite(w) & ~np.isfinite(self.log_slope(y))
        if not on_edge.any():
            return y, False
        inner = np.r_[y[~on_edge], real]
        nearest = np.where(y > np.nanmedian(inner), np.nanmax(inner), np.nanmin(inner))
        return np.where(on_edge, nearest, y), True

    def image(self, low: Array, high: Array, shape: Shape | None = None) -> tuple[Array, Array]:
        """The lowest and highest outcomes over intervals of the working scale."""
        ends = self.range(shape)
        points = [np.clip(low, *ends), np.clip(high, *ends)]
        if self.tails == "fold":
            # An interval that lies mostly outside the range reaches back into it.
            points += [_fold(low, *ends), _fold(high, *ends)]
        lowest = self.kappa(np.min(points, axis=0), shape)
        highest = self.kappa(np.max(points, axis=0), shape)
        return lowest, highest

    def describe(self) -> str:
        """The family's name with whatever is fixed."""
        details = [f"{name} = {value:.4g}" for name, value in self.fixed.items()]
        if self.shift:
            details.append(f"shift = {self.shift:.6g}")
        if self.family.is_bounded and self.family.domain != (0, 1):
            details.append("bounds {:g} to {:g}".format(*self.family.domain))
        if not details:
            return self.family.name
        return f"{self.family.name} ({', '.join(details)})"


def _fold(w: Array, low: Array, high: Array) -> Array:
    """Reflect values at the ends of the range until they lie inside it."""
    if np.isfinite(low).all() and np.isfinite(high).all():
        width = high - low
        zigzag = high - np.abs((w - low) % (2 * width) - width)
        return np.where((w < low) | (w > high), zigzag, w)
    reflected = np.where(w > high, 2 * high - w, w)
    reflected = np.where(w < low, 2 * low - w, reflected)
    return np.clip(reflected, low, high)
