"""The file: netCDF with a JSON header, the data as Arrow, and plain arrays. None of it is code."""

import hashlib
import io
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.data.files.locations import local_file
from bayesfh.data.files.value_labels import VALUE_LABELS
from bayesfh.errors import BayesFHError
from bayesfh.runtime import limits
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.writing import PathLike, atomic_file
from bayesfh.storage import tables

FORMAT = 10
_GROUP = "bayesfh"


@dataclass(frozen=True)
class SavedFit:
    """A file's content. `values` holds numbers, arrays, and dicts of arrays, by name."""

    header: dict[str, Any]
    table: pd.DataFrame
    values: dict[str, Any]
    format: int = FORMAT


def write(path: PathLike, saved: SavedFit, arviz_groups: Mapping[str, Any]) -> None:
    import xarray as xr

    table, mixed = tables.encode(saved.table)
    labels = saved.table.attrs.get(VALUE_LABELS, {})
    labels = {name: by_code for name, by_code in labels.items() if name in saved.table}
    of_table = {"mixed_columns": mixed, "value_labels": labels}
    header = json.dumps(saved.header | of_table, default=_plain)
    arrays = _flatten(saved.values) | {"table": table}
    if sum(values.nbytes for values in arrays.values()) > limits.FILE_BYTES:
        raise BayesFHError(
            f"This fit is past the limit of {limits.FILE_BYTES / 2**30:g} GiB for a file, so it "
            "could not be opened again. Fit with fewer draws."
        )
    variables = {
        name: ([f"{name}_{axis}" for axis in range(values.ndim)], values)
        for name, values in arrays.items()
    }
    ours = xr.Dataset(variables, attrs={"header": header, "checksum": checksum(header, arrays)})
    root = xr.Dataset(attrs={"bayesfh_format": FORMAT})
    tree = xr.DataTree.from_dict({"/": root, **arviz_groups, _GROUP: ours})
    # It is made in memory, since HDF5 crashes the process if the disk fills up.
    content = io.BytesIO()
    tree.to_netcdf(content, engine="h5netcdf")
    with atomic_file(path) as draft:
        draft.write_bytes(content.getvalue())


def read(path: PathLike) -> SavedFit:
    """The content as it was written, in whichever format that was."""
    with local_file(path) as file:
        try:
            return _read(file)
        except BayesFHError:
            raise
        except Exception as error:
            raise _damaged(file) from error


def _read(file: Path) -> SavedFit:
    import h5netcdf

    with h5netcdf.File(file, "r") as opened:
        number = _format_number(file, opened.attrs)
        group = opened[_GROUP]
        sizes = [
            item.dtype.itemsize * int(np.prod(item.shape)) for item in group.variables.values()
        ]
        limits.check_file_size(file.name, sum(sizes))
        arrays = {name: np.asarray(item[...]) for name, item in group.variables.items()}
        text = group.attrs["header"]
        if checksum(text, arrays) != group.attrs["checksum"]:
            raise _damaged(file)
    header = json.loads(text)
    table = tables.decode(arrays.pop("table"), header["mixed_columns"])
    table.attrs[VALUE_LABELS] = header.get("value_labels", {})
    return SavedFit(header, table, _unflatten(arrays), number)


def _format_number(file: Path, attributes: Mapping[str, Any]) -> int:
    if "bayesfh_format" not in attributes:
        raise BayesFHError(
            f"{file.name} is a netCDF or HDF5 file, but not a bayesfh fit. Write one with save()."
        )
    number = int(attributes["bayesfh_format"])
    if number > FORMAT:
        raise BayesFHError(
            f"{file.name} has the newer format {number}, and this bayesfh reads up to {FORMAT}. "
            "Upgrade bayesfh."
        )
    return number


def _damaged(file: Path) -> BayesFHError:
    return BayesFHError(
        f"{file.name} is truncated, damaged or not a saved fit. Copy it again, or fit and save "
        "again."
    )


def _plain(value: Any) -> Any:
    """What JSON cannot hold as it is: NumPy's values, and mappings other than dicts."""
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else dict(value)


def checksum(header: str, arrays: Mapping[str, Array]) -> str:
    digest = hashlib.sha256(header.encode())
    for name in sorted(arrays):
        digest.update(f"{name}{arrays[name].shape}".encode() + arrays[name].tobytes())
    return digest.hexdigest()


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
