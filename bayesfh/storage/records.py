"""Nested records as a JSON tree and one block of arrays.

A record is a dataclass or a named tuple. Only the kinds that a caller lists are written or built,
and a file holds their fields by name. So renaming either one changes the format.
"""

import io
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesfh.runtime.arrays import Array
from bayesfh.runtime.writing import PathLike
from bayesfh.storage import container, tables

_COLLECTIONS = {"list": list, "tuple": tuple, "set": frozenset}


def write(path: PathLike, kind: str, content: Any, records: Iterable[type]) -> None:
    encoder = _Encoder(set(records))
    tree = encoder.node(content)
    block = io.BytesIO()
    for array in encoder.arrays:
        np.save(block, array, allow_pickle=False)
    header = {"content": tree, "arrays": len(encoder.arrays)}
    container.write(path, kind, header, {"arrays": np.frombuffer(block.getbuffer(), np.uint8)}, {})


def content_of(contents: container.Contents, records: Iterable[type]) -> Any:
    block = io.BytesIO(contents.arrays["arrays"].tobytes())
    arrays = [np.load(block, allow_pickle=False) for _ in range(contents.header["arrays"])]
    return _decoded(contents.header["content"], arrays, {kind.__name__: kind for kind in records})


class _Encoder:
    """A node is a plain JSON value, or a list of a tag and its parts."""

    def __init__(self, records: set[type]) -> None:
        self.arrays: list[Array] = []
        self._records = records
        self._places: dict[int, int] = {}

    def node(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if value is None or isinstance(value, str | int | float):
            return value
        if type(value) in self._records:
            names = [item.name for item in fields(value)] if is_dataclass(value) else value._fields
            by_field = {name: self.node(getattr(value, name)) for name in names}
            return ["record", type(value).__name__, by_field]
        if isinstance(value, Mapping):
            return ["dict", [[self.node(key), self.node(item)] for key, item in value.items()]]
        for tag, kind in _COLLECTIONS.items():
            if type(value) is kind:
                return [tag, list(map(self.node, sorted(value) if tag == "set" else value))]
        return self._array_node(value)

    def _array_node(self, value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.dtype == object:
            return ["objects", list(map(self.node, value))]
        if isinstance(value, np.ndarray):
            return ["array", self._place(value)]
        if isinstance(value, sparse.sparray):
            rows = sparse.csr_array(value)
            return ["sparse", self.node((rows.data, rows.indices, rows.indptr)), list(rows.shape)]
        if isinstance(value, pd.Index):
            return ["index", *self._table(value.to_frame(False, "labels")), value.name]
        if isinstance(value, pd.DataFrame):
            return ["frame", *self._table(value.reset_index(drop=True)), self.node(value.index)]
        raise TypeError(f"A {type(value).__name__} cannot be stored.")

    def _table(self, table: pd.DataFrame) -> tuple[int, list[str]]:
        content, mixed = tables.encode(table)
        return self._place(content), mixed

    def _place(self, array: Array) -> int:
        """An array that several records share is stored once."""
        if id(array) not in self._places:
            self._places[id(array)] = len(self.arrays)
            self.arrays.append(array)
        return self._places[id(array)]


def _decoded(node: Any, arrays: list[Array], records: Mapping[str, type]) -> Any:
    def decoded(inner: Any) -> Any:
        return _decoded(inner, arrays, records)

    match node:
        case ["record", name, by_field]:
            return records[name](**{field: decoded(item) for field, item in by_field.items()})
        case ["dict", pairs]:
            return {decoded(key): decoded(item) for key, item in pairs}
        case ["list" | "tuple" | "set" as tag, items]:
            return _COLLECTIONS[tag](map(decoded, items))
        case ["objects", items]:
            return np.fromiter(map(decoded, items), object, len(items))
        case ["array", place]:
            return arrays[place]
        case ["sparse", parts, shape]:
            matrix = sparse.csr_array(decoded(parts), shape=tuple(shape))
            matrix.check_format()
            return matrix
        case ["index", place, mixed, name]:
            return pd.Index(tables.decode(arrays[place], mixed)["labels"]).rename(name)
        case ["frame", place, mixed, index]:
            return tables.decode(arrays[place], mixed).set_axis(decoded(index))
    return node
