"""The HTML report: one file with no outside references."""

import base64
import io
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import pandas as pd

from bayesfh.display.rounding import rounded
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


def _cells(table: pd.DataFrame) -> list[tuple[tuple[str, Any], ...]]:
    """Row by row, each cell's text, and for numbers the value to sort by."""
    columns = []
    for (_, text), (_, values) in zip(rounded(table).items(), table.items(), strict=True):
        sort_keys = values if values.dtype.kind in "iuf" else [None] * len(table)
        columns.append(list(zip(text, sort_keys, strict=True)))
    return list(zip(*columns, strict=True))


def write(path: PathLike, **content: Any) -> None:
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["cells"] = _cells
    template = (files(__package__) / "report.html").read_text(encoding="utf-8")
    page = environment.from_string(template).render(content)
    with atomic_file(path) as draft:
        draft.write_text(page, encoding="utf-8")
