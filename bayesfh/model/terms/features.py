"""What terms are built from: a unit's covariates, its area's context, and its pilot index."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesfh.data.labels import key_order, locate
from bayesfh.data.pilot import NO_SPREAD, PilotFit, pilot_fit
from bayesfh.data.units import UnitData
from bayesfh.model.terms.area_context import REACH, context_columns, principal_components
from bayesfh.model.terms.subarea_context import SubareaColumn, subarea_columns
from bayesfh.population.census.context import AreaContext
from bayesfh.population.census.loading import AreaUnits
from bayesfh.runtime.arrays import Array

_MOST_LEADING = 5


class Units(NamedTuple):
    """The sample's units, or one census area's. What an area's units share may have one row.

    Attributes
    ----------
    x : (units, p), the formula's design in its orthogonal basis.
    linear, smooth : the shrunk covariates' columns.
    covariates : (units, r), the `FewColumns`.
    context : (units, q), the area's standardised census means and log size, and any sub-area's.
    components : the principal components of the area's census means of `linear`.
    regions : a 0/1 column for each region.
    pilot_index : (units,), the pilot's prediction less its mean in the area.
    """

    x: Array
    linear: Array
    smooth: Array
    covariates: Array
    context: Array
    components: Array
    regions: Array
    pilot_index: Array


@dataclass(frozen=True)
class FewColumns:
    """For the errors' spread and a hurdle, where few directions matter.

    They are the formula's columns that vary; and with shrunk covariates, the pilot's prediction and
    the columns that add most to it. Each has the mean 0 and the sd 1 in the sample.

    Attributes
    ----------
    chosen : their places among all columns. The prediction comes last, if they have it.
    """

    names: list[str]
    chosen: Array
    has_prediction: bool
    means: Array
    sds: Array

    @classmethod
    def of(cls, data: UnitData, pilot: PilotFit) -> "FewColumns":
        columns, names = data.all_columns, data.design.names
        chosen = np.flatnonzero(data.x_observed.std(axis=0) > NO_SPREAD)
        if data.covariates is None:  # the formula's basis is orthogonal, and is left as it is
            means = data.x_observed.mean(axis=0)[chosen]
            return cls([names[k] for k in chosen], chosen, False, means, np.ones(len(chosen)))

        first, names = len(names), names + data.covariates.linear_labels
        importance = (np.abs(pilot.slopes) * columns.std(axis=0))[first : len(names)]
        leading = np.argsort(-importance.round(9), kind="stable")
        leading = leading[:-1][:_MOST_LEADING]  # all of them would repeat the prediction
        chosen = np.r_[chosen, first + leading]
        values = np.column_stack([columns[:, chosen], pilot.predictions(data)])
        names = [*(names[k] for k in chosen), "prediction"]
        return cls(names, chosen, True, values.mean(axis=0), np.maximum(values.std(axis=0), 1e-12))

    def values(self, columns: Array, prediction: Array) -> Array:
        """From all columns, as (units, columns), and in their precision."""
        values = columns[:, self.chosen]
        if self.has_prediction:
            values = np.column_stack([values, prediction])
        values -= self.means.astype(values.dtype)
        values /= self.sds.astype(values.dtype)
        return values


@dataclass(frozen=True)
class Features:
    """The rule that makes `Units`, learnt from the sample and any census.

    Attributes
    ----------
    splits : where the formula's columns end, and the linear ones.
    keys : the areas that are known at the fit. The next four have a row for each.
    means : their means of all columns.
    """

    pilot: PilotFit
    splits: list[int]
    few: FewColumns
    keys: Array
    means: Array
    context: Array
    components: Array
    regions: Array
    context_names: list[str]
    region_keys: Array
    of_subareas: list[SubareaColumn]

    @classmethod
    def of(cls, data: UnitData, census: AreaContext | None) -> "Features":
        pilot = pilot_fit(data)
        keys, means = data.keys, data.groups.means(data.all_columns.T).T
        context = components = regions = np.empty((len(keys), 0))
        names, region_keys, of_subareas = list[str](), np.empty(0, object), []
        if census is not None:
            # A sampled area that the census lacks gets its sample's means and a typical size.
            absent = locate(keys, census.keys) < 0
            keys = np.r_[census.keys, keys[absent]]
            means = np.vstack([census.x_means, means[absent]])
            sizes = np.r_[census.sizes, np.full(absent.sum(), np.median(census.sizes))]
            is_sampled = locate(keys, data.keys) >= 0
            context = components = regions = np.empty((len(keys), 0))
            if "context" in data.options.adaptive:
                context, names = context_columns(data, means, pilot.slopes, sizes, is_sampled)
                components = principal_components(data, means, context, is_sampled)
                of_subareas = subarea_columns(data, census, pilot.slopes, REACH)
                names += [column.name for column in of_subareas]
            if census.regions is not None:
                region_keys = np.unique(census.regions)
                region_keys = region_keys[key_order(region_keys)]
                of_areas = np.r_[census.regions, np.full(absent.sum(), None)]
                regions = (of_areas[:, None] == region_keys).astype(float)

        linear = 0 if data.covariates is None else len(data.covariates.linear_labels)
        return cls(
            pilot=pilot,
            splits=[data.design.size, data.design.size + linear],
            few=FewColumns.of(data, pilot),
            keys=keys,
            means=means,
            context=context,
            components=components,
            regions=regions,
            context_names=names,
            region_keys=region_keys,
            of_subareas=of_subareas,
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
        return self._units(data.all_columns, self.means[rows], context, rows, self.pilot.overfit)

    def of_area(self, area: AreaUnits, precision: type = np.float64) -> Units:
        columns = area.all_columns(precision).T
        row = self._positions.get(area.key)
        if row is None:  # which prediction allows only if the model has read no census
            return self._units(columns, area.column_means, self.context[:1], [0])
        context = self.context[[row]]
        if self.of_subareas:
            values = [column.values(area.key, area.subarea_keys) for column in self.of_subareas]
            by_unit = area.by_unit(np.array(values)).T
            context = np.column_stack([context.repeat(len(by_unit), axis=0), by_unit])
        return self._units(columns, self.means[row], context, [row])

    def _units(
        self,
        columns: Array,
        area_means: Array,
        context: Array,
        rows: Array | list[int],
        overfit: Array | float = 0.0,
    ) -> Units:
        """In the precision of `columns`. `rows` are the areas' places among `keys`."""
        precision = columns.dtype
        x, linear, smooth = np.hsplit(columns, self.splits)
        slopes = self.pilot.slopes
        index = columns @ slopes.astype(precision) - overfit
        return Units(
            x=x,
            linear=linear,
            smooth=smooth,
            covariates=self.few.values(columns, index),
            context=context.astype(precision, copy=False),
            components=self.components[rows],
            regions=self.regions[rows],
            pilot_index=index - (area_means @ slopes).astype(precision),
        )
