"""Telling whether a study's scenarios and estimators are still those that began its folder.

Code, labels and whole numbers are the same on every machine, and are hashed. Floats are not:
another processor rounds simulated data otherwise. So they are summarised apart, and compared within
rounding.
"""

import functools
import hashlib
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.constants import golden_ratio

from bayesfh.runtime.arrays import Array

_ROUNDING = 1e-11
_DEEPEST = 8

type Identity = dict[str, Any]
""""code" is a hash, and "data" has two sums for each float or array of floats."""


def identity_of(value: Any) -> Identity:
    floats: list[Array] = []
    code = _hashed(_describe(value, 0, floats))
    return {"code": code, "data": [_sums(values) for values in floats]}


def are_same(first: Identity, second: Identity) -> bool:
    if first["code"] != second["code"]:
        return False
    pairs = zip(first["data"], second["data"], strict=True)
    return all(np.abs(np.subtract(one, other)).max() <= _ROUNDING * one[0] for one, other in pairs)


def fingerprint(value: Any) -> str:
    """One hash of code and data, to the last bit. Folders before format 3 have these."""
    return _hashed(_describe(value, 0, None))


def _hashed(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


def _sums(values: Array) -> list[float]:
    """Σ|x|, and Σcx with a weight c for each position, so that an exchange of values shows too."""
    weights = 0.5 + (np.arange(len(values)) * golden_ratio) % 1
    return [float(np.abs(values).sum()), float(np.sum(weights * values))]


def _describe(value: Any, depth: int, floats: list[Array] | None) -> str:
    """Text that changes when the value does, and is the same in another process.

    If there is a list of `floats`, those go there and not into the text.
    """
    if floats is not None and (text := _without_floats(value, floats)):
        return text
    if value is None or isinstance(value, str | bytes | int | float | np.generic | Path):
        return repr(value)
    if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
        return hashlib.sha256(pd.util.hash_pandas_object(value).to_numpy().tobytes()).hexdigest()
    if isinstance(value, np.ndarray) and value.dtype != object:
        return hashlib.sha256(value.tobytes()).hexdigest()

    name = getattr(value, "__qualname__", type(value).__qualname__)
    if depth > _DEEPEST:
        return name
    if type(value).__module__.startswith("pytensor"):
        if value.owner is None:
            return _describe(getattr(value, "data", None), depth + 1, floats)
        return _describe([str(value.owner.op), value.owner.inputs], depth + 1, floats)
    return f"{name}({', '.join(_describe(part, depth + 1, floats) for part in _parts(value))})"


def _without_floats(value: Any, floats: list[Array]) -> str | None:
    """The text of a float, or of a table or array that has any. None for anything else."""
    if isinstance(value, pd.DataFrame):
        return ", ".join(_describe(column, 0, floats) for _, column in value.items())
    if isinstance(value, pd.Series) and value.dtype.kind == "f":
        values = value.to_numpy(float, na_value=np.nan)
        return f"{_describe(value.index, 0, None)}: {_without_floats(values, floats)}"
    if isinstance(value, float | np.floating | np.ndarray) and np.asarray(value).dtype.kind == "f":
        values = np.ravel(value).astype(float)
        is_finite = np.isfinite(values)
        floats.append(values[is_finite])
        others = np.flatnonzero(~is_finite).tolist(), values[~is_finite].tolist()
        return f"floats{np.shape(value)} {others}"
    return None


def _parts(value: Any) -> list[Any]:
    """What a value is made of."""
    if isinstance(value, Mapping):
        return [part for item in value.items() for part in item]
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, types.FunctionType):
        return _function_parts(value)
    if isinstance(value, type | types.ModuleType):
        return []
    return list(getattr(value, "__dict__", {}).values())


def _function_parts(function: types.FunctionType) -> list[Any]:
    """Its code, and the values that it reads from outside."""
    if (function.__module__ or "").startswith("bayesfh."):
        return []  # ours are known by name, so that an upgrade keeps the folder
    used = [function.__globals__.get(name) for name in function.__code__.co_names]
    plain_data = str | int | float | tuple | np.ndarray | pd.DataFrame | pd.Series
    settings = [item for item in used if isinstance(item, plain_data)]
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    return [function.__code__, function.__defaults__, enclosed, settings]
