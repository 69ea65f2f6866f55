"""Sampling errors of a rate, or of any outcome between two bounds."""

import numpy as np

from bayesfh.data.areas import AreaData, DirectColumns, DirectEvidence
from bayesfh.errors import BayesFHError
from bayesfh.model.likelihoods.area.skewed import SkewedSampling
from bayesfh.model.likelihoods.separation import check_separation
from bayesfh.runtime.arrays import Array
from bayesfh.survey.laws.rate import RateLaw
from bayesfh.survey.laws.rate_intervals import intervals_near_limits
from bayesfh.survey.variances import known as variances
from bayesfh.survey.variances.effective_sizes import known_sizes
from bayesfh.survey.variances.modelled import modelled_sizes


class Beta(SkewedSampling):
    """p(y_i | μ_i) ∝ μ_i^(n y_i) (1 - μ_i)^(n - n y_i), with the effective sample size n."""

    option = "beta"
    name = "sampling='beta'"
    description = "beta (a binomial with each area's effective sample size)"
    default_transform = "logit"
    law_type = RateLaw

    def read(self, given: DirectColumns, modelled: bool, notes: list[str]) -> DirectEvidence:
        if not given.family.is_bounded:
            raise BayesFHError(
                'sampling="beta" needs a transformation of proportions, such as "logit" or '
                '"bounded-box-cox".'
            )
        if given.options.tails in ("renormalise", "drop"):
            _check_no_limits(given)
        on_a_limit = variances.on_a_limit(given, given.direct)

        if modelled:
            sizes, pooling = modelled_sizes(given, notes)
        else:
            sizes, pooling = known_sizes(given, notes), None

        # The likelihood needs neither of these. They set the priors' scale and precondition the
        # engines.
        law = RateLaw(given.direct, sizes, given.family.domain)
        points = np.where(on_a_limit, law.inside(), given.direct)
        variance = np.abs(law.variance_function(points)) / sizes  # outside, it is refused later
        return DirectEvidence(
            direct=given.direct,
            stated_variance=given.variance,
            variance=variances.fitted_variances(given, variance, notes),
            y=points,
            slope_points=points,
            pooling=pooling,
        )

    def _ends(self, data: AreaData) -> tuple[float, float]:
        return data.link.family.domain

    def with_reachable_ends(
        self, data: AreaData, columns: dict[str, Array], level: float
    ) -> dict[str, Array]:
        sizes = data.spread_out(self.law(data).precision, fill=0)
        return columns | intervals_near_limits(data, sizes, columns, level)

    def check_coefficients(self, data: AreaData) -> None:
        check_separation(data)


def _check_no_limits(given: DirectColumns) -> None:
    if variances.on_a_limit(given, given.direct).any():
        raise BayesFHError(
            f"tails={given.options.tails!r} rules out true rates on a limit, and some direct rates "
            "are there. Leave tails= out."
        )
