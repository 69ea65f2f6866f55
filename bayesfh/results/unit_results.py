"""Wrapping unit-level numbers as estimates, beside the sample's direct ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesfh.data.labels import factorise, locate
from bayesfh.data.table import column
from bayesfh.diagnostics.diagnosis import Check
from bayesfh.diagnostics.missing_parts import is_affected
from bayesfh.estimates.quantity import Quantity
from bayesfh.estimates.table import EstimateTable, Origin, Twin
from bayesfh.population.target import Target
from bayesfh.population.threshold import sample_threshold
from bayesfh.results.fit import Fit
from bayesfh.runtime.arrays import Array
from bayesfh.survey.design import Survey
from bayesfh.survey.estimation import SampleByArea


def unit_table(
    fit: Fit,
    target: Target,
    quantities: list[Quantity],
    facts: dict[str, str],
    checks: Sequence[Check] | None,
    twin: Twin | None = None,
) -> EstimateTable:
    """From one quantity for each of the target's indicators. It warns of any that are doubtful."""
    data, request = target.data, target.request
    n, direct = _direct_estimates(target)
    named = {}
    for indicator, quantity in zip(target.indicators, quantities, strict=True):
        columns = quantity.columns | direct.get(indicator.name, {})
        if is_affected(indicator.name, checks or (), data.link.is_linear):
            columns["failed_check"] = np.ones(len(n))
        named[indicator.name] = replace(quantity, columns=columns)
    origin = Origin(
        outcome=data.outcome,
        area=request.by if isinstance(request.by, str) else data.options.area,
        fit=fit,
        data=data,
        twin=twin,
        x_means=target.x_means,
    )
    table = EstimateTable(
        areas=target.population.labels,
        level=request.level,
        quantities=named,
        in_sample=n != 0,  # an unknown size counts as a sample
        n=n,
        sizes=target.population.sizes,
        facts=facts | _threshold_facts(target),
        origin=origin,
        notes=tuple(dict.fromkeys((*fit.notes, *target.notes))),
    )
    return table.with_doubts(data.link.tails)


def _threshold_facts(target: Target) -> dict[str, str]:
    if callable(target.threshold):
        return {"Threshold": "a function of each simulated population"}
    if np.isnan(target.threshold):
        return {}
    text = f"{target.threshold:,.7g}"
    if target.request.threshold is None:
        text += f", 60% of the sample's {'' if target.data.weights is None else 'weighted '}median"
    return {"Threshold": text}


def _sample_domains(target: Target) -> Array | None:
    """Each sampled unit's position among the results, or -1. None if the sample cannot tell."""
    data, population = target.data, target.population
    by_area = population.domain_of_areas(data.keys)
    if by_area is not None:
        return by_area[data.groups.codes]
    if target.request.by not in data.used_columns:
        return None
    codes, _, keys = factorise(column(data.table, str(target.request.by)))
    return locate(keys, population.keys)[codes[data.rows]]


def _direct_estimates(target: Target) -> tuple[Array, dict[str, dict[str, Array]]]:
    """Each domain's sample size; and by indicator, its direct estimates and their errors."""
    data = target.data
    count = len(target.population.keys)
    codes = _sample_domains(target)
    if codes is None:
        return np.full(count, np.nan), {}
    codes = np.where(codes < 0, count, codes)  # one more domain holds the units of no result
    weights = np.ones(len(codes)) if data.weights is None else data.weights
    line = target.threshold
    if callable(line):
        line = sample_threshold(line, data.observed, data.weights)
    sample = SampleByArea(data.observed, Survey.stratified(weights, codes), codes, count + 1, line)

    direct = {}
    for indicator in target.indicators:
        if indicator.takes_weights or data.weights is None:
            estimate, variance, _ = sample.estimate(indicator)
            se = np.sqrt(np.where(variance > 0, variance, np.nan))
            direct[indicator.name] = {"direct": estimate[:count], "direct_se": se[:count]}
    return sample.sizes[:count].astype(float), direct
