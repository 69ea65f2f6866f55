"""Design-based estimates of an indicator by area, and their variances."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesfh.population.indicators.catalogue import Indicator
from bayesfh.population.indicators.values import Values
from bayesfh.runtime.arrays import Array, blocks, rows_by_code
from bayesfh.runtime.streams import stream
from bayesfh.survey.design import Survey

_RESAMPLES = 200
_FEWEST_RESAMPLED = 2


class Linearised(NamedTuple):
    """By area. The variances, of the estimate and among units, are NaN unless it is additive."""

    estimate: Array
    variance: Array
    unit_variance: Array


@dataclass(frozen=True)
class SampleByArea:
    """The sampled outcomes, their design, and each unit's area among `count`.

    Attributes
    ----------
    line : the poverty line, or each unit's own.
    denominator : each unit's, if the mean is to be a ratio of two totals.
    """

    y: Array
    survey: Survey
    codes: Array
    count: int
    line: float | Array
    denominator: Array | None = None

    @cached_property
    def members(self) -> list[Array]:
        return rows_by_code(self.codes, self.count)

    @property
    def sizes(self) -> Array:
        return np.bincount(self.codes, minlength=self.count)

    @cached_property
    def has_one_cluster(self) -> Array:
        return np.array([len(set(self.survey.cluster[rows])) < 2 for rows in self.members])

    def totals(self, values: Array) -> Array:
        return np.bincount(self.codes, values, self.count)

    def _values(self, rows: Array, weights: Array | None) -> Values:
        """Of the units at `rows`, which has the shape (populations, units)."""
        if isinstance(self.line, np.ndarray):
            return Values(self.y[rows], weights, np.nan, self.line[rows])
        return Values(self.y[rows], weights, self.line)

    def _own_values(self, indicator: Indicator) -> Array:
        """Each unit's, for an additive indicator or a total."""
        return indicator.compute(self._values(np.arange(len(self.y))[:, None], None))

    def _divisors(self, weights: Array) -> Array:
        totals = self.totals(weights if self.denominator is None else weights * self.denominator)
        return np.where(totals != 0, totals, np.nan)

    def under(self, weights: Array, indicators: Sequence[Indicator]) -> Array:
        """The indicators under some weights, as (indicators, areas); NaN for an empty area.

        A negative weight counts as 0, but not in totals and additive indicators.
        """
        found = np.full((len(indicators), self.count), np.nan)
        others = {}
        for position, item in enumerate(indicators):
            if item.additive or item.is_total:
                totals = self.totals(weights * self._own_values(item))
                found[position] = totals if item.is_total else totals / self._divisors(weights)
            else:
                others[position] = item
        for area, members in enumerate(self.members if others else []):
            rows = members[weights[members] > 0]
            if len(rows):
                values = self._values(rows[None], weights[rows])
                found[list(others), area] = [item.compute(values)[0] for item in others.values()]
        return found

    def estimate(self, indicator: Indicator) -> Linearised:
        """An additive indicator is Hájek's mean R = Σwt/Σwd of the units' own values t.

        d is 1 or the denominator. The variance is that of the total of the scores w(t - Rd)/Σwd.
        """
        weights, n = self.survey.weights, self.sizes
        (estimate,) = self.under(weights, [indicator])
        missing = np.full(self.count, np.nan)
        if indicator.is_total:
            variance = self.survey.total_variance(weights * self.y, self.codes, self.count)
            return Linearised(estimate, variance, missing)
        if not indicator.additive:
            return Linearised(estimate, missing, missing)

        own_values = self._own_values(indicator)
        expected = estimate[self.codes] * (1 if self.denominator is None else self.denominator)
        deviations = own_values - expected
        deviations[np.abs(deviations) <= 1e-14 * np.abs(own_values)] = 0  # only rounding
        shares = weights / self._divisors(weights)[self.codes]
        variance = self.survey.total_variance(shares * deviations, self.codes, self.count)
        unit_variance = self.totals(shares * deviations**2) * n / np.maximum(n - 1, 1)
        if self.denominator is not None:
            unit_variance = missing
        return Linearised(estimate, np.where(n > 1, variance, np.nan), unit_variance)

    def bootstrap_variances(
        self, indicators: Sequence[Indicator], replicates: int, seed: int
    ) -> dict[str, Array]:
        """By indicator, the variance over the replicates in which an area's value is defined."""
        if not indicators:
            return {}
        replicated = [
            self.under(self.survey.replicate_weights(seed, replicate), indicators)
            for replicate in range(replicates)
        ]
        by_indicator = zip(indicators, np.stack(replicated, axis=-1), strict=True)
        return {
            item.name: pd.DataFrame(found).var(axis=1).to_numpy() for item, found in by_indicator
        }

    def resampled_variances(self, indicators: Sequence[Indicator]) -> Array:
        """The same where each area is a stratum of single units, as (indicators, areas).

        A replicate then draws n - 1 of an area's units, so that many are computed at once.
        """
        found = np.full((len(indicators), self.count, _RESAMPLES), np.nan)
        for area, members in enumerate(self.members if indicators else []):
            if len(members) < _FEWEST_RESAMPLED:
                continue
            rng = stream(0, "direct", len(members))
            for block in blocks(_RESAMPLES, len(members), 1 << 20):
                rows = rng.choice(members, (block.stop - block.start, len(members) - 1))
                values = self._values(rows, self.survey.weights[rows])
                found[:, area, block] = [item.compute(values) for item in indicators]
        variances = pd.DataFrame(found.reshape(-1, _RESAMPLES)).var(axis=1)
        return variances.to_numpy().reshape(len(indicators), self.count)
