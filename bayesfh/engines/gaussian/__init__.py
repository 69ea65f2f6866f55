"""The fast paths for normal effects with normal errors, where β and the effects integrate out."""

from bayesfh.data.areas import AreaData
from bayesfh.engines.gaussian.area import AreaMarginal
from bayesfh.engines.gaussian.marginal import Marginal
from bayesfh.engines.gaussian.unit import UnitMarginal
from bayesfh.model.normalised import NormalisedModel


def gaussian_marginal(model: NormalisedModel) -> Marginal:
    assert model.spec.is_gaussian
    return AreaMarginal(model) if isinstance(model.data, AreaData) else UnitMarginal(model)
