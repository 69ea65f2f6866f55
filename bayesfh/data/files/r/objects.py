"""An R file's objects: their text, their names and classes, and where in the file they stand."""

import re
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bayesfh.data.files.decoding import decoded
from bayesfh.data.files.r.serialisation import (
    NA_INTEGER,
    ONE_OBJECT,
    WORKSPACE,
    RObject,
    Type,
    unserialise,
)
from bayesfh.data.files.request import signature
from bayesfh.runtime import limits
from bayesfh.runtime.arrays import Array

_DEEPEST = 20_000  # calls; a formula nests once for each of its terms


def recognises(file: Path) -> bool:
    return bool(re.match(WORKSPACE + b"|" + ONE_OBJECT, signature(file, 16)))


def classes(item: RObject) -> list[str]:
    names = item.attributes.get("class")
    if names is None or names.type != Type.CHARACTER:
        return []
    return [(names.value.distinct[code][0] or b"").decode("latin-1") for code in names.value.codes]


def numbers(item: RObject) -> Array:
    """With NaN for NA. R's own NA is a signalling NaN, of which NumPy would warn."""
    values = item.value
    if item.type in (Type.INTEGER, Type.LOGICAL):
        is_missing = values == NA_INTEGER
        return np.where(is_missing, np.nan, values) if is_missing.any() else values.astype(np.int64)
    return np.where(np.isnan(values), np.nan, values) if values.dtype.kind in "fc" else values


@dataclass(frozen=True)
class RFile:
    """`encoding` is the user's, and `native` that of the R which wrote the file, if it says."""

    name: str
    content: RObject
    encoding: str | None
    native: str | None

    @classmethod
    def of(cls, file: Path, encoding: str | None = None) -> "RFile":
        limits.check_file_size(file.name, file.stat().st_size)
        with _deep_recursion():
            content, native = unserialise(file.read_bytes())
        return cls(file.name, content, encoding, native)

    def texts(self, item: RObject) -> Array:
        """A vector's entries as text, with None for NA."""
        if item.type != Type.CHARACTER:
            return np.array([f"{number:.15g}" for number in numbers(item)], object)
        codes, distinct = item.value
        unmarked = [text for text, mark in distinct if text and not mark and not text.isascii()]
        usual = self._encoding_of(b"\n".join(unmarked)) if unmarked else "utf-8"
        texts = [None if text is None else _decode(text, mark or usual) for text, mark in distinct]
        return np.array(texts, object)[codes]

    def _encoding_of(self, text: bytes) -> str:
        if self.native and not self.encoding:
            with suppress(UnicodeDecodeError, LookupError):
                text.decode(self.native)
                return self.native
        return decoded(text, self.name, self.encoding)[1]

    def attribute(self, item: RObject, name: str) -> list[str]:
        """As text; or empty, if the object has none of that name."""
        value = item.attributes.get(name)
        is_vector = value is not None and Type.LOGICAL <= value.type <= Type.CHARACTER
        return list(self.texts(value)) if value is not None and is_vector else []

    def members(self, item: RObject) -> list[tuple[str | None, RObject]]:
        """What a list, a workspace, an environment or an S4 object holds, with any names."""
        if item.type == Type.LIST:
            names = self.attribute(item, "names") or [""] * len(item.value)
            return [(name or None, part) for name, part in zip(names, item.value, strict=False)]
        if item.type == Type.S4:
            return list(item.attributes.items())
        return item.value if item.type in (Type.PAIRLIST, Type.ENVIRONMENT) else []

    def find(self, is_wanted: Callable[[RObject], bool]) -> list[dict[str, RObject]]:
        """Such objects by their names in R, as `survey$people`. There are two groups.

        The first stand by themselves or in plain lists. The second are parts of other objects, as
        a fitted model's data are.
        """
        groups: list[dict[str, RObject]] = [{}, {}]
        seen = set()
        waiting = [("", self.content, False)]
        while waiting:
            path, item, is_part = waiting.pop()
            if is_wanted(item):
                groups[is_part][path or Path(self.name).stem] = item
            elif id(item) not in seen:
                seen.add(id(item))
                is_part |= bool(set(classes(item)) - {"list"}) or item.type == Type.ENVIRONMENT
                sign = "@" if item.type == Type.S4 else "$"
                members = self.members(item)
                uses = Counter(name for name, _ in members)
                for position, (name, member) in reversed(list(enumerate(members, 1))):
                    is_named = name and uses[name] == 1
                    step = f"{sign if path else ''}{name}" if is_named else f"[[{position}]]"
                    waiting.append((path + step, member, is_part))
        return groups


def _decode(text: bytes, encoding: str) -> str:
    if encoding == "latin-1":  # by which R means Windows' superset
        with suppress(UnicodeDecodeError):
            return text.decode("cp1252")
    return text.decode(encoding)


@contextmanager
def _deep_recursion() -> Iterator[None]:
    usual = sys.getrecursionlimit()
    sys.setrecursionlimit(max(usual, _DEEPEST))
    try:
        yield
    finally:
        sys.setrecursionlimit(usual)
