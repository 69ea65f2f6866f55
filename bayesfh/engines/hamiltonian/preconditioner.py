"""A normal approximation to the likelihood of the coefficients, by which the sampler scales them.

It changes no posterior. But the more areas there are, the closer it must be: its errors in each
area add up, and hold the scales still. So it is taken anew as the chains warm up.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesfh.data.groups import Groups
from bayesfh.model.terms.base import GroupEffects, Term
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.sparse import indicator_matrix

_LEAST_INFORMATION = 1e-9


class UnitEvidence(NamedTuple):
    """What each unit says of one predictor, at one point. Both have the shape (units,).

    Attributes
    ----------
    score : the log-likelihood's derivative by the predictor.
    information : about minus its second derivative.
    """

    score: Array
    information: Array


@dataclass(frozen=True)
class Preconditioner:
    """Each predictor has a lead term, which is its plain effect for each area, such as u.

    The data put an area's lead effect near `targets` - `to_area_means` @ coefficients. Where
    the errors have locations, θ's lead effect is the total of u and those, as `TotalsMap` has it.

    Attributes
    ----------
    information : (coefficients,), about how much the data say of each.
    leads : the lead effects' places among the coefficients.
    to_area_means : (leads, coefficients), what the other terms add to the area's mean predictor.
    targets : (leads,), the area's mean predictor that suits the data best.
    mean_error_scales : (areas,), what a location of 1 adds to the area's mean, or 0 without any.
    """

    information: Array
    leads: Array
    to_area_means: sparse.csr_array
    targets: Array
    mean_error_scales: Array

    @classmethod
    def at(
        cls,
        terms: Sequence[Term],
        areas: Groups,
        coefficients: Array,
        parameters: Mapping[str, float],
        evidence: Mapping[str, UnitEvidence],
        error_scales: Array,
    ) -> "Preconditioner":
        """An error's location counts as a term of θ, times each unit's `error_scales`."""
        sizes = [term.size for term in terms]
        is_lead = np.repeat([_is_lead(term) for term in terms], sizes)
        is_location = np.repeat([term.predictor == "location" for term in terms], sizes)
        area_sums = indicator_matrix(areas.codes, len(areas.sizes)).T

        information = np.zeros(len(coefficients))
        mean_scales = np.zeros(len(areas.sizes))
        leads, to_area_means, targets = [], [], []
        for lead in filter(_is_lead, terms):
            design = _design(terms, lead.predictor, error_scales)  # (units, coefficients)
            score, unit_information = evidence[lead.predictor]

            # Each area's mean of the design's rows, weighted by what its units say.
            area_information = np.maximum(area_sums @ unit_information, _LEAST_INFORMATION)
            unit_shares = unit_information / area_information[areas.codes]
            mean_design = sparse.csr_array(area_sums * unit_shares) @ design

            # The area's best mean predictor is one Newton step from the present one.
            newton_step = area_sums @ score / area_information
            targets.append(mean_design @ coefficients + newton_step)

            # Within areas a coefficient has the information Σ I x², less the means' part.
            total_information = unit_information @ design.power(2)
            means_information = area_information @ mean_design.power(2)
            within_information = np.maximum(total_information - means_information, 0)

            # The area's effect is the lead effect, plus its errors' location times their scale.
            location_scale = mean_design @ is_location
            mean_scales += location_scale
            assert lead.scale is not None
            location_variance = (location_scale * parameters.get("sigma_shift", 0)) ** 2
            effect_variance = parameters[lead.scale] ** 2 + location_variance

            # An area's mean has the variance σ² + 1/I: its effect's, plus its sampling error's.
            other_terms = mean_design * ~(is_lead | is_location)
            area_precision = 1 / (effect_variance + 1 / area_information)
            between_information = area_precision @ other_terms.power(2)
            information += within_information + between_information

            lead_places = np.flatnonzero(np.repeat([term is lead for term in terms], sizes))
            information[lead_places] = area_information
            leads.append(lead_places)
            to_area_means.append(other_terms)

        stacked = sparse.vstack(to_area_means, format="csr")
        stacked.eliminate_zeros()
        return cls(
            information, np.concatenate(leads), stacked, np.concatenate(targets), mean_scales
        )


def _is_lead(term: Term) -> bool:
    is_by_area = isinstance(term, GroupEffects) and not term.by_subarea and term.factor is None
    return is_by_area and term.predictor != "location"


def _design(terms: Sequence[Term], predictor: str, error_scales: Array) -> sparse.csr_array:
    """The derivatives of each unit's predictor by all the coefficients."""
    columns = []
    for term in terms:
        if term.predictor == predictor:
            columns.append(term.matrix())
        elif (term.predictor, predictor) == ("location", "theta"):
            columns.append(sparse.csr_array(term.matrix() * error_scales[:, None]))
        else:
            columns.append(sparse.csr_array((len(error_scales), term.size)))
    return sparse.hstack(columns, format="csr")
