"""Area-level data, checked and turned into arrays."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from bayesfh.choices import Temporal, values_of
from bayesfh.data.area_tables.covariate_errors import CovariateErrors, read_covariate_errors
from bayesfh.data.area_tables.description import SAMPLING_FRACTION, VARIANCE_SEEN
from bayesfh.data.area_tables.mix_ups import mix_up_warning
from bayesfh.data.area_tables.panel import Panel, read_panel, row_names
from bayesfh.data.area_tables.precision import not_negative, stated_variances
from bayesfh.data.formula import design_matrix as designs
from bayesfh.data.formula.parsing import Formula, parse
from bayesfh.data.groups import Groups, SplitDesign
from bayesfh.data.labels import factorise, name_areas, note_near_duplicates
from bayesfh.data.options import AreaOptions
from bayesfh.data.prepared import ModelData, ObservationIndex
from bayesfh.data.sentinels import note_sentinels
from bayesfh.data.spatial.neighbours import with_graph
from bayesfh.data.table import (
    Table,
    as_table,
    check_varies,
    column,
    complete_rows,
    distinct_names,
    numbers,
)
from bayesfh.data.totals import note_totals, refuse_totals
from bayesfh.errors import BayesFHError, check_choice, listing, warn
from bayesfh.runtime.arrays import Array, Shape
from bayesfh.runtime.workers import one_blas_thread
from bayesfh.transforms.family import Family
from bayesfh.transforms.setup import choose_family, set_up


@dataclass(frozen=True)
class DirectColumns:
    """The table's outcomes, variances, sample sizes, degrees of freedom and exposures.

    They are by area, and NaN where absent.

    Attributes
    ----------
    seen, fraction : the share of the true variance that the stated one shows on average, and the
        sampling fraction. They are 1 and 0 unless the table has their columns.
    """

    labels: pd.Index
    direct: Array
    variance: Array
    n: Array
    df: Array
    exposure: Array
    seen: Array
    fraction: Array
    family: Family
    options: AreaOptions


@dataclass(frozen=True, kw_only=True)
class DirectEvidence:
    """Those columns as a sampling model reads them. The fields are those of `AreaData`, by area.

    If the outcome's column held counts, `denominator` is the column that they were divided by.
    """

    direct: Array
    stated_variance: Array
    variance: Array
    y: Array
    slope_points: Array
    denominator: str | None = None
    pooling: str | None = None


class AreaTable(NamedTuple):
    """A table with one complete row for each area. `key_order` sorts the rows by their keys."""

    table: pd.DataFrame
    formula: Formula
    keys: Array
    key_order: Array
    given: DirectColumns
    panel: Panel | None
    rows_as_given: pd.DataFrame


@dataclass(frozen=True, kw_only=True)
class AreaData(ModelData):
    """One row per area. These attributes cover every area, sampled or not, in the user's order.

    In a `panel` each row is an area in one period, and counts here as an area of its own, with a
    label such as "Ohio, 2024".

    Attributes
    ----------
    direct_se : the standard error as the user gave it, or else as it is fitted.
    variance : the sampling variance on the outcome's scale; missing for areas that are not fitted.
    x : the design, in its orthogonal basis.
    estimand : what is estimated, in the user's column names.
    pooling : what the model of the variances did to them; None if they are taken as known.
    """

    options: AreaOptions
    direct: Array
    direct_se: Array
    variance: Array
    n: Array
    x: Array
    estimand: str
    pooling: str | None
    panel: Panel | None
    covariate_errors: CovariateErrors | None

    @property
    def has_structure(self) -> bool:
        """Whether the options ask for effects in space or time, or for latent covariates."""
        return any(part is not None for part in (self.spatial, self.panel, self.covariate_errors))

    @property
    def area_keys(self) -> Array:
        """Each row's area, whatever its period."""
        return self.keys if self.panel is None else self.panel.area_keys[self.panel.area_codes]

    @property
    def in_sample(self) -> Array:
        return np.isfinite(self.variance)

    @property
    def area_df(self) -> int:
        if self.panel is None:
            return len(self.sample) - self.design.size
        groups = Groups(np.unique(self.panel.area_codes[self.sample], return_counts=True)[1])
        return len(groups.sizes) - SplitDesign(self.x_observed, groups).constant_within

    def identifying_columns(self) -> dict[str, pd.Index]:
        """Each row's "area", and in a panel its "time"."""
        if self.panel is None:
            return {"area": self.labels}
        return {"area": self.panel.row_areas, "time": self.panel.row_periods}

    def spread_out(self, values: Array, fill: float = np.nan) -> Array:
        """From one value per fitted area to one per area."""
        result = np.full(len(self.labels), fill, dtype=float)
        result[self.sample] = values
        return result

    def transformed(self, shape: Shape) -> tuple[Array, Array]:
        """The fitted areas' w = h(y), and its sampling variance h′(y)²v by the delta method."""
        log_slopes = self.link.log_slope(self.slope_points, shape)
        sampling_variance = self.variance[self.sample] * np.exp(2 * log_slopes)
        return self.link.forward(self.y, shape), sampling_variance

    def without(self, observation: int) -> Self:
        kept = np.arange(len(self.sample)) != observation
        variance = self.variance.copy()
        variance[self.sample[observation]] = np.nan
        return replace(
            self,
            sample=self.sample[kept],
            groups=Groups(self.groups.sizes[kept]),
            observed=self.observed[kept],
            y=self.y[kept],
            slope_points=self.slope_points[kept],
            x_observed=self.x_observed[kept],
            variance=variance,
        )

    def observation_index(self) -> ObservationIndex:
        return ObservationIndex("area", self.labels[self.in_sample], np.argsort(self.sample))

    def facts(self) -> dict[str, str]:
        unsampled = len(self.labels) - len(self.sample)
        rows = f"{len(self.sample):,} with a sample, {unsampled:,} without"
        sizes = {"Areas": rows}
        if self.panel is not None:
            areas = f"{len(self.panel.areas):,}"
            sizes = {"Areas": areas, "Periods": self.panel.describe(), "Rows": rows}
        return {
            "Model": "Fay-Herriot (area level)",
            "Formula": self.options.formula,
            **sizes,
            "Transformation": self.link.describe(),
        }


def read_areas(source: Table, options: AreaOptions, notes: list[str]) -> AreaTable:
    """Check a table against the options. A sampling model can then be chosen to read it."""
    check_choice("temporal", options.temporal, values_of(Temporal))
    table = rows_as_given = as_table(source, [options.area], options.column_names)
    formula = parse(options.formula, table.columns, options.early_rules)
    needed = [options.area, options.time, *formula.columns]
    if not options.early_rules:  # first, since a total often lacks some covariates
        refuse_totals(options.area, column(table, options.area))
    table = complete_rows(table, needed, options.missing, notes)
    codes, labels, keys = factorise(column(table, options.area))
    if not options.early_rules:
        measures = [formula.outcome, *formula.columns, *options.precision_columns, options.n]
        note_sentinels(table, [*measures, options.exposure], notes)
    note_near_duplicates(options.area, labels, keys, notes)
    row_keys = keys[codes]
    options = with_graph(options, keys, notes)

    panel = None
    if options.time:
        panel = read_panel(table, options.area, options.time, notes)
        labels = row_names(panel.row_areas, panel.row_periods)
        keys = labels.to_numpy()
        codes = codes.astype(np.int64) * len(panel.periods) + panel.period_codes
    elif options.temporal != "ar1":
        raise BayesFHError("temporal= needs the column of periods. Pass time=.")
    else:
        labels, keys = labels[codes], keys[codes]
    _check_distinct(codes, labels, options)
    given = _read_columns(table, formula.outcome, options, labels, notes)
    once = slice(None) if panel is None else panel.period_codes == 0
    note_totals(table.iloc[once], row_keys[once], given.direct[once], given.variance[once], notes)
    return AreaTable(table, formula, keys, np.argsort(codes), given, panel, rows_as_given)


@one_blas_thread()
def prepare_areas(areas: AreaTable, evidence: DirectEvidence, notes: list[str]) -> AreaData:
    """Set up the design and the transformation for the areas that the sampling model can fit."""
    table, formula, keys, key_order, given, panel, rows_as_given = areas
    options, labels = given.options, given.labels
    sample = key_order[np.isfinite(evidence.variance[key_order])]
    design, x = designs.learn(formula, table, sample, "areas", notes)
    check_varies(evidence.direct[sample], formula.outcome)

    def where(mask: Array) -> str:
        return f"column {formula.outcome!r} has {name_areas(labels[sample], mask)}"

    y = evidence.y[sample]
    transformation = set_up(given.family, y, where=where, notes=notes, **options.for_link)
    named = [options.area, formula.outcome, *formula.columns]
    named += filter(None, [*options.precision_columns, options.n, options.df, options.time])
    named += filter(None, [options.exposure])
    named += [name for *_, name in options.covariate_variances]
    named += [
        name for name in (VARIANCE_SEEN, SAMPLING_FRACTION) if name in table and evidence.pooling
    ]
    covariate_errors = None
    if options.covariate_variances:
        covariate_errors = read_covariate_errors(table, options.covariate_variances, design, labels)
    if panel is not None:
        _check_repeated(panel, sample)
    is_stated = is_usable(evidence.direct, evidence.stated_variance)
    data = AreaData(
        options=options,
        table=table,
        rows_as_given=rows_as_given,
        used_columns=distinct_names(named),
        labels=labels,
        keys=keys,
        sample=sample,
        groups=Groups(np.ones(len(sample), int)),
        observed=evidence.direct[sample],
        y=y,
        slope_points=evidence.slope_points[sample],
        design=design,
        x_observed=x[sample],
        transformation=transformation,
        notes=(),
        direct=evidence.direct,
        direct_se=np.sqrt(np.where(is_stated, evidence.stated_variance, evidence.variance)),
        variance=evidence.variance,
        n=given.n,
        x=x,
        estimand=" / ".join(filter(None, [formula.outcome, evidence.denominator])),
        pooling=evidence.pooling,
        panel=panel,
        covariate_errors=covariate_errors,
    )
    _note_mix_up(data, notes)
    return replace(data, notes=tuple(notes))


def is_usable(direct: Array, variance: Array) -> Array:
    """False where a variance is missing, zero, or zero but for rounding."""
    return variance > (1e-14 * direct) ** 2


def _check_distinct(codes: Array, labels: pd.Index, options: AreaOptions) -> None:
    _, first_rows, copies = np.unique(codes, return_index=True, return_counts=True)
    if (copies == 1).all():
        return
    way_out = "area; for several periods, pass time="
    if options.time:
        way_out = "area and period"
    raise BayesFHError(
        f"Column {options.area!r} has duplicate areas: {listing(labels[first_rows[copies > 1]])}. "
        f"Give one row per {way_out}; for microdata, use bf.direct first, or NestedError."
    )


def _check_repeated(panel: Panel, sample: Array) -> None:
    if (np.bincount(panel.area_codes[sample]) > 1).sum() < 2:
        raise BayesFHError(
            "Fewer than two areas have direct estimates for several periods, so nothing shows how "
            "areas change. Leave time= out, and fit one period."
        )


def _read_columns(
    table: pd.DataFrame, outcome: str, options: AreaOptions, labels: pd.Index, notes: list[str]
) -> DirectColumns:
    family = choose_family(options.transform, options.bounds)
    direct = numbers(table, outcome)
    variance = stated_variances(table, options, direct, labels, notes)
    n = not_negative(table, options.n, "sample size", labels)
    df = not_negative(table, options.df, "number of degrees of freedom", labels)
    seen = _by_name(table, VARIANCE_SEEN, 1, options)
    fraction = _by_name(table, SAMPLING_FRACTION, 0, options)
    exposure = not_negative(table, options.exposure, "exposure", labels)
    return DirectColumns(labels, direct, variance, n, df, exposure, seen, fraction, family, options)


def _by_name(table: pd.DataFrame, name: str, default: float, options: AreaOptions) -> Array:
    """The name may be the user's by chance, so nothing in the column is refused here."""
    if name not in table or options.early_design:
        return np.full(len(table), default, float)
    values = pd.to_numeric(column(table, name), errors="coerce")
    return values.to_numpy(float, na_value=default)


def _note_mix_up(data: AreaData, notes: list[str]) -> None:
    name = data.options.precision_column
    if not name:
        return
    bounds = data.transformation.posterior_bounds
    midway = {parameter: (low + high) / 2 for parameter, (low, high) in bounds.items()}
    w, sampling_variance = data.transformed(midway)
    (argument,) = data.options.precision_arguments
    if doubt := mix_up_warning(argument, name, w, data.x_observed, sampling_variance):
        notes.append(warn(doubt))
