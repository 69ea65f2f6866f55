"""The sample's own estimates, to stand beside a unit-level model's for any geography."""

from dataclasses import dataclass

import numpy as np

from bayesfh.data.files.composite import with_joint_column
from bayesfh.data.labels import clean_name, factorise, locate
from bayesfh.data.survey_design.design import SurveyDesign
from bayesfh.data.table import column, numbers
from bayesfh.errors import collected_warnings, listing, warn
from bayesfh.population.indicators.catalogue import Indicator
from bayesfh.population.indicators.identified import is_identified
from bayesfh.population.indicators.threshold import sample_threshold
from bayesfh.population.target import Target
from bayesfh.runtime.arrays import Array
from bayesfh.survey.area_totals import AreaTotals
from bayesfh.survey.estimation import SampleByArea, standard_errors


@dataclass(frozen=True)
class DirectByDomain:
    """Each domain's sample size, NaN if unknown; and by indicator its direct columns.

    `totals` give the same for regions of those domains.
    """

    n: Array
    columns: dict[str, dict[str, Array]]
    totals: AreaTotals | None = None


def direct_by_domain(target: Target) -> DirectByDomain:
    """As `direct` gives them. With only weights for a design, each domain counts as a stratum."""
    data, count = target.data, len(target.population.keys)
    if target.digest is not None:
        return DirectByDomain(_sizes_alone(target, target.digest.n), {})
    domains = _domains(target)
    if domains is None:
        return DirectByDomain(np.full(count, np.nan), {})
    codes = np.where(domains < 0, count, domains)  # one more holds the units of no result
    n = np.bincount(codes, minlength=count)[:count].astype(float)
    if target.lacks_people:
        return DirectByDomain(n, {})

    has_structure = data.options.survey.has_structure
    design = data.survey if has_structure else SurveyDesign.stratified(data.survey.weights, codes)
    line = _line(target)
    sample = SampleByArea(
        data.observed,
        design.for_people(data.members(target.people)),
        codes,
        count + 1,
        np.nan if line is None else line,
    )
    usable = [
        indicator
        for indicator in target.indicators
        if (indicator.takes_weights or target.sample_weights is None)
        and (line is not None or not indicator.uses_threshold)
    ]
    usable = _identified(usable, target, sample.line)

    # A total is the mean times the population's known size.
    estimated = [indicator.as_mean() for indicator in usable]
    if has_structure:
        with collected_warnings() as doubts:
            estimates = sample.estimates(estimated, target.population.labels)
        target.notes += map(warn, doubts)
    else:
        estimates = sample.estimates_within_areas(estimated)

    columns = {}
    for indicator, (estimate, variance, _) in zip(usable, estimates, strict=True):
        size = target.population.sizes if indicator.is_total else 1
        se = standard_errors(estimate, variance)
        columns[indicator.name] = {"direct": size * estimate[:-1], "direct_se": size * se[:-1]}
        if has_structure:
            columns[indicator.name]["direct_df"] = design.df(codes, count + 1)[:-1].astype(float)
    if not n.any():
        return DirectByDomain(n, columns)
    return DirectByDomain(n, columns, AreaTotals.of(sample, usable, count, has_structure))


def _identified(
    indicators: list[Indicator], target: Target, line: float | Array
) -> list[Indicator]:
    """Those that the sample gives by itself. The summary names the others."""
    reported, weights = target.data.reported, target.sample_weights
    is_line_drawn = callable(target.threshold) and reported.extremes() is not None
    kept = [
        indicator
        for indicator in indicators
        if is_identified(indicator, reported, weights, line)
        and not (indicator.uses_threshold and is_line_drawn)
    ]
    if lost := [indicator.name for indicator in indicators if indicator not in kept]:
        target.facts["No direct estimates"] = (
            f"the outcome is not recorded finely enough for {listing(lost)}, so the model could "
            "not be checked against the survey there"
        )
    return kept


def _sizes_alone(target: Target, by_sampled_area: Array) -> Array:
    count = len(target.population.keys)
    domains = target.population.domain_of_areas(target.data.keys)
    if domains is None:
        return np.full(count, np.nan)
    return np.bincount(domains[domains >= 0], by_sampled_area[domains >= 0], count)


def _domains(target: Target) -> Array | None:
    """Each sampled unit's position among the results, or -1. None if the sample cannot tell."""
    data, population = target.data, target.population
    by_area = population.domain_of_areas(data.keys)
    if by_area is not None:
        return by_area[data.groups.codes]
    name = clean_name(target.request.by)
    table = with_joint_column(data.table, name)
    if name not in table or column(table, name).isna().any():
        return None
    codes, _, keys = factorise(column(table, name))
    domains = locate(keys, population.keys)[codes[data.rows]]
    return domains if (domains >= 0).any() else None


def _line(target: Target) -> float | Array | None:
    """None if it is in a column that the sample lacks."""
    data, name = target.data, target.line_column
    if name is None and not target.uses_threshold:
        return np.nan
    if name is None:
        return sample_threshold(target.threshold, data.observed, target.sample_weights)
    if clean_name(name) not in data.table:
        return None
    lines = numbers(data.table, name)[data.rows]
    return lines if (lines > 0).all() else None
