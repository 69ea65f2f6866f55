"""Gamma sampling errors, for a positive outcome."""

import numpy as np

from bayesfh.data.areas import AreaData, DirectColumns, DirectEvidence
from bayesfh.data.labels import name_areas
from bayesfh.errors import BayesFHError
from bayesfh.model.likelihoods.area.skewed import SkewedSampling
from bayesfh.survey.laws.gamma import GammaLaw
from bayesfh.survey.variances import known as variances
from bayesfh.survey.variances.modelled import modelled_cvs


class Gamma(SkewedSampling):
    """y_i is gamma with mean κ(θ_i) and the squared CV c_i, which is v_i/y_i² if that is known.

    A sample that misses the rich has a low estimate and a low variance, but not a low CV. Any
    `shift` is added first.
    """

    option = "gamma"
    name = "sampling='gamma'"
    description = "gamma"
    law_type = GammaLaw

    def read(self, given: DirectColumns, modelled: bool, notes: list[str]) -> DirectEvidence:
        lowest = -(given.options.shift or 0.0)
        if (given.direct <= lowest).any():
            raise BayesFHError(
                'sampling="gamma" needs positive direct estimates, which fails for '
                f"{name_areas(given.labels, given.direct <= lowest)}. Pass shift=, or leave "
                "sampling= out."
            )
        if modelled:
            variance, pooling = modelled_cvs(given, lowest, notes)
        else:
            variance, pooling = variances.completed_variances(given, given.direct, notes), None
        return DirectEvidence(
            direct=given.direct,
            stated_variance=given.variance,
            variance=variances.fitted_variances(given, variance, notes),
            y=given.direct,
            slope_points=given.direct,
            pooling=pooling,
        )

    def _ends(self, data: AreaData) -> tuple[float, float]:
        return -(data.options.shift or 0.0), np.inf
