"""Array types, and the cutting of long loops into blocks."""

from collections.abc import Iterator, Mapping
from typing import Any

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
