"""The frequentist estimation that has an area-level model's likelihood."""

from bayesfh.analytic.area.estimation import AreaEstimation, DeltaEstimation
from bayesfh.analytic.area.unmatched import UnmatchedEstimation
from bayesfh.choices import AreaMethod
from bayesfh.data.areas import AreaData
from bayesfh.model.specification import Specification
from bayesfh.transforms.base import Bounds


def area_estimation(
    spec: Specification[AreaData], method: AreaMethod = "reml", bounds: Bounds | None = None
) -> AreaEstimation:
    """Under normal effects. The shape is sought within the posterior's bounds, or those given."""
    bounds = spec.shape_bounds if bounds is None else bounds
    if spec.law is None:
        return DeltaEstimation.of(spec.data, method, bounds)
    return UnmatchedEstimation.of(spec.data, spec.law, method, bounds)
