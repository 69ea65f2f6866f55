"""The mean and variance of κ(z) for normal z: closed forms where they exist, else quadrature."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, roots_hermitenorm, roots_legendre

from bayesfh.runtime.arrays import Array, Shape, blocks
from bayesfh.transforms.link import Link

_HERMITE_NODES = (4, 6, 12, 24)
_LEGENDRE_NODES = (32, 48, 96, 192, 384, 768)
_TINY_SD = 1e-150  # stands in for 0, so that distances in standard deviations stay finite


@cache
def hermite_rule(nodes: int) -> tuple[Array, Array]:
    """Nodes and weights for an expectation over the standard normal."""
    points, weights = roots_hermitenorm(nodes)
    return points, weights / weights.sum()


@cache
def _clustered_rule(nodes: int) -> tuple[Array, Array]:
    """Gauss-Legendre on (0, 1) through t = sin², which smooths a root singularity at either end."""
    points, weights = roots_legendre(nodes)
    angle = (points + 1) * np.pi / 4
    return np.sin(angle) ** 2, weights * np.sin(2 * angle) * np.pi / 4


@dataclass(frozen=True)
class _Normals:
    """Normal distributions on the working scale, one for each entry of the flat arrays.

    `low` and `high` are the ends of κ's range. A rule returns an array of shape (2, entries): the
    mean and the variance of κ.
    """

    link: Link
    mean: Array
    sd: Array
    shape: dict[str, Array]
    low: Array
    high: Array

    def take(self, which: Array) -> "_Normals":
        shape = {name: values[which] for name, values in self.shape.items()}
        return _Normals(
            self.link, self.mean[which], self.sd[which], shape, self.low[which], self.high[which]
        )

    def at(self, t: Array) -> Array:
        """κ at t standard deviations from the mean; nodes run along the first axis."""
        return self.link.inverse(self.mean + self.sd * t, self.shape, (self.low, self.high))

    def kinks(self) -> Array:
        """Where κ is not smooth, in standard deviations from the mean, as (kinks, entries)."""
        width = self.high - self.low
        if self.link.tails == "fold" and np.isfinite(width).all():
            # A folded κ turns at every multiple of the width; those within 9 sd matter.
            turns = int(min(9 * (self.sd / width).max(), 40)) + 1
            nearest = np.floor((self.mean - self.low) / width)
            points = [self.low + width * (nearest + turn) for turn in range(1 - turns, turns + 1)]
        else:
            inner = [np.full_like(self.mean, z) for z in self.link.working.kinks]
            points = [self.low, self.high, *inner]
        return (np.array(points) - self.mean) / self.sd

    def hermite(self, nodes: int) -> Array:
        """Gauss-Hermite quadrature, which is quick where κ is smooth."""
        points, weights = hermite_rule(nodes)
        values = self.at(points[:, None])
        mean = weights @ values
        values -= mean
        variance = weights @ np.square(values, out=values)
        return np.array([mean, variance])

    def piecewise(self, nodes: int) -> Array:
        """Gauss-Legendre quadrature between the kinks."""
        below, centre, above = self.at(np.array([[-1.0], [0.0], [1.0]]))
        with np.errstate(divide="ignore", invalid="ignore"):
            growth = np.abs(np.log(np.abs((above - centre) / (centre - below))))
        # The faster κ grows, the further out lies the mass of κ² times the density.
        reach = 7.5 + 2 * np.minimum(np.nan_to_num(growth, nan=0, posinf=0), 12)
        edges = np.vstack([-reach, self.kinks(), reach])
        edges = np.sort(np.clip(edges, -reach, reach), axis=0)

        points, weights = _clustered_rule(nodes)
        sums = np.zeros((3, len(centre)))  # of the density times 1, κ - centre, and its square
        for start, width in zip(edges[:-1], np.diff(edges, axis=0), strict=True):
            some = np.flatnonzero(width > 0)
            part = self.take(some)
            t = start[some] + width[some] * points[:, None]
            density = np.exp(-t * t / 2)
            if self.link.tails == "renormalise":
                middle = part.mean + part.sd * (start + width / 2)[some]
                density *= (middle >= part.low) & (middle <= part.high)
            offset = part.at(t) - centre[some]
            weighted = density * offset
            integrals = [weights @ density, weights @ weighted, weights @ (weighted * offset)]
            sums[:, some] += width[some] * np.array(integrals)
        first, second = sums[1:] / np.where(sums[0] > 0, sums[0], 1)
        return np.array([centre + first, np.maximum(second - first**2, 0)])


def _refine(
    normals: _Normals,
    waiting: Array,
    rule: Callable[[_Normals, int], Array],
    sizes: tuple[int, ...],
    result: Array,
    tol: float,
) -> Array:
    """Fill in `result` by ever finer rules until two agree. Returns the entries where none did."""
    for size in sizes:
        if not len(waiting):
            break
        coarse_mean, coarse_variance = result[:, waiting]
        for block in blocks(len(waiting), size, 1 << 15):
            result[:, waiting[block]] = rule(normals.take(waiting[block]), size)
        if size == sizes[0]:
            continue
        mean = result[0, waiting]
        sd = np.sqrt(result[1, waiting])
        mean_agrees = np.abs(mean - coarse_mean) <= tol * (np.abs(mean) + sd)
        sd_agrees = np.abs(sd - np.sqrt(coarse_variance)) <= 100 * tol * sd + 1e-14 * np.abs(mean)
        waiting = waiting[~(mean_agrees & sd_agrees)]
    return waiting


def gaussian_moments(
    link: Link, mean: Array, sd: Array, shape: Shape | None = None, tol: float = 1e-10
) -> tuple[Array, Array]:
    """Return the mean and variance of κ(z) for z ~ N(mean, sd²) on the working scale.

    `mean`, `sd` and the values of `shape` broadcast together. `tol` bounds the difference between
    two successive rules, relative to the size of κ(z). The finer of the two is returned, so the
    error is usually far smaller.
    """
    shape = shape or {}
    mean, sd = np.broadcast_arrays(np.asarray(mean, float), sd)
    low, high = link.range(shape)
    if link.tails == link.family.default_tails or np.isinf([low, high]).all():
        closed = link.working.normal_moments(mean, sd, **link.values(shape))
        if closed is not None:
            return closed[0] - link.shift, closed[1]

    def flat(values: Any) -> Array:
        return np.broadcast_to(values, mean.shape).ravel()

    flat_shape = {name: flat(values) for name, values in shape.items()}
    flat_sd = np.maximum(flat(sd), _TINY_SD)
    normals = _Normals(link, flat(mean), flat_sd, flat_shape, flat(low), flat(high))
    result = np.zeros((2, mean.size))

    near_kink = np.abs(normals.kinks()).min(axis=0) < -ndtri(tol)
    smooth = np.flatnonzero(~near_kink)
    unsettled = _refine(normals, smooth, _Normals.hermite, _HERMITE_NODES, result, tol)
    rough = np.r_[np.flatnonzero(near_kink), unsettled]
    _refine(normals, rough, _Normals.piecewise, _LEGENDRE_NODES, result, tol)
    return result[0].reshape(mean.shape), result[1].reshape(mean.shape)


def mass_outside(link: Link, mean: Array, sd: Array, shape: Shape | None = None) -> Array:
    """Return the probability that z ~ N(mean, sd²) lies outside κ's range."""
    low, high = link.range(shape)
    sd = np.maximum(sd, _TINY_SD)
    mass = np.zeros(np.broadcast_shapes(np.shape(mean), np.shape(sd)))
    for distance in ((low - mean) / sd, (mean - high) / sd):
        near = distance > -8.3  # further out, the mass is below rounding
        mass[near] += ndtr(distance[near])
    return mass


def draw_outcomes(
    link: Link, mean: Array, sd: Array, normals: Array, shape: Shape | None = None
) -> Array:
    """Turn standard normals into draws of κ(z), by the same rule for the tails as the moments."""
    ends = link.range(shape)
    if link.tails == "renormalise":  # by inversion, from the normal truncated to the range
        below, up_to = (ndtr((end - mean) / np.maximum(sd, _TINY_SD)) for end in ends)
        normals = np.clip(ndtri(below + (up_to - below) * ndtr(normals)), -38, 38)
    return link.inverse(mean + sd * normals, shape, ends)
