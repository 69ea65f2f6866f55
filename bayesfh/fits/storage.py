"""The saved-fit file: netCDF with a JSON header, the data as Arrow, and plain arrays. Nothing in it is code."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesfh import transforms
from bayesfh.errors import BayesFHError
from bayesfh.runtime import limits
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.writing import PathLike, atomic_file

FORMAT = 1
_GROUP = "bayesfh"


@dataclass(frozen=True)
class Stored:
    header: dict[str, Any]
    table: pd.DataFrame
    arrays: dict[str, Array]


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else dict(value)


def _checksum(header: str, arrays: Mapping[str, Array]) -> str:
    digest = hashlib.sha256(header.encode())
    for name in sorted(arrays):
        digest.update(f"{name}{arrays[name].shape}".encode() + arrays[name].tobytes())
    return digest.hexdigest()


def _encode(table: pd.DataFrame) -> tuple[Array, list[str]]:
    """Return the table's bytes, and the columns that mix numbers with text and so are stored cell by cell as JSON."""
    import pyarrow as pa

    mixed = [
        name
        for name, values in table.items()
        if pd.api.types.infer_dtype(values.astype(object)) in ("mixed", "mixed-integer")
    ]
    table = table.assign(**{name: [json.dumps(cell, default=str) for cell in table[name].tolist()] for name in mixed})
    table.attrs = {}
    keeps_index = table.index.nlevels == 1 and table.index.dtype != object
    arrow, sink = (
        pa.Table.from_pandas(table.rename_axis(index=[None] * table.index.nlevels), preserve_index=keeps_index),
        pa.BufferOutputStream(),
    )
    with pa.ipc.new_file(sink, arrow.schema) as writer:
        writer.write_table(arrow)
    return np.frombuffer(sink.getvalue(), np.uint8), mixed


def write(path: PathLike, data: Any, header: dict[str, Any], arrays: dict[str, Array], groups: dict[str, Any]) -> None:
    import xarray as xr

    options = {item.name: getattr(data.options, item.name) for item in fields(data.options)}
    family = data.link.family
    is_ours = family.name in transforms.names() and type(transforms.get(family.name)) is type(family)
    table, mixed = _encode(data.table[data.used_columns])
    header = header | {
        "options": options | {"transform": family.name},
        "own_transform": not is_ours,
        "mixed_columns": mixed,
    }
    text = json.dumps(header, default=_plain)
    arrays = {name: np.asarray(values, float) for name, values in arrays.items()} | {"table": table}
    variables = {name: ([f"{name}_{axis}" for axis in range(values.ndim)], values) for name, values in arrays.items()}
    own = xr.Dataset(variables, attrs={"header": text, "checksum": _checksum(text, arrays)})
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs={"bayesfh_format": FORMAT}), **groups, _GROUP: own})
    with atomic_file(path) as draft:
        tree.to_netcdf(draft, engine="h5netcdf")


def read(path: PathLike) -> Stored:
    import h5netcdf
    import pyarrow as pa

    file = Path(path)
    if not file.is_file():
        raise BayesFHError(f"There is no file {file}. Check the path.")
    damaged = BayesFHError(
        f"{file.name} is truncated, damaged or not a saved fit. Copy it again, or fit and save again."
    )
    try:
        with h5netcdf.File(file, "r") as opened:
            if "bayesfh_format" not in opened.attrs:
                raise BayesFHError(
                    f"{file.name} is a netCDF or HDF5 file, but not a bayesfh fit. Write one with save()."
                )
            if (found := int(opened.attrs["bayesfh_format"])) > FORMAT:
                raise BayesFHError(
                    f"{file.name} has the newer format {found}, and this bayesfh reads up to {FORMAT}. Upgrade bayesfh."
                )
            group = opened[_GROUP]
            limits.check_file_size(
                file.name, sum(item.dtype.itemsize * int(np.prod(item.shape)) for item in group.variables.values())
            )
            arrays = {name: np.asarray(item[...]) for name, item in group.variables.items()}
            text, checksum = group.attrs["header"], group.attrs["checksum"]
        if _checksum(text, arrays) != checksum:
            raise damaged
        header = json.loads(text)
        table = pa.ipc.open_file(arrays.pop("table").tobytes()).read_all().to_pandas()
        cells = {
            name: pd.Series(map(json.loads, table[name]), table.index, dtype=object) for name in header["mixed_columns"]
        }
    except BayesFHError:
        raise
    except Exception as error:
        raise damaged from error
    return Stored(header, table.assign(**cells), arrays)


def flatten(record: Any) -> dict[str, Array]:
    """A dataclass's numbers by name; a dict field's entries become "field.key"."""
    arrays: dict[str, Array] = {}
    for item in fields(record):
        value = getattr(record, item.name)
        if isinstance(value, dict):
            arrays |= {f"{item.name}.{key}": values for key, values in value.items()}
        elif value is not None and not isinstance(value, str):
            arrays[item.name] = np.asarray(value)
    return arrays


def unflatten(arrays: Mapping[str, Array]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, array in arrays.items():
        field, _, key = name.partition(".")
        if key:
            values.setdefault(field, {})[key] = array
        else:
            values[field] = array if array.ndim else float(array)
    return values
