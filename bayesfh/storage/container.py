"""What all our files are: netCDF with a JSON header, plain arrays and a checksum. None is code."""

import hashlib
import io
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayesfh.data.files.failures import obstacle
from bayesfh.data.files.locations import local_file
from bayesfh.errors import BayesFHError
from bayesfh.runtime import limits
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.writing import PathLike, atomic_file

FIT, PREDICTOR, ESTIMATES, ANALYSIS = (
    f"bayesfh_{kind}" for kind in ("format", "predictor", "estimates", "analysis")
)
FORMATS = {FIT: 11, PREDICTOR: 1, ESTIMATES: 1, ANALYSIS: 1}
"""The root's attribute that tells each kind of file, and the newest number of its format."""

_GROUP = "bayesfh"


class Contents(NamedTuple):
    """As it was written, in whichever format that was."""

    kind: str
    format: int
    header: dict[str, Any]
    arrays: dict[str, Array]


def write(
    path: PathLike,
    kind: str,
    header: Mapping[str, Any],
    arrays: Mapping[str, Array],
    arviz_groups: Mapping[str, Any],
) -> None:
    import xarray as xr

    if sum(values.nbytes for values in arrays.values()) > limits.FILE_BYTES:
        raise BayesFHError(
            f"This is past the limit of {limits.FILE_BYTES / 2**30:g} GiB for a file, so it could "
            "not be opened again. Fit with fewer draws."
        )
    text = json.dumps(header, default=plain)
    variables = {
        name: ([f"{name}_{axis}" for axis in range(values.ndim)], values)
        for name, values in arrays.items()
    }
    ours = xr.Dataset(variables, attrs={"header": text, "checksum": checksum(text, arrays)})
    root = xr.Dataset(attrs={kind: FORMATS[kind]})
    tree = xr.DataTree.from_dict({"/": root, **arviz_groups, _GROUP: ours})
    # It is made in memory, since HDF5 crashes the process if the disk fills up.
    content = io.BytesIO()
    tree.to_netcdf(content, engine="h5netcdf")
    with atomic_file(path) as draft:
        draft.write_bytes(content.getvalue())


def read(path: PathLike) -> Contents:
    import h5netcdf

    with local_file(path) as file, refusing_damage(file), h5netcdf.File(file, "r") as opened:
        kind, number = _kind_and_number(file, opened.attrs)
        group = opened[_GROUP]
        sizes = [
            item.dtype.itemsize * int(np.prod(item.shape)) for item in group.variables.values()
        ]
        limits.check_file_size(file.name, sum(sizes))
        arrays = {name: np.asarray(item[...]) for name, item in group.variables.items()}
        text = group.attrs["header"]
        if checksum(text, arrays) != group.attrs["checksum"]:
            raise ValueError("The checksum does not match.")
        return Contents(kind, number, json.loads(text), arrays)


@contextmanager
def refusing_damage(path: PathLike) -> Iterator[None]:
    try:
        yield
    except (BayesFHError, Warning, MemoryError):
        raise
    except Exception as error:
        raise obstacle(Path(path).name, error) or BayesFHError(
            f"{Path(path).name} is truncated, damaged or not a saved fit or result. Copy it again, "
            "or save it again."
        ) from error


def _kind_and_number(file: Path, attributes: Mapping[str, Any]) -> tuple[str, int]:
    kind = next((kind for kind in FORMATS if kind in attributes), None)
    if kind is None:
        raise BayesFHError(
            f"{file.name} is a netCDF or HDF5 file, but not a bayesfh fit or result. Write one "
            "with save()."
        )
    number = int(attributes[kind])
    if number > FORMATS[kind]:
        raise BayesFHError(
            f"{file.name} has the newer format {number}, and this bayesfh reads up to "
            f"{FORMATS[kind]}. Upgrade bayesfh."
        )
    return kind, number


def plain(value: Any) -> Any:
    """What JSON cannot hold as it is: NumPy's values, and mappings other than dicts."""
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else dict(value)


def checksum(header: str, arrays: Mapping[str, Array]) -> str:
    digest = hashlib.sha256(header.encode())
    for name in sorted(arrays):
        digest.update(f"{name}{arrays[name].shape}".encode() + arrays[name].tobytes())
    return digest.hexdigest()
