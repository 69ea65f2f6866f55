"""What the library knows of a transformation beyond h, κ and h′."""

from typing import Any, ClassVar

import numpy as np

from bayesfh.choices import Tails
from bayesfh.errors import BayesFHError
from bayesfh.runtime.arrays import Array, Shape
from bayesfh.transforms.base import Bounds, Transform


class Family(Transform):
    """A transformation with the hooks through which the library asks about it.

    Each default is right for any increasing h, so a family overrides only what it can improve.

    Attributes
    ----------
    eb_bounds : the bounds of the parameters for empirical Bayes, where they differ.
    kinks : the values of z inside the range at which κ is not smooth.
    is_bounded : whether it is a family of proportions, whose limits `bounds=` sets.
    is_logarithm, is_arcsine : whether the closed forms for log(y + c), or for asin √p, hold.
    lam_is_shift : whether λ is added to the outcome, so that `shift=` means `lam=`.
    is_singular_at_zero : whether h′(0) is 0 or infinite although 0 is inside the domain.
    """

    default_tails: ClassVar[Tails] = "clip"
    eb_bounds: ClassVar[Bounds] = {}
    kinks: ClassVar[tuple[float, ...]] = ()
    needs_positive_lam: ClassVar[bool] = False
    is_linear: ClassVar[bool] = False
    is_bounded: ClassVar[bool] = False
    is_logarithm: ClassVar[bool] = False
    is_arcsine: ClassVar[bool] = False
    lam_is_shift: ClassVar[bool] = False
    is_singular_at_zero: ClassVar[bool] = False

    @property
    def is_built_in(self) -> bool:
        return type(self).__module__.startswith("bayesfh.transforms.families.")

    def between(self, low: float, high: float) -> "Family":
        """The same family for outcomes between other limits."""
        raise BayesFHError(
            f'bounds= does not apply to {self.name!r}. Use "bounded-logit" or '
            '"bounded-box-cox", or leave it out.'
        )

    def default_bounds(self, y: Array, bayesian: bool) -> Bounds:
        """The default bounds of the parameters for these outcomes."""
        return self.parameters if bayesian else {**self.parameters, **self.eb_bounds}

    def feasible_bounds(self, bounds: Bounds, y: Array) -> Bounds:
        """The bounds, changed if need be so that other outcomes stay inside the domain."""
        return bounds

    def outcome_range(self, shape: Shape) -> tuple[float, float]:
        """The lowest and highest values of κ, over all the given parameters."""
        return self.domain

    def natural_unit(self, y: Array) -> float:
        """For a power family, the geometric mean of what is raised to the power; otherwise 1."""
        return 1.0

    def in_unit(self, unit: Any) -> tuple["Family", Any]:
        """A family w and a divisor d with h(y) = a·w(y/d) + b, where w keeps its digits."""
        return self, unit

    def textbook_line(self, xp: Any, unit: float, *shape: Any, **named: Any) -> tuple[Any, Any]:
        """The a and b of `in_unit`."""
        return 1.0, 0.0

    def inverse_in_place(self, z: Array, *shape: Any, **named: Any) -> Array:
        """κ(z) strictly inside the range. It may reuse z's memory, which speeds up a census."""
        return np.asarray(self.inverse(z, *shape, **named))

    def normal_moments(
        self, mean: Array, sd: Array, *shape: Any, **named: Any
    ) -> tuple[Array, Array] | None:
        """The mean and variance of κ(z) for normal z under the default tails, if closed."""
        return None

    def growth(self, lowest_lam: float) -> float:
        """The power of z at which κ grows. Infinite means exponentially, the safe assumption."""
        return 0.0 if np.isfinite(self.domain).all() else np.inf


class PowerLike(Family):
    """A family whose h grows as y^λ, so that κ grows as z^(1/λ)."""

    def growth(self, lowest_lam: float) -> float:
        return 1 / lowest_lam if lowest_lam > 0 else np.inf


class ScaleFree(PowerLike):
    """A power family for which a change of unit only moves and stretches z."""

    def natural_unit(self, y: Array) -> float:
        return float(np.exp(np.log(np.abs(y)).mean()))


class UserFamily(Family):
    """A user's `Transform`, with the default for every hook."""

    def __init__(self, transform: Transform) -> None:
        self._transform = transform
        self.name = transform.name
        self.domain = transform.domain
        self.closed = transform.closed  # type: ignore[misc]
        self.parameters = transform.parameters  # type: ignore[misc]

    def forward(self, y: Any, *shape: Any, **named: Any) -> Any:
        return self._transform.forward(y, *shape, **named)

    def inverse(self, z: Any, *shape: Any, **named: Any) -> Any:
        return self._transform.inverse(z, *shape, **named)

    def log_derivative(self, y: Any, *shape: Any, **named: Any) -> Any:
        return self._transform.log_derivative(y, *shape, **named)

    def range(self, *shape: Any, **named: Any) -> tuple[Any, Any]:
        return self._transform.range(*shape, **named)
