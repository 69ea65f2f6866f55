"""The likelihoods, one to a file."""

from bayesfh.choices import SamplingName
from bayesfh.errors import check_choice
from bayesfh.model.likelihoods.base import SamplingModel
from bayesfh.model.likelihoods.binomial import Binomial
from bayesfh.model.likelihoods.original_normal import OriginalNormal
from bayesfh.model.likelihoods.transformed_normal import TransformedNormal

SAMPLING_MODELS: dict[SamplingName, type[SamplingModel]] = {
    "transformed": TransformedNormal,
    "original": OriginalNormal,
    "binomial": Binomial,
}


def sampling_model(name: SamplingName) -> SamplingModel:
    check_choice("sampling", name, SAMPLING_MODELS)
    return SAMPLING_MODELS[name]()
