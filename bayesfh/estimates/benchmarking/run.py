"""Benchmarking a table: its indicators in turn, and then its notes and flags."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesfh.choices import BenchmarkMethod, values_of
from bayesfh.data.labels import name_areas
from bayesfh.errors import AT_BEST_CAUTION, BayesFHError, check_choice, listing
from bayesfh.estimates.against_direct import FROM_NATION, Gaps, with_direct_check
from bayesfh.estimates.benchmarking import counts
from bayesfh.estimates.benchmarking.adjustment import Adjustment
from bayesfh.estimates.benchmarking.step import Step
from bayesfh.estimates.benchmarking.survey_targets import SurveyFigures
from bayesfh.estimates.benchmarking.targets import RegionTargets, given_targets
from bayesfh.estimates.doubts import cleared, doubted
from bayesfh.estimates.quantity import Quantity
from bayesfh.estimates.regions import Regions, additive_quantity, derived
from bayesfh.estimates.table import ByArea, EstimateTable, named
from bayesfh.population.indicators.names import mean_of
from bayesfh.survey.survey import Survey

_ADVICE = "Try another method, and check that the target is a mean and not a total."
_FAR_TARGET = 0.25
_LARGE_GAP, _GAP_LEVEL = 0.15, 0.002


def benchmark(
    table: EstimateTable,
    target: Any,
    shares: ByArea | None,
    method: BenchmarkMethod,
    by: ByArea | None,
    indicator: str | None,
    se: Any = None,
) -> EstimateTable:
    check_choice("method", method, values_of(BenchmarkMethod))
    regions = Regions.of(table, by, shares)
    targets, figures = targets_for(table, regions, target, named(by), indicator, se)
    table = replace(table, before=table.as_predicted)
    result = _adjusted(*counts.as_rates(table, regions, targets), method, figures)
    return with_direct_check(counts.with_counts(result, table))


def _adjusted(
    table: EstimateTable,
    regions: Regions,
    targets: dict[str, RegionTargets],
    method: BenchmarkMethod,
    figures: SurveyFigures | None,
) -> EstimateTable:
    adjustment = Adjustment(table, regions, targets, method, is_to_survey=figures is not None)
    adjustment.run()
    steps, quantities = adjustment.steps, adjustment.after

    how = "; ".join(f"{name}, by {steps[name].method}" for name in targets)
    if figures is not None:
        how += "; to the survey's own figures and their errors"
    elif any(item.errors.any() for item in targets.values()):
        how += ", to targets with standard errors"
    followers = [name for name in quantities if name not in targets]
    if followers:
        how += f"; {', '.join(followers)} moved to agree"

    result = derived(
        table, table.quantities | _without_national_doubt(quantities), "Benchmarked", how
    )
    result = replace(result, benchmarked=table.benchmarked | targets.keys())
    if not any(FROM_NATION in item.doubts for item in result.quantities.values()):
        result = cleared(result, FROM_NATION)
    result = result.with_warnings(adjustment.notes)
    for name in steps:
        result = result.with_warnings(_check_range(result.quantities[name], steps[name], table))
    if figures is None:
        return result.with_warnings(_note_far_target(*steps.values()))
    return _with_gaps(result, table, figures, targets, followers)


def targets_for(
    table: EstimateTable,
    regions: Regions,
    target: Any,
    by: ByArea | None,
    indicator: str | None,
    se: Any,
) -> tuple[dict[str, RegionTargets], SurveyFigures | None]:
    """By indicator; and the survey's figures, if the targets are those."""
    is_survey = isinstance(target, Survey)
    names = [name for name, item in table.quantities.items() if item.is_summed]
    if indicator is not None or not is_survey or not names:
        names = [table.name(indicator or (table.first_indicator if is_survey else None))]
    draws = additive_quantity(table, names[0]).draws
    count = 0 if draws is None else len(draws)
    if not is_survey:
        return {names[0]: given_targets(target, se, regions, by is not None, count)}, None
    if se is not None:
        raise BayesFHError("A survey's errors come from its design. Leave se= out.")
    names = [name for name in names if mean_of(name) not in names]  # a total follows its mean
    figures = SurveyFigures.of(target, table, regions, by, names)
    return figures.targets(count, table.level), figures


def _without_national_doubt(quantities: dict[str, Quantity]) -> dict[str, Quantity]:
    return {
        name: replace(item, doubts={k: v for k, v in item.doubts.items() if k != FROM_NATION})
        for name, item in quantities.items()
    }


def _check_range(quantity: Quantity, step: Step, table: EstimateTable) -> list[str]:
    low, high = step.limits
    outside = (quantity["estimate"] < low) | (quantity["estimate"] > high)
    if outside.any():
        raise BayesFHError(
            f"Benchmarking takes {name_areas(table.row_labels, outside)} outside the range {low:g} "
            f"to {high:g}. {_ADVICE}"
        )
    strayed = quantity["out_of_range"] > 0
    if not strayed.any():
        return []
    advice = _ADVICE
    if step.whole is not None:
        advice = 'They stop at its end, which method="logit" never needs to.'
    what = "the estimates" if quantity.draws is None else "some draws"
    return [
        f"Benchmarking takes {what} of {name_areas(table.row_labels, strayed)} outside the range "
        f"{low:g} to {high:g}; details() has the shares. {advice} {AT_BEST_CAUTION}"
    ]


def _note_far_target(step: Step, *_: Step) -> list[str]:
    current = step.regions.average(step.before["estimate"])
    change = np.abs(step.targets.values / np.where(current != 0, current, np.nan) - 1)
    if not (change > _FAR_TARGET).any():
        return []
    return [
        f"The target is {np.nanmax(change):.0%} away from the estimates' own mean. Check that it "
        "is a mean and not a total."
    ]


def _with_gaps(
    result: EstimateTable,
    table: EstimateTable,
    figures: SurveyFigures,
    targets: dict[str, RegionTargets],
    followers: list[str],
) -> EstimateTable:
    """A benchmark hides misfit. So the gaps that it closed are reported, and large ones doubted."""
    regions, notes = figures.regions, list(figures.notes)
    reports, marks = [], {}
    for name, to in targets.items():
        quantity = table.quantities[name]
        suited = regions.suited_to(quantity)
        se = np.sqrt(to.errors**2 + quantity.variances_of(suited.matrix()))
        # The targets' errors allow for their degrees of freedom already.
        gaps = Gaps(suited.average(quantity["estimate"]), to.values, se, np.full(len(se), np.inf))

        has_gap = np.isfinite(gaps.relative)
        if has_gap.any():
            ends = np.unique(np.quantile(gaps.relative[has_gap], [0, 1]))
            reports.append(f"{name} {' to '.join(f'{end:+.1%}' for end in ends)}")
        is_large = gaps.are_real(_GAP_LEVEL) & (np.abs(gaps.relative) > _LARGE_GAP)
        marks[name] = is_large[regions.codes]
        if np.isnan(to.values).any():
            notes.append(
                f"The survey gives no figure with an error for {name!r} in "
                f"{listing(regions.labels[np.isnan(to.values)])}, whose areas keep the model's "
                "estimates. That needs two clusters, and values that differ."
            )

    facts = result.facts | {"Model over survey, before": "; ".join(reports) or "not known"}
    result = replace(result, facts=facts).with_warnings(notes)
    anywhere = np.any(list(marks.values()), axis=0)
    if not anywhere.any():
        return result
    marks |= dict.fromkeys(followers, anywhere)
    message = (
        f"Before benchmarking the model was far from the survey: {'; '.join(reports)}. A benchmark "
        "closes that gap, but cannot tell which areas it belongs to. Look for its cause."
    )
    return doubted(result, "large benchmark adjustment", marks, message)
