"""What a format's reader is told, and the checks that all readers share."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from bayesfh.choices import DecimalMark
from bayesfh.data.labels import clean_name
from bayesfh.errors import BayesFHError, listing, warn


@dataclass(frozen=True)
class ReadRequest:
    """The arguments of `bf.read`. `wanted` holds the names in both `labels` and `expect`."""

    labels: list[str]
    wanted: set[str]
    decimal: DecimalMark | None
    separator: str | None
    encoding: str | None
    sheet: str | None
    value_labels: bool


def signature(file: Path) -> bytes:
    """The first bytes of a file, by which most formats can be told."""
    with file.open("rb") as opened:
        return opened.read(4)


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


@contextmanager
def unreadable(file: Path) -> Iterator[None]:
    """Turn whatever a file library raises into a refusal that names the file."""
    if not file.exists():
        raise BayesFHError(f"There is no file {file}. Check the path.")
    try:
        yield
    except (BayesFHError, Warning):
        raise
    except Exception as error:
        raise BayesFHError(
            f"{file.name} cannot be read ({error}). Check that it is whole, or save it again."
        ) from error
