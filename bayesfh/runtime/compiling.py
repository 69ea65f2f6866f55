"""Loops that numba compiles. Importing this module loads numba, so only kernels' modules do."""

from collections.abc import Callable
from typing import Any

import numba

_REORDERING = {"reassoc", "nsz"}


def kernel(*further_licences: str, keeps_order: bool = False) -> Callable[[Any], Any]:
    """Compile at the first call, and keep the code on disk if there is anywhere to.

    Sums may be reordered, so that loops are vectorised. A division by zero gives infinity, as in
    NumPy. `further_licences` are other flags of LLVM's fast arithmetic.

    A loop that both sums and stores may be compiled twice, and the arrays' addresses then choose
    the version. Where that changes the last digits, `keeps_order` makes a seed repeat exactly.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    options["fastmath"] = False if keeps_order else _REORDERING | set(further_licences)

    def compiled(function: Any) -> Any:
        try:
            return numba.njit(function, cache=True, **options)
        except RuntimeError:
            return numba.njit(function, **options)

    return compiled
