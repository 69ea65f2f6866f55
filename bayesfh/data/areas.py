"""Area-level data, checked and turned into arrays."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.data import design as designs
from bayesfh.data.cells import clean_name
from bayesfh.data.formula import parse
from bayesfh.data.labels import factorise, name_areas, note_twins
from bayesfh.data.options import AreaOptions
from bayesfh.data.sampling import binomial_shares, settle_variances
from bayesfh.data.table import as_table, column, complete_rows, numbers
from bayesfh.data.variances import is_usable, mix_up_warning
from bayesfh.errors import BayesFHError, check_choice, listing, warn
from bayesfh.runtime.arrays import Array, Shape
from bayesfh.runtime.workers import one_blas_thread
from bayesfh.transforms import Transform
from bayesfh.transforms.bounded import Bounded
from bayesfh.transforms.link import Link
from bayesfh.transforms.setup import Transformation, choose_family, set_up


@dataclass(frozen=True)
class AreaData:
    """One row per area, in the user's order.

    Attributes
    ----------
    sample : the positions of the areas that are fitted, sorted by label so that row order changes nothing.
    direct_se : the standard error as the user gave it, or else as it is fitted.
    variance : the sampling variance on the outcome's scale, missing for the other areas.
    y : for the fitted areas, the direct estimates, moved inside the domain if the sampling model allows
        them outside it.
    slope_points : for the fitted areas, where the delta method takes h′.
    """

    options: AreaOptions
    table: pd.DataFrame
    used_columns: list[str]
    labels: pd.Index
    keys: Array
    direct: Array
    direct_se: Array
    variance: Array
    n: Array
    sample: Array
    y: Array
    slope_points: Array
    design: designs.Design
    x: Array
    transformation: Transformation
    notes: tuple[str, ...]

    @property
    def link(self) -> Link:
        return self.transformation.link

    @property
    def in_sample(self) -> Array:
        return np.isfinite(self.variance)

    def spread_out(self, values: Array, fill: float = np.nan) -> Array:
        """From one value per fitted area to one per area."""
        result = np.full(len(self.labels), fill)
        result[self.sample] = values
        return result

    def transformed(self, shape: Shape) -> tuple[Array, Array]:
        """The fitted areas' outcomes and sampling variances on the working scale."""
        slope = self.link.log_slope(self.slope_points, shape)
        return self.link.forward(self.y, shape), self.variance[self.sample] * np.exp(2 * slope)

    def summary_lines(self) -> dict[str, str]:
        unsampled = len(self.labels) - len(self.sample)
        return {
            "Model": "Fay-Herriot (area level)",
            "Formula": self.options.formula,
            "Areas": f"{len(self.sample):,} with a sample, {unsampled:,} without",
            "Transformation": self.link.describe(),
            "Sampling model": _SAMPLING[self.options.sampling],
        }


_SAMPLING = {
    "transformed": "normal on the transformed scale",
    "original": "normal on the original scale",
    "binomial": "binomial",
}


@one_blas_thread()
def prepare_areas(data: Any, options: AreaOptions) -> AreaData:
    """Check a table against the options."""
    check_choice("sampling", options.sampling, _SAMPLING)
    notes: list[str] = []
    table = as_table(data, [options.area], options.column_names)
    formula = parse(options.formula, table.columns)
    table = complete_rows(table, [options.area, *formula.columns], options.missing, notes)
    labels, keys, order = _area_labels(table, options.area, notes)
    family = choose_family(options.transform, options.bounds)
    direct, variance, n = _read_columns(table, formula.outcome, options, labels)
    _check_options(options, family)
    if options.sampling == "binomial":
        direct = binomial_shares(direct, n, options, labels)
    stated = direct * (1 - direct) / np.where(n > 0, n, np.nan) if options.sampling == "binomial" else variance
    variance, points = settle_variances(direct, variance, n, family, options, labels, notes)
    direct_se = np.sqrt(np.where(is_usable(direct, stated), stated, variance))

    sample = order[np.isfinite(variance[order])]
    design, x = designs.learn(formula, table, sample, "areas", notes)
    if np.ptp(direct[sample]) <= 1e-14 * np.abs(direct[sample]).max():
        raise BayesFHError(
            f"The outcome {formula.outcome!r} is constant, so there is nothing to model. Check that column."
        )
    y = (direct if options.sampling == "transformed" else points)[sample]

    def where(mask: Array) -> str:
        return f"column {formula.outcome!r} has {name_areas(labels[sample], mask)}"

    transformation = set_up(family, y, where=where, notes=notes, **options.for_link)
    named = [options.area, formula.outcome, *formula.columns, options.variance, options.se, options.n]
    used = list(dict.fromkeys(clean_name(name) for name in named if name))
    result = AreaData(
        options,
        table,
        used,
        labels,
        keys,
        direct,
        direct_se,
        variance,
        n,
        sample,
        y,
        points[sample],
        design,
        x,
        transformation,
        (),
    )
    if given := options.variance or options.se:
        middle = {name: sum(ends) / 2 for name, ends in transformation.posterior_bounds.items()}
        z, sampling_variance = result.transformed(middle)
        doubt = mix_up_warning("se" if options.se else "variance", given, z, x[sample], sampling_variance)
        notes += [warn(doubt)] if doubt else []
    return replace(result, notes=tuple(notes))


def _area_labels(table: pd.DataFrame, name: str, notes: list[str]) -> tuple[pd.Index, Array, Array]:
    codes, labels, keys = factorise(column(table, name))
    repeated = np.bincount(codes) > 1
    if repeated.any():
        raise BayesFHError(
            f"Column {name!r} has duplicate areas: {listing(labels[repeated])}. Give one row per area; for "
            "microdata, use bf.direct first, or NestedError."
        )
    if labels.dtype.kind not in "iuf" and (total := [key for key in keys if key.lower() in ("total", "grand total")]):
        raise BayesFHError(
            f"Column {name!r} has a row {total[0]!r}, which would count the other areas twice. Remove it."
        )
    note_twins(name, labels, keys, notes)
    return labels[codes], keys[codes], np.argsort(codes)


def _read_columns(table: pd.DataFrame, outcome: str, options: AreaOptions, labels: pd.Index) -> list[Array]:
    def not_negative(name: str | None, role: str) -> Array:
        values = np.full(len(table), np.nan) if name is None else numbers(table, name)
        if (values < 0).any():
            raise BayesFHError(
                f"Column {name!r} has a negative {role} for {name_areas(labels, values < 0)}. Correct it, or "
                "leave the cell empty if it is a code for missing."
            )
        return values

    variance = (
        not_negative(options.se, "standard error") ** 2 if options.se else not_negative(options.variance, "variance")
    )
    return [numbers(table, outcome), variance, not_negative(options.n, "sample size")]


def _check_options(options: AreaOptions, family: Transform) -> None:
    has_variance = options.variance or options.se
    if options.variance and options.se:
        raise BayesFHError("Give variance= or se=, not both.")
    if not (has_variance or options.n):
        raise BayesFHError(
            "Name the column of sampling variances, standard errors or sample sizes: variance=, se= or n=."
        )
    if options.sampling == "binomial" and not (options.n and family.domain == (0, 1)):
        raise BayesFHError('sampling="binomial" needs n= and a transformation of proportions, such as "logit".')
    if not (has_variance or isinstance(family, Bounded)):
        raise BayesFHError(
            f"n= alone gives a sampling variance only for proportions, not under {family.name!r}. Add variance= or "
            'se=, or use a transformation of proportions such as "arcsine".'
        )
