"""A whole fit in a file: a header, the data as Arrow, and plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.data.files.value_labels import VALUE_LABELS
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.writing import PathLike
from bayesfh.storage import container, tables


@dataclass(frozen=True)
class SavedFit:
    """A file's content. `values` holds numbers, arrays, and dicts of arrays, by name."""

    header: dict[str, Any]
    table: pd.DataFrame
    values: dict[str, Any]
    format: int = container.FORMATS[container.FIT]

    @classmethod
    def of(cls, contents: container.Contents) -> "SavedFit":
        header, arrays = contents.header, dict(contents.arrays)
        table = tables.decode(arrays.pop("table"), header["mixed_columns"])
        table.attrs[VALUE_LABELS] = header.get("value_labels", {})
        return cls(header, table, _unflatten(arrays), contents.format)


def write(path: PathLike, saved: SavedFit, arviz_groups: Mapping[str, Any]) -> None:
    table, mixed = tables.encode(saved.table)
    labels = saved.table.attrs.get(VALUE_LABELS, {})
    labels = {name: by_code for name, by_code in labels.items() if name in saved.table}
    header = saved.header | {"mixed_columns": mixed, "value_labels": labels}
    arrays = _flatten(saved.values) | {"table": table}
    container.write(path, container.FIT, header, arrays, arviz_groups)


def _flatten(values: Mapping[str, Any]) -> dict[str, Array]:
    """A dict's entries are named "field.key"."""
    arrays: dict[str, Array] = {}
    for field, value in values.items():
        if isinstance(value, dict):
            arrays |= {f"{field}.{key}": np.asarray(array, float) for key, array in value.items()}
        else:
            arrays[field] = np.asarray(value, float)
    return arrays


def _unflatten(arrays: Mapping[str, Array]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, array in arrays.items():
        field, _, key = name.partition(".")
        if key:
            values.setdefault(field, {})[key] = array
        else:
            values[field] = array if array.ndim else float(array)
    return values
