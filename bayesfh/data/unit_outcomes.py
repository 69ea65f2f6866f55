"""Unit-level outcomes that h cannot take as they are: zeros under a hurdle, and yes/no answers.

The transformation and the priors' scale are set from a stand-in for each such value. No likelihood
treats a stand-in as an observation.
"""

import numpy as np
from scipy.special import expit, logit

from bayesfh.choices import Zeros, values_of
from bayesfh.data.options import UnitOptions
from bayesfh.errors import BayesFHError, check_choice, counted, warn
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.family import Family

_GOLDEN_RATIO = (1 + np.sqrt(5)) / 2
_WIDEST_LOGIT = 20.0


def is_binary(observed: Array, family: Family) -> bool:
    return family.name == "logit" and bool(np.isin(observed, (0, 1)).all())


def stand_ins(
    observed: Array, x: Array, family: Family, options: UnitOptions, notes: list[str]
) -> tuple[Array, Array]:
    """The `y` and `slope_points` of `ModelData`."""
    check_choice("zeros", options.zeros, (None, *values_of(Zeros)))
    if is_binary(observed, family):
        if options.zeros:
            raise BayesFHError('A 0/1 outcome needs no zeros="hurdle". Leave it out.')
        return _for_binary(observed)
    if options.zeros is None:
        return observed, observed
    _check_hurdle(observed, x, notes)
    y = _for_zeros(observed)
    return y, y


def _for_binary(observed: Array) -> tuple[Array, Array]:
    """One logit for each standard deviation from the mean, so that the priors' s is one logit."""
    rate = observed.mean()
    standardised = (observed - rate) / observed.std()
    logits = np.clip(logit(rate) + standardised, -_WIDEST_LOGIT, _WIDEST_LOGIT)
    return expit(logits), np.full(len(observed), rate)


def _for_zeros(observed: Array) -> Array:
    """Values spread evenly over the other outcomes, which leaves their distribution as it is."""
    is_zero = observed == 0
    others = np.sort(observed[~is_zero])
    shares = (np.arange(is_zero.sum()) * _GOLDEN_RATIO + 0.5) % 1
    y = observed.copy()
    y[is_zero] = others[(shares * len(others)).astype(int)]
    return y


def _check_hurdle(observed: Array, x: Array, notes: list[str]) -> None:
    others = observed != 0
    if others.all():
        message = 'No sampled outcome is 0, so zeros="hurdle" adds only noise. Leave it out.'
        notes.append(warn(message))
    if others.sum() < x.shape[1] + 2 or np.ptp(observed[others]) == 0:
        raise BayesFHError(
            f'Under zeros="hurdle" the {counted(others.sum(), "outcome")} other than 0 are too few '
            'or too alike for a model of their size. For a 0/1 outcome, use transform="logit".'
        )
    if np.linalg.matrix_rank(x[others], rtol=1e-8) < x.shape[1]:
        raise BayesFHError(
            'Under zeros="hurdle" the outcomes other than 0 must inform every coefficient, but '
            "some category has only zeros. Merge it with another, or drop that covariate."
        )
