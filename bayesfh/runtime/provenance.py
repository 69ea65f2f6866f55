"""What a result needs beside it to be reproduced."""

import hashlib
import platform
from importlib.metadata import PackageNotFoundError, version

import numpy as np
import pandas as pd

from bayesfh._version import __version__

_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic", "pymc", "nutpie", "arviz")


def versions() -> dict[str, str]:
    by_name = {"bayesfh": __version__, "Python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            by_name[name] = version(name)
        except PackageNotFoundError:
            by_name[name] = "absent"
    return by_name


def describe_versions(by_name: dict[str, str]) -> str:
    return ", ".join(f"{name} {number}" for name, number in by_name.items())


def data_fingerprint(table: pd.DataFrame) -> str:
    """A digest of a table's rows, in any order."""
    rows = np.sort(pd.util.hash_pandas_object(table, index=False).to_numpy())
    return hashlib.sha256(rows.tobytes()).hexdigest()[:32]
