"""Printing in a terminal and in Jupyter."""

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape

import pandas as pd

from bayesfh.display.rounding import rounded

_WIDTH = 110


@dataclass(frozen=True, repr=False)
class Summary:
    """A title, some facts, a table and notes, which print well anywhere."""

    title: str
    facts: Mapping[str, str]
    table: pd.DataFrame | None = None
    notes: Sequence[str] = ()
    most_rows: int = 60

    def to_frame(self) -> pd.DataFrame:
        """The table, unrounded."""
        return pd.DataFrame(self.table).copy()

    def _shown(self) -> tuple[pd.DataFrame, list[str]]:
        table = pd.DataFrame(self.table)
        hidden = len(table) - self.most_rows
        more = [f"{hidden:,} more rows are in to_frame()."] if hidden > 0 else []
        return rounded(table.head(self.most_rows)), [*more, *self.notes]

    def __repr__(self) -> str:
        table, notes = self._shown()
        width = max(map(len, self.facts), default=0)
        lines = [self.title]
        for key, value in self.facts.items():
            lines.append(_wrapped(f"  {key:<{width}}  {value}", indent=width + 4))
        if len(table):
            lines += ["", table.to_string(index=table.index.name is not None, index_names=False)]
        if notes:
            lines += ["", *(_wrapped(f"- {note}", indent=2) for note in notes)]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        table, notes = self._shown()
        cell = 'style="text-align:left;padding:1px 12px 1px 0"'
        facts = "".join(
            f"<tr><th {cell}>{escape(key)}</th><td {cell}>{escape(value)}</td></tr>"
            for key, value in self.facts.items()
        )
        body = ""
        if len(table):
            body = table.to_html(index=table.index.name is not None, index_names=False, border=0)
        items = "".join(f"<li>{escape(note)}</li>" for note in notes)
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'  # a label's $ is not mathematics
            f"<p><strong>{escape(self.title)}</strong></p>"
            f"<table>{facts}</table>{body}<ul>{items}</ul></div>"
        )


def _wrapped(text: str, indent: int) -> str:
    return textwrap.fill(text, _WIDTH, subsequent_indent=" " * indent)


class Printable(ABC):
    """Prints as its summary does."""

    @abstractmethod
    def summary(self) -> Summary:
        """What is printed."""

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
