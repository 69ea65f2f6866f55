"""A study's output folder, from which it resumes."""

import functools
import hashlib
import json
import types
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.errors import BayesFHError, listing
from bayesfh.runtime.writing import atomic_file
from bayesfh.studies.replicates import Batch

FORMAT = 2
REVISION = 2
"""Raise this whenever a correction changes what any estimator gives. Format 1 had revision 1."""

_MANIFEST = "study.json"
_OTHER_MACHINE = (
    " If you changed no scenario, this machine may round the simulated data otherwise: open the "
    "folder on the kind of machine that began it."
)


def fingerprint(value: Any) -> str:
    return hashlib.sha256(_describe(value, 0).encode(errors="replace")).hexdigest()[:16]


def _describe(value: Any, depth: int) -> str:
    """Text that changes when a scenario or estimator does, and is the same in another process."""
    if value is None or isinstance(value, str | bytes | int | float | np.generic | Path):
        return repr(value)
    if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
        return hashlib.sha256(pd.util.hash_pandas_object(value).to_numpy().tobytes()).hexdigest()
    if isinstance(value, np.ndarray) and value.dtype != object:
        return hashlib.sha256(value.tobytes()).hexdigest()
    name = getattr(value, "__qualname__", type(value).__qualname__)
    if depth > 8:
        return name
    if type(value).__module__.startswith("pytensor"):
        if value.owner is None:
            return _describe(getattr(value, "data", None), depth + 1)
        return _describe([str(value.owner.op), value.owner.inputs], depth + 1)
    return f"{name}({', '.join(_describe(part, depth + 1) for part in _parts(value))})"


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


class Folder:
    """Holds a manifest that says whose it is, and one file for each finished batch.

    A built-in study whose estimators were `revised` knows an earlier folder by their names alone.

    Attributes
    ----------
    is_earlier : whether it was begun before a correction that may have changed its estimators.
    """

    def __init__(self, path: Path, identity: dict[str, Any], revised: bool = False) -> None:
        self.path = path
        self.is_earlier = False
        manifest = path / _MANIFEST
        identity = json.loads(json.dumps(identity))
        if not manifest.exists():
            if path.is_file() or any(path.glob("[!.]*")):
                raise BayesFHError(
                    f"{path} holds other files and no study. Choose an empty or new folder."
                )
            with atomic_file(manifest) as draft:
                content = {"format": FORMAT, "revision": REVISION} | identity
                draft.write_text(json.dumps(content, indent=1), encoding="utf-8")
            return
        try:
            stored = dict(json.loads(manifest.read_bytes()))
            is_newer = stored["format"] > FORMAT or stored.get("revision", 1) > REVISION
            self.is_earlier = stored.get("revision", 1) < REVISION
            if revised and self.is_earlier:
                for record in (stored, identity):
                    record["estimators"] = [name for name, _ in record["estimators"]]
        except (ValueError, TypeError, KeyError) as error:
            raise BayesFHError(f"{manifest} is damaged. Choose a new folder.") from error
        if is_newer:
            raise BayesFHError(f"{path} was written by a newer bayesfh. Upgrade bayesfh.")
        if differing := [key for key in identity if stored.get(key) != identity[key]]:
            advice = _OTHER_MACHINE if differing == ["scenarios"] else ""
            raise BayesFHError(
                f"{path} belongs to another study: it differs in {listing(differing)}. Choose a "
                f"new folder.{advice}"
            )

    def _file(self, scenario: str, replicates: range) -> Path:
        return (
            self.path
            / "batches"
            / f"{fingerprint(scenario)}-{replicates.start}-{replicates.stop}.npz"
        )

    def batches(self, scenario: str) -> list[range]:
        """The runs of replicates that have a file, in order."""
        files = self.path.glob(f"batches/{fingerprint(scenario)}-*-*.npz")
        ends = [file.stem.split("-")[1:] for file in files]
        pairs = [tuple(map(int, pair)) for pair in ends if all(map(str.isdigit, pair))]
        return [range(*pair) for pair in sorted(pairs)]

    def finished(self, scenarios: list[str]) -> int:
        """How many replicates every scenario has, from the first on."""
        shared = set.intersection(*(set(self.batches(scenario)) for scenario in scenarios))
        count = 0
        while following := [run.stop for run in shared if run.start == count]:
            count = max(following)
        return count

    def read(self, scenario: str, replicates: range) -> Batch | None:
        """None if the batch is absent or damaged; either way it is run again."""
        try:
            with self._file(scenario, replicates).open("rb") as file, np.load(file) as stored:
                return Batch(**stored)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    def write(self, scenario: str, replicates: range, batch: Batch) -> None:
        with atomic_file(self._file(scenario, replicates)) as draft:
            np.savez(draft, **vars(batch))
