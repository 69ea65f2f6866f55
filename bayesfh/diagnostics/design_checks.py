"""Checks of how the sample stands to the population."""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtr, stdtr

from bayesfh.data.areas import AreaData
from bayesfh.data.labels import name_areas
from bayesfh.data.pilot import pilot_fit, with_pilot_index
from bayesfh.data.survey_design.design import SurveyDesign
from bayesfh.data.units import UnitData
from bayesfh.diagnostics.diagnosis import ALPHA, Check
from bayesfh.diagnostics.residuals import Residuals
from bayesfh.errors import listing
from bayesfh.model.selection.first_stage import FirstStage
from bayesfh.model.selection.regression import within
from bayesfh.model.selection.units import weight_trend
from bayesfh.model.terms.features import Features
from bayesfh.runtime.arrays import Array, row_products

WEIGHTS = "informative weights"
_AGAINST_CENSUS = "sample against census"


def extrapolation(data: AreaData, residuals: Residuals) -> Check:
    """Fails where x'β is three times as uncertain, in variance, as in any sampled area."""
    if data.in_sample.all():
        return Check(_AGAINST_CENSUS, None, "every area has a sample")
    variance = row_products(data.x, residuals.covariance)
    marked = variance > 3 * variance[data.in_sample].max()
    which = name_areas(data.labels, marked) if marked.any() else "no area"
    finding = f"{which} without a sample lies far outside the sampled covariates"
    advice = "Their estimates are extrapolations. Check their covariates."
    return Check(_AGAINST_CENSUS, bool(marked.any()), finding, advice)


def against_census(data: UnitData, x_means: Mapping[str, Array], people: Array | None) -> Check:
    """Tests the mean gap between the sampled units' covariates and their own area's census mean.

    Taking each area's own mean keeps the allocation of the sample from mattering. The error and its
    degrees of freedom are the design's. `people` are the units', if the means are of people.
    """
    codes = data.groups.codes
    in_census = np.array([key in x_means for key in data.keys])
    to_columns, names = _to_checked_columns(data)
    columns = data.all_columns @ to_columns
    spread = columns.std(axis=0)
    varying = spread > 1e-9 * np.abs(columns).max(axis=0)
    if not (in_census.any() and varying.any()):
        return Check(_AGAINST_CENSUS, None, "needs covariates, and estimates for a population")

    # An area that the census lacks gets any row here, and then no weight.
    census_rows = np.array([x_means.get(key, data.all_columns[0]) for key in data.keys])
    gaps = (columns - census_rows[codes] @ to_columns)[:, varying] / spread[varying]
    design = _with_subareas_as_clusters(data).for_people(people).take(in_census[codes])
    gaps = gaps[in_census[codes]]
    total_weight, as_one = design.weights.sum(), np.zeros(len(gaps), int)
    mean_gap = design.weights @ gaps / total_weight
    scores = (gaps - mean_gap) / total_weight
    error = np.sqrt([design.total_variance(of_column, as_one, 1)[0] for of_column in scores.T])
    df = max(design.df(as_one, 1)[0], 1)
    p = 2 * stdtr(df, -np.abs(mean_gap) / np.maximum(error, 1e-12))
    marked = (p < ALPHA / len(p)) & (np.abs(mean_gap) > 0.1)
    finding = f"the largest gap in means is {np.abs(mean_gap).max():.2f} standard deviations"
    if marked.any():
        finding += f"; beyond chance for {listing(names[varying][marked].tolist())}"
    advice = (
        "Check that these covariates have the same definition, units and date in the sample and "
        "the census. If the census is just old, predict with drift=True."
    )
    if data.weights is None:
        advice += " If the sample was drawn unevenly, give its weights."
    return Check(_AGAINST_CENSUS, bool(marked.any()), finding, advice)


def _to_checked_columns(data: UnitData) -> tuple[Array, Array]:
    """From all columns to the formula's own, and to one prediction from the shrunk ones; names."""
    matrix, names = np.linalg.inv(data.design.to_basis), data.design.names
    if data.covariates is None:
        return matrix, np.array(names)
    of_shrunk = pilot_fit(data).slopes[len(matrix) :, None]
    return block_diag(matrix, of_shrunk), np.array([*names, "the shrunk covariates together"])


def _with_subareas_as_clusters(data: UnitData) -> SurveyDesign:
    """The design; but if it names no clusters, any sub-areas are taken to be those."""
    if data.subareas is None or data.options.survey.has_structure:
        return data.survey
    one_stratum = np.zeros(len(data.subareas.keys), int)
    return SurveyDesign(data.survey.weights, data.subareas.groups.codes, one_stratum, np.ones(1))


def informative_weights(data: UnitData, residuals: Residuals, weighted: bool) -> Check:
    """Score tests for adding the log weight as a covariate, within groups and between them.

    The groups are the sub-areas, or else the areas. A weighted fit corrects for the selection of
    units and of sub-areas. So it fails only for that of areas, once the units' is taken out.
    """
    if data.trimmed_weights is None or np.ptp(data.trimmed_weights) == 0:
        return Check(WEIGHTS, None, "no unequal weights were given")
    groups, log_weights = data.smallest_groups, np.log(data.trimmed_weights)
    x = residuals.whiten(with_pilot_index(data).T).T

    def p_value(added: Array) -> list[float]:
        new = added - x @ np.linalg.lstsq(x, added)[0]
        if new.std() <= 1e-6:
            return []
        score = new @ residuals.errors / (np.linalg.norm(new) * residuals.errors.std())
        return [2 * ndtr(-abs(score))]

    def between_groups(values: Array) -> list[float]:
        means = groups.means(values)[groups.codes]
        return p_value(residuals.whiten(means - means.mean()))

    p_values = p_value(within(log_weights, groups)) + between_groups(log_weights)
    if data.subareas is not None:  # whose effects have taken their part out of the residuals
        stage = FirstStage.of(data, Features.of(data, None), None, weight_trend(data))
        p_values += [stage.p_value] if stage else []
    p = min(1.0, len(p_values) * min(p_values)) if p_values else 1.0
    finding = f"the weights' link with the residuals has p = {p:.2g}"
    if not weighted:
        advice = "Fit with weighted=True, or add the design's variables to the formula."
        return Check(WEIGHTS, bool(p < ALPHA), finding, advice)

    of_areas = between_groups(log_weights - weight_trend(data)) if data.subareas is None else []
    advice = (
        "The areas themselves seem to be selected by their outcomes. Add the design's variables, "
        "such as its strata, to the formula."
    )
    failed = p < ALPHA and min(of_areas, default=1) < ALPHA
    return Check(WEIGHTS, bool(failed), f"{finding}; this fit uses the weights", advice)
