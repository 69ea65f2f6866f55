"""Writing the report's content into its page: one file with no outside references."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from bayesfh.display.rounding import rounded
from bayesfh.reporting.subject import capitalised
from bayesfh.runtime.writing import PathLike, atomic_file


def _rows_as_text(table: pd.DataFrame) -> list[tuple[str, ...]]:
    return list(rounded(table).itertuples(index=False, name=None))


def write(path: PathLike, reworded: Callable[[str], str], **content: Any) -> None:
    """`reworded` is applied to all advice."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayesfh.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"as_text": _rows_as_text, "reworded": reworded, "capital": capitalised}
    page = environment.get_template("report.html").render(content)
    with atomic_file(path) as draft:
        draft.write_text(page, encoding="utf-8")
