"""Unit-level sample data, checked and turned into arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.data import design as designs
from bayesfh.data.cells import clean_name
from bayesfh.data.formula import parse
from bayesfh.data.labels import factorise, note_twins
from bayesfh.data.options import UnitOptions
from bayesfh.data.table import as_table, column, complete_rows, name_rows, numbers, positive_numbers
from bayesfh.errors import BayesFHError, listing
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.workers import one_blas_thread
from bayesfh.transforms.link import Link
from bayesfh.transforms.setup import Transformation, choose_family, set_up


@dataclass(frozen=True)
class Groups:
    """Consecutive runs of units, one for each area."""

    sizes: Array

    @cached_property
    def starts(self) -> Array:
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def codes(self) -> Array:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def rows(self, area: int) -> slice:
        return slice(self.starts[area], self.starts[area] + self.sizes[area])

    def means(self, values: Array) -> Array:
        """Area means along the last axis."""
        return np.add.reduceat(values, self.starts, axis=-1) / self.sizes


@dataclass(frozen=True)
class UnitData:
    """The sample, sorted by area and then by value so that row order changes nothing.

    Attributes
    ----------
    rows : each sorted unit's position in `table`.
    unit_keys : the keys of the unit ids, if there are any.
    """

    options: UnitOptions
    table: pd.DataFrame
    used_columns: list[str]
    rows: Array
    labels: pd.Index
    keys: Array
    groups: Groups
    y: Array
    weights: Array | None
    unit_keys: Array | None
    design: designs.Design
    x: Array
    transformation: Transformation
    notes: tuple[str, ...]

    @property
    def link(self) -> Link:
        return self.transformation.link

    def summary_lines(self) -> dict[str, str]:
        sizes = self.groups.sizes
        return {
            "Model": "Nested error (unit level)",
            "Formula": self.options.formula,
            "Sample": f"{len(self.y):,} units in {len(sizes):,} areas, {sizes.min():,} to {sizes.max():,} in each",
            "Transformation": self.link.describe(),
        }


@one_blas_thread()
def prepare_units(data: Any, options: UnitOptions) -> UnitData:
    """Check a table against the options."""
    notes: list[str] = []
    table = as_table(data, [options.area, options.unit], options.column_names)
    formula = parse(options.formula, table.columns)
    named = [options.area, formula.outcome, *formula.columns, options.weights, options.unit]
    table = complete_rows(table, named, options.missing, notes)
    codes, labels, keys = factorise(column(table, options.area))
    note_twins(options.area, labels, keys, notes)
    y = numbers(table, formula.outcome)
    weights = positive_numbers(table, options.weights, "weights") if options.weights else None
    if np.ptp(y) <= 1e-14 * np.abs(y).max():
        raise BayesFHError(
            f"The outcome {formula.outcome!r} is constant, so there is nothing to model. Check that column."
        )
    content = table[[clean_name(name) for name in (*formula.columns, options.weights, options.area) if name]]
    rows = np.lexsort((pd.util.hash_pandas_object(content, index=False), y, codes))
    design, x = designs.learn(formula, table, rows, "units", notes)
    groups = Groups(np.bincount(codes))
    _check_areas(groups, x[rows], options.area)

    family = choose_family(options.transform, options.bounds)

    def where(mask: Array) -> str:
        return f"column {formula.outcome!r} has {name_rows(table, mask[np.argsort(rows)])}"

    if options.tails in ("renormalise", "drop"):
        raise BayesFHError('At unit level every unit needs an outcome, so tails= must be "clip" or "fold".')
    transformation = set_up(family, y[rows], where=where, notes=notes, automatic_shift=True, **options.for_link)
    if family.closed and (on_edge := np.isin(y[rows], family.domain)).any():
        raise BayesFHError(
            f"A unit-level outcome needs a density, but {where(on_edge)} exactly on a bound of {family.name!r}. Widen "
            "bounds= a little. For a yes/no outcome, use bf.direct and then FayHerriot."
        )
    used = list(dict.fromkeys(clean_name(name) for name in named if name))
    unit_keys = _unit_keys(table, options.unit)[rows] if options.unit else None
    weights = None if weights is None else weights[rows]
    return UnitData(
        options, table, used, rows, labels, keys, groups, y[rows], weights, unit_keys, design, x[rows], transformation,
        tuple(notes),
    )  # fmt: skip


def _check_areas(groups: Groups, x: Array, name: str) -> None:
    within = np.linalg.svdvals(x - groups.means(x.T).T[groups.codes]) > 1e-7 * np.sqrt(len(x))
    areas, area_level = len(groups.sizes), x.shape[1] - within.sum()
    if areas < area_level + 2:
        raise BayesFHError(
            f"Too few areas: column {name!r} has {areas}, for {area_level} coefficients that do not vary within "
            f"areas and a variance. At least {area_level + 2} are needed. Do not put the area in the formula."
        )
    if len(x) - areas - within.sum() < 1:
        raise BayesFHError(
            f"Too few units share an area in column {name!r} to tell area effects from unit errors. If each row "
            "is an area, use FayHerriot."
        )


def _unit_keys(table: pd.DataFrame, name: str) -> Array:
    codes, labels, keys = factorise(column(table, name))
    repeated = np.bincount(codes) > 1
    if repeated.any():
        raise BayesFHError(
            f"The unit ids in column {name!r} repeat: {listing(labels[repeated])}. Give each unit its own."
        )
    return keys[codes]
