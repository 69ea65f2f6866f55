"""The public interface of a transformation."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from bayesfh.errors import BayesFHError, listing
from bayesfh.transforms.ops import ops_for

type Bounds = Mapping[str, tuple[float, float]]

REAL_LINE = (-np.inf, np.inf)
POSITIVE = (0.0, np.inf)


class Transform:
    """An increasing transformation z = h(y) of the outcome, with inverse κ.

    To add a family, subclass this and write `h`, `kappa` and `log_slope` with the functions of
    `xp`, which stands for NumPy or PyTensor as needed. `xp.ratio("expm1", lam, x)` is
    expm1(λx)/λ, safe at λ = 0; "log1p", "sinh" and "arcsinh" work alike.

    Attributes
    ----------
    name : str
    domain : (float, float)
        The outcomes that h accepts; the ends belong to it only if `closed`.
    parameters : dict
        The shape parameters with their default bounds. The first is called "lam".

    Examples
    --------
    >>> class SquareRoot(bf.Transform):
    ...     name = "square root"
    ...     domain = (0, float("inf"))
    ...
    ...     def h(self, xp, y):
    ...         return xp.sqrt(y)
    ...
    ...     def kappa(self, xp, z):
    ...         return z**2
    ...
    ...     def log_slope(self, xp, y):
    ...         return -xp.log(4 * y) / 2
    >>> SquareRoot().forward([4, 9])
    array([2., 3.])
    """

    name: str = "custom"
    domain: tuple[float, float] = REAL_LINE
    closed: ClassVar[bool] = False
    parameters: ClassVar[Bounds] = {}

    def h(self, xp: Any, y: Any, *shape: Any, **named: Any) -> Any:
        """The transformation.

        Parameters
        ----------
        xp : namespace
            Has `exp`, `log` and the like, for whatever kind of array is given.
        y : array or tensor
            Outcomes.
        *shape : float, array or tensor
            The family's parameters, such as λ, in their order.
        **named : float, array or tensor
            The same by name.

        Returns
        -------
        array or tensor
            Of the arguments' kind, broadcast together.
        """
        raise self._missing("h")

    def kappa(self, xp: Any, z: Any, *shape: Any, **named: Any) -> Any:
        """Its inverse, for z inside the range.

        Parameters
        ----------
        xp : namespace
            Has `exp`, `log` and the like, for whatever kind of array is given.
        z : array or tensor
            Values on the transformed scale.
        *shape : float, array or tensor
            The family's parameters, such as λ, in their order.
        **named : float, array or tensor
            The same by name.

        Returns
        -------
        array or tensor
            Of the arguments' kind, broadcast together.
        """
        raise self._missing("kappa")

    def log_slope(self, xp: Any, y: Any, *shape: Any, **named: Any) -> Any:
        """The logarithm of h′(y).

        Parameters
        ----------
        xp : namespace
            Has `exp`, `log` and the like, for whatever kind of array is given.
        y : array or tensor
            Outcomes.
        *shape : float, array or tensor
            The family's parameters, such as λ, in their order.
        **named : float, array or tensor
            The same by name.

        Returns
        -------
        array or tensor
            Of the arguments' kind, broadcast together.
        """
        raise self._missing("log_slope")

    def forward(self, y: Any, *shape: Any, **named: Any) -> Any:
        """Return h(y), for arrays or PyTensor tensors. Parameters go by position or by name.

        Parameters
        ----------
        y : array or tensor
            Outcomes.
        *shape : float, array or tensor
            The family's parameters, such as λ, in their order.
        **named : float, array or tensor
            The same by name.

        Returns
        -------
        array or tensor
            Of the arguments' kind, broadcast together.
        """
        return self._call(self.h, y, shape, named)

    def inverse(self, z: Any, *shape: Any, **named: Any) -> Any:
        """Return κ(z), for z inside `range`.

        Parameters
        ----------
        z : array or tensor
            Values on the transformed scale.
        *shape : float, array or tensor
            The family's parameters, such as λ, in their order.
        **named : float, array or tensor
            The same by name.

        Returns
        -------
        array or tensor
            Of the arguments' kind, broadcast together.
        """
        return self._call(self.kappa, z, shape, named)

    def log_derivative(self, y: Any, *shape: Any, **named: Any) -> Any:
        """Return log h′(y).

        Parameters
        ----------
        y : array or tensor
            Outcomes.
        *shape : float, array or tensor
            The family's parameters, such as λ, in their order.
        **named : float, array or tensor
            The same by name.

        Returns
        -------
        array or tensor
            Of the arguments' kind, broadcast together.
        """
        return self._call(self.log_slope, y, shape, named)

    def range(self, *shape: Any, **named: Any) -> tuple[Any, Any]:
        """Return the lowest and highest values that h takes.

        Parameters
        ----------
        *shape : float, array or tensor
            The family's parameters, such as λ, in their order.
        **named : float, array or tensor
            The same by name.

        Returns
        -------
        tuple
            The two, which may be infinite.
        """
        with np.errstate(all="ignore"):
            low = self.forward(self.domain[0], *shape, **named)
            high = self.forward(self.domain[1], *shape, **named)
        # At λ = 0, `xp.ratio` divides by 1e-100, so an infinite end arrives as a huge number.
        return np.where(low > -1e90, low, -np.inf), np.where(high < 1e90, high, np.inf)

    def __repr__(self) -> str:
        return f"<transformation {self.name!r}>"

    def _missing(self, method: str) -> BayesFHError:
        return BayesFHError(
            f"The transformation {self.name!r} needs a method {method}(self, xp, value, ...)."
        )

    def _call(self, method: Any, value: Any, shape: tuple[Any, ...], named: dict[str, Any]) -> Any:
        named = dict(zip(self.parameters, shape, strict=False)) | named
        if named.keys() != self.parameters.keys() or len(shape) > len(self.parameters):
            needed = listing(self.parameters) or "no parameter"
            raise BayesFHError(f"The transformation {self.name!r} takes {needed}.")
        if isinstance(value, list | tuple | int | float):
            value = np.asarray(value, dtype=float)
        return method(ops_for(value, *named.values()), value, **named)
