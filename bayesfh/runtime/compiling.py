"""Loops that numba compiles. Importing this module loads numba, so only kernels' modules do."""

from collections.abc import Callable
from typing import Any

import numba

VECTORISED = ("reassoc", "nsz")
"""Licences for a hot loop: its sums may be reordered, and a zero's sign ignored.

A loop that both sums and stores may then be compiled twice, and the arrays' addresses choose the
version. So test that a seed still repeats the last digits.
"""


def kernel(*licences: str) -> Callable[[Any], Any]:
    """Compile at the first call, and keep the code on disk if there is anywhere to.

    A division by zero gives infinity, as in NumPy. `licences` are flags of LLVM's fast arithmetic.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": set(licences)}

    def compiled(function: Any) -> Any:
        try:
            return numba.njit(function, cache=True, **options)
        except RuntimeError:
            return numba.njit(function, **options)

    return compiled


def inlined(function: Any) -> Any:
    """A small function that is written into each kernel that calls it, so that loops vectorise."""
    return numba.njit(function, forceinline=True, error_model="numpy", fastmath={"contract"})
