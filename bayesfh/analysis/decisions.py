"""The record of a job: what was chosen and why, and the public calls that were made."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from html import escape
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd

_WIDTH = 100
_OF_RUNNING = ("progress", "workers", "client")
"""Arguments that change no figure, and so are left out of the code."""


class Decisions:
    """What `estimate` chose and why. It prints in plain words, and iterates over its sentences.

    Attributes
    ----------
    code : str
        The explicit calls, which give the same figures. They name your own arguments by their
        parameters: `survey`, `census` or `areas`, and any `indicators` or `threshold` that are
        functions.
    """

    def __init__(self, reasons: Mapping[str, str], code: str) -> None:
        self._reasons = dict(reasons)
        self.code = code

    def __iter__(self) -> Iterator[str]:
        return (f"{topic}: {reason}" for topic, reason in self._reasons.items())

    def to_frame(self) -> pd.DataFrame:
        """One row for each `topic`, with its `decision`."""
        return pd.DataFrame(self._reasons.items(), columns=["topic", "decision"])

    def __repr__(self) -> str:
        sentences = (fill(f"- {sentence}", _WIDTH, subsequent_indent="  ") for sentence in self)
        return "\n".join([*sentences, "", "These calls give the same figures.", "", self.code])

    def _repr_html_(self) -> str:
        items = "".join(
            f"<li><strong>{escape(topic)}.</strong> {escape(reason)}</li>"
            for topic, reason in self._reasons.items()
        )
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><ul>{items}</ul>'
            f"<p>These calls give the same figures.</p><pre>{escape(self.code)}</pre></div>"
        )


class Script:
    """Makes calls and writes them down, so that the code shown is the code that ran.

    `inputs` are the values that it knows by name.
    """

    def __init__(self, **inputs: Any) -> None:
        self._named = list(inputs.items())
        self._statements = ["import bayesfh as bf", ""]
        self._reasons: dict[str, str] = {}

    def decide(self, topic: str, reason: str) -> None:
        self._reasons[topic] = reason

    def define[T](self, name: str, value: T) -> T:
        """A long list or dict, on lines of its own."""
        text = self._text(value)
        items = self._items(value)
        self._write(f"{name} = {text[0]}", items, text[-1], is_packed=True)
        self._named.append((name, value))
        return value

    def call[T](self, name: str, function: Callable[..., T], *arguments: Any, **named: Any) -> T:
        """`function` is the library's, or a method of a named value. None means a default."""
        name = re.sub(r"\W", "_", name)
        named = {key: value for key, value in named.items() if value is not None}
        owner = self._text(function.__self__) if hasattr(function, "__self__") else "bf"
        shown = [self._text(value) for value in arguments]
        shown += [f"{k}={self._text(value)}" for k, value in named.items() if k not in _OF_RUNNING]
        self._write(f"{name} = {owner}.{function.__name__}(", shown, ")")
        result = function(*arguments, **named)
        self._named.append((name, result))
        return result

    def take_back(self) -> None:
        """Leave the last call out of the code."""
        self._named.pop()
        self._statements.pop()

    def decisions(self) -> Decisions:
        return Decisions(self._reasons, "\n".join(self._statements) + "\n")

    def _text(self, value: Any) -> str:
        for name, known in reversed(self._named):
            if value is known:
                return name
        if isinstance(value, dict):
            return "{" + ", ".join(self._items(value)) + "}"
        if isinstance(value, list | tuple):
            return "[" + ", ".join(self._items(value)) + "]"
        return repr(value.item() if isinstance(value, np.generic) else value)

    def _items(self, value: Any) -> list[str]:
        if isinstance(value, dict):
            return [f"{self._text(key)}: {self._text(item)}" for key, item in value.items()]
        return [self._text(item) for item in value]

    def _write(self, start: str, items: Sequence[str], end: str, is_packed: bool = False) -> None:
        """On one line if that is short enough."""
        line = start + ", ".join(items) + end
        if len(line) <= _WIDTH:
            self._statements.append(line)
            return
        rows: list[str] = []
        for item in items:
            if is_packed and rows and len(rows[-1]) + len(item) + 2 <= _WIDTH:
                rows[-1] += f" {item},"
            else:
                rows.append(f"    {item},")
        self._statements.append("\n".join([start, *rows, end]))
