"""All that an analysis knows apart from its fits. This is what is saved, and what is published."""

from dataclasses import dataclass, replace

import pandas as pd

from bayesfh.analysis.record import Input, JobRecord
from bayesfh.estimates import saving
from bayesfh.estimates.origin import Deferred, FitTables
from bayesfh.estimates.table import EstimateTable
from bayesfh.reporting.review import Review
from bayesfh.runtime.writing import PathLike
from bayesfh.storage import container, records

NATION = "all"


@dataclass(frozen=True, kw_only=True)
class AnalysisContent:
    """It holds nothing by unit.

    Attributes
    ----------
    tables : by geography, from the widest to the finest.
    regions : by an area's key, its region's; empty if there are no figures for regions.
    fit_tables : by the indicator that each fit is for; by "" if one serves all.
    reasons, code : the decisions.
    screening : its table and its details.
    """

    tables: dict[str, EstimateTable]
    regions: dict[str, str]
    fit_tables: dict[str, Deferred[FitTables]]
    reasons: dict[str, str]
    code: str
    screening: tuple[pd.DataFrame, pd.DataFrame] | None
    review: Review
    record: JobRecord

    def save(self, path: PathLike) -> None:
        tables = {name: saving.for_a_file(table) for name, table in self.tables.items()}
        fit_tables = {name: deferred.get() for name, deferred in self.fit_tables.items()}
        content = replace(self, tables=tables, fit_tables=fit_tables)  # type: ignore[arg-type]
        records.write(path, container.ANALYSIS, content, _RECORDS)

    @staticmethod
    def of(contents: container.Contents) -> "AnalysisContent":
        stored = records.content_of(contents, _RECORDS)
        tables = {name: saving.from_a_file(table) for name, table in stored.tables.items()}
        fit_tables = {name: Deferred.of(item) for name, item in stored.fit_tables.items()}
        return replace(stored, tables=tables, fit_tables=fit_tables)


_RECORDS = (AnalysisContent, Review, JobRecord, Input, *saving.RECORDS)
