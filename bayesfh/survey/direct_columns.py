"""The columns of a table of direct estimates: variances, smoothed or not, and effective sizes."""

import numpy as np

from bayesfh.data.area_tables.description import SAMPLING_FRACTION, VARIANCE_SEEN
from bayesfh.data.areas import is_usable
from bayesfh.data.survey_design.design import SurveyDesign
from bayesfh.population.indicators.catalogue import Indicator, resolve
from bayesfh.runtime.arrays import Array
from bayesfh.survey.estimation import DirectEstimate, SampleByArea
from bayesfh.survey.variances.design_smoothing import AreaDesigns

COLUMNS = ("indicator", "direct", "variance", "se", "n", "n_eff", VARIANCE_SEEN, SAMPLING_FRACTION)


def direct_columns(
    sample: SampleByArea,
    designs: AreaDesigns,
    indicator: Indicator,
    direct: DirectEstimate,
    smooth: bool,
) -> dict[str, Array]:
    """One indicator's columns of the result."""
    estimate, raw, unit_variance = direct
    variance, effective = raw, np.full(len(raw), np.nan)
    if smooth:
        is_proportion = _is_proportion(sample, indicator)
        variance, effective = designs.smooth(estimate, raw, unit_variance, is_proportion)
    else:
        informative = is_usable(estimate, raw) & (unit_variance > 0)
        np.divide(unit_variance, raw, out=effective, where=informative)
    if np.isnan(effective).any():
        effective = np.where(np.isnan(effective), _sizes_for_mean(sample, designs), effective)
    columns = {
        "direct": estimate,
        "variance": variance,
        "se": np.sqrt(variance),
        "n": sample.sizes,
        "n_eff": effective,
    }
    if smooth:
        columns["raw_variance"] = raw
    return columns


def design_columns(
    design: SurveyDesign, designs: AreaDesigns, indicator: Indicator, smooth: bool
) -> dict[str, Array]:
    """What a model of the variances must know of the design. Each is given only if it applies."""
    columns = {}
    is_clustered = np.bincount(design.cluster).max() > 1
    if is_clustered and design.replicates is None and not smooth:
        columns[VARIANCE_SEEN] = np.ones(len(designs.df)) if indicator.is_total else designs.seen
    if (design.unsampled < 1).any():
        columns[SAMPLING_FRACTION] = designs.fraction
    return columns


def _is_proportion(sample: SampleByArea, indicator: Indicator) -> bool:
    """Whether it is the mean of values that are each 0 or 1."""
    if indicator.name == "mean":
        return sample.denominator is None and bool(np.isin(sample.y, (0, 1)).all())
    return indicator.additive and indicator.limits == (0, 1)


def _sizes_for_mean(sample: SampleByArea, designs: AreaDesigns) -> Array:
    """The effective sizes that the design gives the mean. They stand in for any that lack."""
    if np.bincount(sample.design.cluster).max() == 1:  # no clusters, so this is Kish's over 1 - f
        return 1 / designs.terms[:, 0]
    (mean,) = resolve("mean")
    estimate, variance, unit_variance = sample.linearised(mean)
    variance = np.where(sample.has_one_cluster, np.nan, variance)
    if not is_usable(estimate, variance).any():
        return 1 / designs.terms[:, 1]  # as if a cluster's units were all alike
    return designs.smooth(estimate, variance, unit_variance).effective_size
