"""What offices write in place of a number, or beside one."""

import pandas as pd

from bayesfh.errors import counted, listing, warn

BLANKS = {"", ".", "..", "...", "#n/a", "n/a", "<na>", "nan", "null", "#null!", "\\n"}
_WORDS = {"na", "n.a.", "n.a", "none", "nil", "missing", "#nv"}
_SIGNS = {"-", "--", "–", "—", "…", ":", "?"}
NO_NUMBER = BLANKS | _WORDS | _SIGNS
"""In lower case. Among numbers these are missing, with no more said."""

CENSUS_CODES = tuple(-111_111_111.0 * digit for digit in (2, 3, 5, 6, 8, 9))
"""The US Census Bureau's codes for an estimate or a margin of error that it does not give."""

_WITHHELD = r"\*+|\([A-Z]{1,2}\)|\[[a-z]{1,3}\]|: ?[a-z]{1,3}|[NXx]"
# Eurostat's letters, Statistics Canada's, and footnote signs. None of them means thousands.
_FLAG = r"\s+[bcdefnprsuz]{1,3}|\s*[EF]|\s*[*†‡]+|\s*\([a-z]{1,3}\)|\s*\[[a-z]{1,3}\]"
_FLAGGED = rf"^(.*\d)(?:{_FLAG})$"
_END_CODED = r"^(.*\d)\s?[+-]$"


def without_marks(
    text: pd.Series, has_other_numbers: bool
) -> tuple[pd.Series, list[tuple[pd.Series, str]]]:
    """The cells less any flags, and less those that are withheld.

    Also each kind of marked cell, with what was made of it.
    """
    are_codes = text.str.fullmatch(r"\d{1,2}\+?|[A-Za-z]|\d{1,2}[A-Z]").all()
    if are_codes and text.nunique() <= 12 and not has_other_numbers:
        return text, []  # such as rooms from 1 to 4+, or the classes 1E and 1F
    is_withheld = text.str.fullmatch(_WITHHELD)
    kinds = [
        (text[is_withheld], "they are read as missing"),
        (text[text.str.fullmatch(_FLAGGED)], "the numbers are used, and the flags are not"),
        (
            text[text.str.fullmatch(_END_CODED)],
            "these are top or bottom codes. Each is read as its limit, which understates the "
            "extremes",
        ),
    ]
    bare = text[~is_withheld].str.replace(_FLAGGED, r"\1", regex=True)
    bare = bare.str.replace(_END_CODED, r"\1", regex=True)
    if bare.empty and not has_other_numbers:
        return text, []
    return bare, [(cells, outcome) for cells, outcome in kinds if len(cells)]


def note_marks(name: str, cells: pd.Series, outcome: str) -> None:
    warn(
        f"Column {name!r} has {listing(cells.unique(), 3)} in {counted(len(cells), 'row')} "
        f"({listing(cells.index)}); {outcome}."
    )
