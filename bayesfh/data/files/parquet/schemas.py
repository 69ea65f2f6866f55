"""One schema for parts whose types differ, and what pandas has noted in their metadata."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa

from bayesfh.errors import BayesFHError

_EXACT_IN_A_FLOAT = 2**53


def is_text(kind: Any) -> bool:
    return str(kind).removeprefix("large_").removesuffix("_view") in ("string", "binary")


def value_type(kind: Any) -> Any:
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def common_type(name: str, by_file: Mapping[str, Any]) -> Any:
    """The type that loses nothing of any part: numbers widen, and beside text they become text."""
    kinds = {kind: file for file, kind in by_file.items() if kind != pa.null()}
    if len(kinds) <= 1:
        return next(iter(kinds), pa.null())
    values = set(map(value_type, kinds))
    numbers = {kind for kind in values if _is_number(kind)}
    if all(map(is_text, values - numbers)) and values != numbers:
        if all(map(pa.types.is_dictionary, kinds)):
            return pa.dictionary(pa.int32(), pa.string(), all(kind.ordered for kind in kinds))
        return pa.large_string()
    if values == numbers:
        is_whole = all(pa.types.is_integer(kind) or kind == pa.bool_() for kind in values)
        return pa.int64() if is_whole else pa.float64()
    try:
        schemas = [pa.schema([(name, kind)]) for kind in values]
        return pa.unify_schemas(schemas, promote_options="permissive").types[0]
    except pa.ArrowException as error:
        places = " but ".join(
            f"{kind} in {PurePosixPath(file).name}" for kind, file in kinds.items()
        )
        raise BayesFHError(
            f"Column {name!r} is stored as {places}. Write every part with one type."
        ) from error


def _is_number(kind: Any) -> bool:
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)
    return any(test(kind) for test in tests)


class RangeIndex(NamedTuple):
    """An index with a name and evenly spaced values, which pandas stores as a rule alone."""

    name: str
    values: range

    @classmethod
    def of(cls, schema: Any) -> "RangeIndex | None":
        for index in (schema.pandas_metadata or {}).get("index_columns", ()):
            is_named = isinstance(index, dict) and index["name"] is not None
            if is_named and str(index["name"]) not in schema.names:
                return cls(str(index["name"]), range(index["start"], index["stop"], index["step"]))
        return None


@dataclass(frozen=True)
class PandasNotes:
    """`columns` has pandas' description of each stored column that all parts describe alike."""

    index: list[str]
    columns: dict[str, dict[str, Any]]
    attrs: dict[str, Any]

    @classmethod
    def of(cls, schemas: list[Any]) -> "PandasNotes":
        index: dict[str, None] = {}
        columns: dict[str, dict[str, Any]] = {}
        disputed = set()
        for schema in schemas:
            notes = schema.pandas_metadata or {}
            stored = [name for name in notes.get("index_columns", ()) if isinstance(name, str)]
            index |= dict.fromkeys([rule.name] if (rule := RangeIndex.of(schema)) else stored)
            for about in notes.get("columns", ()):
                name = str(about.get("field_name") or about["name"])
                if columns.setdefault(name, about)["pandas_type"] != about["pandas_type"]:
                    disputed.add(name)
        agreed = {name: about for name, about in columns.items() if name not in disputed}
        attrs = json.loads((schemas[0].metadata or {}).get(b"PANDAS_ATTRS", "{}"))
        return cls(list(index), agreed, attrs)

    def as_frame(self, stored: Any) -> pd.DataFrame:
        """From an Arrow table or batch."""
        names = stored.schema.names
        table = pa.table(list(map(_plain, stored.columns)), names=names)
        frame = table.to_pandas()
        for position, name in enumerate(names):
            about, column = self.columns.get(name, {}), table.column(position)
            if (
                about.get("pandas_type") == "categorical"
                and frame.dtypes.iloc[position] != "category"
            ):
                kind = pd.CategoricalDtype(ordered=about["metadata"]["ordered"])
                frame.isetitem(position, frame.iloc[:, position].astype(kind))
            elif _needs_mask(column, about, frame.iloc[:, position]):
                masked = pd.arrays.ArrowExtensionArray(column)
                frame.isetitem(position, pd.Series(masked).convert_dtypes().array)
        frame.attrs = self.attrs
        return frame


def _needs_mask(column: Any, about: Mapping[str, Any], values: pd.Series) -> bool:
    """Whole numbers and truth values with gaps stay such, if pandas had them so or must."""
    if not column.null_count or not (pa.types.is_integer(column.type) or column.type == pa.bool_()):
        return False
    was_masked = about.get("numpy_type", "").startswith(("Int", "UInt", "boolean"))
    return was_masked or (values.dtype.kind == "f" and values.abs().max() >= _EXACT_IN_A_FLOAT)


def _plain(column: Any) -> Any:
    """Decimals become integers if they can, or else floats."""
    if pa.types.is_string_view(column.type):
        return column.cast(pa.large_string())
    if not pa.types.is_decimal(column.type):
        return column
    with suppress(pa.ArrowInvalid):
        return column.cast(pa.int64())
    return column.cast(pa.float64())
