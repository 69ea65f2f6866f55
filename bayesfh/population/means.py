"""Area means when only the means of the covariates are known."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.data.labels import factorise, locate, name_areas
from bayesfh.data.table import as_table, check_columns, column, complete_rows, numbers, positive_numbers
from bayesfh.data.units import UnitData
from bayesfh.errors import BayesFHError, listing
from bayesfh.population.calibration import empirical_likelihood_weights
from bayesfh.population.generator import Generator
from bayesfh.runtime.arrays import Array, as_columns, blocks
from bayesfh.runtime.streams import stream
from bayesfh.transforms.expectation import gaussian_moments


@dataclass(frozen=True)
class AreaMeans:
    """Each area's mean design row, in the orthogonal basis, and its size if that is known."""

    labels: pd.Index
    keys: Array
    x: Array
    sizes: Array | None


def read_means(source: Any, data: UnitData, sizes: str | None, missing: str, notes: list[str]) -> AreaMeans:
    """Read a table with one row per area and one column per coefficient."""
    table, area = as_table(source, [data.options.area]), data.options.area
    names = [name for name in data.design.names if name != "Intercept"]
    if derived := [name for name in names if name not in table and name not in data.design.formula.columns]:
        raise BayesFHError(
            f"The table of means needs the columns {listing(derived)}: the area mean of each such term, which for a "
            "category is its share. They cannot be derived from the means of the raw columns. Or give a census."
        )
    check_columns([area, *names], table.columns, "table of means")
    table = complete_rows(table, [area, sizes, *names], missing, notes)
    codes, labels, keys = factorise(column(table, area))
    if len(labels) < len(table):
        repeated = name_areas(labels, np.bincount(codes) > 1)
        raise BayesFHError(f"The table of means repeats {repeated}. If its rows are units, pass it as the census.")
    table = table.iloc[np.argsort(codes)]
    x = np.column_stack([numbers(table, name) if name in names else np.ones(len(table)) for name in data.design.names])
    return AreaMeans(labels, keys, x @ data.design.to_basis, positive_numbers(table, sizes, "sizes") if sizes else None)


@dataclass(frozen=True)
class Support:
    """Weighted design rows that stand for the unobserved units of one area.

    Attributes
    ----------
    observed : the sampled units whose outcomes are kept.
    size : the area's number of units; infinite if unknown, and then none are kept.
    """

    key: str
    x: Array
    weights: Array
    observed: slice
    size: float

    @property
    def unobserved_share(self) -> float:
        return 1 - (self.observed.stop - self.observed.start) / self.size

    def expected(self, generator: Generator, effects: Array, error_sd: Array) -> tuple[Array, Array]:
        """The mean and variance of the area's mean, for each set of parameters with these effects."""
        moments = np.empty((2, len(effects)))
        for block in blocks(len(effects), len(self.x)):
            mean = generator.beta[block] @ self.x.T + effects[block, None]
            per_unit = gaussian_moments(
                generator.link, mean, error_sd[block, None], as_columns(generator.shape, block), 1e-6
            )
            moments[:, block] = [values @ self.weights for values in per_unit]
        kept, share = generator.observed[:, self.observed].sum(axis=1) / self.size, self.unobserved_share
        return kept + share * moments[0], share * moments[1] / self.size

    def draw(self, generator: Generator, seed: int) -> Array:
        """Draws of the area's mean; the unobserved units' errors add up to a normal."""
        mean, variance = self.expected(generator, generator.effects(self.key, seed), generator.sigma_e)
        noise = stream(seed, generator.purpose, "errors", self.key).standard_normal(len(mean))
        return np.maximum(mean + np.sqrt(variance) * noise, generator.link.outcome_range(generator.shape)[0])


def supports(means: AreaMeans, data: UnitData, calibrate: bool, finite: bool = True) -> list[Support]:
    """Each area's mean row, or its sample calibrated to that row. An unsampled area borrows the whole sample."""
    found, sizes = [], means.sizes if finite and means.sizes is not None else np.full(len(means.keys), np.inf)
    positions = locate(means.keys, data.keys)
    too_small = sizes < np.where(positions >= 0, data.groups.sizes[positions], 0)
    if too_small.any():
        raise BayesFHError(
            f"The size is below the sample size for {name_areas(means.labels, too_small)}. Check sizes=."
        )
    for key, target, size, position in zip(means.keys, means.x, sizes, positions, strict=True):
        own = data.groups.rows(position) if position >= 0 else slice(0, 0)
        kept = own if np.isfinite(size) else slice(0, 0)
        if 0 < len(data.x[kept]) < size:
            target = (size * target - data.x[kept].sum(axis=0)) / (size - len(data.x[kept]))
        if calibrate:
            x, weights = empirical_likelihood_weights(data.x[own] if position >= 0 else data.x, target)
        else:
            x, weights = target[None], np.ones(1)
        found.append(Support(key, x, weights, kept, size))
    return found
