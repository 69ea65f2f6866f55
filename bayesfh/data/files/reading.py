"""The one reader behind the models and the command line."""

from collections.abc import Collection
from pathlib import Path
from typing import Protocol

import pandas as pd

from bayesfh.choices import DecimalMark
from bayesfh.data.files import delimited, excel, parquet, statistical
from bayesfh.data.files.request import ReadRequest, unreadable
from bayesfh.data.labels import clean_name
from bayesfh.runtime.writing import PathLike


class FileFormat(Protocol):
    """What a format's module holds."""

    def recognises(self, file: Path) -> bool: ...

    def read(self, file: Path, request: ReadRequest) -> pd.DataFrame: ...


FORMATS: tuple[FileFormat, ...] = (parquet, statistical, excel, delimited)
"""Asked in this order. Delimited text has no mark of its own, so it takes whatever is left."""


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
) -> pd.DataFrame:
    """Read a CSV, TSV (also gzipped), Excel, Parquet, Stata, SPSS or SAS file.

    The models call this when given a path. Call it yourself to settle what a file leaves open.

    Parameters
    ----------
    labels : str or list of str
        Columns of area codes or other labels, which are kept as they are written.
    expect : list of str
        Other columns that you will use. These and `labels` are found even if the file spells them
        in another case.
    decimal : {".", ","}, optional
    separator, encoding : str, optional
        Detected if not given.
    sheet : str, optional
        Needed if several sheets of a workbook could be meant.
    value_labels : bool
        Whether Stata and SPSS codes are replaced by their labels, where every code has one.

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
    file = Path(path)
    labels = [clean_name(name) for name in ([labels] if isinstance(labels, str) else labels)]
    wanted = {*labels, *map(clean_name, expect)}
    request = ReadRequest(labels, wanted, decimal, separator, encoding, sheet, value_labels)
    with unreadable(file):
        kind = next(kind for kind in FORMATS if kind.recognises(file))
        return kind.read(file, request)
