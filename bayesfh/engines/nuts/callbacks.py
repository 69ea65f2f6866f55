"""Quicker-compiling C callbacks for nutpie, for models whose data are packed.

nutpie wraps a model's two compiled functions in callbacks that numba cannot keep on disk. Its own
take any number of arrays of any shape, and compiling them is most of a first fit. These take only
the flat arrays of `packing`. They stand in for two of nutpie's private functions, so they are used
only with the versions that they were tested with.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numba
import numpy as np
import nutpie
from numba import types
from nutpie import compile_pymc

_TESTED_VERSIONS = "0.16."
_DOUBLES = types.CPointer(types.double)
_FAILED, _GRADIENT_NOT_FINITE, _DENSITY_NOT_FINITE, _FAILED_TO_EXPAND = 1, 3, 4, -2


@contextmanager
def quick_callbacks() -> Iterator[None]:
    """The caller must hold the lock on PyTensor."""
    ours = {"_make_c_logp_func": _log_density_callback, "_make_c_expand_func": _expand_callback}
    is_tested = nutpie.__version__.startswith(_TESTED_VERSIONS)
    theirs = {name: getattr(compile_pymc, name) for name in ours if is_tested}
    vars(compile_pymc).update({name: ours[name] for name in theirs})
    try:
        yield
    finally:
        vars(compile_pymc).update(theirs)


def _with_data(
    function: Any, user_data: Any, keys: Sequence[str], arrays: dict[str, Any]
) -> Callable[[Any, Any], Any]:
    """`function` of a position, given the address of nutpie's record of where the data are."""
    if not keys:
        return numba.njit(lambda x, address: function(x), inline="always")
    first, *others = (_array_in(user_data.dtype, key, arrays[key].dtype) for key in keys)
    if not others:
        return numba.njit(lambda x, address: function(x, first(address)), inline="always")
    (second,) = others
    return numba.njit(lambda x, at: function(x, first(at), second(at)), inline="always")


def _array_in(record: Any, key: str, dtype: Any) -> Callable[[Any], Any]:
    """From the record's address to one flat array. Every field of the record is one word."""
    shared = record["shared"]
    start, size = (
        (shared.fields[name][1] + shared[name].fields[key][1]) // 8 for name in ("data", "size")
    )
    count, as_pointer = record.itemsize // 8, compile_pymc.address_as_void_pointer

    def array(address: Any) -> Any:
        words = numba.carray(address, count, np.int64)
        return numba.carray(as_pointer(words[start]), words[size], dtype)

    return numba.njit(array, inline="always")


def _log_density_callback(size: int, function: Any, *data: Any) -> tuple[Any, Any]:
    evaluate = _with_data(function, *data)

    def callback(_size: int, position: Any, gradient: Any, density: Any, address: Any) -> int:
        try:
            value, slopes = evaluate(numba.carray(position, size), address)
        except Exception:
            return _FAILED
        density[0] = value.item()
        for i in range(size):
            gradient[i] = slopes[i]
            if not np.isfinite(slopes[i]):
                return _GRADIENT_NOT_FINITE
        return 0 if np.isfinite(density[0]) else _DENSITY_NOT_FINITE

    return callback, types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)


def _expand_callback(size: int, expanded: int, function: Any, *data: Any) -> tuple[Any, Any]:
    evaluate = _with_data(function, *data)

    def callback(_size: int, _expanded: int, position: Any, result: Any, address: Any) -> int:
        try:
            (values,) = evaluate(numba.carray(position, size), address)
        except Exception:
            return _FAILED_TO_EXPAND
        if len(values) != expanded:
            return _FAILED_TO_EXPAND
        for i in range(expanded):
            result[i] = values[i]
        return 0

    return callback, types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr)
