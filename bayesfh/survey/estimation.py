"""Design-based estimates of an indicator by area, and their variances."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesfh.population.indicators import Indicator
from bayesfh.population.values import Values
from bayesfh.runtime.arrays import Array, rows_by_code
from bayesfh.survey.design import Survey


class Linearised(NamedTuple):
    """By area. The variances, of the estimate and among units, are NaN unless it is additive."""

    estimate: Array
    variance: Array
    unit_variance: Array


@dataclass(frozen=True)
class SampleByArea:
    """The sampled outcomes, their design, each unit's area among `count`, and the poverty line."""

    y: Array
    survey: Survey
    codes: Array
    count: int
    line: float

    @cached_property
    def members(self) -> list[Array]:
        return rows_by_code(self.codes, self.count)

    @property
    def sizes(self) -> Array:
        return np.bincount(self.codes, minlength=self.count)

    @cached_property
    def has_one_cluster(self) -> Array:
        return np.array([len(set(self.survey.cluster[rows])) < 2 for rows in self.members])

    def _totals(self, values: Array) -> Array:
        return np.bincount(self.codes, values, self.count)

    def _under(self, weights: Array, indicators: Sequence[Indicator]) -> Array:
        """The indicators under some weights, as (indicators, areas); NaN for an empty area."""
        found = np.full((len(indicators), self.count), np.nan)
        for area, members in enumerate(self.members):
            rows = members[weights[members] > 0]
            if len(rows):
                values = Values(self.y[None, rows], weights[rows], self.line)
                found[:, area] = [indicator.compute(values)[0] for indicator in indicators]
        return found

    def estimate(self, indicator: Indicator) -> Linearised:
        """An additive indicator is Hájek's mean Σwt/Σw of the units' own values t.

        Its variance is that of the total of the scores w(t - t̄)/Σw.
        """
        weights = self.survey.weights
        if not indicator.additive:
            missing = np.full(self.count, np.nan)
            return Linearised(self._under(weights, [indicator])[0], missing, missing)

        own_values = indicator.compute(Values(self.y[:, None], None, self.line))
        n = self.sizes
        total_weight = np.where(n > 0, self._totals(weights), np.nan)
        estimate = self._totals(weights * own_values) / total_weight
        deviations = own_values - estimate[self.codes]
        deviations[np.abs(deviations) <= 1e-14 * np.abs(own_values)] = 0  # only rounding
        shares = weights / total_weight[self.codes]
        variance = self.survey.total_variance(shares * deviations, self.codes, self.count)
        unit_variance = self._totals(shares * deviations**2) * n / np.maximum(n - 1, 1)
        return Linearised(estimate, np.where(n > 1, variance, np.nan), unit_variance)

    def bootstrap_variances(
        self, indicators: Sequence[Indicator], replicates: int, seed: int
    ) -> dict[str, Array]:
        """By indicator, the variance over the replicates in which an area's value is defined."""
        if not indicators:
            return {}
        replicated = [
            self._under(self.survey.replicate_weights(seed, replicate), indicators)
            for replicate in range(replicates)
        ]
        by_indicator = zip(indicators, np.stack(replicated, axis=-1), strict=True)
        return {
            item.name: pd.DataFrame(found).var(axis=1).to_numpy() for item, found in by_indicator
        }
