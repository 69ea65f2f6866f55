"""The HTML report: one file with no outside references."""

import base64
import io
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import pandas as pd

from bayesfh.reporting.display import rounded
from bayesfh.runtime.writing import PathLike, atomic_file


@dataclass(frozen=True)
class Picture:
    caption: str
    source: str

    @classmethod
    def of(cls, ax: Any, caption: str) -> "Picture":
        buffer = io.BytesIO()
        ax.figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
        return cls(caption, "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode())


def _cells(table: pd.DataFrame) -> list[list[tuple[str, Any]]]:
    """Each cell's text, and for numbers the value to sort by."""
    values = [column if column.dtype.kind in "iuf" else [None] * len(table) for _, column in table.items()]
    texts = rounded(table).itertuples(index=False)
    return [list(zip(text, row, strict=True)) for text, row in zip(texts, zip(*values, strict=True), strict=True)]


def write(path: PathLike, **content: Any) -> None:
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["cells"] = _cells
    page = environment.from_string((files(__package__) / "report.html").read_text(encoding="utf-8")).render(content)
    with atomic_file(path) as draft:
        draft.write_text(page, encoding="utf-8")
