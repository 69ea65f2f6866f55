"""A population's table with the meaning of its rows, stated once."""

import os
from dataclasses import dataclass

import pandas as pd

from bayesfh.data.labels import clean_name
from bayesfh.data.survey_design.design import SurveyDesign
from bayesfh.data.table import (
    DescribedTable,
    Table,
    as_table,
    check_columns,
    detached,
    distinct_names,
)
from bayesfh.errors import BayesFHError


@dataclass(frozen=True)
class CensusRows:
    """The form in which all code takes a population.

    A row stands for `counts` units that each have an outcome of their own. Each of those counts
    `size` times for its people, and `weights` times if the population is itself a sample. If it
    was given as a `Survey`, `design` is that of its rows.
    """

    table: Table
    counts: str | None = None
    size: str | None = None
    weights: str | None = None
    design: SurveyDesign | None = None


class Census(DescribedTable):
    """The population to estimate. It goes wherever a census's table does.

    Parameters
    ----------
    data : DataFrame (pandas or polars) or path
        The areas and the covariates. A Parquet file or folder is read in parts, when it is used.
    size : str, optional
        Each unit's number of people. Every figure is then one for people. The sample needs its
        sizes too: as the `size` of its `Survey`, or in a column of the same name.
    counts : str, optional
        How many units each row stands for, if the rows are villages, grid squares or cells. Each
        of those units has an outcome of its own, while a unit's people share one. Counts may be
        fractional.

    Examples
    --------
    >>> households = bf.datasets.load("vietnam")
    >>> census = bf.Census(households, size="size")
    >>> survey = bf.Survey(households.groupby("commune").head(4), size="size")
    >>> model = bf.NestedError("spending ~ schooling", survey, area="commune", transform="log")
    >>> model.fit_eb().predict(census).counted
    'people'
    """

    _use = "It goes to census= or to a unit-level fit's predict()."

    def __init__(self, data: Table, *, size: str | None = None, counts: str | None = None) -> None:
        if not all(isinstance(name, str | None) for name in (size, counts)):
            raise BayesFHError(
                "size= and counts= take columns' names. Put the values in the table."
            )
        if size is not None and size == counts:
            raise BayesFHError(
                f"Column {size!r} cannot be both size= and counts=. Give it as counts= if each of "
                "those it counts has an outcome of their own, and as size= if they share one."
            )
        if not (isinstance(data, str | os.PathLike) or hasattr(data, "collect")):
            data = as_table(data)
            check_columns(distinct_names([size, counts]), data.columns, "census")
        counts, size = (name and clean_name(name) for name in (counts, size))
        self._rows = CensusRows(detached(data), counts, size)

    def to_frame(self) -> pd.DataFrame:
        """The census's table, read whole."""
        return as_table(self._rows.table)

    def __repr__(self) -> str:
        rows = self._rows
        source = f"{len(rows.table):,} rows" if isinstance(rows.table, pd.DataFrame) else "a file"
        counts = f"; each row is {rows.counts!r} units" if rows.counts else ""
        people = f"; counts the people in {rows.size!r}" if rows.size else ""
        return f"<Census of {source}{counts}{people}>"


def rows_of(census: Census) -> CensusRows:
    """The library's own way in."""
    return census._rows  # noqa: SLF001
