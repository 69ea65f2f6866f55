"""The one reader behind the models and the command line."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from bayesfh.choices import DecimalMark, values_of
from bayesfh.data.files import delimited, excel, foreign, statistical
from bayesfh.data.files.archives import unpacked_file
from bayesfh.data.files.composite import parts_of, with_joint_column
from bayesfh.data.files.failures import unreadable
from bayesfh.data.files.locations import file_name, is_url
from bayesfh.data.files.parquet import reader as parquet
from bayesfh.data.files.r import tables as r_tables
from bayesfh.data.files.request import ReadRequest
from bayesfh.data.files.stored_values import tidied
from bayesfh.data.labels import clean_name
from bayesfh.errors import BayesFHError, check_choice, check_count
from bayesfh.runtime.writing import PathLike, local_path


class FileFormat(Protocol):
    """What a format's module holds."""

    def recognises(self, file: Path) -> bool: ...

    def read(self, file: Path, request: ReadRequest) -> pd.DataFrame: ...


FORMATS: tuple[FileFormat, ...] = (parquet, statistical, r_tables, foreign, excel, delimited)
"""Asked in this order. Delimited text has no mark of its own, so it takes whatever is left."""

_WITH_ROWS = (excel, delimited, foreign)


def read(
    path: PathLike,
    *,
    labels: str | Collection[str] = (),
    expect: Collection[str] = (),
    decimal: DecimalMark | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    value_labels: bool = True,
    skip: int | Sequence[int] = 0,
    missing_marks: str | float | Collection[str | float] = (),
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet, R, Stata, SPSS or SAS file, compressed or not.

    The models call this when given a path. Call it yourself to settle what a file leaves open.

    Parameters
    ----------
    path : path or URL
        Any URL that fsspec opens, such as s3://.
    labels : str or list of str
        Columns of area codes or other labels, which are kept as they are written.
    expect : list of str
        Other columns that you will use. These and `labels` are found even if the file spells them
        in another case. If you name any, there are no warnings about the rest.
    decimal : {".", ","}, optional
    separator, encoding : str, optional
        Detected if not given.
    sheet : str, optional
        Which sheet of a workbook, file of a zip archive or data frame of an R file. One inside a
        list is named as in R: "survey$people".
    value_labels : bool
        Whether codes are replaced by their labels, where every code has one.
    skip : int or list of int
        In text and workbooks: how many rows to leave out at the top; or which rows, by their
        numbers in the file. The first is 1, and the last -1.
    missing_marks : list of str or numbers
        What else means that a value is missing, such as -99 or "withheld".

    Returns
    -------
    DataFrame
        For text and Excel files the index is the row number in the file, which messages quote.

    Examples
    --------
    >>> with open("areas.csv", "w") as file:
    ...     print("code;income", "01;1.250,5", "02;980,0", sep="\\n", file=file)
    >>> bf.read("areas.csv", labels="code")
      code  income
    2   01  1250.5
    3   02   980.0
    """
    check_choice("decimal", decimal, (None, *values_of(DecimalMark)))
    given = [clean_name(name) for name in ([labels] if isinstance(labels, str) else labels)]
    parts = list(dict.fromkeys([*given, *(part for name in given for part in parts_of(name))]))
    request = ReadRequest(
        labels=parts,
        wanted={*parts, *map(clean_name, [expect] if isinstance(expect, str) else expect)},
        decimal=decimal,
        separator=separator,
        encoding=encoding,
        sheet=sheet,
        value_labels=value_labels,
        skip=_rows_to_skip(skip),
        missing_marks=_marks(missing_marks),
    )
    with unreadable(file_name(path)):
        table = tidied(_read(path, request), request)
    for name in given:
        table = with_joint_column(table, name)
    return table


def _read(location: PathLike, request: ReadRequest) -> pd.DataFrame:
    if (is_url(location) or local_path(location).is_dir()) and parquet.is_parquet(location):
        _check_no_skip(request, file_name(location))
        return parquet.read(location, request)
    with unpacked_file(location, request.sheet) as file:
        if (
            file.name != file_name(location)
            and request.sheet
            and Path(request.sheet).name == file.name
        ):
            request = replace(request, sheet=None)  # it has chosen the file
        kind = next(kind for kind in FORMATS if kind.recognises(file))
        if kind not in _WITH_ROWS:
            _check_no_skip(request, file.name)
        return kind.read(file, request)


def _check_no_skip(request: ReadRequest, name: str) -> None:
    if request.skip:
        raise BayesFHError(f"skip= is for text files and workbooks, which {name} is not.")


def _rows_to_skip(skip: Any) -> int | list[int]:
    if not isinstance(skip, Collection):
        return check_count("skip", skip, least=0)
    if not all(isinstance(row, Integral) for row in skip):
        raise BayesFHError(f"skip= takes a number of rows or a list of row numbers, not {skip!r}.")
    return [int(row) for row in skip]


def _marks(given: Any) -> list[str | float]:
    """Each as text, and also as a number if it is one."""
    marks: list[str | float] = []
    for mark in [given] if isinstance(given, str | Real) else given:
        number = pd.to_numeric(mark, errors="coerce")
        marks += [str(mark)] if pd.isna(number) else [str(mark), float(number)]
    return marks
