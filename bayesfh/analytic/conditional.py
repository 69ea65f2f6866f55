"""An area's θ given its direct estimate, when θ is normal but the sampling error is not.

The density is p(y | κ(θ)) N(θ; η, σ²), where η is x'β. With t = (θ - η)/σ, its logarithm is a
constant less half the cost, deviance + t². It is integrated in pieces, because κ has a kink at each
end of its range. Arrays have the shape (sets of parameters, areas), after any axis of nodes.
"""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple, Self

import numpy as np
from scipy.special import log_ndtr, ndtri_exp, roots_legendre

from bayesfh.runtime.arrays import Array, Shape
from bayesfh.survey.laws.base import SamplingLaw
from bayesfh.transforms.link import Link

NODES = 32
_POINTS, _WEIGHTS = roots_legendre(NODES)
_MARGIN = 36.0  # a cost this far above the lowest has e^-18 of the density, and is left out
_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2
_FOLDS = (-2, -1, 1, 2)
_TRIES = 8


class Moments(NamedTuple):
    mean: Array
    variance: Array


@dataclass(frozen=True)
class Integrand:
    """The parameters are on the working scale, and broadcast against the law's areas."""

    law: SamplingLaw
    link: Link
    shape: Shape
    synthetic: Array
    sd: Array

    def deviance(self, theta: Array) -> Array:
        """For θ inside κ's range."""
        return self.law.deviance(self.link.kappa(theta, self.shape))

    def cost(self, theta: Array) -> Array:
        return self.deviance(theta) + ((theta - self.synthetic) / self.sd) ** 2

    def at(self, chosen: Array) -> Self:
        """The entries that a mask of the full shape chooses, as flat arrays."""

        def pick(values: Array) -> Array:
            return np.broadcast_to(values, chosen.shape)[chosen]

        law = self.law.take(pick(np.arange(chosen.shape[-1])))
        shape = {name: pick(values) for name, values in self.shape.items()}
        return replace(self, law=law, shape=shape, synthetic=pick(self.synthetic), sd=pick(self.sd))


class _Inside:
    """The piece from `low` to `high` within κ's range, by Gauss-Legendre quadrature.

    For a part of the line that is folded into the range, the integrand's η is folded with it:
    the true θ lies `direction` × (θ - η) from the true η.
    """

    def __init__(self, integrand: Integrand, low: Array, high: Array, direction: int = 1) -> None:
        self._integrand = integrand
        self._low = low
        self._width = np.maximum(high - low, 0)
        self._direction = direction
        theta = low + self._width * (_POINTS[:, None, None] + 1) / 2
        self._t = (theta - integrand.synthetic) / integrand.sd
        self._outcomes = integrand.link.kappa(theta, integrand.shape)

        cost = integrand.law.deviance(self._outcomes) + self._t**2
        self._lowest_cost = cost.min(axis=0)
        mass = np.exp((self._lowest_cost - cost) / 2) * _WEIGHTS[:, None, None]
        total = mass.sum(axis=0)
        self._mass = mass / total
        width_in_t = self._width / integrand.sd
        self.log_mass = np.log(total * width_in_t / 2) - self._lowest_cost / 2 - _LOG_ROOT_TWO_PI

    def _moments(self, values: Array) -> Moments:
        mean = np.einsum("k...,k...->...", self._mass, values)
        return Moments(mean, np.einsum("k...,k...->...", self._mass, (values - mean) ** 2))

    def effect(self) -> Moments:
        mean, variance = self._moments(self._t)
        return Moments(self._direction * mean, variance)

    def outcome(self) -> Moments:
        return self._moments(self._outcomes)

    def draw(self, rng: np.random.Generator, chosen: Array) -> Array:
        """t for the chosen entries, by rejection from the uniform."""
        t = np.zeros(chosen.shape)
        waiting = chosen.copy()
        while waiting.any():
            part = self._integrand.at(waiting)
            places, heights = rng.random((2, _TRIES, waiting.sum()))
            theta = self._low[waiting] + self._width[waiting] * places
            # The true peak lies between two nodes, and so a little above the best of them.
            floor = self._lowest_cost[waiting] - 0.5
            accepted = ~(part.cost(theta) - floor > -2 * np.log1p(-heights))
            first = np.take_along_axis(theta, accepted.argmax(axis=0)[None], axis=0)[0]
            t[waiting] = (first - part.synthetic) / part.sd
            waiting[waiting] = ~accepted.any(axis=0)
        return self._direction * t[chosen]


class _Beyond:
    """The piece below (`side` -1) or above (1) κ's range, where the mean is censored at its end.

    The likelihood is constant there, so θ is a truncated normal and everything is closed.
    """

    def __init__(self, integrand: Integrand, end: Array, side: int) -> None:
        self._side = side
        # How many standard deviations η lies beyond the end.
        self._depth = np.clip(side * (integrand.synthetic - end) / integrand.sd, -1e3, 1e3)
        self._log_chance = log_ndtr(self._depth)
        reachable = np.where(np.isfinite(end), end, integrand.synthetic)
        self._outcome = integrand.link.inverse(reachable, integrand.shape)
        self.log_mass = self._log_chance - integrand.law.deviance(self._outcome) / 2

    def effect(self) -> Moments:
        hazard = np.exp(-(self._depth**2) / 2 - _LOG_ROOT_TWO_PI - self._log_chance)
        return Moments(self._side * hazard, 1 - hazard * (hazard + self._depth))

    def outcome(self) -> Moments:
        return Moments(self._outcome, np.zeros(1))

    def draw(self, rng: np.random.Generator, chosen: Array) -> Array:
        log_uniforms = np.log1p(-rng.random(chosen.sum()))
        return -self._side * ndtri_exp(self._log_chance[chosen] + log_uniforms)


class Conditional:
    """The distribution of each area's θ given its direct estimate and the parameters.


    Attributes
    ----------
    log_density : log p(y | η, σ, λ), with θ integrated out.
    """

    def __init__(self, integrand: Integrand) -> None:
        self._integrand = integrand
        with np.errstate(all="ignore"):  # an empty piece has the log mass -∞
            self._pieces = _pieces(integrand)
            log_mass = reduce(np.logaddexp, [piece.log_mass for piece in self._pieces])
            self._shares = [np.exp(piece.log_mass - log_mass) for piece in self._pieces]
        self.log_density = integrand.law.log_peak() + log_mass

    def _mixed(self, parts: list[Moments]) -> Moments:
        pairs = list(zip(self._shares, parts, strict=True))
        mean = sum(share * part.mean for share, part in pairs)
        variance = sum(share * (part.variance + (part.mean - mean) ** 2) for share, part in pairs)
        return Moments(np.asarray(mean), np.asarray(variance))

    @cached_property
    def effect(self) -> Moments:
        """Of t, the effect over σ."""
        return self._mixed([piece.effect() for piece in self._pieces])

    @cached_property
    def outcome(self) -> Moments:
        """Of the area's mean, κ(θ)."""
        return self._mixed([piece.outcome() for piece in self._pieces])

    @property
    def outside(self) -> Array:
        """The probability that θ lies outside κ's range."""
        return sum(self._shares[1:], np.zeros_like(self.log_density))

    @property
    def score(self) -> Array:
        """The derivative of `log_density` in η, E t/σ."""
        return self.effect.mean / self._integrand.sd

    @property
    def information(self) -> Array:
        """Minus its second derivative, (1 - Var t)/σ². Under normal errors it is 1/(σ² + D)."""
        return (1 - self.effect.variance) / self._integrand.sd**2

    def draw(self, rng: np.random.Generator) -> Array:
        """One θ for each entry."""
        t = np.empty(self.log_density.shape)
        passed = rng.random(t.shape) > np.cumsum(self._shares, axis=0)[:-1]
        piece_of = passed.sum(axis=0)
        for position, piece in enumerate(self._pieces):
            chosen = piece_of == position
            t[chosen] = piece.draw(rng, chosen)
        return self._integrand.synthetic + self._integrand.sd * t


def _pieces(integrand: Integrand) -> list[_Inside | _Beyond]:
    """The piece inside κ's range, and then any others that have mass.

    Neither term of the cost can exceed the whole. So wherever the density matters, θ lies both
    near η and among the values whose deviance is small, and the nodes go where the two overlap.
    """
    law, link, shape = integrand.law, integrand.link, integrand.shape
    synthetic, sd = integrand.synthetic, integrand.sd
    low, high = link.range(shape)
    best_fitting = _working_values(link, law.direct, shape)
    guesses = np.broadcast_arrays(_rough_mode(integrand), synthetic, best_fitting)
    candidates = np.clip(guesses, low, high)
    most_cost = np.fmin.reduce(integrand.cost(candidates)) + _MARGIN

    reach = sd * np.sqrt(most_cost)
    lowest, highest = (_working_values(link, mean, shape) for mean in law.means_within(most_cost))

    def inside(centre: Array, direction: int = 1) -> _Inside:
        start = np.clip(centre - reach, np.fmax(lowest, low), np.fmin(highest, high))
        stop = np.minimum(centre + reach, np.fmin(highest, high))
        return _Inside(replace(integrand, synthetic=centre), start, stop, direction)

    pieces: list[_Inside | _Beyond] = [inside(synthetic)]
    if link.tails == "fold":
        for centre, direction in _folded_centres(synthetic, low, high):
            if ((centre + reach > low) & (centre - reach < high)).any():
                pieces.append(inside(centre, direction))
        return pieces
    if ((lowest <= low) & (synthetic - reach < low)).any():
        pieces.append(_Beyond(integrand, low, -1))
    if ((highest >= high) & (synthetic + reach > high)).any():
        pieces.append(_Beyond(integrand, high, 1))
    return pieces


def _rough_mode(integrand: Integrand) -> Array:
    """The EBLUP by the delta method. A poor one only spreads the nodes more widely."""
    law, link, shape = integrand.law, integrand.link, integrand.shape
    y = law.inside()
    variance = law.variance_function(y) / law.precision * np.exp(2 * link.log_slope(y, shape))
    gamma = integrand.sd**2 / (integrand.sd**2 + variance)
    return integrand.synthetic + gamma * (link.forward(y, shape) - integrand.synthetic)


def _working_values(link: Link, means: Array, shape: Shape) -> Array:
    """h of any outcome; those beyond the family's domain are taken at its ends."""
    low, high = link.range(shape)
    floor, ceiling = (end - link.shift for end in link.family.domain)
    inner = link.forward(np.clip(means, floor, ceiling), shape)
    inner = np.where(np.isnan(inner), low, inner)  # below log-shift's own floor
    return np.where(means <= floor, low, np.where(means >= ceiling, high, inner))


def _folded_centres(synthetic: Array, low: Array, high: Array) -> list[tuple[Array, int]]:
    """The images of η in the two ends of the range, as in facing mirrors, with their directions."""
    if not np.isfinite(high - low).all():
        ends = [np.where(np.isfinite(end), end, np.copysign(1e6, end)) for end in (low, high)]
        return [(2 * end - synthetic, -1) for end in ends]
    width = high - low
    return [
        (2 * low + (turn + 1) * width - synthetic, -1)
        if turn % 2
        else (synthetic + turn * width, 1)
        for turn in _FOLDS
    ]
