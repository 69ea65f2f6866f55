"""The mean and variance of κ(z) for normal z: closed forms where they exist, else adaptive quadrature."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, roots_hermitenorm, roots_legendre

from bayesfh.runtime.arrays import Array, Shape, blocks
from bayesfh.transforms.link import Link

_HERMITE_NODES = (4, 6, 12, 24)
_LEGENDRE_NODES = (32, 48, 96, 192, 384, 768)


@cache
def hermite_rule(nodes: int) -> tuple[Array, Array]:
    """Nodes and weights for an expectation over the standard normal."""
    points, weights = roots_hermitenorm(nodes)
    return points, weights / weights.sum()


@cache
def _clustered_rule(nodes: int) -> tuple[Array, Array]:
    """Gauss-Legendre on (0, 1) with the nodes drawn to both ends, which smooths a root singularity there."""
    points, weights = roots_legendre(nodes)
    angle = (points + 1) * np.pi / 4
    return np.sin(angle) ** 2, weights * np.sin(2 * angle) * np.pi / 4


@dataclass(frozen=True)
class _Normals:
    """Normal distributions on the working scale, one for each entry of the flat arrays."""

    link: Link
    mean: Array
    sd: Array
    shape: dict[str, Array]
    low: Array
    high: Array

    def take(self, which: Any) -> "_Normals":
        shape = {name: values[which] for name, values in self.shape.items()}
        return _Normals(self.link, self.mean[which], self.sd[which], shape, self.low[which], self.high[which])

    def at(self, t: Any) -> Array:
        """κ at t standard deviations from the mean; nodes run along the first axis."""
        return self.link.inverse(self.mean + self.sd * t, self.shape, (self.low, self.high))

    def kinks(self) -> Array:
        """Where κ is not smooth, in standard deviations from the mean."""
        points = [self.low, self.high, *(np.full_like(self.mean, z) for z in self.link.working._kinks)]
        width = self.high - self.low
        if self.link.tails == "fold" and np.isfinite(width).all():
            turns = int(min(9 * (self.sd / width).max(), 40)) + 1
            first = np.floor((self.mean - self.low) / width)
            points = [self.low + width * (first + turn) for turn in range(1 - turns, turns + 1)]
        return (np.array(points) - self.mean) / self.sd

    def hermite(self, nodes: int) -> Array:
        points, weights = hermite_rule(nodes)
        values = self.at(points[:, None])
        mean = weights @ values
        values -= mean
        return np.array([mean, weights @ np.square(values, out=values)])

    def piecewise(self, nodes: int) -> Array:
        """Integrate between the kinks, reaching further out the faster κ grows."""
        below, centre, above = self.at(np.array([[-1.0], [0.0], [1.0]]))
        with np.errstate(divide="ignore", invalid="ignore"):
            growth = np.abs(np.log(np.abs((above - centre) / (centre - below))))
        reach = 7.5 + 2 * np.minimum(np.nan_to_num(growth, nan=0, posinf=0), 12)
        edges = np.sort(np.clip(np.vstack([-reach, self.kinks(), reach]), -reach, reach), axis=0)
        points, weights = _clustered_rule(nodes)
        sums = np.zeros((3, len(centre)))
        for start, width in zip(edges[:-1], np.diff(edges, axis=0), strict=True):
            some = np.flatnonzero(width > 0)
            part, t = self.take(some), start[some] + width[some] * points[:, None]
            density = np.exp(-t * t / 2)
            if self.link.tails == "renormalise":
                middle = part.mean + part.sd * (start + width / 2)[some]
                density *= (middle >= part.low) & (middle <= part.high)
            offset = part.at(t) - centre[some]
            first = density * offset
            sums[:, some] += width[some] * np.array([weights @ density, weights @ first, weights @ (first * offset)])
        first, second = sums[1:] / np.where(sums[0] > 0, sums[0], 1)
        return np.array([centre + first, np.maximum(second - first**2, 0)])


def _refine(normals: _Normals, waiting: Array, rule: Any, sizes: tuple[int, ...], result: Array, tol: float) -> Array:
    """Apply ever finer rules until two agree, and return the entries for which none did."""
    for size in sizes:
        if not len(waiting):
            break
        before = result[:, waiting]
        for block in blocks(len(waiting), size, 1 << 15):
            result[:, waiting[block]] = rule(normals.take(waiting[block]), size)
        if size != sizes[0]:
            mean, sd = result[0, waiting], np.sqrt(result[1, waiting])
            settled = np.abs(mean - before[0]) <= tol * (np.abs(mean) + sd)
            settled &= np.abs(sd - np.sqrt(before[1])) <= 100 * tol * sd + 1e-14 * np.abs(mean)
            waiting = waiting[~settled]
    return waiting


def gaussian_moments(
    link: Link, mean: Array, sd: Array, shape: Shape | None = None, tol: float = 1e-10
) -> tuple[Array, Array]:
    """Return the mean and variance of κ(z) for z ~ N(mean, sd²) on the working scale.

    `tol` bounds the difference between two successive rules, relative to the size of κ(z). The finer
    of the two is returned, so the error is usually far smaller.
    """
    shape = shape or {}
    mean, sd = np.broadcast_arrays(np.asarray(mean, float), sd)
    low, high = link.range(shape)
    if link.tails == link.family._tails or np.isinf([low, high]).all():
        closed = link.working._moments(mean, sd, **link.values(shape))
        if closed is not None:
            return closed[0] - link.shift, closed[1]

    def flat(values: Any) -> Array:
        return np.broadcast_to(values, mean.shape).ravel()

    named = {name: flat(values) for name, values in shape.items()}
    normals = _Normals(link, flat(mean), np.maximum(flat(sd), 1e-150), named, flat(low), flat(high))
    result = np.zeros((2, mean.size))
    near_kink = np.abs(normals.kinks()).min(axis=0) < -ndtri(tol)
    rough = _refine(normals, np.flatnonzero(~near_kink), _Normals.hermite, _HERMITE_NODES, result, tol)
    _refine(normals, np.r_[np.flatnonzero(near_kink), rough], _Normals.piecewise, _LEGENDRE_NODES, result, tol)
    return result[0].reshape(mean.shape), result[1].reshape(mean.shape)


def mass_outside(link: Link, mean: Array, sd: Array, shape: Shape | None = None) -> Array:
    """Return the probability that z ~ N(mean, sd²) lies outside κ's range."""
    low, high = link.range(shape)
    sd = np.maximum(sd, 1e-150)
    mass = np.zeros(np.broadcast_shapes(np.shape(mean), np.shape(sd)))
    for distance in ((low - mean) / sd, (mean - high) / sd):
        near = distance > -8.3
        mass[near] += ndtr(distance[near])
    return mass


def draw_outcomes(link: Link, mean: Array, sd: Array, normals: Array, shape: Shape | None = None) -> Array:
    """Turn standard normals into draws of κ(z) that follow the same rule for the tails as the moments."""
    ends = link.range(shape)
    if link.tails == "renormalise":
        low, high = (ndtr((end - mean) / np.maximum(sd, 1e-150)) for end in ends)
        normals = np.clip(ndtri(low + (high - low) * ndtr(normals)), -38, 38)
    return link.inverse(mean + sd * normals, shape, ends)
