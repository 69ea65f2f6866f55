"""The one reader behind the models and the command line."""

import re
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from bayesfh.data.cell_types import type_columns
from bayesfh.data.cells import clean_name, header_row, to_table
from bayesfh.data.delimited import read_cells
from bayesfh.errors import BayesFHError, check_choice, listing, warn
from bayesfh.runtime import limits
from bayesfh.runtime.writing import PathLike

_STATISTICAL = {".dta": "dta", ".sav": "sav", ".zsav": "sav", ".por": "por", ".sas7bdat": "sas7bdat", ".xpt": "xport"}


def read(
    path: PathLike,
    *,
    labels: str | Collection[str] = (),
    expect: Collection[str] = (),
    decimal: str | None = None,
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
        Other columns that you will use. These and `labels` are found even if the file spells them in another case.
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
        For text and Excel files the index is the row number in the file, which is what messages quote.
    """
    file = Path(path)
    labels = [clean_name(name) for name in ([labels] if isinstance(labels, str) else labels)]
    wanted = {*labels, *map(clean_name, expect)}
    with unreadable(file):
        if is_parquet(file):
            dataset = open_parquet(file)
            limits.check_file_size(file.name, 8 * dataset.count_rows() * len(dataset.schema))
            return _respelled(dataset.to_table().to_pandas(ignore_metadata=True), wanted)
        if file.suffix.lower() in _STATISTICAL:
            return _respelled(_read_statistical(file, encoding, value_labels), wanted)
        if _signature(file) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
            cells, separator = _read_sheet(file, sheet, labels), None
        else:
            cells, separator = read_cells(file, separator, encoding)
    return type_columns(_respelled(to_table(cells, file.name, labels), wanted), labels, decimal, separator != ";")


def _respelled(table: pd.DataFrame, wanted: set[str]) -> pd.DataFrame:
    """Rename each column that is the only one to differ from a wanted, absent name in nothing but case."""
    names: dict[str, str] = {}
    for name in sorted(wanted - set(map(clean_name, table.columns))):
        found = [
            other for other in table.columns if clean_name(other).casefold() == name.casefold() and other not in wanted
        ]
        names |= {found[0]: name} if len(found) == 1 else {}
    if names:
        warn(f"The columns {listing(names)} are taken for {listing(names.values())}, which differ only in case.")
    return table.rename(columns=names)


@contextmanager
def unreadable(file: Path) -> Iterator[None]:
    """Turn whatever a file library raises into a refusal that names the file."""
    if not file.exists():
        raise BayesFHError(f"There is no file {file}. Check the path.")
    try:
        yield
    except (BayesFHError, Warning):
        raise
    except Exception as error:
        raise BayesFHError(
            f"{file.name} cannot be read ({error}). Check that it is whole, or save it again."
        ) from error


def _signature(file: Path) -> bytes:
    with file.open("rb") as opened:
        return opened.read(4)


def is_parquet(file: Path) -> bool:
    """Whether this is a Parquet file, or a folder of them."""
    return any(file.rglob("*.parquet")) if file.is_dir() else _signature(file) == b"PAR1"


def open_parquet(file: Path) -> Any:
    from pyarrow import dataset

    return dataset.dataset(file, format="parquet", partitioning="hive")


def _read_sheet(file: Path, sheet: str | None, labels: list[str]) -> pd.DataFrame:
    if zipfile.is_zipfile(file):
        with zipfile.ZipFile(file) as archive:
            limits.check_file_size(file.name, sum(member.file_size for member in archive.infolist()))
            parts = (archive.read(name) for name in archive.namelist() if name.startswith("xl/worksheets/"))
            if errors := [cell.decode() for part in parts for cell in re.findall(rb'<c r="(\w+)"[^>]* t="e"', part)]:
                warn(
                    f"{file.name} has spreadsheet errors such as #DIV/0! in {listing(errors)}, "
                    "which are read as missing."
                )
    with file.open("rb") as opened:
        sheets = pd.read_excel(opened, None, header=None, dtype=object, na_filter=False, engine="calamine")
    if sheet is None:
        names = [name for name, cells in sheets.items() if len(cells)]
        names = [name for name in names if header_row(sheets[name], labels) is not None] or names
        if len(names) != 1:
            raise BayesFHError(
                f"{file.name} has the sheets {listing(names or sheets)}. "
                "Choose one with bf.read(..., sheet=) or --sheet."
            )
        sheet = names[0]
    check_choice("sheet", sheet, sheets)
    return sheets[sheet].set_axis(sheets[sheet].index + 1)


def _read_statistical(file: Path, encoding: str | None, value_labels: bool) -> pd.DataFrame:
    import pyreadstat

    reader = getattr(pyreadstat, f"read_{_STATISTICAL[file.suffix.lower()]}")
    options = {"encoding": encoding} if encoding else {}
    about = reader(str(file), metadataonly=True, **options)[1]
    limits.check_file_size(file.name, 8 * (about.number_rows or 0) * about.number_columns)
    table = reader(str(file), **options)[0].replace("", None)
    for name, codes in about.variable_value_labels.items() if value_labels else ():
        if table[name].dropna().isin(list(codes)).all() and len(set(codes.values())) == len(codes):
            table[name] = pd.Categorical(table[name].map(codes), [codes[code] for code in sorted(codes, key=str)])
    return table
