"""What an OpenFOAM dictionary holds, once its macros are expanded."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError
from cfrom.io.foam.dictionaries.tokens import Numbers, Text
from cfrom.io.foam.dictionaries.units import to_si

_CLASSES = {"digit": "0-9", "alpha": "A-Za-z", "alnum": "A-Za-z0-9", "upper": "A-Z", "lower": "a-z"}
_OFF = ("off", "no", "false", "none", "n", "f", "0")


@dataclass(frozen=True)
class Unknown:
    """A value that only OpenFOAM could work out. The `source` says what stands in its place."""

    source: str


class Units(tuple[Any, ...]):
    """What stood in square brackets."""


class Entries(dict[str, Any]):
    """Each value is another dictionary, or the list of the items before its semicolon.

    An item is a word, a list of items, a dictionary, `Units`, `Numbers` or `Unknown`.

    Attributes:
        unread: The directives and macros that would have added entries, and were not followed.
        macros: In a file's outermost dictionary, the keys that its macros have used.
    """

    def __init__(self, parent: "Entries | None" = None) -> None:
        super().__init__()
        self.parent, self.unread, self.macros = parent, list[str](), set[str]()

    def put(self, key: str, value: Any) -> None:
        """A dictionary that is given again adds to the first, and any other entry replaces it."""
        if isinstance(value, Entries):
            if not isinstance(self.get(key), Entries):
                self[key] = Entries(self)
            self[key].merge(value)
        else:
            self[key] = value

    def merge(self, other: "Entries") -> None:
        for key, value in list(other.items()):
            self.put(key, value)
        self.unread += [text for text in other.unread if text not in self.unread]

    def release(self) -> None:
        """Drop all the entries. They refer to their parents, and so would keep a whole file in
        memory until the next collection of garbage."""
        for inner in (value for value in self.values() if isinstance(value, Entries)):
            inner.release()
        self.clear()

    def all_unread(self) -> list[str]:
        """What is `unread` here, and in the dictionaries within."""
        inner = (value for value in self.values() if isinstance(value, Entries))
        return [*self.unread, *(text for entries in inner for text in entries.all_unread())]

    def others(self, known: str) -> list[str]:
        """The keys that neither meet the pattern of the `known` ones, nor serve as macros."""
        outermost = self
        while outermost.parent is not None:
            outermost = outermost.parent
        return [key for key in self if not (re.fullmatch(known, key) or key in outermost.macros)]

    def matching(self, name: str) -> Any:
        """The entry of that name, or else of the last regular expression that matches it."""
        if name in self:
            return self[name]
        patterns = (key for key in reversed(self) if isinstance(key, Text))
        return next((self[key] for key in patterns if matches(key, name)), None)

    def table(self, key: str) -> "Entries":
        """A dictionary within this one. It is empty if there is none."""
        found = self.matching(key)
        return found if isinstance(found, Entries) else Entries()

    def words(self, key: str) -> list[str]:
        """All the words of an entry, in lists or not."""
        items = self.get(key)
        flat = [i if isinstance(i, list) else [i] for i in items] if isinstance(items, list) else []
        return [word for part in flat for word in part if isinstance(word, str)]

    def word(self, key: str, default: str = "") -> str:
        return next(iter(self.words(key)), default)

    def is_on(self, key: str, default: str = "on") -> bool:
        return self.word(key, default).lower() not in _OFF

    def numbers(self, key: str, rows: Indices | None = None) -> Array:
        """The numbers of an entry in SI units, without any name: (width,), or (count, width).

        Of a long list, only some `rows` may be wanted.
        """
        if not isinstance(items := self.get(key), list):
            raise InputError(f"'{key}' is missing.")
        values = [item for item in items if not isinstance(item, Units)]
        last = values[-1] if values else ""
        if isinstance(last, Numbers):
            table = (last.array() if rows is None else last.take(rows)).astype(float, copy=False)
            factor = to_si(self.units(key))
            return table if factor == 1 else table * factor
        for part in last if isinstance(last, list) else values:
            if isinstance(part, Unknown):
                raise InputError(f"'{key}' comes from {part.source}, which cfrom does not run.")
        try:
            found = np.array(last, dtype=float, ndmin=1)
        except (ValueError, TypeError):
            raise InputError(f"'{key}' should be a number or a vector: {last!r:.60}.") from None
        return found * to_si(self.units(key))

    def length(self, key: str) -> int | None:
        """The number of entries in a long list, which stays unread. None for any other value."""
        items = self.get(key)
        lists = [i for i in items if isinstance(i, Numbers)] if isinstance(items, list) else []
        return lists[-1].count if lists else None

    def number(self, key: str) -> float:
        if (values := self.numbers(key)).shape != (1,):
            raise InputError(f"'{key}' should be one number.")
        return float(values[0])

    def units(self, key: str) -> list[str]:
        items = self.get(key) if isinstance(self.get(key), list) else None
        return next(([*map(str, item)] for item in items or () if isinstance(item, Units)), [])


def matches(pattern: str, name: str) -> bool:
    """Whether a name is this one, or meets it as a POSIX regular expression if it was quoted."""
    if not isinstance(pattern, Text):
        return pattern == name
    plain = re.sub(r"\[:(\w+):\]", lambda found: _CLASSES.get(found[1], found[0]), pattern)
    try:
        return re.fullmatch(plain, name) is not None
    except re.error:
        return pattern == name
