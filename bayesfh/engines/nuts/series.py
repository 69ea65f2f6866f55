"""The Chebyshev series' polynomials in PyMC. Through them a gradient touches no unit."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt

from bayesfh.engines.nuts.graph import data
from bayesfh.runtime.arrays import Shape


def series_terms(shape: Shape, terms: int) -> Any:
    """The tensor of polynomials T_k(t) = cos(k arccos t), with t λ's position in its bounds."""
    if not shape:
        return pt.ones(1)
    ((name, lam),) = shape.items()
    graph = pm.modelcontext(None)
    low, high = graph[f"{name}_low"], graph[f"{name}_high"]
    position = (2 * lam - low - high) / (high - low)
    return pt.cos(data("orders", range(terms)) * pt.arccos(position))
