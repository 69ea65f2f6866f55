"""Unit-level sample data, checked and turned into arrays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayesfh.data.formula import design_matrix as designs
from bayesfh.data.formula.parsing import parse
from bayesfh.data.groups import Groups, SplitDesign
from bayesfh.data.labels import clean_name, factorise, note_twins
from bayesfh.data.options import UnitOptions
from bayesfh.data.prepared import ModelData, ObservationIndex
from bayesfh.data.sentinels import note_sentinels
from bayesfh.data.spatial.neighbours import with_graph
from bayesfh.data.subareas import Subareas, subarea_codes
from bayesfh.data.table import (
    Table,
    as_table,
    check_varies,
    column,
    complete_rows,
    distinct_names,
    name_rows,
    numbers,
    positive_numbers,
)
from bayesfh.data.unit_outcomes import is_binary, stand_ins
from bayesfh.errors import BayesFHError, listing, warn
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.workers import one_blas_thread
from bayesfh.transforms.setup import choose_family, set_up


@dataclass(frozen=True, kw_only=True)
class UnitData(ModelData):
    """The sampled units, sorted by area, sub-area and value. Every area here has a sample.

    Attributes
    ----------
    rows : each sorted unit's position in `table`.
    unit_keys, subarea_keys : for each unit, the keys of its id and its sub-area, if there are any.
    """

    options: UnitOptions
    rows: Array
    weights: Array | None
    unit_keys: Array | None
    subarea_keys: Array | None

    @cached_property
    def subareas(self) -> Subareas | None:
        if self.subarea_keys is None:
            return None
        return Subareas.of(self.subarea_keys, self.groups.codes)

    @property
    def smallest_groups(self) -> Groups:
        """The sub-areas if there are any, and otherwise the areas."""
        return self.groups if self.subareas is None else self.subareas.groups

    @property
    def is_binary(self) -> bool:
        return is_binary(self.observed, self.link.family)

    @cached_property
    def split(self) -> SplitDesign:
        return SplitDesign(self.x_observed, self.groups)

    @property
    def area_df(self) -> int:
        """The number of areas, less that of the coefficients that vary only between areas."""
        return len(self.sample) - self.split.constant_within

    def without(self, observation: int) -> Self:
        kept = np.arange(len(self.y)) != observation
        sizes = np.bincount(self.groups.codes[kept], minlength=len(self.sample))
        return replace(
            self,
            sample=self.sample[sizes > 0],
            groups=Groups(sizes[sizes > 0]),
            observed=self.observed[kept],
            y=self.y[kept],
            slope_points=self.slope_points[kept],
            x_observed=self.x_observed[kept],
            rows=self.rows[kept],
            weights=None if self.weights is None else self.weights[kept],
            unit_keys=None if self.unit_keys is None else self.unit_keys[kept],
            subarea_keys=None if self.subarea_keys is None else self.subarea_keys[kept],
        )

    def observation_index(self) -> ObservationIndex:
        index = self.table.index
        if not index.is_unique or index.nlevels > 1:
            index = pd.RangeIndex(len(index))
        return ObservationIndex("unit", index, np.argsort(self.rows))

    def facts(self) -> dict[str, str]:
        sizes = self.groups.sizes
        each = f"{sizes.min():,} to {sizes.max():,} in each"
        if self.subareas is not None:
            each += f", and in {len(self.subareas.keys):,} sub-areas"
        return {
            "Model": "Nested error (unit level)",
            "Formula": self.options.formula,
            "Sample": f"{len(self.y):,} units in {len(sizes):,} areas, {each}",
            "Transformation": self.link.describe(),
        }


@one_blas_thread()
def prepare_units(source: Table, options: UnitOptions) -> UnitData:
    """Check a table against the options."""
    notes: list[str] = []
    table = as_table(source, [options.area, options.unit, options.subarea], options.column_names)
    formula = parse(options.formula, table.columns, options.early_rules)
    if options.weights:
        table = _with_weight(table, options.weights, notes)
    named = [options.area, formula.outcome, *formula.columns, options.weights, options.unit]
    named.append(options.subarea)
    table = complete_rows(table, named, options.missing, notes)
    if not options.early_rules:
        note_sentinels(table, [formula.outcome, *formula.columns, options.weights], notes)
    codes, labels, keys = factorise(column(table, options.area))
    note_twins(options.area, labels, keys, notes)
    options = with_graph(options, keys, notes, is_open=True)
    y = numbers(table, formula.outcome)
    weights = positive_numbers(table, options.weights, "weights") if options.weights else None
    check_varies(y, formula.outcome)

    # Ties in area and outcome are broken by the rest of the row, never by its position.
    rest = [clean_name(name) for name in (*formula.columns, options.weights, options.area) if name]
    order_by = [pd.util.hash_pandas_object(table[rest], index=False), y]
    subarea_keys = None
    if options.subarea:
        in_subarea, distinct = subarea_codes(column(table, options.subarea))
        subarea_keys = distinct[in_subarea]
        order_by.append(in_subarea)
    rows = np.lexsort((*order_by, codes))
    design, x = designs.learn(formula, table, rows, "units", notes)
    observed, x = y[rows], x[rows]
    groups = Groups(np.bincount(codes))
    _check_areas(groups, x, options.area)

    def where(mask: Array) -> str:
        return f"column {formula.outcome!r} has {name_rows(table, mask[np.argsort(rows)])}"

    family = choose_family(options.transform, options.bounds)
    if options.tails in ("renormalise", "drop"):
        raise BayesFHError(
            'At unit level every unit needs an outcome, so tails= must be "clip" or "fold".'
        )
    y, slope_points = stand_ins(observed, x, family, options, notes)
    transformation = set_up(family, y, where=where, notes=notes, by_unit=True, **options.for_link)
    on_edge = np.isin(y, family.domain)
    if family.closed and on_edge.any():
        raise BayesFHError(
            f"A unit-level outcome needs a density, but {where(on_edge)} exactly on a bound of "
            f"{family.name!r}. Widen bounds= a little. For a 0/1 outcome, use "
            'transform="logit".'
        )
    data = UnitData(
        options=options,
        table=table,
        used_columns=distinct_names(named),
        labels=labels,
        keys=keys,
        sample=np.arange(len(labels)),
        groups=groups,
        observed=observed,
        y=y,
        slope_points=slope_points,
        design=design,
        x_observed=x,
        transformation=transformation,
        notes=tuple(notes),
        rows=rows,
        weights=None if weights is None else weights[rows],
        unit_keys=_unit_keys(table, options.unit)[rows] if options.unit else None,
        subarea_keys=None if subarea_keys is None else subarea_keys[rows],
    )
    if options.subarea and data.subareas is not None:
        data.subareas.check(options.subarea)
    return data


def _with_weight(table: pd.DataFrame, name: str, notes: list[str]) -> pd.DataFrame:
    """Surveys give the weight 0 to units that are out of scope."""
    is_zero = numbers(table, name) == 0
    if is_zero.all():
        raise BayesFHError(f"Every weight in column {name!r} is 0. Check that column.")
    if is_zero.any():
        message = f"Left out {name_rows(table, is_zero)} whose weight in column {name!r} is 0."
        notes.append(warn(message))
    return table[~is_zero] if is_zero.any() else table


def _check_areas(groups: Groups, x: Array, name: str) -> None:
    """Refuse a sample that leaves no degrees of freedom between areas, or none within them."""
    singular_values = np.linalg.svdvals(SplitDesign(x, groups).x_within)
    varying_within = (singular_values > 1e-7 * np.sqrt(len(x))).sum()
    area_level = x.shape[1] - varying_within
    areas = len(groups.sizes)
    if areas < area_level + 2:
        raise BayesFHError(
            f"Too few areas: column {name!r} has {areas}, for {area_level} coefficients that do "
            f"not vary within areas and a variance. At least {area_level + 2} are needed. Do not "
            "put the area in the formula."
        )
    if len(x) - areas - varying_within < 1:
        raise BayesFHError(
            f"Too few units share an area in column {name!r} to tell area effects from unit "
            "errors. If each row is an area, use FayHerriot."
        )


def _unit_keys(table: pd.DataFrame, name: str) -> Array:
    codes, labels, keys = factorise(column(table, name))
    repeated = np.bincount(codes) > 1
    if repeated.any():
        raise BayesFHError(
            f"The unit ids in column {name!r} repeat: {listing(labels[repeated])}. Give each "
            "unit its own."
        )
    return keys[codes]
