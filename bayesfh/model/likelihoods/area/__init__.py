"""The area-level likelihoods, one to a file."""

from bayesfh.choices import FamilyName, SamplingName, values_of
from bayesfh.errors import check_choice
from bayesfh.model.likelihoods.area.base import SamplingModel
from bayesfh.model.likelihoods.area.beta import Beta
from bayesfh.model.likelihoods.area.binomial import Binomial
from bayesfh.model.likelihoods.area.gamma import Gamma
from bayesfh.model.likelihoods.area.original_normal import OriginalNormal
from bayesfh.model.likelihoods.area.poisson import Poisson
from bayesfh.model.likelihoods.area.transformed_normal import TransformedNormal

SAMPLING_MODELS: dict[SamplingName, type[SamplingModel]] = {
    model.option: model
    for model in (TransformedNormal, OriginalNormal, Binomial, Gamma, Beta, Poisson)
}


def default_transform(name: SamplingName, has_exposure: bool) -> FamilyName:
    check_choice("sampling", name, values_of(SamplingName))
    if has_exposure:
        return Poisson.default_transform
    return "identity" if name == "auto" else SAMPLING_MODELS[name].default_transform
