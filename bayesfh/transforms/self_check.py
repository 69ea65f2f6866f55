"""Whether a family's three functions describe one transformation."""

import numpy as np

from bayesfh.runtime.arrays import Array, Shape
from bayesfh.transforms.base import Bounds
from bayesfh.transforms.link import Link

_MOST_POINTS = 200
_STEPS = np.array([1e-4, 1e-6, 1e-8, 1e-10])[:, None]


def family_faults(link: Link, points: Array, bounds: Bounds) -> list[str]:
    """What is wrong with κ and the slope, at these outcomes and across the shape's bounds."""
    points = np.unique(np.quantile(points, np.linspace(0, 1, _MOST_POINTS), method="nearest"))
    shapes = [
        {name: low + share * (high - low) for name, (low, high) in bounds.items()}
        for share in (0.1, 0.4, 0.9)
    ]
    faults = []
    with np.errstate(all="ignore"):
        if not all(_inverts(link, points, shape) for shape in shapes):
            faults.append("kappa does not invert h")
        if not all(_has_its_slope(link, points, shape) for shape in shapes):
            faults.append("log_slope is not the logarithm of h's derivative")
    return faults


def _inverts(link: Link, y: Array, shape: Shape) -> bool:
    back = link.kappa(link.forward(y, shape), shape)
    return np.allclose(back, y, rtol=1e-6, atol=1e-6 * np.ptp(y))


def _has_its_slope(link: Link, y: Array, shape: Shape) -> bool:
    """Against central differences. No one step suits every point, so any of four may agree."""
    step = _STEPS * np.where(y == 0, np.ptp(y), np.abs(y))
    above, below = link.forward(y + step, shape), link.forward(y - step, shape)
    expected = 2 * step * np.exp(link.log_slope(y, shape))
    rounding = 1e-14 * np.abs(link.forward(y, shape))
    is_resolved = rounding < 1e-4 * np.abs(above - below)
    agrees = np.abs(above - below - expected) <= 1e-3 * expected
    return bool(((agrees & is_resolved).any(axis=0) | ~is_resolved.any(axis=0)).all())
