"""From survey microdata to a table of direct estimates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesfh.choices import DirectVariance, Missing, ReplicateCentre, ReplicateType, values_of
from bayesfh.data.areas import is_usable
from bayesfh.data.files.composite import LabelColumns, joint_name
from bayesfh.data.labels import factorise, label_keys, locate, name_areas, near_matches, note_twins
from bayesfh.data.sentinels import note_sentinels
from bayesfh.data.table import (
    Table,
    as_table,
    column,
    distinct_names,
    numbers,
    positive_numbers,
)
from bayesfh.errors import BayesFHError, check_choice, listing, warn
from bayesfh.population.indicators.catalogue import Indicator, Indicators, resolve
from bayesfh.population.indicators.threshold import Threshold, default_threshold, sample_threshold
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.limits import check_draws
from bayesfh.survey.design import read_survey
from bayesfh.survey.estimation import SampleByArea
from bayesfh.survey.replicates import ReplicateRequest, Replicates
from bayesfh.survey.scope import rows_in_scope
from bayesfh.survey.variances.design_smoothing import AreaDesigns


def direct(
    data: Table,
    outcome: str,
    *,
    area: LabelColumns,
    weights: str | None = None,
    strata: str | None = None,
    clusters: str | None = None,
    fpc: str | None = None,
    indicators: Indicators = "mean",
    threshold: Threshold | None = None,
    share: float = 0.2,
    variance: DirectVariance = "auto",
    replicates: int = 200,
    seed: int = 0,
    smooth: bool = False,
    covariates: Table | None = None,
    missing: Missing = "refuse",
    subset: str | None = None,
    denominator: str | None = None,
    replicate_weights: str | Sequence[str] | None = None,
    replicate_type: ReplicateType | None = None,
    fay: float | None = None,
    replicate_scale: float | Sequence[float] | None = None,
    replicate_centre: ReplicateCentre | None = None,
) -> pd.DataFrame:
    """Weighted estimates by area, in a table that `FayHerriot` takes as it is.

    Parameters
    ----------
    data : DataFrame or path
        One row per sampled unit.
    outcome : str
        The mean of a 0/1 column is a proportion.
    weights, strata, clusters : str, optional
        The design. Clusters are the first-stage units, and are taken to be nested in the strata.
        A row with the weight 0 is out of scope, as if it were outside `subset`.
    fpc : str, optional
        The number of first-stage units in each stratum's population. Without it, sampling is with
        replacement.
    indicators, share
        As in `NestedError`'s predictions.
    threshold : float, column or function, optional
        The poverty line, treated as fixed. By default 60% of the weighted median. A function is
        applied to the weighted sample.
    variance : {"auto", "linearisation", "bootstrap"}
        "auto" linearises the mean and the three poverty measures, and uses Rao and Wu's bootstrap
        for the rest.
    smooth : bool
        Replace the variances by a smooth curve that follows each area's weights, clusters, strata
        and sampling fraction, and keep the originals in `raw_variance`.
    covariates : DataFrame or path, optional
        One row per area, to be joined on. Areas that are only here get a row without an estimate.
    missing : {"refuse", "drop"}
    subset : str, optional
        A yes-or-no column that picks a subpopulation. The other rows still count in the design.
    denominator : str, optional
        With it, the mean is the outcome's total over this column's.
    replicate_weights : list of str, or str
        Columns of complete replicate weights, or what their names have before their numbers. They
        then give every variance, in place of `strata`, `clusters` and `fpc`.
    replicate_type : {"jackknife", "brr", "fay", "bootstrap", "sdr"}
        "sdr" is successive differences, as in the American Community Survey.
    fay : float
        Fay's coefficient.
    replicate_scale : float or list of float, optional
        The factor of each squared deviation, in place of the type's own.
    replicate_centre : {"mean", "estimate"}, optional
        What the deviations are from. By default the replicates' mean, but for "sdr" the estimate.

    Returns
    -------
    DataFrame
        The area column, `indicator`, `direct`, `variance`, `se`, `n`; `n_eff`, the size of a
        simple random sample that is as precise; and `df`, the variance's degrees of freedom, which
        are the area's first-stage units less its strata. An area with one such unit has no
        variance.

    Examples
    --------
    >>> sample = bf.datasets.load("schools_sample")
    >>> table = bf.direct(sample, "enrolment", area="type", weights="weight", strata="type")
    >>> table[["type", "direct", "se", "n"]].round(1)
      type  direct    se    n
    0    E   416.8  16.6  100
    1    H  1320.7  94.9   50
    2    M   832.5  55.9   50
    """
    check_choice("variance", variance, values_of(DirectVariance))
    area = joint_name(area)
    measures = [outcome, denominator, threshold if isinstance(threshold, str) else None]
    expected = distinct_names([*measures, weights, fpc, subset])
    table = as_table(data, [area, strata, clusters], expected)
    chosen = resolve(indicators, share)
    _check_indicators(chosen, variance, bool(weights), bool(denominator))
    request = ReplicateRequest(
        replicate_weights, replicate_type, fay, replicate_scale, replicate_centre
    )
    shipped = request.names(table)
    if shipped and (strata or clusters or fpc or variance != "auto" or not weights):
        raise BayesFHError(
            "Replicate weights need weights=, and take the place of strata=, clusters=, fpc= and "
            "variance=. Leave those out."
        )

    table, row_weights, is_in_scope = rows_in_scope(
        table, weights, subset, [strata, clusters, fpc], [area, *measures, *shipped], missing
    )
    survey = read_survey(table, row_weights, strata, clusters, fpc).within(is_in_scope)
    table = table[is_in_scope]
    note_sentinels(table, [*measures, weights], [])
    y = numbers(table, outcome)
    codes, labels, keys = factorise(column(table, area))
    note_twins(area, labels, keys, [])
    line = _line(table, threshold, y, survey.weights)
    divisors = numbers(table, denominator) if denominator else None
    sample = SampleByArea(y, survey, codes, len(labels), line, divisors)

    if shipped:
        replicated = Replicates.of(table, survey.weights, request).variances(sample, chosen, labels)
    else:
        resampled = [item for item in chosen if variance == "bootstrap" or not item.is_summed]
        replicates = check_draws("replicates", replicates, len(chosen) * len(labels), least=2)
        replicated = sample.bootstrap_variances(resampled, replicates, seed)
    lonely = sample.has_one_cluster
    if lonely.any() and not all(item.is_total for item in chosen):
        remedy = (
            "They get a smoothed one." if smooth else "Give FayHerriot n= too, or pass smooth=True."
        )
        warn(
            f"No variance can be estimated from one {'cluster' if clusters else 'unit'}: "
            f"{name_areas(labels, lonely)}. {remedy}"
        )

    known = None if covariates is None else as_table(covariates, [area])
    designs = AreaDesigns.of(survey, codes, len(labels))
    df_name = _name_for_df([area, *([] if known is None else known.columns)])
    frames = []
    for item in chosen:
        columns = _columns(sample, designs, item, replicated.get(item.name), smooth)
        columns[df_name] = np.minimum(designs.df, len(shipped) - 1) if shipped else designs.df
        undefined = np.isnan(columns["direct"])
        if undefined.any():
            warn(
                f"{item.name!r} is undefined for {name_areas(labels, undefined)}, and is left "
                "missing."
            )
        frame = pd.DataFrame({area: labels, "indicator": item.name, **columns})
        frames.append(frame if known is None else _join(frame, known, area))
    result = pd.concat(frames, ignore_index=True)
    result.attrs = {
        "outcome": f"{outcome} per {denominator}" if denominator else outcome,
        "threshold": threshold if isinstance(threshold, str) else line,
    }
    return result


def _line(
    table: pd.DataFrame, threshold: Threshold | None, y: Array, weights: Array
) -> float | Array:
    if isinstance(threshold, str):
        return positive_numbers(table, threshold, "poverty lines")
    return sample_threshold(
        default_threshold(y, weights) if threshold is None else threshold, y, weights
    )


def _check_indicators(
    chosen: list[Indicator], variance: DirectVariance, weighted: bool, is_ratio: bool
) -> None:
    if is_ratio and [item.name for item in chosen] != ["mean"]:
        raise BayesFHError("denominator= turns the mean into a ratio. Ask for no other indicator.")
    if not weighted and any(item.is_total for item in chosen):
        raise BayesFHError("A total needs weights that sum to the population. Pass weights=.")
    not_additive = [item.name for item in chosen if not item.is_summed]
    if variance == "linearisation" and not_additive:
        raise BayesFHError(
            f'{listing(not_additive)} cannot be linearised here. Use variance="bootstrap" or '
            '"auto".'
        )
    unweighted = [item.name for item in chosen if not item.takes_weights]
    if weighted and unweighted:
        raise BayesFHError(
            f"The function for {listing(unweighted)} must take an argument called weights."
        )


def _name_for_df(taken: list[str]) -> str:
    if "df" not in taken:
        return "df"
    warn("Your data have a column 'df', so the degrees of freedom are in 'design_df'.")
    return "design_df"


def _columns(
    sample: SampleByArea,
    designs: AreaDesigns,
    item: Indicator,
    replicated: Array | None,
    smooth: bool,
) -> dict[str, Array]:
    """One indicator's columns of the result."""
    estimate, linearised, unit_variance = sample.estimate(item)
    raw = linearised if replicated is None else replicated
    if not item.is_total:  # which varies with the number of units, even if that is 1
        is_rounding = raw <= (1e-14 * estimate) ** 2 if replicated is not None else False
        raw = np.where(sample.has_one_cluster, np.nan, np.where(is_rounding, 0.0, raw))
    variance, effective = raw, np.full(len(raw), np.nan)
    if smooth:
        variance, effective = designs.smooth(estimate, raw, unit_variance, _is_share(sample, item))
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


def _is_share(sample: SampleByArea, item: Indicator) -> bool:
    is_binary = (
        item.name == "mean" and sample.denominator is None and bool(np.isin(sample.y, (0, 1)).all())
    )
    return item.name == "head_count" or is_binary


def _sizes_for_mean(sample: SampleByArea, designs: AreaDesigns) -> Array:
    """The effective sizes that the design gives the mean. They stand in for any that lack."""
    if np.bincount(sample.survey.cluster).max() == 1:  # no clusters, so this is Kish's over 1 - f
        return 1 / designs.terms[:, 0]
    (mean,) = resolve("mean")
    estimate, variance, unit_variance = sample.estimate(mean)
    variance = np.where(sample.has_one_cluster, np.nan, variance)
    if not is_usable(estimate, variance).any():
        return 1 / designs.terms[:, 1]  # as if a cluster's units were all alike
    return designs.smooth(estimate, variance, unit_variance).effective_size


def _join(frame: pd.DataFrame, covariates: pd.DataFrame, area: str) -> pd.DataFrame:
    """One row for each area of the covariates, in their order."""
    ours = label_keys(frame[area])
    theirs = label_keys(column(covariates, area))
    clashing = [name for name in covariates if name in frame and name != area]
    if clashing:
        raise BayesFHError(
            f"The covariates have columns that the result needs for itself: {listing(clashing)}. "
            "Rename them."
        )
    repeated = pd.Index(theirs).duplicated()
    if repeated.any():
        raise BayesFHError(
            f"The covariates repeat the areas {listing(theirs[repeated])}. Give one row per area."
        )
    absent = locate(ours, theirs) < 0
    if absent.any():
        hint = near_matches(ours[absent], theirs) or " Give a row for every sampled area."
        raise BayesFHError(
            f"The covariates lack {name_areas(pd.Index(frame[area]), absent)}.{hint}"
        )
    joined = frame.reindex(locate(theirs, ours)).reset_index(drop=True)
    joined["indicator"] = frame["indicator"].iloc[0]
    joined["n"] = joined["n"].fillna(0).astype(int)
    return joined.assign(**{name: values.array for name, values in covariates.items()})
