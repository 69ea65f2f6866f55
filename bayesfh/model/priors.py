"""The prior of one parameter: the library's own densities, and the user's."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesfh.errors import BayesFHError
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.pytensor_settings import despite_the_cache, using_pytensor
from bayesfh.transforms.ops import ops_for

_MOST_REDRAWS = 2000

SCALE_LIMIT = 3.0
"""Where the default priors of the scales end, in standard deviations of the normalised outcome."""


@dataclass(frozen=True)
class Prior:
    """A density on (low, high) for one parameter of the normalised scale.

    The library's own are all ∝ value^`power`, times exp(-value²/2`width`²) if they have a
    `normal_tail`.
    """

    text: str
    low: float = -np.inf
    high: float = np.inf
    power: int = 0
    normal_tail: bool = False
    width: Any = 1.0

    @property
    def is_user_defined(self) -> bool:
        """Whether it is a user's, and so is code that a file cannot hold."""
        return False

    @property
    def shrinks(self) -> bool:
        """Whether it is the horseshoe."""
        return self == HORSESHOE

    @property
    def is_proper(self) -> bool:
        """Whether it has a finite mass, and so can be drawn from."""
        return self == WEAK_NORMAL or (bool(np.isfinite(self.high)) and self.power >= 0)

    @property
    def is_constant(self) -> bool:
        return not (self.is_user_defined or self.power or self.normal_tail)

    def log_density(self, value: Any) -> Any:
        """Up to a constant, for arrays or tensors."""
        xp = ops_for(value)
        density = self.power * xp.log(value) if self.power else xp.zeros_like(value)
        return density - (value / self.width) ** 2 / 2 if self.normal_tail else density

    def describe(self) -> str:
        return self.text.format(low=self.low, high=self.high, width=self.width)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """By inverting the distribution function of a fine histogram. The limits must be finite."""
        edges = np.linspace(self.low, self.high, 2001)
        densities = np.exp(self.log_density((edges[1:] + edges[:-1]) / 2))
        return np.interp(rng.random(count), np.r_[0, densities.cumsum() / densities.sum()], edges)


_SPREAD = "up to 3s, where s is the outcome's spread on the normalised scale"
LIMITS_TEXT = " on [{low:.4g}, {high:.4g}]"

FLAT = Prior("flat")
HORSESHOE = Prior(
    "the regularised horseshoe on the standardised covariates; flat for the intercept"
)
WEAK_NORMAL = Prior(
    "normal with sd s for each coefficient of the orthogonalised covariates, and about the "
    "outcome's mean for the level"
)
RAYLEIGH = Prior(f"density ∝ σ exp(-σ²/2s²) {_SPREAD}", 0, SCALE_LIMIT, power=1, normal_tail=True)
HALF_NORMAL = Prior(f"half-normal with scale s {_SPREAD}", 0, SCALE_LIMIT, normal_tail=True)
LOG_UNIFORM = Prior("density ∝ 1/σ up to 3s", 0, SCALE_LIMIT, power=-1)
FLAT_VARIANCE = Prior("flat on the variance", 0, power=1)
FLAT_RATIO = Prior("density ∝ 1/σ³, which makes σ_u²/σ_e² flat", 0, power=-3)


def uniform(low: float, high: float) -> Prior:
    return Prior("uniform" + LIMITS_TEXT, low, high)


def rayleigh(width: float, unit: str = "") -> Prior:
    """For a scale that is likely near `width`, and is never above four times that."""
    text = f"Rayleigh with scale {{width:.2g}}{unit}, up to {{high:.2g}}{unit}"
    return Prior(text, 0, 4 * width, power=1, normal_tail=True, width=width)


def half_normal(width: float) -> Prior:
    """For a scale that may well be 0."""
    text = "half-normal with scale {width:.2g}, up to {high:.2g}"
    return Prior(text, 0, 4 * width, normal_tail=True, width=width)


def normal(width: float, low: float, high: float) -> Prior:
    text = "normal about 0 with sd {width:.2g}," + LIMITS_TEXT
    return Prior(text, low, high, normal_tail=True, width=width)


@dataclass(frozen=True, kw_only=True)
class UserPrior(Prior):
    """A user's PyMC `distribution` of the parameter times `factor`. `text` follows its name."""

    distribution: Any
    factor: float = 1.0

    @property
    def is_user_defined(self) -> bool:
        return True

    def log_density(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            with np.errstate(all="ignore"):
                return self._compiled(value.ravel() * self.factor).reshape(value.shape)
        import pymc as pm

        return pm.logp(self.distribution, value * self.factor)

    @cached_property
    def _compiled(self) -> Callable[[Array], Array]:
        import pymc as pm
        import pytensor

        with using_pytensor():
            value = pytensor.tensor.vector()
            log_density = pm.logp(self.distribution, value)
            return despite_the_cache(lambda: pytensor.function([value], log_density))

    @cached_property
    def is_proper(self) -> bool:
        try:
            self._sample(np.random.default_rng(0), 1)
        except NotImplementedError:  # which is how PyMC refuses to draw from a flat distribution
            return False
        return True

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Of the distribution itself, along a new first axis. Draws past the limits are redrawn."""
        values = self._sample(rng, count)
        for _ in range(_MOST_REDRAWS):
            is_outside = (values < self.low * self.factor) | (values > self.high * self.factor)
            if not is_outside.any():
                return values
            values[is_outside] = self._sample(rng, int(is_outside.sum()))
        raise BayesFHError(
            f"Too little of the prior {self.describe()} lies within its limits to draw from it. "
            "Choose one that fits inside them."
        )

    def _sample(self, rng: np.random.Generator, count: int) -> Array:
        from pymc.pytensorf import find_rng_nodes, reseed_rngs

        with using_pytensor():
            sampler = self._sampler
            reseed_rngs(find_rng_nodes([self.distribution]), int(rng.integers(2**32)))
            return np.array([sampler() for _ in range(count)], float)

    @cached_property
    def _sampler(self) -> Callable[[], Array]:
        from pymc.pytensorf import compile as compiled

        return compiled([], self.distribution, mode="FAST_COMPILE")

    @property
    def is_joint(self) -> bool:
        """Whether it is a multivariate distribution."""
        return getattr(self.distribution.owner.op, "ndim_supp", 0) > 0

    @cached_property
    def normal(self) -> tuple[Array, Array] | None:
        """The mean and the standard deviation, if it is a normal whose parameters are numbers."""
        import pymc as pm
        from pytensor.graph.traversal import ancestors
        from pytensor.tensor.random.type import RandomType

        node = self.distribution.owner
        if not isinstance(node.op, pm.Normal):
            return None
        parameters = node.op.dist_params(node)
        if any(isinstance(variable.type, RandomType) for variable in ancestors(parameters)):
            return None
        with using_pytensor():
            mean, sd = (np.asarray(item.eval(mode="FAST_COMPILE"), float) for item in parameters)
        if not (np.isfinite(mean).all() and np.isfinite(sd).all() and (sd > 0).all()):
            raise BayesFHError(
                f"A normal prior needs a finite mean and a positive sigma, not {mean} and {sd}."
            )
        return mean, sd

    def describe(self) -> str:
        from pymc.printing import str_for_dist

        name = str_for_dist(self.distribution, formatting="plain").split("~")[-1].strip()
        return name + super().describe()

    def on_support(self, name: str) -> "UserPrior":
        """Narrow the limits to where the density is positive, so that no engine meets a wall."""
        reach = self.high if np.isfinite(self.high) else 1e12
        evenly = np.linspace(self.low, reach, 2001)
        near_the_start = self.low + (reach - self.low) * np.geomspace(1e-24, 1, 4001)
        points = np.unique(np.r_[evenly, near_the_start])
        if not (self.log_density(points[1:-1]) > -np.inf).any() and self.is_proper:
            (drawn,) = self._sample(np.random.default_rng(0), 1)  # its support may be narrow
            points = np.union1d(points, np.clip(drawn / self.factor, self.low, reach))
        inside = np.flatnonzero(self.log_density(points[1:-1]) > -np.inf) + 1
        if not len(inside):
            raise BayesFHError(
                f"The prior of {name!r} has no mass between {self.low:g} and {self.high:g}. "
                "Change it or lam_bounds=."
            )
        first, last = inside[0], inside[-1]
        low = self.low if first == 1 else self._edge(points[first], points[first - 1])
        high = self.high if last == len(points) - 2 else self._edge(points[last], points[last + 1])
        return replace(self, low=low, high=high)

    def on_own_support(self) -> "UserPrior":
        """For a parameter without limits: with any that the distribution itself has."""
        if self.normal is not None:
            return self
        draws = np.array([0.5, 1.5])  # an improper one is positive at 1
        if self.is_proper:
            draws = self._sample(np.random.default_rng(0), 20)
        inside, reach = float(np.median(draws)), 1e6 * float(np.ptp(draws))
        ends = np.array([inside - reach, inside + reach])
        is_open = self.log_density(ends) > -np.inf
        low = -np.inf if is_open[0] else self._edge(inside, ends[0])
        high = np.inf if is_open[1] else self._edge(inside, ends[1])
        return replace(self, low=low, high=high)

    def _edge(self, inside: float, outside: float) -> float:
        """The end of the support, by bisection."""
        for _ in range(60):
            middle = (inside + outside) / 2
            if self.log_density(np.array([middle]))[0] > -np.inf:
                inside = middle
            else:
                outside = middle
        return inside

    def mass_within_limits(self) -> float:
        """By the midpoint rule, for finite limits."""
        edges = np.linspace(self.low, self.high, 4001)
        midpoints = (edges[1:] + edges[:-1]) / 2
        return float(np.exp(self.log_density(midpoints)).sum() * (edges[1] - edges[0]))
