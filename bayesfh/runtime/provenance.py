"""What a result needs beside it to be reproduced."""

import hashlib
import platform
from importlib.metadata import PackageNotFoundError, version

import numpy as np
import pandas as pd

from bayesfh._version import __version__

_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic", "pymc", "nutpie", "arviz")


def versions() -> dict[str, str]:
    found = {"bayesfh": __version__, "Python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            found[name] = version(name)
        except PackageNotFoundError:
            found[name] = "absent"
    return found


def describe_versions(found: dict[str, str]) -> str:
    return ", ".join(f"{name} {number}" for name, number in found.items())


def data_fingerprint(table: pd.DataFrame) -> str:
    """A digest of a table's rows, in any order."""
    rows = np.sort(pd.util.hash_pandas_object(table, index=False).to_numpy())
    return hashlib.sha256(rows.tobytes()).hexdigest()[:32]
