"""Checked access to the columns of a user's table."""

import os
from collections.abc import Collection, Iterable
from typing import Any, ClassVar, Protocol

import numpy as np
import pandas as pd

from bayesfh.choices import Missing, values_of
from bayesfh.data.files.cell_types import AMBIGUOUS
from bayesfh.data.files.composite import parts_of, with_joint_column
from bayesfh.data.files.locations import absolute
from bayesfh.data.files.number_text import looks_numeric
from bayesfh.data.files.reading import read
from bayesfh.data.files.value_labels import VALUE_LABELS
from bayesfh.data.labels import clean_name
from bayesfh.errors import BayesFHError, check_choice, counted, listing, suggestion, warn
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.writing import PathLike

_YES = ("true", "yes", "oui", "ja", "sí", "si", "sì", "sim")
_NO = ("false", "no", "non", "nein", "nee", "nej", "não")
_TRUTH_VALUES = dict.fromkeys(_YES, 1) | dict.fromkeys(_NO, 0)


class OtherFrame(Protocol):
    """A frame of another library, such as polars."""

    def to_pandas(self) -> Any: ...


class LazyFrame(Protocol):
    def collect(self) -> Any: ...


type Table = pd.DataFrame | OtherFrame | LazyFrame | PathLike


class DescribedTable:
    """A `Survey` or a `ScannedCensus`. `_use` says where it goes, for the message of a refusal."""

    _use: ClassVar[str]


def detached(data: Table) -> Table:
    """Later changes to the user's frame, or to the working folder, then pass it by."""
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=False)
    if isinstance(data, str | os.PathLike) and os.path.exists(absolute(data)):
        return absolute(data)
    return data


def as_table(
    data: Any, labels: Iterable[str | None] = (), expect: Collection[str] = ()
) -> pd.DataFrame:
    """A pandas frame of our own for a frame or a path. Changing one leaves the other alone."""
    labels = distinct_names(labels)
    if isinstance(data, DescribedTable):
        raise BayesFHError(f"A {type(data).__name__} cannot go here. {data._use}")  # noqa: SLF001
    if isinstance(data, str | os.PathLike):
        data = read(data, labels=labels, expect=expect)
    elif hasattr(data, "collect") and not isinstance(data, pd.DataFrame):
        data = data.collect()
    if not isinstance(data, pd.DataFrame):
        if not hasattr(data, "to_pandas"):
            raise BayesFHError(
                f"The data must be a DataFrame or a path, not {type(data).__name__}."
            )
        data = data.to_pandas()
    if data.empty:
        raise BayesFHError("The table has no rows. Check the file, or the filter that made it.")
    table = data.set_axis([clean_name(name) for name in data.columns], axis=1)
    for name in labels:
        table = with_joint_column(table, name)
    return table


def check_columns(names: Iterable[str], present: Collection[str], what: str = "data") -> None:
    for name in map(clean_name, names):
        if name not in present:
            name = next((part for part in parts_of(name) if part not in present), name)
            raise BayesFHError(
                f"There is no column {name!r} in the {what}.{suggestion(name, present)} "
                f"The columns are {listing(present, 25)}."
            )


def column(table: pd.DataFrame, name: str) -> pd.Series:
    check_columns([name], table.columns)
    values = table[clean_name(name)]
    if isinstance(values, pd.DataFrame):
        raise BayesFHError(
            f"{values.shape[1]} columns are called {name!r}. Give each its own name."
        )
    return values


def name_rows(table: pd.DataFrame, mask: Any) -> str:
    """'2 rows (4, 9)', by the table's own index."""
    return f"{counted(int(np.sum(mask)), 'row')} ({listing(table.index[np.asarray(mask)])})"


def numbers(table: pd.DataFrame, name: str) -> Array:
    """A column as floats, with NaN where it is missing. Text and infinite values are refused."""
    values = column(table, name)
    if name in table.attrs.get(AMBIGUOUS, ()) and not pd.api.types.is_numeric_dtype(values):
        raise BayesFHError(table.attrs[AMBIGUOUS][name])
    if holds_dates(values) or values.dtype.kind == "c":
        held = "complex numbers" if values.dtype.kind == "c" else "dates or times"
        raise BayesFHError(
            f"Column {name!r} holds {held}, not real numbers. Convert it first; or for a category "
            f"of each value, write C({name}) in the formula."
        )
    if not pd.api.types.is_numeric_dtype(values):
        values = _parsed(table, name, values.astype(object))
    result = values.to_numpy(dtype=float, na_value=np.nan, copy=True)
    huge = np.abs(result) > 1e100
    if huge.any():
        raise BayesFHError(
            f"Column {name!r} is infinite or absurdly large in {name_rows(table, huge)}. Correct "
            "those."
        )
    return result


def holds_dates(values: pd.Series) -> bool:
    kinds = ("date", "datetime", "datetime64", "time", "timedelta", "timedelta64")
    return values.dtype.kind in "mM" or (
        values.dtype == object and pd.api.types.infer_dtype(values) in kinds
    )


def _parsed(table: pd.DataFrame, name: str, cells: pd.Series) -> pd.Series:
    """Text that is a plain number; or else a column of yes and no, or of labels for 0 and 1."""
    values = pd.to_numeric(cells, errors="coerce")
    is_text = (values.isna() & cells.notna()).to_numpy()
    if not is_text.any():
        return values
    text = cells.astype("str")
    labels = table.attrs.get(VALUE_LABELS, {}).get(clean_name(name), {})
    of_zero_and_one = {labels[code]: int(code) for code in ("0", "1") if code in labels}
    for answers in (text.str.lower().map(_TRUTH_VALUES), text.map(of_zero_and_one)):
        if answers[cells.notna()].notna().all():
            return answers.astype(float)
    if labels:
        raise BayesFHError(
            f"Column {name!r} must hold numbers, or yes and no, but has the value labels "
            f"{listing(cells.dropna().unique(), 5)}. For its codes, use bf.read(..., "
            "value_labels=False); to leave an answer out, missing_marks=."
        )
    # One stray word keeps a whole column of "1,5" from being read, so the word is what to show.
    strays = is_text & ~looks_numeric(text).to_numpy(bool)
    shown = strays if strays.any() else is_text
    raise BayesFHError(
        f"Column {name!r} must hold numbers, but has text such as "
        f"{listing(cells[shown].unique(), 3)} in {name_rows(table, shown)}. Write plain numbers "
        "with one decimal mark. If that text means no value, name it with bf.read(..., "
        "missing_marks=); if its row is no data, leave it out with skip=."
    )


def check_varies(values: Array, name: str) -> None:
    if np.ptp(values) <= 1e-14 * np.abs(values).max():
        raise BayesFHError(
            f"The outcome {name!r} is constant, so there is nothing to model. Check that column."
        )


def distinct_names(names: Iterable[str | None]) -> list[str]:
    """The columns that some options name, each once."""
    return list(dict.fromkeys(clean_name(name) for name in names if name))


def positive_numbers(table: pd.DataFrame, name: str, role: str) -> Array:
    values = numbers(table, name)
    if (values <= 0).any():
        raise BayesFHError(
            f"The {role} in column {name!r} must be positive, but are zero or negative in "
            f"{name_rows(table, values <= 0)}. Correct those rows, or remove them if they are out "
            "of scope."
        )
    return values


def incomplete_rows(table: pd.DataFrame, names: Iterable[str | None]) -> tuple[Array, str]:
    """Which rows lack a value in these columns, and a description of them."""
    gaps = {name: column(table, name).isna().to_numpy() for name in names if name is not None}
    details = [f"{name!r} in {name_rows(table, gap)}" for name, gap in gaps.items() if gap.any()]
    return np.logical_or.reduce(list(gaps.values())), "; ".join(details)


def refuse_missing(details: str, what: str) -> BayesFHError:
    return BayesFHError(
        f'Values are missing from the {what}: {details}. Fill them in, or pass missing="drop" '
        "to leave those rows out."
    )


def completeness(
    table: pd.DataFrame, names: Iterable[str | None], missing: Missing, notes: list[str]
) -> Array:
    """Which rows have a value in all these columns. Others are refused, or warned of if asked."""
    check_choice("missing", missing, values_of(Missing))
    gaps, details = incomplete_rows(table, names)
    if not details:
        return ~gaps
    if missing == "refuse":
        raise refuse_missing(details, "data")
    if gaps.all():
        raise BayesFHError(
            f"Every row has a missing value: {details}. Leave such columns out of the model."
        )
    notes.append(warn(f"Dropped {counted(gaps.sum(), 'row')} with missing values: {details}."))
    return ~gaps


def complete_rows(
    table: pd.DataFrame, names: Iterable[str | None], missing: Missing, notes: list[str]
) -> pd.DataFrame:
    """Refuse rows with a missing value in these columns, or drop them with a warning if asked."""
    is_complete = completeness(table, names, missing, notes)
    return table if is_complete.all() else table[is_complete]
