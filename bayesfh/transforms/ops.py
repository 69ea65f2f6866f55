"""The operations in which a family is written once, for arrays, tensors and power series."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesfh.transforms.series import Series, SeriesOps

# f(u)/u = 1 + c1 u + c2 u² + c3 u³ + c4 u⁴ + ...
_RATIO_SERIES = {
    "expm1": (1 / 2, 1 / 6, 1 / 24, 1 / 120),
    "log1p": (-1 / 2, 1 / 3, -1 / 4, 1 / 5),
    "sinh": (0.0, 1 / 6, 0.0, 1 / 120),
    "arcsinh": (0.0, -1 / 6, 0.0, 3 / 40),
}


class _NumPyOps:
    def __getattr__(self, name: str) -> Callable[..., Any]:
        return getattr(np, name)

    def ratio(self, function: str, lam: Any, x: Any) -> Any:
        """Return f(λx)/λ, which is x at λ = 0, for f among expm1, log1p, sinh and arcsinh."""
        lam = np.where(np.abs(lam) < 1e-100, 1e-100, lam)
        with np.errstate(divide="ignore"):
            product = lam * x
            if (
                function == "log1p"
            ):  # at the bound itself, rounding can leave the product just below -1
                product = np.maximum(product, -1.0)
            return getattr(np, function)(product) / lam


class _TensorOps:
    def __init__(self, tensor: Any) -> None:
        self._tensor = tensor

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return getattr(self._tensor, name)

    def ratio(self, function: str, lam: Any, x: Any) -> Any:
        """The same ratio, by a series near 0 so that the gradient is finite and accurate there."""
        product = lam * x
        small = self.abs(product) < 1e-3
        safe = self.where(small, 0.5, product)
        c1, c2, c3, c4 = _RATIO_SERIES[function]
        series = 1 + product * (c1 + product * (c2 + product * (c3 + product * c4)))
        return x * self.where(small, series, getattr(self, function)(safe) / safe)


NUMPY: Any = _NumPyOps()


def ops_for(*values: Any) -> Any:
    """Return the operations that suit these values: PyTensor's only if one is a tensor."""
    for value in values:
        if isinstance(value, Series):
            return SeriesOps()
        if type(value).__module__.startswith("pytensor"):
            from importlib import import_module

            return _TensorOps(import_module("pytensor.tensor"))
    return NUMPY


def normal_log_density(deviation: Any, variance: Any) -> Any:
    """The log density of N(0, variance), for arrays or tensors."""
    xp = ops_for(deviation, variance)
    return -(deviation**2 / variance + xp.log(2 * np.pi * variance)) / 2
