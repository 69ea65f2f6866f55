"""A check's outcome, and the verdict over all of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from bayesfh.display.summary import Printable, Summary

ALPHA = 0.002
"""The level of each test. A dozen are run, and users learn to ignore frequent false alarms."""


@dataclass(frozen=True)
class Check:
    """`failed` is None if the check could not be run. The advice is shown only on failure."""

    name: str
    failed: bool | None
    finding: str
    advice: str = ""


class Diagnosis(Printable):
    """The result of `diagnose`: a `verdict`, `advice`, and a table with one row per check."""

    def __init__(self, checks: Sequence[Check]) -> None:
        self._checks = list(checks)
        self._failed = [check for check in checks if check.failed]

    @property
    def warnings(self) -> list[str]:
        """The names of the checks that found something."""
        return [check.name for check in self._failed]

    @property
    def ok(self) -> bool:
        """Whether no check found anything."""
        return not self._failed

    @property
    def advice(self) -> list[str]:
        """What to do about each warning."""
        return [f"{check.name.capitalize()}: {check.advice}" for check in self._failed]

    @property
    def verdict(self) -> str:
        """One sentence."""
        run = sum(check.failed is not None for check in self._checks)
        if self.ok:
            return f"None of the {run} checks found a problem."
        return f"{len(self._failed)} of {run} checks found a problem: {', '.join(self.warnings)}."

    def to_frame(self) -> pd.DataFrame:
        """The columns check, status ("ok", "warning" or "skipped"), finding and advice."""
        status = {None: "skipped", False: "ok", True: "warning"}
        rows = [
            (check.name, status[check.failed], check.finding, check.advice if check.failed else "")
            for check in self._checks
        ]
        return pd.DataFrame(rows, columns=["check", "status", "finding", "advice"])

    def summary(self) -> Summary:
        """The verdict over the checks, and the advice."""
        facts = {row.check: f"[{row.status}] {row.finding}" for row in self.to_frame().itertuples()}
        return Summary(self.verdict, facts, None, self.advice)
