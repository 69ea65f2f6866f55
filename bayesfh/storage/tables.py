"""A table of data as bytes, in Arrow's file format."""

import json

import numpy as np
import pandas as pd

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
    arrow = pa.Table.from_pandas(table, preserve_index=keeps_index)
    sink = pa.BufferOutputStream()
    with pa.ipc.new_file(sink, arrow.schema) as writer:
        writer.write_table(arrow)
    return np.frombuffer(sink.getvalue(), np.uint8), mixed


def decode(content: Array, mixed: list[str]) -> pd.DataFrame:
    import pyarrow as pa

    table = pa.ipc.open_file(content.tobytes()).read_all().to_pandas()
    for name in mixed:
        table[name] = pd.Series(map(json.loads, table[name]), table.index, dtype=object)
    return table


def _is_mixed(values: pd.Series) -> bool:
    return pd.api.types.infer_dtype(values.astype(object)) in ("mixed", "mixed-integer")
