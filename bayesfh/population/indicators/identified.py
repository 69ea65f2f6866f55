"""Which figures a sample gives by itself, when its outcomes are totals or intervals."""

import numpy as np

from bayesfh.data.reported import Reported
from bayesfh.errors import BayesFHError
from bayesfh.population.indicators.catalogue import Indicator
from bayesfh.population.indicators.heaps import Heap
from bayesfh.population.indicators.names import stem_of
from bayesfh.population.indicators.threshold import default_threshold
from bayesfh.population.indicators.values import Values
from bayesfh.runtime.arrays import Array

_MOST_DOUBT = 0.005
"""How far a figure may move, as a share of itself, when the unknown outcomes go to their limits."""


def is_identified(
    indicator: Indicator, reported: Reported, weights: Array | None, line: float | Array
) -> bool:
    """As a median is under a top code, or a head count whose line is a bracket's limit."""
    if reported.trials is not None:
        return indicator.name in ("mean", "total")
    # Rounding errors do not cancel in a head count, as a whole heap lies on one side of its line.
    extremes = reported.extremes(of_rounded=stem_of(indicator.name) in ("head_count", "poor"))
    if extremes is None:
        return True
    with np.errstate(all="ignore"):
        figures = indicator.as_mean().compute(
            Values(np.array([reported.values, *extremes]), weights, line)
        )
    return _agree(figures)


def identified_default_line(reported: Reported, weights: Array | None) -> float:
    """NaN if the median is known only to an interval."""
    versions = [reported.values, *(reported.extremes() or ())]
    lines = [default_threshold(values, weights) for values in versions]
    return lines[0] if _agree(np.array(lines)) else np.nan


def known_line(line: float) -> float:
    if np.isnan(line):
        raise BayesFHError(
            "The default poverty line is 60% of the sample's median, which is known only to an "
            "interval. Give threshold=, as an amount or as a function of each simulated population."
        )
    return line


def real_heaps(reported: Reported, weights: Array | None) -> list[Heap]:
    """Those of exact outcomes."""
    return Heap.all_in(reported.untied(), weights)


def _agree(figures: Array) -> bool:
    return bool(np.ptp(figures) <= _MOST_DOUBT * np.abs(figures[0]))
