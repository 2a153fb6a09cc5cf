"""The words, numbers and lists that an OpenFOAM file is made of, in ASCII or binary."""

import mmap
import re
import threading
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfrom.core.arrays import Indices
from cfrom.core.errors import InputError
from cfrom.core.routing import windows
from cfrom.io.files import decode

CUT_OFF = "The file is cut off or damaged"
_GAP = rb"(?:\s++|\xc2\xa0|\x1a|//[^\r\n]*+|/\*.*?\*/)*+"
_TOKEN = re.compile(
    _GAP
    + rb"""(?:(?P<mark>[;{}()\[\],]) | "(?P<text>(?:[^"\\]++|\\.)*+)" | \#\{(?P<code>.*?)\#\}
    | (?P<word>\$\{\{.*?\}\} | \$\{(?:[^{}]|\{[^{}]*+\})*+\}
        | (?:(?!//|/\*|\xc2\xa0)[^\s;{}()\[\]",\x1a])++)
    | (?P<end>\Z))""",
    re.VERBOSE | re.DOTALL,
)
_LIST_START = re.compile(_GAP + rb"(\d{1,12})" + _GAP + rb"([({])?", re.DOTALL)
_BARE_LIST = re.compile(_GAP + rb"(\()", re.DOTALL)
_CALL = re.compile(rb'\([^\s;{}"]*\)\w*')  # the rest of a key such as div(phi,U)
_BINARY_END = re.compile(rb"\)(?:[;)\s]|\d+\s*\(|\Z)")
_NESTED_END = re.compile(rb"\)\s*\)")
_FILTERS = threading.Lock()  # Two threads that change the filters of warnings leave them changed.
_CHUNK = 1 << 18  # bytes of a text that are searched at once
Bytes = bytes | mmap.mmap
_BLANKS = bytes.maketrans(b"()", b"  ")
_WIDTHS = {"scalar": 1, "label": 1, "vector": 3, "sphericalTensor": 1, "symmTensor": 6, "tensor": 9}


class Text(str):
    """What stood in quotes. As a key, it is a regular expression."""


class Code(str):
    """What stood between #{ and #}. It is never run."""


class Mark(str):
    """A bracket, a comma or a semicolon."""


@dataclass(frozen=True)
class Numbers:
    """A long list, which stays unread until it is wanted. In ASCII it has no `binary` type."""

    data: memoryview
    count: int
    width: int
    whole: bool
    binary: str | None = None

    def flat(self) -> NDArray[Any]:
        kind = np.int64 if self.whole else np.float64
        if self.binary:
            values = np.frombuffer(self.data, self.binary)
            return values if self.binary in ("<i4", "<f8") else values.astype(kind)
        text = bytes(self.data).translate(_BLANKS).strip()
        try:
            with _FILTERS, warnings.catch_warnings(action="error"):
                return np.fromstring(text, kind, sep=" ") if text else np.zeros(0, kind)
        except (ValueError, DeprecationWarning):
            raise InputError(f"{CUT_OFF}: a list has a word among its numbers.") from None

    def array(self) -> NDArray[Any]:
        """(count, width)"""
        if (values := self.flat()).size != self.count * self.width:
            raise InputError(f"{CUT_OFF}: a list does not have its {self.count:,} entries.")
        return values.reshape(self.count, self.width)

    def rows(self, first: int, last: int) -> "Numbers":
        """The entries from the `first` to before the `last`, still unread."""
        if (first, last) == (0, self.count):
            return self
        if self.binary:
            size = self.width * np.dtype(self.binary).itemsize
            low, high = first * size, last * size
        else:
            low, high = self._place(first), self._place(last)
        return replace(self, data=self.data[low:high], count=int(last - first))

    def take(self, rows: Indices) -> NDArray[Any]:
        """Some entries (rows, width), which increase. Little else is read."""
        if len(rows) == self.count:
            return self.array()
        parts = [self.rows(low, high).array()[rows[own] - low] for low, high, own in windows(rows)]
        return np.concatenate(parts) if parts else np.zeros((0, self.width))

    def _place(self, row: int) -> int:
        """A byte of a text between an entry and the one before it."""
        if not row:
            return 0
        chunk = int(np.searchsorted(self._counts, row)) - 1
        return chunk * _CHUNK + int(self._ends(chunk)[row - 1 - self._counts[chunk]]) + 1

    @cached_property
    def _counts(self) -> Indices:
        """How many entries of a text end before each chunk of it."""
        counts = np.cumsum([0, *(len(self._ends(i)) for i in range(len(self.data) // _CHUNK + 1))])
        if counts[-1] != self.count:
            raise InputError(f"{CUT_OFF}: a list does not have its {self.count:,} entries.")
        return counts

    def _ends(self, chunk: int) -> Indices:
        """The last bytes of the entries in a chunk of a text."""
        text = np.frombuffer(self.data[chunk * _CHUNK : (chunk + 1) * _CHUNK + 1], np.uint8)
        if self.width > 1:
            return np.flatnonzero(text[:_CHUNK] == ord(")"))
        filled = np.r_[text > ord(" "), False]
        return np.flatnonzero((filled[:-1] & ~filled[1:])[:_CHUNK])


class Scanner:
    """Gives the tokens of some `data` one after another. Its `header` says how lists are held."""

    def __init__(self, data: Bytes, header: dict[str, str] | None = None) -> None:
        self._data, self._at, self.header = data, 0, header or {}

    def __iter__(self) -> Iterator[str | Numbers]:
        return self

    def __next__(self) -> str | Numbers:
        found = _TOKEN.match(self._data, self._at)
        if found is None:
            raise InputError(f"{CUT_OFF}: a quote or a comment is never closed.")
        self._at, kind = found.end(), found.lastgroup or "end"
        if kind == "end":
            raise StopIteration
        word = found[kind].decode() if found[kind].isascii() else decode(found[kind])
        if kind != "word":
            return {"mark": Mark, "text": Text, "code": Code}[kind](word)
        if word.startswith("List<") and word[5:-1] in _WIDTHS:
            return self.numbers(_WIDTHS[word[5:-1]], word == "List<label>") or word
        if word[0].isalpha() and (call := _CALL.match(self._data, self._at)):
            depths = np.cumsum([(c == 40) - (c == 41) for c in call[0]])
            size = int((depths < 0).argmax()) or len(call[0])
            if not depths[size - 1] and word != "uniform":
                self._at, word = self._at + size, word + decode(call[0][:size])
        return word

    def comes(self, mark: bytes) -> bool:
        """Whether this mark is the next token."""
        found = _TOKEN.match(self._data, self._at)
        return found is not None and found["mark"] == mark

    def bracketed(self) -> str:
        """The text in the round brackets that come next, if any do."""
        start = _BARE_LIST.match(self._data, self._at)
        if start is None:
            return ""
        self._commented(start.end())
        return decode(self._data[start.end() : self._at - 1])

    def line(self) -> int:
        return self._data[: self._at].count(b"\n") + 1

    def numbers(self, width: int, whole: bool) -> Numbers | None:
        """The list that comes next, if one does, with `width` numbers in each entry."""
        if (start := _LIST_START.match(self._data, self._at)) is None:
            return self._uncounted(width, whole)
        count, first = int(start[1]), start.end()
        if start[2] is None:
            self._at = first
            return Numbers(memoryview(b""), count, width, whole)
        if start[2] == b"{":
            return self._repeated(first, count, width, whole)
        kind = self._binary_type(whole) if self.header.get("format") == "binary" else None
        if kind is None:
            return Numbers(self._text(first, width > 1 and count > 0), count, width, whole)
        # The .org line does not say how wide its numbers are, and any byte may be a bracket.
        for binary in [kind] if "arch" in self.header else [kind[:2] + size for size in "84"]:
            last = first + count * width * int(binary[2:])
            found = Numbers(memoryview(self._data)[first:last], count, width, whole, binary)
            closed = _BINARY_END.match(self._data, last)
            if closed and (binary[1:] != "i8" or (found.flat() == found.flat().astype("i4")).all()):
                self._at = last + 1
                return found
        raise InputError(f"{CUT_OFF}: a list does not have its {count:,} entries.")

    def block(self) -> memoryview | None:
        """The bytes that come next in a collated file, which are one process's."""
        if (start := _LIST_START.match(self._data, self._at)) is None:
            return None
        self._at = start.end() + (int(start[1]) + 1 if start[2] else 0)
        if start[2] and self._data[self._at - 1 : self._at] != b")":
            raise InputError(f"{CUT_OFF}: a process's part is not whole.")
        return memoryview(self._data)[start.end() : self._at - 1]

    def _binary_type(self, whole: bool) -> str:
        arch = self.header.get("arch", "")
        bits = re.search(r"label=(32|64)" if whole else r"scalar=(32|64)", arch)
        size = int(bits[1]) // 8 if bits else 4 if whole else 8
        return f"{'>' if 'MSB' in arch else '<'}{'i' if whole else 'f'}{size}"

    def _text(self, first: int, nested: bool) -> memoryview:
        end = _NESTED_END.search(self._data, first) if nested else None
        last = end.end() - 1 if end else -1 if nested else self._data.find(b")", first)
        if last < 0 or self._data.find(b"/", first, last) >= 0:
            return self._commented(first)
        self._at = last + 1
        return memoryview(self._data)[first:last]

    def _commented(self, first: int) -> memoryview:
        """A list that someone has edited."""
        self._at, depth, words = first, 1, list[str]()
        for token in self:
            depth += (token == "(") - (token == ")")
            if not depth:
                return memoryview(" ".join(words).encode())
            words.append(str(token))
        raise InputError(f"{CUT_OFF}: a list is never closed.")

    def _uncounted(self, width: int, whole: bool) -> Numbers | None:
        if (start := _BARE_LIST.match(self._data, self._at)) is None:
            return None
        text = self._commented(start.end())
        return Numbers(text, Numbers(text, 0, width, whole).flat().size // width, width, whole)

    def _repeated(self, first: int, count: int, width: int, whole: bool) -> Numbers:
        if (last := self._data.find(b"}", first)) < 0 or count > 10 * len(self._data) + 10**7:
            raise InputError(f"{CUT_OFF}: a list is never closed, or is far too long.")
        self._at = last + 1
        return Numbers(memoryview((self._data[first:last] + b" ") * count), count, width, whole)
