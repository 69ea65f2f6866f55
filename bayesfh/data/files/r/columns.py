"""What an R vector means, by its class and attributes. An unknown class is never read as plain."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.data.files.r.objects import RFile, classes, numbers
from bayesfh.data.files.r.serialisation import RObject, Type

_VECTORS = (Type.LOGICAL, Type.INTEGER, Type.DOUBLE, Type.COMPLEX, Type.CHARACTER, Type.RAW)
_PLAIN = {
    *("numeric", "integer", "logical", "character", "list", "matrix", "array", "table", "ts"),
    *("AsIs", "noquote", "labelled", "haven_labelled", "var.labelled", "avector", "impute"),
    *("pillar_num", "scalar", "svystat", "vctrs_list_of"),
}
"""Classes that change only how the values are printed, or whose attributes are read below."""


class UnknownMeaning(Exception):
    """Its text completes "Column 'x' …"."""


@dataclass
class Column:
    """`labels` are by their codes. `remark` completes "Column 'x' …", for a warning."""

    values: pd.Series
    labels: dict[Any, str] = field(default_factory=dict)
    remark: str | None = None


def column(file: RFile, item: RObject) -> Column:
    names = classes(item)
    if known := next((name for name in names if name in _BY_CLASS), None):
        return _BY_CLASS[known](file, item)
    if item.type not in (*_VECTORS, Type.LIST) or (
        names and item.type != Type.CHARACTER and not _PLAIN & set(names)
    ):
        kind = f"the R class {names[0]!r}" if names else "an R type that holds no plain values"
        raise UnknownMeaning(f"has {kind}, which bayesfh does not know")
    if item.type == Type.LIST:
        return Column(pd.Series([_cell(file, cell) for cell in item.value], dtype=object))
    return _without_user_missing(file, item, Column(_plain(file, item), _labels(file, item)))


def _plain(file: RFile, item: RObject) -> pd.Series:
    if item.type == Type.CHARACTER:
        return pd.Series(file.texts(item), dtype="str")
    values = pd.Series(numbers(item))
    if item.type == Type.LOGICAL:
        return (values != 0).astype(object).mask(values.isna()) if values.hasnans else values != 0
    return values


def _cell(file: RFile, item: RObject) -> Any:
    if item.type == Type.NULL:
        return None
    if "data.frame" in classes(item):
        raise UnknownMeaning("holds a table in each cell")
    return tuple(column(file, item).values)


def _labels(file: RFile, item: RObject) -> dict[Any, str]:
    """A named vector, as the packages haven, sjlabelled and foreign attach it."""
    named = item.attributes.get("labels") or item.attributes.get("value.labels")
    if named is None or named.type not in _VECTORS:
        return {}
    codes = _plain(file, named)
    if item.type != Type.CHARACTER:
        codes = pd.to_numeric(codes, errors="coerce")
    pairs = zip(codes.tolist(), file.attribute(named, "names"), strict=False)
    return {code: label for code, label in pairs if pd.notna(code)}


def _without_user_missing(file: RFile, item: RObject, stored: Column) -> Column:
    """SPSS lets a file name the codes that mean no value. R's is.na() is true of them."""
    values = stored.values
    is_missing = pd.Series(False, values.index)
    if (codes := item.attributes.get("na_values")) is not None:
        is_missing |= values.isin(_plain(file, codes))
    if (ends := item.attributes.get("na_range")) is not None:
        is_missing |= values.between(*_plain(file, ends))
    if not is_missing.any():
        return stored
    gone = set(values[is_missing])
    labels = {code: label for code, label in stored.labels.items() if code not in gone}
    return Column(values.mask(is_missing), labels)


def _factor(file: RFile, item: RObject) -> Column:
    level_codes, levels = pd.factorize(pd.Series(file.attribute(item, "levels"), dtype="str"))
    stored = np.nan_to_num(numbers(item)).astype(np.int64)  # from 1, with 0 for NA
    codes = np.append(-1, level_codes)[stored]
    values = pd.Categorical.from_codes(codes, levels, ordered="ordered" in classes(item))
    has_na_level = ((codes < 0) & (stored > 0)).any()
    remark = "has NA as a level, which is read as missing" if has_na_level else None
    return Column(pd.Series(values), remark=remark)


def _integer64(file: RFile, item: RObject) -> Column:
    """bit64 keeps a 64-bit integer in the bits of a double. The least of them is NA."""
    values = item.value.view(np.int64)
    is_missing = values == np.iinfo(np.int64).min
    whole = pd.arrays.IntegerArray(values, is_missing) if is_missing.any() else values
    return Column(pd.Series(whole))


def _moments(seconds: Any) -> pd.Series:
    """From the start of 1970. R's infinite dates mean "none"."""
    microseconds = np.where(np.isfinite(seconds), np.round(seconds * 1e6), np.nan)
    return pd.Series(microseconds.astype("datetime64[us]"))


def _date(file: RFile, item: RObject) -> Column:
    return Column(_moments(np.floor(numbers(item)) * 86_400))


def _time(file: RFile, item: RObject) -> Column:
    """As the clock of its own time zone shows it, so that it keeps its day. Without one, UTC."""
    universal = _moments(numbers(item)).dt.tz_localize("UTC")
    zone = (file.attribute(item, "tzone") or [""])[0] or "UTC"
    try:
        return Column(universal.dt.tz_convert(zone).dt.tz_localize(None))
    except (KeyError, ValueError) as error:
        raise UnknownMeaning(f"has the time zone {zone!r}, which is not known here") from error


def _time_in_parts(file: RFile, item: RObject) -> Column:
    parts = {name: numbers(part) for name, part in file.members(item)[:6]}
    calendar = {"year": parts["year"] + 1900, "month": parts["mon"] + 1, "day": parts["mday"]}
    clock = {"hour": parts["hour"], "minute": parts["min"], "second": parts["sec"]}
    return Column(pd.to_datetime(pd.DataFrame(calendar | clock)))


def _fraction_of_year(frequency: str, per_year: int) -> Callable[[RFile, RObject], Column]:
    """zoo writes April 2020 as 2020.25."""

    def periods(file: RFile, item: RObject) -> Column:
        months = np.round((numbers(item) - 1970) * per_year) * (12 // per_year)
        starts = pd.Series(months.astype("datetime64[M]").astype("datetime64[s]"))
        return Column(starts.dt.to_period(frequency))

    return periods


def _measured(file: RFile, item: RObject) -> Column:
    """A length of time, or any quantity of the package units. R's models too use the numbers."""
    unit = " ".join(file.attribute(item, "units"))
    if not unit and "units" in item.attributes:
        above, below = (file.texts(side) for side in item.attributes["units"].value)
        unit = "/".join(["·".join(above) or "1", *below])
    remark = f"is in the unit {unit or 'secs'!r}, and is read as numbers of it"
    return Column(pd.Series(numbers(item)), remark=remark)


_BY_CLASS: dict[str, Callable[[RFile, RObject], Column]] = {
    "factor": _factor,
    "integer64": _integer64,
    "Date": _date,
    "POSIXct": _time,
    "POSIXlt": _time_in_parts,
    "yearmon": _fraction_of_year("M", 12),
    "yearqtr": _fraction_of_year("Q", 4),
    **dict.fromkeys(["difftime", "ITime", "Duration", "units"], _measured),
}
