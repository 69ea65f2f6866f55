"""A study's output folder, from which it resumes."""

import json
import operator
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bayesfh.errors import BayesFHError, listing
from bayesfh.runtime.writing import atomic_file
from bayesfh.studies.identity import are_same, fingerprint, identity_of
from bayesfh.studies.targets import Batch

FORMAT = 3
REVISION = 4
"""Raise this whenever a correction changes what any estimator gives. Format 1 had revision 1."""

_MANIFEST = "study.json"


@dataclass(frozen=True)
class Owner:
    """The study that a folder is for. Each scenario comes with its first case's data and truth."""

    name: str
    seed: int
    scenarios: Mapping[str, Any]
    estimators: Mapping[str, Any]

    def record(self, identify: Callable[[Any], Any]) -> dict[str, Any]:
        """As the manifest holds it. The estimators' order is that of the stored results."""
        return {
            "name": self.name,
            "seed": self.seed,
            "scenarios": {name: identify(value) for name, value in self.scenarios.items()},
            "estimators": [[name, identify(value)] for name, value in self.estimators.items()],
        }


class Folder:
    """Holds a manifest that says whose it is, and one file for each finished batch.

    A built-in study whose estimators were `revised` knows a folder of 0.1 by their names alone.

    Attributes
    ----------
    is_earlier : whether it was begun before a correction that may have changed its estimators.
    unconfirmed : the scenarios whose hash differs, in a format that hashed data to the last bit.
        Only running them again can tell a changed scenario from another processor's rounding.
    """

    def __init__(self, path: Path, owner: Owner, revised: bool = False) -> None:
        self.path = path
        self.is_earlier = False
        self.unconfirmed: list[str] = []
        manifest = path / _MANIFEST
        if not manifest.exists():
            if path.is_file() or any(path.glob("[!.]*")):
                raise BayesFHError(
                    f"{path} holds other files and no study. Choose an empty or new folder."
                )
            with atomic_file(manifest) as draft:
                content = {"format": FORMAT, "revision": REVISION} | owner.record(identity_of)
                draft.write_text(json.dumps(content, indent=1), encoding="utf-8")
            return

        try:
            stored = dict(json.loads(manifest.read_bytes()))
            is_newer = stored["format"] > FORMAT or stored.get("revision", 1) > REVISION
            differing = [] if is_newer else self._differences(stored, owner, revised)
        except (ValueError, TypeError, KeyError) as error:
            raise BayesFHError(f"{manifest} is damaged. Choose a new folder.") from error
        if is_newer:
            raise BayesFHError(f"{path} was written by a newer bayesfh. Upgrade bayesfh.")
        if differing:
            raise self.of_another_study(differing)

    def _differences(self, stored: dict[str, Any], owner: Owner, revised: bool) -> list[str]:
        revision = stored.get("revision", 1)
        self.is_earlier = revision < REVISION
        hashes_data = stored["format"] < 3
        ours = owner.record(fingerprint if hashes_data else identity_of)
        agree = operator.eq if hashes_data else are_same

        def changed(part: str) -> list[str]:
            theirs = dict(stored[part])
            return [
                name for name, value in dict(ours[part]).items() if not agree(theirs[name], value)
            ]

        differing = [key for key in ("name", "seed") if stored.get(key) != ours[key]]
        if stored["scenarios"].keys() != ours["scenarios"].keys():
            differing.append("scenarios")
        elif hashes_data:
            self.unconfirmed = changed("scenarios")
        elif changed("scenarios"):
            differing.append("scenarios")

        names = [name for name, _ in stored["estimators"]]
        is_known_by_names = revised and revision < 2
        if names != list(owner.estimators) or (changed("estimators") and not is_known_by_names):
            differing.append("estimators")
        return differing

    def of_another_study(self, differing: list[str]) -> BayesFHError:
        return BayesFHError(
            f"{self.path} belongs to another study: it differs in {listing(differing)}. Choose a "
            "new folder."
        )

    def first_batch(self, scenario: str) -> tuple[range, Batch] | None:
        """The first that can be read, with its replicates."""
        for replicates in self.batches(scenario):
            if batch := self.read(scenario, replicates):
                return replicates, batch
        return None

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
