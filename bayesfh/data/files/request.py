"""What a format's reader is told, and the checks that all readers share."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from bayesfh.choices import DecimalMark
from bayesfh.data.labels import clean_name
from bayesfh.errors import BayesFHError, listing, warn


@dataclass(frozen=True)
class ReadRequest:
    """The arguments of `bf.read`. `wanted` holds the names in both `labels` and `expect`."""

    labels: list[str] = field(default_factory=list)
    wanted: set[str] = field(default_factory=set)
    decimal: DecimalMark | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    value_labels: bool = True
    skip: int | list[int] = 0
    missing_marks: list[str | float] = field(default_factory=list)

    def uses(self, name: str) -> bool:
        """Whether doubts about a column deserve a warning. They all do if none was expected."""
        return name in self.wanted or self.wanted <= set(self.labels)

    def skipped(self, rows: pd.Index) -> pd.Index:
        """Among a file's row numbers, those to leave out. Negative ones count from the end."""
        if isinstance(self.skip, int):
            return rows[: self.skip]
        if absent := [row for row in self.skip if not 0 < abs(row) <= len(rows)]:
            raise BayesFHError(
                f"skip= names the rows {listing(absent)}, but the file's run from 1 to {len(rows)}."
            )
        return rows[[row - (row > 0) for row in self.skip]].unique()


def signature(file: Path, size: int = 4) -> bytes:
    """The first bytes of a file, by which most formats can be told."""
    with file.open("rb") as opened:
        return opened.read(size)


def respelled(table: pd.DataFrame, wanted: set[str]) -> pd.DataFrame:
    """Rename each column that is the only one to differ from a wanted name in nothing but case."""
    absent = wanted - {clean_name(name) for name in table.columns}
    spare = [name for name in table.columns if name not in wanted]
    renamed: dict[str, str] = {}
    for name in sorted(absent):
        alike = [other for other in spare if clean_name(other).casefold() == name.casefold()]
        if len(alike) == 1:
            renamed[alike[0]] = name
    if renamed:
        warn(
            f"The columns {listing(renamed)} are taken for {listing(renamed.values())}, which "
            "differ only in case."
        )
    return table.rename(columns=renamed)
