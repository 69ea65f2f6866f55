"""What a family of transformations is."""

import copy
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np

from bayesfh.errors import BayesFHError, listing
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.ops import ops_for

type Bounds = Mapping[str, tuple[float, float]]

REAL_LINE = (-np.inf, np.inf)


class Transform:
    """An increasing transformation z = h(y) of the outcome, with inverse κ.

    To add a family, subclass this and write `h`, `kappa` and `log_slope` with the functions of `xp`,
    which stands for NumPy or PyTensor as needed. `xp.ratio("expm1", lam, x)` is expm1(λx)/λ, safe at
    λ = 0; "log1p", "sinh" and "arcsinh" work alike.

    Attributes
    ----------
    name : str
    domain : (float, float)
        The outcomes that h accepts; the ends belong to it only if `closed`.
    parameters : dict
        The shape parameters with their default bounds. The first is called "lam".
    """

    name: str = "custom"
    domain: tuple[float, float] = REAL_LINE
    closed: ClassVar[bool] = False
    parameters: ClassVar[Bounds] = {}

    _tails: ClassVar[str] = "clip"
    _eb_bounds: ClassVar[Bounds] = {}
    _positive_lam: ClassVar[bool] = False
    _kinks: ClassVar[tuple[float, ...]] = ()
    _linear: ClassVar[bool] = False

    def h(self, xp: Any, y: Any, *shape: Any, **named: Any) -> Any:
        """The transformation."""
        raise self._missing("h")

    def kappa(self, xp: Any, z: Any, *shape: Any, **named: Any) -> Any:
        """Its inverse, for z inside the range."""
        raise self._missing("kappa")

    def log_slope(self, xp: Any, y: Any, *shape: Any, **named: Any) -> Any:
        """The logarithm of h′(y)."""
        raise self._missing("log_slope")

    def forward(self, y: Any, *shape: Any, **named: Any) -> Any:
        """Return h(y), for arrays or PyTensor tensors. Parameters go by position or by name."""
        return self._call(self.h, y, shape, named)

    def inverse(self, z: Any, *shape: Any, **named: Any) -> Any:
        """Return κ(z), for z inside `range`."""
        return self._call(self.kappa, z, shape, named)

    def log_derivative(self, y: Any, *shape: Any, **named: Any) -> Any:
        """Return log h′(y)."""
        return self._call(self.log_slope, y, shape, named)

    def range(self, *shape: Any, **named: Any) -> tuple[Any, Any]:
        """Return the lowest and highest values that h takes."""
        with np.errstate(all="ignore"):
            low, high = (self.forward(end, *shape, **named) for end in self.domain)
        return np.where(low > -1e90, low, -np.inf), np.where(high < 1e90, high, np.inf)

    def __repr__(self) -> str:
        return f"<transformation {self.name!r}>"

    def _missing(self, method: str) -> BayesFHError:
        return BayesFHError(f"The transformation {self.name!r} needs a method {method}(self, xp, value, ...).")

    def _call(self, method: Any, value: Any, shape: tuple[Any, ...], named: dict[str, Any]) -> Any:
        named = dict(zip(self.parameters, shape, strict=False)) | named
        if named.keys() != self.parameters.keys() or len(shape) > len(self.parameters):
            needed = listing(self.parameters) or "no parameter"
            raise BayesFHError(f"The transformation {self.name!r} takes {needed}.")
        if isinstance(value, list | tuple | int | float):
            value = np.asarray(value, dtype=float)
        return method(ops_for(value, *named.values()), value, **named)

    def _bounds(self, y: Array, bayesian: bool) -> Bounds:
        """The default bounds of the parameters for these outcomes."""
        return self.parameters if bayesian else {**self.parameters, **self._eb_bounds}

    def _with_domain(self, low: float, high: float) -> Self:
        other = copy.copy(self)
        other.domain = (low, high)
        return other

    def _unit(self, y: Array) -> float:
        """For a power family, the geometric mean of what is raised to the power; otherwise 1."""
        return 1.0

    def _working(self, unit: Any) -> tuple["Transform", Any]:
        """A family w and a divisor d with h(y) = a·w(y/d) + b, where w keeps its digits at any size of y."""
        return self, unit

    def _affine(self, xp: Any, unit: float, *shape: Any, **named: Any) -> tuple[Any, Any]:
        """The a and b of `_working`."""
        return 1.0, 0.0

    def _overwrite(self, z: Array, *shape: Any, **named: Any) -> Array:
        """κ(z) strictly inside the range, free to reuse z's memory, which a census simulation gains from."""
        return np.asarray(self.inverse(z, *shape, **named))

    def _moments(self, mean: Array, sd: Array, *shape: Any, **named: Any) -> tuple[Array, Array] | None:
        """The mean and variance of κ(z) for normal z under the default tails, where they are closed."""
        return None

    def _growth(self, lowest_lam: float) -> float:
        """The power of z at which κ grows; infinite for exponential growth, the safe assumption."""
        return 0.0 if np.isfinite(self.domain).all() else np.inf
