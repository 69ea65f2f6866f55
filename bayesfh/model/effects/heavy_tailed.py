# mypy: disable-error-code="override"
"""Area effects that allow for outliers, and still leave κ(θ) a finite mean."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayesfh.model.effects.base import Effect
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.base import Bounds
from bayesfh.transforms.ops import normal_log_density

WIDEST = 1.5
"""The most that a component's standard deviation can be, in units of the outcome's own spread."""

_PRECISIONS = 2.0 ** np.arange(-9, 3)


class HeavyTailedEffect(Effect):
    """Student's t as a mixture of normals, none of them wider than `WIDEST`.

    A t is N(0, σ²/g) with g ~ Gamma(ν/2, ν/2), and under the log it has no mean. Here g takes the
    values 2⁻⁹, 2⁻⁸, ..., 4, and each σ/√g is bent down to stay below the limit. The far tails are
    then normal. `tail_weight` is 1/ν: near 0 the effects are normal, and at 0.5 they are like t₂.
    """

    name = "heavy-tailed"
    parameters: ClassVar[Bounds] = {"tail_weight": (0.01, 0.5)}
    independent = True
    finite_moments = np.inf

    def log_density(self, effects: Any, areas: pd.Index, sigma_u: Any, tail_weight: Any) -> Any:
        import pytensor.tensor as pt

        log_weights = _log_weights(tail_weight)
        terms = log_weights + normal_log_density(effects[:, None], _variances(sigma_u))
        return pt.logsumexp(terms, axis=1) - pt.logsumexp(log_weights)

    def draw(
        self,
        rng: np.random.Generator,
        areas: pd.Index,
        known: pd.DataFrame,
        sigma_u: Array,
        tail_weight: Array,
    ) -> Array:
        size = len(known), len(areas)
        running = softmax(_log_weights(tail_weight), axis=1).cumsum(axis=1)
        places = rng.random(size)
        components = sum(places > edge[:, None] for edge in running.T[:-1])
        variances = np.take_along_axis(_variances(sigma_u), np.asarray(components), axis=1)
        return np.sqrt(variances) * rng.standard_normal(size)


def _log_weights(tail_weight: Any) -> Any:
    """The log density of log g, up to a constant."""
    return (np.log(_PRECISIONS) - _PRECISIONS) / (2 * tail_weight)


def _variances(sigma: Any) -> Any:
    """σ²/g where that is small, and `WIDEST`² where it is large."""
    return ((_PRECISIONS / sigma**2) ** 2 + WIDEST**-4) ** -0.5
