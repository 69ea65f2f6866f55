"""The sample's own estimates, to stand beside a unit-level model's. They use only the weights."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesfh.data.labels import clean_name, factorise, locate
from bayesfh.data.table import column, numbers
from bayesfh.population.indicators.catalogue import Indicator, resolve
from bayesfh.population.indicators.threshold import sample_threshold
from bayesfh.population.target import Target
from bayesfh.runtime.arrays import Array
from bayesfh.survey.design import Survey
from bayesfh.survey.estimation import SampleByArea

type DirectColumnsByIndicator = dict[str, dict[str, Array]]


@dataclass(frozen=True)
class UnitOrigin:
    """What estimates ask of the sample and the population that they came from."""

    target: Target

    def column(self, name: str) -> pd.Series:
        return self.target.population.by_domain(name)

    def _domains(self) -> Array | None:
        """Each sampled unit's position among the results, or -1. None if the sample cannot tell."""
        target = self.target
        data, population = target.data, target.population
        by_area = population.domain_of_areas(data.keys)
        if by_area is not None:
            return by_area[data.groups.codes]
        if target.request.by not in data.used_columns:
            return None
        codes, _, keys = factorise(column(data.table, str(target.request.by)))
        return locate(keys, population.keys)[codes[data.rows]]

    def _line(self) -> float | Array | None:
        """None if it is in a column that the sample lacks."""
        data, name = self.target.data, self.target.line_column
        if name is None:
            line = self.target.threshold
            return (
                sample_threshold(line, data.observed, data.weights)
                if callable(line)
                else float(line)
            )
        if clean_name(name) not in data.table:
            return None
        lines = numbers(data.table, name)[data.rows]
        return lines if (lines > 0).all() else None

    def direct(self, regions: Array | None = None) -> tuple[Array, DirectColumnsByIndicator]:
        """Sample sizes, and direct estimates with errors: by domain, or by the domains' `regions`.

        For regions, only the indicators that can be aggregated have them.
        """
        data, sizes = self.target.data, self.target.population.sizes
        indicators = self.target.indicators
        if regions is None:
            regions = np.arange(len(self.target.population.keys))
        else:
            indicators = [item for item in indicators if item.additive or item.is_total]
        count, domains = int(regions.max()) + 1, self._domains()
        if domains is None:
            return np.full(count, np.nan), {}
        codes = np.r_[regions, count][domains]  # one more holds the units of no result
        weights = np.ones(len(codes)) if data.weights is None else data.weights
        line = self._line()
        survey = Survey.stratified(weights, codes)
        sample = SampleByArea(
            data.observed, survey, codes, count + 1, np.nan if line is None else line
        )

        usable = [item for item in indicators if item.takes_weights or data.weights is None]
        usable = [item for item in usable if line is not None or not item.uses_threshold]
        found = _estimates(sample, usable)
        for item in usable:
            if item.is_total and sizes is not None:  # the mean times the population's known size
                size = np.bincount(regions, sizes)
                found[item.name] = {key: size * values for key, values in found[item.name].items()}
        return sample.sizes[:count].astype(float), found


def _estimates(sample: SampleByArea, indicators: list[Indicator]) -> DirectColumnsByIndicator:
    """By linearisation or else the bootstrap, less the last area. A total gets the mean's."""
    others = [item for item in indicators if not (item.additive or item.is_total)]
    resampled = dict(
        zip((item.name for item in others), sample.resampled_variances(others), strict=True)
    )
    found = {}
    for item in indicators:
        estimate, variance, _ = sample.estimate(resolve("mean")[0] if item.is_total else item)
        variance = resampled.get(item.name, variance)
        se = np.sqrt(np.where(variance > (1e-14 * estimate) ** 2, variance, np.nan))
        found[item.name] = {"direct": estimate[:-1], "direct_se": se[:-1]}
    return found
