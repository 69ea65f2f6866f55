"""Checks of the model against its sample."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayesfh.data.labels import name_areas
from bayesfh.diagnostics.diagnosis import ALPHA, Check
from bayesfh.diagnostics.predictive import predictive_check
from bayesfh.diagnostics.residuals import Residuals
from bayesfh.errors import counted
from bayesfh.model.specification import Specification
from bayesfh.runtime.arrays import Array, Shape

_MOST_FOR_SHAPIRO = 5000


def sample_checks(spec: Specification, residuals: Residuals, replicated: Array) -> list[Check]:
    """`replicated` holds data sets simulated from the fit, one per row."""
    for_errors = (
        "The transformation does not make them normal. Try other families with "
        "bf.compare_transforms."
    )
    for_effects = (
        "A few areas differ from the rest. Look for a missing covariate, or fit with "
        'effects="heavy-tailed".'
    )
    return [
        normality("residuals", residuals.errors, for_errors),
        normality("area effects", residuals.effects, for_effects),
        predictive_check(spec.data.observed, replicated),
        influence(residuals.cook, residuals.by_area, spec.sampled_areas),
    ]


def normality(name: str, values: Array, advice: str) -> Check:
    """Fails when Shapiro-Wilk rejects and the departure is large enough to matter."""
    from scipy import stats

    if len(values) < 5 or np.ptp(values) < 1e-9:
        return Check(name, None, "too few values")
    ordered = np.sort(values)
    if len(values) > _MOST_FOR_SHAPIRO:  # past which its p-value is not reliable
        midpoints = (np.arange(_MOST_FOR_SHAPIRO) + 0.5) * len(values) / _MOST_FOR_SHAPIRO
        ordered = ordered[midpoints.astype(int)]
    p = stats.shapiro(ordered).pvalue
    skewness = stats.skew(values)
    kurtosis = stats.kurtosis(values)
    matters = abs(skewness) > 0.3 or abs(kurtosis) > 0.6
    finding = f"skewness {skewness:.2f}, excess kurtosis {kurtosis:.2f}, Shapiro-Wilk p = {p:.2g}"
    return Check(name, bool(p < ALPHA and matters), finding, advice)


def influence(cook: Array, standardised: Array, labels: pd.Index) -> Check:
    """Fails for Cook's distance above 1, or a residual that is extreme among this many."""
    is_extreme = 2 * ndtr(-np.abs(standardised)) < ALPHA / len(labels)
    marked = (cook > 1) | is_extreme
    finding = (
        f"largest Cook's distance {cook.max():.2g}, largest standardised effect "
        f"{np.abs(standardised).max():.1f}"
    )
    if marked.any():
        finding = f"standing out: {name_areas(labels, marked)}; {finding}"
    advice = "Check those areas' data, and refit without them to see what moves."
    return Check("influential areas", bool(marked.any()), finding, advice)


def delta_method(spec: Specification, shape: Shape) -> Check | None:
    """None for a model without it. Under the log, the change in log h′ is about the CV."""
    change = spec.likelihood.slope_change(spec.data, shape)
    if change is None:
        return None
    strained = int((~(change <= 0.3)).sum())
    finding = (
        "the transformation's slope changes by over 30% within one standard error in "
        f"{counted(strained, 'area')}"
    )

    advice = (
        "Sampling variances do not carry over well to the transformed scale. Fit with "
        f"{spec.likelihood.better_sampling(spec.data)}."
    )
    return Check("delta method", strained > 0.2 * len(change), finding, advice)


def strain_notes(spec: Specification) -> list[str]:
    """The delta method rewards a λ that makes low estimates look precise, or awkward ones noisy."""
    better = spec.likelihood.better_sampling(spec.data)
    if not (better and spec.data.link.free):
        return []
    return [
        'Under sampling="transformed" a free λ also rescales the sampling variances, so λ and the '
        f"estimates can be misleading. Fit with {better}."
    ]
