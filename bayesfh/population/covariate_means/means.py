"""Area means when only the means of the covariates are known."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesfh.choices import Missing
from bayesfh.data.labels import factorise, locate, name_areas
from bayesfh.data.sentinels import note_sentinels
from bayesfh.data.table import (
    Table,
    as_table,
    check_columns,
    column,
    complete_rows,
    numbers,
    positive_numbers,
)
from bayesfh.data.units import UnitData
from bayesfh.errors import BayesFHError, listing
from bayesfh.population.census.sample_columns import SampleColumns
from bayesfh.population.covariate_means.calibration import empirical_likelihood_weights
from bayesfh.population.covariate_means.spread import CovariateSpread, Rule
from bayesfh.population.simulation.superpopulation import Superpopulation
from bayesfh.population.simulation.unit_errors import UnitErrors
from bayesfh.runtime.arrays import Array, as_columns, blocks
from bayesfh.runtime.streams import stream

_NO_UNITS = slice(0, 0)


@dataclass(frozen=True)
class CovariateMeans:
    """Each area's mean design row, in the orthogonal basis, and its size if that is known."""

    labels: pd.Index
    keys: Array
    x: Array
    sizes: Array | None
    table: pd.DataFrame

    def by_domain(self, name: str) -> pd.Series:
        return column(self.table, name).set_axis(self.labels)

    def constant_columns(self) -> pd.DataFrame:
        return self.table.loc[:, ~self.table.columns.duplicated()].set_axis(self.keys)

    @property
    def area_keys(self) -> Array:
        return self.keys

    @property
    def area_labels(self) -> pd.Index:
        return self.labels

    def domain_of_areas(self, area_keys: Array) -> Array:
        """As for a census, whose domains are its areas."""
        return locate(area_keys, self.keys)


def read_means(
    source: Table, data: UnitData, sizes: str | None, missing: Missing, notes: list[str]
) -> CovariateMeans:
    """Read a table with one row per area and one column per coefficient."""
    area = data.options.area
    design = data.design
    expected = [*design.names, *filter(None, [sizes])]
    table = SampleColumns.of(data).aligned(as_table(source, [area], expected))
    names = [name for name in design.names if name != "Intercept"]
    derived = [name for name in names if name not in table and name not in design.formula.columns]
    if derived:
        raise BayesFHError(
            f"The table of means needs the columns {listing(derived)}: the area mean of each such "
            "term, which for a category is its share. They cannot be derived from the means of "
            "the raw columns. Or give a census."
        )
    check_columns([area, *names], table.columns, "table of means")
    table = complete_rows(table, [area, sizes, *names], missing, notes)
    note_sentinels(table, [*names, sizes], notes)
    codes, labels, keys = factorise(column(table, area))
    if len(labels) < len(table):
        repeated = name_areas(labels, np.bincount(codes) > 1)
        raise BayesFHError(
            f"The table of means repeats {repeated}. If its rows are units, pass it as the census."
        )
    table = table.iloc[np.argsort(codes)]
    ones = np.ones(len(table))
    x = np.column_stack([numbers(table, name) if name in names else ones for name in design.names])
    area_sizes = positive_numbers(table, sizes, "sizes") if sizes else None
    return CovariateMeans(labels, keys, x @ design.to_basis, area_sizes, table)


@dataclass(frozen=True)
class Support:
    """Weighted design rows that stand for the unobserved units of one area.

    Attributes
    ----------
    x, weights : of shapes (rows, p) and (rows,); the weights sum to 1.
    observed : the sampled units whose outcomes are kept.
    size : the area's number of units; infinite if it is unknown, and then none are kept.
    spread, stretch : for a single row, how x'β spreads about it in each set of parameters; and the
        factor, for each set, by which this area's deviations are larger.
    reach : for each set, the sample's largest deviation. No stretch takes one past it, since a
        curved κ would make the mean rest on units that nobody has seen.
    """

    key: str
    x: Array
    weights: Array
    observed: slice = _NO_UNITS
    size: float = np.inf
    spread: Rule | None = None
    stretch: Array | None = None
    reach: Array | None = None

    @property
    def unobserved_share(self) -> float:
        return 1 - (self.observed.stop - self.observed.start) / self.size

    def expected(
        self, source: Superpopulation, levels: Array, errors: UnitErrors
    ) -> tuple[Array, Array]:
        """The mean and variance of the area's mean, for each set of parameters and its level.

        With f the unobserved share, they are Σ y_observed/N + f·E y and f·Var(y)/N.
        """
        unit_mean = np.empty(len(levels))
        unit_variance = np.empty(len(levels))
        for sets in blocks(len(levels), len(self.x)):
            predictor = source.beta[sets] @ self.x.T + levels[sets, None]
            weights = self.weights
            if self.spread is not None and self.stretch is not None:
                deviations = self.spread.nodes[sets] * self.stretch[sets, None]
                if self.reach is not None:
                    deviations = deviations.clip(-self.reach[sets, None], self.reach[sets, None])
                predictor, weights = predictor + deviations, self.spread.weights[sets]
            shape = as_columns(source.shape, sets)
            mean, variance = errors.outcome_moments(source.link, predictor, shape, sets)
            unit_mean[sets] = np.vecdot(mean, weights)
            unit_variance[sets] = np.vecdot(variance, weights)
            if self.spread is not None:
                unit_variance[sets] += _curvature_variance(deviations, mean, weights)
        observed_part = source.observed[:, self.observed].sum(axis=1) / self.size
        share = self.unobserved_share
        return observed_part + share * unit_mean, share * unit_variance / self.size

    def draw(self, source: Superpopulation, seed: int) -> Array:
        """Draws of the area's mean. The unobserved units' errors add up to about a normal."""
        mean, variance = self.expected(source, source.levels(self.key, seed), source.errors)
        normals = stream(seed, source.purpose, "errors", self.key).standard_normal(len(mean))
        lowest, _ = source.link.outcome_range(source.shape)
        return np.maximum(mean + np.sqrt(variance) * normals, lowest)


def _curvature_variance(deviations: Array, outcomes: Array, weights: Array) -> Array:
    """The variance of the expected outcome that a known mean of x leaves: that about its line."""
    centred = outcomes - np.vecdot(outcomes, weights)[:, None]
    spread = np.maximum(np.vecdot(deviations**2, weights), 1e-300)
    slope = np.vecdot(centred * deviations, weights) / spread
    return np.vecdot((centred - slope[:, None] * deviations) ** 2, weights)


def supports(
    means: CovariateMeans, data: UnitData, calibrate: bool, finite: bool = True
) -> list[Support]:
    """Each area's mean row, or with `calibrate` its sample reweighted to that row.

    An area without a sample borrows the whole sample. With `finite`, known sizes are used.
    """
    sizes = means.sizes if finite and means.sizes is not None else np.full(len(means.keys), np.inf)
    positions = locate(means.keys, data.keys)
    too_small = sizes < np.where(positions >= 0, data.groups.sizes[positions], 0)
    if too_small.any():
        raise BayesFHError(
            f"The size is below the sample size for {name_areas(means.labels, too_small)}. Check "
            "sizes=."
        )
    area_supports = []
    for key, mean_row, size, position in zip(means.keys, means.x, sizes, positions, strict=True):
        sampled_rows = data.groups.rows(position) if position >= 0 else _NO_UNITS
        kept = sampled_rows if np.isfinite(size) else _NO_UNITS
        kept_rows = data.x_observed[kept]
        if 0 < len(kept_rows) < size:  # then the mean of the other units is wanted
            mean_row = (size * mean_row - kept_rows.sum(axis=0)) / (size - len(kept_rows))
        if calibrate:
            donors = data.x_observed[sampled_rows] if position >= 0 else data.x_observed
            x, weights = empirical_likelihood_weights(donors, mean_row)
        else:
            x, weights = mean_row[None], np.ones(1)
        area_supports.append(Support(key, x, weights, kept, size))
    return area_supports


def spread_supports(
    means: CovariateMeans, data: UnitData, source: Superpopulation, seed: int | None = None
) -> list[Support]:
    """Each area's mean row with the pooled spread about it. With a `seed`, that spread is drawn."""
    area_supports = supports(means, data, calibrate=False)
    if data.link.is_linear:
        return area_supports
    in_population = locate(data.keys, means.keys)
    known_means = np.where(in_population[:, None] >= 0, means.x[in_population], np.nan)
    spread = CovariateSpread.of(data.x_observed, data.weights, data.groups, known_means)
    mean_beta = source.beta.mean(axis=0)
    factors = spread.factors(mean_beta)
    resampling = None if seed is None else stream(seed, source.purpose, "spread")
    rule = spread.evened(factors, mean_beta).rule(source.beta, resampling)
    reach = spread.reach(source.beta)

    def stretch(key: str, position: int) -> Array:
        """The root of the area's factor, which is drawn from the gamma with its two moments."""
        mean, variance = 1.0, factors.between
        if position >= 0:
            mean, variance = factors.mean[position], factors.variance[position]
        if seed is None or not mean * variance > 0:
            return np.full(len(source.beta), np.sqrt(mean))
        rng = stream(seed, source.purpose, "stretch", key)
        return np.sqrt(rng.gamma(mean**2 / variance, variance / mean, len(source.beta)))

    positions = locate(means.keys, data.keys)
    return [
        replace(support, spread=rule, stretch=stretch(support.key, position), reach=reach)
        for support, position in zip(area_supports, positions, strict=True)
    ]


def draw_means(area_supports: list[Support], source: Superpopulation, seed: int) -> Array:
    """Draws of every area's mean, of shape (areas, draws)."""
    return np.array([support.draw(source, seed) for support in area_supports])
