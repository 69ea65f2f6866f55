# mypy: disable-error-code="override"
"""The families for outcomes without an upper bound.

Sources: Priam (2024) Table 1, Li et al. (2017) section 2.1, Rojas-Perilla et al. (2017) section 4.2.
"""

from typing import Any, ClassVar

import numpy as np

from bayesfh.runtime.arrays import Array
from bayesfh.transforms.base import Bounds, Transform

_POSITIVE = (0.0, np.inf)


def _lognormal(mean: Array, sd: Array) -> tuple[Array, Array]:
    expected = np.exp(mean + sd**2 / 2)
    return expected, expected**2 * np.expm1(sd**2)


class _PowerGrowth(Transform):
    def _growth(self, lowest_lam: float) -> float:
        return 1 / lowest_lam if lowest_lam > 0 else np.inf


class _ScaleFree(_PowerGrowth):
    def _unit(self, y: Array) -> float:
        return float(np.exp(np.log(np.abs(y)).mean()))


class Identity(Transform):
    """z = y."""

    name = "identity"
    _linear = True

    def h(self, xp: Any, y: Any) -> Any:
        return y

    def kappa(self, xp: Any, z: Any) -> Any:
        return z

    def log_slope(self, xp: Any, y: Any) -> Any:
        return 0.0 * y

    def _moments(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        return mean, sd**2

    def _growth(self, lowest_lam: float) -> float:
        return 1.0


class Log(Transform):
    """z = log y."""

    name = "log"
    domain = _POSITIVE

    def h(self, xp: Any, y: Any) -> Any:
        return xp.log(y)

    def kappa(self, xp: Any, z: Any) -> Any:
        return xp.exp(z)

    def log_slope(self, xp: Any, y: Any) -> Any:
        return -xp.log(y)

    def _overwrite(self, z: Array) -> Array:
        return np.exp(z, out=z)

    def _moments(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        return _lognormal(mean, sd)


class LogShift(Transform):
    """z = log(y + λ), for y above -λ. The default bounds of λ come from the sample."""

    name = "log-shift"
    parameters: ClassVar[Bounds] = {"lam": _POSITIVE}

    def h(self, xp: Any, y: Any, lam: Any) -> Any:
        return xp.log(y + lam)

    def kappa(self, xp: Any, z: Any, lam: Any) -> Any:
        return xp.exp(z) - lam

    def log_slope(self, xp: Any, y: Any, lam: Any) -> Any:
        return -xp.log(y + lam)

    def _bounds(self, y: Array, bayesian: bool) -> Bounds:
        low, half_range = (0.0 if y.min() > 0 else 1 - y.min()), np.ptp(y) / 2
        return {"lam": (low, half_range if half_range > 2 * low else low + half_range)}

    def _moments(self, mean: Array, sd: Array, lam: Any) -> tuple[Array, Array]:
        expected, variance = _lognormal(mean, sd)
        return expected - lam, variance


class BoxCox(_ScaleFree):
    """z = (y^λ - 1)/λ. Below λ = 0, κ has a pole, so the posterior's default bounds leave that out."""

    name = "box-cox"
    domain = _POSITIVE
    parameters: ClassVar[Bounds] = {"lam": (0.0, 2.0)}
    _eb_bounds: ClassVar[Bounds] = {"lam": (-1.0, 2.0)}

    def h(self, xp: Any, y: Any, lam: Any) -> Any:
        return xp.ratio("expm1", lam, xp.log(y))

    def kappa(self, xp: Any, z: Any, lam: Any) -> Any:
        return xp.exp(xp.ratio("log1p", lam, z))

    def log_slope(self, xp: Any, y: Any, lam: Any) -> Any:
        return (lam - 1) * xp.log(y)

    def _overwrite(self, z: Array, lam: Any) -> Array:
        lam = np.where(np.abs(lam) < 1e-20, 1e-20, lam).astype(z.dtype)
        z *= lam
        np.log1p(z, out=z)
        z *= 1 / lam
        return np.exp(z, out=z)

    def _affine(self, xp: Any, unit: float, lam: Any) -> tuple[Any, Any]:
        return xp.exp(lam * xp.log(unit)), self.h(xp, unit, lam)


class Power(_ScaleFree):
    """z = y^λ, for λ above 0."""

    name = "power"
    domain = _POSITIVE
    parameters: ClassVar[Bounds] = {"lam": (0.01, 2.0)}
    _positive_lam = True

    def h(self, xp: Any, y: Any, lam: Any) -> Any:
        return y**lam

    def kappa(self, xp: Any, z: Any, lam: Any) -> Any:
        return z ** (1 / lam)

    def log_slope(self, xp: Any, y: Any, lam: Any) -> Any:
        return xp.log(lam) + (lam - 1) * xp.log(y)

    def _working(self, unit: Any) -> tuple[Transform, Any]:
        return BoxCox(), unit

    def _affine(self, xp: Any, unit: float, lam: Any) -> tuple[Any, Any]:
        return lam * unit**lam, unit**lam


class Dual(_PowerGrowth):
    """z = (y^λ - y^-λ)/(2λ), Yang's dual power, whose range is the whole line."""

    name = "dual"
    domain = _POSITIVE
    parameters: ClassVar[Bounds] = {"lam": (0.0, 2.0)}

    def h(self, xp: Any, y: Any, lam: Any) -> Any:
        return xp.ratio("sinh", lam, xp.log(y))

    def kappa(self, xp: Any, z: Any, lam: Any) -> Any:
        return xp.exp(xp.ratio("arcsinh", lam, z))

    def log_slope(self, xp: Any, y: Any, lam: Any) -> Any:
        return xp.log(xp.cosh(lam * xp.log(y))) - xp.log(y)


class SignedPower(_ScaleFree):
    """z = sign(y) |y|^λ, Li et al.'s equation 3."""

    name = "signed-power"
    parameters: ClassVar[Bounds] = {"lam": (0.05, 2.0)}
    _eb_bounds: ClassVar[Bounds] = {"lam": (0.01, 3.0)}
    _positive_lam = True
    _kinks = (0.0,)

    def h(self, xp: Any, y: Any, lam: Any) -> Any:
        return xp.sign(y) * xp.abs(y) ** lam

    def kappa(self, xp: Any, z: Any, lam: Any) -> Any:
        return xp.sign(z) * xp.abs(z) ** (1 / lam)

    def log_slope(self, xp: Any, y: Any, lam: Any) -> Any:
        return xp.log(lam) + (lam - 1) * xp.log(xp.abs(y))

    def _affine(self, xp: Any, unit: float, lam: Any) -> tuple[Any, Any]:
        return unit**lam, 0.0


class Modulus(_PowerGrowth):
    """z = sign(y) ((|y| + 1)^λ - 1)/λ, John and Draper's modulus."""

    name = "modulus"
    parameters: ClassVar[Bounds] = {"lam": (0.0, 2.0)}
    _kinks = (0.0,)

    def h(self, xp: Any, y: Any, lam: Any) -> Any:
        return xp.sign(y) * xp.ratio("expm1", lam, xp.log1p(xp.abs(y)))

    def kappa(self, xp: Any, z: Any, lam: Any) -> Any:
        return xp.sign(z) * xp.expm1(xp.ratio("log1p", lam, xp.abs(z)))

    def log_slope(self, xp: Any, y: Any, lam: Any) -> Any:
        return (lam - 1) * xp.log1p(xp.abs(y))


class SinhArcsinh(_PowerGrowth):
    """z = sinh(λ asinh(y) - skew); Priam calls the parameters s2 and s1."""

    name = "sinh-arcsinh"
    parameters: ClassVar[Bounds] = {"lam": (0.1, 2.0), "skew": (-2.0, 2.0)}
    _positive_lam = True

    def h(self, xp: Any, y: Any, lam: Any, skew: Any) -> Any:
        return xp.sinh(lam * xp.arcsinh(y) - skew)

    def kappa(self, xp: Any, z: Any, lam: Any, skew: Any) -> Any:
        return xp.sinh((xp.arcsinh(z) + skew) / lam)

    def log_slope(self, xp: Any, y: Any, lam: Any, skew: Any) -> Any:
        return xp.log(lam * xp.cosh(lam * xp.arcsinh(y) - skew)) - xp.log1p(y * y) / 2


class AsinhExp(Transform):
    """z = log(y + √(y² + ρ)) with ρ = tanh(λ²/4).

    The inverse is (e^z - ρ e^-z)/2. Priam prints it with a plus sign, which does not invert h.
    """

    name = "asinh-exp"
    parameters: ClassVar[Bounds] = {"lam": (0.01, 4.0)}

    @staticmethod
    def _root(xp: Any, lam: Any) -> Any:
        return xp.sqrt(xp.tanh(lam * lam / 4) + 1e-60)

    def h(self, xp: Any, y: Any, lam: Any) -> Any:
        root = self._root(xp, lam)
        return xp.arcsinh(y / root) + xp.log(root)

    def kappa(self, xp: Any, z: Any, lam: Any) -> Any:
        root = self._root(xp, lam)
        return root * xp.sinh(z - xp.log(root))

    def log_slope(self, xp: Any, y: Any, lam: Any) -> Any:
        return -xp.log(y * y + self._root(xp, lam) ** 2) / 2

    def _moments(self, mean: Array, sd: Array, lam: Any) -> tuple[Array, Array]:
        expected = self.kappa(np, mean, lam) * np.exp(sd**2 / 2)
        spread = self._root(np, lam) ** 2 * np.expm1(2 * sd**2) / 2
        return expected, expected**2 * np.expm1(sd**2) + spread
