"""The ends of κ's range in PyMC: keeping gradients finite there, and NUTS clear of the walls."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesfh.engines.nuts.graph import Symbols, data
from bayesfh.model.effects.base import AreaEvidence
from bayesfh.model.normalised import NormalisedModel
from bayesfh.runtime.arrays import Shape
from bayesfh.transforms.link import Link

_NO_EVIDENCE = 1e6  # a variance, on the normalised scale


def kappa_inside(model: NormalisedModel, link: Link, w: Any, shape: Shape) -> Any:
    """κ by the rule for the tails, kept just inside its range so that the gradient is finite."""
    numeric = model.data.link
    folds = numeric.tails == "fold"
    if folds and numeric.family.default_tails == "fold":  # such a κ is periodic already
        return link.kappa(w, shape)
    for side, limited in enumerate((pt.maximum, pt.minimum)):
        end = _end(model, link, shape, side)
        if end is not None:
            w = limited(w, 2 * end - w if folds else end)
    return link.kappa(w, shape)


def _end(model: NormalisedModel, link: Link, shape: Shape, side: int) -> Any:
    """The lowest (side 0) or highest working value that κ is given; None if it has no such end."""
    numeric = model.data.link
    bounds = model.spec.shape_bounds
    corners = [{name: np.array(ends[end]) for name, ends in bounds.items()} for end in (0, 1)]
    if not any(np.isfinite(numeric.range(corner)[side]) for corner in corners):
        return None
    limit = numeric.family.domain[side]
    if np.isinf(limit):  # a pole
        outcome = np.copysign(numeric.ceiling, limit)
    else:
        nearest = (model.data.y.max() if side else model.data.y.min()) + numeric.shift
        outcome = limit + 1e-6 * (nearest - limit)
    return link.forward(data(f"edge_{side}", outcome - numeric.shift), shape)


@dataclass(frozen=True)
class _Bends:
    """A smooth increasing map of the effects, which changes the geometry and not the posterior.

    Attributes
    ----------
    walls : for each end of κ's range, its sign, the effect that reaches it, and the areas whose
        likelihood vanishes there. Their effects approach it exponentially, and never pass it.
    limit_side : -1 or 1 for a direct rate on its lower or upper limit, and otherwise 0. Such a
        likelihood is flat on one side and falls off a cliff on the other, where steps are short.
    cliff, cliff_width : the effect at which it starts to fall, and over what distance.
    """

    walls: list[tuple[int, Any, Any]]
    limit_side: Any
    cliff: Any
    cliff_width: Any

    def __call__(self, effects: Any, sd: Any) -> tuple[Any, Any]:
        """The bent effects, and the logarithm of the map's slope."""
        log_slope = 0.0
        if self.limit_side is not None:
            side, width = self.limit_side, self.cliff_width
            shortening = pt.abs(side) * (1 - width / pt.sqrt(width**2 + sd**2))
            past = -side * (effects - self.cliff) / width
            effects = effects + side * shortening * width * pt.softplus(past)
            log_slope = pt.log1p(-shortening * pt.sigmoid(past))
        for sign, wall, is_walled in self.walls:
            beyond = sign * (effects - wall) / sd
            effects = effects - is_walled * sign * sd * pt.softplus(beyond)
            log_slope = log_slope - is_walled * pt.softplus(beyond)
        return effects, log_slope


def with_bends(
    model: NormalisedModel, symbols: Symbols, synthetic: Any, evidence: AreaEvidence
) -> AreaEvidence:
    """Under gamma and beta sampling, the evidence with what a normal approximation misses."""
    law = model.spec.law
    link = model.data.link
    if law is None or not model.spec.likelihood.is_skewed or link.tails == "fold":
        return evidence
    low, high = law.ends
    limit_side = (law.direct == high).astype(float) - (law.direct == low)

    walls = []
    for side, sign in enumerate((-1, 1)):
        end = _end(model, symbols.normaliser.link, symbols.shape, side)
        if end is not None and np.isfinite(law.ends[side]):
            wall = (end - symbols.centre) / symbols.outcome.spread - synthetic
            walls.append((sign, wall, data(f"is_walled_{side}", limit_side != sign)))
    if not limit_side.any():
        return evidence._replace(bend=_Bends(walls, None, None, None))

    on_limit = data("limit_side", limit_side)
    z, log_slopes, _ = symbols.outcome  # of the direct rates, moved half an observation inside
    width = pt.exp(log_slopes) * data("limit_errors", np.sqrt(model.spec.inputs["variance"]))
    bends = _Bends(walls, on_limit, z - synthetic, width)
    return evidence._replace(variance=evidence.variance + _NO_EVIDENCE * on_limit**2, bend=bends)
