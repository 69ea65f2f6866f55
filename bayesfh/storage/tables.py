"""A table of data as bytes, in Arrow's file format."""

import json
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.data.labels import factorise, label_keys
from bayesfh.runtime.arrays import Array


def encode(table: pd.DataFrame) -> tuple[Array, list[str]]:
    """The bytes, and the columns that mix numbers with text. Their cells are stored as JSON."""
    import pyarrow as pa

    mixed = [name for name, values in table.items() if _is_mixed(values)]
    as_json = {
        name: [json.dumps(cell, default=str) for cell in table[name].tolist()] for name in mixed
    }
    table = table.assign(**as_json).rename_axis(index=[None] * table.index.nlevels)
    table.attrs = {}
    keeps_index = table.index.nlevels == 1 and table.index.dtype != object
    keeps_index &= _survives(table.index.to_frame(index=False))
    lost = [name for name in table if not _survives(table[[name]].reset_index(drop=True))]
    table = table.assign(**{name: _simplified(table[name]) for name in lost})
    arrow = pa.Table.from_pandas(table, preserve_index=keeps_index)
    sink = pa.BufferOutputStream()
    with pa.ipc.new_file(sink, arrow.schema) as writer:
        writer.write_table(arrow)
    return np.frombuffer(sink.getvalue(), np.uint8), mixed


def decode(content: Array, mixed: list[str]) -> pd.DataFrame:
    import pyarrow as pa

    try:
        reader = pa.ipc.open_file(content.tobytes())
    except TypeError:  # pandas fails on its own intervals among categories, so they are disguised
        reader = pa.ipc.open_file(content.tobytes().replace(b"pandas.interval", b"stored.interval"))
    table = _as_frame(reader.read_all())
    for name in mixed:
        table[name] = pd.Series(map(_from_json, table[name]), table.index, dtype=object)
    return table


def _is_mixed(values: pd.Series) -> bool:
    """Never a categorical, whose order decides what the coefficients mean."""
    return values.dtype == object and pd.api.types.infer_dtype(values) in ("mixed", "mixed-integer")


def _from_json(text: str) -> Any:
    cell = json.loads(text)
    return tuple(cell) if isinstance(cell, list) else cell


def _as_frame(stored: Any) -> pd.DataFrame:
    """Before format 6, types were written that pandas cannot rebuild. They are read one by one."""
    try:
        return stored.to_pandas()
    except (TypeError, ValueError, NotImplementedError):
        names = [name for name in stored.column_names if not name.startswith("__index_level")]
        about = stored.schema.pandas_metadata["columns"]
        categorical = {item["name"] for item in about if "[pyarrow]" not in item["numpy_type"]}
        columns = {name: _as_column(stored[name], name in categorical) for name in names}
        return pd.DataFrame(columns)


def _as_column(chunks: Any, was_categorical: bool) -> Any:
    """Categories that are intervals are taken to be closed on the right, as pd.cut's are."""
    import pyarrow as pa

    stored = chunks.combine_chunks()
    if not pa.types.is_dictionary(stored.type):
        return stored.to_pandas()
    if not was_categorical:  # so its dictionary's order meant nothing
        return stored.dictionary_decode().to_pandas()
    ends = stored.dictionary
    if not pa.types.is_struct(ends.type):
        return stored.to_pandas()
    intervals = pd.IntervalIndex.from_arrays(*(end.to_numpy() for end in ends.flatten()))
    return pd.Categorical.from_codes(stored.indices.fill_null(-1).to_numpy(), intervals)


def _survives(table: pd.DataFrame) -> bool:
    """Whether one column comes back from Arrow with the same labels."""
    import pyarrow as pa

    before = table.iloc[:, 0]
    if isinstance(before.dtype, np.dtype) and before.dtype.kind in "iufb":
        return True
    try:
        after = pa.Table.from_pandas(table).to_pandas().iloc[:, 0]
    except Exception:  # each type fails in its own way
        return False
    return list(factorise(before)[2]) == list(factorise(after)[2])


def _simplified(values: pd.Series) -> Any:
    """As plain values if Arrow takes those; or else as their keys, with any categories in order."""
    codes, _, keys = factorise(values)
    text = pd.Categorical.from_codes(codes, pd.Index(keys, dtype="str"))
    if isinstance(values.dtype, pd.CategoricalDtype):
        order = pd.Index(pd.unique(label_keys(values.cat.categories)), dtype="str")
        return text.set_categories(order, ordered=values.cat.ordered)
    plain = pd.Series(values.to_numpy(object, na_value=np.nan)).infer_objects()
    return plain.array if _survives(plain.to_frame()) else text.astype("str")
