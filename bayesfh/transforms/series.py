"""Truncated power series: evaluating a family on one gives its exact derivatives of any order."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesfh.errors import BayesFHError
from bayesfh.runtime.arrays import Array


class Series:
    """The coefficients of f(x + t) in t, with the order along the first axis."""

    __array_ufunc__ = None

    def __init__(self, terms: Array) -> None:
        self.terms = terms

    @classmethod
    def variable(cls, x: Array, order: int) -> "Series":
        terms = np.zeros((order + 1, *np.shape(x)))
        terms[0], terms[1:2] = x, 1.0
        return cls(terms)

    def _lift(self, other: Any) -> Array:
        if isinstance(other, Series):
            return other.terms
        terms = np.zeros_like(self.terms)
        terms[0] = other
        return terms

    def __add__(self, other: Any) -> "Series":
        return Series(self.terms + self._lift(other))

    def __sub__(self, other: Any) -> "Series":
        return Series(self.terms - self._lift(other))

    def __rsub__(self, other: Any) -> "Series":
        return -self + other

    def __neg__(self) -> "Series":
        return Series(-self.terms)

    def __mul__(self, other: Any) -> "Series":
        if not isinstance(other, Series):
            return Series(self.terms * other)
        a, b = self.terms, other.terms  # Cauchy's product: term k is the sum of a_j b_(k-j)
        return Series(np.array([(a[: k + 1] * b[k::-1]).sum(0) for k in range(len(a))]))

    def __truediv__(self, other: Any) -> "Series":
        """Solve Cauchy's product for one term of the quotient after another."""
        divisor = self._lift(other)
        terms = np.zeros_like(self.terms)
        for k in range(len(terms)):
            terms[k] = (self.terms[k] - (terms[:k] * divisor[k:0:-1]).sum(0)) / divisor[0]
        return Series(terms)

    def __rtruediv__(self, other: Any) -> "Series":
        return Series(self._lift(other)) / self

    def __pow__(self, power: float) -> "Series":
        if power == round(power) and 0 < power <= 16:
            return self if power == 1 else self * self ** (power - 1)
        return (self.log() * power).exp()

    __radd__, __rmul__ = __add__, __mul__

    def _weighted(self) -> Array:
        """The terms of t·f′, which are k times those of f."""
        return (self.terms.T * np.arange(len(self.terms))).T

    def exp(self) -> "Series":
        """g = exp f has g′ = f′g, which gives each term from the earlier ones."""
        slopes = self._weighted()
        terms = np.zeros_like(self.terms)
        terms[0] = np.exp(self.terms[0])
        for k in range(1, len(terms)):
            terms[k] = (slopes[k:0:-1] * terms[:k]).sum(0) / k
        return Series(terms)

    def primitive(self, function: Callable[[Array], Array], derivative: "Series") -> "Series":
        """Return function(self), given the series of its derivative at self."""
        slopes = (Series(self._weighted()) * derivative).terms
        terms = (slopes.T / np.maximum(np.arange(len(slopes)), 1)).T
        terms[0] = function(self.terms[0])
        return Series(terms)

    def log(self) -> "Series":
        return self.primitive(np.log, 1 / self)


class SeriesOps:
    """The operations of `ops` on power series."""

    def __getattr__(self, name: str) -> Callable[..., Any]:
        def apply(x: Any, *others: Any) -> Any:
            if not isinstance(x, Series):
                return getattr(np, name)(x, *others)
            if name not in _RULES:
                raise BayesFHError(
                    f'The Taylor series cannot go through xp.{name}. Use back="exact".'
                )
            return _RULES[name](x, *others)

        return apply

    def ratio(self, function: str, lam: Any, x: Series) -> Series:
        lam = np.where(np.abs(lam) < 1e-100, 1e-100, lam)
        return getattr(self, function)(x * lam) / lam


def _turned(x: Series) -> Array:
    """The terms of exp(ix), whose real and imaginary parts are those of cos x and sin x."""
    return Series(x.terms * 1j).exp().terms


def _with_constant(x: Series, constant: Array) -> Series:
    """The same series with its first term replaced by one that has kept its digits."""
    x.terms[0] = constant
    return x


_RULES: dict[str, Callable[..., Any]] = {
    "exp": Series.exp,
    "log": Series.log,
    "expm1": lambda x: _with_constant(x.exp(), np.expm1(x.terms[0])),
    "log1p": lambda x: x.primitive(np.log1p, 1 / (1 + x)),
    "sqrt": lambda x: x**0.5,
    "power": lambda x, power: x**power,
    "sin": lambda x: Series(_turned(x).imag),
    "cos": lambda x: Series(_turned(x).real),
    "sinh": lambda x: _with_constant((x.exp() - (-x).exp()) / 2, np.sinh(x.terms[0])),
    "cosh": lambda x: (x.exp() + (-x).exp()) / 2,
    "tanh": lambda x: 1 - 2 / ((2 * x).exp() + 1),
    "arcsinh": lambda x: x.primitive(np.arcsinh, (1 + x * x) ** -0.5),
    "sign": lambda x: np.where(x.terms[0] < 0, -1.0, 1.0),
    "abs": lambda x: x * np.where(x.terms[0] < 0, -1.0, 1.0),
}
