"""How x'β spreads within areas, when the population gives only each area's mean of x.

Under a curved κ the mean outcome depends on that spread. A small sample says little of its own
area's, so the sampled units' deviations from their areas' means are pooled. Each area then has the
pooled distribution, stretched by a factor of its own.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx

from bayesfh.data.groups import Groups
from bayesfh.runtime.arrays import Array, blocks

_NODES = 7


class Rule(NamedTuple):
    """Deviations of x'β and their weights, each of shape (sets of parameters, nodes)."""

    nodes: Array
    weights: Array


class Factors(NamedTuple):
    """The mean and variance of each sampled area's variance over the pooled one, given its sample.

    An area without a sample has the mean 1 and the variance `between`.
    """

    mean: Array
    variance: Array
    between: float


@dataclass(frozen=True)
class CovariateSpread:
    """By sampled unit: its row of the design less its area's mean, and its survey weight."""

    deviations: Array
    weights: Array
    groups: Groups

    @classmethod
    def of(
        cls, x: Array, weights: Array | None, groups: Groups, known_means: Array
    ) -> "CovariateSpread":
        """`known_means` has a row for each sampled area: NaN if the population lacks it.

        There the sample's own mean stands in, with Bessel's correction.
        """
        sizes = groups.sizes[groups.codes]
        is_known = np.isfinite(known_means[groups.codes, 0])
        from_own = x - groups.means(x.T).T[groups.codes]
        from_own *= np.sqrt(sizes / np.maximum(sizes - 1, 1))[:, None]
        deviations = np.where(is_known[:, None], x - known_means[groups.codes], from_own)
        weights = (1.0 if weights is None else weights) * (is_known | (sizes > 1))
        return cls(deviations, weights / weights.sum(), groups)

    def rule(self, beta: Array, rng: np.random.Generator | None = None) -> Rule:
        """The pooled distribution for each row of β, as Gauss's rule of seven points.

        With `rng`, each row reweights the units by Rubin's (1981) Bayesian bootstrap, which carries
        the error of having only a sample.
        """
        nodes, weights = np.empty((2, len(beta), _NODES))
        for block in blocks(len(beta), len(self.weights)):
            values = beta[block] @ self.deviations.T
            masses = self.weights * (1.0 if rng is None else rng.standard_exponential(values.shape))
            masses = masses / masses.sum(axis=-1, keepdims=True)
            values -= (masses * values).sum(axis=1, keepdims=True)  # the true mean is known
            nodes[block], weights[block] = _gauss_rule(values, masses)
        return Rule(nodes, weights)

    def reach(self, beta: Array) -> Array:
        """The largest absolute deviation, for each row of β."""
        steps = blocks(len(beta), len(self.weights))
        return np.concatenate(
            [np.abs(beta[rows] @ self.deviations.T).max(axis=1) for rows in steps]
        )

    def evened(self, factors: Factors, beta: Array) -> "CovariateSpread":
        """With each area's deviations divided by the root of its factor, and the same variance.

        A wide area would otherwise count twice: in the pooled tails, and in its own stretch.
        """
        even = self.deviations / np.sqrt(np.maximum(factors.mean, 1e-3))[self.groups.codes, None]
        before, after = (self.weights @ (rows @ beta) ** 2 for rows in (self.deviations, even))
        return replace(self, deviations=even * np.sqrt(before / after) if after > 0 else even)

    def factors(self, beta: Array) -> Factors:
        """The areas' factors at one β, from the best linear predictors of their roots.

        Let q be a unit's absolute deviation over the pooled mean of those, less 1; one wide area
        would decide a moment of the squares. Two units of one area have the covariance τ² in q,
        which is the variance of the roots. With an effective n units, γ = nτ²/(nτ² + Var q - τ²),
        and the root has the mean m = 1 + γ q̄ and the variance v = (1 - γ)τ². The factor has the
        mean (m² + v)/(1 + τ²), and by the delta method the variance 4m²v/(1 + τ²)².
        """
        values = self.deviations @ beta
        sizes = np.abs(values - self.weights @ values)
        pooled = self.weights @ sizes
        q = sizes / pooled - 1 if pooled > 0 else sizes

        def totals(terms: Array) -> Array:
            return np.bincount(self.groups.codes, terms)

        weight, weighted_q = totals(self.weights), totals(self.weights * q)
        own_products = totals(self.weights**2)
        pair_weight = (weight**2 - own_products).sum()
        pair_sum = (weighted_q**2 - totals((self.weights * q) ** 2)).sum()
        total_variance = self.weights @ q**2
        between = 0.0
        if pair_weight > 1e-12 and total_variance > 0:
            pair_squares = (own_products**2 - totals(self.weights**4)).sum()
            error = total_variance * np.sqrt(2 * pair_squares) / pair_weight
            between = min(_mean_above_zero(pair_sum / pair_weight, error), total_variance)

        n = weight**2 / np.maximum(own_products, 1e-300)
        gamma = n * between / np.maximum((n - 1) * between + total_variance, 1e-300)
        root_mean = 1 + gamma * weighted_q / np.maximum(weight, 1e-300)
        root_variance = np.maximum(1 - gamma, 0) * between
        mean = (root_mean**2 + root_variance) / (1 + between)
        variance = 4 * root_mean**2 * root_variance / (1 + between) ** 2
        return Factors(mean, variance, float(4 * between / (1 + between) ** 2))


def _mean_above_zero(estimate: float, error: float) -> float:
    """A variance's posterior mean under a flat prior, so that chance cannot put it at 0."""
    # A normal that is truncated at 0 has the mean μ + σ φ(t)/Φ(t), with t = μ/σ.
    scaled_tail = erfcx(-estimate / error / np.sqrt(2))
    return float(estimate + error * np.sqrt(2 / np.pi) / scaled_tail)


def _gauss_rule(values: Array, masses: Array) -> tuple[Array, Array]:
    """Nodes and weights with each row's first 13 moments (Golub and Welsch 1969).

    Stieltjes's recurrence gives the Jacobi matrix of the row's orthonormal polynomials. It stops,
    leaving nodes of no weight, once a row has no more distinct values.
    """
    jacobi = np.zeros((len(values), _NODES, _NODES))
    size = np.sqrt((masses * values**2).sum(axis=1))
    previous, current = np.zeros_like(values), np.ones_like(values)
    norm = np.zeros(len(values))
    for degree in range(_NODES):
        centre = (masses * values * current**2).sum(axis=1)
        jacobi[:, degree, degree] = centre
        if degree:
            jacobi[:, degree, degree - 1] = norm
        following = (values - centre[:, None]) * current - norm[:, None] * previous
        norm = np.sqrt((masses * following**2).sum(axis=1))
        norm = np.where(norm > 1e-7 * size, norm, 0)
        previous, current = current, following / np.where(norm > 0, norm, np.inf)[:, None]
    nodes, vectors = np.linalg.eigh(jacobi)
    return nodes, vectors[:, 0] ** 2
