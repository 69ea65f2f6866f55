"""Reading a job's files once, so that every step sees the same columns under the same names."""

import os
from collections.abc import Collection, Sequence
from typing import Any

from bayesfh.data.files.parquet.reader import is_parquet
from bayesfh.data.table import as_table, distinct_names
from bayesfh.errors import collected_warnings
from bayesfh.population.census.census import Census, rows_of
from bayesfh.survey.survey import Survey, table_and_design, with_table


def opened_survey(survey: Any, labels: Sequence[str | None], expect: Collection[str]) -> Any:
    """With its table in place of its path. Doubts are told of every column, as any may be used."""
    source, options = table_and_design(survey)
    if not isinstance(source, str | os.PathLike):
        return survey
    labels = [*labels, *options.labels]
    with collected_warnings():
        names = as_table(source, labels, [*expect, *options.columns]).columns
    table = as_table(source, labels, list(names))
    return with_table(survey, table) if isinstance(survey, Survey) else table


def opened_census(census: Any, labels: Sequence[str | None], expect: Collection[str]) -> Any:
    """Likewise, but Parquet stays where it is."""
    if isinstance(census, Survey):
        return opened_survey(census, labels, expect)
    rows = rows_of(census if isinstance(census, Census) else Census(census))
    if not isinstance(rows.table, str | os.PathLike) or is_parquet(rows.table):
        return census
    table = as_table(rows.table, labels, distinct_names([*expect, rows.size, rows.counts]))
    return (
        Census(table, size=rows.size, counts=rows.counts) if isinstance(census, Census) else table
    )
