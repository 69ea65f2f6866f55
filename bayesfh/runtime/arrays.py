"""Array types, and the cutting of long loops into blocks."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[Any]
type Shape = Mapping[str, Any]
"""Values of a transformation's parameters by name: numbers, arrays that broadcast, or tensors."""


def blocks(length: int, width: int, values: int = 1 << 16) -> Iterator[slice]:
    """Cut `length` rows of `width` values each into slices of about `values` values."""
    step = max(1, values // max(1, width))
    for start in range(0, length, step):
        yield slice(start, min(start + step, length))


def as_columns(shape: Shape, rows: Any = slice(None)) -> dict[str, Array]:
    """Take rows of one-dimensional parameter arrays, shaped to broadcast along a second axis."""
    return {name: values[rows, None] for name, values in shape.items()}


def row_products(x: Array, matrix: Array) -> Array:
    """x_i' M x_i for each row of x. With M the covariance of β, it is the variance of x_i'β."""
    return ((x @ matrix) * x).sum(axis=1)


def rows_by_code(codes: Array, count: int) -> list[Array]:
    """For each code from 0 to `count` - 1, the positions at which it stands."""
    ends = np.cumsum(np.bincount(codes, minlength=count))
    return np.split(np.argsort(codes, kind="stable"), ends[:-1])


def mid_rank_shares(values: Array) -> Array:
    """For each value, the share of all that lie below it, with its ties counted as half."""
    _, places, ties = np.unique(values, return_inverse=True, return_counts=True)
    return ((np.cumsum(ties) - ties / 2) / len(values))[places]


def distinct_pairs(first: Array, second: Array) -> tuple[Array, Array, Array]:
    """The two members of each distinct pair of codes, in order, and each entry's pair."""
    base = int(second.max()) + 1
    pairs, pair_of_entry = np.unique(first.astype(np.int64) * base + second, return_inverse=True)
    return pairs // base, pairs % base, pair_of_entry
