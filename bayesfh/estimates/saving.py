"""Estimates in a file, without their fit and without anything by unit."""

from dataclasses import replace

import numpy as np

from bayesfh.data.labels import factorise, label_keys
from bayesfh.data.outcome_form import OutcomeForm
from bayesfh.errors import collected_warnings
from bayesfh.estimates.benchmarking.step import BenchmarkedCovariance
from bayesfh.estimates.flags import FlagRule
from bayesfh.estimates.origin import (
    Deferred,
    DirectOf,
    FitTables,
    KeptColumns,
    Origin,
    Totals,
    named_columns,
)
from bayesfh.estimates.periods import Periods
from bayesfh.estimates.quantity import Quantity
from bayesfh.estimates.regions import Regions
from bayesfh.estimates.table import EstimateTable
from bayesfh.population.indicators.threshold import PovertyLine
from bayesfh.runtime import limits
from bayesfh.runtime.covariance import (
    BlockCovariance,
    DenseCovariance,
    ErrorCovariance,
    LowRankCovariance,
    MappedCovariance,
)
from bayesfh.runtime.writing import PathLike
from bayesfh.storage import container, records
from bayesfh.survey.area_totals import AreaTotals
from bayesfh.survey.kept_totals import Grouping, KeptTotals

RECORDS = (
    *(EstimateTable, Quantity, FlagRule, Periods, Regions),
    *(Origin, OutcomeForm, DirectOf, PovertyLine, FitTables, KeptColumns, KeptTotals, Grouping),
    *(LowRankCovariance, DenseCovariance, MappedCovariance, BlockCovariance, BenchmarkedCovariance),
)


def save(table: EstimateTable, path: PathLike) -> None:
    records.write(path, container.ESTIMATES, for_a_file(table), RECORDS)


def load(contents: container.Contents) -> EstimateTable:
    return from_a_file(records.content_of(contents, RECORDS))


def for_a_file(table: EstimateTable, has_columns: bool = True) -> EstimateTable:
    """With plain records in place of whatever refers to the fit, the sample or the census."""
    origin = table.origin
    population = None
    if origin.population is not None and has_columns:
        population = KeptColumns(origin.population.constant_columns())
    with collected_warnings():  # the checks' findings are among the tables
        fit_tables = origin.fit_tables and origin.fit_tables.get()
    origin = replace(
        origin,
        columns=None if origin.columns is None else named_columns(origin.columns),
        population=population,
        totals=_kept_totals(table, population),
        fit_tables=fit_tables,  # type: ignore[arg-type]
    )
    return replace(
        table,
        origin=origin,
        quantities={name: _with_plain_covariance(item) for name, item in table.quantities.items()},
        before=table.before and for_a_file(table.before, has_columns=False),
    )


def from_a_file(table: EstimateTable) -> EstimateTable:
    origin = table.origin
    if origin.fit_tables is not None:
        origin = replace(origin, fit_tables=Deferred.of(origin.fit_tables))  # type: ignore[arg-type]
    return replace(table, origin=origin, before=table.before and from_a_file(table.before))


def _kept_totals(table: EstimateTable, population: KeptColumns | None) -> Totals | None:
    """For the nation, and for each column that groups the areas."""
    totals, count = table.origin.totals, len(table.areas)
    if not isinstance(totals, AreaTotals):
        return totals
    groupings = [np.zeros(count, int)]
    if population is not None:
        for _, values in population.table.reindex(label_keys(table.areas)).items():
            regions, labels, _ = factorise(values)
            if 1 < len(labels) < count and (regions >= 0).all():
                groupings.append(regions)
    return KeptTotals.of(totals, groupings)


def _with_plain_covariance(quantity: Quantity) -> Quantity:
    if quantity.covariance is None or _is_plain(quantity.covariance):
        return quantity
    count = len(quantity["estimate"])
    limits.check_stored_draws(count, count)
    return replace(quantity, covariance=DenseCovariance(quantity.covariance.times(np.eye(count))))


def _is_plain(covariance: ErrorCovariance) -> bool:
    """That of correlated effects is not, since it holds its model."""
    if isinstance(covariance, MappedCovariance | BenchmarkedCovariance):
        return _is_plain(covariance.inner)
    if isinstance(covariance, BlockCovariance):
        return all(map(_is_plain, covariance.blocks))
    return type(covariance) in RECORDS
