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

from bayesfh.runtime.arrays import Array, Shape, blocks
from bayesfh.survey.laws.base import SamplingLaw
from bayesfh.transforms.link import Link

ENTRIES_AT_ONCE = 1 << 14
"""So many pairs of a draw and an area are worth setting up together."""

_VALUES_AT_ONCE = 1 << 16
_MARGIN = 36.0  # a cost this far above the lowest has e^-18 of the density, and is left out
_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2
_FOLDS = (-2, -1, 1, 2)
_TRIES = 6


class QuadratureRule(NamedTuple):
    """A quadrature rule for the interval from 0 to 1."""

    places: Array
    weights: Array


_POINTS, _WEIGHTS = roots_legendre(32)
LEGENDRE = QuadratureRule((_POINTS + 1) / 2, _WEIGHTS / 2)
MIDPOINTS = QuadratureRule((np.arange(16) + 0.5) / 16, np.full(16, 1 / 16))
"""As good with half the nodes, but only for a smooth bell that vanishes at both ends."""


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
    rule: QuadratureRule = LEGENDRE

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

    def take(self, places: Array) -> Self:
        """Some entries of flat arrays."""
        shape = {name: values[places] for name, values in self.shape.items()}
        law, synthetic, sd = self.law.take(places), self.synthetic[places], self.sd[places]
        return replace(self, law=law, shape=shape, synthetic=synthetic, sd=sd)


class _Inside:
    """The piece from `low` to `high` within κ's range, by quadrature.

    For a part of the line that is folded into the range, the integrand's η is folded with it:
    the true θ lies `direction` × (θ - η) from the true η.
    """

    def __init__(self, integrand: Integrand, low: Array, high: Array, direction: int = 1) -> None:
        self._integrand = integrand
        self._low = low
        self._width = np.maximum(high - low, 0)
        self._direction = direction
        self._first_t = (low - integrand.synthetic) / integrand.sd
        self._width_in_t = self._width / integrand.sd

        # A few nodes at a time, so that the arrays stay in the processor's cache.
        self._places, self._weights = integrand.rule
        self._runs = list(blocks(len(self._places), self._width.size, _VALUES_AT_ONCE))
        self._outcomes, cost = np.empty((2, len(self._places), *self._width.shape))
        for run in self._runs:
            places = self._places[run, None, None]
            self._outcomes[run] = integrand.link.kappa(low + self._width * places, integrand.shape)
            t = self._first_t + self._width_in_t * places
            np.add(integrand.law.deviance(self._outcomes[run]), t * t, out=cost[run])
        self._lowest_cost = cost.min(axis=0)
        for run in self._runs:
            np.exp((self._lowest_cost - cost[run]) * 0.5, out=cost[run])
        self._density = cost  # as a share of its highest value
        self._total = np.tensordot(self._weights, self._density, 1)
        log_integral = np.log(self._total * self._width_in_t)
        self.log_mass = log_integral - self._lowest_cost / 2 - _LOG_ROOT_TWO_PI

    def effect(self) -> Moments:
        """t is linear in a node's place."""
        offsets = self._places - 0.5
        weights = np.array([self._weights * offsets, self._weights * offsets**2])
        mean, square = np.tensordot(weights, self._density, 1) / self._total
        t = self._first_t + self._width_in_t * (mean + 0.5)
        return Moments(self._direction * t, self._width_in_t**2 * (square - mean**2))

    def outcome(self) -> Moments:
        mean = (
            np.einsum("k,k...,k...->...", self._weights, self._density, self._outcomes)
            / self._total
        )
        squares = np.zeros(mean.shape)
        for run in self._runs:
            deviations = self._outcomes[run] - mean
            squares += np.tensordot(self._weights[run], self._density[run] * deviations**2, 1)
        return Moments(mean, squares / self._total)

    def draw(self, rng: np.random.Generator, chosen: Array) -> Array:
        """t for the chosen entries, by rejection from the uniform."""
        entries = self._integrand.at(chosen)
        low, width = self._low[chosen], self._width[chosen]
        # The true peak lies between two nodes, and so a little above the best of them.
        floor = self._lowest_cost[chosen] - 0.5
        theta = np.empty(len(low))
        waiting = np.arange(len(low))
        while len(waiting):
            part = entries.take(waiting)
            tries = 2 if len(waiting) > ENTRIES_AT_ONCE / 8 else _TRIES
            tried = low[waiting] + width[waiting] * rng.random((tries, len(waiting)))
            allowed = floor[waiting] + 2 * rng.standard_exponential(tried.shape)
            accepted = ~(part.cost(tried) > allowed)
            for proposal, is_accepted in zip(
                tried, accepted, strict=True
            ):  # any accepted one will do
                theta[waiting[is_accepted]] = proposal[is_accepted]
            waiting = waiting[~accepted.any(axis=0)]
        return self._direction * (theta - entries.synthetic) / entries.sd


class _Beyond:
    """The piece below (`side` -1) or above (1) κ's range, where the mean is censored at its end.

    The likelihood is constant there, so θ is a truncated normal and everything is closed.
    """

    def __init__(self, integrand: Integrand, end: Array, side: int) -> None:
        self._side = side
        # How many standard deviations η lies beyond the end.
        self._depth = np.clip(side * (integrand.synthetic - end) / integrand.sd, -1e3, 1e3)
        self._log_probability = log_ndtr(self._depth)
        reachable = np.where(np.isfinite(end), end, integrand.synthetic)
        self._outcome = integrand.link.inverse(reachable, integrand.shape)
        self.log_mass = self._log_probability - integrand.law.deviance(self._outcome) / 2

    def effect(self) -> Moments:
        hazard = np.exp(-(self._depth**2) / 2 - _LOG_ROOT_TWO_PI - self._log_probability)
        return Moments(self._side * hazard, 1 - hazard * (hazard + self._depth))

    def outcome(self) -> Moments:
        return Moments(self._outcome, np.zeros(1))

    def draw(self, rng: np.random.Generator, chosen: Array) -> Array:
        log_uniforms = np.log1p(-rng.random(chosen.sum()))
        return -self._side * ndtri_exp(self._log_probability[chosen] + log_uniforms)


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
