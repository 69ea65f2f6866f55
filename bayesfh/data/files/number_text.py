"""Numbers as text, with a decimal point or a decimal comma."""

import pandas as pd

_GROUPING = "[ '’\u00a0\u202f\u2009]"


def _pattern(point: str, group: str) -> str:
    """A number with this decimal mark, and perhaps this thousands mark."""
    marked = rf"[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}}"  # Indian groups have two digits
    spaced = rf"[1-9]\d{{0,2}}({_GROUPING}\d{{3}})+"
    digits = rf"(\d+|{marked}|{spaced})({point}\d*)?|{point}\d+"
    return rf"[+-]?(({digits})([eE][+-]?\d+)?|[iI]nf)"


_PATTERNS = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}
_ANY_NUMBER = "|".join(f"({pattern})" for pattern in _PATTERNS.values())


def possible_marks(text: pd.Series) -> list[str]:
    """The decimal marks under which every cell is a number."""
    return [mark for mark, pattern in _PATTERNS.items() if text.str.fullmatch(pattern).all()]


def parse_numbers(text: pd.Series, mark: str) -> pd.Series:
    thousands_mark = "," if mark == "." else "."
    plain = text.str.replace(_GROUPING, "", regex=True).str.replace(thousands_mark, "")
    return plain.str.replace(",", ".").astype(float)


def looks_numeric(text: pd.Series) -> pd.Series:
    """Which cells are numbers under some convention, perhaps with a currency or percent sign."""
    return text.str.strip(" %$€£").str.fullmatch(_ANY_NUMBER)


def looks_like_an_amount(text: pd.Series) -> pd.Series:
    """The same, or with a unit, a flag, brackets or a sign such as < beside the number."""
    return text.str.fullmatch(rf"([^\w]{{0,3}}|[A-Za-z]{{2,3}}\.? )({_ANY_NUMBER})\D{{0,8}}")
