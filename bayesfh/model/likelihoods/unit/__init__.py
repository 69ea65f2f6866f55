"""The unit-level likelihoods, one to a file."""

from bayesfh.choices import Zeros, values_of
from bayesfh.data.units import GivenOutcome
from bayesfh.errors import check_choice
from bayesfh.model.likelihoods.unit.base import UnitLikelihood
from bayesfh.model.likelihoods.unit.bernoulli import UnitBernoulli
from bayesfh.model.likelihoods.unit.binomial import UnitBinomial
from bayesfh.model.likelihoods.unit.censored import Censored
from bayesfh.model.likelihoods.unit.hurdle import Hurdle
from bayesfh.model.likelihoods.unit.johnson import UnitJohnson
from bayesfh.model.likelihoods.unit.normal import UnitNormal

UNIT_LIKELIHOODS: list[type[UnitLikelihood]] = [
    UnitBinomial,
    UnitBernoulli,
    Hurdle,
    Censored,
    UnitJohnson,
]
"""Asked in this order. If none of them is called for, the errors are normal."""


def likelihood_for(given: GivenOutcome) -> UnitLikelihood:
    check_choice("zeros", given.options.zeros, (None, *values_of(Zeros)))
    candidates = (kind.for_outcome(given) for kind in UNIT_LIKELIHOODS)
    return next(filter(None, candidates), UnitNormal())
