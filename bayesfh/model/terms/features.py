"""What terms are built from: a unit's covariates, its area's context, and its pilot index."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesfh.data.labels import locate
from bayesfh.data.pilot import NO_SPREAD, pilot_fit
from bayesfh.data.units import UnitData
from bayesfh.model.terms.subarea_context import SubareaColumn, subarea_columns
from bayesfh.population.census.context import AreaContext
from bayesfh.population.census.loading import AreaUnits
from bayesfh.runtime.arrays import Array

_REACH = 0.5
"""How many standard deviations past the sampled areas' context the regression is extrapolated."""


class Units(NamedTuple):
    """The sample's units, or one census area's. What an area's units share may have one row.

    Attributes
    ----------
    x : (units, p), the design in its orthogonal basis.
    covariates : (units, r), its columns that vary, less their means in the sample.
    context : (units, q), the area's standardised census means and log size, and any sub-area's.
    pilot_index : (units,), the pilot's x'β less its mean in the area.
    """

    x: Array
    covariates: Array
    context: Array
    pilot_index: Array


@dataclass(frozen=True)
class Features:
    """The rule that makes `Units`, learnt from the sample and any census.

    Attributes
    ----------
    pilot, residual_sd : those of `pilot_fit`.
    x_mean, varies : the sample's mean design row, and which of its columns vary.
    keys, x_means, context : the areas that are known at the fit, with a row for each.
    """

    pilot: Array
    residual_sd: float
    x_mean: Array
    varies: Array
    keys: Array
    x_means: Array
    context: Array
    context_names: list[str]
    of_subareas: list[SubareaColumn]

    @classmethod
    def of(cls, data: UnitData, census: AreaContext | None) -> "Features":
        x = data.x_observed
        keys, x_means = data.keys, data.split.x_means
        context, names = np.empty((len(keys), 0)), list[str]()
        of_subareas = []
        pilot, residual_sd = pilot_fit(data)
        if census is not None:
            # A sampled area that the census lacks gets its sample's means and a typical size.
            absent = locate(keys, census.keys) < 0
            keys = np.r_[census.keys, keys[absent]]
            x_means = np.vstack([census.x_means, x_means[absent]])
            sizes = np.r_[census.sizes, np.full(absent.sum(), np.median(census.sizes))]
            context, names = _context(data, x_means, sizes, locate(keys, data.keys) >= 0)
            of_subareas = subarea_columns(data, census, pilot, _REACH)
            names += [column.name for column in of_subareas]
        varies = x.std(axis=0) > NO_SPREAD
        return cls(
            pilot, residual_sd, x.mean(axis=0), varies, keys, x_means, context, names, of_subareas
        )

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {key: position for position, key in enumerate(self.keys)}

    def of_sample(self, data: UnitData) -> Units:
        rows = locate(data.keys, self.keys)[data.groups.codes]
        context = self.context[rows]
        for column in self.of_subareas:
            assert data.subareas is not None
            values = [
                column.values(key, data.subareas.keys[data.subareas.of_area(position)])
                for position, key in enumerate(data.keys)
            ]
            context = np.column_stack([context, np.concatenate(values)[data.subareas.groups.codes]])
        return self._units(data.x_observed, self.x_means[rows], context)

    def of_area(self, area: AreaUnits, precision: type = np.float64) -> Units:
        x = (area.x_single if precision is np.float32 else area.x).T
        row = self._positions.get(area.key)
        if row is None:  # which prediction allows only if there is no context
            return self._units(x, area.x_mean, self.context[:1])
        context = self.context[[row]]
        if self.of_subareas:
            values = [column.values(area.key, area.subarea_keys) for column in self.of_subareas]
            by_unit = area.by_unit(np.array(values)).T
            context = np.column_stack([context.repeat(len(by_unit), axis=0), by_unit])
        return self._units(x, self.x_means[row], context)

    def _units(self, x: Array, area_means: Array, context: Array) -> Units:
        """In the precision of x."""
        covariates = x[:, self.varies]
        covariates -= self.x_mean[self.varies].astype(x.dtype)
        pilot_index = x @ self.pilot.astype(x.dtype) - (area_means @ self.pilot).astype(x.dtype)
        return Units(x, covariates, context.astype(x.dtype, copy=False), pilot_index)


def _context(
    data: UnitData, x_means: Array, sizes: Array, is_sampled: Array
) -> tuple[Array, list[str]]:
    """The means of the formula's columns, and the log size, standardised over the areas.

    A column that is the same throughout each area is its own mean, and is left out.
    """
    to_columns = np.linalg.inv(data.design.to_basis)
    size = np.abs(data.x_observed @ to_columns).max(axis=0)
    varies_within = (data.split.x_within @ to_columns).std(axis=0) > 1e-9 * size
    columns = np.column_stack([x_means @ to_columns / size, np.log(sizes)])
    kept = np.r_[varies_within, True] & (columns.std(axis=0) > 1e-9)
    columns = columns[:, kept]
    names = [*(f"mean of {name}" for name in data.design.names), "log size"]
    standardised = (columns - columns.mean(axis=0)) / columns.std(axis=0)
    sampled = standardised[is_sampled]
    standardised = standardised.clip(sampled.min(axis=0) - _REACH, sampled.max(axis=0) + _REACH)
    return standardised, [name for name, is_kept in zip(names, kept, strict=True) if is_kept]
