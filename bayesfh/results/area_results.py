"""Wrapping area-level numbers as estimates."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesfh.data.area_tables.description import described_estimates
from bayesfh.data.areas import AreaData
from bayesfh.data.table import numbers
from bayesfh.estimates.origin import DirectOf, Origin, counted_in_words
from bayesfh.estimates.periods import Periods
from bayesfh.estimates.quantity import Quantity
from bayesfh.estimates.table import EstimateTable
from bayesfh.model.specification import Specification
from bayesfh.population.indicators.catalogue import built_in
from bayesfh.population.indicators.threshold import PovertyLine
from bayesfh.results.fit import Fit, signed_by
from bayesfh.runtime.arrays import Array


def area_table(
    fit: Fit,
    spec: Specification[AreaData],
    means: Quantity,
    level: float,
    facts: dict[str, str],
) -> EstimateTable:
    """The area means beside the direct estimates, with warnings about any that are doubtful."""
    data = spec.data
    columns = means.columns
    if "lower" in columns:
        columns = spec.likelihood.with_reachable_ends(data, columns, level)
    direct = {"direct": data.direct, "direct_se": data.direct_se}
    if data.options.df:
        direct["direct_df"] = numbers(data.table, data.options.df)
    origin = replace(origin_of(data), early_design=data.options.early_design)
    if origin.counted:
        facts = facts | {"Counted": counted_in_words(origin.size)}
    table = EstimateTable(
        areas=data.identifying_columns()["area"],
        periods=Periods.of(data.panel),
        level=level,
        quantities={"mean": replace(means, columns=columns | direct)},
        in_sample=data.in_sample,
        n=_sample_sizes(data),
        sizes=None,
        facts=facts,
        origin=origin,
        notes=fit.notes,
    )
    return signed_by(fit, table).with_doubts(data.link.tails)


def origin_of(data: AreaData) -> Origin:
    origin = Origin(outcome=data.estimand, area=data.options.area, columns=data.table)
    description = described_estimates(data.table, data.estimand)
    if not description:
        return origin

    outcome, size = description.get("outcome"), description.get("size")
    if outcome and "category" in description:
        outcome += f": {description['category']}"
    indicator = built_in(description["indicator"])
    has_line = indicator is not None and indicator.uses_threshold
    return replace(
        origin,
        direct_of=DirectOf(description["indicator"], outcome),
        counted="people" if size else "units" if "size" in description else None,
        size=size,
        line=_line(description.get("threshold")) if has_line else None,
    )


def _line(threshold: Any) -> PovertyLine | None:
    if isinstance(threshold, str):
        return PovertyLine.in_column(threshold)
    if isinstance(threshold, dict):
        lines = map(PovertyLine, threshold.values())
        return PovertyLine(by_period=tuple(zip(threshold, lines, strict=True)))
    return None if threshold is None else PovertyLine(threshold)


def _sample_sizes(data: AreaData) -> Array:
    """Where the table has sizes, an empty one beside an empty estimate is 0."""
    if not data.options.n:
        return data.n
    return np.where(np.isnan(data.direct) & np.isnan(data.n), 0, data.n)
