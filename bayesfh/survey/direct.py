"""From survey microdata to a table of direct estimates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.choices import DirectVariance, Missing, ReplicateCentre, ReplicateType, values_of
from bayesfh.data.files.composite import LabelColumns, joint_name
from bayesfh.data.labels import clean_name, name_areas
from bayesfh.data.sentinels import note_sentinels
from bayesfh.data.survey_design.options import DesignOptions
from bayesfh.data.survey_design.reading import read_design, read_people, settled
from bayesfh.data.survey_design.scope import rows_in_scope
from bayesfh.data.table import (
    Table,
    as_table,
    complete_rows,
    distinct_names,
    numbers,
    positive_numbers,
)
from bayesfh.data.totals import as_microdata
from bayesfh.errors import BayesFHError, check_choice, listing, warn
from bayesfh.population.indicators.catalogue import Indicator, Indicators
from bayesfh.population.indicators.threshold import Thresholds, at_their_lines
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.limits import check_draws
from bayesfh.survey.direct_columns import COLUMNS, design_columns, direct_columns
from bayesfh.survey.domains import Domains
from bayesfh.survey.estimation import DirectEstimate, SampleByArea
from bayesfh.survey.outcomes import OutcomeColumn, PeriodLines
from bayesfh.survey.survey import Survey, table_and_design
from bayesfh.survey.variances.design_smoothing import AreaDesigns


def direct(
    data: Table | Survey,
    outcome: str,
    *,
    area: LabelColumns | None = None,
    time: str | None = None,
    weights: str | None = None,
    strata: LabelColumns | None = None,
    clusters: LabelColumns | None = None,
    fpc: str | float | None = None,
    indicators: Indicators = "mean",
    threshold: Thresholds | None = None,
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
    data : Survey, DataFrame or path
        One row per sampled unit.
    outcome : str
        The mean of a 0/1 column is a proportion. A column of categories gives each one's share, or
        with "total" its count. Write "C(status)" for categories that are numbers.
    area : str or list of str, optional
        Without it the estimates are for the whole population, as the area "all".
    time : str, optional
        A column of periods, each of which is taken to be a survey of its own. The result has a row
        for each area in each period, as `FayHerriot` takes it with the same `time`.
    weights, strata, clusters, fpc
        For a plain table, its design, as in `Survey`.
    replicate_weights, replicate_type, fay, replicate_scale, replicate_centre
        Likewise.
    indicators, share
        As in `NestedError`'s predictions.
    threshold : float, column, function or list of float, optional
        The poverty line, treated as fixed. By default it is 60% of the weighted median. That, or a
        function, is taken of each period's whole sample, whatever the `subset`. A list gives each
        poverty measure at each of its lines, with a name such as "head_count@1800".
    variance : {"auto", "linearisation", "bootstrap"}
        "auto" linearises the mean and the three poverty measures, and uses Rao and Wu's bootstrap
        for the rest.
    smooth : bool
        Replace the variances by a smooth curve that follows each area's weights, clusters, strata
        and sampling fraction, and keep the originals in `raw_variance`.
    covariates : DataFrame or path, optional
        One row per area, or per area and period, to be joined on. Areas that are only here get a
        row without an estimate.
    missing : {"refuse", "drop"}
    subset : str, optional
        A yes-or-no column that picks a subpopulation. The other rows still count in the design.
    denominator : str, optional
        With it, the mean is the outcome's total over this column's.
    replicates : int
        Of the bootstrap.
    seed : int
        Of the bootstrap.

    Returns
    -------
    DataFrame
        The area column, any period and `category`, `indicator`, `direct`, `variance`, `se`, `n`;
        `n_eff`, the size of a simple random sample that is as precise; and `df`, the variance's
        degrees of freedom, which are the area's clusters less its strata. An area with one cluster
        has no variance. For modelled variances, clusters add `variance_seen`, the share of the
        true variance that so few of them show, and an fpc adds `sampling_fraction`.
        `attrs` has the "outcome", the "threshold", and the Survey's "size".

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
    source, options = table_and_design(
        data,
        weights=weights,
        strata=strata,
        clusters=clusters,
        fpc=fpc,
        replicate_weights=replicate_weights,
        replicate_type=replicate_type,
        fay=fay,
        replicate_scale=replicate_scale,
        replicate_centre=replicate_centre,
    )
    area = None if area is None else joint_name(area)
    time = clean_name(time) if time else None
    target = OutcomeColumn.of(outcome)
    chosen, threshold = at_their_lines(indicators, share, threshold)
    line_column = threshold if isinstance(threshold, str) else None
    measures = [target.name, denominator, line_column]

    # The design, of all rows.
    expected = distinct_names([*measures, *options.columns, subset, time])
    table = as_microdata(source, [area, *options.labels], expected)
    options = settled(table, options, [])
    _check_indicators(chosen, variance, options, bool(denominator))
    if time:
        table = complete_rows(table, [time], missing, [])
    needed = [area, *measures, *(options.replicate_weights or ())]
    whole, is_in_scope = rows_in_scope(table, options, needed, missing, [], subset)
    design = read_design(whole, options, [], time)

    # The sample, of the rows in scope.
    table = whole[is_in_scope]
    note_sentinels(table, [*measures, options.weights, options.size], [])
    domains = Domains.of(table, area, time)
    sample = SampleByArea(
        y=np.empty(0),
        design=design.take(is_in_scope).for_people(read_people(table, options)),
        codes=domains.codes,
        count=domains.count,
        line=np.nan,
        denominator=numbers(table, denominator) if denominator else None,
    )

    # Its outcome: one set of values with their poverty line, or one for each category.
    stated_line: Any = line_column
    if target.has_categories(table):
        _check_suits_categories(target.name, chosen, bool(denominator))
        samples = {label: replace(sample, y=y) for label, y in target.by_category(table)}
    elif line_column:
        lines = positive_numbers(table, line_column, "poverty lines")
        samples = {None: replace(sample, y=numbers(table, target.name), line=lines)}
    else:
        # A line that no indicator uses is only recorded, so it must not ask more of other rows.
        is_used = any(item.uses_threshold for item in chosen)
        weights_for_line = design.weights * (is_in_scope | is_used)
        by_period = PeriodLines.of(
            whole, target.name, threshold, weights_for_line, options.size, time
        )
        stated_line, line = by_period.stated, by_period.of_rows(is_in_scope)
        samples = {None: replace(sample, y=numbers(table, target.name), line=line)}

    _check_names(domains, smooth, has_categories=None not in samples)
    replicates = check_draws("replicates", replicates, len(chosen) * domains.count, least=2)
    if not all(item.is_total for item in chosen):
        _note_no_variance(sample, domains, smooth)
    known = None if covariates is None else as_table(covariates, [area])
    estimate = partial(
        SampleByArea.estimates,
        bootstrap_all=variance == "bootstrap",
        replicates=replicates,
        seed=seed,
    )

    result = _table(samples, chosen, domains, estimate, smooth, known)
    result.attrs = {
        "outcome": f"{target.name} per {denominator}" if denominator else target.name,
        "threshold": stated_line,
        "size": options.size,
    }
    return result


def _table(
    samples: Mapping[Any, SampleByArea],
    chosen: list[Indicator],
    domains: Domains,
    estimate: Callable[[SampleByArea, list[Indicator], pd.Index], list[DirectEstimate]],
    smooth: bool,
    covariates: pd.DataFrame | None,
) -> pd.DataFrame:
    """A block of rows for each indicator of each category. Numbers have the category None."""
    design = next(iter(samples.values())).design
    designs = AreaDesigns.of(design, domains.codes, domains.count)
    df_name = _name_for_df([*domains.labels, *([] if covariates is None else covariates.columns)])
    frames = []
    for category, sample in samples.items():
        for indicator, result in zip(chosen, estimate(sample, chosen, domains.names), strict=True):
            _note_undefined(indicator, result.estimate, domains)
            described = {"indicator": indicator.name}
            if category is not None:
                described = {"category": category} | described
            columns = direct_columns(sample, designs, indicator, result, smooth)
            columns |= {df_name: designs.df} | design_columns(design, designs, indicator, smooth)
            frame = domains.labels.assign(**described, **columns)
            if covariates is not None:
                frame = domains.joined(frame, covariates).assign(**described)
            frames.append(frame)
    return pd.concat(frames, ignore_index=True)


def _check_indicators(
    chosen: list[Indicator], variance: DirectVariance, options: DesignOptions, is_ratio: bool
) -> None:
    if options.has_replicates and variance != "auto":
        raise BayesFHError("Replicate weights take the place of variance=. Leave it out.")
    if is_ratio and [item.name for item in chosen] != ["mean"]:
        raise BayesFHError("denominator= turns the mean into a ratio. Ask for no other indicator.")
    if not options.has_weights and any(item.is_total for item in chosen):
        raise BayesFHError("A total needs weights that sum to the population. Pass weights=.")
    not_additive = [item.name for item in chosen if not item.is_summed]
    if variance == "linearisation" and not_additive:
        raise BayesFHError(
            f'{listing(not_additive)} cannot be linearised here. Use variance="bootstrap" or '
            '"auto".'
        )
    unweighted = [item.name for item in chosen if not item.takes_weights]
    if (options.has_weights or options.size) and unweighted:
        raise BayesFHError(
            f"The function for {listing(unweighted)} must take an argument called weights."
        )


def _name_for_df(taken: list[str]) -> str:
    if "df" not in taken:
        return "df"
    warn("Your data have a column 'df', so the degrees of freedom are in 'design_df'.")
    return "design_df"


def _check_suits_categories(name: str, chosen: list[Indicator], is_ratio: bool) -> None:
    if is_ratio or not {item.name for item in chosen} <= {"mean", "total"}:
        raise BayesFHError(
            f"Column {name!r} holds categories, which have shares and counts. Ask only for the "
            'indicators "mean" and "total", and give no denominator=.'
        )


def _check_names(domains: Domains, smooth: bool, has_categories: bool) -> None:
    taken = [*COLUMNS, *["raw_variance"] * smooth, *["category"] * has_categories]
    if clashing := [name for name in domains.labels if name in taken]:
        raise BayesFHError(
            f"The result needs the name {listing(clashing)} for a column of its own. Rename your "
            "column of areas or periods."
        )


def _note_no_variance(sample: SampleByArea, domains: Domains, smooth: bool) -> None:
    if not sample.has_one_cluster.any():
        return
    piece = "cluster" if (sample.sizes[sample.has_one_cluster] > 1).any() else "unit"
    remedy = (
        "They get a smoothed one." if smooth else "Give FayHerriot n= too, or pass smooth=True."
    )
    warn(
        f"No variance can be estimated from one {piece}: "
        f"{name_areas(domains.names, sample.has_one_cluster)}. {remedy}"
    )


def _note_undefined(indicator: Indicator, estimate: Array, domains: Domains) -> None:
    if np.isnan(estimate).any():
        where = name_areas(domains.names, np.isnan(estimate))
        warn(f"{indicator.name!r} is undefined for {where}, and is left missing.")
