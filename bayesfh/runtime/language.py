"""The reader's language: sentences from a gettext catalogue, and numbers as its locale has them.

Code marks a sentence with `_` or `plural`, which translate it, or with `N_`, which leaves that for
later. They give English, except inside `speaking`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cached_property
from gettext import NullTranslations
from typing import Any


@dataclass(frozen=True)
class Language:
    """A language's sentences and marks.

    Attributes
    ----------
    tag : as HTML has it, such as "pt-PT".
    percent_sign : what goes before a percentage, and what goes after it.
    """

    tag: str = "en"
    translations: NullTranslations = field(default_factory=NullTranslations)
    decimal: str = "."
    group: str = ","
    percent_sign: tuple[str, str] = ("", "%")
    direction: str = "ltr"

    @cached_property
    def _marks(self) -> dict[int, str]:
        return {ord("."): self.decimal, ord(","): self.group}

    def number(self, english: str) -> str:
        """From a number as English writes it."""
        return english.translate(self._marks)

    def percent(self, english: str) -> str:
        before, after = self.percent_sign
        return f"{before}{self.number(english)}{after}"


ENGLISH = Language()
_current = ContextVar("language", default=ENGLISH)
current_language = _current.get


@contextmanager
def speaking(language: Language) -> Iterator[None]:
    token = _current.set(language)
    try:
        yield
    finally:
        _current.reset(token)


def _(sentence: str, /, **values: Any) -> str:
    return current_language().translations.gettext(sentence).format(**values)


def plural(one: str, several: str, count: int, /, **values: Any) -> str:
    """The sentence for this count, which it has as {count}."""
    sentence = current_language().translations.ngettext(one, several, int(count))
    return sentence.format(count=figure(count), **values)


def N_(sentence: str) -> str:
    return sentence


def figure(value: float, style: str = ",.12g") -> str:
    return current_language().number(format(value, style))


def percentage(share: float, style: str = "g") -> str:
    return current_language().percent(format(100 * share, style))
