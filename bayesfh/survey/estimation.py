"""Design-based estimates of an indicator by area, and their variances."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesfh.data.labels import name_areas
from bayesfh.data.survey_design.design import SurveyDesign
from bayesfh.errors import listing, warn
from bayesfh.population.indicators.catalogue import Indicator
from bayesfh.population.indicators.values import Values
from bayesfh.runtime.arrays import Array, blocks, rows_by_code
from bayesfh.runtime.streams import stream

RESAMPLES = 200
_FEWEST_RESAMPLED = 2
_WEIGHTS_AT_ONCE = 1 << 22
_ROUNDING = 1e-14


class DirectEstimate(NamedTuple):
    """By area: the estimate, its variance, and the variance among units if it is additive."""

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
    design: SurveyDesign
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
        return self.design.clusters_in(self.codes, self.count) < 2

    def totals(self, values: Array) -> Array:
        return np.bincount(self.codes, values, self.count)

    def _values(self, rows: Array, weights: Array | None) -> Values:
        """Of the units at `rows`, which has the shape (populations, units)."""
        if isinstance(self.line, np.ndarray):
            return Values(self.y[rows], weights, np.nan, self.line[rows])
        return Values(self.y[rows], weights, self.line)

    def unit_values(self, indicator: Indicator) -> Array:
        """What each unit adds to an additive indicator or a total."""
        return indicator.compute(self._values(np.arange(len(self.y))[:, None], None))

    def _divisors(self, weights: Array) -> Array:
        totals = self.totals(weights if self.denominator is None else weights * self.denominator)
        return np.where(totals != 0, totals, np.nan)

    def under(self, weights: Array, indicators: Sequence[Indicator]) -> Array:
        """The indicators under each row of weights, as (indicators, areas, rows of weights).

        An area without weight gets NaN. A negative weight counts as 0, except in sums.
        """
        estimates = np.full((len(indicators), self.count, len(weights)), np.nan)
        ordered = {}
        for position, indicator in enumerate(indicators):
            if not indicator.is_summed:
                ordered[position] = indicator
                continue
            unit_values = self.unit_values(indicator)
            for column, row in enumerate(weights):
                divisors = 1 if indicator.is_total else self._divisors(row)
                estimates[position, :, column] = self.totals(row * unit_values) / divisors

        for area, members in enumerate(self.members if ordered else []):
            in_area = np.maximum(weights[:, members], 0)
            has_weight = in_area.any(axis=1)
            if has_weight.any():
                rows = np.broadcast_to(members, (int(has_weight.sum()), len(members)))
                values = self._values(rows, in_area[has_weight])
                for position, indicator in ordered.items():
                    estimates[position, area, has_weight] = indicator.compute(values)
        return estimates

    def linearised(self, indicator: Indicator) -> DirectEstimate:
        """An additive indicator is Hájek's mean R = Σwt/Σwd of the units' values t.

        d is 1 or the denominator. The variance is that of the total of the scores (t - Rd)/Σwd.
        Other indicators get no variance here.
        """
        weights, n = self.design.weights, self.sizes
        estimate = self.under(weights[None], [indicator])[0, :, 0]
        missing = np.full(self.count, np.nan)
        if indicator.is_total:
            variance = self.design.total_variance(
                self.unit_values(indicator), self.codes, self.count
            )
            return DirectEstimate(estimate, variance, missing)
        if not indicator.additive:
            return DirectEstimate(estimate, missing, missing)

        unit_values = self.unit_values(indicator)
        expected = estimate[self.codes] * (1 if self.denominator is None else self.denominator)
        deviations = unit_values - expected
        deviations[np.abs(deviations) <= _ROUNDING * np.abs(unit_values)] = 0
        divisors = self._divisors(weights)[self.codes]
        variance = self.design.total_variance(deviations / divisors, self.codes, self.count)

        mean_square = self.totals(weights / divisors * deviations**2)
        unit_variance = mean_square * n / np.maximum(n - 1, 1)
        if self.denominator is not None:
            unit_variance = missing
        return DirectEstimate(estimate, np.where(n > 1, variance, np.nan), unit_variance)

    def estimates(
        self,
        indicators: Sequence[Indicator],
        labels: pd.Index,
        bootstrap_all: bool = False,
        replicates: int = RESAMPLES,
        seed: int = 0,
    ) -> list[DirectEstimate]:
        """With variances from the survey's replicate weights, or else linearisation where that
        applies, or else Rao and Wu's bootstrap. `labels` name the areas in warnings.
        """
        if self.design.replicates is not None:
            replicated = self._variances_by_replicate_weights(indicators, labels)
        else:
            resampled = [item for item in indicators if bootstrap_all or not item.is_summed]
            replicated = self._bootstrap_variances(resampled, replicates, seed)

        estimates = []
        for indicator in indicators:
            estimate, variance, unit_variance = self.linearised(indicator)
            variance = replicated.get(indicator.name, variance)
            if not indicator.is_total:  # which varies with the number of units, even if that is 1
                variance = np.where(variance <= (_ROUNDING * estimate) ** 2, 0.0, variance)
                variance = np.where(self.has_one_cluster, np.nan, variance)
            estimates.append(DirectEstimate(estimate, variance, unit_variance))
        return estimates

    def _variances_by_replicate_weights(
        self, indicators: Sequence[Indicator], labels: pd.Index
    ) -> dict[str, Array]:
        replicates = self.design.replicates
        assert replicates is not None
        estimates = self.under(self.design.weights[None], indicators)[..., 0]
        in_blocks = [
            self.under(replicates.weights[block], indicators)
            for block in blocks(replicates.count, len(self.y), _WEIGHTS_AT_ONCE)
        ]
        replicated = np.concatenate(in_blocks, axis=-1)

        lacks_some = (np.isfinite(estimates) & np.isnan(replicated).any(axis=-1)).any(axis=0)
        has_gaps = (lacks_some & ~self.has_one_cluster)[: len(labels)]
        if has_gaps.any():
            warn(
                f"Some replicates have no value for {name_areas(labels, has_gaps)}. The others are "
                "scaled up to stand for them, so those variances are rough."
            )
        quantiles = [item.name for item in indicators if not (item.follows_tail or item.additive)]
        if replicates.rule.kind == "jackknife" and quantiles:
            warn(f"The jackknife's variances are unreliable for quantiles: {listing(quantiles)}.")

        variances = replicates.rule.variance(estimates, replicated)
        return dict(zip((item.name for item in indicators), variances, strict=True))

    def _bootstrap_variances(
        self, indicators: Sequence[Indicator], replicates: int, seed: int
    ) -> dict[str, Array]:
        """By indicator, the variance over the replicates in which an area's value is defined."""
        if not indicators:
            return {}
        in_blocks = []
        for block in blocks(replicates, len(self.y), _WEIGHTS_AT_ONCE):
            numbers = range(replicates)[block]
            weights = np.array([self.design.bootstrap_weights(seed, number) for number in numbers])
            in_blocks.append(self.under(weights, indicators))
        variances = _variances(np.concatenate(in_blocks, axis=-1))
        variances *= self.design.averaging_factors(self.codes, self.count)
        return dict(zip((item.name for item in indicators), variances, strict=True))

    def estimates_within_areas(self, indicators: Sequence[Indicator]) -> list[DirectEstimate]:
        """The same as `estimates` where each area is a stratum of single units, but quicker.

        A bootstrap replicate then draws n - 1 of an area's units.
        """
        ordered = [item for item in indicators if not item.is_summed]
        replicated = np.full((len(ordered), self.count, RESAMPLES), np.nan)
        for area, members in enumerate(self.members if ordered else []):
            if len(members) < _FEWEST_RESAMPLED:
                continue
            rng = stream(0, "direct", len(members))
            for block in blocks(RESAMPLES, len(members), 1 << 20):
                rows = rng.choice(members, (block.stop - block.start, len(members) - 1))
                values = self._values(rows, self.design.weights[rows])
                replicated[:, area, block] = [item.compute(values) for item in ordered]
        variances = dict(zip((item.name for item in ordered), _variances(replicated), strict=True))

        estimates = []
        for indicator in indicators:
            linearised = self.linearised(indicator)
            variance = variances.get(indicator.name, linearised.variance)
            estimates.append(linearised._replace(variance=variance))
        return estimates


def _variances(replicated: Array) -> Array:
    """Along the last axis, of the values that are defined."""
    by_row = pd.DataFrame(replicated.reshape(-1, replicated.shape[-1])).var(axis=1)
    return by_row.to_numpy(copy=True).reshape(replicated.shape[:-1])


def standard_errors(estimate: Array, variance: Array) -> Array:
    """Beside a model's estimates, a variance of 0 is left missing: no sample shows that much."""
    return np.sqrt(np.where(variance > (_ROUNDING * estimate) ** 2, variance, np.nan))
