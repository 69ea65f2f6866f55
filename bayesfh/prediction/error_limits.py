"""Where the errors of a simulated census are cut.

Heavy tails or a varying spread let a rare error be huge, and under the logarithm an area's mean
would rest on those. The sample says nothing of them, and the fitted tail is only its formula there.
"""

import numpy as np

from bayesfh.data.units import UnitData
from bayesfh.model.draws import Draws
from bayesfh.model.likelihoods.unit.base import UnitLikelihood
from bayesfh.model.replicates import drawn_predictor
from bayesfh.model.specification import Specification
from bayesfh.runtime.arrays import Array, blocks

MARGIN = 0.5
LEAST = 4.0
ERROR_CUT = (
    f"{MARGIN:g} standard deviations past the sample's most extreme residuals, and at least "
    f"{LEAST:g} from their mean"
)


def cuts_errors(spec: Specification[UnitData]) -> bool:
    return spec.data.options.has_flexible_errors


def error_limits(spec: Specification[UnitData], draws: Draws) -> tuple[Array, Array] | None:
    """Each draw's lowest and highest error on the working scale, from its own residuals."""
    if not cuts_errors(spec):
        return None
    if draws.error_limits:
        return draws.error_limits["lowest"], draws.error_limits["highest"]
    assert isinstance(spec.likelihood, UnitLikelihood)
    data = spec.data
    has_residual = spec.likelihood.has_error(spec.inputs)
    lowest, highest = np.empty((2, len(draws)))
    for block in blocks(len(draws), len(data.y)):
        at = drawn_predictor(spec, draws.take(block))
        residuals = spec.likelihood.residuals(spec.inputs, at)[:, has_residual]
        mean, sd = residuals.mean(axis=1), residuals.std(axis=1)
        lowest[block] = np.minimum(residuals.min(axis=1) - MARGIN * sd, mean - LEAST * sd)
        highest[block] = np.maximum(residuals.max(axis=1) + MARGIN * sd, mean + LEAST * sd)
    return lowest, highest
