"""Counts of events with an exposure or an expected count, as in disease mapping."""

import numpy as np

from bayesfh.data.areas import AreaData, DirectColumns, DirectEvidence
from bayesfh.data.labels import name_areas
from bayesfh.errors import BayesFHError, warn
from bayesfh.model.likelihoods.area.skewed import SkewedSampling
from bayesfh.model.likelihoods.separation import check_separation
from bayesfh.survey.laws.poisson import PoissonLaw


class Poisson(SkewedSampling):
    """An area's count is Poisson with the mean E_i κ(θ_i). Its direct estimate is count/E_i."""

    option = "poisson"
    name = "sampling='poisson'"
    description = "Poisson"
    default_transform = "log"
    law_type = PoissonLaw
    is_discrete = True
    models_variances = False

    def read(self, given: DirectColumns, modelled: bool, notes: list[str]) -> DirectEvidence:
        _check_options(given)
        _check_counts(given)
        is_exposed = given.exposure > 0
        if (unexposed := np.isfinite(given.direct) & ~is_exposed).any():
            message = (
                f"The exposure is 0 for {name_areas(given.labels, unexposed)}, so they are "
                "predicted from the model alone."
            )
            notes.append(warn(message))

        exposure = np.where(is_exposed, given.exposure, np.nan)
        law = PoissonLaw(given.direct / exposure, exposure)
        points = law.inside()  # they set the priors' scale, and precondition the engines
        return DirectEvidence(
            direct=law.direct,
            stated_variance=law.direct / exposure,
            variance=points / exposure,
            y=points,
            slope_points=points,
            denominator=given.options.exposure,
        )

    def _ends(self, data: AreaData) -> tuple[float, float]:
        return 0.0, np.inf

    def check_coefficients(self, data: AreaData) -> None:
        check_separation(data)

    def facts(self, data: AreaData) -> dict[str, str]:
        text = f"Poisson counts; the estimates are per unit of {data.options.exposure!r}"
        return {"Sampling model": text}


def _check_options(given: DirectColumns) -> None:
    options, family = given.options, given.family
    if not options.exposure:
        raise BayesFHError(
            'sampling="poisson" needs the column of populations at risk or of expected counts. '
            "Pass exposure=."
        )
    if options.precision_arguments:
        raise BayesFHError(
            f"A Poisson count's variance is its mean, so leave {options.precision_arguments[0]}= "
            'out. For a rate that a survey estimated, leave exposure= out and use sampling="gamma".'
        )
    if family.domain != (0, np.inf) or family.lam_is_shift or options.shift:
        raise BayesFHError(
            'A rate of events is positive, so sampling="poisson" needs a transformation such as '
            '"log" or "box-cox", and no shift. Counts of 0 need none.'
        )
    if options.tails in ("renormalise", "drop"):
        raise BayesFHError(f"tails={options.tails!r} does not suit counts of 0. Leave tails= out.")


def _check_counts(given: DirectColumns) -> None:
    counts, name = given.direct, given.options.exposure
    is_no_count = (counts < 0) | (np.abs(counts - counts.round()) > 1e-6)
    if is_no_count.any():
        raise BayesFHError(
            'sampling="poisson" needs whole counts from 0 up, which fails for '
            f"{name_areas(given.labels, is_no_count)}. Give the events, and not their rate. Leave "
            "an unknown count empty."
        )
    lacks_exposure = np.isfinite(counts) & np.isnan(given.exposure)
    lacks_exposure |= (counts > 0) & (given.exposure == 0)
    if lacks_exposure.any():
        raise BayesFHError(
            f"Column {name!r} is missing or 0 for {name_areas(given.labels, lacks_exposure)}, "
            "which have a count. Give their exposure, or leave their count empty too."
        )
