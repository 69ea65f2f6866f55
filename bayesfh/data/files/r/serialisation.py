"""R's serialisation format (R Internals, section 1.8), as a tree of values with attributes.

Functions, byte code and pointers are only stepped over, so they cannot block what follows them.
The libraries that read this format take a minute for a survey's text, or drop the attributes that
give a column its meaning.
"""

import re
import struct
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from bayesfh.runtime import limits
from bayesfh.runtime.arrays import Array

WORKSPACE = rb"RD[XAB][23]\r?\n"
ONE_OBJECT = rb"B\n[\x02\x03]\0\0\0|X\n\0\0\0[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n"
NA_INTEGER = -(2**31)


class Type(IntEnum):
    """R's SEXPTYPEs, and the marks that stand only in files."""

    SYMBOL, PAIRLIST, CLOSURE, ENVIRONMENT, PROMISE, CALL, SPECIAL, BUILTIN = range(1, 9)
    STRING, LOGICAL = 9, 10
    INTEGER, DOUBLE, COMPLEX, CHARACTER, DOTS = range(13, 18)
    LIST, EXPRESSION, BYTE_CODE, POINTER, WEAK_REFERENCE, RAW, S4 = range(19, 26)
    ALTREP, PAIRLIST_WITH_ATTRIBUTES, CALL_WITH_ATTRIBUTES = range(238, 241)
    BASE, EMPTY, REPEATED_CODE, FIRST_OF_REPEATED_CODE = range(241, 245)
    PERSISTENT, PACKAGE, NAMESPACE, BASE_NAMESPACE, MISSING, UNBOUND = range(247, 253)
    GLOBAL, NULL, REFERENCE = range(253, 256)


_CHAINS = {Type.PAIRLIST, Type.CLOSURE, Type.PROMISE, Type.CALL, Type.DOTS}
_WITHOUT_CONTENT = {
    *(Type.NULL, Type.BASE, Type.EMPTY, Type.GLOBAL),
    *(Type.BASE_NAMESPACE, Type.MISSING, Type.UNBOUND),
}
_NUMBERS = {
    Type.LOGICAL: "i4",
    Type.INTEGER: "i4",
    Type.DOUBLE: "f8",
    Type.COMPLEX: "c16",
    Type.RAW: "u1",
}
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
_IS_LATIN1, _IS_UTF8 = 1 << 14, 1 << 15


class Strings(NamedTuple):
    """A character vector, not yet decoded: each entry's position among the distinct ones.

    A distinct entry is its bytes (None for NA) and its encoding, if R has marked it with one.
    """

    codes: Array
    distinct: list[tuple[bytes | None, str | None]]


@dataclass(eq=False)
class RObject:
    """`value` is an array, `Strings`, a list of objects, or pairs of a tag and an object."""

    type: Type
    value: Any = None
    attributes: dict[str, "RObject"] = field(default_factory=dict)


def unserialise(content: bytes) -> tuple[RObject, str | None]:
    """The file's object, and the encoding of the R that wrote it. A workspace is a pair list."""
    start = heading.end() if (heading := re.match(WORKSPACE, content)) else 0
    form = content[start : start + 1]
    stream = _Text(content, start + 1) if form == b"A" else _Binary(content, start + 2, form)
    version, _, _ = stream.numbers("i4", 3)
    encoding = stream.bytes(stream.integer()).decode() if version == 3 else None
    return _Reader(stream).item(), encoding


def _marked_encoding(flags: int) -> str | None:
    return "utf-8" if flags & _IS_UTF8 else "latin-1" if flags & _IS_LATIN1 else None


class _Binary:
    """The usual form, X, is big-endian. B has the byte order of the machine that wrote it."""

    def __init__(self, content: bytes, position: int, form: bytes) -> None:
        self._content, self._position = content, position
        self._order = ">" if form == b"X" else "<"

    def bytes(self, size: int) -> bytes:
        start, self._position = self._position, self._position + size
        if not start <= self._position <= len(self._content):
            raise EOFError("it ends too soon")
        return self._content[start : self._position]

    def integer(self) -> int:
        return int.from_bytes(self.bytes(4), "big" if self._order == ">" else "little", signed=True)

    def numbers(self, kind: str, count: int) -> Array:
        stored = np.dtype(self._order + kind)
        return np.frombuffer(self.bytes(count * stored.itemsize), stored).astype(kind)

    def strings(self, count: int) -> Strings:
        """An entry is its flags, its length and its bytes. A survey has millions of them."""
        content, start = self._content, self._position
        length_at = struct.Struct(self._order + "4xi").unpack_from
        positions: dict[Any, int] = {}
        codes = []
        for _ in range(count):
            if start + 8 > len(content):
                raise EOFError("it ends too soon")
            (length,) = length_at(content, start)
            end = start + 8 + (length if length > 0 else 0)
            codes.append(positions.setdefault(content[start:end], len(positions)))
            start = end
        self.bytes(start - self._position)

        distinct = []
        for entry in positions:
            flags, length = struct.unpack_from(self._order + "ii", entry)
            distinct.append((None if length < 0 else entry[8:], _marked_encoding(flags)))
        return Strings(np.array(codes, np.int64), distinct)


class _Text:
    """The form of ascii=TRUE: one value to a line, and text with C's escapes."""

    def __init__(self, content: bytes, position: int) -> None:
        self._lines = iter(content[position:].splitlines()[1:])

    def _line(self) -> Any:
        if (line := next(self._lines, None)) is None:
            raise EOFError("it ends too soon")
        return line

    def bytes(self, size: int) -> bytes:
        escaped = re.sub(rb"\\([\\?])", lambda mark: b"\\%03o" % mark[1][0], self._line())
        return escaped.decode("unicode_escape").encode("latin-1")

    def integer(self) -> int:
        return NA_INTEGER if (line := self._line()) == b"NA" else int(line)

    def _double(self) -> float:
        text = self._line().decode()
        return np.nan if text == "NA" else float.fromhex(text) if "x" in text else float(text)

    def numbers(self, kind: str, count: int) -> Array:
        readers = {
            "i4": self.integer,
            "f8": self._double,
            "c16": lambda: complex(self._double(), self._double()),
            "u1": lambda: int(self._line(), 16),
        }
        return np.array([readers[kind]() for _ in range(count)], kind)

    def strings(self, count: int) -> Strings:
        positions: dict[Any, int] = {}
        codes = []
        for _ in range(count):
            flags, length = self.integer(), self.integer()
            entry = (None if length < 0 else self.bytes(length), _marked_encoding(flags))
            codes.append(positions.setdefault(entry, len(positions)))
        return Strings(np.array(codes, np.int64), list(positions))


class _Reader:
    def __init__(self, stream: _Binary | _Text) -> None:
        self._stream = stream
        self._referable: list[RObject] = []

    def item(self, flags: int | None = None) -> RObject:
        flags = self._stream.integer() if flags is None else flags
        kind = Type(flags & 0xFF)
        if kind in _WITHOUT_CONTENT:
            return RObject(kind)
        if kind == Type.REFERENCE:
            return self._referable[((flags >> 8) or self._stream.integer()) - 1]
        if kind in _CHAINS:
            return self._chain(flags)
        if kind == Type.ALTREP:
            return _expanded(self.item(), self.item(), self._named())

        item = RObject(kind)
        if Type.PERSISTENT <= kind <= Type.NAMESPACE:
            self._stream.integer()
            self._stream.strings(self._stream.integer())
            self._referable.append(item)
            return item
        if kind in (Type.SYMBOL, Type.ENVIRONMENT, Type.POINTER, Type.WEAK_REFERENCE):
            self._referable.append(item)  # before its content, which may refer back to it
        item.value = self._content(kind)
        if flags & _HAS_ATTRIBUTES or kind == Type.ENVIRONMENT:
            item.attributes = self._named()
        return item

    def _content(self, kind: Type) -> Any:
        stream = self._stream
        if kind in _NUMBERS:
            return stream.numbers(_NUMBERS[kind], self._length())
        match kind:
            case Type.CHARACTER:
                return stream.strings(self._length())
            case Type.LIST | Type.EXPRESSION:
                return [self.item() for _ in range(self._length())]
            case Type.SYMBOL:
                return self.item().value.decode(errors="replace")
            case Type.STRING | Type.SPECIAL | Type.BUILTIN:
                return None if (length := stream.integer()) < 0 else stream.bytes(length)
            case Type.ENVIRONMENT:
                _is_locked, _parent = stream.integer(), self.item()
                frame, hash_table = self.item(), self.item()
                chains = [frame, *(hash_table.value or ())]
                return [pair for chain in chains for pair in chain.value or ()]
            case Type.POINTER:
                self.item(), self.item()
            case Type.BYTE_CODE:
                stream.integer()
                self._skip_byte_code()
        return None

    def _length(self) -> int:
        length = self._stream.integer()
        if length == -1:  # a long vector's is in two halves
            high, low = self._stream.numbers("i4", 2).tolist()
            length = (high << 32) + low % 2**32
        return length

    def _chain(self, flags: int) -> RObject:
        """Each link has attributes, a tag and a value. The last may end in any object."""
        chain = RObject(Type(flags & 0xFF), [])
        while flags & 0xFF in _CHAINS:
            if flags & _HAS_ATTRIBUTES:
                chain.attributes = self._named() | chain.attributes
            tag = self.item() if flags & _HAS_TAG else RObject(Type.NULL)
            chain.value.append((tag.value if tag.type == Type.SYMBOL else None, self.item()))
            flags = self._stream.integer()
        if (end := self.item(flags)).type != Type.NULL:
            chain.value.append((None, end))
        return chain

    def _named(self) -> dict[str, RObject]:
        return dict(self.item().value or ())

    def _skip_byte_code(self) -> None:
        self.item()
        for _ in range(self._stream.integer()):
            if (kind := self._stream.integer()) == Type.BYTE_CODE:
                self._skip_byte_code()
            else:
                self._skip_constant(kind)

    def _skip_constant(self, kind: int) -> None:
        """Byte code keeps its calls in a form of its own, in which parts may be shared."""
        with_attributes = (Type.CALL_WITH_ATTRIBUTES, Type.PAIRLIST_WITH_ATTRIBUTES)
        while kind in (Type.CALL, Type.PAIRLIST, Type.FIRST_OF_REPEATED_CODE, *with_attributes):
            if kind == Type.FIRST_OF_REPEATED_CODE:
                _, kind = self._stream.numbers("i4", 2)
            if kind in with_attributes:
                self.item()
            self.item()  # the tag
            self._skip_constant(self._stream.integer())
            kind = self._stream.integer()
        if kind == Type.REPEATED_CODE:
            self._stream.integer()
        else:
            self.item()


def _expanded(about: RObject, state: RObject, attributes: dict[str, RObject]) -> RObject:
    """A vector that R keeps as a recipe. One from another package keeps the type ALTREP."""
    recipe = about.value[0][1].value
    if recipe in ("compact_intseq", "compact_realseq"):
        count, start, step = state.value
        limits.check_file_size("A sequence in this file", 8 * int(count))
        kind = Type.INTEGER if recipe == "compact_intseq" else Type.DOUBLE
        return RObject(kind, (start + step * np.arange(count)).astype(_NUMBERS[kind]), attributes)
    if recipe.startswith("wrap_"):
        wrapped = state.value[0] if state.type == Type.LIST else state.value[0][1]
        return RObject(wrapped.type, wrapped.value, attributes)
    if recipe == "deferred_string":
        (_, numbers), (_, penalty) = state.value
        distinct, codes = np.unique(numbers.value, return_inverse=True)
        texts = [(_as_character(number, penalty.value[0]), None) for number in distinct.tolist()]
        return RObject(Type.CHARACTER, Strings(codes, list(texts)), attributes)
    return RObject(Type.ALTREP, None, attributes)


def _as_character(number: float, penalty: int) -> bytes | None:
    """As R writes a number: with 15 digits, and as 1e+05 if that is shorter by over `penalty`."""
    if isinstance(number, int):
        return None if number == NA_INTEGER else b"%d" % number
    if not np.isfinite(number):
        return None if np.isnan(number) else b"Inf" if number > 0 else b"-Inf"
    rounded = float(f"{number:.15g}") + 0.0
    fixed = np.format_float_positional(rounded, trim="-")
    scientific = np.format_float_scientific(rounded, trim="-", exp_digits=2)
    return (fixed if len(fixed) <= len(scientific) + penalty else scientific).encode()
