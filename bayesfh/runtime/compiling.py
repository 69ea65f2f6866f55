"""Loops that numba compiles. Importing this module loads numba, so only kernels' modules do."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numba
from numba.core import sigutils
from numba.core.errors import NumbaError
from numba.core.registry import CPUDispatcher

from bayesfh._version import __version__
from bayesfh.runtime.garbage import without_collecting

_EDITION = "_of_"

VECTORISED = ("reassoc", "nsz")
"""Licences for a hot loop: its sums may be reordered, and a zero's sign ignored.

A loop that both sums and stores may then be compiled twice, and the arrays' addresses choose the
version. So test that a seed still repeats the last digits.
"""


def kernel(*licences: str) -> Callable[[Any], Any]:
    """Compile at the first call, and keep the code on disk if there is anywhere to.

    A division by zero gives infinity, as in NumPy. `licences` are flags of LLVM's fast arithmetic.
    """
    options = {"nopython": True, "nogil": True, "error_model": "numpy", "fastmath": set(licences)}

    def compiled(function: Any) -> Any:
        if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
            return function
        # numba notices changes in a function's own file alone, but not in what it calls or in the
        # constants that it imports. It names its files after the function, so the name says more.
        function.__qualname__ += f"{_EDITION}{_sources_digest()}"
        dispatcher = _Kernel(function, targetoptions=dict(options))
        with suppress(RuntimeError, OSError):  # there is nowhere to write
            dispatcher.enable_caching()
        return dispatcher

    return compiled


@cache
def _sources_digest() -> str:
    digest = hashlib.sha256(__version__.encode())
    for file in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(file.read_bytes())
    return digest.hexdigest()[:12]


class _Kernel(CPUDispatcher):
    """A compiled function for which a full, read-only or corrupt cache only costs time."""

    def compile(self, sig: Any) -> Any:
        misses = self.stats.cache_misses.total()
        try:
            with without_collecting():
                entry_point = super().compile(sig)
        except NumbaError:
            raise
        except Exception:  # from the disk, or from unpickling whatever a crash has left on it
            return self._compile_without_cache(sig)
        if self.stats.cache_misses.total() > misses:
            self._remove_files(keeping=_sources_digest())
        return entry_point

    def _compile_without_cache(self, sig: Any) -> Any:
        arguments = tuple(sigutils.normalize_signature(sig)[0])
        if arguments not in self.overloads:  # if it is, only the writing has failed
            self._remove_files()
            self._uncached.compile(sig)
            self.add_overload(self._uncached.overloads[arguments])
        return super().compile(sig)

    @cached_property
    def _uncached(self) -> Any:
        """It is kept, since numba forgets a function's code when the function is gone."""
        return CPUDispatcher(self.py_func, targetoptions=self.targetoptions)

    def _remove_files(self, keeping: str | None = None) -> None:
        if self.stats.cache_path is None:
            return
        name = f"{self.py_func.__module__.rpartition('.')[2]}.{self.py_func.__name__}"
        with suppress(OSError):
            for file in Path(self.stats.cache_path).glob(f"{name}{_EDITION}*"):
                if keeping is None or keeping not in file.name:
                    file.unlink()


def inlined(function: Any) -> Any:
    """A small function that is written into each kernel that calls it, so that loops vectorise."""
    return numba.njit(function, forceinline=True, error_model="numpy", fastmath={"contract"})
