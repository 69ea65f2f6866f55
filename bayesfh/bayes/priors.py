"""The priors: the defaults, the flat ones, and the user's own."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesfh.errors import BayesFHError, check_choice, warn
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.base import Bounds
from bayesfh.transforms.ops import ops_for

PRESETS = ("default", "flat", "half-normal")
SCALE_LIMIT = 3.0
"""Where the default priors of σ_u and σ_e end, in standard deviations of the normalised outcome."""

_TEXT = {
    "rayleigh": "density ∝ σ exp(-σ²/2s²) up to 3s, where s is the outcome's spread on the normalised scale",
    "half-normal": "half-normal with scale s up to 3s, where s is the outcome's spread on the normalised scale",
    "log-uniform": "density ∝ 1/σ up to 3s",
    "flat variance": "flat on the variance",
    "flat ratio": "density ∝ 1/σ³, which makes σ_u²/σ_e² flat",
}


@dataclass(frozen=True)
class Prior:
    """A density on (low, high) for one parameter of the normalised scale.

    A user's `distribution` is that of the parameter times `factor`.
    """

    kind: str
    low: float = -np.inf
    high: float = np.inf
    distribution: Any = None
    factor: float = 1.0

    def log_density(self, value: Any) -> Any:
        """Up to a constant, for arrays or tensors."""
        xp = ops_for(value)
        if self.distribution is not None:
            if isinstance(value, np.ndarray):
                return self._compiled(value.ravel() * self.factor).reshape(value.shape)
            import pymc as pm

            return pm.logp(self.distribution, value * self.factor)
        if self.kind in ("rayleigh", "half-normal"):
            return (xp.log(value) if self.kind == "rayleigh" else 0) - value**2 / 2
        power = {"flat variance": 1, "log-uniform": -1, "flat ratio": -3}.get(self.kind)
        return xp.zeros_like(value) if power is None else power * xp.log(value)

    @cached_property
    def _compiled(self) -> Any:
        import pymc as pm
        import pytensor

        value = pytensor.tensor.vector()
        function = pytensor.function([value], pm.logp(self.distribution, value))
        return np.errstate(all="ignore")(lambda values: function(values))

    def on_support(self, name: str) -> "Prior":
        """Narrow the limits to where a user's density is positive, so that no engine meets a wall."""
        reach = self.high if np.isfinite(self.high) else 1e12
        points = np.unique(
            np.r_[np.linspace(self.low, reach, 2001), self.low + (reach - self.low) * np.geomspace(1e-24, 1, 4001)]
        )
        inside = np.flatnonzero(self.log_density(points[1:-1]) > -np.inf) + 1
        if not len(inside):
            raise BayesFHError(
                f"The prior of {name!r} has no mass between {self.low:g} and {self.high:g}. Change it or lam_bounds=."
            )

        def edge(within: float, without: float) -> float:
            for _ in range(60):
                middle = (within + without) / 2
                within, without = (
                    (middle, without) if self.log_density(np.array([middle]))[0] > -np.inf else (within, middle)
                )
            return within

        first, last = inside[0], inside[-1]
        low = self.low if first == 1 else edge(points[first], points[first - 1])
        return replace(
            self, low=low, high=self.high if last == len(points) - 2 else edge(points[last], points[last + 1])
        )

    def describe(self) -> str:
        if self.kind in _TEXT:
            return _TEXT[self.kind]
        limits = (
            f" on [{self.low:.4g}, {self.high:.4g}]"
            if self.kind.startswith("uniform") or self.kind == "own shape"
            else ""
        )
        if self.distribution is None:
            return self.kind + limits
        from pymc.printing import str_for_dist

        scale = {"own textbook": ", on the transformed scale", "own normalised": ", on the normalised scale"}
        return (
            str_for_dist(self.distribution, formatting="plain").split("~")[-1].strip()
            + limits
            + scale.get(self.kind, "")
        )


type Priors = dict[str, Prior]


def resolve(given: Any, scales: tuple[str, ...], bounds: Bounds, factor: float, notes: list[str]) -> Priors:
    """Return a prior for β, each scale and each free shape parameter.

    A user's priors for β and the scales act on the textbook scale, `factor` times the normalised one. With a
    random shape that scale has no fixed unit, so they then act on the normalised scale.
    """
    own = dict(given) if isinstance(given, Mapping) else {}
    if not isinstance(given, Mapping):
        check_choice("priors", given, PRESETS)
    if given == "flat":
        known = {"sigma_u": Prior("flat variance", 0), "sigma_e": Prior("flat ratio", 0)}
    else:
        known = {
            "sigma_u": Prior("half-normal" if given == "half-normal" else "rayleigh", 0, SCALE_LIMIT),
            "sigma_e": Prior("log-uniform", 0, SCALE_LIMIT),
        }
    priors = {"beta": Prior("flat"), **{name: known[name] for name in scales}}
    priors |= {name: Prior("uniform", *ends) for name, ends in bounds.items()}
    for name, distribution in own.items():
        check_choice("priors key", name, priors)
        _check_distribution(name, distribution)
        if name in bounds:
            priors[name] = Prior("own shape", *bounds[name], distribution).on_support(name)
            _note_cut(name, priors[name], notes)
        else:
            kind, factor = ("own normalised", 1.0) if bounds else ("own textbook", factor)
            prior = Prior(kind, -np.inf if name == "beta" else 0, np.inf, distribution, factor)
            priors[name] = prior if name == "beta" else prior.on_support(name)
    return priors


def _check_distribution(name: str, distribution: Any) -> None:
    is_tensor = type(distribution).__module__.startswith("pytensor") and distribution.owner is not None
    if not is_tensor or (name != "beta" and distribution.ndim):
        raise BayesFHError(
            f"The prior of {name!r} must be one unnamed PyMC distribution, such as pm.HalfNormal.dist(1)."
        )


def _note_cut(name: str, prior: Prior, notes: list[str]) -> None:
    edges = np.linspace(prior.low, prior.high, 4001)
    mass = np.exp(prior.log_density((edges[1:] + edges[:-1]) / 2)).sum() * (edges[1] - edges[0])
    if mass < 0.95:
        notes.append(
            warn(
                f"Only {mass:.0%} of the prior of {name!r} lies within its bounds, {prior.low:g} to {prior.high:g}; "
                "the rest is cut off. Widen lam_bounds= to keep it."
            )
        )


def finite_moments(prior: Prior, growth: float, spread: float, freedom: int) -> float:
    """The order below which E|κ(σ·t)|^order is finite, for normal t and σ from its posterior.

    The likelihood falls as σ to the power -`freedom`. Only a prior with a normal tail or a bound can
    overcome the exp(σ²/2) of an exponential κ.
    """
    if np.isfinite(prior.high) or growth == 0:
        return np.inf
    far: Array = np.array([1e4, 2e4])
    drop = -np.diff(np.maximum(prior.log_density(far), [-1e290, -1e300]))[0]
    if np.isinf(growth):
        return float(np.sqrt(max(2 * drop / np.diff(far**2)[0], 0)) / spread)
    return float((freedom + drop / np.log(2) - 1) / growth)
